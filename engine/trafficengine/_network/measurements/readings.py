"""Measurements on one grid of days, detectors and periods."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from trafficengine._core.errors import InputError, suggest
from trafficengine._core.units import quantity
from trafficengine._network.measurements.sites import Site

Floats = NDArray[np.float64]
DAY = 86_400.0  # s
SHORTEST_PERIOD = 20.0  # s
BUSIEST_LANE = 4000.0  # veh/h: no true reading is higher


@dataclass(frozen=True, eq=False)
class Measurements:
    """Flows and speeds by [day, detector, period]. NaN is not measured. `table()` gives them as a tidy table."""

    source: str  # the files that were read, for messages
    days: tuple[str, ...]  # as 2024-03-05; one empty name if the rows have no date
    detectors: tuple[str, ...]  # in the direction of travel, if they have positions
    starts: Floats  # of the periods, in seconds from midnight
    period: float | None  # s; None if a single period does not tell its length
    flow: Floats  # veh/h
    speed: Floats  # km/h
    observed: Floats  # percent
    position: Floats  # by detector, km
    lanes: Floats  # by detector
    roads: tuple[str, ...]  # by detector; empty where none is named
    left_out: Mapping[str, str] = field(default_factory=dict)  # why each of some detectors is not to be fitted
    notes: tuple[str, ...] = ()  # what was assumed in reading
    sites: Mapping[str, Site] = field(default_factory=dict)  # what else is known of some detectors' places

    def table(self) -> pd.DataFrame:
        """A row for each detector and period in which anything is known."""
        unknown = np.isnan(self.flow) & np.isnan(self.speed) & np.isnan(self.observed)
        day, period, detector = np.nonzero(~unknown.swapaxes(1, 2))
        time: Any = self.starts[period]
        if self.days[0]:
            time = pd.to_datetime(np.array(self.days)[day]) + pd.to_timedelta(time, "s")
        columns = {
            "detector": np.array(self.detectors)[detector],
            "road": np.array([road or None for road in self.roads])[detector],
            "next_road": np.array([self.site(name).next_road or None for name in self.detectors])[detector],
            "position_km": self.position[detector],
            "time": time,
            "flow_veh_h": self.flow[day, detector, period],
            "speed_km_h": self.speed[day, detector, period],
            "lanes": self.lanes[detector],
            "observed_percent": self.observed[day, detector, period],
        }
        return pd.DataFrame(columns).dropna(axis="columns", how="all")

    def site(self, detector: str) -> Site:
        return self.sites.get(detector, Site())

    @property
    def end(self) -> float:
        return float(self.starts[-1] + (self.period or 0))

    @property
    def fitted(self) -> NDArray[np.bool_]:
        """By detector: whether it has measurements, and is not left out."""
        return ~np.isnan([self.flow, self.speed]).all(axis=(0, 1, 3)) & ~np.isin(self.detectors, list(self.left_out))

    def noting(self, *notes: str) -> "Measurements":
        return replace(self, notes=(*self.notes, *notes))

    def leaving_out(self, names: Iterable[str], reason: str) -> "Measurements":
        names = [str(name) for name in names]
        for name in names:
            if name not in self.detectors:
                raise InputError(f"{self.source}: there is no detector {name!r}; {suggest(name, self.detectors)}")
        return replace(self, left_out=dict.fromkeys(names, reason) | dict(self.left_out))

    def without(self, reasons: Mapping[str, str]) -> "Measurements":
        """These detectors are gone, but for their names under `left_out`."""
        kept = [k for k, name in enumerate(self.detectors) if name not in reasons]
        return replace(
            self._only((slice(None), kept)),
            detectors=tuple(self.detectors[k] for k in kept),
            roads=tuple(self.roads[k] for k in kept),
            position=self.position[kept],
            lanes=self.lanes[kept],
            left_out={**self.left_out, **reasons},
        )

    def on(self, days: Sequence[str]) -> "Measurements":
        """No days stands for all."""
        for day in days:
            if day not in self.days:
                raise InputError(
                    f"{self.source}: nothing was measured on {day}; {suggest('', filter(None, self.days))}"
                )
        kept = [index for index, day in enumerate(self.days) if day in days or not days]
        return replace(self._only(kept), days=tuple(self.days[index] for index in kept))

    def between(self, start: float, end: float) -> "Measurements":
        """The periods that lie wholly within these times."""
        kept = (self.starts >= start - 1e-6) & (self.starts + (self.period or 0) <= end + 1e-6)
        if not kept.any():
            raise InputError(
                f"{self.source}: no whole period lies between {clock(start)} and {clock(end)}; "
                f"the measurements run from {clock(self.starts[0])} to {clock(self.end)}"
            )
        return replace(self._only((..., kept)), starts=self.starts[kept])

    def _only(self, index: Any) -> "Measurements":
        return replace(self, flow=self.flow[index], speed=self.speed[index], observed=self.observed[index])


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(abs(seconds)), 60)
    return f"{'-' * bool(seconds < 0)}{minutes // 60:02}:{minutes % 60:02}" + (f":{rest:02}" if rest else "")


def time_of_day(value: object) -> float:
    """`13:00`, or any quantity of time, in seconds."""
    if match := re.fullmatch(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d))?", str(value).strip()):
        return 3600.0 * int(match[1]) + 60 * int(match[2]) + int(match[3] or 0)
    try:
        return quantity(value, "time")
    except InputError:
        raise InputError(f"{str(value)[:40]!r} is no time of day; write one like 13:00") from None


def listed(names: Iterable[str], most: int = 12) -> str:
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def mean_of(values: Floats, axis: Any = None) -> Any:
    """Of those that are measured, and NaN where none is."""
    count = np.isfinite(values).sum(axis)
    return np.nansum(values, axis) / np.where(count, count, np.nan)


def interpolated(values: Floats, places: Floats, known: NDArray[np.bool_]) -> Floats:
    """[place, any] along the first axis, from the measured values at the `known` places. Level beyond the last."""
    result, order = np.full(values.shape, np.nan), np.argsort(places)
    for column, filled in zip(values.T, result.T, strict=True):
        if len(given := order[(known & np.isfinite(column + places))[order]]):
            filled[:] = np.interp(places, places[given], column[given])
    return result
