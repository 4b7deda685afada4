"""A fixed-time signal. Roads on green share the exits by the `general` rule.

A step that is partly green lets that part of a road's demand go, so no green time is lost to the step.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from trafficengine.plugin import Array, InputError, Junction, Node, quantity, suggest
from trafficengine_plugins.junctions.general import WANTED, share_out, work_shape

DEFAULT_CYCLE = 60.0  # s
EXAMPLE = '{"duration": 30, "green": ["ROAD", ...]}'


def prepare(settings: Mapping[str, Any], roads: Sequence[str]) -> list[float]:
    """Gives the offset and the cycle, then (road, start, duration) for each green.

    With no `phases`, each road has an equal turn. With an empty list of them, all are always green.
    """
    phases = settings.get("phases", [{"duration": DEFAULT_CYCLE / len(roads), "green": [road]} for road in roads])
    if not isinstance(phases, list):
        raise InputError(f"`phases` is {phases!r}; write a list of {EXAMPLE}")
    cycle, greens = 0.0, []
    for phase in phases or [{"duration": DEFAULT_CYCLE, "green": roads}]:
        if not isinstance(phase, Mapping) or not {"duration"} <= set(phase) <= {"duration", "green"}:
            raise InputError(f"{phase!r} is not a phase; write {EXAMPLE}")
        duration, green = quantity(phase["duration"], "time"), phase.get("green", [])
        if duration <= 0:
            raise InputError(f"a phase lasts {duration:g} s; give a duration above zero")
        for road in dict.fromkeys(map(str, green if isinstance(green, list) else [green])):
            if road not in roads:
                raise InputError(f"no road {road!r} leads into this signal; {suggest(road, roads)}")
            greens += [roads.index(road), cycle, duration]
        cycle += duration
    return [quantity(settings.get("offset", 0), "time"), cycle, *greens]


def solve(node: Node, served: Array) -> None:
    time, cycle = node.time - node.parameters[0], node.parameters[1]
    for k in range(2, len(node.parameters), 3):
        road, start, duration = int(node.parameters[k]), node.parameters[k + 1], node.parameters[k + 2]
        green = green_until(time + node.dt - start, cycle, duration) - green_until(time - start, cycle, duration)
        node.work[WANTED, road] += node.demand[road] * green / node.dt
    share_out(node, served)


def green_until(time: float, cycle: float, duration: float) -> float:
    """The seconds of green between 0 and `time`, if each cycle starts with `duration` of them."""
    cycles = time // cycle
    return cycles * duration + min(time - cycles * cycle, duration)


SIGNAL = Junction(
    "signal", solve, prepare=prepare, settings=["phases", "offset"], work_shape=work_shape, mixes_classes=True
)
