"""Signals that follow the traffic. Both controllers stretch every green of the stated plan to `max_green`, and end
one early by moving the plan's offset. So the order of the phases, their clearances and their lost time all stay.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import accumulate
from typing import Any

from trafficengine.plugin import (
    Actuator,
    Controller,
    InputError,
    Loop,
    RoadNames,
    Sensor,
    Site,
    Stage,
    Timing,
    Wiring,
    suggest,
)
from trafficengine_plugins.controllers.settings import amount

MAX_GREEN = 60.0  # s
GAP = 3.0  # s from one vehicle to the next in a lane, at which an actuated green ends
SLOT = 10.0  # s: max_pressure's least green. Pressures soon even out, and shorter greens would go in clearances
MARGIN = 0.5  # of the present phase's pressure, by which another's must exceed it; each change loses time

# The constants are the number of phases, and then a row for each: these three, and a weight for each sensor.
START, LEAST, END, WEIGHTS = range(4)

Signal = dict[str, tuple[RoadNames, Timing]]  # its nodes
Weights = dict[Sensor, float]  # what each reading counts for one phase


def row_of(loop: Loop, phase: int) -> int:
    return 1 + phase * (WEIGHTS + len(loop.reading))


def place_in_cycle(loop: Loop) -> float:
    return (loop.time - loop.output[0]) % loop.constants[row_of(loop, int(loop.constants[0]) - 1) + END]


def phase_that_may_end(loop: Loop) -> int:
    """The one that is shown, if it has had its least green. Else -1."""
    now = place_in_cycle(loop)
    for phase in range(int(loop.constants[0])):
        row = loop.constants[row_of(loop, phase) :]
        if row[START] + row[LEAST] <= now + 1e-9 and now + 1e-9 < row[END]:
            return phase
    return -1


def end(loop: Loop, phase: int) -> None:
    """The offsets of the signal's nodes come first among the outputs; `memory` holds each one's lag."""
    for node in range(len(loop.memory)):
        loop.output[node] = loop.time - loop.constants[row_of(loop, phase) + END] + loop.memory[node]


def actuate(loop: Loop) -> None:
    """A green goes on while vehicles follow each other closely at one of its stop lines."""
    phase = phase_that_may_end(loop)
    if phase >= 0:
        for k in range(len(loop.reading)):
            if loop.reading[k] * loop.constants[row_of(loop, phase) + WEIGHTS + k] >= 1:
                return
        end(loop, phase)


def pressure(loop: Loop, phase: int) -> float:
    total = 0.0
    for k in range(len(loop.reading)):
        total += loop.reading[k] * loop.constants[row_of(loop, phase) + WEIGHTS + k]
    return total


def relieve_pressure(loop: Loop) -> None:
    """After Varaiya (2013), doi:10.1016/j.trc.2013.08.014. A green goes on until another would move more."""
    phase = phase_that_may_end(loop)
    if phase >= 0:
        own = pressure(loop, phase)
        for other in range(int(loop.constants[0])):
            if pressure(loop, other) > max(own, 0.0) * (1 + MARGIN):
                end(loop, phase)


def _movements(signal: Signal, phase: int) -> Iterator[tuple[str, str, float]]:
    """Each green movement's road and next road, and its even share of that road."""
    for roads, timing in signal.values():
        turns = {(i, j) for stage in timing.stages for i, j in stage.green if j < len(roads.outgoing)}
        count = Counter(i for i, _ in turns)
        for i, j in sorted(turns & timing.stages[phase].green):
            yield roads[i], roads.outgoing[j], 1 / count[i]


def _presence(settings: Mapping[str, Any], site: Site, signal: Signal, phases: Sequence[int]) -> list[Weights]:
    """A stop line counts for the phases that let the most of its road go. A weighted density of 1 is the `gap`."""
    gap, served = amount(settings, "gap", "time", GAP), [defaultdict[str, float](float) for _ in phases]
    for phase, shares in zip(phases, served, strict=True):
        for road, _, share in _movements(signal, phase):
            shares[road] += share
    return [
        {
            Sensor("density", road, 1.0): gap / 3600 * site.road(road).speed / site.road(road).lanes
            for road, share in shares.items()
            if share >= max(other.get(road, 0.0) for other in served) - 1e-9
        }
        for shares in served
    ]


def _pressures(_: Mapping[str, Any], site: Site, signal: Signal, phases: Sequence[int]) -> list[Weights]:
    """For each movement, its capacity × (how full its road is − how full the next one is)."""
    weights: list[Weights] = [defaultdict(float) for _ in phases]
    for phase, weight in zip(phases, weights, strict=True):
        for road, onward, share in _movements(signal, phase):
            for name, sign in ((road, 1), (onward, -1)):
                room = max(site.road(name).jam_density * site.road(name).length / 1000, 1.0)
                weight[Sensor("vehicles", name)] += sign * share * site.road(road).capacity / room
    return weights


def _chosen(settings: Mapping[str, Any], site: Site) -> list[Signal]:
    """Those of `node`, or else all."""
    nodes, signals = site.signals(), defaultdict[tuple[bool, str], Signal](dict)
    for node, (roads, timing) in nodes.items():
        signals[timing.name is None, timing.name or node][node] = roads, timing
    stated = settings.get("node", settings.get("nodes", list(nodes)))
    names = [str(name) for name in (stated if isinstance(stated, list | tuple) else [stated])]
    for name in names:
        if name not in nodes:
            raise InputError(f"there is no signal at a node {name!r}; {suggest(name, nodes)}")
    if not names:
        raise InputError("there is no signal to control; give some nodes a `junction` with phases")
    return [signal for signal in signals.values() if not signal.keys().isdisjoint(names)]


def _limits(
    stages: Sequence[Stage], settings: Mapping[str, Any], shortest: float, longest: float
) -> tuple[float, float]:
    """Of one green, which is a stage at each node. Its own longest and a walk beat the controller's settings."""
    own, most = max(stage.least or 0.0 for stage in stages), min(stage.most for stage in stages)
    least, walk = (
        min(amount(settings, "min_green", "time", max(own, shortest)), most),
        any(each.walk for each in stages),
    )
    if walk and own >= least:
        return own, max(own, min(longest, most))
    if longest <= least:
        raise InputError(f"`max_green` is {longest:g} s, which is not above the least green; raise it")
    return least, min(longest, most)


def wire(weigh: Callable[..., list[Weights]], shortest: float, settings: Mapping[str, Any], site: Site) -> list[Wiring]:
    longest, wirings = amount(settings, "max_green", "time", MAX_GREEN), []
    for signal in _chosen(settings, site):
        timings = [timing for _, timing in signal.values()]
        stages = timings[0].stages
        if len({tuple(stage.duration for stage in timing.stages) for timing in timings}) > 1:
            raise InputError(f"the nodes {sorted(signal)} are one signal, but their phases differ; make them alike")
        limits = {
            k: _limits([timing.stages[k] for timing in timings], settings, shortest, longest)
            for k, stage in enumerate(stages)
            if stage.least is not None
        }
        least, most = ({k: ends[end] for k, ends in limits.items()} for end in (0, 1))
        weights = dict(zip(least, weigh(settings, site, signal, list(least)), strict=True))
        reads = list(dict.fromkeys(sensor for each in weights.values() for sensor in each))
        borders = [0.0, *accumulate(most.get(k, stage.duration) for k, stage in enumerate(stages))]
        constants = [float(len(stages))]
        for k, stage in enumerate(stages):
            constants += [borders[k], least.get(k, stage.duration), borders[k + 1]]
            constants += [weights.get(k, {}).get(sensor, 0.0) for sensor in reads]
        sets = [Actuator("parameter", node, timing.offset, timing.parameter) for node, (_, timing) in signal.items()]
        for node, (_, timing) in signal.items():
            sets += [Actuator("parameter", node, most[k], timing.stages[k].parameter) for k in least]
        lags = [timing.offset - timings[0].offset for timing in timings]
        wirings.append(Wiring(reads, sets, {}, constants, lags, every=amount(settings, "every", "time", 1.0)))
    return wirings


_SETTINGS = ["node", "nodes", "min_green", "max_green", "every"]
ACTUATED = Controller("actuated", actuate, partial(wire, _presence, 0.0), [*_SETTINGS, "gap"], switches=True)
MAX_PRESSURE = Controller("max_pressure", relieve_pressure, partial(wire, _pressures, SLOT), _SETTINGS, switches=True)
