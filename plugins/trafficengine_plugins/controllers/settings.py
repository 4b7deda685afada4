"""Reads a controller's numbers."""

from collections.abc import Mapping
from typing import Any

from trafficengine.plugin import InputError, quantity


def amount(settings: Mapping[str, Any], key: str, kind: str, default: float) -> float:
    """A setting in the engine's unit for its `kind`."""
    try:
        value = quantity(settings.get(key, default), kind)
    except InputError as error:
        raise InputError(f"`{key}`: {error}") from error
    if value < 0:
        raise InputError(f"`{key}` is {value:g}; give zero or more")
    return value
