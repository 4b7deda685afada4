"""The settings that signals and signs are assumed to have, where a map only shows that they are there."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from trafficengine.plugin import Crossing

Turn = tuple[str, str]

SHORT_CYCLE, LONG_CYCLE = 60, 90  # s: for two phases, and for more
CLEARANCE, LOST_TIME, LEAST_GREEN = 3, 2, 7  # s
WALK = 15  # s of red, where no other road needs a phase
OPPOSITE, ALONGSIDE = 35, 20  # degrees by which roads in one phase may differ from head-on, and from parallel
SHARPER = 20  # degrees: of two turns with equal right, one that crosses over by this much more waits
STRAIGHT = 35  # degrees by which a movement that goes straight on may bend

# The critical gaps and follow-up times of the Highway Capacity Manual (2016), in s.
AT_A_SIGN = {"near": (6.2, 3.3), "straight": (6.5, 4.0), "across": (7.1, 3.5)}
ON_THE_MAIN_ROAD = 4.1, 2.2  # turning across the oncoming traffic
AT_A_SIGNAL, SNEAKERS = (4.5, 2.5), 2  # the same; and the vehicles that turn as the green ends
INTO_A_ROUNDABOUT = 4.98, 2.61  # which give its capacity of 1380 exp(−0.00102 q)
# Its headway with nobody else there, and the gap with which four full lanes pass about 425 veh/h each.
AT_AN_ALL_WAY_STOP = 5.1, 3.9


def signal_plan(crossing: Crossing) -> dict[str, Any] | None:
    """Opposite roads share a phase, whose green follows their lanes and speed. Turns across the other give way."""
    if not crossing.has_lights:
        return None
    groups = _groups(crossing)
    size = {road.road: road.lanes * road.speed for road in crossing.approaches}
    weights = [max(map(size.__getitem__, group)) for group in groups]
    phases: list[dict[str, Any]] = []
    for group, duration in zip(groups, _greens(weights), strict=True):
        turns = [turn for turn in crossing.turns if turn[0] in group]
        yields = _yields(crossing, turns, lambda turn, other: _crosses_over(crossing, turn, other))
        phases.append({"duration": duration, "green": group} | ({"yields": yields} if yields else {}))
        phases.append({"duration": CLEARANCE if len(groups) > 1 else WALK})
    gap, follow_up = AT_A_SIGNAL
    return {"phases": phases, "lost_time": LOST_TIME, "gap": gap, "follow_up": follow_up, "sneakers": SNEAKERS}


def right_of_way(crossing: Crossing) -> dict[str, Any] | None:
    """Roads with a sign wait for those without. If all have one, each waits for the others."""
    signs = {road.road: road.sign for road in crossing.approaches}
    if crossing.has_lights or not any(signs.values()):
        return None
    in_turns = all(signs.values())

    def waits(turn: Turn, other: Turn) -> bool:
        signed, other_signed = bool(signs[turn[0]]), bool(signs[other[0]])
        return in_turns or signed > other_signed or (signed == other_signed and _crosses_over(crossing, turn, other))

    def times(turn: Turn) -> dict[str, float]:
        angle = crossing.turns[turn]
        at_a_sign = AT_A_SIGN["straight" if abs(angle) <= STRAIGHT else "across" if angle > 0 else "near"]
        if not signs[turn[0]]:
            gap, follow_up = ON_THE_MAIN_ROAD
        else:
            gap, follow_up = (
                AT_AN_ALL_WAY_STOP if in_turns else INTO_A_ROUNDABOUT if crossing.is_roundabout else at_a_sign
            )
        return {"gap": gap, "follow_up": follow_up}

    before = {tuple(row["turn"]): row["to"] for row in _yields(crossing, crossing.turns, waits)}
    slowed = [turn for turn in crossing.turns if turn in before or signs[turn[0]] == "stop"]
    yields = [{"turn": list(turn), "to": before.get(turn, []), **times(turn)} for turn in slowed]
    return {"yields": yields} if yields else None


def _groups(crossing: Crossing) -> list[list[str]]:
    """The roads of each phase. The biggest road left takes those in line with it, the straightest first."""
    heading = {road.road: road.heading for road in crossing.approaches}
    waiting = [road.road for road in sorted(crossing.approaches, key=lambda road: -road.lanes * road.speed)]

    def apart(road: str, other: str, period: float = 360) -> float:
        return abs(math.remainder(heading[road] - heading[other], period))

    def may_share(road: str, other: str) -> bool:
        return not ALONGSIDE < apart(road, other) < 180 - OPPOSITE

    groups = []
    while waiting:
        group = [waiting.pop(0)]
        for road in sorted(waiting, key=lambda road: apart(road, group[0], 180)):
            if all(may_share(road, other) for other in group):
                group.append(road)
                waiting.remove(road)
        groups.append(group)
    merges = all(apart(road, groups[0][0]) <= ALONGSIDE for road in heading) and any(crossing.conflicts.values())
    return [[road] for road in groups[0]] if len(groups) == 1 and merges else groups


def _greens(weights: list[float]) -> list[int]:
    """Whole seconds that fill the cycle."""
    if len(weights) == 1:
        return [SHORT_CYCLE - WALK]
    cycle = SHORT_CYCLE if len(weights) == 2 else LONG_CYCLE
    spare = max(0, cycle - len(weights) * (CLEARANCE + LEAST_GREEN))
    shares = [math.floor(spare * weight / sum(weights)) for weight in weights]
    shares[0] += spare - sum(shares)
    return [LEAST_GREEN + share for share in shares]


def _crosses_over(crossing: Crossing, turn: Turn, other: Turn) -> bool:
    return crossing.turns[turn] > max(crossing.turns[other], 0) + SHARPER


def _yields(crossing: Crossing, turns: Iterable[Turn], waits: Callable[[Turn, Turn], bool]) -> list[dict[str, Any]]:
    moving = list(turns)
    before = {
        turn: [list(other) for other in crossing.conflicts[turn] if other in moving and waits(turn, other)]
        for turn in moving
    }
    return [{"turn": list(turn), "to": others} for turn, others in before.items() if others]
