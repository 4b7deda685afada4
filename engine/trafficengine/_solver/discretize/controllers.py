"""Makes a feedback law of each controller. One kernel reads, calls the plugin and sets; on Taped numbers it is its
own derivative, as a junction is.

Its memory holds what it sets, then the plugin's outputs and memory, then each sensor's last sum, and last the
time of that.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from trafficengine._core.jit import tape
from trafficengine._core.jit.compiler import foreign, inline, kernel, viewing
from trafficengine._core.jit.machine import view
from trafficengine._core.jit.numbers import taped_array, value_of
from trafficengine._core.jit.watched import Watched, read, write
from trafficengine._network.controllers import Places
from trafficengine._network.scenario import Scenario
from trafficengine._network.values import UNLIMITED
from trafficengine._solver.discretize.arrays import Floats, Ints, Net
from trafficengine._solver.discretize.cells import Grid
from trafficengine._solver.discretize.feedback_laws import IDLE, SETS, FeedbackLaw
from trafficengine._solver.discretize.inputs import Inputs
from trafficengine._solver.discretize.net import starts
from trafficengine._solver.discretize.programs import program_of, run_program
from trafficengine._solver.discretize.sensors import Entries, Sensors, joined
from trafficengine.plugin import Actuator, Loop, Sensor, Wiring

_SLOWEST = 1e-3  # km/h
_TAPE_ENTRIES = 2000  # for the law itself, beside ten for each number that it is given

# A feedback law's `integers` and `numbers` are each several arrays. The integers begin with where all of those start.
_SIZES, _ENTRY_START, _SLOT, _IS_FLOW, _SOURCE, _CLOCK, _WEIGHT, _LEAST, _MOST, _CONSTANTS, _WORK, _LATER, _TAPE = (
    range(13)
)


class _Setting(NamedTuple):
    """The inputs from `low` up to `high` follow one output, within bounds."""

    low: int
    high: int
    least: float
    most: float


def controller_laws(scenario: Scenario, grid: Grid, net: Net, inputs: Inputs) -> Iterator[FeedbackLaw]:
    places, sensors = Places(scenario), Sensors(net, grid)
    first = inputs.offset("parameters") + int(net.nodes.parameter_start[-1])
    for feedback in scenario.controllers:
        for wiring in feedback.wirings:
            entries = joined([_entries(scenario, sensors, places, k, sensor) for k, sensor in enumerate(wiring.reads)])
            set_by = [list(_settings(scenario, places, net, inputs, actuator)) for actuator in wiring.sets]
            source = np.repeat(np.arange(len(set_by)), [len(each) for each in set_by])
            low, high, least, most = np.array([row for each in set_by for row in each]).reshape(-1, 4).T
            outputs = np.array([actuator.initial for actuator in wiring.sets], float)
            memory: list[Any] = [
                outputs[source].clip(least, most),
                outputs,
                wiring.memory,
                np.zeros(len(wiring.reads)),
                [-UNLIMITED],
            ]
            program = program_of(feedback, wiring, max(wiring.every, grid.dt)) if wiring.weights else None
            tuned = range(first, first + len(feedback.parameters))
            yield FeedbackLaw(
                f"the controller {feedback.name!r}",
                *_kernels(run_program if wiring.weights else feedback.law.act),
                _due(grid, wiring.every),
                low.astype(np.int64),
                high.astype(np.int64),
                np.hstack(memory),
                *_tables(grid, wiring, program, tuned, entries, source, least, most),
                switches=feedback.law.switches,
            )
        first += len(feedback.parameters)


def _entries(scenario: Scenario, sensors: Sensors, places: Places, number: int, sensor: Sensor) -> Entries:
    index, position = places.spot(sensor.place)
    grid, bays = sensors.grid, scenario.bays.get(index, [])
    parts, along = np.array([index, *bays, *scenario.lanes.get(index, ())]), [index, *bays[:1]]
    observable, whole = (
        np.full(len(parts), number),
        scenario.whole_length(index) / grid.true_length[index] if bays else 1,
    )
    if position is None and sensor.position is not None:
        position = sensor.position * whole
    if sensor.quantity == "vehicles":
        return sensors.vehicles(observable, parts)
    if sensor.quantity == "flow":
        return sensors.passed(observable[:1], parts[:1], whole if position is None else position)
    if position is None:
        return sensors.on_road(observable, parts, 1000 / (grid.cell_length[along] @ grid.counts[along]))
    return sensors.density(observable[:1], parts[:1], position)


def _settings(scenario: Scenario, places: Places, net: Net, inputs: Inputs, actuator: Actuator) -> Iterator[_Setting]:
    if actuator.key == "parameter":
        node = places.node_number(actuator.place)
        at = inputs.offset("parameters") + net.nodes.parameter_start[node] + actuator.parameter
        yield _Setting(at, at + 1, -UNLIMITED, UNLIMITED)
    elif actuator.key == "metering":
        at = inputs.offset("metering") + places.road_number(actuator.place)
        yield _Setting(at, at + 1, 0.0, UNLIMITED)
    else:
        named = places.road_number(actuator.place)
        for road in (named, *scenario.bays.get(named, ()), *scenario.lanes.get(named, ())):
            for c, speed in enumerate(scenario.roads[road].physics.free_speed):
                low, high = inputs.offset("speed") + c * net.cells + net.roads.cell_start[road : road + 2]
                yield _Setting(low, high, _SLOWEST, speed)


def _due(grid: Grid, every: float) -> Any:
    on_beat = grid.next_beat(every)[: grid.steps] == np.arange(grid.steps)
    return np.append(np.where(on_beat, SETS, IDLE), IDLE).astype(np.int8)


def _tables(
    grid: Grid, wiring: Wiring, program: Floats | None, tuned: range, entries: Entries, source: Ints, least: Floats,
    most: Floats,
) -> tuple[Ints, Floats]:  # fmt: skip
    """`tuned` are its parameters among the inputs. A `program` stands in for the constants, and needs registers."""
    constants, registers = (wiring.constants, 0) if program is None else (program.ravel(), len(program))
    observable, slot, weight = entries
    sizes = [len(wiring.sets), len(wiring.memory), len(tuned)]
    seen = len(wiring.reads) + sum(sizes)
    operations = _TAPE_ENTRIES + 10 * (len(slot) + len(wiring.constants) + seen) + registers
    is_flow = [sensor.quantity == "flow" for sensor in wiring.reads]
    entry_start = starts(np.bincount(observable, minlength=len(is_flow)))
    integers: list[Any] = [[*sizes, tuned.start], entry_start, slot, is_flow, source]
    numbers: list[Any] = [[grid.start, grid.dt, max(wiring.every, grid.dt)], weight, least, most, constants]
    numbers += map(np.zeros, (3 * (seen + registers), len(source) + seen + 1, operations * tape.WORDS_PER_ENTRY))
    lengths = np.array([len(part) for part in (*integers, *numbers)])
    first = np.append(2 * len(lengths) + starts(lengths[:_CLOCK])[:-1], starts(lengths[_CLOCK:])[:-1])
    header = np.stack([first, lengths], axis=1).ravel()
    return np.concatenate([header, *integers]).astype(np.int64), np.concatenate(numbers, dtype=float)


@viewing
def _part(array: Any, header: Ints, part: int) -> Any:
    return view(array, header[2 * part], header[2 * part + 1])


@kernel
def _sense(
    state: Any, before: Any, after: Any, inputs: Any, integers: Ints, numbers: Floats, work: Any, time: float
) -> None:
    """Fill `work` with the readings, the outputs, the plugin's memory and its parameters."""
    outputs, remembered, parameters, first_parameter = _sizes(integers)
    start, slot = _part(integers, integers, _ENTRY_START), _part(integers, integers, _SLOT)
    weight, is_flow = _part(numbers, integers, _WEIGHT), _part(integers, integers, _IS_FLOW)
    sensors, first, kept = len(is_flow), integers[2 * _SOURCE + 1], outputs + remembered
    hours = (time - value_of(read(before, first + kept + sensors))) / 3600
    for k in range(sensors):
        work[k] = 0.0
        for entry in range(start[k], start[k + 1]):
            work[k] += weight[entry] * read(state, slot[entry])
        last = read(before, first + kept + k)
        write(after, first + kept + k, work[k])
        if is_flow[k]:
            work[k] = (work[k] - last) / hours
    write(after, first + kept + sensors, time)
    for k in range(kept):
        work[sensors + k] = read(before, first + k)
    for k in range(parameters):
        work[sensors + kept + k] = read(inputs, first_parameter + k)


@inline
def _sizes(integers: Ints) -> tuple[int, int, int, int]:
    """Of the outputs, the plugin's memory and its parameters, and where those start among the inputs."""
    sizes = _part(integers, integers, _SIZES)
    return sizes[0], sizes[1], sizes[2], sizes[3]


@inline
def _loop(integers: Ints, numbers: Floats, work: Any, time: float) -> Loop:
    (outputs, remembered, parameters, _), sensors = _sizes(integers), integers[2 * _IS_FLOW + 1]
    return Loop(
        view(work, 0, sensors),
        view(work, sensors, outputs),
        view(work, sensors + outputs, remembered),
        view(work, sensors + outputs + remembered, parameters),
        _part(numbers, integers, _CONSTANTS),
        time,
        _part(numbers, integers, _CLOCK)[2],
    )


@kernel
def _actuate(after: Any, integers: Ints, numbers: Floats, loop: Loop) -> None:
    source = _part(integers, integers, _SOURCE)
    least, most = _part(numbers, integers, _LEAST), _part(numbers, integers, _MOST)
    for k in range(len(source)):
        if loop.output[source[k]] != loop.output[source[k]]:
            raise ValueError("an output is NaN")
        write(after, k, min(max(loop.output[source[k]], least[k]), most[k]))
    for k in range(len(loop.output)):
        write(after, len(source) + k, loop.output[k])
    for k in range(len(loop.memory)):
        write(after, len(source) + len(loop.output) + k, loop.memory[k])


@cache
def _kernels(function: Callable[[Loop], None]) -> tuple[Callable[..., float], Callable[..., float]]:
    law = foreign(function)

    @inline
    def call(
        state: Any, before: Any, after: Any, inputs: Any, integers: Ints, numbers: Floats, work: Any, step: int
    ) -> None:
        clock = _part(numbers, integers, _CLOCK)
        loop = _loop(integers, numbers, work, clock[0] + step * clock[1])
        _sense(state, before, after, inputs, integers, numbers, work, loop.time)
        law(loop)
        _actuate(after, integers, numbers, loop)

    def act(state: Floats, memory: Floats, inputs: Floats, integers: Ints, numbers: Floats, step: int) -> float:
        call(state, memory, memory, inputs, integers, numbers, _part(numbers, integers, _WORK), step)
        return 0.0

    def pull_back(
        state: Floats, memory: Floats, inputs: Floats, integers: Ints, numbers: Floats, step: int,
        memory_bar: Floats, state_bar: Floats, inputs_bar: Floats,
    ) -> float:  # fmt: skip
        later, log = _part(numbers, integers, _LATER), tape.start(_part(numbers, integers, _TAPE))
        for k in range(len(memory_bar)):
            later[k], memory_bar[k] = memory_bar[k], 0.0
        before, after = Watched(memory, memory_bar, log), Watched(memory, later, log)
        work = taped_array(_part(numbers, integers, _WORK))
        call(
            Watched(state, state_bar, log),
            before,
            after,
            Watched(inputs, inputs_bar, log),
            integers,
            numbers,
            work,
            step,
        )
        if not tape.sweep(log):
            raise ValueError("too many operations in one call to differentiate")
        return 0.0

    call.py_func.__qualname__ += law.py_func.__qualname__  # type: ignore[attr-defined]  # symbols share one namespace
    return act, pull_back
