"""Work on a Dask cluster. Its workers need this package and the installed plugins, and none of the user's files."""

import copy
import dataclasses
import logging
import pickle
import queue
import time
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import metadata
from typing import Any

from numba import cloudpickle  # unlike pickle, it carries a plugin that is defined in a script or a notebook

from trafficengine._core.errors import InputError, PluginError
from trafficengine._core.progress import Progress
from trafficengine._optimize.methods.descent import Descent, Search
from trafficengine._optimize.methods.multistart import Searcher
from trafficengine._optimize.methods.solving import solve
from trafficengine._optimize.problem import Problem
from trafficengine._solver.discretize.arrays import Floats

_ASK_EVERY = 0.5  # s between a search's questions to the scheduler, whether it should stop


def packed(thing: object) -> bytes:
    """For another process of this same job to unpickle. It is never stored."""
    try:
        return cloudpickle.dumps(thing)
    except (pickle.PicklingError, TypeError) as error:
        raise PluginError(f"a plugin cannot be sent to the workers ({error}); install it as a package") from error


class Toolbox:
    """Tools that are slow to make and cannot travel. Each machine makes its own, one for each thread that asks."""

    def __init__(self, recipe: bytes, version: str) -> None:
        """`recipe` is a `packed` function that makes one tool: a function of one task."""
        self.recipe, self.version = recipe, version
        self.tools: list[Any] = []
        self._idle: queue.SimpleQueue[Any] = queue.SimpleQueue()

    @classmethod
    def of(cls, make: Callable[[], Callable[[Any], Any]]) -> "Toolbox":
        return cls(packed(make), metadata.version("trafficengine"))

    def __reduce__(self) -> tuple[Any, ...]:
        return Toolbox, (self.recipe, self.version)

    def do(self, task: Any) -> Any:
        try:
            tool = self._idle.get_nowait()
        except queue.Empty:
            tool = self._make()
        try:
            return tool(task)
        finally:
            self._idle.put(tool)

    def _make(self) -> Any:
        if (here := metadata.version("trafficengine")) != self.version:
            raise InputError(f"a worker has trafficengine {here}, not {self.version}; install the same everywhere")
        try:
            tool = pickle.loads(self.recipe)()
        except ImportError as error:
            raise PluginError(f"a worker lacks a plugin ({error}); install it there") from error
        self.tools.append(tool)
        return tool


class Cluster:
    """A connection to a scheduler, whose workers do tasks with one toolbox."""

    def __init__(self, address: str, toolbox: Toolbox) -> None:
        self.address, self.client = address, _connect(address)
        self.close = weakref.finalize(self, self.client.close)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # A task, not scattered data, so that the scheduler can make it again if its workers die.
            self._toolbox = self.client.submit(Toolbox, toolbox.recipe, toolbox.version, pure=False)

    def submit(self, tasks: Sequence[Any]) -> dict[Any, int]:
        """Each task's future, with its index."""
        # Each is wrapped, or Dask would look inside it for references to other tasks.
        jobs = [partial(Toolbox.do, task=task) for task in tasks]
        futures = self.client.map(_apply, jobs, toolbox=self._toolbox, pure=False)
        return {future: index for index, future in enumerate(futures)}

    def finished(self, pending: dict[Any, int]) -> Iterator[tuple[int, Any]]:
        """Each task's index and result, as they come. Dask repeats the tasks of a worker that dies.

        A finished one is taken out of `pending`, so that the cluster need not hold its result.
        """
        from distributed import KilledWorker, as_completed
        from distributed.client import FutureCancelledError

        for future in as_completed(list(pending), loop=self.client.loop):
            try:
                result = future.result()
            except KilledWorker as error:
                raise ChildProcessError("Dask's workers keep dying; see their logs, and their memory limit") from error
            except FutureCancelledError as error:
                raise ConnectionError(f"the Dask scheduler at {self.address} is gone; start it again") from error
            yield pending.pop(future), result


def _apply(job: Callable[[Toolbox], Any], toolbox: Toolbox) -> Any:
    return job(toolbox)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask; install it with: pip install 'trafficengine[cluster]'") from None
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"the scheduler is {address!r}; give its address, such as tcp://HOST:8786")
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}); start one with `dask scheduler`, "
            "and give the address that it prints"
        ) from None
    if not client.nthreads():
        logging.getLogger("trafficengine").warning(f"Waiting for a worker: start one with `dask worker {address}`.")
    return client


class ClusterSearcher(Searcher):
    """Each search is a task. The laid-out network travels, so every worker solves the very same problem."""

    def __init__(self, problem: Problem, progress: Progress, scheduler: str) -> None:
        super().__init__(problem, progress)
        controls = copy.copy(problem.controls)
        controls.layout = dataclasses.replace(problem.layout)  # without what add-ons have cached in it
        self._cluster = Cluster(scheduler, Toolbox.of(partial(_descender, problem.recipe(controls))))

    def run(self, searches: Sequence[Search], describe: Callable[[Floats], str] | None = None) -> list[Descent]:
        from distributed import Event

        stop = Event(client=self._cluster.client)
        pending = self._cluster.submit([(search, stop.name) for search in searches])
        descents: dict[int, Descent] = {}

        def gather() -> None:
            for index, descent in self._cluster.finished(pending):
                descents[index] = descent
                for values in descent.history:
                    self.count(values, describe)

        with self.interruption:
            gather()
        if self.interruption.happened:
            stop.set()
            gather()
            stop.clear()
        return [descent for _, descent in sorted(descents.items()) if descent.history]


def _descender(make_problem: Callable[[], Problem]) -> Callable[[tuple[Search, str]], Descent]:
    problem = make_problem()

    def work(task: tuple[Search, str]) -> Descent:
        search, stop = task[0], _RemoteStop(task[1])
        return Descent(search.start) if stop.is_set() else solve(problem, search, stop.is_set)

    return work


class _RemoteStop:
    """The client's event as a worker sees it, a little late."""

    def __init__(self, name: str) -> None:
        from distributed import Event

        self._event, self._next_question, self._answer = Event(name), 0.0, False

    def is_set(self) -> bool:
        if not self._answer and time.monotonic() >= self._next_question:
            self._answer, self._next_question = self._event.is_set(), time.monotonic() + _ASK_EVERY
        return self._answer
