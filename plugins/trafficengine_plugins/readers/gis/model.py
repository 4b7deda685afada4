"""A transport model's links in a layer: lines between numbered nodes, maybe with fields for each direction."""

import re
from collections import Counter
from typing import Any

from trafficengine.plugin import Draft, InputError, Source, Tracked
from trafficengine_plugins.readers.headings import Headings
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
        "speed": ["free_speed", "free_flow_speed", "ff_speed", "spd", "v0prt"],
        "free_flow_time": ["fftt", "ff_time", "travel_time", "time"],
        "length": ["distance"],
        "bpr_b": ["alpha"],
        "bpr_power": ["power", "beta"],
        "modes": ["tsysset"],
        **{name: [] for name in ("toll", "oneway", "name", "geometry")},
    }
)
_OF_A_SIDE = re.compile(r"(ab|ba)_(.+)|(.+)_(ab|ba)")
_MEANT = {"both": ("ab", "ba"), "forward": ("ab",), "backward": ("ba",)}
_CODES = {  # the numbers are TransCAD's and AequilibraE's
    **dict.fromkeys(("0", "b", "both", "tw", "no", "n", "false"), "both"),
    **dict.fromkeys(("1", "ft", "forward", "yes", "y", "true"), "forward"),
    **dict.fromkeys(("-1", "tf", "backward", "reverse"), "backward"),
}
_HARMLESS = re.compile(
    r"(.*_)?(id|name|notes?|comments?)|(object|global|f)id|(r_)?(type)?no|link_type|shape_.*|[xyz][12]?"
)


def is_link_table(draft: Draft) -> bool:
    names = {name for road in draft.roads[:1] for name in road}
    ends = {"source", "target"} <= {_FIELDS.column(name) for name in names - {"source", "target"}}
    return ends or {"a", "b"} <= names or any(map(_OF_A_SIDE.fullmatch, names))


def read_links(draft: Draft, source: Source) -> None:
    """Make a directed road of each open side of the draft's records."""
    chosen = set((source.option("attribute") or {}).values())
    codes = _CODES | (source.option("direction_code") or {})
    visum = "fromnodeno" in draft.roads[0]
    records = list(map(_with_sides, draft.roads)) if visum else draft.roads
    sided = any(map(_OF_A_SIDE.fullmatch, records[0]))
    # A table with no sides may list both directions of a street, so the engine reads its `oneway` and finds twins.
    by_engine = not sided and any(_FIELDS.column(name) == "oneway" for name in records[0])
    direction = source.option("direction")
    usual = "both" if not by_engine and (direction == "two_way" or (sided and not direction)) else "forward"
    unknown = [name for name in draft.roads[0] if not _key(name.removeprefix("r_" * visum), records[0], chosen)]
    unused = Counter(name for record in draft.roads for name in unknown if _is_filled(record.get(name)))
    roads, left_out = [], 0
    for record in records:
        sides = {side: _side(record, side, chosen) for side in ("ab", "ba")}
        code = _text(sides["ab"].get("direction", "" if by_engine else sides["ab"].get("oneway", ""))).lower()
        if code and code not in codes:
            raise InputError(
                f"{source.name}: the direction {code[:40]!r} is none of 0, 1 and -1; "
                f"say what it means with --direction-code {code[:40]}=forward, backward or both"
            )
        for road in map(sides.__getitem__, _MEANT[codes.get(code, usual)]):
            if code or not by_engine:
                road.pop("oneway", None)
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
    source.unread("fields", unused, harmless=_HARMLESS, remedy="To use one, give --attribute KEY=FIELD.")
    _settle_units(draft, source)
    settle_tolls(draft, source)
    nodes = {name: Tracked({k: v for k, v in values.items() if _is_filled(v)}) for name, values in draft.nodes.items()}
    zones = [name for name, values in nodes.items() if values.get("is_centroid")]
    draft.nodes = {name: {"x": values.get("x"), "y": values.get("y")} for name, values in nodes.items()}
    source.unread("fields of the nodes", Tracked.unread(nodes.values()), harmless=_HARMLESS)
    if zones and all("source" in road for road in roads):
        close_zones(draft, zones, source)


def _with_sides(record: Record) -> Record:
    """Visum lists a link once, with the way back in fields that start with `R_`. No transport system means closed."""
    fields = {name: value or "none" if name.endswith("tsysset") else value for name, value in record.items()}
    return {
        f"ba_{name[2:]}" if name.startswith("r_") else name: value
        for name, value in fields.items()
        if not name.startswith(("r_fromno", "r_tonode"))  # the same ends, the other way round
    }


def _key(field: str, record: Record, chosen: set[str]) -> str | None:
    """What a field stands for, on either side."""
    name = match[2] or match[3] if (match := _OF_A_SIDE.fullmatch(field)) else field
    aliases = {"a": "source", "b": "target"} if "a" in record else {"b": "bpr_b"}
    return name if name in chosen else aliases.get(name) or _FIELDS.column(name)


def _is_filled(value: Any) -> bool:
    return value is not None and value == value and value != ""


def _side(record: Record, side: str, chosen: set[str]) -> Record:
    """A side's own field beats one for both. A model writes 0 for the lanes and speeds that it does not know."""
    fields = {name: value for name, value in record.items() if not _OF_A_SIDE.fullmatch(name)}
    for name, value in record.items():
        if (match := _OF_A_SIDE.fullmatch(name)) and side in (match[1], match[4]):
            fields = {match[2] or match[3]: value} | {k: v for k, v in fields.items() if k != (match[2] or match[3])}
    road: Record = {}
    for name, value in fields.items():
        if (key := _key(name, fields, chosen)) and _is_filled(value) and (value or key not in ("lanes", "speed")):
            road.setdefault(key, _text(value) if key in ("source", "target") else value)
    if side == "ba":
        road["geometry"] = road.get("geometry", [])[::-1] or None
        if "source" in road and "target" in road:
            road["source"], road["target"] = road["target"], road["source"]
    return road


def _text(value: Any) -> str:
    return str(value).strip().removesuffix(".0")


def _is_for_cars(modes: str) -> bool:
    """AequilibraE gives each mode a letter, as in `cbw`, and Visum lists them, as in `CAR,BUS`."""
    return any(
        kind_of_use(mode) != NO_CARS and any(kind_of_use(letter) != NO_CARS for letter in mode)
        for mode in modes.split(",")
    )


def _settle_units(draft: Draft, source: Source) -> None:
    if any("free_flow_time" in road and "speed" not in road for road in draft.roads):
        draft.units["time"] = None
        if any("length" in road for road in draft.roads):
            draft.units["length"] = None
    if any("speed" in road and not str(road["speed"])[-1].isalpha() for road in draft.roads):
        draft.units["speed"] = "km/h"
        if not source.option("speed_unit"):
            source.note("Took the speeds to be in km/h; if they are not, set --speed-unit.")
