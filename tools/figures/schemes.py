"""The error of each scheme against its processor time, on two roads whose exact solutions are known."""

import time
from collections.abc import Callable

import networkx as nx
import numpy as np
import xarray as xr

import trafficengine as te

STEPS = (10, 5, 2, 1, 0.5, 0.25)
SPEED, LIMIT = 100, 60  # km/h
COPIES = 50  # of a case in one network, so that the time loop outweighs the call


def limited_roads(inflow: list[list[float]], duration: float, bottleneck: bool) -> nx.DiGraph:
    graph = nx.DiGraph(duration=duration, save_every=duration)
    for k in range(COPIES):
        graph.add_node(f"a{k}", inflow=inflow)
        graph.add_edge(f"a{k}", f"b{k}", length=2000, lanes=2, capacity=2000, speed=SPEED, speed_limit=LIMIT)
        if bottleneck:
            graph.add_edge(f"b{k}", f"c{k}", length=500, speed=90, capacity=900)
    return graph


def wave(seconds: np.ndarray) -> np.ndarray:
    return 1800 * np.sin(np.pi * seconds / 240) ** 2


def wave_error(result: xr.Dataset) -> str:
    """The mean error of the last density, as a part of the mean density."""
    density = result["total_density"].values[-1].reshape(COPIES, -1)
    km = (np.arange(density.shape[1]) + 0.5) * 2 / density.shape[1]
    exact = wave(480 - 3600 * km / LIMIT) / LIMIT
    return f"{np.abs(density - exact).mean() / exact.mean():.3%}"


def platoon_wait(result: xr.Dataset) -> str:
    return f"{result['total_travel_time'].item() * 3600 / (225 * COPIES) - 7200 / LIMIT - 20:.1f} s"


def least_time(function: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        started = time.process_time()
        function()
        times.append(time.process_time() - started)
    return min(times)


def error_against_time() -> None:
    starts = np.arange(0, 480, min(STEPS))
    smooth = np.column_stack([starts, wave(starts + min(STEPS) / 2)]).tolist()
    platoons = [[start + after, flow] for start in range(0, 1800, 120) for after, flow in ((0.0, 1800), (30.0, 0))]
    for title, graph, measure in (
        ("A smooth wave: the error of the density", limited_roads(smooth, 480, False), wave_error),
        ("Platoons at a bottleneck: the mean wait, exactly 15 s", limited_roads(platoons, 2400, True), platoon_wait),
    ):
        print(f"{title}, and the time of a run on one thread\nstep | godunov | muscl")
        for dt in STEPS:
            models = [te.Model(te.load(graph, {"dt": dt, "scheme": name}), threads=1) for name in ("godunov", "muscl")]
            cells = (f"{measure(model.run())} | {1000 * least_time(model.run):.0f} ms" for model in models)
            print(f"{dt:g} s", *cells, sep=" | ")
