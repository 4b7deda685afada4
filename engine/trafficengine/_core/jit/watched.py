"""Array access that lets one kernel both compute and, on Taped numbers, differentiate.

Given a plain array, `read`, `write` and `add` do what they say. A `Watched` array pairs values with their adjoints.
Reading one makes an input of the tape, whose adjoint is added to `gradient`. Writing or adding to one stores nothing:
it makes the number an output of the tape, seeded with the adjoint in `gradient`.
"""

from typing import Any, NamedTuple

from numba import types
from numba.extending import overload

from trafficengine._core.jit import tape
from trafficengine._core.jit.compiler import INNER
from trafficengine._core.jit.machine import address_of
from trafficengine._core.jit.numbers import TAPED, taped

_OPTIONS = INNER | {"forceinline": True}


class Watched(NamedTuple):
    values: Any
    gradient: Any
    tape: int  # 0 if its derivatives are not wanted


def read(array: Any, index: int) -> Any:
    return array[index]


def write(array: Any, index: int, number: Any) -> None:
    array[index] = number


def add(array: Any, index: int, number: Any) -> None:
    array[index] += number


def values_in(array: Any) -> Any:
    return array


def is_watched(array: Any) -> bool:
    return False


def _read_watched(array: Any, index: int) -> Any:
    return taped(array.values[index], address_of(array.gradient, index), array.tape)


def _seed(array: Any, index: int, number: Any) -> None:
    tape.collect(number.slot, array.gradient[index])


def _ignore(array: Any, index: int, number: Any) -> None:
    pass


def _output(plain: Any) -> Any:
    def choose(array: Any, index: Any, number: Any) -> Any:
        if isinstance(array, types.Array):
            return plain
        return _seed if number == TAPED else _ignore

    return choose


def _input(plain: Any, watched: Any, **options: Any) -> None:
    def choose(array: Any, *_: Any) -> Any:
        return plain if isinstance(array, types.Array) else watched

    overload(plain, jit_options=_OPTIONS | options, strict=False)(choose)


_input(read, _read_watched)
_input(values_in, lambda array: array.values, _nrt=True)  # as `compiler.viewing`
_input(is_watched, lambda array: array.tape != 0)
overload(write, jit_options=_OPTIONS, strict=False)(_output(write))
overload(add, jit_options=_OPTIONS, strict=False)(_output(add))
