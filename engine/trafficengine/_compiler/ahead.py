"""Compiles in a second process what is likely to be wanted next. Within one, numba compiles one thing at a time."""

import contextlib
import os
import subprocess
import sys
import threading
from pathlib import Path

_LONGEST = 300.0  # s
_waiting: list[threading.Thread] = []


def start(module: str, marker: Path) -> None:
    """Run a module that fills the cache, unless some process has made the `marker` for that already."""
    if not Path(sys.executable).name.startswith("python"):  # it is a program in which Python is embedded
        return
    with contextlib.suppress(OSError):
        marker.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        marker.touch(exist_ok=False)
        variables, quiet = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}, subprocess.DEVNULL
        helper = subprocess.Popen(
            [sys.executable, "-Pm", module], env=variables, stdin=quiet, stdout=quiet, stderr=quiet
        )
        _waiting.append(threading.Thread(target=helper.wait, daemon=True))
        _waiting[-1].start()


def finish() -> None:
    for thread in _waiting:
        thread.join(_LONGEST)
