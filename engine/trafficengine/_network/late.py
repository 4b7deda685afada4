"""Warns of schedules that start after the run does, where their first value then holds from the outset."""

from collections.abc import Mapping
from typing import Any

from trafficengine._core.units import quantity
from trafficengine._network.keys import ROADS
from trafficengine._network.scenario import Scenario, some

_HELD = {name for name, key in ROADS.items() if key.varies and (key.rule.absent is None or key.rule.from_first)}


def warn_of_late_schedules(scenario: Scenario) -> None:
    start, records = scenario.settings.start, scenario.records
    tables = {"node": records.nodes, "road": {table["road"]: table for table in records.roads}}
    for key, noun in sorted([("turns", "node"), *((key, "road") for key in _HELD & scenario.road_keys)]):
        names = [name for name, table in tables[noun].items() if key in table and _starts_after(table[key], start)]
        if not names:
            continue
        scenario.warnings.append(
            f"The schedule of `{key}` on {some(names, noun)} starts after the run does, so its first value holds from "
            f"{start:g} s already. For a later change, begin with the usual value: [[{start:g}, USUAL], ...]."
        )


def _starts_after(value: Any, start: float) -> bool:
    if isinstance(value, dict | Mapping):
        return any(_starts_after(part, start) for part in value.values())
    return isinstance(value, list | tuple) and quantity(str(value[0][0]), "time") > start
