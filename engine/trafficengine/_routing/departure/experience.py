"""What drivers make of the traffic that they have lately seen: the graph's `perceived_times`."""

import math
from typing import NamedTuple

import numpy as np

from trafficengine._routing.departure.choice import RouteChoice
from trafficengine._routing.departure.costs import CLOSED, Delays
from trafficengine._routing.static.search import Floats

# The seconds over which drivers average. The first is a signal's usual cycle, and the last is SUMO's default.
_QUEUES, _FLOWS, _SPEEDS = 90.0, 600.0, 180.0
_FEW = 5.0  # veh/h: a delay that is seen on so few counts half
_CRAWL = 0.01  # of the free speed: the least that a road is taken to have


class Traffic(NamedTuple):
    """What happened in a few seconds, to all classes together."""

    duration: float  # h
    hours: Floats  # by road: the vehicle-hours on it
    free_hours: Floats  # those that the distance driven would take in free flow
    entries: Floats
    exits: Floats
    waited: Floats  # vehicle-hours, to set out on it
    turning: Floats  # by turn: vehicles


class DrivenTimes:
    """A road's delay is the rate at which time is lost on it, over its flow: Little's law.

    The flow is a mean over a longer time than the loss, so that a queue which has cleared is soon forgotten.
    """

    def __init__(self, choice: RouteChoice) -> None:
        self.graph, self.waits = choice.graph, choice.pricing.waits % CLOSED
        # Fading sums, on the roads and at their origins. The last column is the time that they cover.
        self.lost, self.passed = np.zeros((2, 2, len(choice.network.roads) + 1))

    def see(self, seen: Traffic) -> None:
        for_green = np.bincount(self.graph.before, self.waits * seen.turning, len(seen.hours))
        lost = seen.hours - seen.free_hours - for_green, seen.waited
        for sums, memory, new in ((self.lost, _QUEUES, lost), (self.passed, _FLOWS, (seen.exits, seen.entries))):
            sums *= math.exp(-3600 * seen.duration / memory)
            sums += np.column_stack([new, [seen.duration] * 2])

    def delays(self) -> Delays:
        lost, flow = (sums[:, :-1] / (sums[:, -1:] + 1e-9) for sums in (self.lost, self.passed))
        return Delays(*lost / (flow + _FEW))


class MeanSpeeds:
    """A road takes its length over the mean in time of its speed, as SUMO's router has it.

    The speed is that of the vehicles on it, and an empty lane counts as one vehicle at the free speed. Vehicles are
    taken to lie at random. So the wait at a short or quiet road's end goes nearly unseen.
    """

    def __init__(self, choice: RouteChoice) -> None:
        roads = choice.network.roads
        self.whole = np.array([choice.network.whole_road(road.index) for road in roads])  # with its turn lanes
        self.lanes = np.array([max(math.ceil(max(road.stated.lanes.values) - 1e-9), 1) for road in roads])
        self.free = np.array(
            [choice.network.whole_length(road.index) / 1000 / max(road.physics.free_speed) for road in roads]
        )
        self.recent: list[Floats] = []  # the part of the speed that was lost
        self.count = 1

    def see(self, seen: Traffic) -> None:
        hours, free_hours = (np.bincount(self.whole, each, len(self.whole)) for each in (seen.hours, seen.free_hours))
        vehicles, lost = hours / seen.duration + 1e-12, (hours - free_hours).clip(0) / seen.duration
        occupied = -np.expm1(-vehicles)
        empty_lanes = self.lanes * (np.expm1(-vehicles / self.lanes) + occupied).clip(0)
        self.count = max(round(_SPEEDS / (3600 * seen.duration)), 1)
        self.recent = [*self.recent, occupied * lost / (vehicles + empty_lanes)][-self.count :]

    def delays(self) -> Delays:
        speed = 1 - sum(self.recent, np.zeros(len(self.free))) / self.count
        return Delays(self.free / speed.clip(_CRAWL) - self.free, np.zeros(len(self.free)))


def experience_of(choice: RouteChoice) -> DrivenTimes | MeanSpeeds:
    return (MeanSpeeds if choice.network.settings.perceived_times == "speeds" else DrivenTimes)(choice)
