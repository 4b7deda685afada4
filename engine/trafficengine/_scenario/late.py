"""Warns of schedules that start after the run does, where their first value then holds from the outset."""

from collections.abc import Mapping
from typing import Any

from trafficengine._reading.records import column
from trafficengine._scenario.scenario import Scenario, some
from trafficengine._units import quantity

_HELD = frozenset(("speed", "lanes", "capacity", "priority", "turns", "exit_share"))  # the others have an "absent"


def warn_of_late_schedules(scenario: Scenario) -> None:
    records, start = scenario.records, scenario.settings.start
    for key, noun in sorted([("turns", "node"), *((key, "road") for key in _HELD & scenario.road_keys)]):
        stated = column(records.roads if noun == "road" else records.nodes.values(), key)
        if not _has_schedule(stated):
            continue
        items = scenario.roads if noun == "road" else scenario.nodes
        if not (names := [items[k].name for k, value in enumerate(stated) if _starts_after(value, start)]):
            continue
        scenario.warnings.append(
            f"The schedule of `{key}` on {some(names, noun)} starts after the run does, so its first value holds from "
            f"{start:g} s already. For a later change, begin with the usual value: [[{start:g}, USUAL], ...]."
        )


def _has_schedule(values: list[Any]) -> bool:
    """Or may have."""
    kinds = set(map(type, values)) - {float, int, str, type(None)}
    if kinds == {dict}:
        return _has_schedule([part for value in values if type(value) is dict for part in value.values()])
    return bool(kinds)


def _starts_after(value: Any, start: float) -> bool:
    if isinstance(value, dict | Mapping):
        return any(_starts_after(part, start) for part in value.values())
    return isinstance(value, list | tuple) and quantity(str(value[0][0]), "time") > start
