"""Expands the last metres of a road with `turn_lanes` into one short road for each group of lanes.

The road `main` keeps its name and its upstream part, which ends at the new node `main|`. From there the bays
`main|1`, `main|2`, ... lead to the junction, each with its own queue and closed to the turns of the others.
"""

import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import networkx as nx
import numpy as np

from trafficengine._core.errors import InputError, Problems, suggest
from trafficengine._core.units import quantity
from trafficengine._network.io.bays import (
    BAY_MARK,
    BAYS_ONLY,
    OWN_LANES,
    UPSTREAM_ONLY,
    bays_in,
    handed_on,
    handed_to_lane,
    listed,
)
from trafficengine._network.io.records import Records
from trafficengine._network.scenario import Scenario
from trafficengine._network.schema import SHARE, Settings, validate
from trafficengine._network.values import ByClass, Rule, Schedule, total, written
from trafficengine.plugin._registry import Registry

DEFAULT_LENGTH = 60.0  # m
LEAST_UPSTREAM = 15.0  # m: what is left of a road whose turn lanes are as long as itself
_EXAMPLE = '{"length": 60, "lanes": ["LEFT_ROAD", ["NEXT_ROAD", "RIGHT_ROAD"]]}'

Values = dict[str, Any]


@dataclass
class Group:
    """Lanes with one queue."""

    exits: set[str]
    lanes: Any
    own: bool = False  # they are the road's own


def with_turn_lanes(records: Records, registry: Registry) -> Records:
    """With all bays made, and given their part of their road's `turns` and controls. The given ones are not changed."""
    made = {
        records.roads[k]["road"]: [records.roads[bay]["road"] for bay in own] for k, own in bays_in(records).items()
    }
    if not made and not any(map(operator.contains, records.roads, repeat("turn_lanes"))):
        return records
    graph = records.graph()
    problems = Problems(str(graph.graph.get("source", "")))
    settings = validate(Settings, graph.graph, "the graph", problems)
    problems.raise_if_any()
    assert settings is not None
    expansion = _Expansion(graph, list(settings.classes), registry.default("junction").name)
    for source, target, values in graph.edges(data=True):
        with problems.at(f"road {values['road']!r}, turn_lanes"):
            expansion.add(source, target, dict(values))
    problems.raise_if_any()
    graph = expansion.finished(made)
    for _, fork, road in graph.edges(data=True):
        if road["road"] in made:
            with problems.at(f"road {road['road']!r}, turns"):
                _, ends, bays = zip(*graph.out_edges(fork, data=True), strict=True)
                onward = [name for *_, name in graph.out_edges(ends[0], data="road")]
                _hand_on_turns(road, bays, onward, expansion.classes)
    problems.raise_if_any()
    return Records.of(graph)


def _hand_on_turns(road: Values, bays: Sequence[Values], onward: list[str], classes: list[str]) -> None:
    """Unless the road's `turns` name its bays already."""
    if isinstance(road.get("turns"), Mapping) and road["turns"].keys() - {bay["road"] for bay in bays}:
        exits = {bay["road"]: set(onward).difference(listed(bay.get("banned_turns"))) for bay in bays}
        turns = divided(road["turns"], exits, classes)
        road["turns"] = {name: share for name, (share, _) in turns.items()}
        for bay in bays:
            if bay["road"] in turns:
                bay["turns"] = turns[bay["road"]][1]
            else:
                bay.pop("turns", None)


def divided(
    turns: Mapping[str, Any], exits: Mapping[str, set[str]], classes: Sequence[str]
) -> dict[str, tuple[Any, Values]]:
    """For each bay that some of a road's `turns` go by, from its `exits`: its share of the road, and its own turns."""
    known = sorted(set().union(*exits.values()))
    for name in sorted(turns.keys() - known):
        raise InputError(f"`turns` names {name!r}, to which no lane leads; {suggest(name, known)}")
    shares = {name: SHARE.by_class(value, dict.fromkeys(classes, 1.0)) for name, value in turns.items()}
    of_bays = {}
    for bay, onward in exits.items():
        if own := {name: by_class for name, by_class in shares.items() if name in onward}:
            sums = tuple(map(total, zip(*own.values(), strict=True)))
            parts = {name: written(_parts(by_class, sums, 1 / len(own)), classes) for name, by_class in own.items()}
            of_bays[bay] = written(sums, classes), parts
    return of_bays


def live_keys(scenario: Scenario, index: int, keys: Values) -> dict[str, Values]:
    """What keys of a road set during a run: on itself and on each of its parts, by name. None restores a key."""
    road, bays = scenario.roads[index], [scenario.roads[bay] for bay in scenario.bays.get(index, ())]
    stated = scenario.records.roads
    lanes = {stated[lane]["road"]: handed_to_lane(keys, stated[lane]) for lane in scenario.lanes.get(index, ())}
    if not bays:
        return {road.name: keys} | lanes
    patches = handed_on(keys, stated[index].get("lanes"), [stated[bay.index] for bay in bays])
    tables = dict(zip((bay.name for bay in bays), patches, strict=True))
    own = {key: value for key, value in keys.items() if key not in BAYS_ONLY}
    if isinstance(keys.get("turns"), Mapping) and keys["turns"].keys() - tables.keys():
        exits = {bay.name: {scenario.roads[onward].name for onward in bay.turns} for bay in bays}
        turns = divided(keys["turns"], exits, scenario.classes)
        own["turns"] = {name: share for name, (share, _) in turns.items()}
        for name, (_, parts) in turns.items():
            tables[name]["turns"] = parts
    elif keys.get("turns", {}) is None:
        tables.update({bay.name: tables[bay.name] | {"turns": None} for bay in bays if bay.turns})
    return {road.name: own} | tables | lanes


def whole_turns(
    scenario: Scenario, index: int, turns_of: Callable[[int], Mapping[int, ByClass]] | None = None
) -> dict[int, ByClass]:
    """A road's shares of the roads after its junction, by way of its bays. `turns_of` replaces the stated ones."""
    turns, turns_of = defaultdict(list), turns_of or scenario.turns.of
    for bay, taken in turns_of(index).items():
        for onward, shares in turns_of(bay).items():
            turns[onward].append([part.paired(share, operator.mul) for part, share in zip(taken, shares, strict=True)])
    return {onward: tuple(map(total, zip(*parts, strict=True))) for onward, parts in turns.items()}


def through_bays(scenario: Scenario, route: Sequence[int]) -> tuple[int, ...]:
    """A route that may name only the roads as they were stated, with the bays that it takes filled in."""
    roads, filled = scenario.roads, []
    for index, following in zip(route, [*route[1:], None], strict=False):
        filled.append(index)
        node = scenario.nodes[roads[index].target]
        if node.name == roads[index].name + BAY_MARK and following not in node.outgoing:
            filled += ([bay for bay in node.outgoing if following not in roads[bay].banned] or node.outgoing)[:1]
    return tuple(filled)


def in_own_lanes(scenario: Scenario, route: Sequence[int], c: int) -> tuple[int, ...]:
    """A route as one class drives it: in the lanes that are reserved for it, and in no others."""
    if not scenario.lanes:
        return tuple(route)
    lanes = [scenario.lane_for(index, c) for index in route]
    bypassed = {
        bay for k in lanes if k != scenario.main_road(k) for bay in scenario.bays.get(scenario.main_road(k), ())
    }
    return through_bays(scenario, [index for index in lanes if index not in bypassed])


class _Expansion:
    def __init__(self, stated: nx.MultiDiGraph, classes: list[str], plain_junction: str) -> None:
        self.stated, self.classes, self.plain_junction = stated, classes, plain_junction
        self.names = {name for *_, name in stated.edges(data="road")} | set(stated)
        self.graph = nx.MultiDiGraph()
        self.graph.graph.update(stated.graph)
        self.graph.add_nodes_from(stated.nodes(data=True))
        self.bays: dict[str, list[str]] = {}

    def add(self, source: str, target: str, road: Values) -> None:
        table = _table(None if road.get("turn_lanes") == OWN_LANES else road.pop("turn_lanes", None))
        groups = self._groups(source, target, road, table["lanes"])
        if len(groups) < 2:
            self.graph.add_edge(source, target, **road)
            return
        fork = road["road"] + BAY_MARK
        names = self.bays[road["road"]] = [f"{fork}{number}" for number in range(1, len(groups) + 1)]
        if taken := sorted(self.names.intersection([fork, *names])):
            raise InputError(f"the name {taken[0]!r} is needed for them; rename the road or node that has it")
        whole = quantity(road.get("length"), "length")
        length = min(table["length"], whole - min(whole / 2, LEAST_UPSTREAM))
        line = road.get("geometry") or [[self.stated.nodes[end][axis] for axis in "xy"] for end in (source, target)]
        before, after = _cut(line, 1 - length / whole if whole else 0.5)

        exits = [name for *_, name in self.stated.out_edges(target, data="road")]
        bays: list[Values] = [
            {"road": name, "length": length, "geometry": after, "lanes": group.lanes}
            | {"banned_turns": [turn for turn in exits if turn not in group.exits]}
            | ({"turn_lanes": OWN_LANES} if group.own else {})
            for name, group in zip(names, groups, strict=True)
        ]
        for bay, keys in zip(bays, handed_on(road, road.get("lanes"), bays), strict=True):
            bay.update(keys)
        _hand_on_turns(road, bays, exits, self.classes)
        for key in BAYS_ONLY:
            road.pop(key, None)
        self.graph.add_node(fork, x=after[0][0], y=after[0][1])
        if "junction" in self.graph.graph:
            self.graph.nodes[fork]["junction"] = self.plain_junction
        self.graph.nodes[fork].update(table["nodes"].get(fork, {}))
        self.graph.add_edge(source, fork, **road | {"length": whole - length, "geometry": before})
        for bay in bays:
            self.graph.add_edge(fork, target, **bay | table["roads"].get(bay["road"], {}))
        if unknown := [*table["nodes"].keys() - {fork}, *table["roads"].keys() - names]:
            raise InputError(f"a scenario sets {unknown[0]!r}, which they do not make; {suggest(unknown[0], names)}")

    def finished(self, made_before: Mapping[str, list[str]]) -> nx.MultiDiGraph:
        self._ban_hidden_u_turns()
        self.bays.update(made_before)
        controls = self.graph.graph.get("controls")
        if isinstance(controls, Mapping):
            self.graph.graph["controls"] = {kind: self._with_bays(kind, table) for kind, table in controls.items()}
        return self.graph

    def _groups(self, source: str, target: str, road: Values, lanes: list[Any]) -> list[Group]:
        """Lanes that share a next road are one group. The turns that no lane names keep the road's own lanes."""
        if not lanes:
            return []
        leads_to = {name: end for _, end, name in self.stated.out_edges(target, data="road")}
        groups: list[Group] = []
        for lane in map(_lane, lanes):
            for name in sorted(lane.exits - leads_to.keys()):
                raise InputError(f"no road {name!r} leaves this junction; {suggest(name, leads_to)}")
            sharing = [group for group in groups if group.exits & lane.exits]
            merged = Group(lane.exits.union(*(g.exits for g in sharing)), lane.lanes + sum(g.lanes for g in sharing))
            place = groups.index(sharing[0]) if sharing else len(groups)
            groups = [group for group in groups if group not in sharing]
            groups.insert(place, merged)
        rest = {name for name, end in leads_to.items() if end != source or name in listed(road.get("turns"))}
        rest = rest.difference(listed(road.get("banned_turns")), *(group.exits for group in groups))
        return [*groups, Group(rest, road.get("lanes", 1), own=True)] if rest else groups

    def _ban_hidden_u_turns(self) -> None:
        """A way back that now ends at its fork no longer looks like one."""
        for source, target, road in self.graph.edges(data=True):
            if source != target and road["road"] not in self.bays and self.stated.has_edge(target, source):
                backs = [values["road"] for values in self.stated[target][source].values()]
                if hidden := [name for name in backs if name in self.bays and name not in listed(road.get("turns"))]:
                    road["banned_turns"] = list(dict.fromkeys([*listed(road.get("banned_turns")), *hidden]))

    def _with_bays(self, kind: str, control: Any) -> Any:
        if kind in UPSTREAM_ONLY or not isinstance(control, Mapping) or control.get("roads") is None:
            return control
        roads = [name for road in listed(control["roads"]) for name in (road, *self.bays.get(road, ()))]
        return {**control, "roads": list(dict.fromkeys(roads))}


def _table(stated: Any) -> Values:
    """`roads` and `nodes` hold what scenarios have set on the bays and the fork."""
    table: Values = {"length": DEFAULT_LENGTH, "lanes": [], "roads": {}, "nodes": {}}
    for key, value in stated.items() if isinstance(stated, Mapping) else [("lanes", stated or [])]:
        if key not in table:
            raise InputError(f"unknown setting {key!r}; {suggest(key, ['length', 'lanes'])}")
        table[key] = value
    patches = [table["roads"], table["nodes"]]
    if not isinstance(table["lanes"], list | tuple) or not all(map(_holds_tables, patches)):
        raise InputError(f"{repr(stated)[:80]} does not list the lanes by their next roads; write {_EXAMPLE}")
    return table | {"length": Rule("length", positive=True)(table["length"])}


def _holds_tables(value: Any) -> bool:
    return isinstance(value, Mapping) and all(isinstance(item, Mapping) for item in value.values())


def _lane(stated: Any) -> Group:
    table = stated if isinstance(stated, Mapping) else {"to": stated}
    if not listed(table.get("to")) or table.keys() - {"to", "lanes"}:
        raise InputError(f'{repr(stated)[:80]} is no lane; name its next roads, or write {{"to": [...], "lanes": 2}}')
    return Group(set(listed(table["to"])), Rule("number", positive=True)(table.get("lanes", 1)))


def _parts(shares: Iterable[Schedule], sums: Iterable[Schedule], if_none: float) -> tuple[Schedule, ...]:
    pairs = zip(shares, sums, strict=True)
    return tuple(share.paired(whole, lambda part, of: part / of if of else if_none) for share, whole in pairs)


def _cut(line: list[list[float]], fraction: float) -> tuple[list[list[float]], list[list[float]]]:
    x, y = np.transpose(line)
    along = np.append(0, np.hypot(np.diff(x), np.diff(y)).cumsum())
    place = fraction * along[-1]
    point = [float(np.interp(place, along, axis)) for axis in (x, y)]
    index = int(np.searchsorted(along, place).clip(1, len(line) - 1))
    return [*line[:index], point], [point, *line[index:]]
