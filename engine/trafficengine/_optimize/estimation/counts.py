"""The counts as an estimate takes them: the mean of the days, on numbered roads and turns."""

from dataclasses import dataclass, replace

import numpy as np

from trafficengine._network.measurements.readings import Measurements, mean_of
from trafficengine._network.measurements.streets import Streets
from trafficengine._optimize.estimation.fit import Errors
from trafficengine._optimize.estimation.green import signalled_turns
from trafficengine._optimize.estimation.loading import Turn
from trafficengine._solver.discretize.arrays import Flags, Floats, Ints

_MOST = 48  # periods of a table. More are joined, if they divide evenly


@dataclass(frozen=True)
class Counts:
    """By count, or by [count, period]. NaN is not measured, or not to be fitted."""

    road: Ints
    link: Ints  # its row of a loading: its road's, or its turn's
    turns: list[Turn]  # those that are counted, and those at signals
    position: Floats  # as a part of its road's length
    flow: Floats
    speed: Floats
    start: float  # s
    period: float  # h
    relative_error: float
    capacity: Floats  # by road of the network, in vehicles of the usual mix

    @staticmethod
    def of(measured: Measurements, streets: Streets, along: Floats, relative_error: float) -> "Counts":
        """`along` are metres, or NaN for the middle."""
        scenario, numbers = streets.scenario, streets.scenario.road_numbers
        road = np.array([numbers[name] for name in measured.roads])
        onward = [numbers.get(measured.site(name).next_road, -1) for name in measured.detectors]
        ways = list(zip(road.tolist(), onward, strict=True))
        turns = list(dict.fromkeys([*(way for way in ways if way[1] >= 0), *signalled_turns(scenario)]))
        link = np.array([way[0] if way[1] < 0 else len(numbers) + turns.index(way) for way in ways])
        length = np.array([max(scenario.roads[k].stated.length, 1e-9) for k in road])
        position = np.where(link == road, np.where(np.isnan(along), streets.length[road] / 2, along) / length, 1.0)
        flow, speed = (
            np.where(measured.fitted[:, None], mean_of(each, 0), np.nan) for each in (measured.flow, measured.speed)
        )
        pce = np.dot(list(scenario.class_shares.values()), scenario.pce)
        capacity, periods = scenario.by_kind(lambda each: each.physics.capacity) / pce, len(measured.starts)
        joined = next((k for k in range(1, periods) if not periods % k and _MOST / 4 <= periods // k <= _MOST), 1)
        flow, speed = (mean_of(each.reshape(len(road), -1, joined), 2) for each in (flow, speed))
        hours = joined * (measured.period or 3600) / 3600
        return Counts(
            road, link, turns, position, flow, speed, float(measured.starts[0]), hours, relative_error, capacity
        )

    @property
    def times(self) -> Floats:
        """The periods' borders, in seconds."""
        return (self.start + 3600 * self.period * np.arange(self.flow.shape[1] + 1)).round(6)

    @property
    def is_turn(self) -> Flags:
        return self.link != self.road

    @property
    def profile(self) -> Floats:
        """By period: the traffic then, over its mean. Where nothing was counted it is interpolated."""
        known, level = np.isfinite(self.flow), np.ones(self.flow.shape[1])
        for _ in range(10):
            usual = np.nansum(self.flow, axis=1) / np.maximum(known @ level, 1e-9)
            level = np.nansum(self.flow, axis=0) / np.maximum(usual @ known, 1e-9)
        periods = np.flatnonzero(known.any(axis=0))
        level = np.interp(np.arange(len(level)), periods, level[periods]) + 1e-9
        return level / level.mean()

    @property
    def mean(self) -> Floats:
        """Over the whole time. A count of a few periods is taken to rise and fall with the others."""
        share = np.isfinite(self.flow) @ self.profile
        return np.nansum(self.flow, axis=1) / np.where(share > 0, share, np.nan)

    def pooled(self, kept: Flags | bool = True) -> Errors:
        """Of the means. Counting for longer than an hour does not make them surer: the model's own error remains."""
        hours = np.minimum(self.period * np.isfinite(self.flow).sum(axis=1), 1.0)
        return Errors(np.where(kept, self.mean, np.nan), hours, self.relative_error)

    def by_period(self, period: int | slice = slice(None)) -> Errors:
        return Errors(self.flow[:, period], min(self.period, 1.0), self.relative_error)

    def scaled(self, factors: Floats) -> "Counts":
        return replace(self, flow=self.flow * factors)
