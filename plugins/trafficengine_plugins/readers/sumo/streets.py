"""The edges and connections that become roads and turns, and how the trips use them."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

from trafficengine_plugins.readers.sumo.network import CARS, Edge, Lane, Link, Network, Route
from trafficengine_plugins.readers.sumo.trips import Trip
from trafficengine_plugins.readers.uses import BUS, has_buses


def bus_lanes(edge: Edge) -> list[Lane]:
    return [lane for lane in edge.lanes if lane.access.allows(BUS) and not lane.access.allows(CARS)]


def is_for_cars(edge: Edge) -> bool:
    return any(lane.access.allows(CARS) for lane in edge.lanes)


class Streets:
    """Edges that are closed to cars are left out, unless a trip takes them, or buses may and there are some."""

    def __init__(self, network: Network, trips: Sequence[Trip]) -> None:
        self.network, self.trips = network, trips
        self.routes: dict[Route, float] = defaultdict(float)  # all these count vehicles
        self.turns: dict[tuple[Edge, Edge], float] = defaultdict(float)
        self.starts: dict[Edge, dict[float, float]] = defaultdict(lambda: defaultdict(float))  # by their first speed
        self.skipped: dict[Edge, float] = defaultdict(float)  # vehicle-metres before trips start and after they end
        for trip in trips:
            first, last, vehicles = trip.route[0], trip.route[-1], trip.span.vehicles
            self.routes[trip.route] += vehicles
            self.starts[first][trip.ends.speed] += vehicles
            for edge, metres in zip((first, last), trip.ends.skipped(first, last), strict=True):
                self.skipped[edge] += vehicles * metres
        for route, vehicles in self.routes.items():
            for turn in pairwise(route):
                self.turns[turn] += vehicles
        used = {edge for _, edge in self.turns} | self.starts.keys()
        self.with_buses = has_buses(network.source) or any(trip.driver.vehicle_class == BUS for trip in trips)
        self.kept: dict[Edge, list[Lane]] = {}  # with the lanes that count
        for edge in network.edges.values():
            lanes = [lane for lane in edge.lanes if lane.access.allows(CARS)]
            if not lanes and (edge in used or self.with_buses):
                lanes = bus_lanes(edge) or (edge.lanes if edge in used else [])
            if lanes:
                self.kept[edge] = lanes
        if closed := len(network.edges) - len(self.kept):
            network.source.note(f"Left out {closed:,} of {len(network.edges):,} edges, which are closed to cars.")
        self.links = {edge: self._links(edge) for edge in self.kept}  # those that lead from one road to another

    def taking(self, link: Link) -> float:
        return self.turns.get((link.before, link.after), 0.0)

    def _links(self, edge: Edge) -> list[Link]:
        links = [link for link in edge.links if link.after in self.kept]
        for_cars = [
            link
            for link in links
            if link.from_lane in self.kept[edge] and link.to_lane in self.kept[link.after] and link.access.allows(CARS)
        ]
        reached = {link.after for link in for_cars}
        others = [link for link in links if link.after not in reached]
        return for_cars + [link for link in others if self.taking(link) or self._is_for_buses(link)]

    def _is_for_buses(self, link: Link) -> bool:
        """Whether it leads them into or out of a road of their own."""
        return self.with_buses and link.allows(BUS) and not (is_for_cars(link.before) and is_for_cars(link.after))
