"""The forms of departure and arrival costs. t is in hours, and so is `time` once it is read."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from trafficengine.plugin import CostForm, InputError, hookimpl, quantity

Settings = Mapping[str, Any]
Cost = Callable[[Any], Any]


def _number(settings: Settings, key: str, default: float | None = None, kind: str = "number") -> float:
    if key not in settings and default is None:
        raise InputError(f"`{key}` is missing; state it")
    try:
        return quantity(settings.get(key, default), kind)
    except InputError as error:
        raise InputError(f"`{key}`: {error}") from None


def _hours(settings: Settings, key: str, default: float | None = None) -> float:
    return _number(settings, key, default, "time") / 3600


def linear(settings: Settings) -> Cost:
    """slope × (t − time)"""
    slope, time = _number(settings, "slope"), _hours(settings, "time", 0)
    return lambda t: slope * (t - time)


def power(settings: Settings) -> Cost:
    """scale × |t − time| ^ exponent, on the `side` of `time` that is charged."""
    scale, exponent, time = _number(settings, "scale", 1), _number(settings, "exponent"), _hours(settings, "time", 0)
    side = settings.get("side", "after")
    if exponent <= 0:
        raise InputError(f"`exponent` is {exponent:g}; give one above zero")
    if side not in ("after", "before", "both"):
        raise InputError(f"`side` is {side!r}; choose from after, before, both")
    low, high = (0 if side == "after" else -np.inf), (0 if side == "before" else np.inf)
    return lambda t: scale * np.abs(np.clip(t - time, low, high)) ** exponent


def exponential(settings: Settings) -> Cost:
    """scale × exp(rate × (t − time))"""
    scale, rate, time = _number(settings, "scale", 1), _number(settings, "rate", 1), _hours(settings, "time", 0)
    return lambda t: scale * np.exp(rate * (t - time))


def early_late(settings: Settings) -> Cost:
    """So much for each hour before `time` or after it, beyond a `grace` on either side. Vickrey (1969)."""
    early, late = _number(settings, "early"), _number(settings, "late")
    time, grace = _hours(settings, "time"), _hours(settings, "grace", 0)
    if min(early, late, grace) < 0:
        raise InputError("`early`, `late` and `grace` cannot be negative; give zero or more")
    return lambda t: early * np.maximum(time - grace - t, 0) + late * np.maximum(t - time - grace, 0)


def table(settings: Settings) -> Cost:
    """Straight lines through the `points`. The first and the last line go on for ever."""
    points = settings.get("points")
    pairs = isinstance(points, list | tuple) and all(isinstance(p, list | tuple) and len(p) == 2 for p in points)
    if not pairs or len(settings["points"]) < 2:
        raise InputError("`points` needs two or more pairs; write [[time, cost], ...]")
    times, costs = np.array([(quantity(t, "time") / 3600, quantity(c, "number")) for t, c in settings["points"]]).T
    if (np.diff(times) <= 0).any():
        raise InputError("the times of the `points` do not rise; put them in order, each once")
    first, last = (np.diff(costs) / np.diff(times))[[0, -1]]
    return lambda t: np.interp(t, times, costs) + first * (t - times[0]).clip(max=0) + last * (t - times[-1]).clip(0)


@hookimpl
def trafficengine_costs() -> list[CostForm]:
    return [
        CostForm("linear", linear, ("slope", "time")),
        CostForm("power", power, ("scale", "exponent", "time", "side")),
        CostForm("exponential", exponential, ("scale", "rate", "time")),
        CostForm("early_late", early_late, ("time", "early", "late", "grace")),
        CostForm("table", table, ("points",)),
    ]
