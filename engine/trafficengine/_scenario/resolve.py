"""Validates a tidy graph and settles all that it leaves open."""

import operator
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from trafficengine._errors import InputError, PluginError, Problems
from trafficengine._keys import GRAPH_KEYS, NODE_KEYS, ROAD_KEYS
from trafficengine._registry import Registry
from trafficengine._scenario.controllers import read_controllers
from trafficengine._scenario.demand import note_class_split, read_trips
from trafficengine._scenario.groups import read_groups
from trafficengine._scenario.late import warn_of_late_schedules
from trafficengine._scenario.physics import JAM_DENSITY, calibrate
from trafficengine._scenario.scenario import Node, Physics, Road, Scenario, Trips, some
from trafficengine._scenario.schema import NodeSettings, RoadSettings, Settings, foreign_keys, settings_for, validate
from trafficengine._scenario.synthetic import add_synthetic_demand
from trafficengine._scenario.turn_lanes import expand_turn_lanes
from trafficengine._scenario.turning import note_default_turns, set_turns
from trafficengine.plugin import Junction
from trafficengine.plugin._text import WARNING


def resolve(graph: Any, registry: Registry) -> Scenario:
    """Raises one InputError with every fault that can be seen at once."""
    graph = expand_turn_lanes(graph, registry)
    problems = Problems(str(graph.graph.get("source", "")))
    addons = [addon.name for addon in registry.all("addon")]
    foreign_keys(graph.graph, frozenset([*GRAPH_KEYS, *addons, "folder"]), "the graph", problems)
    settings = validate(Settings, graph.graph, "the graph", problems)
    if settings and not any(vehicle.share for vehicle in settings.classes.values()):
        problems.add("the graph, classes", "every `share` is zero; give at least one class a share")
    elif settings:
        scenario = Scenario(
            graph,
            registry,
            settings,
            folder=Path(graph.graph.get("folder", ".")),
            addons={name: graph.graph[name] for name in addons if name in graph.graph},
            nodes=[],
            roads=[],
            notes=[note for note in settings.notes if not note.startswith(WARNING)],
            warnings=[note.removeprefix(WARNING) for note in settings.notes if note.startswith(WARNING)],
        )
        _read_network(scenario, problems)
    problems.raise_if_any()

    _set_junctions(scenario, problems)
    set_turns(scenario, problems)
    trips = read_trips(scenario, problems)
    scenario.groups = read_groups(scenario, problems)
    scenario.trips = Trips.joined([trips, Trips.of(group.trip for group in scenario.groups)])
    problems.raise_if_any()
    scenario.controllers = read_controllers(scenario, problems)
    problems.raise_if_any()

    _note_road_defaults(scenario)
    warn_of_late_schedules(scenario)
    if any(node.inflow for node in scenario.nodes) or any(road.stated.initial_density for road in scenario.roads):
        note_default_turns(scenario)
    elif not scenario.settings.demand and not scenario.settings.groups:
        add_synthetic_demand(scenario)
    if scenario.settings.synthetic:
        scenario.warnings.append(
            "The demand is synthetic: the network states none, so the figures do not describe real traffic. "
            "Scale it with --demand-scale, or give `inflow` or `demand`."
        )
    return scenario


def _read_network(scenario: Scenario, problems: Problems) -> None:
    graph, shares = scenario.graph, scenario.class_shares
    node_keys, road_keys = frozenset(NODE_KEYS), frozenset(ROAD_KEYS)
    ignored: set[str] = set()
    for name, data in graph.nodes(data=True):
        ignored.update(foreign_keys(data, node_keys, f"node {name!r}", problems))
        if stated_node := validate(NodeSettings, data, f"node {name!r}", problems, shares):
            scenario.nodes.append(Node(name, stated_node, inflow=stated_node.inflow))

    index = {name: position for position, name in enumerate(graph)}
    calibrated: dict[Any, Physics] = {}
    for source, target, data in graph.edges(data=True):
        place = f"road {data['road']!r}"
        ignored.update(foreign_keys(data, road_keys, place, problems))
        if stated := validate(RoadSettings, data, place, problems, shares):
            with problems.at(place):
                physics = _physics(scenario, stated, calibrated)
                scenario.roads.append(Road(stated.road, index[source], index[target], stated, physics))
    if not graph.number_of_edges():
        problems.add("the graph", "there are no roads; a network needs at least one edge")
    if problems.found:
        return

    for position, road in enumerate(scenario.roads):
        scenario.nodes[road.source].outgoing.append(position)
        scenario.nodes[road.target].incoming.append(position)
    if ignored:
        scenario.note(f"Not used: {some(sorted(ignored), 'attribute')} of roads and nodes.")
    totals = (*graph.nodes(data="inflow"), *graph.edges(data="initial_density"))
    if len(shares) > 1 and any(value and not isinstance(value, Mapping) for *_, value in totals):
        note_class_split(scenario)


def _physics(scenario: Scenario, road: RoadSettings, calibrated: dict[Any, Physics]) -> Physics:
    key = (
        road.diagram,
        road.speed,
        road.speed_limit,
        road.lanes,
        road.capacity,
        road.jam_density,
        road.wave_speed,
    )
    if key not in calibrated:
        name, registry = road.diagram or scenario.settings.diagram, scenario.registry
        diagram = registry.find("diagram", name) if name else registry.default("diagram")
        calibrated[key] = calibrate(road, diagram, list(scenario.settings.classes.values()))
    physics = calibrated[key]
    if road.initial_density:
        held = [density.values[0] * pce for density, pce in zip(road.initial_density, scenario.pce, strict=True)]
        jam = [limit * (1 + 1e-12) for limit in physics.jam_density]
        if sum(held) > max(jam) or any(part > limit for part, limit in zip(held, jam, strict=True)):
            raise InputError(
                f"an initial_density of {sum(held):g} car equivalents per km does not fit under the jam "
                f"density of {min(physics.jam_density):g} (all lanes); lower it"
            )
    return physics


def _set_junctions(scenario: Scenario, problems: Problems) -> None:
    """Give each node its rule. The graph's rule yields to the default where it does not fit a node's shape."""
    registry, fallback = scenario.registry, {"type": scenario.registry.default("junction").name}
    common, misfits = scenario.settings.junction or fallback, []
    with problems.at("the graph, junction"):
        common_rule = registry.find("junction", common["type"])
        for node in scenario.nodes:
            with problems.at(f"node {node.name!r}, junction"):
                table = node.stated.junction or common
                if table is common and not _fits(common_rule, node):
                    table = fallback
                    misfits.append(node.name)
                _set_junction(scenario, node, table)
    if misfits:
        scenario.note(f"{common['type']!r} does not fit {some(misfits, 'node')}, which use {fallback['type']!r}.")


def _fits(rule: Junction, node: Node) -> bool:
    shapes = ((len(node.incoming), rule.max_incoming), (len(node.outgoing), rule.max_outgoing))
    return all(most is None or count <= most for count, most in shapes) or not (node.incoming and node.outgoing)


def _set_junction(scenario: Scenario, node: Node, table: Mapping[str, Any]) -> None:
    rule = scenario.registry.find("junction", table["type"])
    settings = settings_for(rule, table)
    if not _fits(rule, node):
        raise InputError(
            f"{rule.name!r} takes at most {rule.max_incoming or 'any number of'} roads in and "
            f"{rule.max_outgoing or 'any number'} out, but here are {len(node.incoming)} in and "
            f"{len(node.outgoing)} out; use {scenario.registry.default('junction').name!r}"
        )
    if not (node.incoming and node.outgoing):
        return
    node.rule, node.settings = rule, settings
    if rule.prepare:
        try:
            node.parameters = scenario.prepare(node, settings)
        except InputError:
            raise
        except Exception as error:
            raise PluginError(f"the junction {rule.name!r} failed to prepare {node.name!r}: {error!r}") from error


def _note_road_defaults(scenario: Scenario) -> None:
    roads = scenario.roads
    if count := sum(road.stated.jam_density is None for road in roads):
        scenario.note(f"No `jam_density` on {count:,} of {len(roads):,} roads: {JAM_DENSITY:g} veh/km a lane.")
    if derived := [_lane_capacity(road) for road in roads if road.stated.capacity is None]:
        span = " to ".join(dict.fromkeys(f"{value:,.4g}" for value in (min(derived), max(derived))))
        scenario.note(
            f"No `capacity` on {len(derived):,} of {len(roads):,} roads: their diagrams give {span} veh/h a lane."
        )
    kinds = {id(road.physics): road for road in roads}
    ignoring = {kind for kind, road in kinds.items() if _ignores_capacity(road)}
    if unmet := [road.name for road in roads if id(road.physics) in ignoring]:
        scenario.warnings.append(
            f"On {some(unmet, 'road')} the diagram's other parameters set the capacity, not the stated `capacity`."
        )


def _lane_capacity(road: Road) -> float:
    return road.physics.capacity / max(road.stated.lanes.values)


def _ignores_capacity(road: Road) -> bool:
    stated, physics = road.stated.capacity, road.physics
    if stated is None:
        return False
    follows = len(set(zip(physics.flow_cap[0].values, physics.wave_speed[0].values, strict=True))) > 1
    differs = (
        abs(max(stated.paired(road.stated.lanes, operator.mul).values) - physics.capacity) > 1e-3 * physics.capacity
    )
    return differs or (len(set(stated.values)) > 1 and not follows)
