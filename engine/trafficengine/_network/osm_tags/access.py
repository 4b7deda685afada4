"""Whether cars may use a way, a direction of it, a lane, or pass a barrier. The most specific tag decides."""

from trafficengine._network.osm_tags.tags import FORWARD, NOT_FOR_CARS, ROAD_TYPES, Tags, first, per_lane, words

MODES = ("motorcar", "motor_vehicle", "vehicle", "access")  # a car is each of these, and the first is most specific
OPEN = frozenset(("yes", "designated", "permissive"))
LIMITED = frozenset(("private", "destination", "customers", "delivery", "permit", "residents"))
CLOSED = frozenset(("no", "agricultural", "forestry", "emergency", "military", "psv", "bus", "taxi"))
_BLOCKS = frozenset((
    "bollard", "block", "jersey_barrier", "cycle_barrier", "motorcycle_barrier", "kissing_gate", "stile", "turnstile",
    "full-height_turnstile", "bus_trap", "sump_buster", "chain", "planter", "log", "debris", "fence", "wall",
    "guard_rail", "cable_barrier", "handrail", "hedge", "ditch", "retaining_wall", "city_wall", "tank_trap", "rope",
    "barrier_board", "horse_stile", "wicket_gate",
))  # fmt: skip
_CARRY_CARS = ("ferry", "shuttle_train")
_ONE_WAY = tuple(f"oneway:{mode}" for mode in MODES[:3])


def why_closed(tags: Tags, kind: str | None) -> str | None:
    """The road type or tag that keeps cars off the whole way, if one does."""
    stated = next((mode for mode in MODES if mode in tags), None)
    values = words(tags[stated]) if stated else []
    let_in = stated in MODES[:2] and OPEN.issuperset(values)
    if kind in NOT_FOR_CARS and not (let_in and kind in ROAD_TYPES):
        return kind
    if _bars(values) and not any(f"{mode}:{side}" in tags for mode in MODES for side in ("forward", "backward")):
        return f"{stated}={next(value for value in values if value in CLOSED)}"
    if tags.get("service") == "emergency_access" and not let_in:
        return "service=emergency_access"
    return None


def ways_through(tags: Tags, kind: str | None) -> list[str]:
    """The tags by which cars may yet pass along a way that is no road for them."""
    if kind is None:
        values = first(tags, *MODES)
        routes = (route for route in first(tags, "route") if route in _CARRY_CARS or not OPEN.isdisjoint(values))
        return [] if _bars(values) else [f"route={route}" for route in routes]
    keys = (f"{mode}:conditional" for mode in MODES)
    return [key for key in keys if any(rule.partition("@")[0].strip() in OPEN for rule in first(tags, key))]


def is_limited(tags: Tags) -> bool:
    return not LIMITED.isdisjoint(first(tags, *MODES))


def is_closed(tags: Tags, side: str) -> bool:
    """Whether the tags of access keep cars from driving on this side."""
    return _bars(first(tags, *(key for mode in MODES for key in (f"{mode}:{side}", mode))))


def one_way_for_cars(tags: Tags) -> str | None:
    """What `oneway:motor_vehicle` or its like says: the side that is open, "both", or nothing."""
    codes = {"yes": FORWARD, "1": FORWARD, "true": FORWARD, "-1": "backward", "no": "both"}
    return codes.get("".join(first(tags, *_ONE_WAY)))


def open_lanes(tags: Tags, side: str, two_way: bool) -> list[bool]:
    """For each lane, whether cars may use it. Empty if the way does not say so lane by lane."""
    own = [lanes for mode in MODES if (lanes := per_lane(tags, mode, side, two_way))]
    buses = [lanes for mode in ("bus", "psv") if (lanes := per_lane(tags, mode, side, two_way))]
    count = max(map(len, own + buses), default=0)

    def is_open(lane: int) -> bool:
        said = next((lanes[lane] for lanes in own if len(lanes) == count and lanes[lane]), None)
        if said:
            return not _bars(words(said))
        return not any(len(lanes) == count and lanes[lane] == "designated" for lanes in buses)

    return [is_open(lane) for lane in range(count)]


def blocks_cars(tags: Tags) -> bool:
    """Whether a node is a barrier that no car passes. A gate is open unless its tags close or lock it."""
    if "barrier" not in tags:
        return False
    values = first(tags, *MODES)
    solid, locked = not _BLOCKS.isdisjoint(words(tags["barrier"])), first(tags, "locked") == ["yes"]
    return _bars(values) or ((solid or locked) and OPEN.isdisjoint(values))


def _bars(values: list[str]) -> bool:
    return bool(values) and CLOSED.issuperset(values)
