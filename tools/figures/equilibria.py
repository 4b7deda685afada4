"""The equilibrium and the system optimum of the examples and of Sioux Falls.

In Sioux Falls, a part of the trip table leaves in the first hour, and the run goes on
until all have arrived. The optimum is searched from the default routes, with no help from the equilibrium.
"""

import time
from pathlib import Path

import numpy as np
import xarray as xr

import trafficengine as te
from trafficengine._results.dataset import network_in

EXAMPLES = Path(__file__).resolve().parents[2] / "networks"
DEMAND_SCALE = 0.35  # queues form, and clear


def sioux_falls(folder: Path) -> te.Model:
    settings = {"demand_scale": DEMAND_SCALE, "duration": "2.5 h", "dt": 30}
    return te.Model(te.load(folder, settings, length_unit="mi", time_unit="min"))


def describe(name: str, result: xr.Dataset, since: float, remark: str = "") -> None:
    arrived = float(result["vehicles_arrived"].sum() / result["vehicles_demanded"].sum())
    queue = float(result["queue"].sum(["vehicle_class", "road"]).max())
    print(
        f"{name:<15} {float(result['total_travel_time'].sum()):9,.1f} h, {arrived:.2%} arrived, "
        f"at most {queue:5,.0f} queued at origins, {time.process_time() - since:5.1f} s{remark}"
    )


def of_sioux_falls(folder: Path) -> None:
    model = sioux_falls(folder)
    since = time.process_time()
    describe("default routes", model.run(), since)

    since = time.process_time()
    nash = model.equilibrium()
    remark = f"; gap {float(nash['relative_gap']):.2%} in {nash.sizes['iteration']} runs, {nash.sizes['path']} paths"
    describe("equilibrium", nash, since, remark)

    since = time.process_time()
    best = model.optimize("total_travel_time", "routes", intervals=15, evaluations=150)
    describe("system optimum", best, since, f"; {best.sizes['evaluation']} gradients, {best.sizes['path']} paths")


def gap_from_counts(result: xr.Dataset) -> float:
    """The relative gap, with none of the search's code: the run's vehicle-hours over those of the fastest routes.

    It is for a run of one class that saved every step and ended empty, with no banned turns or tolls.
    """
    run = result.isel(vehicle_class=0)
    times, roads = run["time"].values, run["road"].values.tolist()
    half = run["departure_span"].values / 2
    edges = np.append(run["departure_time"].values - half, times[-1])

    def so_far(flow: np.ndarray) -> np.ndarray:
        return np.interp(times, edges, np.append(0, np.cumsum(flow * half / 1800)))

    def exit_times(joined: np.ndarray, left: np.ndarray) -> np.ndarray:
        return np.maximum(np.interp(joined - 1e-3, np.maximum.accumulate(left), times), times)

    starting = np.zeros((len(roads), len(half)))
    first_roads = [roads.index(path.split(" > ")[0]) for path in run["path_roads"].values]
    np.add.at(starting, first_roads, run["path_flow"].values)
    by_road = [run[name].transpose("road", ...).values for name in ("queue", "entries", "exits", "free_flow_time")]
    waits, drives = [], []
    for flow, queue, entries, exits, free in zip(starting, *by_road, strict=True):
        waits.append(np.where(queue > 1e-3, exit_times(so_far(flow), so_far(flow) - queue) - times, 0))
        drives.append(np.maximum(exit_times(entries, exits) - times, free))

    graph = network_in(result)
    ends, least = list(zip(run["road_source"].values, run["road_target"].values, strict=True)), 0.0
    reached: dict[str, dict[str, np.ndarray]] = {}
    for group, flow in zip(run["group"].values, run["departure_rate"].values, strict=True):
        origin, destination = group.split(" to ")
        if origin not in reached:  # Bellman and Ford's method, for all times of departure at once
            arrival, fresh = reached.setdefault(origin, {origin: times}), {origin}
            while fresh:
                nodes, fresh = (
                    {node for node in fresh if node == origin or graph.nodes[node].get("through", True)},
                    set(),
                )
                for k in (k for k, (source, _) in enumerate(ends) if source in nodes):
                    source, target = ends[k]
                    enters = arrival[source] + waits[k] * (source == origin)
                    leaves, before = enters + np.interp(enters, times, drives[k]), arrival.get(target, np.inf)
                    if (leaves < before - 1e-6).any():
                        arrival[target] = np.minimum(leaves, before)
                        fresh.add(target)
        seconds = reached[origin][destination] - times
        least += np.diff(so_far(flow)) @ (seconds[1:] + seconds[:-1]) / 7200
    return float(run["total_travel_time"]) / least - 1


def of_overload(folder: Path) -> None:
    """Sioux Falls with all of its trips in an hour."""
    settings = {"duration": "6 h", "dt": 30, "save_every": 30, "origin_priority": 0.2}
    model = te.Model(te.load(folder, settings, length_unit="mi", time_unit="min"))
    for name, iterations in (("fixed routes", 1), ("equilibrium", 200)):
        result = model.equilibrium(iterations=iterations)
        print(
            f"{name}: {float(result['total_travel_time'].sum()):,.0f} h, gap {float(result['relative_gap']):.1%}, from "
            f"the counts {gap_from_counts(result):.1%}; {float(result['distance_driven'].sum()):,.0f} km; at most "
            f"{float(result['road_vehicles'].sum('road').max()):,.0f} on the roads"
        )


def of_anaheim(folder: Path) -> None:
    """Until all have arrived, so that the gap can be checked."""
    result = te.Model(te.load(folder, {"duration": "2.5 h", "save_every": 10})).equilibrium(gap=0.02)
    print(
        f"gap {float(result['relative_gap']):.1%} in {result.sizes['iteration']} iterations; from the counts "
        f"{gap_from_counts(result):.1%}"
    )


def examples() -> None:
    """With the defaults. For the bottleneck, costs are those of one driver."""
    model = te.Model(te.load(EXAMPLES / "bottleneck.graphml"))
    nash, best = model.equilibrium(), model.departures()
    drivers = float(nash["vehicles_demanded"].sum())
    print(
        f"bottleneck: equilibrium {float(nash['total_cost']) / drivers:.4f}, gap {float(nash['relative_gap']):.1%}, "
        f"optimum {float(best['total_cost']) / drivers:.4f}"
    )
    for name, scenarios in (("braess", []), ("braess, shortcut closed", [EXAMPLES / "braess_closed.toml"])):
        model = te.Model(te.load(EXAMPLES / "braess.graphml", scenarios))
        nash, best = model.equilibrium(), model.optimize("total_travel_time", "routes")
        print(
            f"{name}: equilibrium {float(nash['total_cost']):.0f} h, gap {float(nash['relative_gap']):.1%}, "
            f"optimum {float(best['objective']):.1f} h"
        )


def tolls() -> None:
    paying = {"routing": "reactive", "classes": {"car": {"value_of_time": 20}}}
    best = te.Model(te.load(EXAMPLES / "braess.graphml", paying)).optimize("total_travel_time", "toll")
    print(f"Tolls take braess from {float(best['initial_objective']):.1f} h to {float(best['objective']):.1f} h")
