"""Under `random_delay`: counts the queue before each stop line in every step, for the rules that see queues.

A queue is the vehicles in a road's last cell, and those that are held up behind them: n (1 − v / V) in each cell, for
as far back as the cells are dense. Where that reaches the start of the road, the queue goes on with those who wait to
set out there, and with the queues that the roads before it had a step earlier. So a short road hides no queue.

Speeds are those of the triangle through a road's free speed V, wave speed w and jam density R.
"""

from typing import NamedTuple

import numpy as np

from trafficengine._core.jit.compiler import inline, kernel, viewing
from trafficengine._core.jit.machine import view
from trafficengine._network.scenario import Scenario
from trafficengine._solver.discretize.arrays import ORIGINS, Floats, Ints, Net
from trafficengine._solver.discretize.cells import Grid
from trafficengine._solver.discretize.feedback_laws import SETS, FeedbackLaw
from trafficengine._solver.discretize.inputs import Inputs
from trafficengine._solver.discretize.net import starts

NAME = "the delay of random arrivals (`random_delay`)"
LONGEST = 500.0  # car equivalents: the count stops here, so that it cannot grow around a full ring
# A cell begins to be dense at this part of the critical density, and is so wholly at the next. Both are short of 1,
# where a queue that moves off would sit on the kink.
SPARSE, DENSE = 0.7, 0.9
_TRACE = 1e-50  # car equivalents per km, as the roads stage adds, so that an empty road is the limit of a used one


class Tables(NamedTuple):
    approaches: Ints  # the roads whose queues are set; they come first in the memory, and then all roads' follow
    cell_start: Ints  # by road, like the rest
    speed_at: Ints  # the places among the inputs of its fastest class's V, w and R
    wave_at: Ints
    jam_at: Ints
    waiting_start: Ints  # by road class: its first origin queue in the state
    feeder_start: Ints
    feeders: Ints
    pce: Floats  # by class
    cell_length: Floats  # km
    behind: Floats  # scratch: the queue that goes on from the road's start


def queue_counters(scenario: Scenario, grid: Grid, net: Net, inputs: Inputs) -> list[FeedbackLaw]:
    """One feedback law, or none if no rule is to see a queue."""
    seeing = [k for k, node in enumerate(scenario.nodes) if node.rule and node.rule.sees_queues]
    if not (scenario.settings.random_delay and seeing):
        return []
    approaches = [road for k in seeing for road in scenario.nodes[k].incoming]
    ends = inputs.offset("parameters") + net.nodes.parameter_start[1:]
    low = np.array([ends[k] + i for k in seeing for i in range(-len(scenario.nodes[k].incoming), 0)])
    feeders = [
        [each for each in scenario.nodes[road.source].incoming if road.index not in scenario.roads[each].banned]
        for road in scenario.roads
    ]
    fastest = scenario.by_kind(lambda road: np.argmax(road.physics.free_speed)) * net.cells + net.roads.cell_start[:-1]
    integers = np.concatenate(
        [
            [len(approaches), len(scenario.roads), net.classes],
            approaches,
            net.roads.cell_start,
            *(inputs.offset(name) + fastest for name in ("speed", "wave_speed", "jam_density")),
            net.stores.slot[ORIGINS] + net.stores.queue_start,
            starts([len(each) for each in feeders]),
            [road for each in feeders for road in each],
        ]
    ).astype(np.int64)
    numbers = np.concatenate([net.pce, grid.cell_length / 1000, np.zeros(len(scenario.roads))])
    due, memory = np.full(grid.steps + 1, SETS, np.int8), np.zeros(len(approaches) + len(scenario.roads))
    return [FeedbackLaw(NAME, act, pull_back, due, low, low + 1, memory, integers, numbers)]


@viewing
def _unpacked(integers: Ints, numbers: Floats) -> Tables:
    count, roads, classes = integers[0], integers[1], integers[2]
    by_road = 3 + count + roads + 1
    feeding = by_road + 3 * roads + roads * classes + 1
    return Tables(
        view(integers, 3, count),
        view(integers, 3 + count, roads + 1),
        view(integers, by_road, roads),
        view(integers, by_road + roads, roads),
        view(integers, by_road + 2 * roads, roads),
        view(integers, by_road + 3 * roads, roads * classes + 1),
        view(integers, feeding, roads + 1),
        view(integers, feeding + roads + 1, len(integers) - feeding - roads - 1),
        view(numbers, 0, classes),
        view(numbers, classes, roads),
        view(numbers, classes + roads, roads),
    )


def act(state: Floats, memory: Floats, inputs: Floats, integers: Ints, numbers: Floats, step: int) -> float:
    tables = _unpacked(integers, numbers)
    queues = view(memory, len(tables.approaches), len(tables.behind))
    _look_behind(tables, state, queues)
    for road in range(len(queues)):
        queues[road] = min(_queue(tables, state, inputs, road, tables.cell_start[road + 1] - 1), LONGEST)
    for k in range(len(tables.approaches)):
        memory[k] = queues[tables.approaches[k]]
    return 0.0


def pull_back(
    state: Floats,
    memory: Floats,
    inputs: Floats,
    integers: Ints,
    numbers: Floats,
    step: int,
    memory_bar: Floats,
    state_bar: Floats,
    inputs_bar: Floats,
) -> float:
    tables = _unpacked(integers, numbers)
    count, roads, classes = len(tables.approaches), len(tables.behind), len(tables.pce)
    queues_bar = view(memory_bar, count, roads)
    for k in range(count):
        queues_bar[tables.approaches[k]] += memory_bar[k]
        memory_bar[k] = 0.0
    _look_behind(tables, state, view(memory, count, roads))
    behind_bar = tables.behind  # each road's is written once its own value has been used
    for road in range(roads):
        behind_bar[road] = _queue_vjp(tables, state, inputs, road, queues_bar[road], state_bar, inputs_bar)
        queues_bar[road] = 0.0
    for road in range(roads):
        for k in range(tables.feeder_start[road], tables.feeder_start[road + 1] if behind_bar[road] else 0):
            queues_bar[tables.feeders[k]] += behind_bar[road]
        for c in range(classes if behind_bar[road] else 0):
            for slot in range(tables.waiting_start[road * classes + c], tables.waiting_start[road * classes + c + 1]):
                state_bar[slot] += tables.pce[c] * behind_bar[road]
    return 0.0


@kernel
def _look_behind(tables: Tables, state: Floats, queues: Floats) -> None:
    classes = len(tables.pce)
    for road in range(len(queues)):
        behind = 0.0
        for k in range(tables.feeder_start[road], tables.feeder_start[road + 1]):
            behind += queues[tables.feeders[k]]
        for c in range(classes):
            for slot in range(tables.waiting_start[road * classes + c], tables.waiting_start[road * classes + c + 1]):
                behind += tables.pce[c] * state[slot]
        tables.behind[road] = behind


@inline
def _held(tables: Tables, state: Floats, cell: int) -> float:
    held = 0.0
    for c in range(len(tables.pce)):
        held += tables.pce[c] * state[c * tables.cell_start[-1] + cell]
    return held


@inline
def _triangle(tables: Tables, inputs: Floats, road: int) -> tuple[float, float, float]:
    """A cell's car equivalents at the jam density, w / V, and its car equivalents at the critical density."""
    jam = inputs[tables.jam_at[road]] * tables.cell_length[road]
    ratio = inputs[tables.wave_at[road]] / inputs[tables.speed_at[road]]
    return jam, ratio, jam * ratio / (1 + ratio) + 1e-9


@inline
def _denseness(held: float, critical: float) -> float:
    return min(max((held / critical - SPARSE) / (DENSE - SPARSE), 0.0), 1.0)


@kernel
def _queue(tables: Tables, state: Floats, inputs: Floats, road: int, last: int) -> float:
    """q = counted + denseness × (q of the cell before), from the cell `last` back."""
    jam, ratio, critical = _triangle(tables, inputs, road)
    queue, joined = _TRACE * tables.cell_length[road], 1.0
    for cell in range(last, tables.cell_start[road] - 1, -1):
        held = _held(tables, state, cell)
        queue += joined * (held if cell == tables.cell_start[road + 1] - 1 else max(held - ratio * (jam - held), 0.0))
        joined *= _denseness(held, critical)
        if joined == 0:
            return queue
    return queue + joined * tables.behind[road]


@kernel
def _queue_vjp(
    tables: Tables, state: Floats, inputs: Floats, road: int, queue_bar: float, state_bar: Floats, inputs_bar: Floats
) -> float:
    """Gives the derivative by what is `behind`. `queue_bar` goes back along the road as the recursion's adjoint."""
    last = tables.cell_start[road + 1] - 1
    if queue_bar == 0 or _queue(tables, state, inputs, road, last) > LONGEST:
        return 0.0
    (jam, ratio, critical), jam_bar, ratio_bar, critical_bar = _triangle(tables, inputs, road), 0.0, 0.0, 0.0
    for cell in range(last, tables.cell_start[road] - 1, -1):
        held, held_bar = _held(tables, state, cell), queue_bar if cell == last else 0.0
        if cell < last and held > ratio * (jam - held):
            held_bar += queue_bar * (1 + ratio)
            jam_bar, ratio_bar = jam_bar - queue_bar * ratio, ratio_bar - queue_bar * (jam - held)
        denseness = _denseness(held, critical)
        if 0 < denseness < 1:
            slope = queue_bar * _queue(tables, state, inputs, road, cell - 1) / ((DENSE - SPARSE) * critical)
            held_bar, critical_bar = held_bar + slope, critical_bar - slope * held / critical
        for c in range(len(tables.pce)):
            state_bar[c * tables.cell_start[-1] + cell] += tables.pce[c] * held_bar
        queue_bar *= denseness
        if queue_bar == 0:
            break
    jam_bar += critical_bar * ratio / (1 + ratio)
    ratio_bar += critical_bar * jam / (1 + ratio) ** 2
    inputs_bar[tables.jam_at[road]] += jam_bar * tables.cell_length[road]
    inputs_bar[tables.wave_at[road]] += ratio_bar / inputs[tables.speed_at[road]]
    inputs_bar[tables.speed_at[road]] -= ratio_bar * ratio / inputs[tables.speed_at[road]]
    return queue_bar
