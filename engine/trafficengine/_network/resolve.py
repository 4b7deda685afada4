"""Validates a tidy graph and settles all that it leaves open."""

import operator
from collections.abc import Mapping
from itertools import pairwise, repeat
from pathlib import Path
from typing import Any

import numpy as np

from trafficengine._core.errors import InputError, PluginError, Problems
from trafficengine._network.capped import capped
from trafficengine._network.columns import Faults, validate_all
from trafficengine._network.controllers import read_controllers
from trafficengine._network.demand import note_class_split, read_trips
from trafficengine._network.flows import Ints
from trafficengine._network.groups import read_groups
from trafficengine._network.idle import remark_on_idle_keys
from trafficengine._network.io.records import Records, column
from trafficengine._network.joining import ban_turns_without_green, set_likenesses, warn_of_unused_roads
from trafficengine._network.keys import (
    GRAPH_KEYS,
    NODE_KEYS,
    ROAD_KEYS,
    ROADS,
    NodeSettings,
    RoadSettings,
    misspellings,
)
from trafficengine._network.late import warn_of_late_schedules
from trafficengine._network.physics import JAM_DENSITY, calibrate
from trafficengine._network.reserved_lanes import set_access, set_lanes_aside, with_reserved_lanes
from trafficengine._network.scenario import Node, Physics, Road, Scenario, Trips, some
from trafficengine._network.schema import Settings, settings_for, validate
from trafficengine._network.synthetic import add_synthetic_demand
from trafficengine._network.turn_lanes import with_turn_lanes
from trafficengine._network.turning import note_default_turns, set_turns
from trafficengine._network.values import Schedule
from trafficengine.plugin import Diagram, Junction
from trafficengine.plugin._registry import Registry
from trafficengine.plugin._text import WARNING, not_read

_SHAPE = operator.attrgetter(*(name for name, key in ROADS.items() if key.acts == "diagram"))


def resolve(records: Records, registry: Registry) -> Scenario:
    """Raises one InputError with every fault that can be seen at once."""
    records = with_reserved_lanes(with_turn_lanes(records, registry))
    stated, addons = records.settings, [addon.name for addon in registry.all("addon")]
    problems = Problems(str(stated.get("source", "")))
    known = frozenset([*GRAPH_KEYS, *addons, "folder"])
    for slip in misspellings(stated, known):
        problems.add("the graph", slip)
    settings = validate(Settings, stated, "the graph", problems)
    if settings and not any(vehicle.share for vehicle in settings.classes.values()):
        problems.add("the graph, classes", "every `share` is zero; give at least one class a share")
    elif settings:
        scenario = Scenario(
            records,
            registry,
            settings,
            folder=Path(stated.get("folder", ".")),
            addons={name: stated[name] for name in addons if name in stated},
            nodes=[],
            roads=[],
            notes=[note for note in settings.notes if not note.startswith(WARNING)],
            warnings=[note.removeprefix(WARNING) for note in settings.notes if note.startswith(WARNING)],
        )
        if unknown := stated.keys() - known:
            scenario.note(not_read("settings of the network", dict.fromkeys(map(str, unknown), 0)))
        if settings.variation:
            scenario.notes += settings.variation.notes(settings.random_delay)
            scenario.warnings += settings.variation.warnings()
        _read_network(scenario, problems)
    problems.raise_if_any()

    set_access(scenario, problems)
    set_likenesses(scenario)
    _set_junctions(scenario, problems)
    if not problems.found:
        ban_turns_without_green(scenario)
    set_turns(scenario, problems)
    trips = read_trips(scenario, problems)
    scenario.groups = read_groups(scenario, problems)
    scenario.trips = Trips.joined([trips, Trips.of(group.trip for group in scenario.groups)])
    problems.raise_if_any()
    scenario.controllers = read_controllers(scenario, problems)
    problems.raise_if_any()

    _note_road_defaults(scenario)
    remark_on_idle_keys(scenario)
    if bays := [scenario.roads[index].name for index in scenario.bays]:
        scenario.note(
            f"The turn lanes of {some(bays, 'road')} count with their road wherever you name it, but a result's "
            f"variables by road list them apart, as {scenario.roads[next(iter(scenario.bays.values()))[0]].name!r}."
        )
    if lanes := [scenario.roads[lane].name for own in scenario.lanes.values() for lane in own]:
        scenario.note(
            f"Reserved lanes count with their road wherever you name it, but a result's variables by road list them "
            f"apart, as {some(lanes, 'road')}. Their class keeps to them."
        )
    warn_of_late_schedules(scenario)
    if any(node.inflow for node in scenario.nodes) or any(road.stated.initial_density for road in scenario.roads):
        note_default_turns(scenario)
        warn_of_unused_roads(scenario)
    elif not scenario.settings.demand and not scenario.settings.groups:
        add_synthetic_demand(scenario)
    if scenario.settings.synthetic:
        scenario.warnings.append(
            "The demand is synthetic: the network states none, so the figures do not describe real traffic. "
            "Scale it with --demand-scale, or give `inflow` or `demand`."
        )
    return scenario


def _read_network(scenario: Scenario, problems: Problems) -> None:
    records, shares = scenario.records, scenario.class_shares
    names = list(records.nodes)
    nodes, node_faults, node_keys = validate_all(NodeSettings, list(records.nodes.values()), shares)
    roads, road_faults, scenario.road_keys = validate_all(RoadSettings, records.roads, shares)
    set_lanes_aside(scenario, roads, road_faults)
    physics, road_names = _physics(scenario, roads, road_faults), [road.road for road in roads]
    for noun, faults, called in (("node", node_faults, names), ("road", road_faults, road_names)):
        for index in sorted(faults):
            for key, message in faults[index]:
                problems.add(f"{noun} {called[index]!r}" + f", {key}" * bool(key), message)
    if not roads:
        problems.add("the graph", "there are no roads; a network needs at least one edge")
    if problems.found:
        return
    number = np.arange(max(len(roads), len(nodes))).astype(object)  # Python would make each of them five times
    ends = number[records.source].tolist(), number[records.target].tolist()
    scenario.roads = list(map(Road, road_names, *ends, roads, physics, number, repeat(scenario.turns)))
    incoming, outgoing = (_by_node(number, end, len(nodes)) for end in (records.target, records.source))
    scenario.nodes = list(map(Node, names, nodes, incoming, outgoing, [node.inflow for node in nodes]))
    for noun, tables, foreign in (
        ("roads", records.roads, scenario.road_keys.difference(ROAD_KEYS)),
        ("nodes", records.nodes.values(), node_keys.difference(NODE_KEYS)),
    ):
        if foreign:
            counts = {str(key): sum(map(operator.contains, tables, repeat(key))) for key in foreign}
            scenario.note(not_read(f"attributes of {noun}", counts))
    if len(shares) > 1:
        totals = column(records.nodes.values(), "inflow") + column(records.roads, "initial_density")
        if any(value and not isinstance(value, Mapping) for value in totals):
            note_class_split(scenario)


def _by_node(number: Any, node: Ints, nodes: int) -> list[list[int]]:
    roads = number[np.argsort(node, kind="stable")].tolist()
    ends = np.cumsum(np.bincount(node, minlength=nodes)).tolist()
    return [roads[first:end] for first, end in pairwise([0, *ends])]


def _physics(scenario: Scenario, roads: list[RoadSettings], faults: Faults) -> list[Physics]:
    """Of the roads that have no fault. Those that are alike share theirs."""
    calibrated: dict[Any, Physics] = {}
    found, classes = [], list(scenario.settings.classes.values())
    for index, (road, key) in enumerate(zip(roads, map(_SHAPE, roads), strict=True)):
        if index in faults and any(key for key, _ in faults[index]):
            continue
        try:
            if (physics := calibrated.get(key)) is None:
                physics = calibrated[key] = calibrate(road, *_diagram(scenario, road), classes)
            if road.initial_density:
                _check_room(road, physics, scenario.pce)
            found.append(physics)
        except InputError as error:
            faults.setdefault(index, []).extend(("", problem) for problem in error.problems)
    return found


def _diagram(scenario: Scenario, road: RoadSettings) -> tuple[Diagram, dict[str, Schedule]]:
    """With its settings: the road's own, else the graph's if that names the same diagram, else the defaults."""
    common, own, registry = dict(scenario.settings.diagram), dict(road.diagram), scenario.registry
    table = own if own and own["type"] != common.get("type") else common | own
    diagram = registry.find("diagram", table["type"]) if table else registry.default("diagram")
    defaults = {name: Schedule.constant(float(value)) for name, value in diagram.settings.items()}
    return capped(diagram), defaults | settings_for(diagram, table)


def _check_room(road: RoadSettings, physics: Physics, pce: list[float]) -> None:
    held = [density.values[0] * size for density, size in zip(road.initial_density, pce, strict=True)]
    jam = [limit * (1 + 1e-12) for limit in physics.jam_density]
    if sum(held) > max(jam) or any(part > limit for part, limit in zip(held, jam, strict=True)):
        raise InputError(
            f"an initial_density of {sum(held):g} car equivalents per km does not fit under the jam "
            f"density of {min(physics.jam_density):g} (all lanes); lower it"
        )


def _set_junctions(scenario: Scenario, problems: Problems) -> None:
    """Give each node its rule. The graph's rule yields to the default where it does not fit a node's shape."""
    registry, fallback = scenario.registry, {"type": scenario.registry.default("junction").name}
    common, misfits = scenario.settings.junction or fallback, []
    with problems.at("the graph, junction"):
        common_rule = registry.find("junction", common["type"])
        plain = not (common_rule.prepare or common_rule.max_incoming or common_rule.max_outgoing) and len(common) == 1
        for node in scenario.nodes:
            if plain and not node.stated.junction:
                node.rule = common_rule if node.incoming and node.outgoing else None
                continue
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
    if unstated := scenario.by_kind(lambda road: road.stated.jam_density is None).sum():
        scenario.note(f"No `jam_density` on {unstated:,} of {len(roads):,} roads: {JAM_DENSITY:g} veh/km a lane.")
    if len(derived := scenario.by_kind(_lane_capacity)[scenario.by_kind(lambda road: road.stated.capacity is None)]):
        span = " to ".join(dict.fromkeys(f"{value:,.4g}" for value in (derived.min(), derived.max())))
        scenario.note(
            f"No `capacity` on {len(derived):,} of {len(roads):,} roads: their diagrams give {span} veh/h a lane."
        )


def _lane_capacity(road: Road) -> float:
    return road.physics.capacity / max(road.stated.lanes.values)
