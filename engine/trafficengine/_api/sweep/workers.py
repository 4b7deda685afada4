"""Runs cases in processes of their own, so that one that crashes or takes all the memory takes no other with it.

They are plain subprocesses: multiprocessing would run the user's script again in each, or fork its threads.
"""

import contextlib
import os
import pickle
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
import weakref
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from trafficengine._api.sweep.case import Outcome, Study
from trafficengine._optimize.methods.cluster import Cluster, Toolbox, packed

Outcomes = Generator[tuple[int, Outcome], None, None]  # each with its case's index, as they finish

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def on_local_cores(study: Study, cases: Sequence[Any], workers: int) -> Outcomes:
    toolbox, threads = _toolbox(study), ThreadPoolExecutor(workers)
    try:
        futures = {threads.submit(toolbox.do, case): index for index, case in enumerate(cases)}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in toolbox.tools:
            worker.stop()


def on_cluster(study: Study, cases: Sequence[Any], scheduler: str) -> Outcomes:
    with contextlib.closing(Cluster(scheduler, _toolbox(study))) as cluster:
        yield from cluster.finished(cluster.submit(cases))


def _toolbox(study: Study) -> Toolbox:
    return Toolbox.of(partial(Worker, packed(study)))


class Worker:
    """Its process starts again after a crash, and ends when this object is dropped."""

    _unsent: bytes  # what the process must get before its first case
    stop: Callable[[], object]

    def __init__(self, study: bytes) -> None:
        self._study = pickle.dumps(study)
        self._start()

    def __call__(self, case: Any) -> Outcome:
        if self._process.poll() is not None:
            self._start()
        try:
            self._requests.write(self._unsent + pickle.dumps(case))
            self._requests.flush()
            self._unsent = b""
            return pickle.load(self._answers)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self.stop()
            status = self._process.wait()
            how = f"was ended by signal {-status}" if status < 0 else f"ended with status {status}"
            return f"its process {how}; it may have run out of memory, or a plugin may have crashed"

    def _start(self) -> None:
        folder = tempfile.TemporaryDirectory(prefix="trafficengine-")
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()", folder.name],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,  # Ctrl-C is for the parent to deal with
        )
        assert self._process.stdin and self._process.stdout
        self._requests, self._answers, self._unsent = self._process.stdin, self._process.stdout, self._study
        self.stop = weakref.finalize(self, _end, self._process, folder)


def _end(process: Any, folder: tempfile.TemporaryDirectory[str]) -> None:
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(0.1)  # one that is on its way out keeps its own status
    process.kill()
    process.wait()
    for pipe in (process.stdin, process.stdout):
        with contextlib.suppress(OSError):
            pipe.close()
    folder.cleanup()


def serve() -> None:
    """The worker's own side: the study and then each case come on standard input."""
    answers, folder = os.fdopen(os.dup(1), "wb"), Path(sys.argv[1])
    os.dup2(2, 1)  # what a plugin prints must not get among the answers
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(os.fdopen(os.dup(0), "rb"), requests, folder), daemon=True).start()
    run = _unpacked(requests.get(), folder)
    while True:
        pickle.dump(run(requests.get()), answers)
        answers.flush()


def _listen(stream: BinaryIO, requests: queue.SimpleQueue[Any], folder: Path) -> None:
    """The stream ends if the parent dies. Then this process ends too, even in the middle of a case."""
    try:
        while True:
            requests.put(pickle.load(stream))
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)


def _unpacked(data: bytes, folder: Path) -> Callable[[Any], Outcome]:
    try:
        study: Study = pickle.loads(data)
    except ImportError as error:
        reason = f"a worker lacks a plugin ({error}); install it there"
        return lambda _: reason
    study.unpack(folder)
    return study.run
