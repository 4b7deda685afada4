"""How an option of reading is declared. It is here, so that `--help` need not import the rest of the plugin API."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class ReadOption:
    """An option of a reader: a flag, a keyword of `load` and a key of `[read]`. `source.option(name)` gives its value.

    That is text, unless `choices` or `unit` says otherwise. `check` returns the value to use, or raises InputError.
    """

    name: str  # in lower case, with underscores
    help: str = field(compare=False)  # a sentence for --help
    check: Callable[[Any], Any] | None = None
    choices: tuple[str, ...] = ()  # if the last is "ignore", true and false stand for the first and the last
    unit: str = ""  # "length", "time", "speed" or "flow": the value is the size of a unit, in m, s, km/h or veh/h
    pairs: bool = False  # True: it is given as NAME=VALUE, any number of times, and the value is a dict
