"""Controls as a scenario, which a plain run replays."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from trafficengine._network.keys import KEYS
from trafficengine._network.scenario import Scenario, settled
from trafficengine._network.values import Schedule
from trafficengine._optimize.controls.blocks import ControlBlock, Tables, by_class, turns_table, write_key
from trafficengine._optimize.controls.diagrams import Diagrams
from trafficengine._optimize.controls.signals import write_signals
from trafficengine._optimize.controls.vector import derivations_of
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.discretize.layout import Layout

# The kinds that are linked to a key of roads or nodes: that key, and what an item has of it by class.
_KEYS: dict[str, tuple[str, Callable[[Any], Sequence[Schedule]]]] = {
    "speed": ("speed_limit", lambda road: road.physics.speed if road.stated.speed_limit else ()),
    **{
        name: (name, partial(settled, key=name))
        for table in KEYS.values()
        for name, key in table.items()
        if key.acts == "input"
    },
}


def scenario_of(layout: Layout, blocks: Sequence[ControlBlock], vector: Floats) -> dict[str, Any]:
    """The tables that set these controls. Classes outside a control keep their values."""
    scenario, derivations = layout.scenario, derivations_of(layout, blocks)
    tables: Tables = {"roads": defaultdict(dict), "nodes": defaultdict(dict)}
    # Synthetic demand follows the capacities, and stated traffic switches it off.
    if scenario.settings.synthetic and any(
        block.kind in ("inflow", "initial_density") or block.variables.derivation is Diagrams for block in blocks
    ):
        _spell_out_demand(scenario, tables)
    for derivation in derivations:
        derivation.write(vector, tables)
    for block in blocks:
        times = [layout.grid.time(step) for step in block.first_steps.tolist()]
        if block.kind == "routes":
            tables["controls"] = {"routes": {"plan": _guidance(layout, block, times, vector)}}
        elif block.kind == "departures":
            tables["groups"] = _departures(layout, block, times, vector)
        elif block.kind == "signals":
            write_signals(layout, block, vector, tables)
        elif block.kind in _KEYS:
            write_key(layout, block, vector, tables, *_KEYS[block.kind])
    return {name: dict(table) if isinstance(table, dict) else table for name, table in tables.items() if table}


def _steps(times: Sequence[float], values: Sequence[float]) -> list[list[float]]:
    """A schedule that repeats no value."""
    return [[times[k], value] for k, value in enumerate(values) if not k or value != values[k - 1]]


def _guidance(layout: Layout, block: ControlBlock, times: Sequence[float], vector: Floats) -> list[dict[str, Any]]:
    scenario, variables = layout.scenario, block.variables
    assert variables.vehicle_class is not None
    return [
        {
            "route": [scenario.roads[road].name for road in variables.keys[item]],
            "class": scenario.classes[c],
            "share": _steps(times, shares),
        }
        for item, c, shares in zip(
            variables.item, variables.vehicle_class, block.table(vector).clip(0, 1).tolist(), strict=True
        )
        if any(shares)
    ]


def _departures(layout: Layout, block: ControlBlock, times: Sequence[float], vector: Floats) -> dict[str, Any]:
    scenario, variables, edges = layout.scenario, block.variables, [*times, layout.grid.end]
    sizes = variables.links.factor / (scenario.settings.demand_scale or 1)
    flows = block.table(vector).clip(0) * sizes[:, None] * 3600 / np.diff(edges)
    groups = {name: {**written, "plan": []} for name, written in scenario.settings.groups.items()}
    for (name, route), flow in zip(variables.keys, flows.tolist(), strict=True):
        if any(flow):
            roads = [scenario.roads[road].name for road in route]
            groups[name]["plan"].append({"route": roads, "flow": _steps(edges, [*flow, 0.0])})
    return groups


def _spell_out_demand(scenario: Scenario, tables: Tables) -> None:
    tables["synthetic"] = True
    for road in scenario.roads:
        tables["roads"][road.name] = {
            "turns": turns_table(scenario, road.turns),
            "exit_share": by_class(scenario, road.exit_share),
        }
    for node in scenario.nodes:
        if node.inflow:
            tables["nodes"][node.name] = {
                "turns": turns_table(scenario, node.turns),
                "inflow": by_class(scenario, node.inflow),
            }
