"""The job of UXsim: its C++ engine, with no vehicle logs, on an `od` grid."""

import json
from collections import defaultdict
from typing import Any

import networkx as nx
import uxsim

from benchmarks.process import Figures, warm

USUAL_UPDATE = (
    600.0  # s, its default. With no update at all, everyone takes one of the tied paths and the grid locks up
)


def _world(graph: nx.Graph, duration: float, platoon: int, every: float) -> Any:
    """With a reaction time of 1 s, the step is `platoon` seconds and the wave speed is the grid's 18 km/h."""
    world = uxsim.World(
        cpp=True, deltan=platoon, reaction_time=1, duo_update_time=every, tmax=duration, random_seed=0,
        print_mode=0, save_mode=0, show_progress=0, vehicle_logging_timestep_interval=-1, threads=2,
    )  # fmt: skip
    for name, node in graph.nodes.items():
        world.addNode(name, node["x"], node["y"])
    for source, target, road in graph.edges(data=True):
        world.addLink(road["road"], source, target, road["length"], road["speed"] / 3.6, road["jam_density"] / 1000)
    _add_platoons(world, json.loads(graph.graph["demand"]))
    world.finalize_scenario()
    return world


def _add_platoons(world: Any, demand: list[dict[str, Any]]) -> None:
    """Evenly spaced at each origin. `adddemand` would round some away, and send the rest off in bunches."""
    destinations = defaultdict(list)
    for trip in demand:
        destinations[trip["origin"]].append(trip["destination"])
    (start, flow), (end, _) = demand[0]["flow"]  # the same for every pair
    for origin, targets in destinations.items():
        count = round(len(targets) * flow * (end - start) / 3600 / world.DELTAN)
        for index in range(count):
            world.addVehicle(origin, targets[index % len(targets)], start + (end - start) * index / count)


def whole(path: str, repeats: int, duration: float, step: int, every: float | None) -> Figures:
    """From the graph to the trips' times. It stops one step short of the end, where UXsim would start its analysis."""
    graph = nx.read_graphml(path)

    def once() -> list[float]:
        world = _world(graph, duration, step, every or USUAL_UPDATE)
        world.exec_simulation(until_t=duration - 2 * world.DELTAT)
        return [vehicle.travel_time for vehicle in world.VEHICLES.values() if vehicle.state == "end"]

    times, trips = warm(once, repeats)
    return times | {"travel_time": step * sum(trips) / 3600, "arrived": step * len(trips)}
