"""A made-up but plausible demand, for networks that come with none.

Trips start everywhere, drift toward big roads, straight on and away from dead ends, and end at random after a few
kilometres. Their number gives the network a set mean load. Where a road would then overflow, the excess ends its trip
before it. So the busiest roads come close to capacity at the peak, and no network can gridlock unless the demand is
scaled up. Nothing here is random.
"""

import math

import numpy as np
from numpy.typing import NDArray

from trafficengine._network.scenario import Scenario
from trafficengine._network.turning import in_proportion, parts_of_whole
from trafficengine._network.values import Schedule

MEAN_TRIP = 4000.0  # m
MEAN_LOAD = 0.15  # of capacity, over the whole network, before any excess is cut
HIGHEST_LOAD = 0.78  # which the peak takes to 0.975
PROFILE = ((0.0, 0.8), (900.0, 1.25), (2100.0, 0.8))  # (seconds after the start, factor)
_ITERATIONS, _REACH_ROADS = 400, 40

Floats = NDArray[np.float64]


def add_synthetic_demand(scenario: Scenario) -> None:
    roads, classes = scenario.roads, len(scenario.classes)
    before, after = scenario.turns.road, scenario.turns.onward
    is_main = np.array([scenario.main_road(road.index) == road.index for road in roads])
    is_open = ~scenario.barred[np.argmax(list(scenario.class_shares.values()))]  # to the commonest class
    capacity = np.array([road.physics.capacity for road in roads]) * (is_main & is_open) + 1e-9
    length = np.maximum([road.stated.length for road in roads], 10.0)
    goes_on = np.exp(-length / MEAN_TRIP)
    share = _attraction(scenario, before, after, capacity) * np.sqrt(_reach(before, after, length))[after]
    share *= is_main[after]
    share *= goes_on[before] / np.bincount(before, share, len(roads))[before].clip(1e-300)

    def arrivals(starting: Floats, limit: Floats | float) -> Floats:
        """The steady flow that wants to enter each road."""
        wanted = starting
        for _ in range(_ITERATIONS):
            wanted = starting + np.bincount(after, share * np.minimum(wanted, limit)[before], len(roads))
        return wanted

    typical = np.minimum(capacity, np.quantile(capacity, 0.95))  # zone connectors claim any capacity
    starting = np.sqrt(typical) * np.minimum(length, 500.0)
    starting *= is_main & (is_open | ~is_open.any())
    starting *= MEAN_LOAD * (typical @ length) / (arrivals(starting, np.inf) @ length)
    most = HIGHEST_LOAD * _usable(scenario, capacity)
    admitted = np.minimum(1.0, most / arrivals(starting, most).clip(1e-200))
    starting *= admitted
    share *= admitted[after]

    unstated = np.array([not road.stated.turns for road in roads])[before]
    scenario.turns.share[unstated] = parts_of_whole(share, before)[unstated, None]
    for road, continuing in zip(roads, np.bincount(before, share, len(roads)).tolist(), strict=True):
        if not road.stated.exit_share:
            road.exit_share = (Schedule.constant(1 - continuing),) * classes
    starts = (-math.inf, *(scenario.settings.start + time for time, _ in PROFILE))
    profile = Schedule(starts, (0.0, *(factor for _, factor in PROFILE)))
    mean_pce = float(np.dot(list(scenario.class_shares.values()), scenario.pce))
    for node in scenario.nodes:
        if weights := {index: float(starting[index]) for index in node.outgoing}:
            vehicles = sum(weights.values()) / mean_pce
            node.inflow = tuple(profile.scaled(vehicles * part) for part in scenario.class_shares.values())
            node.turns = in_proportion(weights, classes)
    scenario.settings.synthetic = True


def _usable(scenario: Scenario, capacity: Floats) -> Floats:
    """What lights and signs leave of the capacity. Before a light, a cycle's arrivals must also fit on the road."""
    usable = capacity.copy()
    for node in scenario.nodes:
        if not (node.rule and node.rule.open_share):
            continue
        names = scenario.road_names(node)
        usable[node.incoming] *= np.maximum(node.rule.open_share(node.settings, names), 1e-9)
        if timing := node.rule.timing and node.rule.timing(node.settings, names):
            roads, hours = (scenario.roads[k] for k in node.incoming), sum(s.duration for s in timing.stages) / 3600
            room = [max(road.stated.length, 10.0) / 1000 * max(road.physics.jam_density) for road in roads]
            usable[node.incoming] = np.minimum(usable[node.incoming], np.divide(room, hours))
    return usable


def _reach(before: NDArray[np.intp], after: NDArray[np.intp], length: Floats) -> Floats:
    """How far one can drive on from each road's start, up to a trip's length. Dead ends have little."""
    reach = length
    for _ in range(_REACH_ROADS):
        onward = np.zeros(len(length))
        np.maximum.at(onward, before, reach[after])
        reach = length + onward
    return np.minimum(reach, MEAN_TRIP)


def _attraction(scenario: Scenario, before: NDArray[np.intp], after: NDArray[np.intp], capacity: Floats) -> Floats:
    """How much each turn appeals: by the next road's size and speed, and by how straight it is."""
    place = np.array([complex(node.stated.x, node.stated.y) for node in scenario.nodes])
    heading = np.angle([place[road.target] - place[road.source] for road in scenario.roads])
    speed = np.array([max(road.physics.free_speed) for road in scenario.roads])
    return (capacity * speed**2)[after] * np.exp(np.cos(heading[after] - heading[before]))
