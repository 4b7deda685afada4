"""Who left the static routes, and where to, in a run whose drivers react."""

from collections.abc import Mapping

import numpy as np

from trafficengine._results.catalogue import declared
from trafficengine._routing.static.bushes import loaded
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.discretize.layout import Layout
from trafficengine.plugin import Variable


def diversion(layout: Layout, entries: Floats, balance: Mapping[str, Variable]) -> dict[str, Variable]:
    """`entries` are the whole run's, by [class, road]. Trips that have yet to reach a road count as avoiding it."""
    static, grid, roads = layout.routing.static, layout.grid, len(layout.scenario.roads)
    if not static or not any(commodity.reactive for commodity in layout.routing.commodities):
        return {}
    bushes = loaded(
        static.arcs, static.bushes, static.wishes._replace(flow=static.flows.integral(grid.start, grid.end))
    )
    owner = bushes.owners()
    road, vehicles = static.arcs.ahead.road[bushes.arc[: len(owner)]], bushes.flow[: len(owner)]
    planned = np.bincount(road, vehicles, roads)
    bound = np.zeros(roads)  # those who have no choice
    for commodity in layout.routing.commodities:
        if commodity.route:
            bound[commodity.road] += commodity.sources.flow.integral(grid.start, grid.end).sum()
        elif commodity.destination is None:  # what the others do on its roads cannot be told
            bound[commodity.road] = np.nan
    gained = entries.sum(axis=0) - bound - planned
    avoided = np.nan_to_num(-gained / np.maximum(planned, 1e-9)).clip(0, 1)
    destinations = {name: k for k, name in enumerate(np.asarray(balance["destination"].data))}
    place = np.array([destinations.get(layout.network.nodes[node], -1) for node in static.wishes.destination])
    losses = np.zeros((len(destinations) + 1, roads))
    np.add.at(losses, (place[owner], road), vehicles * avoided[road])
    return declared(road_diverted=gained, diverted=losses[:-1].max(axis=1))
