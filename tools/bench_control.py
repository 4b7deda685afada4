#!/usr/bin/env python3
"""The table of docs/feedback.md: bench_control.py i15_north.csv.gz [FIT.nc]

It fits the third afternoon, unless FIT.nc holds that already, and meters the fitted ramps in four ways.
"""

import sys
import tempfile
import time
from pathlib import Path

import xarray as xr

import trafficengine as te

QUEUE = 60.0  # vehicles on a ramp, unless more wait there with no control
OBJECTIVE = "total_travel_time"


def longest_queues(result: xr.Dataset) -> xr.DataArray:
    ramps = [name for name in result["road"].values if name.startswith("on_")]
    return (result["road_vehicles"] + result["queue"]).sel(road=ramps).sum("vehicle_class").max("time")


def main(measurements: str, fit: str) -> None:
    if not Path(fit).exists():
        measured = te.read_measurements(measurements)
        te.save(te.calibrate(measurements=measured, dates=measured.days[2], start="14:00", end="20:00"), fit)
    graph = te.load(fit, {"save_every": 30})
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
    }
    print(f"{len(queues)} ramps, with limits of {limits.min().item():g} to {limits.max().item():g} vehicles")
    print(f"{'':<18}{'hours':>8}{'queue / limit':>15}{'seconds':>9}{'longest step':>14}")
    for name, work in ways.items():
        started = time.perf_counter()
        result = results[name] = work()
        figures = f"{result[OBJECTIVE].sum():8,.0f}{(longest_queues(result) / limits).max():15.2f}"
        step = f"{result['computing_time'].max():14.1f}" if "computing_time" in result else ""
        print(f"{name:<18}{figures}{time.perf_counter() - started:9.1f}{step}", flush=True)


if __name__ == "__main__":
    if not 2 <= len(sys.argv) <= 3:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        main(sys.argv[1], sys.argv[2] if sys.argv[2:] else f"{folder}/fit.nc")
