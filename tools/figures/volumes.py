"""The volumes of our static routes, against those that are published with a TNTP network."""

from pathlib import Path

import numpy as np

import trafficengine as te


def r_squared(folder: Path) -> float:
    result = te.run(folder, {"duration": 20})
    ends = zip(result.road_source.values, result.road_target.values, strict=True)
    ours = dict(zip(ends, result.assigned_flow.values, strict=True))
    (flows,) = folder.glob("*_flow.tntp")
    rows = [line.split() for line in flows.read_text().splitlines()[1:]]
    published, found = np.array([(float(row[2]), ours[row[0], row[1]]) for row in rows if row]).T
    return float(1 - np.sum((found - published) ** 2) / np.sum((published - published.mean()) ** 2))


def against_published(*folders: Path) -> None:
    for folder in folders:
        print(f"{folder.name}: R² {r_squared(folder):.4f}")
