"""Who goes first at each node, and where the traffic that follows shares goes."""

from collections.abc import Collection, Mapping, Sequence

from trafficengine._errors import InputError, Problems, suggest
from trafficengine._scenario.scenario import Road, Scenario, some
from trafficengine._scenario.values import ZERO, ByClass, Schedule, repeated, total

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
    classes = len(scenario.classes)
    _set_priorities(scenario)
    for road in scenario.roads:
        outgoing = scenario.nodes[road.target].outgoing
        if road.stated.banned_turns:
            with problems.at(f"road {road.name!r}, banned_turns"):
                road.banned = frozenset(_leaving(scenario, road.stated.banned_turns, outgoing))
        with problems.at(f"road {road.name!r}, turns"):
            road.turns = _shares(scenario, road.stated.turns, outgoing, onward_roads(scenario, road))
            for index in road.banned & road.turns.keys():
                if any(any(share.values) for share in road.turns.pop(index)):
                    name = scenario.roads[index].name
                    raise InputError(f"{name!r} has a share, but is among the `banned_turns`; take one of them out")
        road.exit_share = (road.stated.exit_share or (ZERO,) * classes) if road.turns else (_ALL,) * classes
    for node in scenario.nodes:
        if node.inflow and not node.outgoing:
            problems.add(f"node {node.name!r}, inflow", "no road leaves this node; move the inflow or add one")
        elif node.inflow:
            with problems.at(f"node {node.name!r}, turns"):
                node.turns = _shares(scenario, node.stated.turns, node.outgoing, node.outgoing)


def _set_priorities(scenario: Scenario) -> None:
    """Capacities and stated weights are on different scales, so one node never mixes them."""
    beside_stated, classes = [], len(scenario.classes)
    for node in scenario.nodes:
        roads = [scenario.roads[index] for index in node.incoming]
        some_stated = any(road.stated.priority for road in roads)
        equal = some_stated or (node.rule and node.rule.equal_priority)
        for road in roads:
            road.priority = road.stated.priority or repeated(1.0 if equal else road.physics.capacity, classes)
            road.priority_by_capacity = not equal
            if some_stated and not road.stated.priority:
                beside_stated.append(road.name)
    if beside_stated:
        scenario.note(f"No `priority` on {some(beside_stated, 'road')} that meet roads with one: their weight is 1.")


def note_default_turns(scenario: Scenario) -> None:
    unstated = [road for road in scenario.roads if not road.stated.turns]
    if forks := [road.name for road in unstated if len(road.turns) > 1]:
        scenario.note(f"No `turns` on {some(forks, 'road')}: traffic splits by capacity, with no U-turns.")
    if ends := [road.name for road in unstated if not road.turns and scenario.nodes[road.target].outgoing]:
        scenario.note(f"Traffic leaves the network after {some(ends, 'road')} that lead only back or into a zone.")
    if origins := [node.name for node in scenario.nodes if len(node.turns) > 1 and not node.stated.turns]:
        scenario.note(f"No `turns` on {some(origins, 'origin')}: the inflow splits by capacity.")


def _leaving(scenario: Scenario, names: Collection[str], outgoing: Sequence[int]) -> list[int]:
    by_name = {scenario.roads[index].name: index for index in outgoing}
    for name in names:
        if name not in by_name:
            raise InputError(f"no road {name!r} leaves this junction; {suggest(name, by_name)}")
    return [by_name[name] for name in names]


def _shares(
    scenario: Scenario, stated: Mapping[str, ByClass] | None, outgoing: Sequence[int], onward: Sequence[int]
) -> dict[int, ByClass]:
    classes = len(scenario.classes)
    if not stated:
        return in_proportion({index: scenario.roads[index].physics.capacity for index in onward}, classes)
    named = _leaving(scenario, stated, outgoing)
    by_class = [
        _normalised(scenario, *each) for each in zip(zip(*stated.values(), strict=True), scenario.classes, strict=True)
    ]
    turns = dict.fromkeys(onward, (ZERO,) * classes)  # unused, but open to an optimiser
    turns.update(zip(named, zip(*by_class, strict=True), strict=True))
    return dict(sorted(turns.items()))


def _normalised(scenario: Scenario, shares: Sequence[Schedule], vehicle_class: str) -> Sequence[Schedule]:
    numbers = [value for share in shares for value in share.values]
    if len(numbers) == len(shares) and sum(numbers) == 1:
        return shares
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
    return [
        Schedule(
            starts,
            tuple(share.at(t) / whole for t, whole in zip(starts, sums, strict=True)),
        )
        for share in shares
    ]
