"""Reading options as users give them, checked against their declarations and put in one form."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from trafficengine._core.errors import InputError, PluginError, Problems, suggest
from trafficengine._core.units import quantity
from trafficengine._network.io.options import OPTIONS
from trafficengine._network.io.values import truth
from trafficengine.plugin import Reader, ReadOption, TripReader
from trafficengine.plugin._table import fold
from trafficengine.plugin._text import option


def declared_options(readers: Iterable[Reader | TripReader]) -> list[ReadOption]:
    """The engine's options, then the readers'. One that several readers declare alike is listed once."""
    return list(dict.fromkeys([*OPTIONS, *(each for reader in readers for each in reader.options)]))


def checked_options(
    given: Mapping[str, Any], source: str = "", declared: Sequence[ReadOption] = OPTIONS
) -> dict[str, Any]:
    """The options that are set, each with the value that its declaration gives it."""
    problems, options = Problems(source), {}
    for key, value in given.items():
        name = fold(key)
        if not (found := [each for each in declared if each.name == name]):
            problems.add(f"reading option {key!r}", f"unknown; {suggest(name, [each.name for each in declared])}")
        elif value not in (None, (), [], {}):
            if len(found) > 1:
                raise PluginError(f"two readers mean different things by {option(name)}; rename or uninstall one")
            with problems.at(option(name)):
                options[name] = _checked(found[0], value)
    problems.raise_if_any()
    return options


def unit_size(unit: object, kind: str) -> float:
    """The size of `ft`, `0.01 h` or `2.5` in the default unit of its kind."""
    size = quantity(f"1 {unit}" if str(unit).strip()[:1].isalpha() else unit, kind)
    if size <= 0:
        raise InputError(f"{unit!r} is not a unit; it must be larger than zero")
    return size


def _checked(declared: ReadOption, value: Any) -> Any:
    if declared.pairs:
        value = _pairs(value)
        if declared.choices:
            value = {key.strip().lower(): _choice(declared.choices, text) for key, text in value.items()}
    elif declared.choices:
        value = _choice(declared.choices, value)
    elif declared.unit:
        value = unit_size(value, declared.unit)
    elif not declared.check:
        value = str(value).strip()
    try:
        return declared.check(value) if declared.check else value
    except ValueError as error:  # as from `float`
        raise InputError(str(error)) from None


def _choice(choices: Sequence[str], value: object) -> str:
    if choices[-1] == "ignore" and (wanted := truth(value)) is not None:
        return choices[0 if wanted else -1]
    if choice := next((each for each in choices if fold(each) == fold(value)), None):
        return choice
    *others, last = (known.replace("_", "-") for known in choices)
    raise InputError(f"{value!r} is unknown; use {', '.join(others)} or {last}")


def _pairs(value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping):
        items = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(item, str) and "=" in item for item in items):
            raise InputError(f"{value!r} is not of the form NAME=VALUE")
        value = dict(item.split("=", 1) for item in items)
    return {str(key): str(text).strip() for key, text in value.items()}
