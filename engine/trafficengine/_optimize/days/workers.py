"""Days side by side on this machine. They share one layout, and the kernels release the interpreter: so threads do."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.forward.simulator import available_cores

T = TypeVar("T")
R = TypeVar("R")
_WORTH_A_THREAD = 100_000  # slots × steps: a smaller simulation is mostly Python


def workers_for(layout: Layout, threads: int | None) -> int:
    """As many as the model's `threads`, where those are stated."""
    if stated := threads or os.environ.get("TRAFFICENGINE_THREADS"):
        return int(stated)
    return available_cores() if layout.state_size * layout.grid.steps >= _WORTH_A_THREAD else 1


def in_order(work: Callable[[T], R], tasks: Sequence[T], workers: int) -> Iterator[R]:
    if min(workers, len(tasks)) <= 1:
        yield from map(work, tasks)
    else:
        with ThreadPoolExecutor(workers) as pool:
            yield from pool.map(work, tasks)
