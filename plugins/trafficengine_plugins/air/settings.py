"""Reads tables of settings, so that every fault is named by its key and all come together."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from trafficengine.plugin import InputError, Network, quantity, suggest

AIR_KEYS = (
    "emission", "dispersion", "domain", "cell_size", "wind", "diffusion", "mixing_height", "half_life",
    "initial_concentration", "weights", "idle_weight", "period",
)  # fmt: skip


class Table:
    """One table of settings. Leaving its `with` block raises every fault that was found inside."""

    def __init__(self, values: object, keys: Iterable[str], prefix: str = "") -> None:
        keys = list(keys)
        self.prefix = prefix
        if not isinstance(values, Mapping):
            place = f"{prefix.rstrip('.')}: " if prefix else ""
            raise InputError(f"{place}{brief(values)} is not a table; write one with keys from {', '.join(keys)}")
        self.values = values
        self.problems = [f"{prefix}{key}: unknown key; {suggest(key, keys)}" for key in values if key not in keys]

    def __enter__(self) -> "Table":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self.problems and (error is None or isinstance(error, InputError)):
            raise InputError(*self.problems, *(error.problems if error else ()))

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def read(self, key: str, parse: Callable[[Any], Any], default: object = None) -> Any:
        """The parsed value or default. None where there is neither, or where the value is at fault."""
        value = self.values.get(key, default)
        try:
            return None if value is None else parse(value)
        except InputError as error:
            self.problems += [f"{self.prefix}{key}: {problem}" for problem in error.problems]
            return None


def air_table(network: Network) -> Table:
    return Table(network.settings.get("air", {}), AIR_KEYS, "air.")


def brief(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def is_list(value: object, *lengths: int) -> bool:
    """Whether `value` is a list that is not empty, and has one of `lengths` if any are given."""
    if not isinstance(value, Sequence) or isinstance(value, str):
        return False
    return len(value) in lengths if lengths else len(value) > 0


def positive(kind: str) -> Callable[[object], float]:
    def parse(value: object) -> float:
        if (number := quantity(value, kind)) <= 0:
            raise InputError(f"{value!r} is not above zero; write a positive {kind}")
        return number

    return parse


def not_negative(kind: str) -> Callable[[object], float]:
    def parse(value: object) -> float:
        if (number := quantity(value, kind)) < 0:
            raise InputError(f"{value!r} is negative; write zero or more")
        return number

    return parse


def one_of(choices: Iterable[str]) -> Callable[[object], str]:
    known = list(choices)

    def parse(value: object) -> str:
        if value not in known:
            raise InputError(f"{brief(value)} is unknown; {suggest(value, known)}")
        return str(value)

    return parse


def flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{brief(value)} is neither true nor false; write one of them, without quotes")
    return value
