"""What each road costs a driver now, in seconds: Σ Δx / (v + 0.02 (V − v)) + toll / value of time."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numba import types

from trafficengine._core.jit.compiler import address, inline, kernel, viewing
from trafficengine._core.jit.machine import call, strided, view
from trafficengine._core.jit.numbers import dual, seeded, tangent_of, value_of
from trafficengine._routing.en_route.tables import (
    CELLS,
    CLASSES,
    DAMPING,
    LOOKS,
    NUMBERS,
    ONWARD,
    QUEUES,
    ROAD_CAPACITY,
    SETTING_OUT,
    SPEED,
    STRAIN,
    TOLL,
    TURNING_BACK,
    Memory,
    Tables,
)
from trafficengine._routing.static.arcs import U_TURN
from trafficengine._routing.static.search import Floats
from trafficengine.plugin import Diagram
from trafficengine.plugin._compiling import compiling, diagram_functions, road_before_peak, road_of

CREEP = 0.02  # of the free speed: what drivers expect of a standing queue
_TRACE = 1e-6  # car equivalents per km, added so that an empty cell has a speed and a slope
_LEAST_CAPACITY = 1.0  # an hour
VALUE, BY_DENSITY = -2, -1  # what a speed kernel is asked for, besides the derivative by a diagram's number


class Seen(NamedTuple):
    """All that the drivers look at, or the derivatives by it."""

    state: Floats
    inputs: Floats


class Prices(NamedTuple):
    """The last two are by `Tables.fare`."""

    seconds: Floats  # by road class: to drive the road
    price: Floats  # infinite if the road is closed
    reach: Floats  # the same on to where the road next forks


@viewing
def no_prices(tables: Tables) -> Prices:
    road_classes = len(tables.queue_start) - 1
    return Prices(np.zeros(road_classes), np.zeros(3 * road_classes), np.zeros(3 * road_classes))


@cache
def speed_kernel(diagram: Diagram) -> int:
    """The address of a function that gives a cell's speed, or one of its derivatives."""
    flow, critical_density, count = diagram_functions(diagram)

    def cell_speed(density: float, speed: Floats, stride: int, asked: int) -> float:
        r, numbers = dual(density, asked == BY_DENSITY), seeded(strided(speed, 0, stride, count), asked)
        road = road_before_peak(numbers)
        found = flow(r, road_of(numbers, flow(critical_density(road), road))) / r
        if found <= 0:
            return 0.0
        return value_of(found) if asked == VALUE else tangent_of(found)

    with compiling(f"the diagram {diagram.name!r}"):
        return address(cell_speed, (types.float64, types.float64[::1], types.int64, types.int64))


@inline
def _speed(tables: Tables, inputs: Floats, road: int, slot: int, density: float, asked: int) -> float:
    """`slot` is that of a class in a cell."""
    speed, stride = view(inputs, tables.at[SPEED] + slot, 1), tables.at[CLASSES] * tables.at[CELLS]
    return call(tables.speed_address[road], (density, speed, stride, asked))


@inline
def _density(tables: Tables, state: Floats, road: int, cell: int) -> float:
    held = 0.0
    for c in range(len(tables.pce)):
        held += tables.pce[c] * state[c * tables.at[CELLS] + cell]
    return held / tables.cell_length[road] + _TRACE


@kernel
def is_closed(tables: Tables, inputs: Floats, road: int) -> bool:
    return _speed(tables, inputs, road, tables.cell_start[road], _TRACE, VALUE) == 0


@kernel
def _seconds(tables: Tables, seen: Seen, road: int, c: int) -> float:
    pace = 0.0
    for cell in range(tables.cell_start[road], tables.cell_start[road + 1]):
        slot = c * tables.at[CELLS] + cell
        speed = _speed(tables, seen.inputs, road, slot, _density(tables, seen.state, road, cell), VALUE)
        pace += 1 / (speed + CREEP * (seen.inputs[tables.at[SPEED] + slot] - speed))
    return 3600 * tables.cell_length[road] * pace


@kernel
def _reverse_seconds(tables: Tables, seen: Seen, road: int, c: int, seconds_bar: float, seen_bar: Seen) -> None:
    at, inputs = tables.at, seen.inputs
    for cell in range(tables.cell_start[road], tables.cell_start[road + 1] if seconds_bar else 0):
        slot, density = c * at[CELLS] + cell, _density(tables, seen.state, road, cell)
        speed = _speed(tables, inputs, road, slot, density, VALUE)
        expected = speed + CREEP * (inputs[at[SPEED] + slot] - speed)
        expected_bar = -seconds_bar * 3600 * tables.cell_length[road] / expected**2
        speed_bar = expected_bar * (1 - CREEP)
        seen_bar.inputs[at[SPEED] + slot] += expected_bar * CREEP
        for number in range(at[NUMBERS]):
            place = at[SPEED] + number * at[CLASSES] * at[CELLS] + slot
            seen_bar.inputs[place] += speed_bar * _speed(tables, inputs, road, slot, density, number)
        density_bar = tables.dials[DAMPING] * speed_bar * _speed(tables, inputs, road, slot, density, BY_DENSITY)
        for other in range(len(tables.pce)):
            seen_bar.state[other * at[CELLS] + cell] += density_bar * tables.pce[other] / tables.cell_length[road]


@kernel
def look(tables: Tables, seen: Seen, memory: Memory) -> None:
    """Before a signal the time swings with the phase, so drivers go by its mean."""
    classes = len(tables.pce)
    for k in range(len(memory.seen)):
        memory.seen[k] += _seconds(tables, seen, tables.timed[k // classes], k % classes)
    memory.counts[LOOKS] += 1


@kernel
def reverse_look(tables: Tables, seen: Seen, memory_bar: Memory, seen_bar: Seen) -> None:
    classes = len(tables.pce)
    for k in range(len(memory_bar.seen)):
        _reverse_seconds(tables, seen, tables.timed[k // classes], k % classes, memory_bar.seen[k], seen_bar)


@inline
def _wait(tables: Tables, seen: Seen, road: int) -> tuple[float, float]:
    """The seconds in the origin queue for a road, and those that each car equivalent in it adds."""
    classes, waiting = len(tables.pce), 0.0
    for c in range(classes):
        for queue in range(tables.queue_start[road * classes + c], tables.queue_start[road * classes + c + 1]):
            waiting += tables.pce[c] * seen.state[tables.at[QUEUES] + queue]
    headway = 3600 / (seen.inputs[tables.at[ROAD_CAPACITY] + road] + _LEAST_CAPACITY)
    return waiting * headway, headway


@kernel
def find_prices(tables: Tables, seen: Seen, memory: Memory, prices: Prices) -> None:
    (seconds, price, reach), classes = prices, len(tables.pce)
    road_classes = len(seconds)
    for road_class in range(road_classes):
        seconds[road_class] = _seconds(tables, seen, road_class // classes, road_class % classes)
    for k in range(len(memory.seen)):
        road_class = tables.timed[k // classes] * classes + k % classes
        seconds[road_class] = (seconds[road_class] + memory.seen[k]) / (memory.counts[LOOKS] + 1)
    for road_class in range(road_classes):
        toll = seen.inputs[tables.at[TOLL] + road_class] * tables.toll_seconds[road_class % classes]
        price[ONWARD * road_classes + road_class] = reach[ONWARD * road_classes + road_class] = (
            seconds[road_class] + toll
        )
    for k in range(0, len(tables.stretch), 2):
        for c in range(classes):
            reach[tables.stretch[k] * classes + c] += reach[tables.stretch[k + 1] * classes + c]
    for road in range(road_classes // classes):
        wait, closed = _wait(tables, seen, road)[0], is_closed(tables, seen.inputs, road)
        for road_class in range(road * classes, (road + 1) * classes):
            first, back = SETTING_OUT * road_classes + road_class, TURNING_BACK * road_classes + road_class
            if closed:
                price[road_class] = math.inf
            price[first], reach[first] = price[road_class] + wait, reach[road_class] + wait
            price[back], reach[back] = price[road_class] + 3600 * U_TURN, reach[road_class]


@kernel
def reverse_prices(
    tables: Tables, seen: Seen, memory: Memory, prices: Prices, prices_bar: Prices, memory_bar: Memory, seen_bar: Seen
) -> None:
    """It uses up `prices_bar`, and sets `memory_bar.seen`."""
    (seconds_bar, price_bar, reach_bar), at, classes = prices_bar, tables.at, len(tables.pce)
    road_classes = len(seconds_bar)
    for road in range(road_classes // classes):
        (wait, headway), wait_bar = _wait(tables, seen, road), 0.0
        for road_class in range(road * classes, (road + 1) * classes):
            first, back = SETTING_OUT * road_classes + road_class, TURNING_BACK * road_classes + road_class
            wait_bar += price_bar[first] + reach_bar[first]
            price_bar[road_class] += price_bar[first] + price_bar[back]
            reach_bar[road_class] += reach_bar[first] + reach_bar[back]
        seen_bar.inputs[at[ROAD_CAPACITY] + road] -= wait_bar * wait * headway / 3600
        for c in range(classes):
            for queue in range(tables.queue_start[road * classes + c], tables.queue_start[road * classes + c + 1]):
                seen_bar.state[at[QUEUES] + queue] += tables.dials[DAMPING] * wait_bar * headway * tables.pce[c]
    for k in range(len(tables.stretch) - 2, -1, -2):
        for c in range(classes):
            reach_bar[tables.stretch[k + 1] * classes + c] += reach_bar[tables.stretch[k] * classes + c]
    for road_class in range(road_classes):
        seconds_bar[road_class] = price_bar[road_class] + reach_bar[road_class]
        seen_bar.inputs[at[TOLL] + road_class] += seconds_bar[road_class] * tables.toll_seconds[road_class % classes]
        tables.dials[STRAIN] += abs(seconds_bar[road_class] * prices.seconds[road_class])
    for k in range(len(memory.seen)):
        road_class = tables.timed[k // classes] * classes + k % classes
        memory_bar.seen[k] = seconds_bar[road_class] = seconds_bar[road_class] / (memory.counts[LOOKS] + 1)
    for road_class in range(road_classes):
        _reverse_seconds(tables, seen, road_class // classes, road_class % classes, seconds_bar[road_class], seen_bar)
