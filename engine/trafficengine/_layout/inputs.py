"""The inputs' first values, and the changes that schedules make to them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from trafficengine._layout.arrays import Changes, Floats, Inputs, Ints, Net
from trafficengine._layout.cells import Grid
from trafficengine._layout.streams import StreamTables
from trafficengine._scenario.scenario import Scenario
from trafficengine._scenario.values import UNLIMITED, Schedule

_NO_LIMIT = Schedule.constant(UNLIMITED)


def schedule_inputs(scenario: Scenario, grid: Grid, tables: StreamTables, net: Net) -> tuple[Inputs, Changes]:
    """An input that a schedule touches has a change at step 0, and one at each step where it differs."""
    classes, roads = range(net.classes), scenario.roads
    physics = [road.physics for road in roads]
    cells = np.tile(grid.counts, net.classes)
    parts: dict[str, tuple[Sequence[Schedule], Ints | int]] = {  # schedules, and how many inputs each one sets
        "speed": ([road.speed[c] for c in classes for road in physics], cells),
        "jam_density": ([road.jam[c] for c in classes for road in physics], cells),
        "capacity": ([road.flow_cap[c] for c in classes for road in physics], cells),
        "wave_speed": ([road.wave_speed[c] for c in classes for road in physics], cells),
        "priority": ([weight for road in roads for weight in road.priority], 1),
        "metering": ([road.stated.metering or _NO_LIMIT for road in roads], 1),
        "inflow": (tables.queue_flow, 1),
        "outflow": (
            [limit for node in scenario.nodes for limit in node.stated.outflow or [_NO_LIMIT] * net.classes],
            1,
        ),
    }
    values = {name: np.repeat([s.values[0] for s in schedules], n) for name, (schedules, n) in parts.items()}
    values["share"] = tables.move_share
    inputs = Inputs(np.empty(0), **values)
    inputs = inputs.over(np.concatenate(inputs[1:], dtype=float))

    alike: dict[tuple[float, ...], list[tuple[float, ...]]] = defaultdict(list)  # by their starts
    for name, (schedules, counts) in parts.items():
        ends = inputs.offset(name) + np.cumsum([0, *np.broadcast_to(counts, len(schedules)).tolist()])
        for schedule, (low, high) in zip(schedules, pairwise(ends.tolist()), strict=True):
            if len(schedule.starts) > 1:
                alike[schedule.starts].append((low, high, *schedule.values))
    for movement, schedule in tables.move_schedule.items():
        low = inputs.offset("share") + movement
        alike[schedule.starts].append((low, low + 1, *schedule.values))
    return inputs, merged([_changes(grid, starts, np.array(rows)) for starts, rows in alike.items()])


def merged(parts: Sequence[Changes]) -> Changes:
    nothing = Changes(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
    columns = [np.concatenate(column) for column in zip(nothing, *parts, strict=True)]
    order = np.lexsort((columns[1], columns[0]))
    return Changes(*(column[order] for column in columns))


def _changes(grid: Grid, starts: tuple[float, ...], rows: Floats) -> Changes:
    """Each row is (low, high, *values). A step that a start falls inside takes the mean, so totals are exact."""
    at = np.clip((np.array([*starts, math.inf]) - grid.start) / grid.dt, 0, grid.steps)
    at = np.where(np.abs(at - np.round(at)) < 1e-9, np.round(at), at)
    steps = np.union1d(np.floor(at), np.ceil(at))[:-1].astype(np.int64)
    values = rows[:, 2:]
    first, last = np.searchsorted(at, steps, side="right") - 1, np.searchsorted(at, steps + 1) - 1
    means = values[:, first]
    for k in np.flatnonzero(last > first):
        overlap = np.diff(np.clip(at[first[k] : last[k] + 2], steps[k], steps[k] + 1))
        means[:, k] = values[:, first[k] : last[k] + 1] @ overlap
    low, high = np.repeat(rows[:, :2].astype(np.int64), len(steps), axis=0).T
    return Changes(np.tile(steps, len(rows)), low, high, means.ravel())


def durations(changes: Changes, steps: int) -> Ints:
    """For how many steps each change holds."""
    order = np.lexsort((changes.step, changes.low))
    step, low = changes.step[order], changes.low[order]
    ends = np.full(len(step), steps)
    ends[:-1] = np.where(low[1:] == low[:-1], step[1:], steps)
    return (ends - step)[np.argsort(order)]


def summed_inputs(inputs: Inputs, changes: Changes, steps: int, name: str, by_age: bool = False) -> Floats:
    """The sum over all steps of each input in a part whose changes each set a single input.

    With `by_age`, step k counts steps − k times.
    """

    def weight(first: Ints | int, count: Ints | int) -> Floats | Ints | float:
        return count * (steps - first - (count - 1) / 2) if by_age else count

    sums, offset = getattr(inputs, name) * weight(0, steps), inputs.offset(name)
    mine = Changes._make(column[(offset <= changes.low) & (changes.low < offset + len(sums))] for column in changes)
    sums[mine.low - offset] = 0
    np.add.at(sums, mine.low - offset, mine.value * weight(mine.step, durations(mine, steps)))
    return sums
