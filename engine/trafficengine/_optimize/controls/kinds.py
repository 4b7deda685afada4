"""The table of the kinds of control, and the variables of those that are linked to their inputs in proportion."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from trafficengine._core.errors import InputError, suggest
from trafficengine._network.schema import LIMIT, SPEED, TOLL, Control
from trafficengine._network.values import Rule, total
from trafficengine._optimize.controls import demand as trips
from trafficengine._optimize.controls import diagrams, parameters, shares, signals
from trafficengine._optimize.controls.blocks import (
    ControlVariables,
    Links,
    bound,
    one_each,
    preferring,
    roads_and_classes,
    share_bounds,
)
from trafficengine._optimize.objectives import chosen
from trafficengine._routing.static.commodities import Commodity
from trafficengine._solver.discretize.arrays import NONE, Flags, Ints
from trafficengine._solver.discretize.cells import top_speeds
from trafficengine._solver.discretize.layout import Layout

GUIDED = -1  # the tag of trips that follow route guidance; the groups' tags count from 1
LOWEST_SPEED_PART = 0.25  # a speed's default `min`, as a part of the road's own
HIGHEST_TOLL_HOURS = 0.5  # a toll's default `max`, in the class's value of time


def speed(layout: Layout, control: Control) -> ControlVariables:
    net, scenario = layout.net, layout.scenario
    road, c = np.nonzero(roads_and_classes(layout, control))
    own = np.array([each.physics.free_speed for each in scenario.roads])[road, c]
    upper = np.minimum(bound(control.max, SPEED, own), top_speeds(scenario)[road, c])
    lower = bound(control.min, SPEED, LOWEST_SPEED_PART * upper)
    if control.max is None or SPEED(control.max) >= lower.max(initial=0):
        lower = np.minimum(lower, upper)  # a slow road or class keeps its own speed
    first = layout.inputs.offset("speed") + c * net.cells
    links = one_each(first + net.roads.cell_start[road], first + net.roads.cell_start[road + 1])
    return ControlVariables("road", layout.network.roads, "km h-1", road, c, lower, upper, links)


def metering(layout: Layout, control: Control) -> ControlVariables:
    """Unless roads or nodes are chosen, those that state a `metering`, or else all that merge with others."""
    roads = roads_and_classes(layout, control).any(axis=1)
    if control.roads is None and control.nodes is None:
        stated = np.array([road.stated.metering is not None for road in layout.scenario.roads])
        merging = (np.diff(layout.net.nodes.inlet_start) > 1)[layout.net.roads.target]
        roads = stated if stated.any() else merging if merging.any() else roads
    road = np.flatnonzero(roads)
    upper = bound(control.max, LIMIT, layout.net.roads.capacity[road])
    lower = bound(control.min, LIMIT, np.zeros(len(road)))
    links = one_each(layout.inputs.offset("metering") + road)
    return ControlVariables("road", layout.network.roads, "h-1", road, None, lower, upper, links)


def priority(layout: Layout, control: Control) -> ControlVariables:
    """All the roads into a node move together, if any of them is chosen."""
    net, target = layout.net, layout.net.roads.target.astype(np.int64)
    at_node = np.zeros((len(net.nodes.rule), net.classes), bool)
    np.logical_or.at(at_node, target, roads_and_classes(layout, control))
    at_node[(np.diff(net.nodes.inlet_start) < 2) | (net.nodes.rule == NONE)] = False
    road, c = np.nonzero(at_node[target])
    links = one_each(layout.inputs.offset("priority") + road * net.classes + c)
    bounds, group = share_bounds(control, len(road)), target[road] * net.classes + c
    return ControlVariables("road", layout.network.roads, "1", road, c, *bounds, links, group, weights=True)


def _follows_shares(layout: Layout) -> Flags:
    """By stream."""
    follows = np.array([commodity.destination is None for commodity in layout.routing.commodities])
    return follows[layout.tables.stream_commodity]


def outflow(layout: Layout, control: Control) -> ControlVariables:
    """Unless nodes are chosen, those that state an `outflow`, or else all where trips end."""
    net, network = layout.net, layout.network
    allowed = np.outer(chosen(control.nodes, network.nodes, "node"), chosen(control.classes, network.classes, "class"))
    allowed &= np.diff(net.nodes.sink_start).reshape(allowed.shape) > 0
    node, c = np.nonzero(preferring(net.nodes.limited, allowed, control))
    most = np.bincount(net.roads.target, net.roads.capacity)[node] / net.pce[c]
    bounds = bound(control.min, LIMIT, np.zeros(len(node))), bound(control.max, LIMIT, most)
    links = one_each(layout.inputs.offset("outflow") + node * net.classes + c)
    return ControlVariables("node", network.nodes, "h-1", node, c, *bounds, links)


def initial_density(layout: Layout, control: Control) -> ControlVariables:
    """The classes' default bounds together fit under the jam density."""
    net, roads = layout.net, layout.scenario.roads
    road, c = np.nonzero(roads_and_classes(layout, control) & (layout.follower != NONE).reshape(-1, net.classes))
    stated = layout.inputs.initial_density.reshape(-1, net.classes)
    room = np.array([min(each.physics.jam_density) for each in roads]) - stated @ net.pce
    most = stated[road, c] + room[road].clip(0) / net.pce[c] / net.classes
    bounds = bound(control.min, Rule("density"), np.zeros(len(road))), bound(control.max, Rule("density"), most)
    links = one_each(layout.inputs.offset("initial_density") + road * net.classes + c)
    return ControlVariables("road", layout.network.roads, "km-1", road, c, *bounds, links, steady=True)


def toll(layout: Layout, control: Control) -> ControlVariables:
    """Unless roads or nodes are chosen, those that state a `toll`, or else all."""
    scenario = layout.scenario
    stating = np.array([bool(road.stated.toll) for road in scenario.roads])
    road, c = np.nonzero(preferring(stating, roads_and_classes(layout, control), control))
    stated = [max(scenario.roads[r].stated.toll[k].values) if stating[r] else 0.0 for r, k in zip(road, c, strict=True)]
    worth = np.array([vehicle.value_of_time or 1.0 for vehicle in scenario.settings.classes.values()])
    most = np.maximum(2 * np.array(stated), HIGHEST_TOLL_HOURS * worth[c])
    if scenario.settings.routing.type != "reactive":
        scenario.note('Routes are fixed in a gradient, so a toll moves only the revenue; see routing = "reactive".')
    links = one_each(layout.inputs.offset("toll") + road * layout.net.classes + c)
    return ControlVariables(
        "road",
        layout.network.roads,
        "1",
        road,
        c,
        bound(control.min, TOLL, 0 * most),
        bound(control.max, TOLL, most),
        links,
    )


def inflow(layout: Layout, control: Control) -> ControlVariables:
    """A node's `inflow`, which may by default rise to what its roads can take."""
    scenario, tables, network, classes = layout.scenario, layout.tables, layout.network, layout.net.classes
    road, c = np.divmod(tables.stream_road_class[tables.queue_stream], classes)
    node = layout.net.roads.source[road].astype(np.int64)
    wanted = chosen(control.nodes, network.nodes, "node")[node] & chosen(control.classes, network.classes, "class")[c]
    queue = np.flatnonzero(wanted & _follows_shares(layout)[tables.queue_stream])
    places, variable = np.unique(node[queue] * classes + c[queue], return_inverse=True)
    item, vehicle_class = np.divmod(places, classes)
    split = [scenario.nodes[node[q]].turns[road[q]][c[q]].at(layout.grid.start) for q in queue]
    low = layout.inputs.offset("inflow") + queue
    links = Links(variable, low, low + 1, np.array(split) * scenario.settings.demand_scale)
    room = np.bincount(layout.net.roads.source, layout.net.roads.capacity)[item] / layout.net.pce[vehicle_class]
    stated = [max(scenario.nodes[n].inflow[k].values) for n, k in zip(item, vehicle_class, strict=True)]
    bounds = (
        bound(control.min, LIMIT, np.zeros(len(item))),
        bound(control.max, LIMIT, np.maximum(room, stated)),
    )
    return ControlVariables("node", network.nodes, "h-1", item, vehicle_class, *bounds, links)


def path_label(layout: Layout, route: Sequence[int] | None) -> str:
    return " > ".join(layout.scenario.roads[road].name for road in route or ())


def _paths(layout: Layout, wholes: Sequence[Sequence[int]]) -> tuple[list[Commodity], Ints, Ints]:
    """For lists of commodities that each keep to one route: all in a row, each one's list, and its inflow input."""
    tables, numbers = layout.tables, [number for whole in wholes for number in whole]
    queue = np.zeros(len(layout.routing.commodities), np.int64)
    queue[tables.stream_commodity[tables.queue_stream]] = np.arange(len(tables.queue_stream))
    whole = np.repeat(np.arange(len(wholes)), [len(each) for each in wholes])
    return [layout.routing.commodities[n] for n in numbers], whole, layout.inputs.offset("inflow") + queue[numbers]


def routes(layout: Layout, control: Control) -> ControlVariables:
    """Each path's share of a pair's complying trips, on a layout that keeps those apart."""
    commodities, pairs = layout.routing.commodities, defaultdict(list)
    for number, each in enumerate(commodities):
        if each.tag == GUIDED:
            pairs[layout.scenario.roads[each.road[0]].source, each.destination, each.vehicle_class].append(number)
    paths, pair, low = _paths(layout, list(pairs.values()))
    items = {route: item for item, route in enumerate(dict.fromkeys(path.route for path in paths))}
    return ControlVariables(
        "path",
        [path_label(layout, route) for route in items],
        "1",
        np.array([items[path.route] for path in paths], np.int64),
        np.array([path.vehicle_class for path in paths], np.int64),
        *share_bounds(control, len(paths)),
        one_each(low),
        pair,
        keys=list(items),
        demand=[total(commodities[number].sources.flow[0] for number in numbers) for numbers in pairs.values()],
    )


def departures(layout: Layout, control: Control) -> ControlVariables:
    """The share of a group that leaves on each path in each interval."""
    grid, names, groups = layout.grid, list(layout.scenario.settings.groups), defaultdict(list)
    for number, each in enumerate(layout.routing.commodities):
        if each.tag > 0:
            groups[each.tag].append(number)
    paths, group, low = _paths(layout, list(groups.values()))
    size = np.bincount(group, [path.sources.flow[0].integral(grid.start, grid.end) for path in paths]).astype(float)
    keys = [(names[path.tag - 1], path.route) for path in paths]
    labels = [f"{name}: {path_label(layout, route)}" for name, route in keys]
    bounds, links = share_bounds(control, len(paths)), one_each(low, factor=size[group])
    return ControlVariables(
        "group_path", labels, "1", np.arange(len(paths)), None, *bounds, links, group, keys=keys, spread=True
    )


class Kind(NamedTuple):
    variables: Callable[[Layout, Control], ControlVariables]
    needs: str = "a road"


KINDS = {
    "turns": Kind(shares.turns, "a fork that traffic reaches by turning shares"),
    "priority": Kind(priority, "a node with two or more roads in"),
    "speed": Kind(speed),
    "inflow": Kind(inflow, "a node with an `inflow`"),
    "metering": Kind(metering),
    "routes": Kind(routes, "trips in `demand` that state no `route` and have two or more paths"),
    "departures": Kind(departures, "`groups`"),
    "capacity": Kind(diagrams.capacity),
    "free_speed": Kind(diagrams.free_speed, "a road whose `speed` is within a class's `max_speed`"),
    "wave_speed": Kind(diagrams.wave_speed),
    "jam_density": Kind(diagrams.jam_density),
    "initial_density": Kind(initial_density, "a road that states one, or that traffic reaches by turning shares"),
    "demand": Kind(trips.demand, "a row of `demand` with a flow and a path"),
    "outflow": Kind(outflow, "a node where trips end"),
    "exit_share": Kind(shares.exit_share, "a road that leads on, and that traffic reaches by turning shares"),
    "toll": Kind(toll),
    "signals": Kind(signals.signals, "a junction with phases, which no controller drives"),
    "parameters": Kind(parameters.parameters, "a number in the settings of a junction or a controller"),
}


def layout_for(layout: Layout, controls: Mapping[str, Control]) -> Layout:
    """One on which these kinds can move: with exits that are not yet used, or with trips that may change their mix."""
    if "exit_share" in controls:
        layout = shares.with_exits(layout, controls["exit_share"])
    return layout.without_convoys() if "demand" in controls or "outflow" in controls else layout


def checked_variables(kind: str, layout: Layout, control: Control) -> ControlVariables:
    """There may be none."""
    if kind not in KINDS:
        raise InputError(f"unknown kind; {suggest(kind, KINDS)}")
    variables = KINDS[kind].variables(layout, control)
    if (variables.lower > variables.upper).any():
        raise InputError("`min` is above `max`; lower it")
    return variables


def variables_of(kind: str, layout: Layout, control: Control) -> ControlVariables:
    variables = checked_variables(kind, layout, control)
    if not len(variables.item):
        raise InputError(f"there is nothing to control; it needs {KINDS[kind].needs} among those chosen")
    if variables.group is not None and not (variables.spread or variables.keeps_sum):
        _, group = np.unique(variables.group, return_inverse=True)
        if (
            np.bincount(group, variables.lower).max() > 1 + 1e-12
            or np.bincount(group, variables.upper).min() < 1 - 1e-12
        ):
            raise InputError("shares between `min` and `max` cannot sum to 1 everywhere; widen the bounds")
    return variables
