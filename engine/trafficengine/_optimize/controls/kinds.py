"""The table of the kinds of control, and the variables of those that are linked to their inputs in proportion."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from trafficengine._core.errors import InputError, PluginError, suggest
from trafficengine._network.keys import ROAD_INPUTS
from trafficengine._network.scenario import settled
from trafficengine._network.schema import LIMIT, SPEED, Control
from trafficengine._network.values import total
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
from trafficengine._routing.static.diversion import Diversion
from trafficengine._solver.discretize.arrays import NONE, Flags, Floats, Ints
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


def _highest(name: str, layout: Layout) -> Floats:
    """The highest value of a key, by [road, class], or by road unless the key is by class."""
    key, values = ROAD_INPUTS[name], [settled(road, name) for road in layout.scenario.roads]
    unstated = key.unstated(layout.net.classes)
    if key.form == "classes":
        return np.array([[max(each.values) for each in stated or unstated] for stated in values])
    return np.array([max((stated or unstated[0]).values) for stated in values])


def road_input(
    name: str, layout: Layout, control: Control, allowed: Flags | None = None, most: Floats | None = None
) -> ControlVariables:
    """A key that the kernels read as it is stated. `allowed` and the default upper bound `most` are like `_highest`.

    Unless roads or nodes are chosen, it takes those that state the key, or else all.
    """
    key, roads = ROAD_INPUTS[name], layout.scenario.roads
    if allowed is None:
        stating = np.array([bool(getattr(road.stated, name)) for road in roads])
        allowed = preferring(stating, roads_and_classes(layout, control), control)
        allowed = allowed if key.form == "classes" else np.asarray(allowed.any(axis=1))
    if key.rule == LIMIT and key.form == "schedule":  # no limit on a flow binds above the capacity
        most = layout.net.roads.capacity
    least, most = np.multiply.outer(key.bounds or (0, 2), _highest(name, layout)) if most is None else (0 * most, most)
    road, *c = np.nonzero(allowed)
    return ControlVariables(
        "road", layout.network.roads, key.rule.units, road, c[0] if c else None,
        bound(control.min, key.rule, least[allowed]), bound(control.max, key.rule, most[allowed]),
        one_each(layout.inputs.offset(name) + np.flatnonzero(allowed)), steady=key.rule.steady,
    )  # fmt: skip


def metering(layout: Layout, control: Control) -> ControlVariables:
    """Unless roads or nodes are chosen, those that state a `metering`, or else all that merge with others."""
    roads = roads_and_classes(layout, control).any(axis=1)
    if control.roads is None and control.nodes is None:
        stated = np.array([road.stated.metering is not None for road in layout.scenario.roads])
        merging = (np.diff(layout.net.nodes.inlet_start) > 1)[layout.net.roads.target]
        roads = stated if stated.any() else merging if merging.any() else roads
    return road_input("metering", layout, control, np.asarray(roads))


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
    allowed = roads_and_classes(layout, control) & (layout.follower != NONE).reshape(-1, net.classes)
    stated = layout.inputs.initial_density.reshape(-1, net.classes)
    room = np.array([min(each.physics.jam_density) for each in roads]) - stated @ net.pce
    return road_input(
        "initial_density", layout, control, allowed, stated + room.clip(0)[:, None] / net.pce / net.classes
    )


def toll(layout: Layout, control: Control) -> ControlVariables:
    scenario = layout.scenario
    if scenario.settings.routing.type != "reactive":
        scenario.note('Routes are fixed in a gradient, so a toll moves only the revenue; see routing = "reactive".')
    worth = np.array([vehicle.value_of_time or 1.0 for vehicle in scenario.settings.classes.values()])
    return road_input(
        "toll", layout, control, most=np.maximum(2 * _highest("toll", layout), HIGHEST_TOLL_HOURS * worth)
    )


def inflow(layout: Layout, control: Control) -> ControlVariables:
    """A node's `inflow`, which may by default rise to what its roads can take."""
    scenario, tables, network, classes = layout.scenario, layout.tables, layout.network, layout.net.classes
    road, c = np.divmod(tables.stream_road_class[tables.queue_stream], classes)
    node = layout.net.roads.source[road].astype(np.int64)
    wanted = chosen(control.nodes, network.nodes, "node")[node] & chosen(control.classes, network.classes, "class")[c]
    queue = np.flatnonzero(wanted & _follows_shares(layout)[tables.queue_stream])
    diversion = Diversion(scenario)
    shares = {place: diversion.departures(*place) for place in set(zip(node[queue], c[queue], strict=True))}
    timed = [n for (n, _), own in shares.items() if diversion.nodes[n] and len(total(own.values()).starts) > 1]
    queue = queue[~np.isin(node[queue], timed)]  # a closure moves their inflow from road to road
    places, variable = np.unique(node[queue] * classes + c[queue], return_inverse=True)
    item, vehicle_class = np.divmod(places, classes)
    split = [shares[node[q], c[q]][road[q]].at(layout.grid.start) for q in queue]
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
KINDS |= {name: Kind(partial(road_input, name)) for name in ROAD_INPUTS if name not in KINDS}


def _kind(name: str, layout: Layout) -> Kind:
    """One of the table's, or a setting of one of the network's diagrams."""
    settings = {setting: diagram.name for diagram in layout.diagrams for setting in diagram.settings}
    if name in settings and name in KINDS:
        raise PluginError(f"the diagram {settings[name]!r} has a setting {name!r}, like a kind of control; rename it")
    if name in settings:
        return Kind(partial(diagrams.setting, name), f"a road with the diagram {settings[name]!r}")
    if name not in KINDS:
        raise InputError(f"unknown kind; {suggest(name, [*KINDS, *settings])}")
    return KINDS[name]


def layout_for(layout: Layout, controls: Mapping[str, Control]) -> Layout:
    """One on which these kinds can move: with exits that are not yet used, or with trips that may change their mix."""
    if "exit_share" in controls:
        layout = shares.with_exits(layout, controls["exit_share"])
    return layout.without_convoys() if "demand" in controls or "outflow" in controls else layout


def checked_variables(kind: str, layout: Layout, control: Control) -> ControlVariables:
    """There may be none."""
    variables = _kind(kind, layout).variables(layout, control)
    if (variables.lower > variables.upper).any():
        raise InputError("`min` is above `max`; lower it")
    return variables


def variables_of(kind: str, layout: Layout, control: Control) -> ControlVariables:
    variables = checked_variables(kind, layout, control)
    if not len(variables.item):
        raise InputError(f"there is nothing to control; it needs {_kind(kind, layout).needs} among those chosen")
    if variables.group is not None and not (variables.spread or variables.keeps_sum):
        _, group = np.unique(variables.group, return_inverse=True)
        if (
            np.bincount(group, variables.lower).max() > 1 + 1e-12
            or np.bincount(group, variables.upper).min() < 1 - 1e-12
        ):
            raise InputError("shares between `min` and `max` cannot sum to 1 everywhere; widen the bounds")
    return variables
