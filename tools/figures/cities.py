"""Whole cities against SUMO's microscopic model, beside its mesoscopic one, and zones against the exact way."""

import runpy
from pathlib import Path

import numpy as np

import trafficengine as te


def against_sumo(judge: Path, *configs: Path) -> None:
    """`judge` is judge_city.py, which reads SUMO's measured flows and times from beside each scenario."""
    scores = runpy.run_path(str(judge))
    for config in configs:
        print(config.parent.name)
        for name, score in scores["base"](config).items():
            print(f"  {name:<6}GEH under 5: {score['geh']:.0%}, trip time over SUMO's: {score['trip']:.2f}")
        for name, score in scores["closures"](config).items() if scores["truth_of"](config)["closed"] else ():
            print(f"  {name:<6}closures' error: {score['error']:.2f}, change of a trip in s: {score['seconds']}")


def zones(*configs: Path) -> None:
    for config in configs:
        graph = te.load(config)
        ours, exact = (
            te.run(graph, {"routing": {"type": "departure", "zones": each}, "save_every": 600})
            for each in (True, False)
        )
        for span, frames in (("the whole run", [0, -1]), ("ten minutes", slice(None))):
            a, b = (np.diff(each.exits.sum("vehicle_class").values[frames], axis=0) for each in (ours, exact))
            print(f"{config.parent.name}: flows over {span} differ by {abs(a - b).sum() / b.sum():.1%}")
        print(f"travel time over the exact way's: {ours.total_travel_time.sum() / exact.total_travel_time.sum():.2f}")
