"""How reserved lanes and new roads fit into junctions whose settings were written without them."""

import cmath
import math
from collections.abc import Iterator, Mapping
from typing import Any

from trafficengine._network.io.bays import listed
from trafficengine._network.io.crs import is_geographic
from trafficengine._network.scenario import Node, Scenario


def _new_roads(scenario: Scenario) -> list[int]:
    names = listed(scenario.settings.new_roads)
    return [scenario.road_numbers[name] for name in names if name in scenario.road_numbers]


def _ends(scenario: Scenario, index: int) -> tuple[Node, Node]:
    last = scenario.bays.get(index, [index])[0]
    return scenario.nodes[scenario.roads[index].source], scenario.nodes[scenario.roads[last].target]


def set_likenesses(scenario: Scenario) -> None:
    """A reserved lane goes with its road, and a new road with the one that runs most nearly its way."""
    roads, new = scenario.roads, _new_roads(scenario)
    for index, lanes in scenario.lanes.items():
        for node in _ends(scenario, index):
            named = set(_texts(node.stated.junction))
            node.like |= {roads[lane].name: roads[index].name for lane in lanes if roads[lane].name not in named}
    for index in new:
        for node, at_end in zip(_ends(scenario, index), (False, True), strict=True):
            named, own = set(_texts(node.stated.junction)), _heading(scenario, index, at_end)
            wholes = {k: scenario.whole_road(k) for k in (node.incoming if at_end else node.outgoing)}
            others = [
                k for k, whole in wholes.items() if whole not in new and {roads[k].name, roads[whole].name} & named
            ]
            if others and roads[index].name not in named:
                nearest = max(others, key=lambda k: math.cos(_heading(scenario, k, at_end) - own))
                name = roads[wholes[nearest]].name
                node.like |= {roads[k].name: name for k, whole in wholes.items() if whole == index}
                scenario.warn(
                    f"The junction {node.name!r} does not name the new road {roads[index].name!r}, which therefore has "
                    f"the greens and the right of way of {name!r}. To give it its own, state that node's `junction`."
                )


def ban_turns_without_green(scenario: Scenario) -> None:
    """Of those from and into new roads. Drivers would else wait there for ever."""
    new = _new_roads(scenario)
    for node in dict.fromkeys(node for index in new for node in _ends(scenario, index)):
        if node.rule and node.rule.timing and (timing := node.rule.timing(node.settings, scenario.road_names(node))):
            green = frozenset().union(*(stage.green for stage in timing.stages))
            for i, before in enumerate(node.incoming):
                scenario.roads[before].banned |= {
                    after
                    for j, after in enumerate(node.outgoing)
                    if (i, j) not in green and any(scenario.whole_road(k) in new for k in (before, after))
                }


def warn_of_unused_roads(scenario: Scenario) -> None:
    """For a network whose traffic follows turning shares."""
    for index in _new_roads(scenario):
        node = scenario.nodes[scenario.roads[index].source]
        feeding = [node.turns, *(scenario.roads[before].turns for before in node.incoming)]
        if not any(any(share.values) for turns in feeding for share in turns.get(index, ())):
            scenario.warn(
                f"No `turns` give a share to the new road {scenario.roads[index].name!r}, so the traffic that follows "
                "turning shares stays off it. Give it one, or give trips as `demand`, which choose their routes."
            )


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, Mapping | list | tuple):
        for part in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(part)
    else:
        yield str(value)


def _heading(scenario: Scenario, index: int, at_end: bool) -> float:
    road = scenario.roads[index]
    ends = (scenario.nodes[end].stated for end in (road.source, road.target))
    line = road.stated.geometry or [(end.x, end.y) for end in ends]
    (x, y), (next_x, next_y) = line[-2:] if at_end else line[:2]
    east = math.cos(math.radians(y)) if is_geographic(scenario.settings.crs) else 1.0
    return cmath.phase(complex((next_x - x) * east, next_y - y))
