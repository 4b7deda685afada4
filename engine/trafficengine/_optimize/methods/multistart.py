"""Runs independent descents side by side, on this machine's cores."""

import queue
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from typing import TypeVar

from trafficengine._core.progress import Progress
from trafficengine._optimize.methods.budget import Interruption
from trafficengine._optimize.methods.descent import Descent, Search
from trafficengine._optimize.methods.solving import solve
from trafficengine._optimize.problem import Problem
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.forward.simulator import available_cores

T = TypeVar("T")
Describe = Callable[[Floats], str]  # the progress text after an evaluation, from the objectives' values


class Searcher:
    """Uses threads: the kernels release the interpreter, and the layout is shared.

    After Ctrl-C each search gives its best point so far, and `interruption.happened` is set.
    """

    def __init__(self, problem: Problem, progress: Progress) -> None:
        self.problem, self.progress = problem, progress
        self.interruption, self.evaluations = Interruption(), 0
        self._twins: queue.SimpleQueue[Problem] = queue.SimpleQueue()
        self._lock = threading.Lock()

    def run(self, searches: Sequence[Search], describe: Describe | None = None) -> list[Descent]:
        workers = self._workers(len(searches))

        def work(search: Search, stop: threading.Event) -> Descent:
            if stop.is_set():
                return Descent(search.start)
            problem = self.problem if workers == 1 else self._idle_twin()
            descent = solve(problem, search, stop.is_set, lambda values: self.count(values, describe))
            if workers > 1:
                self._twins.put(problem)
            return descent

        return [found for found in self.side_by_side([partial(work, each) for each in searches]) if found.history]

    def _workers(self, tasks: int) -> int:
        """A network that is large enough to use several threads by itself takes its searches in turn."""
        return 1 if len(self.problem.simulator.pool.scratches) > 1 else max(min(available_cores(), tasks), 1)

    def side_by_side(self, tasks: Sequence[Callable[[threading.Event], T]], workers: int | None = None) -> list[T]:
        """Each task is to end soon after its event is set."""
        stop = threading.Event()
        with ThreadPoolExecutor(workers or self._workers(len(tasks))) as pool:
            futures = [pool.submit(task, stop) for task in tasks]
            with self.interruption:
                for future in futures:
                    while wait([future], timeout=0.1).not_done:  # an endless wait would not hear Ctrl-C everywhere
                        pass
                    if future.exception():
                        break
            stop.set()
        return [future.result() for future in futures]

    def count(self, values: Floats, describe: Describe | None) -> None:
        """Record one evaluation, which gave the objectives these values."""
        with self._lock:
            self.evaluations += 1
            if describe:
                self.progress(self.evaluations, None, describe(values))

    def _idle_twin(self) -> Problem:
        try:
            return self._twins.get_nowait()
        except queue.Empty:
            return self.problem.twin()
