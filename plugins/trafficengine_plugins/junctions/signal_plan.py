"""Reads a signal's settings: its phases, who has green in each, and who gives way to whom."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from trafficengine.plugin import InputError, RoadNames, quantity, suggest

DEFAULT_CYCLE = 60.0  # s
MIN_GREEN = 5.0  # s
GAP = 4.0  # s: the gap in the opposing traffic that a driver who gives way waits for
PHASE = '{"duration": 30, "green": ["ROAD", ["ROAD", "NEXT ROAD"], ...]}'
YIELD = '{"turn": ["ROAD", "NEXT ROAD"], "to": ["ROAD", ...]}, each with its own "gap" and "follow_up" if you like'
PHASE_KEYS = ("duration", "green", "yields", "fixed", "min_green", "max_green", "walk", "state")

Movement = tuple[int, int]  # a road in and an exit. The exit after the roads out is for trips that end here


class Yield(NamedTuple):
    """How a movement gives way."""

    to: Mapping[Movement, float]  # the green movements that go before it, each with the critical gap in s
    follow_up: float


class Gaps(NamedTuple):
    gap: float = GAP
    follow_up: float = 0.0  # s between drivers who use the same gap; 0 if it is not stated


@dataclass(frozen=True)
class Phase:
    duration: float
    green: frozenset[Movement]
    yields: Mapping[Movement, Yield]
    fixed: bool  # a clearance, which no optimiser or controller may shorten or stretch
    min_green: float
    state: str  # SUMO's letters for it, kept for the way back
    max_green: float = math.inf
    walk: bool = False  # pedestrians cross in it, so it is never shortened

    @property
    def least(self) -> float | None:
        """The shortest that it may be made. A duration that is stated outside its own limits widens them."""
        return None if self.fixed else self.duration if self.walk else min(self.min_green, self.duration)

    @property
    def most(self) -> float:
        return max(self.max_green, self.duration)


@dataclass(frozen=True)
class Plan:
    phases: list[Phase]
    offset: float = 0.0  # a time at which the first phase starts
    lost_time: float = 0.0
    sneakers: float = 0.0  # vehicles that waited for a gap, and leave as their green ends


def read_plan(settings: Mapping[str, Any], roads: RoadNames) -> Plan:
    """With an empty list of `phases`, all roads are always green."""
    min_green, usual = seconds(settings, "min_green", MIN_GREEN), _gaps(settings, Gaps())
    if (sneakers := quantity(settings.get("sneakers", 0), "number")) < 0:
        raise InputError(f"`sneakers` is {sneakers:g}; give zero or more")
    always = [{"duration": DEFAULT_CYCLE, "green": list(roads), "fixed": True}]
    return Plan(
        [read_phase(phase, roads, usual, min_green) for phase in stated_phases(settings, roads) or always],
        quantity(settings.get("offset", 0), "time"),
        seconds(settings, "lost_time", 0.0),
        sneakers,
    )


def read_give_way(settings: Mapping[str, Any], roads: RoadNames) -> Plan:
    always = {"duration": DEFAULT_CYCLE, "green": list(roads), "yields": settings.get("yields", [])}
    return Plan([read_phase(always, roads, _gaps(settings, Gaps()))])


def _gaps(stated: Mapping[str, Any], usual: Gaps) -> Gaps:
    gap, follow_up = seconds(stated, "gap", usual.gap), seconds(stated, "follow_up", usual.follow_up)
    if "follow_up" in stated and not follow_up:
        raise InputError(
            "`follow_up` is 0 s; give the headway of drivers who use one gap, such as 3 s, or leave it out"
        )
    return Gaps(gap, follow_up)


def stated_phases(settings: Mapping[str, Any], roads: RoadNames) -> list[Any]:
    """By default each road has an equal turn, together with its turn lanes."""
    approaches = list(dict.fromkeys(re.sub(r"\|\d+$", "", road) for road in roads if road not in roads.like))
    stated = settings.get("phases", [{"duration": DEFAULT_CYCLE / len(approaches), "green": [a]} for a in approaches])
    if not isinstance(stated, list):
        raise InputError(f"`phases` is {stated!r}; write a list of {PHASE}")
    return stated


def seconds(settings: Mapping[str, Any], key: str, default: float) -> float:
    value = quantity(settings.get(key, default), "time")
    if value < 0:
        raise InputError(f"`{key}` is {value:g} s; give zero or more")
    return value


def read_phase(stated: Any, roads: RoadNames, usual: Gaps, min_green: float = MIN_GREEN) -> Phase:
    if not isinstance(stated, Mapping) or "duration" not in stated:
        raise InputError(f"{stated!r} is not a phase; write {PHASE}")
    for key in stated:
        if key not in PHASE_KEYS:
            raise InputError(f"{stated!r} is not a phase, for it has the key {key!r}; {suggest(key, PHASE_KEYS)}")
    duration, green = quantity(stated["duration"], "time"), _movements(stated.get("green", []), roads)
    if duration <= 0:
        raise InputError(f"a phase lasts {duration:g} s; give a duration above zero")
    walk = _flag(stated, "walk", False)
    fixed = _flag(stated, "fixed", not green) or (walk and not green)
    yields = _yields(stated.get("yields", []), green, roads, usual)
    least = seconds(stated, "min_green", min_green)
    most = seconds(stated, "max_green", 0.0) if "max_green" in stated else math.inf
    return Phase(duration, green, yields, fixed, least, str(stated.get("state", "")), most, walk)


def _flag(stated: Mapping[str, Any], key: str, default: bool) -> bool:
    if not isinstance(value := stated.get(key, default), bool):
        raise InputError(f"`{key}` is {value!r}; write true or false")
    return value


def _yields(stated: Any, green: frozenset[Movement], roads: RoadNames, usual: Gaps) -> dict[Movement, Yield]:
    """No one gives way to their own road, or to trips that end before the crossing."""
    if not isinstance(stated, list) or not all(map(_is_yield, stated)):
        raise InputError(f"`yields` is {repr(stated)[:80]}; write a list of {YIELD}")
    yields: dict[Movement, Yield] = {}
    crossing = {(i, j) for i, j in green if j < len(roads.outgoing)}
    for row in stated:
        turns, opposing = _movements([row["turn"]], roads), _movements(row["to"], roads)
        if not turns & green:
            raise InputError(f"{row['turn']!r} gives way in a phase in which it is red; add it to that `green`")
        for turn in turns & crossing:
            earlier = yields.get(turn, Yield({}, usual.follow_up))
            gap, follow_up = _gaps(row, Gaps(usual.gap, earlier.follow_up))
            yields[turn] = Yield(
                {**earlier.to, **{foe: gap for foe in opposing & crossing if foe[0] != turn[0]}}, follow_up
            )
    return {turn: rule for turn, rule in yields.items() if rule.to or rule.follow_up}


def _is_yield(row: Any) -> bool:
    return isinstance(row, Mapping) and {*row} - {"gap", "follow_up"} == {"turn", "to"}


def _movements(stated: Any, roads: RoadNames) -> frozenset[Movement]:
    """Of a list of roads and turns. A road stands for all of its movements, and for those of its turn lanes."""
    found: set[Movement] = set()
    for item in stated if isinstance(stated, list) else [stated]:
        if not isinstance(item, list | tuple):
            road, exits = str(item), list(range(len(roads.outgoing) + 1))
        elif len(item) != 2:
            raise InputError(f'{item!r} is not a turn; write ["ROAD", "NEXT ROAD"]')
        elif str(item[1]) not in roads.outgoing:
            raise InputError(f"no road {str(item[1])!r} leaves this junction; {suggest(str(item[1]), roads.outgoing)}")
        else:
            road, exits = (
                str(item[0]),
                [j for j, name in enumerate(roads.outgoing) if str(item[1]) in (name, roads.like.get(name))],
            )
        inlets = [roads.index(road)] if road in roads else [i for i, n in enumerate(roads) if n.startswith(f"{road}|")]
        if not inlets:
            raise InputError(f"no road {road!r} leads into this signal; {suggest(road, roads)}")
        inlets += [i for i, name in enumerate(roads) if roads.like.get(name) in (road, road.rpartition("|")[0])]
        found.update((i, j) for i in inlets for j in exits)
    return frozenset(found)
