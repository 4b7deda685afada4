"""What each kind of control can move, and within which bounds."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from trafficengine._errors import InputError, suggest
from trafficengine._layout.arrays import NONE, Flags, Floats, Ints
from trafficengine._layout.cells import top_speeds
from trafficengine._layout.layout import Layout
from trafficengine._routing.commodities import LEAVES, Commodity
from trafficengine._scenario.schema import LIMIT, SHARE, SPEED, Control
from trafficengine._scenario.values import Schedule, total
from trafficengine._studies.goals import chosen

GUIDED = -1  # the tag of trips that follow route guidance; the groups' tags count from 1
LOWEST_SPEED_PART = 0.25  # a speed's default `min`, as a part of the road's own


class Links(NamedTuple):
    """The inputs from `low` up to `high` are `factor` × the value of a lever."""

    lever: Ints
    low: Ints
    high: Ints
    factor: Floats


@dataclass(frozen=True, eq=False)
class Levers:
    """The levers of one kind. Each becomes one control for every interval."""

    dimension: str  # what the items are: road, turn, node or path
    labels: Sequence[str]  # of every item, with a lever or not
    units: str
    item: Ints
    vehicle_class: Ints | None  # None where one lever serves all classes
    lower: Floats
    upper: Floats
    links: Links
    group: Ints | None = None  # levers with the same number are shares of one whole
    weights: bool = False  # the file states the shares as weights of any scale
    keys: Sequence[Any] = ()  # what each item is in the scenario, where its index does not say
    demand: Sequence[Schedule] = ()  # by `group`: a flow that the links' factors are multiplied by
    spread: bool = False  # a whole is shared out over all intervals, and the factors are its vehicles


def _bound(stated: Any, rule: Callable[[Any], float], default: Floats) -> Floats:
    return default if stated is None else np.full(len(default), rule(stated))


def _one_each(low: Ints, high: Ints | None = None, factor: Floats | None = None) -> Links:
    return Links(
        np.arange(len(low)),
        low,
        low + 1 if high is None else high,
        np.ones(len(low)) if factor is None else factor,
    )


def _roads_and_classes(layout: Layout, control: Control) -> Flags:
    """The chosen [road, class]. A node stands for the roads that lead into it."""
    network = layout.network
    roads = chosen(control.roads, network.roads, "road")
    roads &= chosen(control.nodes, network.nodes, "node")[layout.net.roads.target]
    return np.outer(roads, chosen(control.classes, network.classes, "class"))


def speed(layout: Layout, control: Control) -> Levers:
    net, scenario = layout.net, layout.scenario
    road, c = np.nonzero(_roads_and_classes(layout, control))
    own = np.array([each.physics.free_speed for each in scenario.roads])[road, c]
    upper = np.minimum(_bound(control.max, SPEED, own), top_speeds(scenario)[road, c])
    lower = _bound(control.min, SPEED, LOWEST_SPEED_PART * upper)
    if control.max is None or SPEED(control.max) >= lower.max(initial=0):
        lower = np.minimum(lower, upper)  # a slow road or class keeps its own speed
    first = layout.inputs.offset("speed") + c * net.cells
    links = _one_each(first + net.roads.cell_start[road], first + net.roads.cell_start[road + 1])
    return Levers("road", layout.network.roads, "km h-1", road, c, lower, upper, links)


def metering(layout: Layout, control: Control) -> Levers:
    """Unless roads or nodes are chosen, those that state a `metering`, or else all that merge with others."""
    roads = _roads_and_classes(layout, control).any(axis=1)
    if control.roads is None and control.nodes is None:
        stated = np.array([road.stated.metering is not None for road in layout.scenario.roads])
        merging = (np.diff(layout.net.nodes.inlet_start) > 1)[layout.net.roads.target]
        roads = stated if stated.any() else merging if merging.any() else roads
    road = np.flatnonzero(roads)
    upper = _bound(control.max, LIMIT, layout.net.roads.capacity[road])
    lower = _bound(control.min, LIMIT, np.zeros(len(road)))
    links = _one_each(layout.inputs.offset("metering") + road)
    return Levers("road", layout.network.roads, "h-1", road, None, lower, upper, links)


def _share_bounds(control: Control, count: int) -> tuple[Floats, Floats]:
    return _bound(control.min, SHARE, np.zeros(count)), _bound(control.max, SHARE, np.ones(count))


def priority(layout: Layout, control: Control) -> Levers:
    """All the roads into a node move together, if any of them is chosen."""
    net, target = layout.net, layout.net.roads.target.astype(np.int64)
    at_node = np.zeros((len(net.nodes.rule), net.classes), bool)
    np.logical_or.at(at_node, target, _roads_and_classes(layout, control))
    at_node[(np.diff(net.nodes.inlet_start) < 2) | (net.nodes.rule == NONE)] = False
    road, c = np.nonzero(at_node[target])
    links = _one_each(layout.inputs.offset("priority") + road * net.classes + c)
    bounds, group = _share_bounds(control, len(road)), target[road] * net.classes + c
    return Levers("road", layout.network.roads, "1", road, c, *bounds, links, group, weights=True)


def _follows_shares(layout: Layout) -> Flags:
    """By stream."""
    follows = np.array([commodity.destination is None for commodity in layout.routing.commodities])
    return follows[layout.tables.stream_commodity]


def turns(layout: Layout, control: Control) -> Levers:
    tables, roads = layout.tables, layout.scenario.roads
    bundle = tables.stream_bundle[tables.move_source]
    goes_on = 1 - np.array([[share.values[0] for share in road.exit_share] for road in roads]).ravel()
    forks = np.array([len(road.turns) > 1 for road in roads])
    wanted = (_roads_and_classes(layout, control) & forks[:, None]).ravel() & (goes_on > 0)
    movement = np.flatnonzero(
        wanted[bundle] & _follows_shares(layout)[tables.move_source] & (tables.move_next_road != LEAVES)
    )
    road, c = np.divmod(bundle[movement], layout.net.classes)
    pairs, item = np.unique(road * len(roads) + tables.move_next_road[movement], return_inverse=True)
    keys = [divmod(pair, len(roads)) for pair in pairs.tolist()]
    labels = [f"{roads[before].name} -> {roads[after].name}" for before, after in keys]
    links = _one_each(layout.inputs.offset("share") + movement, factor=goes_on[bundle[movement]])
    return Levers("turn", labels, "1", item, c, *_share_bounds(control, len(item)), links, bundle[movement], keys=keys)


def inflow(layout: Layout, control: Control) -> Levers:
    """A node's `inflow`, which may by default rise to what its roads can take."""
    scenario, tables, network, classes = layout.scenario, layout.tables, layout.network, layout.net.classes
    road, c = np.divmod(tables.stream_bundle[tables.queue_stream], classes)
    node = layout.net.roads.source[road].astype(np.int64)
    wanted = chosen(control.nodes, network.nodes, "node")[node] & chosen(control.classes, network.classes, "class")[c]
    queue = np.flatnonzero(wanted & _follows_shares(layout)[tables.queue_stream])
    places, lever = np.unique(node[queue] * classes + c[queue], return_inverse=True)
    item, vehicle_class = np.divmod(places, classes)
    shares = [scenario.nodes[node[q]].turns[road[q]][c[q]].at(layout.grid.start) for q in queue]
    low = layout.inputs.offset("inflow") + queue
    links = Links(lever, low, low + 1, np.array(shares) * scenario.settings.demand_scale)
    room = np.bincount(layout.net.roads.source, layout.net.roads.capacity)[item] / layout.net.pce[vehicle_class]
    stated = [max(scenario.nodes[n].inflow[k].values) for n, k in zip(item, vehicle_class, strict=True)]
    bounds = (
        _bound(control.min, LIMIT, np.zeros(len(item))),
        _bound(control.max, LIMIT, np.maximum(room, stated)),
    )
    return Levers("node", network.nodes, "h-1", item, vehicle_class, *bounds, links)


def path_label(layout: Layout, route: Sequence[int] | None) -> str:
    return " > ".join(layout.scenario.roads[road].name for road in route or ())


def _paths(layout: Layout, wholes: Sequence[Sequence[int]]) -> tuple[list[Commodity], Ints, Ints]:
    """For lists of commodities that each keep to one route: all in a row, each one's list, and its inflow input."""
    tables, numbers = layout.tables, [number for whole in wholes for number in whole]
    queue = np.zeros(len(layout.routing.commodities), np.int64)
    queue[tables.stream_commodity[tables.queue_stream]] = np.arange(len(tables.queue_stream))
    whole = np.repeat(np.arange(len(wholes)), [len(each) for each in wholes])
    return [layout.routing.commodities[n] for n in numbers], whole, layout.inputs.offset("inflow") + queue[numbers]


def routes(layout: Layout, control: Control) -> Levers:
    """Each path's share of a pair's complying trips, on a layout that keeps those apart."""
    commodities, pairs = layout.routing.commodities, defaultdict(list)
    for number, each in enumerate(commodities):
        if each.tag == GUIDED:
            pairs[layout.scenario.roads[each.road[0]].source, each.destination, each.vehicle_class].append(number)
    paths, pair, low = _paths(layout, list(pairs.values()))
    items = {route: item for item, route in enumerate(dict.fromkeys(path.route for path in paths))}
    return Levers(
        "path",
        [path_label(layout, route) for route in items],
        "1",
        np.array([items[path.route] for path in paths], np.int64),
        np.array([path.vehicle_class for path in paths], np.int64),
        *_share_bounds(control, len(paths)),
        _one_each(low),
        pair,
        keys=list(items),
        demand=[total(commodities[number].sources[0].flow for number in numbers) for numbers in pairs.values()],
    )


def departures(layout: Layout, control: Control) -> Levers:
    """The share of a group that leaves on each path in each interval."""
    grid, names, groups = layout.grid, list(layout.scenario.settings.groups), defaultdict(list)
    for number, each in enumerate(layout.routing.commodities):
        if each.tag > 0:
            groups[each.tag].append(number)
    paths, group, low = _paths(layout, list(groups.values()))
    size = np.bincount(group, [path.sources[0].flow.integral(grid.start, grid.end) for path in paths]).astype(float)
    keys = [(names[path.tag - 1], path.route) for path in paths]
    labels = [f"{name}: {path_label(layout, route)}" for name, route in keys]
    bounds, links = _share_bounds(control, len(paths)), _one_each(low, factor=size[group])
    return Levers("group_path", labels, "1", np.arange(len(paths)), None, *bounds, links, group, keys=keys, spread=True)


KINDS: dict[str, Callable[[Layout, Control], Levers]] = {
    "turns": turns,
    "priority": priority,
    "speed": speed,
    "inflow": inflow,
    "metering": metering,
    "routes": routes,
    "departures": departures,
}
_NEEDS = {
    "turns": "a fork that traffic reaches by turning shares",
    "priority": "a node with two or more roads in",
    "inflow": "a node with an `inflow`",
    "routes": "trips in `demand` that state no `route` and have two or more paths",
    "departures": "`groups`",
}


def checked_levers(kind: str, layout: Layout, control: Control) -> Levers:
    """There may be none."""
    if kind not in KINDS:
        raise InputError(f"unknown kind; {suggest(kind, KINDS)}")
    levers = KINDS[kind](layout, control)
    if (levers.lower > levers.upper).any():
        raise InputError("`min` is above `max`; lower it")
    return levers


def levers_of(kind: str, layout: Layout, control: Control) -> Levers:
    levers = checked_levers(kind, layout, control)
    if not len(levers.item):
        raise InputError(f"there is nothing to control; it needs {_NEEDS.get(kind, 'a road')} among those chosen")
    if levers.group is not None and not levers.spread:
        _, group = np.unique(levers.group, return_inverse=True)
        if np.bincount(group, levers.lower).max() > 1 + 1e-12 or np.bincount(group, levers.upper).min() < 1 - 1e-12:
            raise InputError("shares between `min` and `max` cannot sum to 1 everywhere; widen the bounds")
    return levers
