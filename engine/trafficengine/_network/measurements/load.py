"""From files of measurements to one grid of days, detectors and periods.

`layouts` makes a long table of any sheet, `rows` reads its cells, and `periods` puts all files' rows on one clock.
"""

import os
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from trafficengine._core.errors import InputError
from trafficengine._core.units import quantity
from trafficengine._network.io.checked_options import checked_options
from trafficengine._network.io.survey import counted
from trafficengine._network.measurements.columns import COUNT, Options, check_options
from trafficengine._network.measurements.layouts import SITE
from trafficengine._network.measurements.periods import Periods, check_size, fault
from trafficengine._network.measurements.readings import BUSIEST_LANE, Floats, Measurements, clock, listed
from trafficengine._network.measurements.rows import MIX, NoReadings, read_rows
from trafficengine._network.measurements.sites import Site
from trafficengine._network.measurements.times import DATE_ORDERS, day_name
from trafficengine.plugin._source import Source, files_at, text_source
from trafficengine.plugin._text import WARNING

File: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_FASTEST, _BUSIEST_ROAD = 250.0, 30_000.0  # km/h and veh/h: no true reading is higher
_SAME_PLACE = 0.02  # km


def read_measurements(
    files: File | Sequence[File],
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    period: float | str | None = None,
    date_order: str | None = None,
    reverse: bool = False,
    **options: Any,
) -> Measurements:
    """Read detectors' flows and speeds, for `calibrate` and `compare`. `.table()` shows what was understood.

    `files` are CSV or Excel files, SUMO's counts in XML, folders of them, or DataFrames.
    Flows and speeds may be in separate ones.
    `columns` gives the headings that are not recognised, as {"flow": "Q"}, and `units` the units that the headings
    do not say, as {"speed": "mph"}. `period` is needed where the rows do not show how long each lasted.
    `date_order` is day-first or month-first. `reverse` is for positions that fall in the direction of travel.
    `options` are `encoding`, `decimal` and `sheet`, as for `load`.
    """
    stated = Options(
        columns or {}, units or {}, date_order, reverse, None if period is None else quantity(period, "time")
    )
    check_options(stated.columns, stated.units)
    if date_order not in (None, *DATE_ORDERS):
        raise InputError(f"date_order = {date_order!r}: choose {' or '.join(DATE_ORDERS)}")
    notes, given = list[str](), list[list[Source]]()
    for file in files if isinstance(files, list | tuple) else [files]:
        if isinstance(file, pd.DataFrame):
            source = text_source("the table", file.to_csv(index=any(file.index.names)))
            source._notes, source._options = notes, {"decimal": "point"}
            given.append([source])
        elif isinstance(file, str | os.PathLike):
            given.append(files_at(Path(file), checked_options(options), notes))
        else:
            raise InputError(f"measurements are a file or a DataFrame, not a {type(file).__name__}")
    if not any(given):
        raise InputError("there are no measurements; give a file of them")
    tables = [pair for sources in given for pair in _rows_of(sources, stated, notes)]
    rows, name = pd.concat([rows for _, rows in tables], ignore_index=True), listed((name for name, _ in tables), 3)
    return _Grid(Periods(rows, name, notes, stated.period)).measurements()


def _rows_of(sources: Sequence[Source], options: Options, notes: list[str]) -> list[tuple[str, pd.DataFrame]]:
    """By file. A folder may hold other files too."""
    found, refused = [], []
    for source in sources:
        try:
            found.append((source.name, read_rows(source, options)))
        except NoReadings as error:
            refused.append(error)
    if refused and not found:
        raise InputError(str(refused[0]))
    notes += [f"{WARNING}This file is not used: {error}." for error in refused]
    return found


def as_measurements(given: Measurements | File | Sequence[File]) -> Measurements:
    return given if isinstance(given, Measurements) else read_measurements(given)


class _Grid:
    def __init__(self, periods: Periods) -> None:
        self.rows, self.name, self.notes = periods.rows, periods.name, periods.notes
        self.period, self.starts = periods.period, periods.starts

    def measurements(self) -> Measurements:
        rows, starts = self.rows, self.starts
        for column in ("detector", "road"):  # an accent may be part of its letter, or follow it
            first = {unicodedata.normalize("NFC", name): name for name in rows[column].unique()[::-1]}
            rows[column] = rows[column].map({n: first[unicodedata.normalize("NFC", n)] for n in rows[column].unique()})
        self._convert_flows()
        self._drop_impossible()
        places = self._places()
        days, rows["day"] = np.unique(rows.day, return_inverse=True)
        rows["place"] = places.index.get_indexer(rows.detector)
        shape = len(days), len(places), len(starts)
        check_size(self.name, float(np.prod(shape, dtype=float)))
        names = tuple(map(day_name, days.tolist()))
        flow, speed = (self._table(quantity, shape, names, starts) for quantity in ("flow", "speed"))
        observed = np.full(shape, np.nan)
        np.fmin.at(observed, (rows.day, rows.place, rows.slot), rows.observed.to_numpy())
        if np.isnan([flow, speed]).all():
            raise InputError(f"{self.name}: no row has a flow or a speed; give a table with some")
        return Measurements(
            self.name, names, tuple(places.index), starts, self.period, flow, speed, observed,
            places.position.to_numpy(), places.lanes.to_numpy(), tuple(places.road),
            notes=tuple(dict.fromkeys(self.notes)), sites=self._sites(),
        )  # fmt: skip

    def _convert_flows(self) -> None:
        """In an hour a count is a rate, so only then may a flow have no unit."""
        rows = self.rows
        unknown, counts = (rows.flow_unit.eq(unit) & rows.flow.notna() for unit in ("", COUNT))
        if (unknown := unknown & (rows.length != 3600)).any():
            raise InputError(
                f"{rows.file[unknown].iloc[0]}: the flows' heading does not say their unit; "
                "give --unit flow=veh/h, or flow=count if they are the vehicles in each period"
            )
        if counts.any():
            if self.period is None:
                raise InputError(
                    f"{self.name}: the counts are of a period of unknown length; give --interval '1 h' or so"
                )
            rows["flow"] *= np.where(counts, 3600 / rows.length, 1)

    def _drop_impossible(self) -> None:
        """A few such values are a detector's codes for a fault. Many mean a wrong unit."""
        rows = self.rows
        rows["lanes"] = rows.lanes.where((rows.lanes >= 1) & (rows.lanes <= 20))
        rows["speed"] = rows.speed.where((rows.speed != 0) & (rows.flow != 0))  # with no vehicle there is no speed
        highest = {"flow": (rows.lanes * BUSIEST_LANE).fillna(_BUSIEST_ROAD), "speed": _FASTEST}
        for name, unit in (("flow", "veh/h"), ("speed", "km/h")):
            high, wrong = rows[name] > highest[name], (rows[name] > highest[name]) | (rows[name] < 0)
            if high.sum() > 0.2 * rows[name].count():
                row = rows[high].iloc[0]
                raise fault(
                    row,
                    f"no road has a {name} of {row[name]:,.0f} {unit}, and many rows are as high; "
                    f"give the true unit with --unit {name}=UNIT",
                )
            if wrong.any():
                rows[name] = rows[name].mask(wrong)
                self.notes.append(
                    f"Left out as negative or impossibly high: {counted(int(wrong.sum()), name)}, "
                    f"of {listed(rows.detector[wrong].unique())}."
                )

    def _places(self) -> pd.DataFrame:
        """By detector, in the order of travel."""
        rows = self.rows
        each = rows.assign(road=rows.road.mask(rows.road == "")).groupby("detector", sort=False)
        moved = (each.position.max() - each.position.min() > _SAME_PLACE) | (each.road.nunique() > 1)
        if moved.any():
            raise InputError(
                f"{self.name}: the detector {moved.idxmax()!r} is in two places; give each a name of its own"
            )
        places = {"position": each.position.median(), "lanes": each.lanes.max(), "road": each.road.first().fillna("")}
        return pd.DataFrame(places).sort_values("position", kind="stable")

    def _sites(self) -> dict[str, Site]:
        stated = self.rows[[*SITE, "label", "junction"]]
        stated = stated.mask(stated == "").groupby(self.rows.detector).first().fillna("")
        mixes = self.rows.filter(regex=f"^{MIX}").groupby(self.rows.detector).sum()
        mixes = mixes.rename(columns=lambda name: name.removeprefix(MIX)).to_dict("index")
        return {
            name: Site(**texts, mix={each: flow / sum(mix.values()) for each, flow in mix.items() if flow > 0})
            for name, texts in stated.to_dict("index").items()
            for mix in [mixes.get(name, {})]
        }

    def _table(self, name: str, shape: tuple[int, int, int], days: Sequence[str], starts: Floats) -> Floats:
        """Repeated rows that agree are one. Those that do not, as when the clocks go back, are left out."""
        rows = self.rows[self.rows[name].notna()]
        at, low, high = (rows.day, rows.place, rows.slot), np.full(shape, np.nan), np.full(shape, np.nan)
        np.fmin.at(low, at, rows[name].to_numpy())
        np.fmax.at(high, at, rows[name].to_numpy())
        differs = high - low > 1e-3 * high
        if (clashing := rows[differs[at]]).size:
            first = clashing.iloc[0]
            when = f"{days[first.day]} {clock(starts[first.slot])}".strip()
            if len(clashing) > 0.5 * len(rows):
                raise fault(
                    first,
                    f"the detector {first.detector!r} has several {name}s at {when}, like most; "
                    "give one row for all of its lanes, and each direction a name of its own",
                )
            self.notes.append(
                f"Left out for rows that repeat a time with another value, as when clocks go back: "
                f"{counted(int(differs.sum()), name)} of {listed(clashing.detector.unique())}, the first at {when}."
            )
        elif repeats := len(rows) - int(np.isfinite(low).sum()):
            self.notes.append(f"Counted once: {counted(repeats, 'repeated row')}.")
        return np.where(differs, np.nan, low)
