"""A scenario as a graph again, with every assumed value written out."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trafficengine._core.writing import FORMAT_VERSION
from trafficengine._network.io.records import Parts, Values
from trafficengine._network.scenario import Road, Scenario
from trafficengine._network.values import ZERO, ByClass, written

LANE_WIDTH = 3.5  # m


def road_widths(scenario: Scenario) -> NDArray[np.float64]:
    stated = np.array([road.stated.width or 0.0 for road in scenario.roads])
    return np.where(stated > 0, stated, scenario.by_kind(_usual_width))


def _usual_width(road: Road) -> float:
    return LANE_WIDTH * max(road.stated.lanes.values)


def written_out(scenario: Scenario, dt: float) -> Parts:
    records, settings, classes = scenario.records, scenario.settings, scenario.classes
    assumed = {
        "format_version": FORMAT_VERSION,
        "duration": settings.duration,
        "start": settings.start,
        "dt": dt,
        "classes": list(classes),
        "diagram": scenario.registry.default("diagram").name,
        "junction": scenario.registry.default("junction").name,
    }
    common = assumed | records.settings | ({"synthetic": True} if settings.synthetic else {})
    if groups := scenario.groups:
        common["groups"] = {each.name: {**settings.groups[each.name], "window": each.window} for each in groups}
    nodes = dict(records.nodes)
    for node in (node for node in scenario.nodes if node.inflow):
        data = nodes[node.name] = nodes[node.name].copy()
        data.setdefault("inflow", written(node.inflow, classes))
        if len(node.turns) > 1:
            data.setdefault("turns", _named(scenario, node.turns))
    return records.parts(_roads(scenario))._replace(settings=common, nodes=nodes)


def _named(scenario: Scenario, turns: Mapping[int, ByClass]) -> dict[str, Any]:
    classes = scenario.classes
    return {
        scenario.roads[index].name: written(shares, classes)
        for index, shares in turns.items()
        if scenario.main_road(index) == index
    }


def _roads(scenario: Scenario) -> Iterator[Values]:
    records, classes, (examples, kind) = scenario.records, scenario.classes, scenario.kinds
    follows_shares, nobody = not scenario.trips or any(node.inflow for node in scenario.nodes), (ZERO,) * len(classes)
    diagrams, merging = [_diagram_keys(road) for road in examples], np.bincount(records.target)[records.target] > 1
    columns = (each.tolist() for each in (kind, merging, scenario.turns.counts))
    for road, stated, k, merges, turns in zip(scenario.roads, records.roads, *columns, strict=True):
        data = stated.copy()
        for key, value in diagrams[k]:
            if key not in data:
                data[key] = value
        if merges and "priority" not in data:
            data["priority"] = written(road.priority, classes)
        if follows_shares and "turns" not in data and turns > 1 and scenario.main_road(road.index) == road.index:
            data["turns"] = _named(scenario, road.turns)
        if turns and road.exit_share != nobody and any(any(share.values) for share in road.exit_share):
            data.setdefault("exit_share", written(road.exit_share, classes))
        yield data


def _diagram_keys(road: Road) -> list[tuple[str, float]]:
    physics, lanes = road.physics, max(road.stated.lanes.values)
    keys = [("lanes", lanes), ("width", _usual_width(road)), ("jam_density", physics.jam_density[0] / lanes)]
    one_peak = road.stated.wave_speed is None and len(set(physics.jam_density)) == 1 and not physics.parameters
    return keys + [("capacity", physics.capacity / lanes)] * one_peak
