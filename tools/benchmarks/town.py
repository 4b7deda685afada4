"""The sections on SUMO scenarios, beside SUMO itself: pip install '.[judge]'"""

import os
import random
import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from xml.etree import ElementTree as xml

from benchmarks.bench import Bench, heading, in_turns, remark
from benchmarks.process import Figures, measure


def town(bench: Bench) -> None:
    """Whole processes on each SUMO --town: beside meso, with ten times the trips, without zones, and a what-if."""
    for config in bench.towns:
        import sumo

        heading(f"{config.parent.name}: the whole process")
        (exact := bench.folder / "exact.toml").write_text('routing = { type = "departure", zones = false }')
        run = [sys.executable, "-m", "trafficengine", "run", "-o", bench.folder / "town.nc"]
        meso = [Path(sumo.SUMO_HOME, "bin", "sumo"), "--mesosim", "--meso-junction-control", "-X", "never", "-c"]
        commands = {
            "trafficengine run": [*run, config],
            "sumo --mesosim --meso-junction-control": [*meso, config],
            "trafficengine run, without zones": [*run, config, "--scenario", exact],
            "trafficengine run, ten times the trips": [*run, _tenfold(config, bench.folder / config.parent.name)],
        }
        jobs = {label: partial(_process, command) for label, command in commands.items()}
        ours, theirs, _, tenfold = in_turns(jobs, bench.repeats)
        bench.target("our time over meso's", ours["seconds"] / theirs["seconds"], most=1)
        bench.target("peak memory, GiB", ours["memory"] / 1024, most=2)
        bench.target("ten times the trips, times the time", tenfold["seconds"] / ours["seconds"], most=3)
        again = measure("ours.what_if", path=config)
        remark(f"a second what-if in one process takes {again['seconds'] / theirs['seconds']:.2f} of meso's time")


def stepping(bench: Bench) -> None:
    """An episode with random greens every 5 s on each SUMO --town, in the Gymnasium environment and through TraCI."""
    for config in bench.towns:
        heading(f"{config.parent.name}: an episode")
        jobs = {name: partial(measure, f"episodes.{name}", path=config, every=5) for name in ("ours", "traci")}
        ours, theirs = in_turns(jobs, bench.repeats)
        remark(f"steps a second: {ours['steps'] / ours['seconds']:,.0f} and {theirs['steps'] / theirs['seconds']:,.0f}")


def _process(command: list[str | Path]) -> Figures:
    began = time.perf_counter()
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, used = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"this failed: {' '.join(map(str, command))}")
    return {"seconds": time.perf_counter() - began, "memory": used.ru_maxrss / 2**10}


def _tenfold(config: Path, folder: Path) -> Path:
    """A copy in which each trip is ten of a tenth of a vehicle. Nine take the end of another trip, by chance."""
    copy = Path(shutil.copytree(config.parent, folder, copy_function=shutil.copyfile), config.name)
    options, chance = xml.parse(copy), random.Random(0)
    for name in next(options.iter("route-files")).attrib["value"].split(","):
        routes = xml.parse(folder / name)
        trips = routes.findall("trip")
        for trip in trips:
            for k in range(9):
                other = {"id": f"{trip.attrib['id']}.{k}", "to": chance.choice(trips).attrib["to"]}
                xml.SubElement(routes.getroot(), "trip", trip.attrib | other)
        routes.write(folder / name)
    xml.SubElement(options.getroot(), "scale", value="0.1")
    options.write(copy)
    return copy
