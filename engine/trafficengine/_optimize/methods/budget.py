"""How a search ends early and still has an answer: its evaluations run out, or the user interrupts it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class _Exhausted(Exception):
    """scipy's minimisers cannot be told to stop within a line search. Only the budget that raises this catches it."""


@dataclass(eq=False)
class Budget(Generic[T]):
    """The evaluations that a search may make, and the best point among them: that of the least `merit`.

    A loop of our own asks what is `left`. A function that another solver calls starts with `check()`, which ends the
    block `with budget:` once none is left.
    """

    evaluations: float
    best: T
    merit: Any = math.inf  # or a tuple, which is compared in order
    history: list[Any] = field(default_factory=list)  # the value at each evaluation
    stop: Callable[[], bool] = bool  # says whether another thread wants the search to end

    @property
    def left(self) -> float:
        return 0 if self.history and self.stop() else self.evaluations - len(self.history)

    def check(self) -> None:
        if self.left <= 0:
            raise _Exhausted(self)

    def record(self, point: T, value: Any, merit: Any = None) -> bool:
        """Count one evaluation, and say whether it is the best so far. The `merit` is the `value` by default."""
        self.history.append(value)
        if better := (merit := value if merit is None else merit) < self.merit:
            self.best, self.merit = point, merit
        return bool(better)

    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> bool:
        return isinstance(error, _Exhausted) and error.args[0] is self


@dataclass
class Interruption:
    """Ctrl-C ends the block `with interruption:`, and is remembered. The command line turns SIGTERM into Ctrl-C.

    `results` is the list to which the search adds as it goes. While that is empty there is nothing to give, and Ctrl-C
    takes its usual course.
    """

    results: list[Any] | None = None
    happened: bool = False

    def __enter__(self) -> "Interruption":
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> bool:
        caught = isinstance(error, KeyboardInterrupt) and self.results != []
        self.happened |= caught
        return caught
