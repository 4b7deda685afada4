"""From the times that the rows state to numbered periods of one length, on one clock."""

from typing import Any

import numpy as np
import pandas as pd

from trafficengine._core.errors import InputError
from trafficengine._network.io.survey import counted
from trafficengine._network.measurements.columns import COUNT
from trafficengine._network.measurements.readings import DAY, SHORTEST_PERIOD, Floats, clock
from trafficengine._network.measurements.times import UNDATED
from trafficengine.plugin._text import WARNING

MOST_VALUES = 20_000_000  # days × detectors × periods
_JITTER = 0.1  # how far a row's time may be from its period's start, as a part of the period
_SHORTEST_PART = 300.0  # s, of periods that do not line up
_FEW = 0.2  # of the rows


def fault(row: Any, message: str) -> InputError:
    return InputError(f"{row.file}: line {row.line}: {message}")


def check_size(name: str, values: float) -> None:
    if values > MOST_VALUES:
        raise InputError(
            f"{name}: its days, detectors and periods span over {MOST_VALUES:,} values, which is the limit; "
            "check the times, or keep fewer days"
        )


class Periods:
    """Afterwards each of the `rows` has its start as `day` and `seconds`, its `length`, and its `slot` in `starts`."""

    def __init__(self, rows: pd.DataFrame, name: str, notes: list[str], period: float | None) -> None:
        self.rows, self.name, self.notes = rows, name, notes
        if (rows.day == UNDATED).any() and (rows.day != UNDATED).any():
            raise fault(rows[rows.day == UNDATED].iloc[0], "this row has no date, though others do; give it one")
        self._use_one_clock()
        if period is not None:
            self._overrule(period)
        self.period = period if period is not None else self._stated_period() or self._period_from_steps()
        if self.period is not None and not SHORTEST_PERIOD <= self.period <= DAY:
            raise InputError(
                f"{name}: the periods last {self.period:g} s, and must last from {SHORTEST_PERIOD:g} s to a day; "
                "write the times like 07:15, or give --unit time=h or --interval"
            )
        self.rows = rows = self.rows.fillna({"seconds": 0.0, "length": self.period or np.nan})
        if rows.at_end.any():
            if self.period is None:
                raise InputError(f"{name}: the times are the ends of periods of unknown length; give --interval")
            notes.append("The times are the periods' ends.")
        self._shift(-rows.length.where(rows.at_end, 0.0))
        self.starts = self._number()

    def _shift(self, by: Any) -> None:
        """A time that leaves its day goes to the next, or to the one before."""
        rows = self.rows
        seconds = rows.seconds + by
        days = (seconds // DAY).fillna(0).where(rows.day > UNDATED + 1, 0).clip(-366, 366).astype(int)
        rows["day"], rows["seconds"] = rows.day + days, seconds - DAY * days

    def _use_one_clock(self) -> None:
        """Times stay as they are written if one clock can have shown them all. Else the first local clock is used."""
        rows = self.rows
        zoned = rows[rows.offset.notna() & rows.seconds.notna()]
        if zoned.empty:
            return
        zoned = zoned.assign(instant=zoned.day * DAY + zoned.seconds - zoned.offset)
        offset = zoned.offset
        if not _is_one_clock(zoned):
            first = zoned[zoned.offset != 0].iloc[0]
            local = zoned[zoned.file == first.file]
            local = (local if _is_one_clock(local) else local[local.offset == first.offset]).sort_values("instant")
            latest = (np.searchsorted(local.instant, zoned.instant, "right") - 1).clip(0)
            offset = pd.Series(local.offset.to_numpy()[latest], zoned.index)
            self._shift((offset - zoned.offset).reindex(rows.index, fill_value=0.0))
            self.notes.append(f"The times are of several zones. All are put on the clock of {first.file}.")
        zones = " and ".join(
            f"UTC{'+' * (each > 0)}{clock(each) if each else ''}" for each in sorted(map(float, offset.unique()))
        )
        if len(zoned) < len(rows):
            plain = rows.drop(zoned.index).file.iloc[0]
            self.notes.append(
                f"{WARNING}Some times of {plain} name no zone. They are taken to be in {zones}, like the others; "
                "if they are not, add their offset, as in 07:00+02:00."
            )
        self.notes.append(f"The times are in {zones}, and so are the days and the scenario's clock.")

    def _overrule(self, period: float) -> None:
        rows = self.rows
        if len(other := rows[(rows.length - period).abs() > _JITTER * period]):
            self.notes.append(
                f"{WARNING}Line {other.line.iloc[0]} of {other.file.iloc[0]} states a period of "
                f"{other.length.iloc[0]:g} s, but --interval makes it {period:g} s."
            )
        rows["length"] = period

    def _stated_period(self) -> float | None:
        """The commonest length of a row. A detector's last row may be cut short, and a few others are left out."""
        rows = self.rows
        rows["length"] = rows.length.where(rows.length > 0)
        if rows.length.isna().all():
            return None
        period = float(rows.length.mode().iloc[-1])
        if (unstated := self._period_of(rows[rows.length.isna()])) and unstated < period:
            rows["length"] = rows.length.fillna(unstated)
        elif unstated and unstated > period and not rows.groupby("file").length.count().all():
            rows["length"] = rows.length.mask(rows.groupby("file").length.transform("count") == 0, unstated)
        last = rows.seconds > rows.seconds.where(rows.length == period).groupby([rows.detector, rows.day]).transform(
            "max"
        )
        last &= rows.seconds == rows.groupby(["detector", "day"]).seconds.transform("max")
        odd = ((rows.length - period).abs() > _JITTER * period) & ~(last & (rows.length < period))
        astray = (rows.seconds - rows.seconds.iloc[0] + _JITTER * period) % period > 2 * _JITTER * period
        if (odd.mean() > _FEW or astray.any()) and (part := self._divide()):
            return part
        if odd.any():
            row = rows[odd].iloc[0]
            if odd.mean() > _FEW:
                raise fault(row, f"this period lasts {row.length:g} s, and others {period:g} s; sum them to one length")
            self.rows = rows[~odd].copy()
            self.notes.append(
                f"{WARNING}Left out for not lasting {period:g} s like the others: {counted(int(odd.sum()), 'row')}, "
                f"the first at line {row.line} of {row.file}."
            )
        return period

    def _divide(self) -> float | None:
        """Peak hours from 07:00 and from 16:30 become four half hours. A row keeps the `length` of its count."""
        rows = self.rows
        if rows.at_end.any() or rows[["seconds", "length"]].isna().any(axis=None) or rows.length.max() > DAY:
            return None
        part = float(np.gcd.reduce(np.append(rows.length, rows.seconds - rows.seconds.min()).astype(np.int64)))
        if part < _SHORTEST_PART:
            return None
        check_size(self.name, rows.length.sum() / part)
        parts = rows.loc[rows.index.repeat((rows.length / part).astype(int))]
        parts = parts.assign(seconds=parts.seconds + part * parts.groupby(level=0).cumcount().to_numpy())
        if parts.duplicated(["file", "detector", "day", "seconds"]).any():  # they overlap, as a total does
            return None
        self.rows = parts.reset_index(drop=True)
        self.notes.append(
            f"The rows' periods do not line up. They are cut into parts of {part:g} s, each with its row's mean flow."
        )
        return part

    def _period_from_steps(self) -> float | None:
        rows = self.rows
        if (period := self._period_of(rows)) is None:
            dated = (rows.seconds.fillna(0) % DAY).eq(0).all() and rows.day.nunique() > 1
            whole_days = dated or rows.flow_unit.eq("veh/d").any() or (rows.seconds.isna() & (rows.day > UNDATED)).all()
            return DAY if whole_days else None
        # Counts at 07:00 and 17:00 are seldom of ten hours each.
        times, usual = rows.seconds.nunique(), 3600 if rows.flow_unit.eq(COUNT).any() else 3 * 3600
        if usual < period < DAY and times * period != DAY and (times < 3 or DAY % period):
            raise InputError(
                f"{self.name}: the rows are {period / 3600:g} h apart, and do not say how long each lasted; "
                "give --interval '1 h' or so, or add a column `end`"
            )
        return period

    def _period_of(self, rows: pd.DataFrame) -> float | None:
        """The commonest step between one detector's rows."""
        times = rows[["detector", "day", "seconds"]].dropna().drop_duplicates().sort_values("seconds")
        steps = times.groupby(["detector", "day"]).seconds.diff().dropna()
        if steps.empty:
            return None
        steps = steps.where(steps < 120, (steps / 60).round() * 60)
        period = float(steps.mode().iloc[0])
        own = steps.groupby(times.detector).agg(["min", "median", "count"])
        other = own[(own["min"] > period * (1 + _JITTER)) & (own["min"] == own["median"]) & (own["count"] > 2)]
        if len(other):
            raise InputError(
                f"{self.name}: the detector {other.index[0]!r} has periods of {other['min'].iloc[0]:g} s, and "
                f"others of {period:g} s; sum them to one length"
            )
        return period

    def _number(self) -> Floats:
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
            raise fault(
                row, f"{clock(row.seconds)} starts none of the periods of {period:g} s; correct it, or give --interval"
            )
        check_size(self.name, slot.max() - slot.min())
        rows["slot"] = (slot.round() - slot.round().min()).astype(int)
        return phase + period * (slot.round().min() + np.arange(rows.slot.max() + 1))


def _is_one_clock(rows: pd.DataFrame) -> bool:
    """One that changes only for summer time: by an hour, seldom, and not between two files of the same day."""
    ordered = rows[["instant", "offset"]].drop_duplicates().sort_values("instant")
    changes = ordered.instant[ordered.offset.diff().fillna(0) != 0]
    by_file = rows.groupby("file").offset.nunique().max() == 1 and (rows.groupby("day").offset.nunique() > 1).any()
    seldom = not (ordered.instant.duplicated().any() or (changes.diff() < 7 * DAY).any() or by_file)
    return bool(seldom and np.ptp(ordered.offset.to_numpy()) <= 3600)
