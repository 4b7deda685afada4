"""The sections that compare this engine with another. Each peer runs in all its settings that may be best."""

import math
from functools import partial
from typing import Any

from benchmarks.bench import DURATION, Bench, fastest, heading, in_turns, remark, row
from benchmarks.process import Figures, measure

# Cells smear a front, and UNsim's links do not; it also computes in single precision.
UNSIM_TOLERANCE = 0.005
# UXsim's platoons queue behind one another and choose their routes as they go. Here routes are fixed beforehand.
UXSIM_TOLERANCE = 0.1
CROSSING_TIME = 36.0  # s, of one road at free speed, and so the longest step of either engine


def _ours(job: str, label: str, **arguments: Any) -> tuple[Figures, Figures]:
    """With the default threads, which the targets are for, and with one."""
    default = row(f"trafficengine, {label}", measure(job, **arguments))
    return default, row(f"trafficengine, {label}, one thread", measure(job, threads=1, **arguments))


def _compare(bench: Bench, words: str, ours: tuple[Figures, Figures], theirs: Figures, least: float) -> None:
    bench.target(words, theirs["seconds"] / ours[0]["seconds"], least=least)
    remark(f"on one thread of ours: {theirs['seconds'] / ours[1]['seconds']:.2f}")


def unsim(bench: Bench) -> None:
    """The split grid beside UNsim, at a 5 s step: a forward run, and a value with its gradient."""
    run, gradient, lightest = _beside_unsim(bench, dt=5.0, least=8)
    bench.target("a gradient's peak memory over UNsim's least", gradient["memory"] / lightest, most=1)

    heading("More controls")
    job = partial(measure, "ours.gradient", path=bench.grid(bench.size), repeats=bench.repeats)
    others = [job(control="turns"), job(intervals=24)]
    for label, figures in zip(("turns", "speed in 24 intervals"), others, strict=True):
        row(f"{label}: {figures['controls']:,} controls", figures)
    for figures in (gradient, *others):
        words = f"a gradient by {figures['controls']:,} controls, in forward runs"
        bench.target(words, figures["seconds"] / run["seconds"], most=3.5)


def unsim36(bench: Bench) -> None:
    """The same at a 36 s step, which is one cell a road here, and at which UNsim is still accurate."""
    _beside_unsim(bench, dt=CROSSING_TIME, least=1)


def _beside_unsim(bench: Bench, dt: float, least: float) -> tuple[Figures, Figures, float]:
    """Gives our forward run, our gradient, and the least memory in which UNsim found the gradient."""
    job = {"path": bench.grid(bench.size), "repeats": bench.repeats}
    theirs = partial(measure, dt=dt, duration=DURATION, **job)
    place = f"{bench.size}×{bench.size} split grid at {dt:g} s"

    heading(f"The {place}: forward. Ours also saves frames of every cell; UNsim gives two sums")
    runs = _ours("ours.forward", "run", settings={"dt": dt}, **job)
    peers = [
        row(f"UNsim, differentiable={flag}", theirs("unsim_jax.forward", differentiable=flag)) for flag in (False, True)
    ]
    for key in ("travel_time", "arrived"):
        bench.agree(key, runs[0], fastest(*peers), UNSIM_TOLERANCE)
    _compare(bench, f"forward at {dt:g} s, times as fast as UNsim", runs, fastest(*peers), least)

    heading(f"The {place}: travel time and its gradient by every road's speed")
    gradients = _ours("ours.gradient", "gradient", settings={"dt": dt}, **job)
    peers = [
        row(f"UNsim, checkpoint_every={every}", theirs("unsim_jax.gradient", checkpoint_every=every))
        for every in (None, round(math.sqrt(DURATION / dt)))
    ]
    bench.agree("travel_time", gradients[0], fastest(*peers), UNSIM_TOLERANCE)
    if dt < CROSSING_TIME:
        bench.agree("slope", gradients[0], fastest(*peers), UNSIM_TOLERANCE)
    else:
        slopes = f"{gradients[0]['slope']:,.2f} and {fastest(*peers)['slope']:,.2f}"
        remark(f"slope: {slopes}, not compared: at its longest step UNsim sits on a kink, and halves the slope")
    _compare(bench, f"gradient at {dt:g} s, times as fast as UNsim", gradients, fastest(*peers), least)
    return runs[0], gradients[0], min(peer["memory"] for peer in peers)


def uxsim(bench: Bench) -> None:
    """The od grid beside UXsim's C++ engine."""
    job = {"path": bench.grid(bench.size, "od"), "repeats": 2}
    heading(f"The {bench.size}×{bench.size} od grid. Our routes are found in the set-up; UXsim's as it goes")
    ours, theirs = (
        partial(measure, "ours.forward", **job),
        partial(measure, "uxsim_cpp.forward", duration=DURATION, **job),
    )
    jobs = {
        "trafficengine, run": ours,
        "trafficengine, run, one thread": partial(ours, threads=1),
        "UXsim, threads=1": partial(theirs, threads=1),
        "UXsim, threads=-1": partial(theirs, threads=-1),
    }
    every = in_turns(jobs, bench.repeats)
    runs, peers = (every[0], every[1]), every[2:]
    run, peer = runs[0], fastest(*peers)
    bench.agree("arrived", run, peer, 0.001)
    bench.agree("travel_time", run, peer, UXSIM_TOLERANCE)
    _compare(bench, "times as fast as UXsim", runs, peer, least=10)
    remark(f"beside UXsim on one thread, its default: {peers[0]['seconds'] / run['seconds']:.2f}")
    remark(f"with both set-ups: {(peer['setup'] + peer['seconds']) / (run['setup'] + run['seconds']):.2f}")


def startup(bench: Bench) -> None:
    """The whole process up to the first gradient on the 10×10 grid, with empty and with warm disk caches."""
    job = {"path": bench.grid(10), "repeats": 0}
    cache = bench.folder / "kernels"
    ours = partial(measure, "ours.gradient", {"TRAFFICENGINE_CACHE": str(cache)}, **job)
    theirs = partial(measure, "unsim_jax.gradient", dt=5.0, duration=DURATION, checkpoint_every=None, **job)
    jax_cache = {
        "JAX_COMPILATION_CACHE_DIR": str(bench.folder / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        "JAX_PERSISTENT_CACHE_MIN_ENTRY_SIZE_BYTES": "-1",
    }

    heading("From the start of the process to the first gradient, on the 10×10 grid")
    row("trafficengine, first ever: it compiles", ours(), "process")
    theirs(jax_cache)
    compiled = set(cache.iterdir())
    jobs = {
        "trafficengine, warm cache": ours,
        "UNsim, as installed: no cache": theirs,
        "UNsim, JAX's persistent cache, warm": partial(theirs, jax_cache),
    }
    run, plain, cached = in_turns(jobs, bench.repeats, "process")
    if again := set(cache.iterdir()) - compiled:
        remark(f"the cache was not warm: {len(again)} kernels were compiled again. Did their source change?")
    bench.agree("travel_time", run, cached, UNSIM_TOLERANCE)
    bench.target("start-up over UNsim's as installed", run["process"] / plain["process"], most=1 / 3)
    bench.target("start-up over UNsim's with JAX's cache", run["process"] / cached["process"], most=1 / 3)
