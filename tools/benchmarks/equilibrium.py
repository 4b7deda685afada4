"""The section on the dynamic equilibrium, and its job. It counts processor time on one thread."""

import time
from collections.abc import Callable
from typing import TypeVar

from benchmarks.bench import Bench, heading, remark, row
from benchmarks.process import Figures, measure

GAP, ITERATIONS = 0.02, 30
T = TypeVar("T")


def equilibrium(bench: Bench) -> None:
    """An iteration of the equilibrium in warm runs, on each --network."""
    for path in bench.networks:
        heading(f"The equilibrium of {path.name}, in processor time")
        figures = measure("equilibrium.searched", path=path, repeats=bench.repeats, iterations=ITERATIONS)
        for label, key in (("a warm run", "run"), ("an iteration", "iteration"), ("the whole search", "seconds")):
            row(label, figures, key)
        each = figures["seconds"] / figures["iterations"] / figures["run"]
        remark(f"{figures['iterations']} iterations; with its share of making the result, each is {each:.1f} warm runs")
        bench.target(f"{path.name}: an iteration in warm runs", figures["iteration"] / figures["run"], most=20)
        bench.target(f"{path.name}: the relative gap, %", 100 * figures["gap"], most=100 * GAP)
        bench.target(f"{path.name}: peak memory, GiB", figures["memory"] / 1024, most=8)


def searched(path: str, repeats: int, iterations: int) -> Figures:
    """`iteration` is the mean of those between the first and the last, since the first loads compiled code."""
    import trafficengine as te

    model, marks = te.Model(te.load(path), threads=1), []
    run = min(_timed(model.run)[0] for _ in range(repeats + 1))
    seconds, result = _timed(
        lambda: model.equilibrium(gap=GAP, iterations=iterations, progress=lambda *_: marks.append(time.process_time()))
    )
    return {
        "run": run,
        "seconds": seconds,
        "iteration": (marks[-1] - marks[0]) / (len(marks) - 1) if len(marks) > 1 else seconds,
        "iterations": result.sizes["iteration"],
        "gap": float(result["relative_gap"]),
    }


def _timed(work: Callable[[], T]) -> tuple[float, T]:
    start = time.process_time()
    result = work()
    return time.process_time() - start, result
