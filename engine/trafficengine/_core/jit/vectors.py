"""Four floats at a time, for loops that are too short for the compiler to vectorise well.

A loop `for k in range(0, count, WIDTH)` loads and stores `count - k` floats, of which at most WIDTH are taken.
Vectors add to and subtract from each other, and multiply by each other or by a float.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from trafficengine._core.jit.compiler import INNER
from trafficengine._core.jit.machine import Lowered

WIDTH = 4  # more would pad a road's streams further, and a large network waits for memory, not arithmetic
LINE = 8  # floats in a cache line
_VECTOR, _INT = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)


def aligned_zeros(rows: int, length: int) -> Any:
    """A matrix that starts a cache line. So does each row, if `length` is a multiple of LINE."""
    memory = np.zeros(rows * length + LINE)
    return memory[-memory.ctypes.data // memory.itemsize % LINE :][: rows * length].reshape(rows, length)


class Vector(types.Type):
    def __init__(self) -> None:
        super().__init__("Vector")


VECTOR_TYPE = Vector()


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, _VECTOR)


def _spread(builder: Any, value: Any) -> Any:
    """A scalar in every element."""
    if value.type == _VECTOR:
        return value
    one = builder.insert_element(ir.VectorType(value.type, WIDTH)(ir.Undefined), value, _INT(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_INT, WIDTH)(None))


def _llvm(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}"), arguments)


def _masked(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any, Any]:
    """The pointer, alignment and mask for the arguments (array, start, count)."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    numbers = ir.VectorType(values[2].type, WIDTH)(list(range(WIDTH)))
    mask = builder.icmp_signed("<", numbers, _spread(builder, values[2]))
    return builder.bitcast(builder.gep(data, [values[1]]), _VECTOR.as_pointer()), _INT(8), mask


@intrinsic
def load(_: Any, array: Any, start: Any, count: Any) -> Lowered:
    """Elements past `count` are zero."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = _masked(context, builder, signature, values)
        return _llvm(builder, f"masked.load.v{WIDTH}f64.p0", _VECTOR, *place, _VECTOR(None))

    return VECTOR_TYPE(array, types.int64, types.int64), build


@intrinsic
def pick(_: Any, array: Any, indices: Any, start: Any) -> Lowered:
    """array[indices[start : start + WIDTH]], for unsigned indices."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, places = (context.make_array(signature.args[k])(context, builder, values[k]).data for k in range(2))
        places, vector = builder.gep(places, [values[2]]), _VECTOR(ir.Undefined)
        for element in range(WIDTH):
            index = builder.zext(builder.load(builder.gep(places, [_INT(element)])), ir.IntType(64))
            vector = builder.insert_element(vector, builder.load(builder.gep(data, [index])), _INT(element))
        return vector

    return VECTOR_TYPE(array, indices, types.int64), build


@intrinsic
def store(_: Any, array: Any, start: Any, count: Any, vector: Any) -> Lowered:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = _masked(context, builder, signature, values)
        _llvm(builder, f"masked.store.v{WIDTH}f64.p0", ir.VoidType(), values[3], *place)
        return context.get_dummy_value()

    return types.none(array, types.int64, types.int64, VECTOR_TYPE), build


@intrinsic
def flushed(_: Any, vector: Any, least: Any) -> Lowered:
    """With zero in place of what is smaller than `least` in size."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        size = _llvm(builder, f"fabs.v{WIDTH}f64", _VECTOR, values[0])
        return builder.select(builder.fcmp_ordered("<", size, _spread(builder, values[1])), _VECTOR(None), values[0])

    return VECTOR_TYPE(VECTOR_TYPE, types.float64), build


@intrinsic
def multiply_add(_: Any, vector: Any, factor: Any, addend: Any) -> Lowered:
    """vector × factor + addend, in one instruction and with one rounding where the processor has that."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _llvm(builder, f"fmuladd.v{WIDTH}f64", _VECTOR, *(_spread(builder, value) for value in values))

    return VECTOR_TYPE(VECTOR_TYPE, types.float64, VECTOR_TYPE), build


@intrinsic
def total(_: Any, vector: Any) -> Lowered:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums, half = values[0], WIDTH // 2
        while half:
            low, high = (ir.VectorType(_INT, half)(list(range(first, first + half))) for first in (0, half))
            sums = builder.fadd(builder.shuffle_vector(sums, sums, low), builder.shuffle_vector(sums, sums, high))
            half //= 2
        return builder.extract_element(sums, _INT(0))

    return types.float64(VECTOR_TYPE), build


def _arithmetic(instruction: str, *operators: Any) -> None:
    @intrinsic
    def apply(_: Any, vector: Any, other: Any) -> Lowered:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(values[0], _spread(builder, values[1]))

        return VECTOR_TYPE(VECTOR_TYPE, VECTOR_TYPE if other == VECTOR_TYPE else types.float64), build

    def operate(vector: Any, other: Any) -> Any:
        return apply(vector, other)

    operate.__qualname__ += instruction  # compiled symbols need names of their own
    for each in operators:
        overload(each, jit_options=INNER | {"forceinline": True}, strict=False)(
            lambda a, b: operate if a == VECTOR_TYPE else None
        )


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub)
_arithmetic("fmul", operator.mul)
