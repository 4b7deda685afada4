#!/usr/bin/env python3
"""Print the figures that the docs quote, but for speed, which benchmark.py measures.

A section reads its inputs from ../shared, and is skipped without them. To give it files of your own,
write SECTION=PATH,PATH. The exit status is 1 if a section failed.
"""

import argparse
import importlib
import sys
import time
import traceback
from pathlib import Path

SHARED = Path(__file__).resolve().parents[2] / "shared"
RESCO = "cologne1", "cologne3", "cologne8", "ingolstadt7", "ingolstadt21"
CITIES = [f"field/sumo/{city}/{city}.sumocfg" for city in RESCO]
TOWN = "field/sumo/bad_hersfeld/city.sumocfg"
MEASURED = [f"field/sumo/{city}/{city}.sumocfg" for city in ("cologne8", "ingolstadt7", "ingolstadt21")]
COUNTED = ("cologne8/cologne8", "acosta/run", "ingolstadt21/ingolstadt21")
I405, I15 = (f"field/detectors/{road}_north.csv.gz" for road in ("i405", "i15"))

# A section's function in tools/figures, the page that quotes it, and its inputs. The function gets their paths.
SECTIONS = {
    "cities": (
        "cities.against_sumo",
        "trust.md",
        "tools/judge_city.py",
        *MEASURED,
        "field/sumo/acosta/run.sumocfg",
        TOWN,
    ),
    "lone": ("lone.against_the_manual", "trust.md"),
    "zones": ("cities.zones", "routes.md", TOWN),
    "small_sumo": ("small_sumo.trip_times", "sumo.md"),
    "signals": ("signals.judged_in_sumo", "signals.md", *CITIES),
    "fitted": ("detectors.fitted", "calibration.md", I405, I15),
    "left_out": ("detectors.left_out", "calibration.md", I405, I15),
    "no_midpoints": ("detectors.no_midpoints", "calibration.md", I405, I15),
    "next_week": ("detectors.next_week", "calibration.md", I15),
    "counts": ("counts.against_sumo", "counts.md", *(f"field/sumo/{city}.sumocfg" for city in COUNTED)),
    "real_counts": ("counts.on_real_counts", "counts.md", "field/counts/bologna", "field/counts/san_jose_3junction"),
    "control": ("control.side_by_side", "feedback.md", I15),
    "schemes": ("schemes.error_against_time", "step-error.md"),
    "jax": ("learning.jax_cost", "learning.md", "data/tntp/Anaheim"),
    "neural_meter": ("learning.neural_meter", "learning.md"),
    "junctions": ("junctions.against_the_manual", "tables.md"),
    "incident": ("incident.by_compliance", "assignment.md"),
    "days": ("days.how_sure", "uncertainty.md"),
    "equilibria": ("equilibria.examples", "assignment.md"),
    "tolls": ("equilibria.tolls", "routes.md"),
    "sioux_falls": ("equilibria.of_sioux_falls", "assignment.md", "data/tntp/SiouxFalls"),
    "overload": ("equilibria.of_overload", "assignment.md", "data/tntp/SiouxFalls"),
    "anaheim": ("equilibria.of_anaheim", "assignment.md", "data/tntp/Anaheim"),
    "volumes": ("volumes.against_published", "performance.md", "data/tntp/Anaheim", "data/tntp/Chicago-Sketch"),
    "adjoint": ("seven_roads.adjoint", "performance.md"),
    "front": ("seven_roads.front", "performance.md"),
    "six_roads": ("air.of_six_roads", "air.md"),
    "air": ("air.of_city", "performance.md", "data/graphml/manhattan_0x.graphml.zip"),
}


def judge(name: str, own: list[Path]) -> str:
    """Run a section, and say whether it was printed, skipped or failed."""
    place, page, *inputs = SECTIONS[name]
    module, function = place.split(".")
    paths, started = own or [SHARED / path for path in inputs], time.perf_counter()
    print(f"\n== {name}, for docs/{page}")
    if missing := [str(path) for path in paths if not path.exists()]:
        print(f"There is no {', '.join(missing)}.")
        return "failed" if own else "skipped"
    try:
        getattr(importlib.import_module(f"figures.{module}"), function)(*paths)
    except ModuleNotFoundError as error:
        print(f'{error}; run: pip install ".[judge]"')
        return "failed"
    except Exception:
        traceback.print_exc()
        return "failed"
    print(f"({time.perf_counter() - started:.0f} s)")
    return "printed"


def main(words: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"by default all: {', '.join(SECTIONS)}")
    chosen = [word.partition("=") for word in parser.parse_args(words).sections or SECTIONS]
    for name, _, paths in chosen:
        if name not in SECTIONS:
            parser.error(f"there is no section {name!r}; choose from {', '.join(SECTIONS)}")
        if paths and not SECTIONS[name][2:]:
            parser.error(f"the section {name} reads no files")
    outcomes: dict[str, list[str]] = {}
    for name, _, paths in chosen:
        outcomes.setdefault(judge(name, [Path(path) for path in paths.split(",") if path]), []).append(name)
    print("", *(f"{outcome}: {', '.join(names)}" for outcome, names in outcomes.items()), sep="\n")
    return int("failed" in outcomes)


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    sys.exit(main())
