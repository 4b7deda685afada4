"""A fixed-time signal, and a give-way sign, which is a signal with one phase. `stop_line.py` solves both."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from trafficengine.plugin import Junction, RoadNames, Stage, Timing
from trafficengine_plugins.junctions.assumed import right_of_way, signal_plan
from trafficengine_plugins.junctions.signal_plan import (
    Movement,
    Plan,
    read_give_way,
    read_plan,
    stated_phases,
)
from trafficengine_plugins.junctions.stop_line import (
    DURATIONS,
    EVERY_EXIT,
    OFFSET,
    STEADY,
    UNOPPOSED,
    solve,
    work_shape,
)

USUAL_GAPS = 0.4  # the part of the time in which a busy road leaves a gap, where its flow is not known
LONGEST_STEP = 2.0  # s: about the headway of a queue that moves off
# The randomness of one lane's queue at a red light. It is more than the 0.5 of an even service, since the queue that
# is measured also holds those who came in the red. It grows with the root of the lanes. Both were chosen to match the
# Highway Capacity Manual's delay, over greens of 10 to 70 s and one to three lanes.
OVERFLOW = 0.75


def prepare_signal(settings: Mapping[str, Any], roads: RoadNames) -> list[float]:
    return parameters_of(read_plan(settings, roads), roads)


def prepare_give_way(settings: Mapping[str, Any], roads: RoadNames) -> list[float]:
    return parameters_of(read_give_way(settings, roads), roads)


def parameters_of(plan: Plan, roads: RoadNames) -> list[float]:
    """In the order that `stop_line.py` describes."""
    phases, leaving = plan.phases, len(roads.outgoing)
    # Where a road has only its turns named, trips that end on it never reach the stop line.
    ever_green = {movement for phase in phases for movement in phase.green}
    unsignalled = sorted({i for i, _ in ever_green if (i, leaving) not in ever_green})
    places, greens = [DURATIONS + 2 * len(phases) + 1], []
    for number in range(len(phases)):
        greens += _greens(plan, number, leaving + 1)
        greens += [value for i in unsignalled for value in (i, leaving, 0, 0, 0, UNOPPOSED)]
        places.append(places[0] + len(greens))
    follows = any(rule.follow_up for phase in phases for rule in phase.yields.values())
    header = [plan.offset, plan.lost_time, plan.sneakers, follows, len(phases)]
    foes = {i for phase in phases for rule in phase.yields.values() for i, _ in rule.to}
    stopped = {i for i, _ in ever_green.difference(frozenset.intersection(*(phase.green for phase in phases)))}
    overflow = [OVERFLOW * math.sqrt(lanes) * (i in stopped) for i, lanes in enumerate(roads.lanes)]
    durations = [phase.duration for phase in phases]
    return [
        *header,
        *durations,
        *places,
        *greens,
        *roads.lanes,
        *(i in foes for i in range(len(roads))),
        *overflow,
        *[STEADY] * len(roads),
    ]


def _greens(plan: Plan, number: int, exits: int) -> list[float]:
    before, phase, after = (plan.phases[(number + shift) % len(plan.phases)] for shift in (-1, 0, 1))
    greens: list[float] = []
    for i in sorted({i for i, _ in phase.green}):
        turns = [(i, j) for j in range(exits) if (i, j) in phase.green]
        alike = len({turn in before.green for turn in turns}) == 1 and phase.yields.keys().isdisjoint(turns)
        whole = alike and len(turns) == exits
        for turn in turns[:1] if whole else turns:
            greens += [i, EVERY_EXIT if whole else turn[1], turn not in before.green, turn not in after.green]
            if rule := phase.yields.get(turn):
                greens += [rule.follow_up, len(rule.to), *(k for foe in sorted(rule.to) for k in (*foe, rule.to[foe]))]
            else:
                greens += [0, UNOPPOSED]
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
            green[turn] += max(phase.duration - lost, 0.0) * (
                USUAL_GAPS if turn in phase.yields and phase.yields[turn].to else 1
            )
    cycle = sum(phase.duration for phase in plan.phases)
    return [min((green[turn] for turn in green if turn[0] == i), default=0.0) / cycle for i in range(len(roads))]


SIGNAL = Junction(
    "signal",
    solve,
    prepare=prepare_signal,
    settings=["phases", "offset", "lost_time", "min_green", "gap", "follow_up", "sneakers", "name"],
    physics=["lost_time", "gap", "follow_up", "sneakers"],
    work_shape=work_shape,
    mixes_classes=True,
    sees_queues=True,
    longest_step=LONGEST_STEP,
    open_share=open_share,
    timing=timing,
    assume=signal_plan,
)
GIVE_WAY = Junction(
    "give_way",
    solve,
    prepare=prepare_give_way,
    settings=["yields", "gap", "follow_up"],
    physics=["gap", "follow_up"],
    work_shape=work_shape,
    mixes_classes=True,
    sees_queues=True,
    longest_step=LONGEST_STEP,
    open_share=lambda settings, roads: _least_green(read_give_way(settings, roads), roads),
    assume=right_of_way,
)
