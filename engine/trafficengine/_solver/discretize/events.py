"""Schedules as events to the inputs, on the grid of steps."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from trafficengine._network.values import LARGEST, Schedule
from trafficengine._solver.discretize.arrays import Events, Floats, Ints
from trafficengine._solver.discretize.cells import Grid


def events_of(grid: Grid, scheduled: Iterable[tuple[int, int, Schedule]]) -> Events:
    """Each schedule sets the inputs from one index up to another."""
    alike: dict[tuple[float, ...], list[tuple[float, ...]]] = defaultdict(list)  # by their starts
    for low, high, schedule in scheduled:
        alike[schedule.starts].append((low, high, *schedule.values))
    parts = []
    for starts, listed in alike.items():
        rows, steps = np.array(listed), turning_steps(grid, starts)
        low, high = np.repeat(rows[:, :2].astype(np.int64), len(steps), axis=0).T
        parts.append(Events(np.tile(steps, len(rows)), low, high, _means(grid, starts, rows[:, 2:], steps).ravel()))
    return merged(parts)


def within_steps(grid: Grid, limit: Schedule, most: Schedule) -> Schedule:
    """Replace "no limit" by `most` in the steps in which a limit starts or ends, so that its mean there is finite."""
    at = in_steps(grid, limit.starts)
    inside = np.unique(np.floor(at[at % 1 > 0]))
    if not len(inside) or max(limit.values) < LARGEST:
        return limit
    borders = np.union1d(inside, inside + 1)
    split = Schedule((-math.inf, *(grid.start + borders * grid.dt).tolist()), (0.0, *np.isin(borders, inside).tolist()))
    instead = most.paired(split, lambda value, part: value if part else math.inf)
    return limit.paired(instead, lambda value, other: min(value, other) if value >= LARGEST else value)


def sampled(grid: Grid, schedules: Sequence[Schedule], steps: Ints) -> Floats:
    """The values during these steps, by [schedule, step]."""
    alike: dict[tuple[float, ...], list[int]] = defaultdict(list)
    for index, schedule in enumerate(schedules):
        alike[schedule.starts].append(index)
    values = np.empty((len(schedules), len(steps)))
    for starts, indices in alike.items():
        values[indices] = _means(grid, starts, np.array([schedules[index].values for index in indices]), steps)
    return values


def turning_steps(grid: Grid, starts: Iterable[float]) -> Ints:
    """The steps in which a schedule with these starts may differ from the step before, from step 0 on."""
    at = in_steps(grid, starts)
    return np.union1d(np.floor(at), np.ceil(at))[:-1].astype(np.int64)


def in_steps(grid: Grid, starts: Iterable[float]) -> Floats:
    at = np.clip((np.array([*starts, math.inf]) - grid.start) / grid.dt, 0, grid.steps)
    return np.where(np.abs(at - np.round(at)) < 1e-9, np.round(at), at)


def _means(grid: Grid, starts: tuple[float, ...], values: Floats, steps: Ints) -> Floats:
    """A step that a start falls inside takes the mean, so totals are exact. `values` are by [schedule, start]."""
    at = in_steps(grid, starts)
    first, last = np.searchsorted(at, steps, side="right") - 1, np.searchsorted(at, steps + 1) - 1
    means = values[:, first].astype(float)
    for k in np.flatnonzero(last > first):
        overlap = np.diff(np.clip(at[first[k] : last[k] + 2], steps[k], steps[k] + 1))
        means[:, k] = values[:, first[k] : last[k] + 1] @ overlap
    return means


def merged(parts: Sequence[Events]) -> Events:
    nothing = Events(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
    columns = [np.concatenate(column) for column in zip(nothing, *parts, strict=True)]
    order = np.lexsort((columns[1], columns[0]))
    return Events(*(column[order] for column in columns))


def durations(events: Events, steps: int) -> Ints:
    """For how many steps each event holds."""
    order = np.lexsort((events.step, events.low))
    step, low = events.step[order], events.low[order]
    ends = np.full(len(step), steps)
    ends[:-1] = np.where(low[1:] == low[:-1], step[1:], steps)
    return (ends - step)[np.argsort(order)]
