"""The arrows of `turn:lanes`, as the next roads of each lane."""

import math
from itertools import pairwise
from typing import Any

from trafficengine._network.io.survey import Link
from trafficengine._network.osm_tags.access import open_lanes
from trafficengine._network.osm_tags.streets import Streets
from trafficengine._network.osm_tags.tags import per_lane, words
from trafficengine._network.osm_tags.ways import sides

SHORTEST, LONGEST = 10.0, 150.0  # m
STRAIGHT = 20  # degrees: a turn by less is neither left nor right
_ANGLES = {
    "sharp_left": 135, "left": 90, "slight_left": 35, "through": 0,
    "slight_right": -35, "right": -90, "sharp_right": -135,
}  # fmt: skip


def arrows(link: Link) -> list[str]:
    """Those of each lane for cars, from left to right."""
    if link.against is None:
        return []
    lanes = per_lane(link.tags, "turn", sides(link)[0], link.two_way)
    opened = open_lanes(link.tags, sides(link)[0], link.two_way) if lanes else []
    return (
        [lane for lane, is_open in zip(lanes, opened, strict=True) if is_open] if len(opened) == len(lanes) else lanes
    )


def turn_lanes(streets: Streets, link: Link, signalled: bool) -> dict[str, Any] | None:
    """None unless some lanes have a queue of their own at this link's end."""
    lanes = arrows(link)
    if len(lanes) < 2 or len(exits := streets.onward(link)) < 2 or streets.length(link) < SHORTEST:
        return None
    angles = {onto: streets.angle(link, onto) for onto in exits}
    straightest = min(exits, key=lambda onto: abs(angles[onto]))
    if not signalled and arrows(straightest) == lanes:  # they point at a junction further on
        return None
    back = _u_turn(streets, link, angles)
    served = [
        {back if arrow == "reverse" else _exit(angles, arrow) or straightest for arrow in words(lane)} for lane in lanes
    ]
    if back not in exits and any(back in lane for lane in served):
        exits, angles[back] = [back, *exits], 180.0 if back in served[0] else -180.0
    for onto in exits:
        if not any(onto in lane for lane in served):
            served[_nearest_lane(served, angles, onto)].add(onto)
    if all(left & right for left, right in pairwise(served)):
        return None
    names = [[onto.values["road"] for onto in exits if onto in lane] for lane in served]
    each = link.values["lanes"] / len(lanes)  # under 1 where a bus lane is among them
    listed = names if each == 1 else [{"to": roads, "lanes": each} for roads in names]
    return {"length": math.ceil(min(streets.length(link), LONGEST)), "lanes": listed}


def _u_turn(streets: Streets, link: Link, angles: dict[Link, float]) -> Link:
    """The way back, or the other carriageway. Where it lies beyond the junction, the sharpest turn leads to it."""
    for onto in streets.out[link.target]:
        if onto.target == link.source and onto not in streets.banned[link]:
            return onto
    side = 1 if "reverse" in arrows(link)[0] else -1
    return max(angles, key=lambda onto: abs(angles[onto]) if abs(angles[onto]) > 150 else angles[onto] * side)


def _exit(angles: dict[Link, float], arrow: str) -> Link | None:
    """The road that an arrow points at. Where roads fork gently, left and right are the outermost of them."""
    wanted = _ANGLES.get(arrow, 0)
    if not wanted:
        return None
    side = math.copysign(1, wanted)
    fitting = [onto for onto, angle in angles.items() if angle * side > STRAIGHT]
    if not fitting and all(abs(angle) < 45 for angle in angles.values()):
        return max(angles, key=lambda onto: angles[onto] * side)
    return min(fitting, key=lambda onto: abs(angles[onto] - wanted), default=None)


def _nearest_lane(served: list[set[Link]], angles: dict[Link, float], onto: Link) -> int:
    """For a turn with no arrow: the outermost of the lanes whose own turn is most like it."""
    order = range(len(served))[:: 1 if angles[onto] > 0 else -1]
    return min(order, key=lambda lane: min(abs(angles[other] - angles[onto]) for other in served[lane]))
