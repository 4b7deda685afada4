"""The jobs of this engine. All but `cells` use the public API alone."""

import tempfile
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

import trafficengine as te
from benchmarks.process import Figures, timed, warm
from make_grid import grid


def _model(path: str, settings: dict[str, Any] | None, threads: int | None) -> tuple[float, "te.Model"]:
    """With the time to read, validate, route and lay out, imports apart."""
    load, model = te.load, te.Model
    return timed(lambda: model(load(path, settings), threads=threads))


def forward(
    path: str, repeats: int, settings: dict[str, Any] | None = None, threads: int | None = None, to_file: bool = False
) -> Figures:
    setup, model = _model(path, settings, threads)
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "result.nc") if to_file else None
        times, result = warm(lambda: model.run(output=output), repeats)
        with result:
            return times | {
                "setup": setup,
                "travel_time": float(result.total_travel_time.sum()),
                "arrived": float(result.vehicles_arrived.sum()),
                "demanded": float(result.vehicles_demanded.sum()),
                "roads": result.sizes["road"],
                "cells": result.sizes["cell"],
                "frames": result.sizes["time"],
                "dt": float(result.attrs["dt"]),
            }


def gradient(
    path: str,
    repeats: int,
    settings: dict[str, Any] | None = None,
    threads: int | None = None,
    control: str = "speed",
    intervals: int = 1,
) -> Figures:
    setup, model = _model(path, settings, threads)
    times, result = warm(lambda: model.gradient("total_travel_time", control, intervals), repeats)
    slopes = result[f"gradient_{control}"].values
    return times | {
        "setup": setup,
        "travel_time": float(result.objective),
        "slope": float(np.nansum(slopes)),
        "controls": int(np.isfinite(slopes).sum()),
    }


def run_and_gradient(path: str, repeats: int, settings: dict[str, Any]) -> Figures:
    """In turns, so that both meet the machine in the same state. The least of each, after a first of both."""
    setup, model = _model(path, settings, None)
    jobs = model.run, lambda: model.gradient("total_travel_time", "speed")
    run, gradient = np.min([[timed(job)[0] for job in jobs] for _ in range(repeats + 1)][1:], axis=0).tolist()
    return {"setup": setup, "run": run, "seconds": gradient}


def whole(path: str, repeats: int, duration: float, step: float, every: float | None) -> Figures:
    """From the graph to its result. Drivers choose their way anew `every` so many seconds, or never."""
    graph = nx.read_graphml(path)
    graph.graph.update(
        duration=duration, dt=step, **({"routing": {"type": "reactive", "every": every}} if every else {})
    )
    times, result = warm(lambda: te.Model(graph).run(), repeats)
    return times | {
        "travel_time": float(result.total_travel_time.sum()),
        "arrived": float(result.vehicles_arrived.sum()),
    }


def loading(path: str, repeats: int, ours: bool) -> Figures:
    return warm(lambda: te.Model(te.load(path)) if ours else nx.read_graphml(path), repeats)[0]


def first_calls(size: int, duration: float, with_gradient: bool = True) -> Figures:
    """From a graph to its result, and then a gradient by every speed, each just once. It keeps two frames."""
    graphs, model_of = [grid(size)], te.Model
    graphs[0].graph.update(duration=duration, save_every=duration)
    setup, model = timed(lambda: model_of(graphs.pop()))  # so that the graph is freed
    run, hours = timed(lambda: float(model.run().total_travel_time.sum()))
    slope = timed(lambda: model.gradient("total_travel_time", "speed"))[0] if with_gradient else 0.0
    return {
        "setup": setup,
        "seconds": setup + run,
        "gradient": slope,
        "both": setup + run + slope,
        "travel_time": hours,
    }


def end_to_end(path: str, repeats: int, settings: dict[str, Any] | None = None) -> Figures:
    """From the file to the result, on one thread, so that sizes compare."""
    times, result = warm(lambda: te.Model(te.load(path, settings), threads=1).run(), repeats)
    return times | {"roads": result.sizes["road"]}


def cells(path: str, repeats: int, settings: dict[str, Any] | None = None) -> Figures:
    """The time loop alone on one thread, junctions included, and copies of its state from one array to another."""
    from trafficengine._solver.forward.simulator import Simulator

    layout = _model(path, settings, 1)[1]._layout
    simulator = Simulator(layout, threads=1)
    simulator.initial_state = np.zeros(layout.state_size)
    simulator.initial_state[: layout.net.cells] = 5 / layout.net.roads.inverse_length  # 5 veh/km, so that none rest
    states = np.ones((2, layout.state_size))

    def copy() -> None:
        for step in range(simulator.total_steps):
            np.copyto(states[1 - step % 2], states[step % 2])

    updates = layout.net.cells * layout.net.classes * simulator.total_steps
    return {
        "cells": int(layout.net.cells),
        "update": warm(simulator.simulate, repeats)[0]["seconds"] / updates,
        "copy": warm(copy, repeats)[0]["seconds"] / updates,
    }


def what_if(path: str) -> Figures:
    """A run with the busiest road closed, after one without."""
    graph = te.load(path)
    busiest = te.run(graph).exits.isel(time=-1).sum("vehicle_class").idxmax().item()
    return {"seconds": timed(lambda: te.run(graph, {"roads": {busiest: {"capacity": 0}}}))[0]}
