"""The jobs of UNsim: its link transmission model, compiled by JAX, on a `split` grid."""

import json
from typing import Any

import jax
import networkx as nx
import numpy as np
import unsim
from unsim import unsim_diff

from benchmarks.process import Figures, timed, warm


def _network(path: str, dt: float, duration: float) -> tuple[Any, Any]:
    """UNsim's parameters and configuration. Its units are m, s and vehicles."""
    graph = nx.read_graphml(path)
    world = unsim.World(deltat=dt, tmax=duration, print_mode=0, save_mode=0)
    for name, node in graph.nodes.items():
        inlets = graph.in_edges(name, data=True)
        turns = {road["road"]: json.loads(road["turns"]) for *_, road in inlets if "turns" in road}
        world.addNode(name, node["x"], node["y"], turning_fractions=turns or None)
    for source, target, road in graph.edges(data=True):
        speed, capacity, jam_density = road["speed"], road["capacity"], road["jam_density"]
        wave_speed = capacity / (jam_density - capacity / speed)
        physics = {"free_flow_speed": speed / 3.6, "backward_wave_speed": wave_speed / 3.6, "capacity": capacity / 3600}
        world.addLink(road["road"], source, target, road["length"], **physics)
    sink = next(name for name, exits in graph.out_degree if not exits)  # it needs one, but the shares decide
    for name, inflow in nx.get_node_attributes(graph, "inflow").items():
        (start, flow), (end, _) = json.loads(inflow)
        world.adddemand(name, sink, start, end, flow / 3600)
    return unsim_diff.world_to_jax(world)


def forward(path: str, repeats: int, dt: float, duration: float, differentiable: bool) -> Figures:
    setup, (parameters, config) = timed(lambda: _network(path, dt, duration))

    @jax.jit
    def simulate(parameters: Any) -> Any:
        state = unsim_diff.simulate(parameters, config, differentiable)
        return unsim_diff.total_travel_time(state, config), unsim_diff.trip_completed(state, config)

    times, (seconds, arrived) = warm(lambda: jax.block_until_ready(simulate(parameters)), repeats)
    return times | {"setup": setup, "travel_time": float(seconds) / 3600, "arrived": float(arrived)}


def gradient(path: str, repeats: int, dt: float, duration: float, checkpoint_every: int | None) -> Figures:
    """By the speeds alone, which is its cheapest. `slope` is the gradient's sum, in veh·h per km/h."""
    setup, (parameters, config) = timed(lambda: _network(path, dt, duration))

    @jax.jit
    @jax.value_and_grad
    def travel_time(speeds: Any, parameters: Any) -> Any:
        state = unsim_diff.simulate(parameters._replace(u=speeds), config, checkpoint_every=checkpoint_every)
        return unsim_diff.total_travel_time(state, config) / 3600

    times, (hours, slopes) = warm(lambda: jax.block_until_ready(travel_time(parameters.u, parameters)), repeats)
    return times | {"setup": setup, "travel_time": float(hours), "slope": float(np.asarray(slopes).sum()) / 3.6}
