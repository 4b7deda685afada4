"""A fixed-time signal, and a give-way sign, which is a signal with one phase.

A step is cut wherever the lights change. Each part is solved by itself and counts by its length, so it has its own
part of the demand and of the supply. A movement that gives way to a flow q is open only while a gap is, which in random
traffic is the part exp(−q × gap) of the time. What is open shares the exits by the `general` rule. Those who wait
gather at the stop line, and so hold up the other movements of their road.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from trafficengine.plugin import Array, Junction, Node, RoadNames, Stage, Timing
from trafficengine_plugins.junctions.assumed import right_of_way, signal_plan
from trafficengine_plugins.junctions.general import ROWS, WANTED, share_out
from trafficengine_plugins.junctions.signal_plan import (
    DEFAULT_CYCLE,
    GAP,
    Movement,
    Phase,
    Plan,
    read_phase,
    read_plan,
    seconds,
    stated_phases,
)

# The parameters start with these. Each phase's duration follows, then the place where each phase's greens start, and
# where the last ones end. A green is its road, its exit, whether it begins with this phase, the count of movements that
# it gives way to, and the road and exit of each of those.
OFFSET, CRITICAL_GAP, LOST_TIME, PHASES, DURATIONS = range(5)
EVERY_EXIT = -1
USUAL_GAPS = 0.4  # the part of the time in which a busy road leaves a gap, where its flow is not known
LONGEST_STEP = 2.0  # s: about the headway of a queue that moves off


def prepare_signal(settings: Mapping[str, Any], roads: RoadNames) -> list[float]:
    return parameters_of(read_plan(settings, roads), roads)


def prepare_give_way(settings: Mapping[str, Any], roads: RoadNames) -> list[float]:
    return parameters_of(_one_phase(settings, roads), roads)


def _one_phase(settings: Mapping[str, Any], roads: RoadNames) -> Plan:
    phase = read_phase({"duration": DEFAULT_CYCLE, "green": list(roads), "yields": settings.get("yields", [])}, roads)
    return Plan([phase], gap=seconds(settings, "gap", GAP))


def parameters_of(plan: Plan, roads: RoadNames) -> list[float]:
    phases, leaving = plan.phases, len(roads.outgoing)
    # Where a road has only its turns named, trips that end on it never reach the stop line.
    ever_green = {movement for phase in phases for movement in phase.green}
    unsignalled = sorted({i for i, _ in ever_green if (i, leaving) not in ever_green})
    places, greens = [DURATIONS + 2 * len(phases) + 1], []
    for number, phase in enumerate(phases):
        greens += _greens(phase, phases[number - 1], leaving + 1)
        greens += [value for i in unsignalled for value in (i, leaving, 0, 0)]
        places.append(places[0] + len(greens))
    durations = [phase.duration for phase in phases]
    return [plan.offset, plan.gap, plan.lost_time, len(phases), *durations, *places, *greens]


def _greens(phase: Phase, before: Phase, exits: int) -> list[float]:
    greens: list[float] = []
    for i in sorted({i for i, _ in phase.green}):
        turns = [(i, j) for j in range(exits) if (i, j) in phase.green]
        alike = len({turn in before.green for turn in turns}) == 1 and not any(map(phase.yields.get, turns))
        whole = alike and len(turns) == exits
        for turn in turns[:1] if whole else turns:
            foes = sorted(phase.yields.get(turn, ()))
            greens += [i, EVERY_EXIT if whole else turn[1], turn not in before.green, len(foes)]
            greens += [index for foe in foes for index in foe]
    return greens


def timing(settings: Mapping[str, Any], roads: RoadNames) -> Timing | None:
    """A signal that is always green has none."""
    plan, stated = read_plan(settings, roads), stated_phases(settings, roads)

    def retimed(durations: Sequence[float], offset: float) -> dict[str, Any]:
        phases = [{**phase, "duration": duration} for phase, duration in zip(stated, durations, strict=True)]
        return {**settings, "phases": phases, "offset": offset}

    stages = [
        Stage(each.duration, each.least, each.green, each.state, place, each.most, each.walk)
        for place, each in enumerate(plan.phases, DURATIONS)
    ]
    name = settings.get("name")
    return Timing(None if name is None else str(name), stages, plan.offset, OFFSET, retimed) if stated else None


def open_share(settings: Mapping[str, Any], roads: RoadNames) -> list[float]:
    return _least_green(read_plan(settings, roads), roads)


def _least_green(plan: Plan, roads: RoadNames) -> list[float]:
    """The effective green of each road's least favoured turn, as a part of the cycle."""
    green = defaultdict[Movement, float](float)
    for number, phase in enumerate(plan.phases):
        for turn in phase.green:
            lost = plan.lost_time * (turn not in plan.phases[number - 1].green)
            green[turn] += max(phase.duration - lost, 0.0) * (USUAL_GAPS if phase.yields.get(turn) else 1)
    cycle = sum(phase.duration for phase in plan.phases)
    return [min((green[turn] for turn in green if turn[0] == i), default=0.0) / cycle for i in range(len(roads))]


def solve(node: Node, served: Array) -> None:
    """Add up what each phase that falls in this step serves. A change on the step's border counts as just before it."""
    plan, phases = node.parameters, int(node.parameters[PHASES])
    cycle = 0.0
    for phase in range(phases):
        cycle += plan[DURATIONS + phase]
    time = node.time - plan[OFFSET]
    start, phase = time // cycle * cycle - time, 0  # in seconds from the start of the step
    while start <= node.dt:
        end, moves_off = start + plan[DURATIONS + phase], start + plan[LOST_TIME]
        until = end if end <= node.dt else node.dt
        if end > 0 and moves_off > 0:
            lost = (moves_off if moves_off <= until else until) - (start if start > 0 else 0.0)
            serve_part(node, served, phase, True, lost / node.dt)
        if end > 0 and moves_off <= until:
            serve_part(node, served, phase, False, (until - (moves_off if moves_off > 0 else 0.0)) / node.dt)
        start, phase = end, (phase + 1) % phases
    roads, exits = node.share.shape
    for i in range(roads):
        for j in range(exits):
            served[i, j] = node.work[ROWS + 2 * roads + i, j]


def serve_part(node: Node, served: Array, phase: int, in_lost_time: bool, part: float) -> None:
    """Add what passes in a `part` of the step, during which the lights stay as they are, to the last rows of `work`."""
    roads, exits = node.share.shape
    opened, share = node.work[ROWS : ROWS + roads], node.work[ROWS + roads : ROWS + 2 * roads]
    for i in range(roads):
        for j in range(exits):
            opened[i, j], served[i, j] = 0.0, 1.0
    open_greens(node, opened, phase, in_lost_time)
    for i in range(roads):
        moving = 0.0
        for j in range(exits):
            moving += node.share[i, j] * opened[i, j]
        node.work[WANTED, i] = node.demand[i] * moving
        for j in range(exits):
            share[i, j] = node.share[i, j] * opened[i, j] / moving if moving > 1e-30 else node.share[i, j]
    share_out(node, share, served)
    for i in range(roads):
        for j in range(exits):
            node.work[ROWS + 2 * roads + i, j] += part * served[i, j] * opened[i, j]


def open_greens(node: Node, opened: Array, phase: int, in_lost_time: bool) -> None:
    plan, exits = node.parameters, len(node.supply)
    places = DURATIONS + int(plan[PHASES]) + phase
    k = int(plan[places])
    while k < int(plan[places + 1]):
        road, turn, begins, foes = int(plan[k]), int(plan[k + 1]), int(plan[k + 2]), int(plan[k + 3])
        if not (begins and in_lost_time):
            gaps = math.exp(-plan[CRITICAL_GAP] * opposing_flow(node, k + 4, foes) / 3600) if foes else 1.0
            for j in range(exits):
                if turn in (j, EVERY_EXIT):
                    opened[road, j] += gaps
        k += 4 + 2 * foes


def opposing_flow(node: Node, first: int, foes: int) -> float:
    flow = 0.0
    for k in range(first, first + 2 * foes, 2):
        i, j = int(node.parameters[k]), int(node.parameters[k + 1])
        flow += min(node.demand[i] * node.share[i, j], node.supply[j])
    return flow


def work_shape(roads_in: int, exits: int) -> tuple[int, int]:
    return ROWS + 3 * roads_in, max(roads_in, exits)


SIGNAL = Junction(
    "signal",
    solve,
    prepare=prepare_signal,
    settings=["phases", "offset", "lost_time", "min_green", "gap", "name"],
    physics=["lost_time", "gap"],
    work_shape=work_shape,
    mixes_classes=True,
    longest_step=LONGEST_STEP,
    open_share=open_share,
    timing=timing,
    assume=signal_plan,
)
GIVE_WAY = Junction(
    "give_way",
    solve,
    prepare=prepare_give_way,
    settings=["yields", "gap"],
    physics=["gap"],
    work_shape=work_shape,
    mixes_classes=True,
    longest_step=LONGEST_STEP,
    open_share=lambda settings, roads: _least_green(_one_phase(settings, roads), roads),
    assume=right_of_way,
)
