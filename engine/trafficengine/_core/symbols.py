"""Turns a function that is written with NumPy's array operations into a straight list of operations on single numbers.

The function is called once, with arrays of `Symbol`s, which note what is done to them. NumPy itself does the indexing,
broadcasting and products, as it does for any array of objects. As under JAX's `jit`, no branch may depend on a value.
"""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

# An operation is the row (code, a, b, c). Its operands are registers, but for the number of a CONSTANT.
ADD, MULTIPLY, SUBTRACT, DIVIDE, POWER, REMAINDER, MINIMUM, MAXIMUM, LESS, WHERE = range(10)
TANH, EXP, LOG, SQRT, SIN, COS, CONSTANT, TIME, COPY, STORE = range(10, 20)


class Program:
    """Its first registers hold what it is `given`. Each operation's result goes to one more."""

    def __init__(self, given: int) -> None:
        self.rows: list[tuple[float, ...]] = []
        self._first, self._constants = given, dict[float, int]()
        self.given = np.array([Symbol(self, register) for register in range(given)], object).view(Symbols)

    def emit(self, code: int, *operands: Any) -> "Symbol":
        return Symbol(self, self._append(code, *map(self._register, operands)))

    def store(self, first: int, values: Any) -> None:
        """Overwrite the given registers from `first` on, all at once."""
        for register, copy in enumerate([self.emit(COPY, value) for value in values], first):
            self._append(STORE, copy.register, register)

    def _append(self, *row: float) -> int:
        self.rows.append((*row, 0, 0, 0)[:4])
        return self._first + len(self.rows) - 1

    def _register(self, operand: Any) -> int:
        if isinstance(operand, np.ndarray):
            operand = operand.item()
        if isinstance(operand, Symbol):
            return operand.register
        if not isinstance(operand, Real | np.bool_):
            raise TypeError(f"{operand!r} is no number")
        if (number := float(operand)) not in self._constants:
            self._constants[number] = self._append(CONSTANT, number)
        return self._constants[number]


def _apply(code: int, plain: Callable[..., Any], *operands: Any) -> Any:
    for operand in operands:
        if isinstance(operand, Symbol):
            return operand.program.emit(code, *operands)
    return float(plain(*operands))


_less, _where = partial(_apply, LESS, np.less), partial(_apply, WHERE, np.where)
_CODES: dict[Any, int] = {
    np.add: ADD, np.multiply: MULTIPLY, np.subtract: SUBTRACT, np.divide: DIVIDE, np.power: POWER,
    np.remainder: REMAINDER, np.minimum: MINIMUM, np.maximum: MAXIMUM, np.less: LESS,
    np.tanh: TANH, np.exp: EXP, np.log: LOG, np.sqrt: SQRT, np.sin: SIN, np.cos: COS,
}  # fmt: skip
# By the name of a ufunc, what it does to single numbers. A truth is 1 or 0.
_RULES: dict[str, Callable[..., Any]] = {
    **{ufunc.__name__: partial(_apply, code, ufunc) for ufunc, code in _CODES.items()},
    "positive": lambda a: a,
    "conjugate": lambda a: a,
    "negative": lambda a: 0.0 - a,
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1.0 / a,
    **dict.fromkeys(("absolute", "fabs"), lambda a: np.maximum(a, -a)),
    "sign": lambda a: _less(0.0, a) - _less(a, 0.0),
    "floor": lambda a: a - a % 1.0,
    "log1p": lambda a: np.log(1.0 + a),
    "expm1": lambda a: np.exp(a) - 1.0,
    "logaddexp": lambda a, b: (top := np.maximum(a, b)) + np.log(np.exp(a - top) + np.exp(b - top)),
    "clip": lambda a, low, high: np.minimum(np.maximum(a, low), high),
    "greater": lambda a, b: _less(b, a),
    "less_equal": lambda a, b: 1.0 - _less(b, a),
    "greater_equal": lambda a, b: 1.0 - _less(a, b),
    "equal": lambda a, b: 1.0 - _less(a, b) - _less(b, a),
    "not_equal": lambda a, b: _less(a, b) + _less(b, a),
    **dict.fromkeys(("logical_and", "bitwise_and"), lambda a, b: _where(a, _where(b, 1.0, 0.0), 0.0)),
    **dict.fromkeys(("logical_or", "bitwise_or"), lambda a, b: _where(a, 1.0, _where(b, 1.0, 0.0))),
    **dict.fromkeys(("logical_not", "invert"), lambda a: _where(a, 0.0, 1.0)),
}


def _plain(value: Any) -> Any:
    """As an array of objects on which NumPy does not call back."""
    return np.asarray(value, object)


def _wrapped(result: Any) -> Any:
    if isinstance(result, list | tuple):
        return type(result)(map(_wrapped, result))
    if isinstance(result, np.ndarray) and result.dtype == object:
        return result.view(Symbols) if result.ndim else result.item()
    return result


def _ufunc(_: Any, ufunc: np.ufunc, method: str, *arguments: Any, out: Any = None, **options: Any) -> Any:
    if ufunc is not np.matmul and ufunc.__name__ not in _RULES:
        raise TypeError(f"np.{ufunc.__name__} is not among the operations that can be differentiated")
    on_objects = ufunc if ufunc is np.matmul else np.frompyfunc(_RULES[ufunc.__name__], ufunc.nin, 1, identity=None)
    options = {key: options[key] for key in options.keys() - {"dtype", "casting", "subok"}}
    result = _wrapped(getattr(on_objects, method)(*map(_plain, arguments), **options))
    if out and isinstance(out[0], np.ndarray):
        if out[0].dtype != object:
            raise TypeError(_NO_FLOAT)
        out[0][...] = result
        return out[0]
    return result


def _function(_: Any, function: Any, kinds: Any, arguments: Any, options: Any) -> Any:
    if function is np.where and len(arguments) == 3:
        return _wrapped(np.frompyfunc(_where, 3, 1)(*map(_plain, arguments)))
    arrays = tuple(_plain(each).view(Symbols) if isinstance(each, Symbol) else each for each in arguments)
    return _wrapped(np.ndarray.__array_function__(np.empty(0), function, (np.ndarray,), arrays, options))


_NO_FLOAT = "a number that varies cannot go into a float, or an array of floats; build a new array, as np.stack does"


class Symbol(NDArrayOperatorsMixin):
    """One number that is known only when the program runs."""

    __array_ufunc__, __array_function__ = _ufunc, _function

    def __init__(self, program: Program, register: int) -> None:
        self.program, self.register = program, register

    def __add__(self, other: Any) -> Any:  # with the next, a shortcut for the many terms of a product
        return self.program.emit(ADD, self, other) if isinstance(other, Symbol) else super().__add__(other)

    def __mul__(self, other: Any) -> Any:
        return self.program.emit(MULTIPLY, self, other) if isinstance(other, Symbol) else super().__mul__(other)

    def __getattr__(self, name: str) -> Any:
        """In a plain array of objects, np.tanh calls each one's `tanh`."""
        if name not in _RULES:
            raise AttributeError(f"a single number has no {name!r}")
        return partial(_RULES[name], self)

    def __bool__(self) -> bool:
        raise TypeError(
            "a branch cannot depend on a number that varies; in place of `if`, `min` and `max` use np.where, "
            "np.minimum and np.maximum, and in place of np.array use np.stack"
        )

    def __float__(self) -> float:
        raise TypeError(_NO_FLOAT)


class Symbols(np.ndarray):
    """An array of `Symbol`s and plain numbers."""

    __array_ufunc__, __array_function__ = _ufunc, _function  # type: ignore[assignment]
