"""How well fitted afternoons of freeways replay their detectors, and predict those that were left out."""

import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
import xarray as xr

import trafficengine as te

DAYS = 5


def hours_of(file: Path) -> dict[str, str]:
    """The afternoon, from before its queues form."""
    return {"start": "13:00" if file.name.startswith("i405") else "14:00", "end": "20:00"}


def report(title: str, comparisons: list[xr.Dataset], readings: str) -> None:
    tables = [each[["speed_error", "flow_error", "geh_under_5"]].sel(readings=readings) for each in comparisons]
    print(
        title, xr.concat(tables, "day").mean("day").to_pandas().drop(columns="readings").round(1), sep="\n", flush=True
    )


def fitted(*files: Path) -> None:
    each_day(files, every_third=False)


def left_out(*files: Path) -> None:
    each_day(files, every_third=True)


def no_midpoints(*files: Path) -> None:
    for every_third in (False, True):
        each_day(files, every_third, midpoints=False)


def each_day(files: tuple[Path, ...], every_third: bool, **tuning: object) -> None:
    for file in files:
        hours, measured, comparisons, costs = hours_of(file), te.read_measurements(file), [], []
        for day in measured.days[:DAYS]:
            started, hidden = time.process_time(), measured.detectors[1:-1:3] * every_third
            fit = te.calibrate(measurements=measured, dates=day, leave_out=hidden, tuning=tuning, **hours)
            model = te.Model(replayed(fit))
            seconds, run = time.process_time() - started, model.run()
            costs.append((seconds, seconds / np.median(timeit.repeat(model.run, timer=time.process_time, number=1))))
            comparisons.append(te.compare(run, measurements=measured, **hours))
        seconds, runs = np.median(costs, axis=0)
        report(
            f"{file.name}: a day takes {seconds:.0f} s, or {runs:,.0f} runs; at most {np.max(costs, axis=0)[1]:,.0f}",
            comparisons,
            ("fitted", "left out")[every_third],
        )


def replayed(result: xr.Dataset) -> object:
    with tempfile.TemporaryDirectory() as folder:
        te.save(result, Path(folder) / "fit.nc")
        return te.load(Path(folder) / "fit.nc")


def next_week(file: Path) -> None:
    """The second week's days are fitted to their flows, and to the speeds at the two ends alone."""
    hours, measured = hours_of(file), te.read_measurements(file)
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
    report(f"{file.name}: the second week's inner speeds", comparisons, "left out")
