"""Model predictive (receding-horizon) control: optimise from the present state, apply the first interval, repeat.

The *plant* is the simulation that stands for the true day, and the *model* is what the controller predicts it with.
"""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from trafficengine._api.setup import Kinds, Setup
from trafficengine._api.simulation import Simulation
from trafficengine._core.errors import InputError
from trafficengine._core.progress import Progress
from trafficengine._core.units import quantity
from trafficengine._network.values import UNLIMITED, Schedule
from trafficengine._optimize.controls.blocks import by_class
from trafficengine._optimize.controls.replay import scenario_of
from trafficengine._optimize.controls.vector import ControlBlock, Controls, add_block, blocks_of
from trafficengine._optimize.methods.budget import Interruption
from trafficengine._optimize.methods.descent import Search
from trafficengine._optimize.methods.solving import solve
from trafficengine._optimize.objectives import ObjectiveSpec
from trafficengine._optimize.optimum import Weighted, feasible_start
from trafficengine._optimize.problem import Problem
from trafficengine._results.controls import control_variables
from trafficengine._results.dataset import as_dataset, header, with_remarks
from trafficengine._results.studies import bound_notes, constraint_variables, constraint_warnings, objective_variable
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.discretize.layout import Layout
from trafficengine.plugin import Variable

KINDS = ("metering", "speed", "priority", "toll", "turns", "exit_share", "inflow", "outflow")
EVALUATIONS = 120  # in each interval
_TOLERANCE = 1e-5


def control(
    setup: Setup,
    objective: ObjectiveSpec,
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
    done, warnings = list[_Interval](), []
    with Interruption(done) as interruption:
        for first in firsts.tolist():
            progress(first, grid.steps, f"controlling from {grid.time(first):g} s")
            started, steps = time.perf_counter(), min(-(-ahead // stride) * stride, grid.steps - first)
            problem = _ahead(_window(setup, true, simulation, steps), objective, kinds, stride, constraints)
            controls, merit = problem.controls, Weighted((problem.objectives[0].sense,))
            start = _shifted(controls, done[-1].plan) if done else feasible_start(controls)
            vector = solve(problem, Search(merit, start, evaluations or EVALUATIONS, _TOLERANCE, thorough=True)).vector
            tables = scenario_of(controls.layout, controls.blocks, vector)
            settings = {name: table for name, table in tables.items() if name in ("roads", "nodes")}
            plan, span = [block.table(vector) for block in controls.blocks], min(stride, steps) * grid.dt
            done.append(_Interval(plan, settings, span, time.perf_counter() - started))
            done[-1].apply(simulation)
    if interruption.happened:
        simulation = Simulation(true)  # the other may have been stopped in the middle of a step
        for interval in done:
            interval.apply(simulation)
        warnings = [f"Interrupted: from {simulation.time:g} s on the day follows the last plan, and then holds it."]
    blocks, later = _blocks(whole.controls.blocks, firsts), np.arange(1, len(firsts) - len(done) + 1)
    rest = [last[:, later.clip(max=last.shape[1] - 1)] for last in done[-1].plan]
    applied = np.hstack([np.c_[*(each.plan[k][:, 0] for each in done), last].ravel() for k, last in enumerate(rest)])
    seconds = [each.seconds for each in done] + [0.0] * len(later)
    return with_remarks(_result(simulation.result(), whole, blocks, applied, seconds), warnings)


class _Interval(NamedTuple):
    plan: list[Floats]  # by kind: [control variable, interval of the horizon]
    settings: dict[str, Any]  # the same, as schedules
    span: float  # s
    seconds: float  # that its search took

    def apply(self, simulation: Simulation) -> None:
        simulation.set(self.settings)
        simulation.advance(self.span)


def _window(model: Setup, plant: Setup, simulation: Simulation, steps: int) -> Setup:
    """The model for so many steps from the plant's present state."""
    learnt = _learnt(model.layout, plant.layout, simulation.time)
    graph = model.changed({"roads": learnt}).graph if learnt else model.graph()
    graph.graph["duration"] = steps * model.layout.grid.dt
    return model.starting_at(simulation._moment(), graph)


def _plant(setup: Setup, scenario: Any) -> Setup:
    """With the model's cells and routes, so that its state means the same."""
    layout, layers = setup.layout, scenario if isinstance(scenario, list | tuple) else [scenario]
    true = Setup(setup.changed([{"dt": layout.grid.dt}, *layers]).graph, setup.plugins, setup.threads)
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
    """Settings by road, where the plant's now differ from the model's. They are forecast to stay as they are."""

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


def _ahead(
    window: Setup, objective: ObjectiveSpec, kinds: Kinds, stride: int, constraints: str | Sequence[str]
) -> Problem:
    layout = window.layout_for(kinds)
    blocks = _blocks(blocks_of(layout, kinds, 1), np.arange(0, layout.grid.steps, stride))
    return window.problem_on(Controls(layout, blocks), [objective], None, constraints)


def _blocks(stated: Sequence[ControlBlock], first_steps: np.ndarray) -> list[ControlBlock]:
    blocks: list[ControlBlock] = []
    for each in stated:
        add_block(blocks, each.kind, each.settings, each.variables, first_steps)
    return blocks


def _shifted(controls: Controls, plan: list[Floats]) -> Floats:
    """The warm start: the last plan, one interval on, with its last interval repeated."""
    start = feasible_start(controls)
    for block, table in zip(controls.blocks, plan, strict=True):
        block.table(start)[:] = table[:, np.minimum(np.arange(len(block.first_steps)) + 1, table.shape[1] - 1)]
    return start


def _result(
    run: xr.Dataset, whole: Problem, blocks: list[ControlBlock], applied: Floats, seconds: list[float]
) -> xr.Dataset:
    (objective,), layout = whole.objectives, whole.layout
    problem = Problem(whole.objectives, Controls(layout, blocks), whole.constraints)
    values, stated = problem.values(applied), whole.values(whole.controls.stated, as_stated=True)
    variables = control_variables(layout, blocks, applied) | constraint_variables(problem, values)
    variables |= {
        "objective": objective_variable(objective, values[0]),
        "initial_objective": objective_variable(objective, stated[0]),
        "computing_time": Variable(("interval",), seconds, "s", "the time that the interval's search took"),
    }
    attributes = header(layout, "control") | {"warnings": run.attrs["warnings"]}
    result = run.merge(as_dataset(variables), compat="override").assign_attrs(attributes)
    return with_remarks(result, constraint_warnings(problem, values), bound_notes(problem.controls, applied[None]))
