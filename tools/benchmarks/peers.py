"""The sections that compare this engine with another. Each peer runs in all its settings that may be best."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from benchmarks.bench import DURATION, Bench, fastest, heading, in_turns, remark, row
from benchmarks.process import Figures, measure

# Cells smear a front, and UNsim's links do not; it also computes in single precision.
UNSIM_TOLERANCE = 0.005
# UXsim's platoons queue behind one another, and choose their routes by another rule.
UXSIM_TOLERANCE = 0.1
# Each engine takes the longest of its steps at which the travel time is near that at the last.
OUR_STEPS, UXSIM_STEPS, STEP_TOLERANCE = (18, 12, 9, 6, 3), (15, 10, 5, 3), 0.02
_ROUNDS = 3  # of processes: what a second thread gives changes from one to the next
CROSSING_TIME = 36.0  # s, of one road at free speed, and so the longest step of either engine


def _beside(job: str, label: str, peers: Mapping[str, Callable[[], Figures]], **arguments: Any) -> list[Figures]:
    """Ours with the default threads, which the targets are for, and with one. Then the peers."""
    ours = {
        f"trafficengine, {label}": partial(measure, job, **arguments),
        f"trafficengine, {label}, one thread": partial(measure, job, threads=1, **arguments),
    }
    return in_turns({**ours, **peers}, _ROUNDS)


def _compare(bench: Bench, words: str, ours: Sequence[Figures], theirs: Figures, least: float) -> None:
    bench.target(words, theirs["seconds"] / ours[0]["seconds"], least=least)
    remark(f"on one thread of ours: {theirs['seconds'] / ours[1]['seconds']:.2f}")


def unsim(bench: Bench) -> None:
    """The split grid beside UNsim, at a 5 s step: a forward run, and a value with its gradient."""
    run, gradient, lightest = _beside_unsim(bench, dt=5.0, least=(15, 20))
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
    _beside_unsim(bench, dt=CROSSING_TIME, least=(1, 1))


def _beside_unsim(bench: Bench, dt: float, least: tuple[float, float]) -> tuple[Figures, Figures, float]:
    """Gives our forward run, our gradient, and the least memory in which UNsim found the gradient."""
    job = {"path": bench.grid(bench.size), "repeats": bench.repeats}
    theirs = partial(measure, dt=dt, duration=DURATION, **job)
    place = f"{bench.size}×{bench.size} split grid at {dt:g} s"

    heading(f"The {place}: forward. Ours also saves frames of every cell; UNsim gives two sums")
    jobs = {
        f"UNsim, differentiable={on}": partial(theirs, "unsim_jax.forward", differentiable=on) for on in (False, True)
    }
    runs = _beside("ours.forward", "run", jobs, settings={"dt": dt}, **job)
    peers = runs[2:]
    for key in ("travel_time", "arrived"):
        bench.agree(key, runs[0], fastest(*peers), UNSIM_TOLERANCE)
    _compare(bench, f"forward at {dt:g} s, times as fast as UNsim", runs, fastest(*peers), least[0])

    heading(f"The {place}: travel time and its gradient by every road's speed")
    jobs = {
        f"UNsim, checkpoint_every={every}": partial(theirs, "unsim_jax.gradient", checkpoint_every=every)
        for every in (None, round(math.sqrt(DURATION / dt)))
    }
    gradients = _beside("ours.gradient", "gradient", jobs, settings={"dt": dt}, **job)
    peers = gradients[2:]
    bench.agree("travel_time", gradients[0], fastest(*peers), UNSIM_TOLERANCE)
    if dt < CROSSING_TIME:
        bench.agree("slope", gradients[0], fastest(*peers), UNSIM_TOLERANCE)
    else:
        slopes = f"{gradients[0]['slope']:,.2f} and {fastest(*peers)['slope']:,.2f}"
        remark(f"slope: {slopes}, not compared: at its longest step UNsim sits on a kink, and halves the slope")
    _compare(bench, f"gradient at {dt:g} s, times as fast as UNsim", gradients, fastest(*peers), least[1])
    return runs[0], gradients[0], min(peer["memory"] for peer in peers)


def uxsim(bench: Bench) -> None:
    """The od grid from its graph to its result, beside UXsim's C++ engine: on fixed routes, and with rerouting."""
    for every, words, least in ((None, "on fixed routes", 8), (300.0, "rerouting every 300 s", 1.5)):
        heading(f"The {bench.size}×{bench.size} od grid with its set-up, {words}")
        jobs = {}
        for name, job, steps in (("trafficengine", "ours.whole", OUR_STEPS), ("UXsim", "uxsim_cpp.whole", UXSIM_STEPS)):
            at = partial(measure, job, path=bench.grid(bench.size, "od"), duration=DURATION, every=every)
            finest = at(step=steps[-1], repeats=0)["travel_time"]
            step = next(s for s in steps if abs(at(step=s, repeats=0)["travel_time"] / finest - 1) <= STEP_TOLERANCE)
            jobs[f"{name}, a step of {step:g} s"] = partial(at, step=step, repeats=2)
        run, peer = in_turns(jobs, bench.repeats)
        bench.agree("arrived", run, peer, 0.001)
        bench.agree("travel_time", run, peer, UXSIM_TOLERANCE)
        bench.target(f"{words}, times as fast as UXsim", peer["seconds"] / run["seconds"], least=least)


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
