"""The sections on whole jobs: loading, gradients with trips, a million roads, and compiling."""

import os
from functools import partial
from pathlib import Path

from benchmarks.bench import Bench, heading, in_turns, remark, row
from benchmarks.process import measure

MILLION = 500  # the size of the grid with a million roads


def _of_baseline(bench: Bench) -> dict[str, str]:
    assert bench.baseline
    return {"PYTHONPATH": os.pathsep.join(str(bench.baseline / part) for part in ("engine", "plugins"))}


def _with_trips(bench: Bench) -> dict[str, Path]:
    return {"od grid": bench.grid(bench.size, "od")} | {path.name: path for path in bench.networks}


def loading(bench: Bench) -> None:
    """Loading and laying out the 100×100 grid, beside networkx's parsing of the same file."""
    heading("40,400 roads in GraphML")
    job = partial(measure, "ours.loading", path=bench.grid(100), repeats=1)
    jobs = {"load and Model": partial(job, ours=True), "networkx.read_graphml": partial(job, ours=False)}
    ours, theirs = in_turns(jobs, bench.repeats)
    bench.target("loading and laying out, over networkx's parsing", ours["seconds"] / theirs["seconds"], most=1)


def trips(bench: Bench) -> None:
    """What a gradient costs with trips, on the od grid and on each --network."""
    for name, path in _with_trips(bench).items():
        heading(f"{name}: a run, and a gradient by every speed")
        for routing, most in (("equilibrium", 3.5), ("reactive", 5)):
            repeats = 1 if routing == "reactive" else 2 * bench.repeats
            both = row(
                routing, measure("ours.run_and_gradient", path=path, repeats=repeats, settings={"routing": routing})
            )
            bench.target(f"{name}, {routing}: a gradient in runs", both["seconds"] / both["run"], most=most)


def baseline(bench: Bench) -> None:
    """Warm runs beside those of the --baseline."""
    for name, path in ({"split grid": bench.grid(bench.size)} | _with_trips(bench)).items() if bench.baseline else ():
        heading(name)
        job = partial(measure, "ours.forward", path=path, repeats=5)
        now, then = in_turns({"now": job, "the baseline": partial(job, _of_baseline(bench))}, bench.repeats)
        most = 1.5 if name == "od grid" else 1.1
        bench.target(f"{name}: a run over the baseline's", now["seconds"] / then["seconds"], most=most)


def compiling(bench: Bench) -> None:
    """A first run and a first gradient with an empty cache, beside those of any --baseline."""
    heading("An empty cache, on the 10×10 grid")
    job = partial(measure, "ours.first_calls", size=10, duration=3600)
    now = row("now", job({"TRAFFICENGINE_CACHE": str(bench.folder / "new")}), "both")
    remark(f"{now['seconds']:.0f} s to the run, and {now['gradient']:.0f} s more to the gradient")
    if bench.baseline:
        then = row(
            "the baseline", job(_of_baseline(bench) | {"TRAFFICENGINE_CACHE": str(bench.folder / "old")}), "both"
        )
        bench.target("compiling, over the baseline's", now["both"] / then["both"], most=0.6)


def million(bench: Bench) -> None:
    """An hour of a million roads, from the graph; only if it is named. It needs 16 GiB with a --baseline."""
    heading("From the graph to an hour's result")
    job = partial(measure, "ours.first_calls", duration=3600)
    job(size=3)
    tenth, whole = (row(f"{4 * size * (size + 1):,} roads", job(size=size)) for size in (158, MILLION))
    remark(f"the gradient by every speed takes {whole['gradient']:.0f} s more")
    bench.target("ten times the roads, times the time", whole["seconds"] / tenth["seconds"], most=12)
    bench.target("peak memory with the gradient, GiB", whole["memory"] / 1024, most=8)
    if bench.baseline:
        job(_of_baseline(bench), size=3, with_gradient=False)
        then = row("the baseline, with no gradient", job(_of_baseline(bench), size=MILLION, with_gradient=False))
        bench.agree("travel_time", whole, then, 1e-10)
        bench.target("a million roads, times as fast as the baseline", then["seconds"] / whole["seconds"], least=4)
