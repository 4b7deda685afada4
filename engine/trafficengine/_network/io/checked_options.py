"""Reading options as users give them, checked and put in one form."""

import codecs
import os
from collections.abc import Mapping
from typing import Any

from trafficengine._core.errors import InputError, Problems, suggest
from trafficengine._core.units import quantity
from trafficengine._network.io.options import READ_OPTIONS
from trafficengine._network.io.values import truth
from trafficengine.plugin._table import fold
from trafficengine.plugin._text import option

_CHOICES = {
    "decimal": ("point", "comma"),
    "direction": ("one_way", "two_way"),
    "direction_code": ("forward", "backward", "both"),
    "tolls": ("read", "ignore"),
    "junction_tags": ("use", "ignore"),
    "driving_side": ("left", "right"),
    "day": ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday", "holiday"),
    "trip_times": ("s", "min", "h", "d", "hhmm"),
}


def checked_options(given: Mapping[str, Any], source: str = "") -> dict[str, Any]:
    """The options that are set. Units become their size in m, s or km/h, and pairs become a dict."""
    repeatable = {known.name: known.repeatable for known in READ_OPTIONS}
    problems = Problems(source)
    options: dict[str, Any] = {}
    for key, value in given.items():
        name = fold(key)
        if name not in repeatable:
            problems.add(f"reading option {key!r}", f"unknown; {suggest(name, repeatable)}")
        elif value not in (None, (), [], {}):
            with problems.at(option(name)):
                options[name] = _pairs(name, value) if repeatable[name] else _single(name, value)
    problems.raise_if_any()
    return options


def unit_size(unit: object, kind: str) -> float:
    """The size of `ft`, `0.01 h` or `2.5` in the default unit of its kind."""
    size = quantity(f"1 {unit}" if str(unit).strip()[:1].isalpha() else unit, kind)
    if size <= 0:
        raise InputError(f"{unit!r} is not a unit; it must be larger than zero")
    return size


def _single(name: str, value: Any) -> Any:
    if name.endswith("_unit"):
        return unit_size(value, "flow" if name == "capacity_unit" else name.removesuffix("_unit"))
    if name in ("tolls", "junction_tags") and (wanted := truth(value)) is not None:
        return _CHOICES[name][not wanted]
    if name in _CHOICES:
        return _choice(name, value)
    if name == "encoding":
        try:
            return codecs.lookup(str(value)).name
        except (LookupError, ValueError):
            raise InputError(f"{value!r} is not a code page; try cp1252, cp1251 or shift_jis") from None
    if name == "demand" and not isinstance(value, str | os.PathLike):
        raise InputError("give the path of a trip table")
    if name == "modes":
        return [str(mode).strip() for mode in (value if isinstance(value, list | tuple) else str(value).split(","))]
    if name in ("sheet", "layer", "matrix", "lookup"):
        return str(value).strip()
    return fold(str(value)) if name == "format" else value


def _choice(name: str, value: object) -> str:
    if (choice := fold(str(value))) not in _CHOICES[name]:
        *others, last = (known.replace("_", "-") for known in _CHOICES[name])
        raise InputError(f"{value!r} is unknown; use {', '.join(others)} or {last}")
    return choice


def _pairs(name: str, value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping):
        items = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(item, str) and "=" in item for item in items):
            raise InputError(f"{value!r} is not of the form NAME=VALUE")
        value = dict(item.split("=", 1) for item in items)
    if name in _CHOICES:
        return {str(code).strip().lower(): _choice(name, meaning) for code, meaning in value.items()}
    if name == "period":
        return {str(key): str(times).strip() for key, times in value.items()}
    return {fold(key): fold(str(theirs)) for key, theirs in value.items()}
