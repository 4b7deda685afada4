"""`export`: a row for each road, as CSV or GeoJSON."""

import csv
import json
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from trafficengine._core.errors import InputError
from trafficengine._core.guard import guarded
from trafficengine._core.writing import PathLike, replacing
from trafficengine._network.io.crs import LON_LAT
from trafficengine._results.views import controls
from trafficengine._results.views.export_signals import timing_table, write_sumo
from trafficengine._results.views.geometry import crs_of, first_cells, transformed
from trafficengine._results.views.layers import added_to_cells
from trafficengine._results.views.subject import Subject, reading
from trafficengine._results.views.traffic import Traffic, has_run, only_class

Columns = dict[str, np.ndarray]
_FORMULA = re.compile(r"\s*[-=+@＝＋－＠]|[\t\r\n]")


@guarded()
def export(
    result: xr.Dataset | PathLike,
    output: PathLike,
    *,
    over_time: bool = False,
    vehicle_class: str | None = None,
    signals: bool = False,
) -> None:
    """Write a row for each road to `output`, which ends in .csv or .geojson.

    With `over_time`, a CSV file has a row for each road at each saved moment.
    With `signals`, it has one for each phase of each signal. An output that ends in .xml gets their programs for SUMO.
    """
    suffix = Path(output).suffix.lower()
    if suffix == ".xml" or (signals and suffix == ".csv"):
        if over_time or vehicle_class:
            raise InputError("a signal's plan is the same at all times and for all classes; leave those options out")
        with reading(result) as whole, replacing(output) as partial:
            subject = Subject(whole)
            return write_sumo(partial, subject) if suffix == ".xml" else _write_csv(partial, [timing_table(subject)])
    if suffix not in (".csv", ".geojson") or ((over_time or signals) and suffix != ".csv"):
        choices = ".csv" if over_time or signals else ".csv or .geojson"
        raise InputError(f"{output}: the suffix names no format for this table; end it with {choices}")
    with reading(result) as whole, replacing(output) as partial:
        if "road_length" not in whole or (over_time and not has_run(whole)):
            missing = "roads over time" if over_time else "roads"
            raise InputError(f"this {whole.attrs['kind']} result holds no {missing}; export a run")
        chosen = whole if vehicle_class is None else only_class(whole, vehicle_class)
        if suffix == ".geojson":
            _write_geojson(partial, chosen, _by_road(chosen))
        else:
            _write_csv(partial, _by_moment(chosen) if over_time else [_by_road(chosen)])


def _by_road(result: xr.Dataset) -> Columns:
    stated = {"road": "road", "name": "road_name", "source": "road_source", "target": "road_target"}
    stated |= {"length_m": "road_length", "capacity_veh_h": "road_capacity"}
    columns = {column: result[name].values for column, name in stated.items()}
    columns["free_speed_km_h"] = result["road_speed"].values.max(axis=0)
    if has_run(result):
        traffic = Traffic(result)
        columns |= {
            "entries": traffic.counted("entries")[-1],
            "exits": traffic.counted("exits")[-1],
            "vehicle_hours": traffic.vehicle_hours,
            "vehicle_km": traffic.vehicle_km,
            "mean_speed_km_h": traffic.mean_speed,
            "delay_vehicle_hours": traffic.delay,
            "most_waiting": traffic.waiting.max(axis=0),
        }
    for name, variable in added_to_cells(result).items():
        if variable.ndim == 1:
            column = re.sub(r"\W+", "_", f"{name} {variable.attrs.get('units', '')}".strip())
            columns[column] = np.add.reduceat(variable.values, first_cells(result)[:-1])
    for name in controls.names(result, "control") + controls.names(result, "gradient"):
        if "road" in result[name].dims:
            columns |= _spread(result[name])
    return columns


def _spread(variable: xr.DataArray) -> Columns:
    """A column for each class, interval and point, such as `control_speed_truck_interval2`."""
    variable = variable.squeeze([dim for dim in variable.dims if dim != "road" and variable.sizes[dim] == 1])
    variable, columns = variable.transpose(..., "road"), {}
    for place in np.ndindex(variable.shape[:-1]):
        parts = [
            str(variable[dim].values[index]) if dim in variable.coords else f"{dim}{index}"
            for dim, index in zip(variable.dims, place, strict=False)
        ]
        columns["_".join([str(variable.name), *parts])] = variable.values[place]
    return columns


def _by_moment(result: xr.Dataset) -> Iterator[Columns]:
    traffic, roads = Traffic(result), result["road"].values
    histories = {
        "vehicles": traffic.vehicles,
        "flow_veh_h": traffic.flow,
        "speed_km_h": traffic.speed,
        "waiting": traffic.waiting,
        "entries": traffic.counted("entries"),
        "exits": traffic.counted("exits"),
    }
    for frame, time in enumerate(traffic.times):
        place = {"time_s": np.full(len(roads), time), "road": roads}
        yield place | {column: history[frame] for column, history in histories.items()}


def _rows(columns: Columns) -> Iterator[list[Any]]:
    """Numbers have 10 digits, and are None where they are not finite."""

    def plain(value: Any) -> Any:
        return (float(f"{value:.10g}") if math.isfinite(value) else None) if isinstance(value, float) else value

    for row in zip(*(values.tolist() for values in columns.values()), strict=True):
        yield [plain(value) for value in row]


def _write_csv(path: Path, blocks: Iterable[Columns]) -> None:
    """Text is quoted, and starts with an apostrophe where a spreadsheet would run it as a formula."""
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        for index, columns in enumerate(blocks):
            if not index:
                writer.writerow(columns)
            for row in _rows(columns):
                writer.writerow(f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in row)


def _write_geojson(path: Path, result: xr.Dataset, columns: Columns) -> None:
    """In longitude and latitude, if the network has a coordinate system."""
    vertices = np.stack([result["vertex_x"].values, result["vertex_y"].values], axis=1)
    vertices = transformed(vertices, crs_of(result), LON_LAT).round(7)
    lines = np.split(vertices, np.cumsum(result["road_vertices"].values)[:-1])
    features = (
        {
            "type": "Feature",
            "properties": dict(zip(columns, row, strict=True)),
            "geometry": {"type": "LineString", "coordinates": line.tolist()},
        }
        for row, line in zip(_rows(columns), lines, strict=True)
    )
    text = ",\n".join(json.dumps(feature, ensure_ascii=False) for feature in features)
    path.write_text(f'{{"type": "FeatureCollection", "features": [\n{text}\n]}}\n', "utf-8")
