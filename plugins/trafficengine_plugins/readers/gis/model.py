"""A transport model's links in a layer: lines between numbered nodes, maybe with fields for each direction."""

import re
from typing import Any

from trafficengine.plugin import Draft, InputError, Source
from trafficengine_plugins.readers.headings import Headings, listed
from trafficengine_plugins.readers.links import close_zones, settle_tolls
from trafficengine_plugins.readers.uses import NO_CARS, kind_of_use

Record = dict[str, Any]
_FIELDS = Headings(
    {
        "source": ["a_node", "init_node", "from_node", "from_node_id", "fromnodeno", "from_id", "inode"],
        "target": ["b_node", "term_node", "to_node", "to_node_id", "tonodeno", "to_id", "jnode"],
        "direction": ["dir"],
        "total_capacity": ["capacity", "cap", "capprt"],
        "lanes": ["num_lanes", "n_lanes"],
        "speed": ["free_speed", "free_flow_speed", "ff_speed", "spd"],
        "free_flow_time": ["fftt", "ff_time", "travel_time", "time"],
        "length": ["distance"],
        "bpr_b": ["alpha"],
        "bpr_power": ["power", "beta"],
        **{name: [] for name in ("toll", "modes", "name", "geometry")},
    }
)
_OF_A_SIDE = re.compile(r"(ab|ba)_(.+)|(.+)_(ab|ba)")
_SIDES = {"0": ("ab", "ba"), "1": ("ab",), "-1": ("ba",)}  # as TransCAD and AequilibraE number them
_MEANT = {"both": _SIDES["0"], "forward": _SIDES["1"], "backward": _SIDES["-1"]}


def is_link_table(draft: Draft) -> bool:
    names = {name for road in draft.roads[:1] for name in road}
    ends = {"source", "target"} <= {_FIELDS.column(name) for name in names - {"source", "target"}}
    return ends or {"a", "b"} <= names or any(map(_OF_A_SIDE.fullmatch, names))


def read_links(draft: Draft, source: Source) -> None:
    """Make a directed road of each open side of the draft's records."""
    chosen, unused = set((source.option("attribute") or {}).values()), dict[str, None]()
    codes = _SIDES | {code: _MEANT[way] for code, way in (source.option("direction_code") or {}).items()}
    sided = any(map(_OF_A_SIDE.fullmatch, draft.roads[0]))
    usual = _SIDES[
        "0" if source.option("direction") == "two_way" or (sided and not source.option("direction")) else "1"
    ]
    roads, left_out = [], 0
    for record in draft.roads:
        sides = {side: _side(record, side, chosen, unused) for side in ("ab", "ba")}
        code = _text(sides["ab"].get("direction", "")).lower()
        if code and code not in codes:
            raise InputError(
                f"{source.name}: the direction {code[:40]!r} is none of 0, 1 and -1; "
                f"say what it means with --direction-code {code[:40]}=forward, backward or both"
            )
        for road in map(sides.__getitem__, codes.get(code, usual)):
            road.pop("direction", None)
            if _is_for_cars(str(road.pop("modes", "c"))) and road.get("total_capacity") != 0:
                roads.append(road)
            else:
                left_out += 1
    if not roads:
        raise InputError(f"{source.name}: no link has a capacity and is open to cars; check those fields")
    draft.roads, draft.centrelines = roads, False
    if left_out:
        source.note(f"Left out the directions of links that have no capacity or allow no cars: {left_out:,}.")
    if unused:
        source.note(f"Not used: the fields {listed(unused)}. To use one, give --attribute KEY=FIELD.")
    _settle_units(draft, source)
    settle_tolls(draft, source)
    zones = [name for name, values in draft.nodes.items() if values.get("is_centroid")]
    draft.nodes = {name: {"x": values.get("x"), "y": values.get("y")} for name, values in draft.nodes.items()}
    if zones and all("source" in road for road in roads):
        close_zones(draft, zones, source)


def _side(record: Record, side: str, chosen: set[str], unused: dict[str, None]) -> Record:
    """A side's own field beats one for both. A model writes 0 for the lanes and speeds that it does not know."""
    fields = {name: value for name, value in record.items() if not _OF_A_SIDE.fullmatch(name)}
    for name, value in record.items():
        if (match := _OF_A_SIDE.fullmatch(name)) and side in (match[1], match[4]):
            fields = {match[2] or match[3]: value} | {k: v for k, v in fields.items() if k != (match[2] or match[3])}
    aliases = {"a": "source", "b": "target"} if "a" in fields else {"b": "bpr_b"}
    road: Record = {}
    for name, value in fields.items():
        key = name if name in chosen else aliases.get(name) or _FIELDS.column(name)
        if key is None:
            unused[name] = None
        elif value is not None and value == value and (value or key not in ("lanes", "speed")):
            road.setdefault(key, _text(value) if key in ("source", "target") else value)
    if side == "ba":
        road["geometry"] = road.get("geometry", [])[::-1] or None
        if "source" in road and "target" in road:
            road["source"], road["target"] = road["target"], road["source"]
    return road


def _text(value: Any) -> str:
    return str(value).strip().removesuffix(".0")


def _is_for_cars(modes: str) -> bool:
    """AequilibraE gives each mode a letter, as in `cbw`."""
    return kind_of_use(modes) != NO_CARS and any(kind_of_use(letter) != NO_CARS for letter in modes)


def _settle_units(draft: Draft, source: Source) -> None:
    if any("free_flow_time" in road and "speed" not in road for road in draft.roads):
        draft.units["time"] = None
        if any("length" in road for road in draft.roads):
            draft.units["length"] = None
    if any("speed" in road for road in draft.roads):
        draft.units["speed"] = "km/h"
        if not source.option("speed_unit"):
            source.note("Took the speeds to be in km/h; if they are not, set --speed-unit.")
