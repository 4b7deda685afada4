"""The table of inputs: every number that the time loop reads and that a schedule, a control or a controller may set.

They lie end to end in one vector. Anything that varies in time is a list of *events* to it, and the reverse sweep
gives the derivative by each event. So no kernel knows the kinds of control, and a new input is one more row here.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import Annotated, Literal, NamedTuple, get_type_hints

import numpy as np

from trafficengine._network.scenario import Road, Scenario, sharing
from trafficengine._network.values import UNLIMITED, ZERO, ByClass, Schedule
from trafficengine._solver.discretize.arrays import Events, Floats, Ints
from trafficengine._solver.discretize.cells import Grid
from trafficengine._solver.discretize.events import durations, events_of, within_steps
from trafficengine._solver.discretize.net import starts
from trafficengine._solver.discretize.streams import StreamTables

PEAKS, FEEDS = 1, 2  # what is derived from the inputs, as bits: the diagrams' peaks, and the shares by feed
_NO_LIMIT = Schedule.constant(UNLIMITED)

Stated = tuple[Floats, dict[int, Schedule]]  # each item's first value, and the schedules of those that vary
Reader = Callable[[Scenario, StreamTables], Stated]

LIMITS = ("capacity", "metering")  # rows by road in which a schedule may pass between a number and no limit


class Row(NamedTuple):
    # What there is one of each for. "cell" is [class, cell], stated by road; "exit" is [node, class].
    by: Literal["cell", "road_class", "road", "movement", "queue", "exit", "node", "parameter"]
    unit: str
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
    """`place` counts through all schedules of the `kinds`."""
    first, varying = _listed(chain.from_iterable(kinds))
    varies = np.flatnonzero(np.isin(place := place.ravel(), list(varying)))
    return first[place], {k: varying[each] for k, each in zip(varies.tolist(), place[varies].tolist(), strict=True)}


def _cells(unit: str, of: Callable[[Road], ByClass]) -> Row:
    def stated(scenario: Scenario, _: StreamTables) -> Stated:
        (examples, kind), classes = scenario.kinds, len(scenario.classes)
        return _spread(map(of, examples), kind * classes + np.arange(classes)[:, None])

    return Row("cell", unit, stated, PEAKS)


def _road_classes(unit: str, of: Callable[[Road], ByClass]) -> Row:
    return Row(
        "road_class", unit, lambda scenario, _: _shared([*map(of, scenario.roads)], (ZERO,) * len(scenario.classes))
    )


def _meters(scenario: Scenario, _: StreamTables) -> Stated:
    return _shared([(limit,) if (limit := road.stated.metering) else () for road in scenario.roads], (_NO_LIMIT,))


def _outflows(scenario: Scenario, _: StreamTables) -> Stated:
    return _shared([node.stated.outflow for node in scenario.nodes], (_NO_LIMIT,) * len(scenario.classes))


def _free_speeds(scenario: Scenario, _: StreamTables) -> Stated:
    return scenario.by_kind(lambda road: road.physics.free_speed).T.ravel(), {}


def _capacities(scenario: Scenario, _: StreamTables) -> Stated:
    return scenario.by_kind(lambda road: road.physics.capacity), {}


def _origin_priorities(scenario: Scenario, _: StreamTables) -> Stated:
    common, stated = scenario.settings.origin_priority, (node.stated.priority for node in scenario.nodes)
    return np.array([common if weight is None else weight for weight in stated]), {}


def _parameters(scenario: Scenario, _: StreamTables) -> Stated:
    return np.array([number for owner in scenario.tunables for number in owner.parameters], float), {}


class Inputs(NamedTuple):
    """One vector, and its parts by name."""

    all: Floats
    # What a diagram sees: `plugin.Road`.
    speed: Annotated[Floats, _cells("km/h", lambda road: road.physics.speed)]
    jam_density: Annotated[Floats, _cells("pce/km", lambda road: road.physics.jam)]
    capacity: Annotated[Floats, _cells("pce/h", lambda road: road.physics.flow_cap)]
    wave_speed: Annotated[Floats, _cells("km/h", lambda road: road.physics.wave_speed)]
    # What objectives and junction rules are told of a road.
    free_speed: Annotated[Floats, Row("cell", "km/h", _free_speeds)]
    road_capacity: Annotated[Floats, Row("road", "pce/h", _capacities)]
    # The nodes.
    share: Annotated[Floats, Row("movement", "1", lambda _, tables: (tables.move_share, tables.move_schedule), FEEDS)]
    priority: Annotated[Floats, _road_classes("1", lambda road: road.priority)]
    origin_priority: Annotated[Floats, Row("node", "1", _origin_priorities)]
    metering: Annotated[Floats, Row("road", "pce/h", _meters)]
    toll: Annotated[Floats, _road_classes("currency", lambda road: road.stated.toll)]
    parameters: Annotated[Floats, Row("parameter", "the plugin's", _parameters, bounds=(-math.inf, math.inf))]
    # The boundaries, in space and in time.
    inflow: Annotated[Floats, Row("queue", "veh/h", lambda _, tables: _listed(tables.queue_flow))]
    # What schedules and controls say of an `inflow` that a feedback law sets.
    wished: Annotated[Floats, Row("queue", "veh/h", lambda _, tables: (_listed(tables.queue_flow)[0], {}))]
    outflow: Annotated[Floats, Row("exit", "veh/h", _outflows)]
    initial_density: Annotated[Floats, _road_classes("veh/km", lambda road: road.stated.initial_density)]

    def over(self, vector: Floats) -> "Inputs":
        """The same parts of another vector."""
        return Inputs(vector, *np.split(vector, self.ends()[:-1]))

    def ends(self) -> Ints:
        return np.cumsum([len(part) for part in self[1:]])

    def offset(self, name: str) -> int:
        return sum(len(part) for part in self[1 : self._fields.index(name)])

    def rows_of(self, indices: Ints) -> Ints:
        """The row of the table that each of these inputs belongs to."""
        return np.searchsorted(self.ends(), indices, side="right")

    def among(self, name: str, indices: Ints) -> tuple[Ints, Ints]:
        """Which of these inputs belong to one part, and their places in it."""
        places = indices - self.offset(name)
        found = np.flatnonzero((places >= 0) & (places < len(getattr(self, name))))
        return found, places[found]


TABLE: dict[str, Row] = {
    name: hint.__metadata__[0] for name, hint in get_type_hints(Inputs, include_extras=True).items() if name != "all"
}


def schedule_inputs(scenario: Scenario, grid: Grid, tables: StreamTables) -> tuple[Inputs, Events]:
    """An input that a schedule touches has an event at step 0, and one at each step where it differs."""
    stated = [row.stated(scenario, tables) for row in TABLE.values()]
    for name, (_, varying) in zip(TABLE, stated, strict=True):
        for item in varying if name in LIMITS else ():
            physics = scenario.roads[item % len(grid.counts)].physics
            most = physics.capacity_of(physics.jam) if name == "capacity" else Schedule.constant(physics.capacity)
            varying[item] = within_steps(grid, varying[item], most)
    by_cell = np.tile(grid.counts, len(scenario.classes))
    owner = np.repeat(np.arange(len(by_cell)), by_cell)
    sizes = [len(owner if row.by == "cell" else first) for row, (first, _) in zip(TABLE.values(), stated, strict=True)]
    offsets, scheduled = np.cumsum([0, *sizes]), []
    vector = np.empty(offsets[-1])
    inputs = Inputs(vector, *np.split(vector, offsets[1:-1]))
    for row, (first, varying), part, offset in zip(TABLE.values(), stated, inputs[1:], offsets, strict=False):
        if row.by == "cell":
            first.astype(float).take(owner, out=part, mode="clip")
        else:
            part[:] = first
        edges = offset + (starts(by_cell) if row.by == "cell" else np.arange(len(first) + 1)) if varying else ()
        scheduled += [(edges[item], edges[item + 1], schedule) for item, schedule in varying.items()]
    return inputs, events_of(grid, scheduled)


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
