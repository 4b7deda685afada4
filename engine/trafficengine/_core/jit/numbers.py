"""Automatic differentiation in compiled code, by operator overloading.

numba compiles a function anew for each type of argument, so one function written for floats also runs on a `Dual` or a
`Taped`. A dual number (forward mode) carries one derivative with its value. It vectorises, and suits the functions of
one cell. A taped number (reverse mode) logs each operation, so that one sweep gives every derivative. It suits a
junction.

Comparisons see the value alone, so a derivative is always that of the branch which the value took.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_cast, make_attribute_wrapper, models, overload, register_model

from trafficengine._core.jit import tape
from trafficengine._core.jit.compiler import INNER, inline
from trafficengine._core.jit.machine import Lowered, array_at

_REALS = (types.Float, types.Integer, types.Boolean)
_OPTIONS = INNER | {"forceinline": True}


class _Number(types.Type):
    """A real number becomes one of these, with no derivative, wherever the two meet."""

    def __init__(self) -> None:
        super().__init__(type(self).__name__)

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, _REALS) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, _REALS) else None


class Dual(_Number):
    members = (("value", types.float64), ("slope", types.float64))


class Taped(_Number):
    # `slot` is the address where its derivative collects. A constant has 0 there and in `tape`.
    members = (("value", types.float64), ("slot", types.int64), ("tape", types.int64))


DUAL, TAPED = Dual(), Taped()


@register_model(Dual)
@register_model(Taped)
class _NumberModel(models.StructModel):
    def __init__(self, manager: Any, kind: Dual | Taped) -> None:
        super().__init__(manager, kind, list(kind.members))


def _from_real(context: Any, builder: Any, real: Any, kind: Any, value: Any) -> Any:
    number = cgutils.create_struct_proxy(kind)(context, builder)
    number.value = context.cast(builder, value, real, types.float64)
    return number._getvalue()


for _kind in (Dual, Taped):
    for _name, _ in _kind.members:
        make_attribute_wrapper(_kind, _name, _name)
    for _real in _REALS:
        lower_cast(_real, _kind)(_from_real)


def _assemble(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, values)


@intrinsic
def dual(_: Any, value: Any, slope: Any) -> Lowered:
    return DUAL(types.float64, types.float64), _assemble


@intrinsic
def seeded(_: Any, numbers: Any, which: Any) -> Lowered:
    """A tuple of floats as Duals, which carry the derivative by `numbers[which]`."""
    result = types.UniTuple(DUAL, len(numbers))

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        floats, chosen = cgutils.unpack_tuple(builder, values[0]), values[1]
        pairs = (
            [x, builder.uitofp(builder.icmp_signed("==", chosen, chosen.type(k)), x.type)] for k, x in enumerate(floats)
        )
        return context.make_tuple(builder, result, [_assemble(context, builder, signature, pair) for pair in pairs])

    return result(numbers, types.int64), build


@intrinsic
def taped(_: Any, value: Any, slot: Any, tape: Any) -> Lowered:
    return TAPED(types.float64, types.int64, types.int64), _assemble


@intrinsic
def taped_array(_: Any, floats: Any) -> Lowered:
    """The memory of an array of floats, as a third as many Taped numbers."""
    result = types.Array(TAPED, 1, "C")

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(floats)(context, builder, values[0])
        return array_at(context, builder, result, array.data, [builder.sdiv(array.nitems, array.nitems.type(3))])

    return result(floats), build


def _member(index: int, kind: Any) -> Any:
    """A function that gives one member of a number. For a real that is itself, or else zero."""

    @intrinsic
    def member(_: Any, number: Any) -> Lowered:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            if isinstance(number, _Number):
                return builder.extract_value(values[0], index)
            return context.get_constant(kind, 0) if index else context.cast(builder, values[0], number, kind)

        return kind(number), build

    return member


value_of, tangent_of = _member(0, types.float64), _member(1, types.float64)
_slot_of, _tape_of = _member(1, types.int64), _member(2, types.int64)


def chain(value: float, a: Any, a_bar: float, b: Any, b_bar: float) -> Any:
    """The chain rule: `value`, as a function of the numbers a and b with these partial derivatives."""


@overload(chain, jit_options=_OPTIONS, strict=False)
def _chain(value: Any, a: Any, a_bar: Any, b: Any, b_bar: Any) -> Any:
    if TAPED in (a, b):
        return _chain_taped
    if a == DUAL and b == DUAL:
        return lambda value, a, a_bar, b, b_bar: dual(value, a_bar * a.slope + b_bar * b.slope)
    if a == DUAL:
        return lambda value, a, a_bar, b, b_bar: dual(value, a_bar * a.slope)
    return lambda value, a, a_bar, b, b_bar: dual(value, b_bar * b.slope)


def _chain_taped(value: Any, a: Any, a_bar: Any, b: Any, b_bar: Any) -> Any:
    log = _tape_of(a) | _tape_of(b)
    return taped(value, tape.record(log, _slot_of(a), a_bar, _slot_of(b), b_bar), log)


def _extend(*targets: Any) -> Callable[[Any], Any]:
    """Teach functions or operators what to do when one of their arguments is a Dual or a Taped."""

    def register(rule: Any) -> Any:
        def choose(*kinds: Any) -> Any:
            numeric = all(isinstance(kind, (_Number, *_REALS)) for kind in kinds)
            fits = len(kinds) == rule.__code__.co_argcount and any(isinstance(k, _Number) for k in kinds)
            return rule if numeric and fits else None

        rule.__qualname__ += targets[0].__name__  # compiled symbols need names of their own
        for target in targets:
            overload(target, jit_options=_OPTIONS, strict=False)(choose)
        return rule

    return register


_extend(operator.add, operator.iadd)(lambda a, b: chain(value_of(a) + value_of(b), a, 1.0, b, 1.0))
_extend(operator.sub, operator.isub)(lambda a, b: chain(value_of(a) - value_of(b), a, 1.0, b, -1.0))
_extend(operator.mul, operator.imul)(lambda a, b: chain(value_of(a) * value_of(b), a, value_of(b), b, value_of(a)))
_extend(operator.neg)(lambda a: chain(-a.value, a, -1.0, 0.0, 0.0))
_extend(operator.pos, float)(lambda a: a)
_extend(abs, math.fabs, np.abs)(lambda a: a if a.value >= 0 else -a)
_extend(int)(lambda a: int(a.value))
_extend(math.floor)(lambda a: math.floor(a.value))
_extend(math.ceil)(lambda a: math.ceil(a.value))
_extend(operator.floordiv, operator.ifloordiv)(lambda a, b: value_of(a) // value_of(b))
_extend(operator.mod, operator.imod)(lambda a, b: chain(value_of(a) % value_of(b), a, 1.0, b, -(a // b)))
_extend(bool)(lambda a: a.value != 0)
_extend(operator.lt)(lambda a, b: value_of(a) < value_of(b))
_extend(operator.le)(lambda a, b: value_of(a) <= value_of(b))
_extend(operator.gt)(lambda a, b: value_of(a) > value_of(b))
_extend(operator.ge)(lambda a, b: value_of(a) >= value_of(b))
_extend(operator.eq)(lambda a, b: value_of(a) == value_of(b))
_extend(operator.ne)(lambda a, b: value_of(a) != value_of(b))
# At a tie the first argument wins, as in Python.
_extend(min, np.minimum)(lambda a, b: a if value_of(a) <= value_of(b) else b)
_extend(max, np.maximum)(lambda a, b: a if value_of(a) >= value_of(b) else b)
_extend(min)(lambda a, b, c: min(min(a, b), c))
_extend(max)(lambda a, b, c: max(max(a, b), c))
_extend(math.exp, np.exp)(lambda a: chain(math.exp(a.value), a, math.exp(a.value), 0.0, 0.0))
_extend(math.log, np.log)(lambda a: chain(math.log(a.value), a, 1 / a.value, 0.0, 0.0))
_extend(math.sqrt, np.sqrt)(lambda a: chain(math.sqrt(a.value), a, _root_slope(a.value), 0.0, 0.0))
_extend(math.tanh, np.tanh)(lambda a: chain(math.tanh(a.value), a, 1 - math.tanh(a.value) ** 2, 0.0, 0.0))
_extend(math.sin, np.sin)(lambda a: chain(math.sin(a.value), a, math.cos(a.value), 0.0, 0.0))
_extend(math.cos, np.cos)(lambda a: chain(math.cos(a.value), a, -math.sin(a.value), 0.0, 0.0))


@inline
def _root_slope(x: float) -> float:
    return 0.5 / math.sqrt(x) if x > 0 else 0.0


@_extend(operator.truediv, operator.itruediv)
def _divide(a: Any, b: Any) -> Any:
    ratio, inverse = value_of(a) / value_of(b), 1 / value_of(b)
    return chain(ratio, a, inverse, b, -ratio * inverse)


@_extend(operator.pow, operator.ipow, math.pow)
def _power(a: Any, b: Any) -> Any:
    base, exponent = value_of(a), value_of(b)
    power = base**exponent
    base_bar = exponent * base ** (exponent - 1) if base != 0 or exponent >= 1 else 0.0
    return chain(power, a, base_bar, b, power * math.log(base) if base > 0 else 0.0)
