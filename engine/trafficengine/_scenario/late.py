"""Warns of schedules that start after the run does, where their first value then holds from the outset."""

from collections.abc import Iterable, Mapping
from typing import Any

from trafficengine._reading.records import Values
from trafficengine._scenario.scenario import Scenario, some
from trafficengine._units import quantity

_HELD = frozenset(("speed", "lanes", "capacity", "priority", "turns", "exit_share"))  # the others have an "absent"


def warn_of_late_schedules(scenario: Scenario) -> None:
    start = scenario.settings.start
    for key, noun in sorted([("turns", "node"), *((key, "road") for key in _HELD.intersection(scenario.road_keys))]):
        if not (
            names := [name for name, table in _suspects(scenario, key, noun) if _starts_after(table.get(key), start)]
        ):
            continue
        scenario.warnings.append(
            f"The schedule of `{key}` on {some(names, noun)} starts after the run does, so its first value holds from "
            f"{start:g} s already. For a later change, begin with the usual value: [[{start:g}, USUAL], ...]."
        )


def _suspects(scenario: Scenario, key: str, noun: str) -> Iterable[tuple[str, Values]]:
    """The names and tables of those that may have a schedule of this key."""
    nodes, roads = scenario.records.nodes, scenario.records.roads
    if noun == "node":
        return [(name, table) for name, table in nodes.items() if key in table]
    if key == "turns":
        return [(scenario.roads[index].name, roads[index]) for index in scenario.turns.intricate]
    return [] if scenario.road_keys[key] <= {float, int, str} else [(table["road"], table) for table in roads]


def _starts_after(value: Any, start: float) -> bool:
    if isinstance(value, dict | Mapping):
        return any(_starts_after(part, start) for part in value.values())
    return isinstance(value, list | tuple) and quantity(str(value[0][0]), "time") > start
