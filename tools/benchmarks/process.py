"""Runs one job in a process of its own, so that its start-up time and peak memory are its alone.

A job is a function of this package, named as MODULE.FUNCTION. Its arguments and its figures travel as JSON.
"""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

Figures = dict[str, Any]
T = TypeVar("T")


def measure(job: str, environment: Mapping[str, str] | None = None, **arguments: Any) -> Figures:
    """The job's own figures, with `process` (s, from its start until it had them) and `memory` (its peak, MiB)."""
    command = [sys.executable, "-m", __name__, job, json.dumps(arguments, default=str)]
    variables = {**os.environ, **(environment or {})}
    variables.pop("PYTHONDONTWRITEBYTECODE", None)  # pip compiles the peers' bytecode, but not an editable install's
    folder = Path(__file__).parent.parent
    began = time.time()
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    if done.returncode:
        hint = "The peers are an extra: pip install '.[bench]'" if "ModuleNotFoundError" in done.stderr else ""
        raise SystemExit(f"{job} ended with status {done.returncode}:\n{done.stderr}{hint}")
    figures = json.loads(done.stdout.splitlines()[-1])
    return figures | {"process": figures.pop("ended") - began}


def timed(work: Callable[[], T]) -> tuple[float, T]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def warm(work: Callable[[], T], repeats: int) -> tuple[Figures, T]:
    """The `first` call compiles or loads code. `seconds` is the least of the `repeats` after it."""
    first, result = timed(work)
    times = []
    for _ in range(repeats):
        del result  # two results at once would count toward the peak memory
        seconds, result = timed(work)
        times.append(seconds)
    return {"first": first, "seconds": min(times, default=first)}, result


def _peak_memory() -> float:
    """In MiB. On Linux, getrusage would give the parent's peak if that were higher."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


if __name__ == "__main__":
    module, function = sys.argv[1].split(".")
    figures = getattr(import_module(f"{__package__}.{module}"), function)(**json.loads(sys.argv[2]))
    print(json.dumps(figures | {"ended": time.time(), "memory": _peak_memory()}))
