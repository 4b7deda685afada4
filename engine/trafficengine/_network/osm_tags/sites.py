"""Finds the junction that each signal and sign belongs to. Mappers put them at its centre, or at its stop lines."""

from collections import defaultdict
from itertools import combinations
from typing import NamedTuple

from trafficengine._network.io.survey import Link
from trafficengine._network.osm_tags import marks
from trafficengine._network.osm_tags.streets import Streets
from trafficengine._network.osm_tags.tags import ROAD_TYPES, first, has_right_of_way, is_roundabout

# All in metres.
REACH = 50.0  # from a stop line to its junction
SURELY = 20.0  # a lone signal further than this from a junction is one for pedestrians
DRIVEWAY = 25.0  # how much nearer a driveway must be than a street's junction, for a signal to be its own
SAME_SIGNAL = 40.0  # between two junctions with signals, for them to be parts of one crossing
SAME_CROSSING = 20.0  # and if only one of them has a signal
WIDEST = 75.0  # across a crossing


class Claim(NamedTuple):
    """A signal node's bid for a junction."""

    mark: str
    distance: float
    approach: Link | None  # None where it stands on the junction


def signal_sites(streets: Streets) -> list[list[str]]:
    """The nodes of each signal: first those of crossings, then those that only stop traffic for pedestrians."""
    signals = [node for node, tags in streets.survey.marks.items() if marks.is_signal(tags) and streets.into[node]]
    claims: dict[str, list[Claim]] = defaultdict(list)
    for mark in signals:
        if found := _claim(streets, mark):
            claims[found[0]].append(found[1])
    crossings, served = [], set[str]()
    for nodes in _crossings(streets, list(claims)):
        own = [claim for node in nodes for claim in claims.get(node, ())]
        if min(claim.distance for claim in own) <= SURELY or len({claim.approach for claim in own}) > 1:
            crossings.append(nodes)
            served.update(nodes, (claim.mark for claim in own))
    inside = [node for nodes in crossings for node in nodes]
    served.update(path[-1].target for node in inside for _, path in streets.drive(streets.out[node], SAME_SIGNAL))
    inside_set = set(inside)
    alone = [
        mark
        for mark in signals
        if mark not in served
        and any(map(streets.onward, streets.into[mark]))
        and not any(path[-1].target in inside_set for _, path in streets.drive(streets.out[mark], SAME_SIGNAL))
    ]
    sites = crossings + _footways(streets, alone)
    taken = {node for nodes in sites for node in nodes}
    return [_with_inner_nodes(streets, nodes, taken) for nodes in sites]


def place_signs(streets: Streets) -> None:
    """Give each link the sign that stands at its end. The entries of a roundabout have one."""
    for node, tags in streets.survey.marks.items():
        if not (sign := marks.sign(tags)):
            continue
        if streets.is_crossing(node):
            all_way = "give_way" not in first(tags, "highway") and "minor" not in first(tags, "stop")
            streets.signs.update(dict.fromkeys(streets.into[node] if all_way else _minor(streets, node), sign))
            streets.survey.used_marks.add(node)
            continue
        paths = streets.drive((link for link in streets.out[node] if marks.faces(tags, link)), REACH)
        if last := next((path[-1] for _, path in paths if streets.is_crossing(path[-1].target)), None):
            all_way = "all" in first(tags, "stop")
            streets.survey.used_marks.add(node)
            streets.signs.update(
                {link: sign for link in streets.into[last.target] if all_way or link.source == last.source}
            )
    for ring in streets.links:
        if has_right_of_way(ring.tags):
            for link in streets.into[ring.target]:
                if not is_roundabout(link.tags) and ring not in streets.signs:
                    streets.signs.setdefault(link, "yield")


def _is_street(link: Link) -> bool:
    return link.values.get("highway") != "service"


def _claim(streets: Streets, mark: str) -> tuple[str, Claim] | None:
    tags = streets.survey.marks[mark]
    bids = [(mark, Claim(mark, 0.0, None))]
    if not marks.is_for_pedestrians(tags):
        paths = streets.drive((link for link in streets.out[mark] if marks.faces(tags, link)), REACH)
        bids += [(path[-1].target, Claim(mark, distance, path[-1])) for distance, path in paths]
    return min(
        (bid for bid in bids if streets.is_crossing(bid[0])),
        key=lambda bid: bid[1].distance + (0 if streets.is_crossing(bid[0], _is_street) else DRIVEWAY),
        default=None,
    )


def _crossings(streets: Streets, claimed: list[str]) -> list[list[str]]:
    """Junctions with signals, in groups, with the junctions of streets that lie right beside them."""
    pairs, signalled = [], set(claimed)
    upstream = [link.source for node in claimed for link in streets.into[node]]
    upstream += [link.source for node in upstream for link in streets.into[node]]
    for node in dict.fromkeys(claimed + upstream):
        for distance, path in streets.drive(streets.out[node], SAME_SIGNAL):
            ends = (node, path[-1].target)
            others = [end for end in ends if end not in signalled]
            beside = len(others) == 1 and distance <= SAME_CROSSING and streets.is_crossing(others[0], _is_street)
            if not others or beside:
                pairs.append((distance, *ends))
    return [nodes for nodes in _grouped(streets, claimed, pairs) if not signalled.isdisjoint(nodes)]


def _footways(streets: Streets, alone: list[str]) -> list[list[str]]:
    """The signals at each side of a pedestrian crossing, and on each carriageway of its street, in groups."""
    by_street: dict[str, list[str]] = defaultdict(list)
    for mark in alone:
        by_street[streets.into[mark][0].values.get("name", "")].append(mark)
    pairs = [
        (distance, one, other)
        for nodes in by_street.values()
        for one, other in combinations(nodes, 2)
        if (distance := abs(streets.place(one) - streets.place(other))) <= SAME_SIGNAL
    ]
    return _grouped(streets, alone, pairs)


def _grouped(streets: Streets, nodes: list[str], pairs: list[tuple[float, str, str]]) -> list[list[str]]:
    """Join the nearest pairs first, as long as no group gets wider than a crossing."""
    group_of = {node: [node] for node in (*nodes, *(end for _, *ends in pairs for end in ends))}
    for _, one, other in sorted(pairs):
        ours, theirs = group_of[one], group_of[other]
        if ours is not theirs and all(abs(streets.place(a) - streets.place(b)) <= WIDEST for a in ours for b in theirs):
            ours += theirs
            group_of.update(dict.fromkeys(theirs, ours))
    return [group for node, group in group_of.items() if node == group[0]]


def _with_inner_nodes(streets: Streets, nodes: list[str], taken: set[str]) -> list[str]:
    """With the nodes that lie between them."""
    inner: list[str] = []
    for node in nodes if len(nodes) > 1 else ():
        for _, path in streets.drive(streets.out[node], REACH):
            between = [link.source for link in path[1:] if link.source not in nodes + inner]
            if path[-1].target in nodes and path[-1].target != node and taken.isdisjoint(between):
                inner += dict.fromkeys(between)
                taken.update(between)
    return nodes + inner


def _minor(streets: Streets, node: str) -> list[Link]:
    """The roads into a junction that are not its main road: the highest type, and then the straightest."""
    types = list(ROAD_TYPES)

    def rank(link: Link) -> int:
        kind = link.values.get("highway", "")
        return len(types) * (1 + kind.endswith("_link")) if kind not in types or "_link" in kind else types.index(kind)

    turns = [(link, onto) for link in streets.into[node] for onto in streets.ahead(link)]
    if not turns:
        return []
    link, onto = min(turns, key=lambda turn: (rank(turn[0]) + rank(turn[1]), abs(streets.angle(*turn))))
    return [other for other in streets.into[node] if other.source not in (link.source, onto.target)]
