"""Values that may vary with time and by class, and how they are read."""

import bisect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from trafficengine._core.errors import InputError, suggest
from trafficengine._core.units import quantity

UNLIMITED = 1e30  # stands for "no limit" where infinity would breed NaN
LARGEST = 1e12  # of any stated number


class Schedule(NamedTuple):
    """A step function of time in seconds. The first start is minus infinity."""

    starts: tuple[float, ...]
    values: tuple[float, ...]

    @classmethod
    def constant(cls, value: float) -> Self:
        return cls((-math.inf,), (value,))

    def at(self, time: float) -> float:
        return self.values[bisect.bisect_right(self.starts, time) - 1]

    def between(self, start: float, end: float) -> list[float]:
        """The values that it has from one time up to another."""
        return [self.at(time) for time in (start, *self.starts) if start <= time < end]

    def within(self, start: float, end: float) -> "Schedule":
        """The same from one time to another, and zero otherwise."""
        starts = sorted({-math.inf, start, end, *(time for time in self.starts if start < time < end)} - {math.inf})
        return Schedule(tuple(starts), tuple(self.at(time) if start <= time < end else 0.0 for time in starts))

    def scaled(self, factor: float) -> "Schedule":
        return self if factor == 1 else Schedule(self.starts, tuple(value * factor for value in self.values))

    def paired(self, other: "Schedule", combine: Callable[[float, float], float]) -> "Schedule":
        if self.starts == other.starts:
            return Schedule(self.starts, tuple(map(combine, self.values, other.values)))
        starts = tuple(sorted({*self.starts, *other.starts}))
        return Schedule(starts, tuple(combine(self.at(time), other.at(time)) for time in starts))

    def integral(self, start: float, end: float) -> float:
        """Σ value × hours."""
        spans = zip(self.starts, (*self.starts[1:], math.inf), self.values, strict=True)
        return sum(value * max(0.0, min(to, end) - max(since, start)) for since, to, value in spans) / 3600

    def written(self) -> Any:
        """The form that a file would hold."""
        if len(self.starts) == 1:
            return self.values[0]
        if self.values[0] == UNLIMITED:  # a limit is absent before its first start
            return [list(pair) for pair in zip(self.starts[1:], self.values[1:], strict=True)]
        starts = (min(0.0, self.starts[1] - 3600), *self.starts[1:])
        return [list(pair) for pair in zip(starts, self.values, strict=True)]


ByClass = tuple[Schedule, ...]
ZERO = Schedule.constant(0.0)


@lru_cache(maxsize=4096)
def repeated(value: float, classes: int) -> ByClass:
    """One constant for every class. A network's roads have few different numbers, and so share these."""
    return (Schedule.constant(value),) * classes


def total(schedules: Iterable[Schedule]) -> Schedule:
    parts = list(schedules)
    if len(parts) == 1:
        return parts[0]
    starts = tuple(sorted({-math.inf}.union(*(part.starts for part in parts))))
    place, values = {time: k for k, time in enumerate(starts)}, [0.0] * len(starts)
    for part in parts:
        for since, until, value in zip(part.starts, (*part.starts[1:], math.inf), part.values, strict=True):
            for k in range(place[since], place.get(until, len(starts))) if value else ():
                values[k] += value
    return Schedule(starts, tuple(values))


def written(values: ByClass, classes: Sequence[str]) -> Any:
    if len(classes) == 1:
        return values[0].written()
    return {name: value.written() for name, value in zip(classes, values, strict=True)}


def _plain(value: Any) -> Any:
    """numpy's numbers as Python's. A float32 would overflow when it is compared with a limit."""
    return value.item() if isinstance(value, np.generic) else value


@dataclass(frozen=True)
class Rule:
    """How one key's value is read. Calling it reads a single number."""

    kind: str
    positive: bool = False
    signed: bool = False
    most: float = LARGEST
    absent: float | None = None  # holds before a schedule starts, and for a class that is not named
    split: bool = False  # a value for no particular class is a total, shared out among the classes
    from_first: bool = False  # a schedule's first value holds before its start, whatever `absent` is
    steady: bool = False  # takes no schedule

    @property
    def units(self) -> str:
        """Of a bare number, as a result spells them."""
        return {"length": "m", "time": "s", "speed": "km h-1", "flow": "h-1", "density": "km-1"}.get(self.kind, "1")

    def __call__(self, value: Any) -> float:
        number = quantity(_plain(value), self.kind)
        if self.positive and number < 1 / LARGEST:
            raise InputError(f"{value!r} must be above zero")
        if number < 0 and not self.signed:
            raise InputError(f"{value!r} is negative; give zero or more")
        if abs(number) > self.most:
            raise InputError(f"{value!r} is too large; give at most {self.most:g}")
        return number

    def schedule(self, value: Any) -> Schedule:
        if not isinstance(value, list | tuple):
            return repeated(self(value), 1)[0]
        if self.steady:
            raise InputError("this cannot vary with time; give one value")
        if not value or not all(isinstance(step, list | tuple) and len(step) == 2 for step in value):
            raise InputError(f"{repr(value)[:80]} is not a schedule; write [[start, value], ...]")
        starts = [quantity(_plain(start), "time") for start, _ in value]
        values = [self(number) for _, number in value]
        if sorted(set(starts)) != starts:
            raise InputError(f"the schedule's starts {starts[:8]} do not rise; put them in order, each once")
        if self.absent is None or self.from_first:
            return Schedule((-math.inf, *starts[1:]), tuple(values))
        return Schedule((-math.inf, *starts), (self.absent, *values))

    def by_class(self, value: Any, shares: Mapping[str, float]) -> ByClass:
        """`shares` names the classes, each with its part of a total."""
        if type(value) is float and 1 / LARGEST <= value <= self.most and not self.split:
            return repeated(value, len(shares))
        if not isinstance(value, Mapping):
            common = self.schedule(value)
            return tuple(common.scaled(share if self.split else 1) for share in shares.values())
        for name in value:
            if name not in shares:
                raise InputError(f"unknown class {name!r}; {suggest(name, shares)} (see the key `classes`)")
        missing = [name for name in shares if name not in value]
        if missing and self.absent is None:
            raise InputError(f"no value for the class {missing[0]!r}; give one for every class")
        return tuple(
            Schedule.constant(self.absent or 0.0) if name in missing else self.schedule(value[name]) for name in shares
        )


class _Switch(Rule):
    """True and false, as 1 and 0."""

    def __call__(self, value: Any) -> float:
        if (word := str(_plain(value)).strip().lower().removesuffix(".0")) not in _TRUTHS:
            raise InputError(f'{repr(value)[:80]} is neither true nor false; write one, or [["10 min", true], ...]')
        return _TRUTHS[word]


_TRUTHS = {"true": 1.0, "yes": 1.0, "1": 1.0, "false": 0.0, "no": 0.0, "0": 0.0}
SWITCH = _Switch("number", absent=0.0)
