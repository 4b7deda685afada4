#!/usr/bin/env python3
"""Time this engine beside its peers, which come with: pip install '.[bench]'

Each job runs in a process of its own, one at a time. `time` is the least of the repeats after a first call, which
compiles or loads code. `set-up` is reading the file and building the model. Use a quiet machine, and trust
ratios more than times. The exit status is 1 if two engines' answers differ.
"""

import argparse
import os
import platform
import sys
import tempfile
from importlib import metadata
from pathlib import Path

from benchmarks import equilibrium, growth, jobs, peers, town
from benchmarks.bench import Bench, remark

SECTIONS = {
    section.__name__: section
    for section in (
        town.town,
        town.stepping,
        peers.unsim,
        peers.unsim36,
        peers.uxsim,
        peers.startup,
        jobs.loading,
        jobs.trips,
        jobs.baseline,
        jobs.compiling,
        jobs.million,
        equilibrium.equilibrium,
        growth.scaling,
        growth.cells,
        growth.plugin,
        growth.city,
    )
}


def _existing(name: str) -> Path:
    if not Path(name).exists():
        raise argparse.ArgumentTypeError(f"there is no {name}")
    return Path(name).resolve()


def _arguments() -> argparse.Namespace:
    listed = "\n".join(f"  {name:<13}{section.__doc__}" for name, section in SECTIONS.items())
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=f"sections:\n{listed}", formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help="by default all but `million` and `city PATH`")
    parser.add_argument("--repeats", type=int, default=3, help="timed calls of each job (default: 3)")
    parser.add_argument("--size", type=int, default=30, help="the grid beside the peers; the targets are for 30")
    parser.add_argument("--network", type=_existing, action="append", default=[], help="one with trips. Repeats")
    parser.add_argument("--town", type=_existing, action="append", default=[], help="a .sumocfg with trips. Repeats")
    parser.add_argument("--baseline", type=_existing, help="a checkout of an earlier commit, to compare with")
    given = parser.parse_args()
    given.city = None
    if "city" in given.sections[:-1]:
        given.city = Path(given.sections.pop(given.sections.index("city") + 1)).resolve()
    if "city" in given.sections and not (given.city and given.city.exists()):
        parser.error("give the path of a network after `city`")
    if unknown := [name for name in given.sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]!r}; choose from {', '.join(SECTIONS)}")
    if given.repeats < 1:
        parser.error("--repeats must be 1 or more")
    return given


def _describe_machine() -> None:
    about = Path("/proc/cpuinfo")
    models = [line for line in about.read_text().splitlines() if "model name" in line] if about.exists() else []
    processor = models[0].split(": ")[1] if models else platform.machine()
    print(f"{processor}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}, Python {platform.python_version()}")
    wanted = ("trafficengine", "numba", "unsim", "jax", "uxsim")
    print(", ".join(f"{name} {found.version}" for name in wanted for found in metadata.distributions(name=name)))


def _ticks() -> tuple[int, int]:
    """The processor time that a virtual machine's host has withheld, and that which was used. Linux tells."""
    counts = Path("/proc/stat")
    if not counts.exists():
        return 0, 0
    user, nice, system, *_, withheld = map(int, counts.read_text().split()[1:9])
    return withheld, user + nice + system


def main() -> int:
    given = _arguments()
    sys.stdout.reconfigure(line_buffering=True)
    _describe_machine()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), given.repeats, given.size, given.city, given.network, given.town, given.baseline)
        for name in given.sections or [name for name in SECTIONS if name not in ("city", "million")]:
            before = _ticks()
            SECTIONS[name](bench)
            withheld, used = (now - then for now, then in zip(_ticks(), before, strict=True))
            if withheld > 0.01 * used:
                remark(f"the host withheld {withheld / (withheld + used):.0%} of the time, which stalls threads")
    for title, lines in (("Targets missed", bench.missed), ("Answers that differ", bench.disagreements)):
        print(f"\n{title}: {len(lines)}", *lines, sep="\n  ")
    return 1 if bench.disagreements else 0


if __name__ == "__main__":
    sys.exit(main())
