"""Who goes first at each node, and where the traffic that follows shares goes."""

from collections.abc import Collection, Mapping, Sequence
from itertools import chain, repeat
from typing import Any

import numpy as np

from trafficengine._core.errors import InputError, Problems, suggest
from trafficengine._network.flows import Floats, Ints
from trafficengine._network.io.records import BATCH
from trafficengine._network.scenario import Node, Road, Scenario, some
from trafficengine._network.schema import SHARE
from trafficengine._network.turns import spans
from trafficengine._network.values import ZERO, ByClass, Schedule, repeated, total

SHARE_TOLERANCE = 0.02  # three shares of 0.33 are fine
_ALL = Schedule.constant(1.0)


def onward_roads(scenario: Scenario, road: Road) -> list[int]:
    """The roads that may follow this one unless `turns` says otherwise: all but the way back and the banned ones."""
    node = scenario.nodes[road.target]
    if not node.stated.through:
        return []
    allowed = [index for index in node.outgoing if index not in road.banned] if road.banned else node.outgoing
    if road.source == road.target:  # a loop leads into itself only if it is a ring on its own
        return [index for index in allowed if scenario.roads[index] is not road] or [*allowed]
    return [index for index in allowed if scenario.roads[index].target != road.source]


def in_proportion(weights: Mapping[int, float], classes: int) -> dict[int, ByClass]:
    whole = sum(weights.values())
    return {
        index: repeated(weight / whole if whole else 1 / len(weights), classes) for index, weight in weights.items()
    }


def set_turns(scenario: Scenario, problems: Problems) -> None:
    """Fill in every road's priority and shares, and every origin's shares."""
    roads, turns, classes = scenario.roads, scenario.turns, len(scenario.classes)
    _set_priorities(scenario)
    for road in (road for road in roads if road.stated.banned_turns):
        with problems.at(f"road {road.name!r}, banned_turns"):
            road.banned |= frozenset(_leaving(scenario, road.stated.banned_turns, scenario.nodes[road.target]))
    for road in roads:
        if penalty := road.stated.turn_penalty:
            with problems.at(f"road {road.name!r}, turn_penalty"):
                onward = _leaving(scenario, penalty, scenario.nodes[road.target])
                road.penalties = {index: time / 3600 for index, time in zip(onward, penalty.values(), strict=True)}
    _extend_to_lanes(scenario)
    _fill_turns(scenario, problems)
    capacity = scenario.whole_capacities().tolist()
    nobody, everybody = (ZERO,) * classes, (_ALL,) * classes
    for road, leads_on in zip(roads, turns.counts.tolist(), strict=True):
        road.exit_share = (road.stated.exit_share or nobody) if leads_on else everybody
    for node in (node for node in scenario.nodes if node.inflow):
        if not node.outgoing:
            problems.add(f"node {node.name!r}, inflow", "no road leaves this node; move the inflow or add one")
        elif node.stated.turns:
            with problems.at(f"node {node.name!r}, turns"):
                node.turns = dict.fromkeys(node.outgoing, nobody) | _stated(scenario, node.stated.turns, node)
        else:
            node.turns = in_proportion({index: capacity[index] for index in node.outgoing}, classes)


def _extend_to_lanes(scenario: Scenario) -> None:
    """The bans and penalties of turns from and into a road hold for its reserved lanes."""
    roads = scenario.roads
    for index, lanes in scenario.lanes.items():
        last = [roads[part] for part in scenario.bays.get(index, [index])]
        for lane in (roads[k] for k in lanes):
            lane.banned |= frozenset.intersection(*(part.banned for part in last))
            lane.penalties = {**last[0].penalties, **lane.penalties}
    for index, lanes in scenario.lanes.items():
        for before in (roads[k] for k in scenario.nodes[roads[index].source].incoming):
            before.banned |= frozenset(lanes if index in before.banned else ())
            if index in before.penalties:
                before.penalties = {**dict.fromkeys(lanes, before.penalties[index]), **before.penalties}


def _fill_turns(scenario: Scenario, problems: Problems) -> None:
    """A road's turns are those that it states and its `onward_roads`, which are open to an optimiser even if unused."""
    roads, turns, size = scenario.roads, scenario.turns, len(scenario.roads)
    stated = [road.stated.turns or {} for road in roads]
    batches = (_as_arrays(scenario, stated, slice(first, first + BATCH)) for first in range(0, size, BATCH))
    counts, after, values = map(np.concatenate, zip(*batches, strict=True))
    before = np.repeat(np.arange(size), counts)
    banned = [road.index * size + onward for road in roads if road.banned for onward in road.banned]
    keys, source, target = before * size + after, scenario.records.source, scenario.records.target
    plain = (after >= 0) & (source[after] == target[before]) & ~np.isin(keys, banned)
    every = np.sort(np.append(_onward_keys(scenario), keys[plain]), kind="stable")
    every = every[np.diff(every, prepend=-1) > 0]
    road, turns.onward = np.divmod(every, size)
    turns.start = np.append(0, np.cumsum(np.bincount(road, minlength=size)))

    capacity = scenario.whole_capacities()[turns.onward]
    by_capacity = parts_of_whole(capacity, road) * (counts == 0)[road]
    turns.share = np.repeat(by_capacity[:, None], len(scenario.classes), axis=1)
    turns.share[np.searchsorted(every, keys[plain])] = values[plain, None]
    # Shares by time or by class, those that need scaling to sum to 1, and faults are left to go through one by one.
    whole = np.bincount(before, np.where(plain, values, np.nan), size) == 1
    for index in np.flatnonzero(~whole & (counts > 0)).tolist():
        with problems.at(f"road {roads[index].name!r}, turns"):
            for onward, by_class in _stated(scenario, stated[index], scenario.nodes[roads[index].target]).items():
                if onward not in roads[index].banned:
                    turns[int(every.searchsorted(index * size + onward))] = by_class
                elif any(any(share.values) for share in by_class):
                    name = roads[onward].name
                    raise InputError(f"{name!r} has a share, but is among the `banned_turns`; take one of them out")


def _as_arrays(scenario: Scenario, tables: list[dict[str, Any]], roads: slice) -> tuple[Ints, Ints, Floats]:
    """How many turns these roads state; then by turn its road, or -1, and its share, or NaN unless that is a number."""
    stated = tables[roads]
    names, shares = list(chain.from_iterable(stated)), chain.from_iterable(map(dict.values, stated))
    ends = np.unique(scenario.records.target[roads]).tolist() if names else []
    number = {scenario.roads[index].name: index for end in ends for index in scenario.nodes[end].outgoing}.get
    return (
        np.fromiter(map(len, stated), np.int64, len(stated)),
        np.fromiter(map(number, names, repeat(-1)), np.int64, len(names)),
        np.array([share if type(share) in (float, int) else np.nan for share in shares], float),
    )


def _onward_keys(scenario: Scenario) -> Ints:
    """All `onward_roads`, as road × roads + next road."""
    source, target, size = scenario.records.source, scenario.records.target, len(scenario.roads)
    special = (source == target) | np.array([bool(road.banned) for road in scenario.roads])
    through = np.array([node.stated.through for node in scenario.nodes])[target]
    first = np.searchsorted(source, np.arange(len(scenario.nodes) + 1))
    before, after = spans(first[target], np.diff(first)[target] * (through & ~special))
    rest = [k * size + onward for k in np.flatnonzero(special) for onward in onward_roads(scenario, scenario.roads[k])]
    return np.append((before * size + after)[target[after] != source[before]], np.array(rest, np.int64))


def parts_of_whole(weights: Floats, owner: Ints) -> Floats:
    """Each weight over the sum of its owner's weights. Where that sum is zero, the parts are equal."""
    whole = np.bincount(owner, weights)[owner]
    return np.divide(weights, whole, out=1 / np.bincount(owner)[owner], where=whole > 0)


def _set_priorities(scenario: Scenario) -> None:
    """Capacities and stated weights are on different scales, so one node never mixes them."""
    roads, target, classes = scenario.roads, scenario.records.target, len(scenario.classes)
    stated = np.array([bool(road.stated.priority) for road in roads])
    some_stated = np.bincount(target, stated, len(scenario.nodes))[target] > 0
    equal = some_stated | np.array([bool(node.rule and node.rule.equal_priority) for node in scenario.nodes])[target]
    for road, is_equal in zip(roads, equal.tolist(), strict=True):
        road.priority = road.stated.priority or repeated(1.0 if is_equal else road.physics.capacity, classes)
        road.priority_by_capacity = not is_equal
    if beside := [roads[k].name for k in sorted(np.flatnonzero(some_stated & ~stated), key=target.__getitem__)]:
        scenario.note(f"No `priority` on {some(beside, 'road')} that meet roads with one: their weight is 1.")


def note_default_turns(scenario: Scenario) -> None:
    lanes = {lane for own in scenario.lanes.values() for lane in own}
    ways = np.bincount(scenario.turns.road[~np.isin(scenario.turns.onward, list(lanes))], minlength=len(scenario.roads))
    counts = zip(scenario.roads, ways.tolist(), strict=True)
    unstated = [(road, count) for road, count in counts if not road.stated.turns and road.index not in lanes]
    if forks := [road.name for road, count in unstated if count > 1]:
        scenario.note(f"No `turns` on {some(forks, 'road')}: traffic splits by capacity, with no U-turns.")
    if ends := [road.name for road, count in unstated if not count and scenario.nodes[road.target].outgoing]:
        scenario.note(f"Traffic leaves the network after {some(ends, 'road')} that lead only back or into a zone.")
    if origins := [
        node.name for node in scenario.nodes if len(node.turns.keys() - lanes) > 1 and not node.stated.turns
    ]:
        scenario.note(f"No `turns` on {some(origins, 'origin')}: the inflow splits by capacity.")


def _leaving(scenario: Scenario, names: Collection[str], node: Node) -> list[int]:
    by_name = {scenario.roads[index].name: index for index in node.outgoing}
    for name in names:
        if name not in by_name:
            raise InputError(f"no road {name!r} leaves this junction; {suggest(name, by_name)}")
    return [by_name[name] for name in names]


def _stated(scenario: Scenario, stated: Mapping[str, Any], node: Node) -> dict[int, ByClass]:
    classes, named = scenario.class_shares, _leaving(scenario, stated, node)
    by_class = zip(*(SHARE.by_class(share, classes) for share in stated.values()), strict=True)
    shares = [_normalised(scenario, *each) for each in zip(by_class, classes, strict=True)]
    return dict(zip(named, zip(*shares, strict=True), strict=True))


def _normalised(scenario: Scenario, shares: Sequence[Schedule], vehicle_class: str) -> Sequence[Schedule]:
    starts, sums = total(shares)
    for start, whole in zip(starts, sums, strict=True):
        if abs(whole - 1) > SHARE_TOLERANCE:
            whose = f" of class {vehicle_class!r}" * (len(scenario.classes) > 1)
            when = f" from {start:g} s" * (start > starts[0])
            raise InputError(
                f"the shares{whose} sum to {whole:g}{when}; make them sum to 1 "
                "(`exit_share` is for trips that end here)"
            )
        if abs(whole - 1) > 1e-6:
            scenario.note(f"Turning shares within {SHARE_TOLERANCE:.0%} of summing to 1 were rescaled to do so.")
    wholes = list(zip(starts, sums, strict=True))
    return [Schedule(starts, tuple(share.at(time) / whole for time, whole in wholes)) for share in shares]
