"""What every kernel that is made of a plugin's functions needs."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from numba.core.errors import NumbaError, UnsupportedBytecodeError

from trafficengine._core.errors import PluginError
from trafficengine._core.jit.compiler import foreign, inline
from trafficengine._core.jit.extras import with_extras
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


_FIELDS, _CAPACITY = len(Road._fields), Road._fields.index("capacity")


class _Extras(NamedTuple):
    peak_flow: Any
    parameters: Any


@inline
def road_of(numbers: Any, peak_flow: Any) -> Road:
    """A diagram's *numbers* are the fields of a Road and then its parameters, each a float or a Dual."""
    return with_extras(Road(*numbers[:_FIELDS]), _Extras(peak_flow, numbers[_FIELDS:]))


@inline
def road_before_peak(numbers: Any) -> Road:
    return road_of(numbers, numbers[_CAPACITY])


def diagram_functions(diagram: Diagram) -> tuple[Any, Any, int]:
    """Its `flow` and its `critical_density` for kernels to call, and how many numbers it has."""
    return foreign(diagram.flow), foreign(diagram.critical_density), _FIELDS + len(diagram.settings)
