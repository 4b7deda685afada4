"""The equilibrium and the system optimum of the examples and of Sioux Falls.

In Sioux Falls, a part of the trip table leaves in the first hour, and the run goes on
until all have arrived. The optimum is searched from the default routes, with no help from the equilibrium.
"""

import time
from pathlib import Path

import xarray as xr

import trafficengine as te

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
