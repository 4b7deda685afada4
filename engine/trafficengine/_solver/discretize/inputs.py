"""The table of inputs: every number that the time loop reads and that a schedule, a control or a controller may set.

They lie end to end in one vector, u. Whatever varies by the clock is a list of *events* that set parts of it, and the
reverse sweep gives the derivative by each event's value. So no kernel knows the kinds of control. A key of roads
that is read as it is stated gets its row from `_network/keys.py`.
"""

import math
from collections import namedtuple
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, cast

import numpy as np

from trafficengine._network.keys import NODES, ROAD_INPUTS
from trafficengine._network.scenario import Scenario, settled, sharing
from trafficengine._network.values import ZERO, ByClass, Schedule
from trafficengine._solver.discretize.arrays import Events, Floats, Ints
from trafficengine._solver.discretize.cells import Grid
from trafficengine._solver.discretize.events import durations, events_of, within_steps
from trafficengine._solver.discretize.net import starts
from trafficengine._solver.discretize.phases import phase_schedules
from trafficengine._solver.discretize.streams import StreamTables
from trafficengine.plugin import Road

PEAKS, FEEDS = 1, 2  # what is derived from the inputs, as bits: the diagrams' peaks, and the shares by feed

Stated = tuple[Floats, dict[int, Schedule]]  # each item's first value, and the schedules of those that vary
Reader = Callable[[Scenario, StreamTables], Stated]


class Row(NamedTuple):
    # What there is one of each for. "cell" is [class, cell], or several such, stated by road; "exit" is [node, class].
    by: Literal["cell", "road_class", "road", "movement", "queue", "exit", "node", "parameter"]
    stated: Reader
    stale: int = 0  # what must be derived again when it changes
    bounds: tuple[float, float] = (0.0, math.inf)


def _listed(schedules: Iterable[Schedule]) -> Stated:
    listed = list(schedules)
    varying = {index: schedule for index, schedule in enumerate(listed) if len(schedule.starts) > 1}
    return np.array([schedule.values[0] for schedule in listed], float), varying


def _shared(items: Sequence[ByClass], absent: ByClass) -> Stated:
    """The same from a schedule for each item and class. Most items share theirs with others."""
    examples, kind = sharing(items)
    return _spread([items[index] or absent for index in examples], kind[:, None] * len(absent) + np.arange(len(absent)))


def _spread(kinds: Iterable[ByClass], place: Ints) -> Stated:
    """From the schedules of a few `kinds` of item laid end to end, and each item's `place` among those."""
    first, varying = _listed(chain.from_iterable(kinds))
    varies = np.flatnonzero(np.isin(place := place.ravel(), list(varying)))
    return first[place], {k: varying[each] for k, each in zip(varies.tolist(), place[varies].tolist(), strict=True)}


def _of_diagram(name: str) -> Row:
    def stated(scenario: Scenario, _: StreamTables) -> Stated:
        (examples, kind), classes = scenario.kinds, len(scenario.classes)
        return _spread((road.physics.inputs[name] for road in examples), kind * classes + np.arange(classes)[:, None])

    return Row("cell", stated, PEAKS)


def _diagram_parameters(scenario: Scenario, _: StreamTables) -> Stated:
    """By [parameter, class, road]. A diagram that has fewer than another gets zeros for the rest."""
    own, kind = [tuple(road.physics.parameters.values()) for road in scenario.kinds[0]], scenario.kinds[1]
    count = max(map(len, own))
    place = kind * count + np.arange(count).repeat(len(scenario.classes))[:, None]
    return _spread(((*each, *(ZERO,) * (count - len(each))) for each in own), place)


def _of_key(name: str) -> Row:
    key = ROAD_INPUTS[name]

    def stated(scenario: Scenario, _: StreamTables) -> Stated:
        values = [settled(road, name) for road in scenario.roads]
        listed = values if key.form == "classes" else [(each,) if each else () for each in values]
        return _shared(listed, key.unstated(len(scenario.classes)))

    return Row("road_class" if key.form == "classes" else "road", stated)


def _outflows(scenario: Scenario, _: StreamTables) -> Stated:
    return _shared([node.stated.outflow for node in scenario.nodes], NODES["outflow"].unstated(len(scenario.classes)))


def _free_speeds(scenario: Scenario, _: StreamTables) -> Stated:
    return scenario.by_kind(lambda road: road.physics.free_speed).T.ravel(), {}


def _capacities(scenario: Scenario, _: StreamTables) -> Stated:
    return scenario.by_kind(lambda road: road.physics.capacity), {}


def _origin_priorities(scenario: Scenario, _: StreamTables) -> Stated:
    common, stated = scenario.settings.origin_priority, (node.stated.priority for node in scenario.nodes)
    return np.array([common if weight is None else weight for weight in stated]), {}


def _parameters(scenario: Scenario, _: StreamTables) -> Stated:
    return np.array([number for owner in scenario.tunables for number in owner.parameters], float), {}


_SIGNED = (-math.inf, math.inf)
DIAGRAM_ROWS = (*Road._fields, "diagram_parameters")  # they adjoin, so a cell's numbers lie classes × cells apart
TABLE = {
    **{name: _of_diagram(name) for name in Road._fields},
    "diagram_parameters": Row("cell", _diagram_parameters, PEAKS, _SIGNED),
    **{name: _of_key(name) for name in ROAD_INPUTS},
    # What objectives and junction rules are told of a road.
    "free_speed": Row("cell", _free_speeds),
    "road_capacity": Row("road", _capacities),
    # The nodes.
    "share": Row("movement", lambda _, tables: (tables.move_share, tables.move_schedule), FEEDS),
    "origin_priority": Row("node", _origin_priorities),
    "parameters": Row("parameter", _parameters, bounds=_SIGNED),
    "outflow": Row("exit", _outflows),
    "inflow": Row("queue", lambda _, tables: _listed(tables.queue_flow)),
    # What schedules and controls say of an `inflow` that a feedback law sets.
    "wished": Row("queue", lambda _, tables: (_listed(tables.queue_flow)[0], {})),
}


_Parts = cast(Any, namedtuple)("_Parts", ["all", *TABLE])


class Inputs(_Parts):  # type: ignore[misc, valid-type]
    """The vector `all`, and its part for each row of the table. The units are km and h."""

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Floats: ...

    def over(self, vector: Floats) -> "Inputs":
        """The same parts of another vector."""
        return Inputs(vector, *np.split(vector, self.ends()[:-1]))

    def ends(self) -> Ints:
        return np.cumsum([len(part) for part in self[1:]])

    def offset(self, name: str) -> int:
        return sum(map(len, self[1 : 1 + list(TABLE).index(name)]))

    def rows_of(self, indices: Ints) -> Ints:
        """The row of the table that each of these inputs belongs to."""
        return np.searchsorted(self.ends(), indices, side="right")

    def among(self, name: str, indices: Ints) -> tuple[Ints, Ints]:
        """Which of these inputs belong to one part, and their places in it."""
        places = indices - self.offset(name)
        found = np.flatnonzero((places >= 0) & (places < len(getattr(self, name))))
        return found, places[found]


def schedule_inputs(scenario: Scenario, grid: Grid, tables: StreamTables) -> tuple[Inputs, Events]:
    """An input that a schedule touches has an event at step 0, and one at each step where it differs."""
    firsts, sizes, ends, scheduled = [], [], [0], []
    for name, row in TABLE.items():
        first, varying = row.stated(scenario, tables)
        varying = phase_schedules(scenario, grid) if name == "parameters" else varying
        firsts.append(first)
        sizes.append(np.resize(grid.counts, len(first)) if row.by == "cell" else np.ones(len(first), np.int64))
        edges = ends[-1] + starts(sizes[-1])
        ends.append(edges[-1])
        for item, schedule in varying.items():
            if name == "capacity" or row.by == "road":  # it may pass between a number and no limit
                physics = scenario.roads[item % len(grid.counts)].physics
                most = physics.capacity_of(physics.jam) if name == "capacity" else Schedule.constant(physics.capacity)
                schedule = within_steps(grid, schedule, most)
            scheduled.append((edges[item], edges[item + 1], schedule))
    vector = np.concatenate(firsts, dtype=float).repeat(np.concatenate(sizes))
    return Inputs(vector, *np.split(vector, ends[1:-1])), events_of(grid, scheduled)


def summed_inputs(inputs: Inputs, events: Events, steps: int, name: str, by_age: bool = False) -> Floats:
    """The sum over all steps of each input in a part whose events each set a single input.

    With `by_age`, step k counts steps − k times.
    """

    def weight(first: Ints | int, count: Ints | int) -> Floats | Ints | float:
        return count * (steps - first - (count - 1) / 2) if by_age else count

    sums, (found, places) = getattr(inputs, name) * weight(0, steps), inputs.among(name, events.low)
    mine = Events._make(column[found] for column in events)
    sums[places] = 0
    np.add.at(sums, places, mine.value * weight(mine.step, durations(mine, steps)))
    return sums
