"""Hands a named tuple of many arrays to an `entry` kernel by its address.

The code that numba would write to unpack one takes seconds to compile.
"""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import types
from numba.core.typing.typeof import typeof_impl
from numba.extending import NativeValue, unbox

from trafficengine._core.jit.machine import Pinned

_ALIGNED = "0q"  # as each of our tuples is, at both ends: all hold something of eight bytes


class Packed:
    """The tuple as kernels lay it out. It arrives as if from `machine.pin`, and shares its arrays."""

    def __init__(self, value: Any) -> None:
        codes, numbers = zip(*_members(value), strict=True)
        packed = struct.pack("".join(codes), *(number for some in numbers for number in some))
        self.value, self._memory = value, np.frombuffer(packed, np.int64).copy()
        self.address = self._memory.ctypes.data


def _members(value: tuple[Any, ...]) -> Iterator[tuple[str, tuple[Any, ...]]]:
    """As `struct`'s codes, with their numbers."""
    yield _ALIGNED, ()
    for member in value:
        if isinstance(member, np.ndarray):  # with no owner, so that kernels count no references
            fields = 0, 0, member.size, member.itemsize, member.ctypes.data, *member.shape, *member.strides
            yield "q" * len(fields), fields
        elif isinstance(member, tuple):
            yield from _members(member)
        else:
            yield "q" if type(member) is int else np.dtype(type(member)).char, (member,)
    yield _ALIGNED, ()


@typeof_impl.register(Packed)
def _type_of(packed: Packed, context: Any) -> Pinned:
    return Pinned(typeof_impl(packed.value, context), lasting=True)


@unbox(Pinned)
def _unbox(kind: Pinned, packed: Any, c: Any) -> NativeValue:
    number = c.pyapi.object_getattr_string(packed, "address")
    address = c.unbox(types.intp, number).value
    c.pyapi.decref(number)
    return NativeValue(c.builder.inttoptr(address, c.context.get_value_type(kind)))
