"""Quantities as users write them: a bare number in the default unit, or text with its own unit."""

import math
import numbers
import re

from trafficengine._core.errors import InputError

_METRES = {
    "m": 1.0, "metre": 1.0, "meter": 1.0, "km": 1000.0, "kilometre": 1000.0, "kilometer": 1000.0,
    "ft": 0.3048, "foot": 0.3048, "feet": 0.3048, "mi": 1609.344, "mile": 1609.344,
}  # fmt: skip
_SECONDS = {
    "s": 1.0, "sec": 1.0, "second": 1.0, "min": 60.0, "minute": 60.0,
    "h": 3600.0, "hr": 3600.0, "hour": 3600.0, "d": 86400.0, "day": 86400.0,
}  # fmt: skip
_KM_PER_HOUR = {
    f"{length}/{time}": (metres * 3600) / (seconds * 1000)
    for length, metres in _METRES.items()
    for time, seconds in _SECONDS.items()
}

# For each kind of quantity: its default unit, and every unit's size in that default.
_UNITS: dict[str, tuple[str, dict[str, float]]] = {
    "number": ("", {"%": 0.01}),
    "length": ("m", _METRES | {f"{name}s": size for name, size in _METRES.items() if len(name) > 2}),
    "time": ("s", _SECONDS | {f"{name}s": size for name, size in _SECONDS.items() if len(name) > 2}),
    "speed": ("km/h", _KM_PER_HOUR | {"kmh": 1.0, "kph": 1.0, "mph": 1.609344, "knots": 1.852}),
    "flow": ("veh/h", {f"{top}/{time}": 3600 / s for top in ("veh", "") for time, s in _SECONDS.items()}),
    "density": ("veh/km", {f"{top}/{span}": 1000 / m for top in ("veh", "") for span, m in _METRES.items()}),
    "diffusion": (
        "m^2/s",
        {f"{span}^2/{time}": m * m / s for span, m in _METRES.items() for time, s in _SECONDS.items()},
    ),
}
_EXAMPLES = {
    "number": "%", "length": "m, km, ft or mi", "time": "s, min, h or d", "speed": "km/h, m/s or mph",
    "flow": "veh/h, veh/min or veh/s", "density": "veh/km, veh/m or veh/mi", "diffusion": "m^2/s or km^2/h",
}  # fmt: skip
_QUANTITY = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?)\s*([^\d.,\s].*)?")


def quantity(value: object, kind: str) -> float:
    """`value` as a finite number of the default unit of its `kind`.

    The kinds are number, length (m), time (s), speed (km/h), flow (veh/h), density (veh/km) and
    diffusion (m^2/s). So `quantity("3 km", "length")` is 3000, and so is `quantity(3000, "length")`.
    """
    default, sizes = _UNITS[kind]
    number = math.nan
    if type(value) is float:
        number = value
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value) if abs(value) < 1e300 else math.inf  # type: ignore[operator]
    elif isinstance(value, str) and (match := _QUANTITY.fullmatch(value.strip().lower().replace("−", "-"))):
        unit = (match[2] or "").replace(" ", "").replace("²", "^2")
        if unit and unit not in sizes:
            raise InputError(f"{value!r} has the unknown unit {unit!r}; use {_EXAMPLES[kind]}")
        number = float(match[1]) * sizes.get(unit, 1.0)
    if not math.isfinite(number):
        form = f'a number of {default}, or text with a unit such as "2.5 {default}"' if default else "one like 2.5"
        raise InputError(f"{repr(value)[:80]} is not a {kind}; write {form}")
    return number
