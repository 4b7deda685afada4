"""Times the signals of SUMO scenarios, and judges the plans in SUMO.

A trip's delay is its time lost on the way and its wait to set out, over three seeds, with an extra hour for the last.
"""

import re
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from xml.etree import ElementTree as xml

import sumo

import trafficengine as te


def in_sumo(config: Path, plan: Path | None = None, seeds: tuple[int, ...] = (1, 2, 3)) -> tuple[float, float]:
    """The mean delay and the mean time of a trip, in seconds."""
    end = float(next(xml.parse(config).iter("end")).attrib["value"]) + 3600
    command = [Path(sumo.SUMO_HOME, "bin", "sumo"), "-c", config, "--end", end, "--xml-validation", "never"]
    command += ["+a", plan] if plan else []
    command += ["--no-step-log", "--no-warnings", "--tripinfo-output.write-unfinished"]
    command += ["--tripinfo-output.write-undeparted"]
    trips = []
    with tempfile.TemporaryDirectory() as folder:
        for seed in seeds:
            subprocess.run(
                list(map(str, [*command, "--seed", seed, "--tripinfo-output", f"{folder}/trips.xml"])), check=True
            )
            trips += [trip.attrib for trip in xml.parse(f"{folder}/trips.xml").iter("tripinfo")]
    delay, duration = (
        statistics.fmean(float(trip[key]) + float(trip["departDelay"]) for trip in trips)
        for key in ("timeLoss", "duration")
    )
    return delay, duration


def judged_in_sumo(*configs: Path) -> None:
    """The gains are seconds a trip. The search's time is that of the processor, on all cores together."""
    print("city          stated   ours  gain: SUMO  model  signals  kept  search (s)")
    for config in configs:
        started, model = time.process_time(), te.Model(te.load(config))
        best = model.optimize("total_travel_time", "signals")
        search = time.process_time() - started
        with tempfile.TemporaryDirectory() as folder:
            te.export(best, plan := Path(folder, "plan.add.xml"))
            stated, ours = in_sumo(config)[0], in_sumo(config, plan)[0]
            signals = len(xml.parse(plan).findall("tlLogic"))
        promised = 3600 * float((best["initial_objective"] - best["objective"]) / best["vehicles_demanded"].sum())
        said = re.search(r"kept at (\w+) signal", best.attrs["notes"])
        kept = said[1].replace("every", str(signals)) if said else "0"
        figures = f"{stated:7.1f}{ours:7.1f}{stated - ours:12.1f}{promised:7.1f}{signals:9}{kept:>6}{search:12.0f}"
        print(f"{config.stem:<13}{figures}", flush=True)
