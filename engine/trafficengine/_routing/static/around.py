"""Leads a stated route around roads that its drivers can never use."""

from collections.abc import Sequence

import numpy as np

from trafficengine._network.scenario import Route, Scenario, Trip, some
from trafficengine._routing.static.costs import barred_roads, road_costs
from trafficengine._routing.turn_graph import cheapest_path, turn_graph

_OWN = 1e-3  # of their time: what the roads of its own route count for, so that a trip leaves it as little as it can


def around_closures(scenario: Scenario, trips: Sequence[Trip]) -> tuple[list[Trip], list[Trip]]:
    """The trips that have an open route, and those that are cut off."""
    whole_run = scenario.settings.start - scenario.elapsed, scenario.settings.start + scenario.settings.duration
    barred = barred_roads(scenario, *whole_run) if trips else np.empty(0)
    if not barred.any():
        return list(trips), []
    graph, free = turn_graph(scenario), road_costs(scenario).free
    found: dict[tuple[Route, int], Route] = {}
    for route, c in dict.fromkeys((trip.route or (), trip.vehicle_class) for trip in trips):
        if barred[c, list(route)].any():
            costs, first, last = (
                np.where(barred[c], np.inf, free[c]),
                scenario.roads[route[0]],
                scenario.roads[route[-1]],
            )
            costs[list(route)] *= _OWN
            found[route, c] = cheapest_path(
                graph,
                costs,
                scenario.nodes[first.source].outgoing if barred[c, first.index] else route[:1],
                scenario.nodes[last.target].incoming if barred[c, last.index] else route[-1:],
            )
    met = [scenario.whole_road(k) for (route, c), new in found.items() if new for k in route if barred[c, k]]
    if names := [scenario.roads[index].name for index in dict.fromkeys(met)]:
        scenario.note(
            f"Stated routes ({sum(map(bool, found.values())):,}) go around {some(names, 'road')} that they cannot use "
            "at any time of the run, and leave their own way as little as they can."
        )
    routed = [trip._replace(route=found.get((trip.route or (), trip.vehicle_class), trip.route)) for trip in trips]
    return [trip for trip in routed if trip.route], [trip for trip in routed if not trip.route]
