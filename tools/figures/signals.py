"""Times the signals of SUMO scenarios, and judges the plans in SUMO.

A trip's delay is its time lost on the way and its wait to set out, over three seeds, with an extra hour for the last.
"""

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
    print("city          stated  ours   search (s)  as SUMO runs  trip time: SUMO  ours")
    for config in configs:
        started = time.perf_counter()
        stated, trip = in_sumo(config)
        one_run, started = (time.perf_counter() - started) / 3, time.perf_counter()
        graph = te.load(config)
        best = te.Model(graph).optimize("total_travel_time", "signals")
        search = time.perf_counter() - started
        with tempfile.TemporaryDirectory() as folder:
            te.export(best, plan := Path(folder, "plan.add.xml"))
            ours = in_sumo(config, plan)[0]
        run = te.run(graph, {"duration": graph.graph["duration"] + 3600})
        our_trip = 3600 * float(run["total_travel_time"].sum() / run["vehicles_demanded"].sum())
        figures = f"{stated:6.1f} {ours:6.1f} {search:10.0f} {search / one_run:13.0f} {trip:16.1f} {our_trip:6.1f}"
        print(f"{config.stem:<13}{figures}", flush=True)
