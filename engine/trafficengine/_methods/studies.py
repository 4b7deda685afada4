"""Gradients, optima and fronts, as results."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from trafficengine._adjoint import chaos
from trafficengine._assignment.study import Outcome
from trafficengine._errors import InputError
from trafficengine._methods.setup import Kinds, Setup
from trafficengine._progress import Progress
from trafficengine._results import studies
from trafficengine._results.assignment import outcome_variables, plans_in
from trafficengine._results.controls import controls_in, kinds_in
from trafficengine._studies.check import compare
from trafficengine._studies.goals import GoalSpec, parts_of
from trafficengine._studies.optimize import EVALUATIONS, optimize
from trafficengine._studies.problem import Problem
from trafficengine._studies.replay import scenario_of
from trafficengine._studies.searches import Searcher

_CHECKED = 8  # controls, unless a number is given


def gradient(setup: Setup, problem: Problem, check: bool | int) -> xr.Dataset:
    stated = problem.controls.stated
    (value,), slopes = problem.gradient(stated, as_stated=True)
    derivatives = problem.controls.along_directions(stated, slopes)
    variables = studies.gradient_variables(problem, value, derivatives)
    warnings = [chaos.WARNING.format(problem.damper.growth)] * bool(problem.damper.growth)
    if check:
        variables |= studies.check_variables(compare(problem, value, derivatives, _CHECKED if check is True else check))
    return setup.result(problem.layout, "gradient", variables, warnings)


def optimum(
    setup: Setup,
    objective: GoalSpec,
    control: Kinds,
    intervals: int | None,
    constraints: str | Sequence[str],
    starts: int | None,
    evaluations: int | None,
    seed: int,
    memory: float | None,
    scheduler: str | None,
    progress: Progress,
) -> xr.Dataset:
    problem = setup.problem([objective], control, intervals, memory, constraints)
    found = optimize(_searcher(problem, scheduler, progress), starts, evaluations, seed)
    controls, vector = problem.controls, found.best.vector
    variables, warnings = studies.optimum_variables(problem, found), studies.optimum_warnings(problem, found)
    del problem  # its stored states make room for the run
    setup.forget_problem()
    settings = scenario_of(controls.layout, controls.sections, vector)
    return setup.run_with("optimize", controls, vector, settings, variables, warnings)


def front(
    setup: Setup,
    objectives: Sequence[GoalSpec],
    control: Kinds,
    intervals: int | None,
    points: int,
    evaluations: int | None,
    seed: int,
    memory: float | None,
    scheduler: str | None,
    progress: Progress,
) -> xr.Dataset:
    from trafficengine._studies.pareto import trace_front

    if len(parts_of(objectives)) != 2:  # type: ignore[arg-type]
        raise InputError("a front is between two objectives; give exactly two")
    searcher = _searcher(setup.problem(objectives, control, intervals, memory), scheduler, progress)
    found = trace_front(searcher, points, EVALUATIONS if evaluations is None else evaluations, seed)
    variables = studies.front_variables(searcher.problem, *found, searcher.evaluations)
    return setup.result(searcher.problem.layout, "pareto", variables, [studies.INTERRUPTED] * searcher.interrupted)


def assigned(setup: Setup, kind: str, outcome: Outcome) -> xr.Dataset:
    controls, warnings = outcome.assignment.controls, [studies.INTERRUPTED] * outcome.interrupted
    variables = outcome_variables(outcome)
    return setup.run_with(kind, controls, outcome.choice.ravel(), outcome.settings(), variables, warnings)


def scenario_in(setup: Setup, result: xr.Dataset) -> dict[str, Any]:
    if "path_flow" in result:
        return plans_in(result)
    layout = setup.layout_for(kinds_in(result))
    return scenario_of(layout, *controls_in(result, layout))


def _searcher(problem: Problem, scheduler: str | None, progress: Progress) -> Searcher:
    if scheduler is None:
        return Searcher(problem, progress)
    from trafficengine._studies.cluster import ClusterSearcher

    return ClusterSearcher(problem, progress, scheduler)
