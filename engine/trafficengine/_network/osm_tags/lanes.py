"""How many lanes of a way are for cars in one direction."""

from trafficengine._network.osm_tags.access import OPEN, open_lanes
from trafficengine._network.osm_tags.tags import FORWARD, Tags, lanes, opposite, per_lane

_RESERVED_FOR = ("psv", "bus", "taxi")
_BUSWAYS = ("busway", "busway:both", "busway:right", "busway:left")


def car_lanes(tags: Tags, side: str, two_way: bool) -> int | None:
    """None if the tags do not say, and 0 if they reserve every lane of this side."""
    count = _shared(tags, side) if two_way else _one_way(tags, side)
    opened = open_lanes(tags, side, two_way)  # such lists hold cycle lanes too, which `lanes` does not count
    if count is None:
        return sum(opened) if opened else None
    if opened:
        return min(count, sum(opened))
    if stated := _reserved(tags, f":{side}"):
        return max(count - stated, 0 if _stated(tags, side, two_way) else 1)
    return max(count - _reserved_somewhere(tags, side, two_way), 1)


def bus_lanes(tags: Tags, side: str, two_way: bool) -> int:
    """Those of this side that buses may use, and cars may not."""
    if not any("bus" in key or "psv" in key for key in tags):
        return 0
    if opened := open_lanes(tags, side, two_way):
        lists = [lanes for mode in ("bus", "psv") if len(lanes := per_lane(tags, mode, side, two_way)) == len(opened)]
        return sum(not is_open and any(lanes[k] in OPEN for lanes in lists) for k, is_open in enumerate(opened))
    return _reserved(tags, f":{side}") or int(_reserved_somewhere(tags, side, two_way))


def _stated(tags: Tags, side: str, two_way: bool) -> int | None:
    return lanes(tags.get(f"lanes:{side}")) or len(per_lane(tags, "turn", side, two_way))


def _shared(tags: Tags, side: str) -> int | None:
    """On a two-way road `lanes` counts both directions, and a centre lane."""
    own, total = _stated(tags, side, True), lanes(tags.get("lanes"))
    if own or not total:
        return own or None
    total -= lanes(tags.get("lanes:both_ways")) or 0
    other = _stated(tags, opposite(side), True)
    return max(1, total - other if other else total // 2)


def _one_way(tags: Tags, side: str) -> int | None:
    """Here `lanes` also counts one for buses against the flow. OSMnx turns ways round, but not their tags."""
    own, total, other = (lanes(tags.get(key)) for key in (f"lanes:{side}", "lanes", f"lanes:{opposite(side)}"))
    if own or not total:
        return own or _stated(tags, side, False) or other
    return max(1, total - (other if other and other < total else _contraflow(tags, side)))


def _contraflow(tags: Tags, side: str) -> int:
    return _reserved(tags, f":{opposite(side)}") or any(tags.get(key) == "opposite_lane" for key in _BUSWAYS)


def _reserved(tags: Tags, suffix: str) -> int:
    return max(lanes(tags.get(f"lanes:{mode}{suffix}")) or 0 for mode in _RESERVED_FOR)


def _reserved_somewhere(tags: Tags, side: str, two_way: bool) -> int:
    """The lanes of this side among those that are reserved with no word on their direction."""
    count = _reserved(tags, "")
    if not two_way:
        return max(count - _contraflow(tags, side), any(tags.get(key) == "lane" for key in _BUSWAYS))
    keys = (*_BUSWAYS[:2], "busway:right" if side == FORWARD else "busway:left")
    other = _reserved(tags, f":{opposite(side)}")
    return max(count - other if other else count // 2, any(tags.get(key) == "lane" for key in keys))
