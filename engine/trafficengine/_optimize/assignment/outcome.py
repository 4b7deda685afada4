"""What a study of an assignment found."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from trafficengine._network.scenario import Route, some
from trafficengine._optimize.assignment.problem import Assignment, Prices
from trafficengine._optimize.controls.replay import scenario_of
from trafficengine._optimize.controls.vector import Controls
from trafficengine._solver.discretize.arrays import Floats, Ints

_FEW = 0.005  # of the drivers


@dataclass(eq=False)
class Outcome:
    names: list[str]  # by OD class, like the next two
    size: Floats
    paid: Floats
    owner: Ints  # by path, like the next: its OD class. They are in order
    routes: list[Route]
    times: Floats  # of departure, s, each standing for a span
    spans: Floats
    path_flow: Floats  # by [path, time], veh/h
    driver_cost: Floats  # by [OD class, time]
    settings: dict[str, Any]  # the scenario that makes a plain run follow it
    chosen: tuple[Controls, Floats] | None  # the same as controls and their values, if it is by paths
    figures: dict[str, Any] = field(default_factory=dict)  # by their names in a result
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    interrupted: bool = False


def outcome_of(assignment: Assignment, choice: Floats, paid: Floats, *by_time: Floats) -> Outcome:
    """`by_time` are its `times`, `spans`, `path_flow` and `driver_cost`."""
    settings = scenario_of(assignment.layout, assignment.controls.blocks, choice.ravel())
    if "controls" in settings:
        settings["controls"]["routes"]["compliance"] = 1
    names, (times, spans, path_flow, driver_cost) = [each.name for each in assignment.od_classes], by_time
    paths, chosen = (assignment.owner, assignment.routes), (assignment.controls, choice.ravel())
    return Outcome(names, assignment.size, paid, *paths, times, spans, path_flow, driver_cost, settings, chosen)


def priced_outcome(assignment: Assignment, choice: Floats, prices: Prices, interrupted: bool) -> Outcome:
    states, vehicles = prices.passage.times, assignment.vehicles(choice)
    edges = states[assignment.edges]
    times, spans = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
    cost = np.array([np.interp(times, states, by_state) for by_state in prices.best_cost])
    outcome = outcome_of(assignment, choice, prices.paid, times, spans, 3600 * vehicles / spans, cost)
    outcome.interrupted, outcome.warnings = interrupted, describe_unfinished(prices.unfinished, assignment.size)
    early = [
        od_class.name
        for od_class, span in zip(assignment.od_classes, assignment.spans, strict=True)
        if od_class.group and choice[span, 0].sum() > 0.1 / len(spans)
    ]
    if early:
        outcome.warnings.append(
            f"Drivers of {some(early, 'group')} leave as the run starts, and might sooner. Lower `start`."
        )
    return outcome


def describe_unfinished(drivers: float, size: Floats) -> list[str]:
    if drivers <= _FEW * size.sum():
        return []
    count = f"{drivers:,.0f}" if drivers >= 1000 else f"{drivers:.4g}"
    return [f"{count} drivers have not arrived at the end, so their costs are low estimates. Lengthen `duration`."]
