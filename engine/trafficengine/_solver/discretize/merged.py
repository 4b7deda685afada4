"""A layout in which each class's trips are merged into one stream, which may start anywhere and take any turn.

Its inflows and turning shares are for the caller to set. Its cost follows the roads, and not the pairs or their routes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trafficengine._network.flows import Flows
from trafficengine._network.scenario import Scenario
from trafficengine._network.values import ZERO
from trafficengine._routing.static.commodities import Commodity, Routing, Sources, with_followers
from trafficengine._routing.turn_graph import LEAVES, TurnGraph
from trafficengine._solver.discretize.arrays import Ints
from trafficengine._solver.discretize.cells import Grid
from trafficengine._solver.discretize.layout import Layout, lay_out_alone


class Merged(NamedTuple):
    """A class's *movements* are the turns of the graph, and then each road's way out of the network."""

    layout: Layout
    road: Ints  # by movement: the one that it leaves
    movements: Ints  # by [class, movement]: its number in the layout
    queues: Ints  # by [class, road]: the number of its origin queue


def lay_out_merged(scenario: Scenario, grid: Grid, graph: TurnGraph, classes: Ints, others: Routing) -> Merged:
    """The trips of the `others`, and traffic that follows the stated turning shares, keep their own streams."""
    roads = np.arange(len(scenario.roads))
    road, onward = np.append(graph.before, roads), np.append(graph.after, np.full(len(roads), LEAVES))
    sources = Sources(roads, Flows([ZERO], 0 * roads, np.zeros(len(roads))))
    own = [Commodity(c, road, onward, (onward == LEAVES) * 1.0, sources, 0) for c in classes.tolist()]
    routing = with_followers(scenario, replace(others, commodities=own + others.commodities))
    layout = lay_out_alone(scenario, grid, routing)

    tables = layout.tables
    source_road, commodity = tables.stream_road_class // layout.net.classes, tables.stream_commodity
    order = np.lexsort((tables.move_next_road, source_road[tables.move_source], commodity[tables.move_source]))
    movements = order[: len(own) * len(road)].reshape(len(own), -1)[:, np.argsort(np.lexsort((onward, road)))]
    queues = np.argsort(commodity[tables.queue_stream], kind="stable")[: len(own) * len(roads)]
    return Merged(layout, road, movements, queues.reshape(len(own), -1))
