"""`export`: which of a result's tables go into which kind of file."""

import json
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from trafficengine._core.errors import InputError
from trafficengine._core.guard import guarded
from trafficengine._core.writing import PathLike, replacing
from trafficengine._network.io.bays import find_bays
from trafficengine._results.files import reading
from trafficengine._results.stranded import stranded
from trafficengine._results.tables import api
from trafficengine._results.tables.api import Time
from trafficengine._results.tables.matrices import zones_of
from trafficengine._results.views import export_formats as formats
from trafficengine._results.views.export_formats import Columns, Table
from trafficengine._results.views.export_roads import by_moment, by_road
from trafficengine._results.views.export_signals import timing_table, write_sumo
from trafficengine._results.views.geometry import crs_of
from trafficengine._results.views.subject import Subject
from trafficengine._results.views.traffic import has_run, only_class
from trafficengine._solver.discretize.arrays import Floats

_ON_MAPS = (".csv", ".xlsx", ".geojson", ".gpkg")
FORMATS = {
    "bottlenecks": _ON_MAPS,
    "junctions": _ON_MAPS,
    "roads": _ON_MAPS,
    "over_time": (".csv", ".xlsx"),
    "signals": (".csv", ".xlsx", ".gpkg", ".xml"),
    "select_link": _ON_MAPS,
    "skims": (*_ON_MAPS, ".omx"),
    "trips": (*_ON_MAPS, ".omx", ".xml"),
}
_HOLD_SEVERAL = (".xlsx", ".gpkg", ".omx")
_BY_CLASS = ("roads", "over_time", "skims", "trips")


@guarded()
def export(
    result: xr.Dataset | PathLike,
    output: PathLike,
    *,
    over_time: bool = False,
    vehicle_class: str | None = None,
    signals: bool = False,
    roads: bool = False,
    junctions: bool = False,
    bottlenecks: bool = False,
    skims: bool = False,
    trips: bool = False,
    select_link: str | None = None,
    start: Time = None,
    end: Time = None,
    plugins: Sequence[object] = (),
) -> None:
    """Write tables of a `result` to `output`, which ends in .csv, .xlsx, .geojson, .gpkg, .omx or .xml.

    With no table named, .csv and .geojson get a row for each road, .xlsx and .gpkg every table that the result has,
    .omx the skims, and .xml the signals' programs for SUMO. These come from what the result holds:

    - `roads`: a row for each road.
    - `over_time`: a row for each road at each saved moment.
    - `signals`: a row for each phase.

    The others run the result's scenario again, with these `plugins`:

    - `junctions`, `bottlenecks` and `skims`: as the functions of those names give them. `start` and `end` are the
      junction table's period, in seconds or as in "7:30".
    - `trips`: the demand, by origin, destination, class and period.
    - `select_link`: the trips that use the road of this name.

    A `vehicle_class` limits the roads, skims and trips to that class. The columns' names end in their units.
    """
    asked = {"bottlenecks": bottlenecks, "junctions": junctions, "roads": roads, "over_time": over_time}
    asked |= {"signals": signals, "select_link": select_link is not None, "skims": skims, "trips": trips}
    suffix, names = Path(output).suffix.lower(), [name for name in FORMATS if asked[name]]
    everything = not names and suffix in (".xlsx", ".gpkg")
    names = names or [{".xml": "signals", ".omx": "skims"}.get(suffix, "roads")]
    _check(output, suffix, names, vehicle_class)
    with reading(result) as whole, replacing(output) as partial:
        source = _Source(whole, vehicle_class, (start, end), select_link, plugins)
        names = source.available() if everything else names
        if "junctions" not in names and (start, end) != (None, None):
            raise InputError("only the junction table has a period; ask for it with --junctions, or leave that out")
        if suffix == ".xml" and names == ["signals"]:
            return write_sumo(partial, source.subject)
        tables = [table for name in names for table in getattr(source, name)()]
        if suffix == ".xlsx":
            formats.write_workbook(partial, [*tables, source.about()])
        elif suffix == ".gpkg":
            formats.write_geopackage(partial, tables, crs_of(whole))
        elif suffix == ".geojson":
            formats.write_geojson(partial, tables[0], crs_of(whole))
        elif suffix == ".omx":
            formats.write_omx(partial, tables)
        else:
            (formats.write_csv if suffix == ".csv" else formats.write_taz_relations)(partial, tables[0])
        api.warn_of(source.warnings())


def _check(output: PathLike, suffix: str, names: list[str], vehicle_class: str | None) -> None:
    fitting = [each for each in FORMATS[names[0]] if all(each in FORMATS[name] for name in names)]
    fitting = [each for each in fitting if len(names) == 1 or each in _HOLD_SEVERAL]
    if suffix not in fitting:
        what = "this table" if len(names) == 1 else "these tables together"
        choices = " or ".join(filter(None, [", ".join(fitting[:-1]), fitting[-1]]))
        raise InputError(f"{output}: the suffix names no format for {what}; end it with {choices}")
    if vehicle_class is not None and (others := [name for name in names if name not in _BY_CLASS]):
        raise InputError(f"the table of {others[0].replace('_', ' ')} is for all classes; leave the class out")
    formats.require_library(output, suffix)


def _columns(frame: pd.DataFrame) -> Columns:
    """Text that is missing is None."""
    return {
        str(name): each.to_numpy() if each.dtype.kind in "fiu" else each.to_numpy(object, na_value=None)
        for name, each in frame.items()
    }


def _clock(seconds: float) -> str | None:
    return (
        f"{round(seconds) // 3600:02}:{round(seconds) // 60 % 60:02}:{round(seconds) % 60:02}" if seconds >= 0 else None
    )


class _Source:
    """Has a method for each name in FORMATS. A format that holds one table takes the first that it gives."""

    def __init__(
        self,
        result: xr.Dataset,
        vehicle_class: str | None,
        period: tuple[Time, Time],
        link: str | None,
        plugins: Sequence[object],
    ) -> None:
        self.result, self.vehicle_class, self.period = result, vehicle_class, period
        self.link, self.plugins, self.subject = link, plugins, Subject(result)

    def available(self) -> list[str]:
        """Turning shares imply a trace of trips between every two places, which is given only if it is asked for."""
        names = ["roads", "bottlenecks", "junctions"] if has_run(self.result) else ["roads"]
        names += ["skims", "trips"] * (has_run(self.result) and "destination" in self.result.dims)
        names += ["signals"] * bool("scenario" in self.result and self.subject.signals)
        return [name for name in FORMATS if name in names and (self.vehicle_class is None or name in _BY_CLASS)]

    def warnings(self) -> list[str]:
        made = (vars(self).get(name) for name in ("_tables", "_matrices"))
        return list(dict.fromkeys(text for each in made if each for text in each.warnings))

    @cached_property
    def _tables(self) -> api.Tables:
        return api.Tables(self.result, *self.period, self.plugins)

    @cached_property
    def _matrices(self) -> api.Matrices:
        return api.Matrices(self.result, self.vehicle_class, self.plugins)

    def _of_class(self, over_time: bool) -> xr.Dataset:
        if "road_length" not in self.result or (over_time and not has_run(self.result)):
            missing = "roads over time" if over_time else "roads"
            raise InputError(f"this {self.result.attrs['kind']} result holds no {missing}; export a run")
        return self.result if self.vehicle_class is None else only_class(self.result, self.vehicle_class)

    def roads(self) -> list[Table]:
        return [Table("roads", [by_road(self._of_class(over_time=False))], lambda: self._lines)]

    def over_time(self) -> list[Table]:
        return [Table("roads_over_time", by_moment(self._of_class(over_time=True)))]

    def signals(self) -> list[Table]:
        return [Table("signals", [timing_table(self.subject)])]

    def bottlenecks(self) -> list[Table]:
        frame = self._tables.bottlenecks
        frame = frame.assign(start_clock=frame["start"].map(_clock), end_clock=frame["end"].map(_clock))
        return [self._on_roads("bottlenecks", frame)]

    def junctions(self) -> list[Table]:
        frame = self._tables.junctions
        return [Table("junctions", [_columns(frame)], lambda: [self._places[node] for node in frame["node"]])]

    def select_link(self) -> list[Table]:
        selected = api.select_link(self.result, str(self.link), plugins=self.plugins)
        flow = selected["flow"].to_series().rename("vehicles").reset_index()
        flow.insert(1, "name", self.result["road_name"].sel(road=selected["road"]).values)
        pairs = selected["od_trips"].to_series().rename("trips").reset_index()
        return [
            self._on_roads("select_link", flow[flow["vehicles"] > 1e-6]),
            self._between("select_link_trips", pairs[pairs["trips"] > 0]),
        ]

    def skims(self) -> list[Table]:
        return [self._between("skims", self._matrices.skims)]

    def trips(self) -> list[Table]:
        return [self._between("trips", self._matrices.trips)]

    def about(self) -> Table:
        """Where the figures come from, for whoever is handed the file."""
        attrs = self.result.attrs
        rows = [("result", attrs.get("title", "")), ("made by", attrs.get("source", ""))]
        if "_tables" in vars(self):
            rows.append(("period of the junction table", " to ".join(str(_clock(t) or t) for t in self._tables.period)))
        rows += [("vehicle class", self.vehicle_class)] * (self.vehicle_class is not None)
        warnings = [*json.loads(attrs.get("warnings", "[]")), *stranded(self.result), *self.warnings()]
        rows += [
            *(("warning", text) for text in warnings),
            *(("assumed", t) for t in json.loads(attrs.get("notes", "[]"))),
        ]
        return Table("about", [_columns(pd.DataFrame(rows, columns=["item", "text"]))])

    def _on_roads(self, name: str, frame: pd.DataFrame) -> Table:
        """Each row is drawn along its road, as far as the end of the turn lanes."""

        def shapes() -> list[Floats | None]:
            roads = self.result["road"].values.tolist()
            lines = dict(zip(roads, self._lines, strict=True))
            for road, bays in find_bays(roads, self.result["road_source"].values).items():
                lines[roads[road]] = np.concatenate([self._lines[road], self._lines[bays[0]][1:]])
            return [lines.get(road) for road in frame["road"]]

        return Table(name, [_columns(frame)], shapes)

    def _between(self, name: str, frame: pd.DataFrame) -> Table:
        """Each row is drawn straight from its origin to its destination."""
        ends = frame[["origin", "destination"]].to_numpy()
        return Table(name, [_columns(frame)], lambda: [np.array([self._places[end] for end in pair]) for pair in ends])

    @cached_property
    def _lines(self) -> list[Floats]:
        vertices = np.stack([self.result["vertex_x"].values, self.result["vertex_y"].values], axis=1)
        return np.split(vertices, np.cumsum(self.result["road_vertices"].values)[:-1])

    @cached_property
    def _places(self) -> dict[str, Floats]:
        """Of the nodes, and of the zones: the middle of their nodes."""
        scenario = self._matrices.scenario
        points = pd.DataFrame([(node.stated.x, node.stated.y) for node in scenario.nodes], dtype=float)
        zones = points.groupby(zones_of(scenario)).mean()
        names = [*(node.name for node in scenario.nodes), *zones.index]
        return dict(zip(names, np.concatenate([points, zones]), strict=True))
