"""What every kernel that is made of a plugin's functions needs."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from numba.core.errors import NumbaError, UnsupportedBytecodeError

from trafficengine._core.errors import PluginError
from trafficengine._core.jit.compiler import foreign, inline
from trafficengine._core.jit.fingerprint import mentions
from trafficengine.plugin import Diagram, Road


@contextmanager
def compiling(what: str) -> Iterator[None]:
    """Turn a failure to compile into an error that names the plugin."""
    try:
        yield
    except (NumbaError, UnsupportedBytecodeError, NameError, AttributeError) as error:
        lines = [line for line in str(error).splitlines() if line.strip() and "Failed in nopython" not in line]
        raise PluginError(
            f"{what} failed to compile. Keep to the plain numeric Python that numba accepts. It says:\n  "
            + "\n  ".join(lines[:14])
        ) from error


class _RoadWithPeak(NamedTuple):
    speed: Any
    jam_density: Any
    capacity: Any
    wave_speed: Any
    peak_flow: Any


@inline
def _road(speed: Any, jam_density: Any, capacity: Any, wave_speed: Any, _: Any) -> Road:
    return Road(speed, jam_density, capacity, wave_speed)


def diagram_functions(diagram: Diagram) -> tuple[Any, Any, Any]:
    """Its `flow`, its `critical_density`, and what makes their `road` of five numbers.

    A Road stays a tuple of four, since plugins may unpack it. Only a diagram that names `peak_flow` gets a fifth.
    """
    asks = mentions((diagram.flow, diagram.critical_density), "peak_flow")
    return foreign(diagram.flow), foreign(diagram.critical_density), _RoadWithPeak if asks else _road
