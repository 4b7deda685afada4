"""Warns where the static routes send a road far more than it can carry."""

from itertools import pairwise

import numpy as np

from trafficengine._network.scenario import Scenario, some
from trafficengine._routing.static.bushes import loaded, volume_of
from trafficengine._routing.static.costs import closed_roads
from trafficengine._routing.static.search import Floats
from trafficengine._routing.static.shares import StaticRoutes

OVERLOAD = "Fixed routes overload"  # starts the warning, which a study that chooses other routes drops
_FAR_PAST = 1.5  # times the capacity
_PERIOD, _MOST_PERIODS = 900.0, 24  # flows are averaged over periods of so many seconds, as a shorter burst soon clears


def describe_overload(scenario: Scenario, static: StaticRoutes, start: float, end: float) -> list[str]:
    capacity = np.array([road.physics.capacity for road in scenario.roads])
    capacity[closed_roads(scenario, start, end)] = 0
    if not (volume_of(static.arcs, static.bushes) > _FAR_PAST * capacity).any():  # at their peaks, all at once
        return []
    flow = _busiest_period(scenario, static, start, end)
    over = np.flatnonzero(flow > _FAR_PAST * capacity)
    if not len(over):
        return []
    over = over[np.argsort((capacity - flow)[over], kind="stable")]
    names, worst = [scenario.roads[road].name for road in over], over[0]
    limit = f"carries at most {capacity[worst]:,.0f}" if capacity[worst] else "is closed throughout the run"
    return [
        f"{OVERLOAD} {some(names, 'road')}: {names[0]!r} is sent {flow[worst]:,.0f} car equivalents an hour, and "
        f'{limit}. Nobody diverts from its queue. Let drivers do so with routing = "reactive" or the command '
        "`equilibrium`, or check the demand and the road's `capacity` and `lanes`."
    ]


def _busiest_period(scenario: Scenario, static: StaticRoutes, start: float, end: float) -> Floats:
    """By road: the flow that sets out for it then."""
    edges = np.linspace(start, end, min(max(int((end - start) / _PERIOD), 1), _MOST_PERIODS) + 1).tolist()
    pce = np.array(scenario.pce)[static.wishes.vehicle_class[static.wish_bush]]
    most, before = np.zeros(len(scenario.roads)), np.zeros(len(pce))
    for since, until in pairwise(edges):
        flow = pce * static.flows.integral(since, until) * 3600 / max(until - since, _PERIOD)
        if (flow > before * (1 + 1e-9)).any():
            most = np.maximum(
                most, volume_of(static.arcs, loaded(static.arcs, static.bushes, static.wishes._replace(flow=flow)))
            )
        before = flow
    return most
