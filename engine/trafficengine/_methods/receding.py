"""Receding-horizon control: optimise from the present state, apply the first interval, and go on."""

import json
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from trafficengine._errors import InputError
from trafficengine._layout.arrays import Floats
from trafficengine._layout.layout import Layout
from trafficengine._methods.setup import Kinds, Setup
from trafficengine._methods.simulation import Simulation
from trafficengine._progress import Progress
from trafficengine._reading.load import load
from trafficengine._results.controls import control_variables
from trafficengine._results.dataset import as_dataset, header
from trafficengine._results.studies import constraint_variables, constraint_warnings, objective_variable
from trafficengine._routing.kept import table_of
from trafficengine._scenario.values import UNLIMITED, Schedule
from trafficengine._studies.controls import Controls, Section, add_section, sections_of
from trafficengine._studies.descent import Search
from trafficengine._studies.goals import GoalSpec
from trafficengine._studies.optimize import Weighted, feasible_start
from trafficengine._studies.problem import Problem
from trafficengine._studies.replay import scenario_of
from trafficengine._studies.sections import by_class
from trafficengine._studies.solving import solve
from trafficengine._units import quantity
from trafficengine.plugin import Variable

KINDS = ("metering", "speed", "priority", "toll", "turns", "exit_share", "inflow", "outflow")
EVALUATIONS = 120  # in each interval
_TOLERANCE = 1e-5


def control(
    setup: Setup,
    objective: GoalSpec,
    kinds: Kinds,
    horizon: float | str,
    every: float | str,
    plant: Any,
    constraints: str | Sequence[str],
    evaluations: int | None,
    progress: Progress,
) -> xr.Dataset:
    grid = setup.layout.grid
    stride, ahead = (round(quantity(span, "time") / grid.dt) for span in (every, horizon))
    if not 1 <= stride <= ahead or (evaluations or 1) < 1:
        raise InputError(
            f"give an `every` of {grid.dt:g} s or more, a `horizon` no shorter, and 1 or more `evaluations`"
        )
    for kind in {kinds} if isinstance(kinds, str) else set(kinds):
        if kind not in KINDS:
            raise InputError(f"control {kind!r} cannot be changed during a run; choose from {', '.join(KINDS)}")
    true = _plant(setup, plant) if plant else setup
    whole = true.problem([objective], kinds, 1, None, constraints)  # which also checks them before the work
    simulation, firsts = Simulation(true), np.arange(0, grid.steps, stride)
    plans, seconds = list[list[Floats]](), []
    for first in firsts.tolist():
        progress(first, grid.steps, f"controlling from {grid.time(first):g} s")
        started, steps = time.perf_counter(), min(-(-ahead // stride) * stride, grid.steps - first)
        window = {"duration": steps * grid.dt, "roads": _learnt(setup.layout, true.layout, simulation.time)}
        problem = _ahead(setup.after(simulation._moment(), window), objective, kinds, stride, constraints)
        controls, merit = problem.controls, Weighted((problem.goals[0].sense,))
        start = _shifted(controls, plans[-1]) if plans else feasible_start(controls)
        vector = solve(problem, Search(merit, start, evaluations or EVALUATIONS, _TOLERANCE, thorough=True)).vector
        plans.append([section.table(vector) for section in controls.sections])
        seconds.append(time.perf_counter() - started)
        tables = scenario_of(controls.layout, controls.sections, vector)
        simulation.set({name: tables[name] for name in ("roads", "nodes") if name in tables})
        simulation.advance(min(stride, grid.steps - first) * grid.dt)
    sections = _sections(whole.controls.sections, firsts)
    applied = np.concatenate([np.column_stack([plan[k][:, 0] for plan in plans]).ravel() for k in range(len(sections))])
    return _result(simulation.result(), whole, sections, applied, seconds)


def _plant(setup: Setup, scenario: Any) -> Setup:
    """With the model's cells and routes, so that its state means the same."""
    layout = setup.layout
    same: dict[str, Any] = {"dt": layout.grid.dt}
    if static := layout.routing.static:
        same["routing"] = layout.scenario.settings.routing.model_dump(exclude_unset=True, exclude_none=True)
        same["routing"]["routes"] = table_of(layout.scenario, static)
    layers = scenario if isinstance(scenario, list | tuple) else [scenario]
    true = Setup(load(setup.graph(), [same, *layers], plugins=setup.plugins), setup.plugins, setup.threads)
    grids = [(each.grid.start, each.grid.dt, each.grid.steps) for each in (layout, true.layout)]
    if grids[0] != grids[1] or true.layout.state_signature != layout.state_signature:
        raise InputError(
            "the plant has other times, cells, classes, origins or routes than the model; "
            "let it change only flows, shares, `capacity`, `lanes` and `speed_limit`"
        )
    true.layout.scenario.note(
        "The controller sees the plant's state. Where a road's `capacity`, `lanes` or `speed_limit` then differ from "
        "its model's, it takes them to stay so."
    )
    return true


def _learnt(model: Layout, plant: Layout, now: float) -> dict[str, Any]:
    def held(expected: Schedule | None, true: Schedule) -> Schedule:
        before = max((expected or true).values)  # so that the road keeps its size
        return Schedule((-np.inf, now), (before, true.at(now)))

    roads: dict[str, Any] = {}
    for ours, theirs in zip(model.scenario.roads, plant.scenario.roads, strict=True) if plant is not model else ():
        for key in ("capacity", "lanes"):
            expected, true = getattr(ours.stated, key), getattr(theirs.stated, key)
            if true and true.at(now) != (expected.at(now) if expected else max(true.values)):
                roads.setdefault(ours.name, {})[key] = held(expected, true).written()
        limits = [[limit.at(now) for limit in road.stated.speed_limit] for road in (ours, theirs)]
        if limits[0] != limits[1] and min(limits[1], default=UNLIMITED) < UNLIMITED:
            roads.setdefault(ours.name, {})["speed_limit"] = by_class(
                model.scenario, [*map(Schedule.constant, limits[1])]
            )
    return roads


def _ahead(window: Setup, objective: GoalSpec, kinds: Kinds, stride: int, constraints: str | Sequence[str]) -> Problem:
    layout = window.layout_for(kinds)
    sections = _sections(sections_of(layout, kinds, 1), np.arange(0, layout.grid.steps, stride))
    return window.problem_on(Controls(layout, sections), [objective], None, constraints)


def _sections(stated: Sequence[Section], first_steps: np.ndarray) -> list[Section]:
    sections: list[Section] = []
    for each in stated:
        add_section(sections, each.kind, each.settings, each.levers, first_steps)
    return sections


def _shifted(controls: Controls, plan: list[Floats]) -> Floats:
    """The last plan, one interval on."""
    start = feasible_start(controls)
    for section, table in zip(controls.sections, plan, strict=True):
        section.table(start)[:] = table[:, np.minimum(np.arange(len(section.first_steps)) + 1, table.shape[1] - 1)]
    return start


def _result(
    run: xr.Dataset, whole: Problem, sections: list[Section], applied: Floats, seconds: list[float]
) -> xr.Dataset:
    (goal,), layout = whole.goals, whole.layout
    problem = Problem(whole.goals, Controls(layout, sections), whole.constraints)
    values, stated = problem.values(applied), whole.values(whole.controls.stated, as_stated=True)
    variables = control_variables(layout, sections, applied) | constraint_variables(problem, values)
    variables |= {
        "objective": objective_variable(goal, values[0]),
        "initial_objective": objective_variable(goal, stated[0]),
        "computing_time": Variable(("interval",), seconds, "s", "the time that the interval's search took"),
    }
    warnings = [*json.loads(run.attrs["warnings"]), *constraint_warnings(problem, values)]
    attributes = header(layout, "control") | {"warnings": json.dumps(warnings, ensure_ascii=False)}
    return run.merge(as_dataset(variables), compat="override").assign_attrs(attributes)
