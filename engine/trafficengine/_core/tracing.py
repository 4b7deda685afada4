"""Exact derivatives of the plain Python that runs outside the time loop, such as an objective's `combine`.

The function is called with `Traced` numbers, which note each operation; one sweep back then gives every derivative.
As in the kernels, comparisons see the value alone, and at a tie `min` and `max` take their first argument.
"""

import contextlib
import math
import types
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

# The derivative by each argument, from the result and the arguments.
_RULES: dict[Any, tuple[Callable[..., Any], ...]] = {
    np.add: (lambda y, a, b: 1.0, lambda y, a, b: 1.0),
    np.subtract: (lambda y, a, b: 1.0, lambda y, a, b: -1.0),
    np.multiply: (lambda y, a, b: b, lambda y, a, b: a),
    np.divide: (lambda y, a, b: np.divide(1, b), lambda y, a, b: -y / b),
    np.power: (
        lambda y, a, b: np.where((a == 0) & (b < 1), 0.0, b * np.power(a, b - 1.0)),
        lambda y, a, b: y * np.log(np.where(a > 0, a, 1.0)),
    ),
    np.minimum: (lambda y, a, b: a <= b, lambda y, a, b: a > b),
    np.maximum: (lambda y, a, b: a >= b, lambda y, a, b: a < b),
    np.remainder: (lambda y, a, b: 1.0, lambda y, a, b: -(a // b)),
    np.hypot: (lambda y, a, b: a / np.where(y > 0, y, 1.0), lambda y, a, b: b / np.where(y > 0, y, 1.0)),
    np.positive: (lambda y, a: 1.0,),
    np.negative: (lambda y, a: -1.0,),
    np.absolute: (lambda y, a: np.where(a >= 0, 1.0, -1.0),),
    np.square: (lambda y, a: 2 * a,),
    np.sqrt: (lambda y, a: np.where(y > 0, 0.5 / y, 0.0),),
    np.exp: (lambda y, a: y,),
    np.log: (lambda y, a: np.divide(1, a),),
    np.log1p: (lambda y, a: 1 / (1 + a),),
    np.tanh: (lambda y, a: 1 - y * y,),
    np.sin: (lambda y, a: np.cos(a),),
    np.cos: (lambda y, a: -np.sin(a),),
}
_STEPWISE = (np.floor_divide, np.floor, np.ceil, np.sign)
_FROM_MATH = {math.fabs: np.absolute, math.pow: np.power} | {
    getattr(math, rule.__name__): rule for rule in (*_RULES, np.isfinite, np.isnan) if hasattr(math, rule.__name__)
}
del _FROM_MATH[math.remainder]  # it rounds another way
_STEP = 1e-6  # of a finite difference, relative
_births = count()


class _Parting(ValueError):
    """A branch was to be taken for a whole array, whose entries disagree on it."""


class _Condition(np.ndarray):
    def __bool__(self) -> bool:
        truths = np.asarray(self)
        if truths.any() != truths.all():
            raise _Parting(truths)
        return bool(truths.all())


class Traced(NDArrayOperatorsMixin):
    """A float or an array, with the way back to what it was made from. It refuses what would lose a derivative."""

    def __init__(self, value: Any, parents: Sequence[tuple[Any, Callable[[Any], Any]]] = ()) -> None:
        self.value, self.birth = value, next(_births)
        self.parents = [(parent, back) for parent, back in parents if isinstance(parent, Traced)]

    def __array_ufunc__(self, ufunc: Any, method: str, *arguments: Any, out: Any = (None,)) -> Any:
        if method != "__call__" or isinstance(out[0], np.ndarray):
            return NotImplemented
        values = [value_of(argument) for argument in arguments]
        result = ufunc(*values)
        if result.dtype == bool:
            return result.view(_Condition) if result.ndim else result
        if ufunc in _STEPWISE:
            return result
        if ufunc not in _RULES:
            return NotImplemented

        def back(rule: Any, like: Any) -> Callable[[Any], Any]:
            return lambda by: _summed_to(np.where(by == 0, 0.0, by * rule(result, *values)), np.shape(like))

        return Traced(result, list(zip(arguments, map(back, _RULES[ufunc], values), strict=True)))

    def __array_function__(self, function: Any, kinds: Any, arguments: Any, keywords: Any) -> Any:
        return _FUNCTIONS[function](*arguments, **keywords) if function in _FUNCTIONS else NotImplemented

    def __getitem__(self, index: Any) -> "Traced":
        def back(by: Any) -> Any:
            places = np.arange(self.size).reshape(self.shape)[index]
            return np.bincount(np.ravel(places), np.ravel(by), self.size).reshape(self.shape)

        return Traced(self.value[index], [(self, back)])

    def reshape(self, *shape: Any) -> "Traced":
        return Traced(np.reshape(self.value, -1).reshape(*shape), [(self, lambda by: np.reshape(by, self.shape))])

    @property
    def T(self) -> "Traced":
        return Traced(self.value.T, [(self, lambda by: by.T)])

    def ravel(self) -> "Traced":
        return self.reshape(-1)

    def sum(self, axis: int | None = None) -> "Traced":
        def back(by: Any) -> Any:
            return np.broadcast_to(by if axis is None else np.expand_dims(by, axis), self.shape)

        return Traced(np.sum(self.value, axis), [(self, back)])

    def cumsum(self, axis: int = 0) -> "Traced":
        return Traced(np.cumsum(self.value, axis), [(self, lambda by: np.flip(np.flip(by, axis).cumsum(axis), axis))])

    def mean(self, axis: int | None = None) -> "Traced":
        return self.sum(axis) / (self.size if axis is None else self.shape[axis])

    def max(self, axis: int | None = None) -> "Traced":
        """Those that tie share the derivative."""
        leads = self.value == np.max(self.value, axis, keepdims=True)
        return (self * (leads / np.sum(leads, axis, keepdims=True))).sum(axis)

    def min(self, axis: int | None = None) -> "Traced":
        return -(-self).max(axis)

    def var(self, axis: int | None = None, ddof: int = 0) -> "Traced":
        mean, number = self.mean(axis), self.size if axis is None else self.shape[axis]
        deviation = self - (mean if axis is None else mean.reshape(np.expand_dims(mean.value, axis).shape))
        return (deviation * deviation).sum(axis) / (number - ddof)

    def std(self, axis: int | None = None, ddof: int = 0) -> "Traced":
        return np.sqrt(self.var(axis, ddof))

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.value)

    @property
    def size(self) -> int:
        return int(np.size(self.value))

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __len__(self) -> int:
        return len(self.value)

    def __iter__(self) -> Iterator["Traced"]:
        return (self[k] for k in range(len(self)))


def value_of(number: Any) -> Any:
    return number.value if isinstance(number, Traced) else number


def _summed_to(gradient: Any, shape: tuple[int, ...]) -> Any:
    """Undoes broadcasting."""
    if gradient.shape == shape:
        return gradient
    gradient = gradient.sum(axis=tuple(range(gradient.ndim - len(shape))))
    return gradient.sum(axis=tuple(axis for axis, size in enumerate(shape) if size == 1), keepdims=True)


def _where(condition: Any, first: Any, second: Any) -> Traced:
    def back(part: Any, chosen: Any) -> tuple[Any, Callable[[Any], Any]]:
        return part, lambda by: _summed_to(np.where(chosen, by, 0.0), part.shape)

    value = np.where(condition, value_of(first), value_of(second))
    return Traced(value, [back(first, condition), back(second, np.logical_not(condition))])


def _concatenate(parts: Sequence[Any]) -> Traced:
    values = [value_of(part) for part in parts]
    ends = np.cumsum([0, *map(len, values)])
    return Traced(
        np.concatenate(values), [(part, lambda by, k=k: by[ends[k] : ends[k + 1]]) for k, part in enumerate(parts)]
    )


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.sum: Traced.sum,
    np.mean: Traced.mean,
    np.max: Traced.max,
    np.min: Traced.min,
    np.var: Traced.var,
    np.std: Traced.std,
    np.ptp: lambda number, axis=None: number.max(axis) - number.min(axis),
    np.ravel: Traced.ravel,
    np.where: _where,
    np.concatenate: _concatenate,
    np.clip: lambda number, low, high: np.minimum(np.maximum(number, low), high),
}


def times(matrix: Any, number: Any) -> Any:
    """The product with a constant matrix, which may be sparse."""
    product = matrix @ value_of(number)
    return Traced(product, [(number, lambda by: matrix.T @ by)]) if isinstance(number, Traced) else product


def sum_by(owner: Any, number: Any, count: int) -> Any:
    """The sum of each owner's entries."""
    sums = np.bincount(owner, value_of(number), count).astype(float)
    return Traced(sums, [(number, lambda by: by[owner])]) if isinstance(number, Traced) else sums


def vjp(result: Any, arguments: Sequence[Traced], result_bar: Any = 1.0) -> list[Any]:
    """The derivatives of Σ result_bar × result, by each argument."""
    reached, waiting = {}, [result] if isinstance(result, Traced) else []
    while waiting:
        if (number := waiting.pop()).birth not in reached:
            reached[number.birth] = number
            waiting += [parent for parent, _ in number.parents]
    gradient = {result.birth: np.broadcast_to(result_bar, result.shape)} if reached else {}
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for birth in sorted(reached, reverse=True):
            for parent, back in reached[birth].parents:
                gradient[parent.birth] = gradient.get(parent.birth, 0.0) + back(gradient[birth])
    return [gradient.get(argument.birth, np.zeros(argument.shape)) for argument in arguments]


def differentiate(function: Callable[..., Any], *arguments: Any) -> tuple[float, list[Any], bool]:
    """A function's value, its derivative by each argument, and whether those are exact.

    A function that does what `Traced` numbers cannot, such as `float(x)`, gets central differences.
    """
    value = float(function(*arguments))
    traced = [Traced(argument) for argument in arguments]
    try:
        return value, vjp(traceable(function)(*traced), traced), True
    except (TypeError, AttributeError, ValueError):
        return value, [_differences(function, arguments, k) for k in range(len(arguments))], False


def _differences(function: Callable[..., Any], arguments: Sequence[Any], k: int) -> Any:
    numbers = np.array(arguments[k], float)
    gradient = np.zeros(numbers.shape)
    for at in np.ndindex(numbers.shape):
        step = np.zeros(numbers.shape)
        step[at] = _STEP * (abs(numbers[at]) or 1.0)
        ends: dict[int, Any] = {}
        for side in (-1, 1, 0):  # at the edge of what the function takes, one side must do
            with contextlib.suppress(*[ValueError] * bool(side)):
                if len(ends) < 2:
                    ends[side] = function(*arguments[:k], (numbers + side * step)[()], *arguments[k + 1 :])
        gradient[at] = (ends[max(ends)] - ends[min(ends)]) / ((max(ends) - min(ends)) * step[at])
    return gradient


def elementwise(function: Callable[..., Sequence[Any]], columns: Sequence[Any]) -> list[Any]:
    """The results of a `traceable` function of single numbers, for whole columns of them, as Traced columns.

    It runs on all rows at once. Where they disagree on a branch, it runs again on either side.
    """
    columns = [column if isinstance(column, Traced) else Traced(column) for column in columns]
    try:
        return [result + Traced(np.zeros(len(columns[0]))) for result in function(*columns)]
    except _Parting as parting:
        return by_group(parting.args[0], lambda rows: elementwise(function, [column[rows] for column in columns]))


def by_group(group: Any, results_of: Callable[[Any], Sequence[Any]]) -> list[Any]:
    """Columns of results, from a function that gives them for the rows of one group at a time."""
    groups = [np.flatnonzero(group == each) for each in np.unique(group)]
    order = np.argsort(np.concatenate(groups))
    results = zip(*map(results_of, groups), strict=True)
    return [parts[0] if len(parts) == 1 else np.concatenate(parts)[order] for parts in results]


def differenced(function: Callable[[Any], Any], numbers: Any) -> Any:
    """A function from an array to an array, for which `Traced` numbers will not do. Its derivatives are differences."""
    values = value_of(numbers)
    return Traced(
        function(values), [(numbers, lambda by: _differences(lambda x: np.sum(function(x) * by), [values], 0))]
    )


def traceable(function: Any, depth: int = 4) -> Any:
    """A copy of a function that takes numpy's functions for those of `math`, which know only floats."""
    if function is math:
        return types.SimpleNamespace(**{name: traceable(item) for name, item in vars(math).items()})
    if isinstance(function, types.BuiltinFunctionType):
        return _FROM_MATH.get(function, function)
    if not depth or not isinstance(function, types.FunctionType) or (function.__module__ or "").startswith("numpy"):
        return function
    scope = dict(function.__globals__)
    scope |= {name: traceable(scope[name], depth - 1) for name in function.__code__.co_names if name in scope}
    cells = tuple(types.CellType(traceable(cell.cell_contents, depth - 1)) for cell in function.__closure__ or ())
    copy = types.FunctionType(function.__code__, scope, function.__name__, function.__defaults__, cells)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy
