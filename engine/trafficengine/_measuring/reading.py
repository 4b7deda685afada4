"""From files of measurements to one grid of days, detectors and periods."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from trafficengine._errors import InputError
from trafficengine._measuring.columns import COUNT, check_options
from trafficengine._measuring.measurements import DAY, Floats, Measurements, clock, listed
from trafficengine._measuring.rows import Options, read_rows
from trafficengine._measuring.times import DATE_ORDERS, UNDATED, day_name
from trafficengine._reading.checked_options import checked_options
from trafficengine._reading.survey import counted
from trafficengine._units import quantity
from trafficengine.plugin._source import files_at, text_source

File: TypeAlias = str | os.PathLike[str] | pd.DataFrame
MOST_VALUES = 20_000_000  # days × detectors × periods
SHORTEST_PERIOD = 20.0  # s
_JITTER = 0.1  # how far a row's time may be from its period's start, as a part of the period
_FASTEST, _BUSIEST_LANE, _BUSIEST_ROAD = 250.0, 4000.0, 30_000.0  # km/h, veh/h and veh/h: no true reading is higher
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

    `files` are CSV or Excel files, folders of them, or DataFrames. Flows and speeds may be in separate ones.
    `columns` gives the headings that are not recognised, as {"flow": "Q"}, and `units` the units that the headings
    do not say, as {"speed": "mph"}. `period` is needed where a single one does not show its length.
    `date_order` is day-first or month-first. `reverse` is for positions that fall in the direction of travel.
    `options` are `encoding`, `decimal` and `sheet`, as for `load`.
    """
    stated = Options(columns or {}, units or {}, date_order, reverse)
    check_options(stated.columns, stated.units)
    if date_order not in (None, *DATE_ORDERS):
        raise InputError(f"date_order = {date_order!r}: choose {' or '.join(DATE_ORDERS)}")
    notes, sources = list[str](), []
    for file in files if isinstance(files, list | tuple) else [files]:
        if isinstance(file, pd.DataFrame):
            sources.append(text_source("the table", file.to_csv(index=any(file.index.names))))
            sources[-1]._notes, sources[-1]._options = notes, {"decimal": "point"}
        elif isinstance(file, str | os.PathLike):
            sources += files_at(Path(file), checked_options(options), notes)
        else:
            raise InputError(f"measurements are a file or a DataFrame, not a {type(file).__name__}")
    if not sources:
        raise InputError("there are no measurements; give a file of them")
    rows = pd.concat([read_rows(source, stated) for source in sources], ignore_index=True)
    name = listed((source.name for source in sources), 3)
    return _Grid(rows, name, notes, None if period is None else quantity(period, "time")).measurements()


def as_measurements(given: Measurements | File | Sequence[File]) -> Measurements:
    return given if isinstance(given, Measurements) else read_measurements(given)


def _fault(row: Any, message: str) -> InputError:
    return InputError(f"{row.file}: line {row.line}: {message}")


class _Grid:
    def __init__(self, rows: pd.DataFrame, name: str, notes: list[str], period: float | None) -> None:
        self.rows, self.name, self.notes = rows, name, notes
        if (rows.day == UNDATED).any() and (rows.day != UNDATED).any():
            raise _fault(rows[rows.day == UNDATED].iloc[0], "this row has no date, though others do; give it one")
        self.period = self._period() if period is None else period
        if self.period is not None and not SHORTEST_PERIOD <= self.period <= DAY:
            raise InputError(
                f"{name}: the periods last {self.period:g} s, and must last from {SHORTEST_PERIOD:g} s to a day; "
                "write the times like 07:15, or give --unit time=h or --interval"
            )
        rows["seconds"] = rows.seconds.fillna(0.0)
        if rows.at_end.any():
            self._move_to_starts()

    def measurements(self) -> Measurements:
        rows, starts = self.rows, self._number_periods()
        self._convert_flows()
        self._drop_impossible()
        places = self._places()
        days, rows["day"] = np.unique(rows.day, return_inverse=True)
        rows["place"] = places.index.get_indexer(rows.detector)
        shape = len(days), len(places), len(starts)
        self._check_size(float(np.prod(shape, dtype=float)))
        names = tuple(map(day_name, days.tolist()))
        flow, speed = (self._table(quantity, shape, names, starts) for quantity in ("flow", "speed"))
        observed = np.full(shape, np.nan)
        np.fmin.at(observed, (rows.day, rows.place, rows.slot), rows.observed.to_numpy())
        if np.isnan([flow, speed]).all():
            raise InputError(f"{self.name}: no row has a flow or a speed; give a table with some")
        return Measurements(
            self.name, names, tuple(places.index), starts, self.period, flow, speed, observed,
            places.position.to_numpy(), places.lanes.to_numpy(), tuple(places.road),
            notes=tuple(dict.fromkeys(self.notes)),
        )  # fmt: skip

    def _period(self) -> float | None:
        """The commonest step between one detector's rows."""
        rows = self.rows
        times = rows[["detector", "day", "seconds"]].dropna().drop_duplicates().sort_values("seconds")
        steps = times.groupby(["detector", "day"]).seconds.diff().dropna()
        if steps.empty:
            dated = rows.seconds.fillna(0).eq(0).all() and rows.day.nunique() > 1
            return (
                DAY
                if dated or rows.flow_unit.eq("veh/d").any() or (rows.seconds.isna() & (rows.day > UNDATED)).all()
                else None
            )
        steps = steps.where(steps < 120, (steps / 60).round() * 60)
        period = float(steps.mode().iloc[0])
        own = steps.groupby(times.detector).agg(["min", "median", "count"])
        if len(
            other := own[(own["min"] > period * (1 + _JITTER)) & (own["min"] == own["median"]) & (own["count"] > 2)]
        ):
            raise InputError(
                f"{self.name}: the detector {other.index[0]!r} has periods of {other['min'].iloc[0]:g} s, and "
                f"others of {period:g} s; sum them to one length"
            )
        return period

    def _move_to_starts(self) -> None:
        rows = self.rows
        if self.period is None:
            raise InputError(f"{self.name}: the times are the ends of periods of unknown length; give --interval")
        rows["seconds"] -= rows.at_end * self.period
        day_before = (rows.seconds < 0) & (rows.day > UNDATED + 1)
        rows["day"], rows["seconds"] = rows.day - day_before, rows.seconds + DAY * day_before
        self.notes.append("The times are the periods' ends.")

    def _number_periods(self) -> Floats:
        """Gives each row its `slot`, and returns the periods' starts."""
        rows, period = self.rows, self.period
        if period is None:
            if rows.seconds.nunique() > 1:
                raise InputError(f"{self.name}: each detector has one row, at differing times; give their --interval")
            rows["slot"] = 0
            return rows.seconds.to_numpy()[:1]
        phase = float((rows.seconds % period).mode().iloc[0])
        slot = (rows.seconds - phase) / period
        if (astray := (slot - slot.round()).abs() > _JITTER).any():
            row = rows[astray].iloc[0]
            raise _fault(
                row, f"{clock(row.seconds)} starts none of the periods of {period:g} s; correct it, or give --interval"
            )
        self._check_size(slot.max() - slot.min())
        rows["slot"] = (slot.round() - slot.round().min()).astype(int)
        return phase + period * (slot.round().min() + np.arange(rows.slot.max() + 1))

    def _check_size(self, values: float) -> None:
        if values > MOST_VALUES:
            raise InputError(
                f"{self.name}: its days, detectors and periods span over {MOST_VALUES:,} values, which is the limit; "
                "check the times, or keep fewer days"
            )

    def _convert_flows(self) -> None:
        """In an hour a count is a rate, so only then may a flow have no unit."""
        rows = self.rows
        unknown, counts = (rows.flow_unit.eq(unit) & rows.flow.notna() for unit in ("", COUNT))
        if unknown.any() and self.period != 3600:
            raise InputError(
                f"{rows.file[unknown].iloc[0]}: the flows' heading does not say their unit; "
                "give --unit flow=veh/h, or flow=count if they are the vehicles in each period"
            )
        if counts.any():
            if self.period is None:
                raise InputError(
                    f"{self.name}: the counts are of a period of unknown length; give --interval '1 h' or so"
                )
            rows["flow"] *= np.where(counts, 3600 / self.period, 1)

    def _drop_impossible(self) -> None:
        """A few such values are a detector's codes for a fault. Many mean a wrong unit."""
        rows = self.rows
        rows["lanes"] = rows.lanes.where((rows.lanes >= 1) & (rows.lanes <= 20))
        rows["speed"] = rows.speed.where((rows.speed != 0) & (rows.flow != 0))  # with no vehicle there is no speed
        highest = {"flow": (rows.lanes * _BUSIEST_LANE).fillna(_BUSIEST_ROAD), "speed": _FASTEST}
        for name, unit in (("flow", "veh/h"), ("speed", "km/h")):
            high, wrong = rows[name] > highest[name], (rows[name] > highest[name]) | (rows[name] < 0)
            if high.sum() > 0.2 * rows[name].count():
                row = rows[high].iloc[0]
                raise _fault(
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
                raise _fault(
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
