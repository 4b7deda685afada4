"""A scenario as a graph again, with every assumed value written out."""

from collections.abc import Mapping
from typing import Any

from trafficengine._keys import FORMAT_VERSION
from trafficengine._scenario.scenario import Road, Scenario
from trafficengine._scenario.values import ByClass, written

LANE_WIDTH = 3.5  # m


def width_of(road: Road) -> float:
    return road.stated.width or LANE_WIDTH * max(road.stated.lanes.values)


def resolved_graph(scenario: Scenario, dt: float) -> Any:
    graph, settings, classes = scenario.graph.copy(), scenario.settings, scenario.classes
    assumed = {
        "format_version": FORMAT_VERSION,
        "duration": settings.duration,
        "start": settings.start,
        "dt": dt,
        "classes": list(classes),
        "diagram": scenario.registry.default("diagram").name,
        "junction": scenario.registry.default("junction").name,
    }
    graph.graph = assumed | graph.graph | ({"synthetic": True} if settings.synthetic else {})
    follows_shares = not scenario.trips or any(node.inflow for node in scenario.nodes)

    def named(turns: Mapping[int, ByClass]) -> dict[str, Any]:
        return {scenario.roads[index].name: written(shares, classes) for index, shares in turns.items()}

    for node, data in zip(scenario.nodes, graph.nodes.values(), strict=True):
        if node.inflow:
            data.setdefault("inflow", written(node.inflow, classes))
        if len(node.turns) > 1:
            data.setdefault("turns", named(node.turns))
    for road, (*_, data) in zip(scenario.roads, graph.edges(data=True), strict=True):
        physics, lanes = road.physics, max(road.stated.lanes.values)
        data.setdefault("lanes", lanes)
        data.setdefault("width", width_of(road))
        data.setdefault("jam_density", physics.jam_density[0] / lanes)
        if road.stated.wave_speed is None and len(set(physics.jam_density)) == 1:
            data.setdefault("capacity", physics.capacity / lanes)
        if len(scenario.nodes[road.target].incoming) > 1:
            data.setdefault("priority", written(road.priority, classes))
        if follows_shares and len(road.turns) > 1:
            data.setdefault("turns", named(road.turns))
        if road.turns and any(any(share.values) for share in road.exit_share):
            data.setdefault("exit_share", written(road.exit_share, classes))
    return graph
