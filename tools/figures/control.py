"""Fits the third afternoon of a freeway's detectors, and meters the fitted ramps in several ways."""

import time
from pathlib import Path

import xarray as xr

import trafficengine as te
from figures.detectors import hours_of, replayed

QUEUE = 60.0  # vehicles on a ramp, unless more wait there with no control
OBJECTIVE = "total_travel_time"


def longest_queues(result: xr.Dataset) -> xr.DataArray:
    ramps = [name for name in result["road"].values if name.startswith("on_")]
    return (result["road_vehicles"] + result["queue"]).sel(road=ramps).sum("vehicle_class").max("time")


def side_by_side(detectors: Path) -> None:
    measured = te.read_measurements(detectors)
    fit = te.calibrate(measurements=measured, dates=measured.days[2], **hours_of(detectors))
    graph = te.load(replayed(fit), {"save_every": 30})
    model = te.Model(graph)
    limits = longest_queues(free := model.run()).clip(QUEUE).round()
    queues = limits.to_series().to_dict()
    constraints = [f"vehicles@roads={ramp} <= {most}" for ramp, most in queues.items()]
    meters = {
        ramp: {"type": "alinea", "road": ramp, "watch": ramp.removeprefix("on_"), "max_queue": most}
        for ramp, most in queues.items()
    }
    alinea = te.Model(te.load(graph, {"controllers": meters}))
    results: dict[str, xr.Dataset] = {}

    def from_plan(result: xr.Dataset) -> te.Model:
        return te.Model(te.load(graph, model.scenario(result)))

    ways = {
        "no control": lambda: free,
        "ALINEA": alinea.run,
        "tuned ALINEA": lambda: alinea.optimize(OBJECTIVE, "parameters", evaluations=200),
        "receding horizon": lambda: model.control(OBJECTIVE, "metering", constraints=constraints),
        "optimum": lambda: from_plan(results["receding horizon"]).optimize(
            OBJECTIVE, "metering", 72, constraints=constraints
        ),
        "from open meters": lambda: model.optimize(OBJECTIVE, "metering", 72, constraints=constraints),
    }
    print(f"{len(queues)} ramps, with limits of {limits.min().item():g} to {limits.max().item():g} vehicles")
    print(f"{'':<18}{'hours':>8}{'queue / limit':>15}{'seconds':>9}{'longest step':>14}")
    for name, work in ways.items():
        started = time.perf_counter()
        result = results[name] = work()
        figures = f"{result[OBJECTIVE].sum():8,.0f}{(longest_queues(result) / limits).max():15.2f}"
        step = f"{result['computing_time'].max():14.1f}" if "computing_time" in result else ""
        print(f"{name:<18}{figures}{time.perf_counter() - started:9.1f}{step}", flush=True)
