#!/usr/bin/env python3
"""The figures of docs/calibration.md: bench_detectors.py FOLDER [fitted] [left_out] [next_week]

FOLDER holds i405_north.csv.gz and i15_north.csv.gz.
"""

import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
import xarray as xr

import trafficengine as te

HOURS = {"i405_north": {"start": "13:00", "end": "20:00"}, "i15_north": {"start": "14:00", "end": "20:00"}}
DAYS = 5


def report(title: str, comparisons: list[xr.Dataset], readings: str) -> None:
    tables = [each[["speed_error", "flow_error", "geh_under_5"]].sel(readings=readings) for each in comparisons]
    print(
        title, xr.concat(tables, "day").mean("day").to_pandas().drop(columns="readings").round(1), sep="\n", flush=True
    )


def each_day(folder: Path, every_third: bool) -> None:
    for name, hours in HOURS.items():
        measured, comparisons, costs = te.read_measurements(folder / f"{name}.csv.gz"), [], []
        for day in measured.days[:DAYS]:
            started, hidden = time.process_time(), measured.detectors[1:-1:3] * every_third
            model = te.Model(replayed(te.calibrate(measurements=measured, dates=day, leave_out=hidden, **hours)))
            seconds, run = time.process_time() - started, model.run()
            costs.append((seconds, seconds / np.median(timeit.repeat(model.run, timer=time.process_time, number=1))))
            comparisons.append(te.compare(run, measurements=measured, **hours))
        seconds, runs = np.median(costs, axis=0)
        report(
            f"{name}: a day takes {seconds:.0f} s, or {runs:,.0f} runs; at most {np.max(costs, axis=0)[1]:,.0f}",
            comparisons,
            ("fitted", "left out")[every_third],
        )


def replayed(result: xr.Dataset) -> object:
    with tempfile.TemporaryDirectory() as folder:
        te.save(result, Path(folder) / "fit.nc")
        return te.load(Path(folder) / "fit.nc")


def next_week(folder: Path) -> None:
    """The second week's days are fitted to their flows, and to the speeds at the two ends alone."""
    hours, measured = HOURS["i15_north"], te.read_measurements(folder / "i15_north.csv.gz")
    scratch = tempfile.TemporaryDirectory()
    te.save(
        te.calibrate(measurements=measured, dates=measured.days[:DAYS], **hours),
        network := Path(scratch.name, "week.nc"),
    )
    table, comparisons = measured.table(), []
    for day in measured.days[DAYS:]:
        given = table[table.time.dt.date.astype(str) == day].copy()
        given.loc[given.detector.isin(measured.detectors[1:-1]), "speed_km_h"] = np.nan
        known = table[table.time.dt.date.astype(str).isin([*measured.days[:DAYS], day])]
        comparisons.append(te.compare(te.calibrate(network, measurements=given, **hours), measurements=known, **hours))
    report("i15_north: the second week's inner speeds", comparisons, "left out")


def main(folder: str, *parts: str) -> None:
    for part in parts or ("fitted", "left_out", "next_week"):
        next_week(Path(folder)) if part == "next_week" else each_day(Path(folder), part == "left_out")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
