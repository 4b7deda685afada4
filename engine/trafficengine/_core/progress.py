"""How long computations say where they are."""

from collections.abc import Callable

# Called with the work done, the work there is in all if that is known, and a few words.
Progress = Callable[[float, float | None, str], None]


def silent(done: float, total: float | None, words: str) -> None:
    pass
