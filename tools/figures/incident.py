"""The least total travel time in the example `incident`, against the share of drivers who follow guidance.

Each search starts afresh from the default routes. More compliance can always do what less did, so the section
fails if the travel time ever rises by more than the optimiser's tolerance.
"""

from itertools import pairwise
from pathlib import Path

import trafficengine as te

NETWORK = Path(__file__).resolve().parents[2] / "networks" / "incident.graphml"
TOLERANCE = 1e-6  # the optimiser's, relative


def least_travel_time(compliance: float) -> float:
    model = te.Model(te.load(NETWORK, {"controls": {"routes": {"compliance": compliance}}}))
    result = model.optimize("total_travel_time", "routes") if compliance else model.run()
    return float(result["total_travel_time"].sum())


def largest_rise(hours: list[float]) -> float:
    return max(after / before - 1 for before, after in pairwise(hours))


def by_compliance() -> None:
    hours: list[float] = []
    print("compliance  travel time (h)  saved")
    for percent in range(0, 101, 10):
        hours.append(least_travel_time(percent / 100))
        print(f"{percent:9}%  {hours[-1]:15,.4f}  {1 - hours[-1] / hours[0]:5.1%}")
    print(f"Largest rise: {max(largest_rise(hours), 0):.1e}, against a tolerance of {TOLERANCE:.0e}")
    print(f"Selfish choice by all: {float(te.Model(te.load(NETWORK)).equilibrium()['total_cost']):,.1f} h")
    if largest_rise(hours) > TOLERANCE:
        raise RuntimeError("more compliance cost more")
