"""From dotted keys and their values to the scenario that one case lays over the network."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from itertools import combinations
from typing import Any, NamedTuple

from trafficengine._core.errors import InputError, Problems, suggest
from trafficengine._core.units import quantity
from trafficengine._network.keys import GRAPH_KEYS, KEYS, NODES, ROADS
from trafficengine._network.scenario import Scenario
from trafficengine._network.turn_lanes import whole_turns
from trafficengine._network.values import ZERO, ByClass, Schedule, total, written
from trafficengine.plugin._table import fold

_EVERY = "*"
_BY_CLASS = {name: key.rule for name, key in (NODES | ROADS).items() if key.form == "classes"}
_OF_READING = ("format_version", "crs", "notes", "source", "synthetic", "new_roads", "road")


class Setting(NamedTuple):
    """One key of the graph, or of one road or node."""

    table: str  # roads, nodes, or empty for the graph
    item: str
    key: str


class Place(NamedTuple):
    setting: Setting
    inside: tuple[str | int, ...]  # the way down to one part of its value


Shares = dict[tuple[str | int, ...], Any]  # by the road turned into, and maybe the class


class Parameters:
    def __init__(self, keys: Iterable[str], scenario: Scenario) -> None:
        """`scenario` is the one that all the cases start from."""
        self.scenario = scenario
        self._items: dict[str, dict[str, Any]] = {
            "roads": {road.name: road for road in scenario.roads},
            "nodes": {node.name: node for node in scenario.nodes},
        }
        self._stated = {
            "": {"": scenario.records.settings},
            "roads": {values["road"]: values for values in scenario.records.roads},
            "nodes": scenario.records.nodes,
        }
        self.places: dict[str, list[Place]] = {}
        problems = Problems()
        for key in keys:
            with problems.at(f"parameter {key!r}"):
                self.places[key] = self._parse(key.strip())
        for (first, these), (second, those) in combinations(self.places.items(), 2):
            if _overlap(these, those):
                problems.add(f"parameters {first!r} and {second!r}", "they set the same thing; keep one")
        problems.raise_if_any()

    def scenario_of(self, case: Mapping[str, Any]) -> dict[str, Any]:
        values: dict[Setting, Any] = {}
        shares: dict[Setting, Shares] = defaultdict(dict)
        for key, value in case.items():
            for setting, inside in self.places[key]:
                if setting.key == "turns" and inside:
                    shares[setting][inside] = _share(key, value)
                else:
                    whole = values[setting] if setting in values else self._parts(setting)
                    values[setting] = _replaced(whole, inside, value)
        values |= {setting: self._turns(setting, chosen) for setting, chosen in shares.items()}
        settings: dict[str, Any] = {}
        for (table, item, key), value in values.items():
            (settings.setdefault(table, {}).setdefault(item, {}) if table else settings)[key] = value
        return settings

    def _parse(self, text: str) -> list[Place]:
        head, rest = _first(text, ())
        table = key = fold(head)
        if table in KEYS:
            name, rest = _first(rest, self._items[table].keys() - {rest})  # a key must follow the name
            if name not in self._items[table] and name != _EVERY:
                raise InputError(f"there is no {table[:-1]} {name!r}; {suggest(name, self._items[table])}")
            items = [name] if name in self._items[table] else self._every(table)
            head, rest = _first(rest, ())
            key, known = fold(head), list(KEYS[table])
        else:
            table, items = "", [""]
            known = [*GRAPH_KEYS, *(addon.name for addon in self.scenario.registry.all("addon"))]
        if key not in known:
            owners = [f"{name}.NAME.{key}" for name, keys in KEYS.items() if key in keys]
            remedy = f"write {owners[0]}" if owners and not table else suggest(key, known)
            raise InputError(f"there is no setting {key!r} here; {remedy}")
        if key in _OF_READING:
            raise InputError("this is settled when the network is read, and cannot vary; state it in a scenario")
        settings = (Setting(table, item, key) for item in items)
        return [Place(setting, self._inside(setting, rest)) for setting in settings]

    def _every(self, table: str) -> list[str]:
        """Turn lanes are a part of their road."""
        whole = self.scenario.whole_road
        return [name for k, name in enumerate(self._items[table]) if table != "roads" or whole(k) == k]

    def _inside(self, setting: Setting, text: str) -> tuple[str | int, ...]:
        """Each step names an entry of a table, or counts from 0 in a list. Only open tables take new entries."""
        steps: list[str | int] = []
        value = self._parts(setting)
        closed = {"turns": 2, "classes": 1, **dict.fromkeys(_BY_CLASS, 1)}.get(setting.key, 0)
        while text:
            names = [str(index) for index in range(len(value))] if isinstance(value, list) else _table(value)
            name, text = _first(text, names)
            if name not in names and (isinstance(value, list) or len(steps) < closed):
                raise InputError(f"there is no {name!r} in it; {suggest(name, names)}")
            steps.append(int(name) if isinstance(value, list) else name)
            value = value[int(name)] if isinstance(value, list) else _table(value).get(name)
        return tuple(steps)

    def _parts(self, setting: Setting) -> Any:
        """A setting's value, spelled out so that one part can change and leave the others as they are."""
        table, item, key = setting
        stated, classes = self._stated[table][item].get(key), self.scenario.classes
        if key == "classes":
            return {name: each.model_dump(exclude_unset=True) for name, each in self.scenario.settings.classes.items()}
        if key == "turns":
            return {
                name: dict.fromkeys(classes, 0) for each in (True, False) for name in self._shares(setting, each)[0]
            }
        if key == "junction" and stated is None:
            return self.scenario.settings.junction
        if key == "diagram" and table:
            return self._items[table][item].physics.written_diagram()
        if key in _BY_CLASS and _BY_CLASS[key].split:  # a plain value is shared out among the classes
            schedules = getattr(self._items[table][item].stated, key) or (ZERO,) * len(classes)
            return {name: schedule.written() for name, schedule in zip(classes, schedules, strict=True)}
        if key in _BY_CLASS:
            return {name: stated.get(name) if isinstance(stated, Mapping) else stated for name in classes}
        return stated

    def _shares(self, setting: Setting, whole: bool) -> tuple[dict[str, ByClass], set[str]]:
        """For every road out of the junction, by class; and those that are open. A `whole` road ends after its bays."""
        scenario, item = self.scenario, self._items[setting.table][setting.item]
        node, turns = scenario.nodes[item.target] if setting.table == "roads" else item, item.turns
        if whole and setting.table == "roads" and (bays := scenario.bays.get(item.index)):
            node, turns = scenario.nodes[scenario.roads[bays[0]].target], whole_turns(scenario, item.index)
        unused, roads = (ZERO,) * len(scenario.classes), scenario.roads
        return {roads[k].name: turns.get(k, unused) for k in node.outgoing}, {roads[k].name for k in turns}

    def _turns(self, setting: Setting, chosen: Shares) -> dict[str, Any]:
        """The chosen shares, with the others making up the rest."""
        classes, named = self.scenario.classes, {str(inside[0]) for inside in chosen}
        every, open_turns = self._shares(setting, whole=not named & self._shares(setting, False)[0].keys())
        shares = {name: by_class for name, by_class in every.items() if name in named | open_turns}
        by_class = []
        for c, vehicle_class in enumerate(classes):
            fixed = {str(road): share for (road, *whose), share in chosen.items() if whose in ([], [vehicle_class])}
            others = {name: share[c] for name, share in shares.items() if name not in fixed}
            by_class.append(_completed(fixed, others))
        return {name: written(tuple(turns[name] for turns in by_class), classes) for name in shares}


def _first(text: str, names: Collection[str]) -> tuple[str, str]:
    """The first part of a dotted key, and the rest. It may hold dots if it is in quotes, or one of `names`."""
    if text[:1] in ('"', "'") and (end := text.find(text[0], 1)) > 0:
        return text[1:end], text[end + 1 :].removeprefix(".")
    parts = text.split(".")
    count = next((count for count in range(len(parts), 1, -1) if ".".join(parts[:count]) in names), 1)
    return ".".join(parts[:count]), ".".join(parts[count:])


def _table(value: Any) -> Mapping[str, Any]:
    """A plugin's name stands for the table of its `type`."""
    if value is None or isinstance(value, Mapping):
        return value or {}
    if isinstance(value, str):
        return {"type": value}
    raise InputError(f"{value!r} has no parts; vary the whole of it")


def _replaced(whole: Any, inside: tuple[Any, ...], value: Any) -> Any:
    """A copy with one part replaced, and without the entries that nothing states."""
    if not inside:
        return value
    step, rest = inside[0], inside[1:]
    if isinstance(whole, list):
        return [_replaced(item, rest, value) if index == step else item for index, item in enumerate(whole)]
    table = {**_table(whole), step: _replaced(_table(whole).get(step), rest, value)}
    return {name: item for name, item in table.items() if item is not None}


def _overlap(these: list[Place], those: list[Place]) -> bool:
    insides = dict(those)
    pairs = ((inside, insides[setting]) for setting, inside in these if setting in insides)
    return any(one[: len(other)] == other[: len(one)] for one, other in pairs)


def _share(key: str, value: Any) -> float:
    try:
        return quantity(value, "number")
    except InputError as error:
        raise InputError(f"parameter {key!r}: {error}, or vary the whole of `turns`") from None


def _completed(fixed: Mapping[str, float], others: Mapping[str, Schedule]) -> dict[str, Schedule]:
    """The others share the rest at all times: in proportion, or equally where they are all zero."""
    rest, whole = max(0.0, 1 - sum(fixed.values())), total(others.values())

    def part(share: float, whole: float) -> float:
        return rest * (share / whole if whole else 1 / len(others))

    steady = {name: Schedule.constant(share) for name, share in fixed.items()}
    return steady | {name: share.paired(whole, part) for name, share in others.items()}
