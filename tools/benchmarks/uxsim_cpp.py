"""The job of UXsim: its C++ engine, with platoons of 5 and no vehicle logs, on an `od` grid."""

import json
from collections import defaultdict
from typing import Any

import networkx as nx
import uxsim

from benchmarks.process import Figures, timed

PLATOON = 5


def _world(path: str, duration: float, threads: int) -> Any:
    """With a reaction time of 1 s, the step is 5 s and the wave speed is the grid's 18 km/h."""
    graph = nx.read_graphml(path)
    world = uxsim.World(
        cpp=True, deltan=PLATOON, reaction_time=1, tmax=duration, random_seed=0,
        print_mode=0, save_mode=0, show_progress=0, vehicle_logging_timestep_interval=-1, threads=threads,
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
        count = round(len(targets) * flow * (end - start) / 3600 / PLATOON)
        for index in range(count):
            world.addVehicle(origin, targets[index % len(targets)], start + (end - start) * index / count)


def forward(path: str, repeats: int, duration: float, threads: int) -> Figures:
    """`seconds` stops one step short of the end, where UXsim would start its analysis in Python."""

    def once() -> Figures:
        setup, world = timed(lambda: _world(path, duration, threads))
        seconds, _ = timed(lambda: world.exec_simulation(until_t=duration - 2 * world.DELTAT))
        trips = [vehicle.travel_time for vehicle in world.VEHICLES.values() if vehicle.state == "end"]
        return {
            "setup": setup,
            "seconds": seconds,
            "travel_time": PLATOON * sum(trips) / 3600,
            "arrived": PLATOON * len(trips),
        }

    return min((once() for _ in range(max(repeats, 1))), key=lambda figures: figures["seconds"])
