"""Days on a motorway whose on-ramp, left open, backs traffic up over the off-ramp before it."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

import trafficengine as te
from trafficengine._results.days import interval

TIME = "total_travel_time"
NETWORKS = Path(__file__).parents[2] / "networks"


def motorway(days: int = 0, seed: int = 0) -> nx.DiGraph:
    variation = {"days": days, "seed": seed, "demand": 0.1} if days else False
    graph = nx.DiGraph(duration=5400, dt=10, variation=variation, controls={"metering": {"roads": "ramp"}})
    graph.add_node("a", inflow=[[0, 5000], [1800, 0]])
    graph.add_node("r", inflow=[[0, 1200], [1800, 0]])
    graph.add_edge("a", "x", road="up", length=5000, speed=90, lanes=3, capacity=2000, turns={"main": 0.7, "off": 0.3})
    graph.add_edge("x", "q", road="off", length=500, speed=45, capacity=1800)
    graph.add_edge("x", "m", road="main", length=500, speed=90, lanes=2, capacity=2000)
    graph.add_edge("r", "m", road="ramp", length=500, speed=45, capacity=1800, metering=1800)
    graph.add_edge("m", "e", road="down", length=1000, speed=90, lanes=2, capacity=2000)
    return graph


def hours(graph: nx.Graph, scenario: Any = None) -> np.ndarray:
    return te.run(graph, scenario)[TIME].sum("vehicle_class").values


def plans() -> None:
    print(f"{'hours on 200 other days':<28}{'mean':>8}{'worst tenth':>13}")
    searches = {"the mean day": (0, None), "the mean of 20 days": (20, None), "the worst tenth of 20 days": (20, 0.1)}
    scenarios: dict[str, Any] = {"no control": None}
    for name, (days, risk) in searches.items():
        model = te.Model(motorway(days, seed=1))
        scenarios[name] = model.scenario(model.optimize(TIME, "metering", 9, risk=risk, check=False))
    for name, scenario in scenarios.items():
        found = np.sort(hours(motorway(200, seed=2), scenario))
        print(f"{name:<28}{found.mean():8.1f}{found[-20:].mean():13.1f}", flush=True)


def coverage() -> None:
    """The true change is the mean over a pool of days, from which samples are drawn."""
    pool, random = motorway(1000, seed=3), np.random.default_rng(0)
    before = hours(pool)
    schemes = {"a meter at 900 veh/h": {"ramp": {"metering": 900}}, "a third lane": {"down": {"lanes": 3}}}
    for name, roads in schemes.items():
        changes = hours(pool, {"roads": roads}) - before
        for days in (5, 10, 20):
            low, high = interval(random.choice(changes, (days, 10_000)))
            held = np.mean((low <= changes.mean()) & (changes.mean() <= high))
            print(f"{name}, {days} days: {held:.1%} of the intervals hold the true change", flush=True)


def cost() -> None:
    variation = {"days": 20, "demand": 0.1, "capacity": 0.05, "arrivals": "poisson"}
    one, many = (te.Model(te.load(NETWORKS / "town.graphml", {"variation": each})) for each in (False, variation))
    single = min(_seconds(one.run)[0] for _ in range(3))
    for workers in (1, 2):
        wall, processor = _seconds(partial(many.run, workers=workers))
        print(f"20 days of the town on {workers} workers: {wall / single:.1f} runs' time, {processor / wall:.1f} cores")


def _seconds(work: Callable[[], object]) -> tuple[float, float]:
    wall, processor = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - wall, time.process_time() - processor


def how_sure() -> None:
    plans()
    coverage()
    cost()
