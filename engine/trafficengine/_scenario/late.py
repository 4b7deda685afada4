"""Warns of schedules that start after the run does, where their first value then holds from the outset."""

from collections.abc import Mapping
from typing import Any

from trafficengine._scenario.scenario import Scenario, some
from trafficengine._units import quantity

_HELD = frozenset(("speed", "lanes", "capacity", "priority", "turns", "exit_share"))  # the others have an "absent"


def warn_of_late_schedules(scenario: Scenario) -> None:
    graph, start = scenario.graph, scenario.settings.start
    late: dict[tuple[str, str], list[str]] = {}
    places = {"road": ((data["road"], data) for *_, data in graph.edges(data=True)), "node": graph.nodes.items()}
    for noun, items in places.items():
        for name, data in items:
            for key in _HELD.intersection(data) if noun == "road" else {"turns"}.intersection(data):
                if not isinstance(data[key], float | int) and _starts_after(data[key], start):
                    late.setdefault((key, noun), []).append(name)
    for (key, noun), names in sorted(late.items()):
        scenario.warnings.append(
            f"The schedule of `{key}` on {some(names, noun)} starts after the run does, so its first value holds from "
            f"{start:g} s already. For a later change, begin with the usual value: [[{start:g}, USUAL], ...]."
        )


def _starts_after(value: Any, start: float) -> bool:
    if isinstance(value, dict | Mapping):
        return any(_starts_after(part, start) for part in value.values() if type(part) is not float)
    return isinstance(value, list | tuple) and quantity(str(value[0][0]), "time") > start
