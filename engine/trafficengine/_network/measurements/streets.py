"""A network as it lies on the ground: whole roads, with their turn lanes, in metres toward east and north."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from trafficengine._network.flows import Floats, Ints
from trafficengine._network.io.crs import LON_LAT
from trafficengine._network.scenario import Scenario
from trafficengine._network.turning import onward_roads

_METRES_PER_DEGREE = 111_195.0
_CHORD = 15.0  # m on either side of a point, between which a road's bearing is taken


class Streets:
    """Arrays are by road or by node, as the scenario numbers them. `roads` are those that are no turn lanes."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.crs, count = scenario, scenario.settings.crs, len(scenario.roads)
        self.roads: Ints = np.array([k for k in range(count) if scenario.whole_road(k) == k])
        self.source = scenario.records.source
        self.target = scenario.records.target[[scenario.bays.get(k, [k])[0] for k in range(count)]]
        self.length = np.array([scenario.whole_length(k) for k in range(count)])
        self.speed = scenario.by_kind(lambda road: max(road.physics.free_speed))
        self.hours = np.array([road.stated.length for road in scenario.roads]) / 1000 / self.speed
        self.lanes = np.array([max(road.stated.lanes.values) for road in scenario.roads])
        self._stated = np.array([(node.stated.x, node.stated.y) for node in scenario.nodes])
        self._middle = np.median(self._in_degrees(self._stated), axis=0)
        self.points = self.from_own(self._stated)

    def _in_degrees(self, points: Floats) -> Floats:
        return transformed(points, self.crs, LON_LAT) if self.crs else points

    def from_own(self, points: Any) -> Floats:
        """From the network's own coordinates."""
        points = np.asarray(points, float)
        return self.from_degrees(self._in_degrees(points)) if self.crs else points

    def from_degrees(self, points: Any) -> Floats:
        scale = _METRES_PER_DEGREE * np.array([math.cos(math.radians(self._middle[1])), 1.0])
        return (np.asarray(points, float) - self._middle) * scale

    @cached_property
    def lines(self) -> Any:
        """By road, as shapely's."""
        import shapely

        roads, bays = self.scenario.roads, self.scenario.bays
        drawn = [np.array(road.stated.geometry or self._stated[[road.source, road.target]])[:, :2] for road in roads]
        whole = [np.vstack([line, *(drawn[bay] for bay in bays.get(k, [])[:1])]) for k, line in enumerate(drawn)]
        owner = np.repeat(np.arange(len(whole)), [len(line) for line in whole])
        return shapely.linestrings(self.from_own(np.vstack(whole)), indices=owner)

    def bearing(self, road: int, along: float) -> float:
        """In degrees clockwise from north, so many metres along its line."""
        line = self.lines[road]
        before, after = (line.interpolate(min(max(along + step, 0), line.length)) for step in (-_CHORD, _CHORD))
        return math.degrees(math.atan2(after.x - before.x, after.y - before.y)) % 360

    def onward(self, road: int) -> list[int]:
        """The roads that may follow it, the way back among them."""
        scenario = self.scenario
        lanes = [scenario.roads[lane] for lane in scenario.bays.get(road, [road])]
        leaving = (k for k in scenario.nodes[self.target[road]].outgoing if scenario.main_road(k) == k)
        return [k for k in leaving if any(k not in each.banned for each in lanes)]

    @cached_property
    def stretch(self) -> Ints:
        """By road, a number that it shares with those which carry the same traffic, as no other joins or leaves."""
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        scenario, count = self.scenario, len(self.length)
        turns = {
            (scenario.whole_road(road.index), onward)
            for road in scenario.roads
            for onward in onward_roads(scenario, road)
            if scenario.whole_road(onward) == onward
            and self.target[onward] != self.source[scenario.whole_road(road.index)]
        }
        before, after = np.array(sorted(turns), np.int64).reshape(-1, 2).T
        only = (np.bincount(before)[before] == 1) & (np.bincount(after)[after] == 1)
        return connected_components(sparse.csr_array((only[only], (before[only], after[only])), (count, count)))[1]


def transformed(points: Floats, source: str, target: str) -> Floats:
    if source == target:
        return points
    from pyproj import Transformer

    return np.stack(Transformer.from_crs(source, target, always_xy=True).transform(*np.moveaxis(points, -1, 0)), -1)


def angle_between(first: float, second: float) -> float:
    return abs(math.remainder(first - second, 360))
