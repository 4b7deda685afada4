"""Controls as a scenario, which a plain run replays."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from trafficengine._layout.arrays import Floats
from trafficengine._layout.layout import Layout
from trafficengine._scenario.scenario import Scenario
from trafficengine._scenario.values import ByClass, Schedule
from trafficengine._studies.controls import Section


def scenario_of(layout: Layout, sections: Sequence[Section], vector: Floats) -> dict[str, Any]:
    """The tables that set these controls. Classes outside a control keep their values."""
    scenario, classes = layout.scenario, layout.scenario.classes
    tables: dict[str, Any] = {"roads": defaultdict(dict), "nodes": defaultdict(dict)}
    spelled_out = scenario.settings.synthetic and any(section.kind == "inflow" for section in sections)
    if spelled_out:  # since a stated inflow switches the synthetic demand off
        _spell_out_demand(scenario, tables)

    for section in sections:
        levers, times = section.levers, [layout.grid.time(step) for step in section.first_steps.tolist()]
        if section.kind == "routes":
            tables["controls"] = {"routes": {"plan": _guidance(layout, section, times, vector)}}
            continue
        if section.kind == "departures":
            tables["groups"] = _departures(layout, section, times, vector)
            continue
        for lever, values in enumerate(np.maximum(section.table(vector), 0).tolist()):
            item = levers.item[lever]
            schedule = values[0] if len(times) == 1 else [list(pair) for pair in zip(times, values, strict=True)]
            if levers.vehicle_class is None:
                tables["roads"][levers.labels[item]][section.kind] = schedule
                continue
            if section.kind == "inflow":
                node = scenario.nodes[item]
                stated = tables["nodes"][node.name].setdefault("inflow", _by_class(scenario, node.inflow))
            elif section.kind == "turns":
                road, onward = (scenario.roads[index] for index in levers.keys[item])
                stated = tables["roads"][road.name].setdefault("turns", _turns(scenario, road.turns))[onward.name]
            elif section.kind == "priority":
                road = scenario.roads[item]
                stated = tables["roads"][road.name].setdefault("priority", _by_class(scenario, road.priority))
            else:
                road = scenario.roads[item]
                limits = _by_class(scenario, road.physics.speed) if road.stated.speed_limit else {}
                stated = tables["roads"][road.name].setdefault("speed_limit", limits)
            stated[classes[levers.vehicle_class[lever]]] = schedule
    return {name: dict(table) for name, table in tables.items() if table} | ({"synthetic": True} if spelled_out else {})


def _steps(times: Sequence[float], values: Sequence[float]) -> list[list[float]]:
    """A schedule that repeats no value."""
    return [[times[k], value] for k, value in enumerate(values) if not k or value != values[k - 1]]


def _guidance(layout: Layout, section: Section, times: Sequence[float], vector: Floats) -> list[dict[str, Any]]:
    scenario, levers = layout.scenario, section.levers
    assert levers.vehicle_class is not None
    return [
        {
            "route": [scenario.roads[road].name for road in levers.keys[item]],
            "class": scenario.classes[c],
            "share": _steps(times, shares),
        }
        for item, c, shares in zip(
            levers.item, levers.vehicle_class, section.table(vector).clip(0, 1).tolist(), strict=True
        )
        if any(shares)
    ]


def _departures(layout: Layout, section: Section, times: Sequence[float], vector: Floats) -> dict[str, Any]:
    scenario, levers, edges = layout.scenario, section.levers, [*times, layout.grid.end]
    sizes = levers.links.factor / (scenario.settings.demand_scale or 1)
    flows = section.table(vector).clip(0) * sizes[:, None] * 3600 / np.diff(edges)
    groups = {name: {**written, "plan": []} for name, written in scenario.settings.groups.items()}
    for (name, route), flow in zip(levers.keys, flows.tolist(), strict=True):
        if any(flow):
            roads = [scenario.roads[road].name for road in route]
            groups[name]["plan"].append({"route": roads, "flow": _steps(edges, [*flow, 0.0])})
    return groups


def _spell_out_demand(scenario: Scenario, tables: dict[str, Any]) -> None:
    for road in scenario.roads:
        tables["roads"][road.name] = {
            "turns": _turns(scenario, road.turns),
            "exit_share": _by_class(scenario, road.exit_share),
        }
    for node in scenario.nodes:
        if node.inflow:
            tables["nodes"][node.name] = {
                "turns": _turns(scenario, node.turns),
                "inflow": _by_class(scenario, node.inflow),
            }


def _by_class(scenario: Scenario, schedules: Sequence[Schedule]) -> dict[str, Any]:
    return {name: schedule.written() for name, schedule in zip(scenario.classes, schedules, strict=True)}


def _turns(scenario: Scenario, turns: Mapping[int, ByClass]) -> dict[str, Any]:
    return {scenario.roads[index].name: _by_class(scenario, shares) for index, shares in turns.items()}
