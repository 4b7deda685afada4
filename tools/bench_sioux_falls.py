#!/usr/bin/env python3
"""The path equilibrium and the system optimum of Sioux Falls: bench_sioux_falls.py FOLDER [DEMAND_SCALE]

FOLDER holds the network's TNTP files. A part of the trip table leaves in the first hour, and the run goes on
until all have arrived. The optimum is searched from the default routes, with no help from the equilibrium.
"""

import sys
import time

import xarray as xr

import trafficengine as te

DEMAND_SCALE = 0.35  # queues form, and clear


def sioux_falls(folder: str, demand_scale: float = DEMAND_SCALE) -> te.Model:
    settings = {"demand_scale": demand_scale, "duration": "2.5 h", "dt": 30}
    return te.Model(te.load(folder, settings, length_unit="mi", time_unit="min"))


def describe(name: str, result: xr.Dataset, since: float, remark: str = "") -> None:
    arrived = float(result["vehicles_arrived"].sum() / result["vehicles_demanded"].sum())
    queue = float(result["queue"].sum(["vehicle_class", "road"]).max())
    print(
        f"{name:<15} {float(result['total_travel_time'].sum()):9,.1f} h, {arrived:.2%} arrived, "
        f"at most {queue:5,.0f} queued at origins, {time.process_time() - since:5.1f} s{remark}"
    )


def main(folder: str, demand_scale: float = DEMAND_SCALE) -> None:
    model = sioux_falls(folder, float(demand_scale))
    since = time.process_time()
    describe("default routes", model.run(), since)

    since = time.process_time()
    nash = model.equilibrium()
    remark = f"; gap {float(nash['relative_gap']):.2%} in {nash.sizes['iteration']} runs, {nash.sizes['path']} paths"
    describe("equilibrium", nash, since, remark)

    since = time.process_time()
    best = model.optimize("total_travel_time", "routes", intervals=15, evaluations=150)
    describe("system optimum", best, since, f"; {best.sizes['evaluation']} gradients, {best.sizes['path']} paths")


if __name__ == "__main__":
    if not 2 <= len(sys.argv) <= 3:
        sys.exit(__doc__)
    main(sys.argv[1], *map(float, sys.argv[2:]))
