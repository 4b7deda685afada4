"""What was changed from one result to another, in plain words, from the scenarios that they hold.

A key that has no row in `_WORDS` is still reported, by its name. A row gives it a reader's words and its values.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from trafficengine._core.errors import InputError
from trafficengine._core.units import quantity
from trafficengine._network.export import written_out
from trafficengine._network.io.bays import lanes_in
from trafficengine._network.io.records import Records, Values
from trafficengine._network.resolve import resolve
from trafficengine._results.views import words
from trafficengine._results.views.report.closures import closure_items, closures, streets_of
from trafficengine._results.views.report.markup import Html, place, section, some, tag
from trafficengine._results.views.subject import Subject
from trafficengine.plugin._registry import load_registry

# By key of a road, a node or the graph: its title, and the kind of its values. With no kind they are not shown.
_WORDS = {
    "speed": ("Speed", "speed"),
    "speed_limit": ("Speed limit", "speed"),
    "lanes": ("Lanes", "number"),
    "capacity": ("Capacity of a lane", "flow"),
    "access": ("Open only to", "names"),
    "reserved_lanes": ("Reserved lanes", "number"),
    "toll": ("Toll", "number"),
    "metering": ("Ramp meter", "flow"),
    "length": ("Length", "length"),
    "width": ("Width", "length"),
    "jam_density": ("Jam density", "density"),
    "banned_turns": ("Banned turns", ""),
    "turns": ("Turning shares", ""),
    "junction": ("Junction control", "names"),
    "inflow": ("Traffic that starts", "flow"),
    "outflow": ("Most traffic that can leave", "flow"),
    "demand": ("Trips", ""),
    "demand_scale": ("Demand, as a multiple", "number"),
    "routing": ("Route choice", "names"),
    "classes": ("Vehicle classes", ""),
    "start": ("Start", "clock"),
    "duration": ("Duration", "time"),
}
_UNITS = {"speed": " km/h", "flow": " veh/h", "length": " m", "density": " veh/km"}
_UNSTATED = {"demand_scale": 1.0, "routing": "equilibrium"}
# These change no traffic, or are told in another way.
_PASSED_OVER = {
    "road", "name", "geometry", "closed", "cell_speed", "x", "y", "notes", "source", "folder", "format_version", "dt",
    "save_every", "ran_with", "synthetic", "controls", "detectors", "edits", "new_roads",
}  # fmt: skip
# A result holds these even where nobody stated them. Each group follows from the other keys and the groups before it.
_ASSUMED = (("capacity", "width"), ("priority", "turns"))
_MADE_UP = ("exit_share", "inflow")  # and these, where the demand is synthetic
_MOST_ITEMS, _MOST_STEPS, _JUNCTIONS = 4, 4, 6  # of one key; of a schedule that is spelled out; that are named

Changes = dict[str, dict[str, tuple[Any, Any]]]  # by key and by place: the value before and after


def changes_section(before: Subject, after: Subject) -> Html:
    sides, items = (before, after), list[Html]()
    old, new = (_without_lanes(side.records) for side in sides)
    roads, nodes = _differences(old, new), _differences(before.records.nodes, after.records.nodes)
    _drop_assumed(sides, roads, nodes)
    demanded = [
        float(side.result["vehicles_demanded"].sum()) for side in sides if side.result.attrs["demand"] == "synthetic"
    ]
    if len(demanded) == 2 and _same(*demanded):  # made-up trips only moved off a street that was shut
        nodes.pop("inflow", None)
    was_closed, closed = map(closures, sides)
    closing = {road: spans for road, spans in closed.items() if spans != was_closed.get(road)}
    opened = [road for road in was_closed if road in new and road not in closed]
    for key in ("capacity", "lanes"):
        roads[key] = {road: pair for road, pair in roads[key].items() if road not in {*closing, *opened}}
    items += closure_items(after, closing, opening=True)
    for title, side, names in (
        ("Opened", after, opened),
        ("New road", after, [road for road in new if road not in old]),
        ("Road removed", before, [road for road in old if road not in new]),
    ):
        items += [_item(title, streets_of(side, names, mark="changed", opening=True))] if names else []
    items += [_item(title, streets_of(after, names, mark="changed", opening=True)) for title, names in _grouped(roads)]
    items += [_item(title, _junctions(after, names)) for title, names in _grouped(nodes)]
    settings = _differences(*({"": side.records.settings} for side in sides))
    items += [_item(title, "the whole network") for title, _ in _grouped(settings)]
    nothing = tag("li", "Nothing: the two results have the same roads, junctions and demand.")
    return section("changes", "What was changed", tag("ul", *items or [nothing]))


def _without_lanes(records: Records) -> dict[str, Values]:
    """The roads by name. A reserved lane is told as a change of its road."""
    lanes = {lane for own in lanes_in(records).values() for lane in own}
    return {road["road"]: road for k, road in enumerate(records.roads) if k not in lanes}


def _item(title: str, where: object) -> Html:
    return tag("li", tag("strong", title), ": ", where)


def _junctions(subject: Subject, nodes: Sequence[str]) -> Html:
    places, buttons = subject.places, []
    for node in nodes:
        roads = places.ids[places.targets == node].tolist() or places.ids[places.sources == node].tolist()
        buttons.append(place(places.junction(node), roads, mark="changed", opening=True))
    return some(buttons, _JUNCTIONS)


def _differences(old: Mapping[str, Values], new: Mapping[str, Values]) -> Changes:
    found: Changes = defaultdict(dict)
    for name in (name for name in new if name in old and old[name] != new[name]):
        for key in (old[name] | new[name]).keys() - _PASSED_OVER:
            was, now = (_plain(key, side[name].get(key, _UNSTATED.get(key))) for side in (old, new))
            if was != now:
                found[key][name] = was, now
    return found


def _plain(key: str, value: Any) -> Any:
    """One form for all ways of writing a value: "1 km" is 1000."""
    kind = _WORDS.get(key, ("", ""))[1].replace("clock", "time")
    if value is None or kind in ("", "names"):
        return value
    if isinstance(value, Mapping):
        return {name: _plain(key, each) for name, each in value.items()}
    try:
        if isinstance(value, list):
            return [(quantity(start, "time"), _plain(key, each)) for start, each in value]
        return float(f"{quantity(value, kind):.9g}")
    except (InputError, TypeError, ValueError):  # such as a map's `toll = "yes"`
        return str(value)


def _drop_assumed(sides: Sequence[Subject], roads: Changes, nodes: Changes) -> None:
    """A lower speed brings a lower capacity, unless that is stated. What only follows in this way is no change."""
    made_up = _MADE_UP * all(side.result.attrs["demand"] == "synthetic" for side in sides)
    for keys in (_ASSUMED[0], _ASSUMED[1] + made_up):
        if not any(roads[key] or nodes[key] for key in keys):
            continue
        try:
            assumed = [_without(side.records, keys) for side in sides]
        except InputError:  # a plugin is missing, or the network cannot do without them
            continue
        for table, changes in enumerate((roads, nodes)):
            for key in keys:
                changes[key] = {
                    name: pair
                    for name, pair in changes[key].items()
                    if not all(
                        _same(_plain(key, a[table][name].get(key)), b) for a, b in zip(assumed, pair, strict=True)
                    )
                }


def _without(records: Records, keys: Sequence[str]) -> tuple[dict[str, Values], dict[str, Values]]:
    """The roads and nodes, with what would be assumed for these keys."""

    def stripped(values: Values) -> Values:
        return {key: value for key, value in values.items() if key not in keys}

    bare = records._replace(
        settings=dict(records.settings),
        nodes={name: stripped(values) for name, values in records.nodes.items()},
        roads=list(map(stripped, records.roads)),
    )
    _, nodes, edges = written_out(resolve(bare, load_registry(())), 1.0)
    return {road["road"]: road for *_, road in edges}, nodes


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    return abs(one - other) <= 1e-6 * abs(one) if isinstance(one, float) and isinstance(other, float) else one == other


def _grouped(changes: Changes) -> Iterator[tuple[str, list[str]]]:
    """A title for each key and new value, such as "Speed from 40–50 km/h to 30 km/h", with its places."""
    for key in [*(key for key in _WORDS if key in changes), *sorted(changes.keys() - _WORDS.keys())]:
        (title, kind), pairs = _WORDS.get(key, (words.sentence(words.spoken(key)), "")), changes[key]
        groups = defaultdict(list)
        for name, (_, now) in pairs.items():
            groups[_text([now], kind)].append(name)
        for names in groups.values() if len(groups) <= _MOST_ITEMS else [list(pairs)]:
            was, now = (_text([pairs[name][side] for name in names], kind) for side in (0, 1))
            if was == now:
                yield "Signal timings changed" if now == "signal" else f"{title} changed", names
            elif not (was and now):
                yield f"{title} {now}" if now else f"{title} {was} removed", names
            else:
                yield f"{title} {was} → {now}", names


def _text(values: Sequence[Any], kind: str) -> str:
    """One value as it is, and several as their range. It is empty for those that are not stated or not shown."""
    values = [value for value in values if value is not None]
    if not (values and kind):
        return ""
    if kind == "names":
        names = (each["type"] if isinstance(each, Mapping) and "type" in each else each for each in values)
        texts = (" and ".join(map(str, each)) if isinstance(each, list) else words.spoken(each) for each in names)
        return " or ".join(dict.fromkeys(texts))
    if all(value == (first := values[0]) for value in values):
        if isinstance(first, Mapping):
            return ", ".join(f"{_text([each], kind)} for {name}" for name, each in first.items())
        if isinstance(first, list) and len(first) <= _MOST_STEPS:
            return ", ".join(f"{_text([each], kind)} from {words.time_of_day(start)}" for start, each in first)
    if not (numbers := list(_numbers(values))):
        return str(values[0])
    written = {"clock": words.time_of_day, "time": words.duration}.get(kind, words.number)
    return "–".join(dict.fromkeys(map(written, (min(numbers), max(numbers))))) + _UNITS.get(kind, "")


def _numbers(value: Any) -> Iterator[float]:
    if isinstance(value, float):
        yield value
    elif isinstance(value, tuple):  # a schedule's step
        yield from _numbers(value[1])
    elif isinstance(value, Mapping | list):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _numbers(each)
