#!/usr/bin/env python3
"""Simulates an afternoon on an invented freeway, and writes what its detectors read: make_freeway.py FILE.csv [SEED]"""

import sys
from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd

import trafficengine as te

BOTTLENECK, CAPACITY = (5.6, 7.2), 5400.0  # km, and veh/h
POSITIONS = np.arange(0.4, 8.5, 0.8).round(1)  # km
NOISE = 0.03  # of each reading
HOUR = 3600


def freeway() -> nx.MultiDiGraph:
    """Three lanes, with an on-ramp at 2.4 km, an exit at 4 km, and an on-ramp just before a narrow bridge."""

    def rush(low: float, high: float) -> list[list[float]]:
        times = np.arange(15 * HOUR, 18 * HOUR, 300)
        flows = low + (high - low) * np.exp(-(((times - 16.1 * HOUR) / (0.6 * HOUR)) ** 2))
        return np.column_stack([times, flows]).tolist()

    graph = nx.MultiDiGraph(start="15 h", duration="3 h", dt=4)
    borders = [0.0, 2.4, 4.0, *BOTTLENECK, 8.8]
    for k, (first, last) in enumerate(pairwise(borders)):
        capacity = CAPACITY / 3 if first == BOTTLENECK[0] else 2200
        road = {"length": 1000 * (last - first), "speed": 105, "lanes": 3, "jam_density": 140, "wave_speed": 20}
        graph.add_edge(k, k + 1, road=f"main{k}", capacity=capacity, exit_share=0.15 * (last == 4.0), **road)
    graph.nodes[0]["inflow"] = rush(3200, 5200)
    for node, flows in ((1, rush(400, 800)), (3, rush(500, 1100))):
        graph.add_node(f"ramp{node}", inflow=flows)
        graph.add_edge(f"ramp{node}", node, road=f"on{node}", length=400, speed=60, capacity=1900)
    on_road = np.searchsorted(borders, POSITIONS) - 1
    graph.graph["detectors"] = {
        f"D{number:02}": {"road": f"main{k}", "position": 1000 * (position - borders[k])}
        for number, (k, position) in enumerate(zip(on_road, POSITIONS, strict=True), 1)
    }
    return graph


def measurements(seed: int = 0) -> pd.DataFrame:
    readings = te.run(freeway())[["detector_flow", "detector_speed"]].to_dataframe().reset_index()
    noise = np.random.default_rng(seed).normal(1, NOISE, (2, len(readings)))
    columns = {
        "detector": readings.detector,
        "position_km": np.repeat(POSITIONS, len(readings) // len(POSITIONS)),
        "time": pd.to_datetime(readings.period, unit="s").dt.strftime("%H:%M"),
        "flow_veh_h": (readings.detector_flow * noise[0]).round().astype(int),
        "speed_km_h": (readings.detector_speed * noise[1]).round(1),
        "lanes": 3,
    }
    return pd.DataFrame(columns)[readings.period >= 15 * HOUR + 600]  # the road has filled by then


if __name__ == "__main__":
    if not 2 <= len(sys.argv) <= 3:
        sys.exit(__doc__)
    with open(sys.argv[1], "w") as file:
        file.write("# Simulated by tools/make_freeway.py, with 3% noise. No real road was measured.\n")
        measurements(*map(int, sys.argv[2:])).to_csv(file, index=False)
