"""Gradients, optima and fronts, as results."""

from typing import Any

import xarray as xr

from trafficengine._api.adapting import ADAPTED, AdaptingDrivers, drivers_adapt
from trafficengine._api.days.optimum import Request, checked, days_note, problem_over_days
from trafficengine._api.days.run import Workers, over_days
from trafficengine._api.setup import Setup
from trafficengine._core.progress import Progress
from trafficengine._network.io.records import Records
from trafficengine._optimize.assignment.outcome import Outcome
from trafficengine._optimize.controls.replay import scenario_of
from trafficengine._optimize.gradient_check import compare
from trafficengine._optimize.methods.multistart import Searcher
from trafficengine._optimize.optimum import EVALUATIONS, optimize
from trafficengine._optimize.problem import Problem
from trafficengine._results import studies
from trafficengine._results.assignment import outcome_variables, plans_in
from trafficengine._results.controls import controls_in, kinds_in
from trafficengine._results.dataset import header, names, network_in, with_remarks
from trafficengine._results.replay.planning import as_json, differences
from trafficengine._results.signal_plans import initial_plan_variables, plans_of
from trafficengine._results.tables.api import Tables
from trafficengine._solver.adjoint import chaos
from trafficengine.plugin import Variable

_CHECKED = 8  # controls, unless a number is given


def gradient(setup: Setup, problem: Problem, check: bool | int) -> xr.Dataset:
    stated = problem.controls.stated
    (value,), gradient = problem.gradient(stated, as_stated=True)
    derivatives = problem.controls.along_directions(stated, gradient)
    variables = studies.gradient_variables(problem, value, derivatives)
    warnings = [chaos.WARNING.format(problem.damper.growth)] * bool(problem.damper.growth)
    if check:
        variables |= studies.check_variables(compare(problem, value, derivatives, _CHECKED if check is True else check))
    return with_remarks(setup.result(problem.layout, "gradient", variables), warnings, problem.notes)


def optimum(setup: Setup, request: Request, scheduler: str | None, progress: Progress, **search: Any) -> xr.Dataset:
    """`search` are `optimize`'s arguments."""
    problem = problem_over_days(setup, request)
    controls, adapting = problem.controls, None
    if drivers_adapt(setup, [block.kind for block in controls.blocks], bool(problem.constraints)):
        adapting = AdaptingDrivers(setup, problem, request)
    reassign = adapting.problem if adapting else None
    found = optimize(searcher_for(problem, scheduler, progress), reassign=reassign, **search)
    vector = found.best.vector
    variables, warnings = studies.optimum_variables(problem, found), studies.optimum_warnings(problem, found)
    notes = [*problem.notes, *found.best.notes, *studies.bound_notes(controls, vector[None])]
    del problem  # its stored states make room for the run
    setup.forget_problem()
    if "control_signals" in variables:
        stated = Tables(setup.record(setup.layout), plugins=setup.plugins).junctions
        variables |= initial_plan_variables(plans_of(setup.layout.scenario, stated))
    if adapting:
        result, notes = _plain_run(setup, "optimize", adapting.under(vector), variables), [*notes, ADAPTED]
    else:
        result = setup.run_with("optimize", controls, vector, variables)
    result = with_remarks(result, warnings, notes)
    if setup.layout.scenario.settings.variation:
        planned = Setup(network_in(result), setup.plugins, setup.threads)
        result = over_days(planned, result, (), Workers(), progress)
        result = with_remarks(result, [], [days_note(request)])
    return checked(setup, result, request) if request.check else result


def front(setup: Setup, searcher: Searcher, points: int, evaluations: int | None, seed: int) -> xr.Dataset:
    from trafficengine._optimize.pareto import trace_front

    found = trace_front(searcher, points, EVALUATIONS if evaluations is None else evaluations, seed)
    variables = studies.front_variables(searcher.problem, *found, searcher.evaluations)
    controls, stated = searcher.problem.controls, Records.of(setup.graph())
    points_ran = [setup.changed(scenario_of(controls.layout, controls.blocks, vector)) for vector in found[0]]
    texts = names(_changes_as_json(stated, Records.of(each.graph)) for each in points_ran)
    variables["point_changes"] = Variable(("point",), texts, None, "what the point changes in `scenario`, as JSON")
    warnings = [studies.INTERRUPTED] * searcher.interruption.happened
    warnings += next((each.warnings for each in points_ran if each.planned), [])
    notes = [*searcher.problem.notes, *studies.bound_notes(controls, found[0])]
    return with_remarks(setup.result(controls.layout, "pareto", variables), warnings, notes)


def _changes_as_json(stated: Records, changed: Records) -> str:
    rows = [(table, name, key, value) for table, name, key, _, value in differences(stated, changed)]
    return as_json([*rows, ("graph", "", "ran_with", changed.settings.get("ran_with"))])


def assigned(setup: Setup, kind: str, outcome: Outcome) -> xr.Dataset:
    variables, notes = outcome_variables(outcome, setup.layout), outcome.notes
    if outcome.chosen:
        controls, vector = outcome.chosen
        result = setup.run_with(kind, controls, vector, variables, outcome.settings)
        notes = [*notes, *studies.bound_notes(controls, vector[None])]
    else:
        result = _plain_run(setup, kind, setup.overlaid(outcome.settings), variables)
    return with_remarks(result, outcome.warnings + [studies.INTERRUPTED] * outcome.interrupted, notes)


def _plain_run(setup: Setup, kind: str, planned: Setup, variables: dict[str, Variable]) -> xr.Dataset:
    """A study's result, with the run of its answer, on which the drivers have `planned`."""
    notes = planned.layout.scenario.notes
    earlier = [note for note in setup.layout.scenario.notes if not note.startswith("Trips with no `route`")]
    notes[:] = dict.fromkeys([*earlier, *notes])
    result = planned.record(planned.layout, variables=variables)
    result.attrs |= header(planned.layout, kind) | {"warnings": result.attrs["warnings"]}
    return result


def scenario_in(setup: Setup, result: xr.Dataset) -> dict[str, Any]:
    if "path_flow" in result:
        return plans_in(result)
    layout = setup.layout_for(kinds_in(result))
    settings = scenario_of(layout, *controls_in(result, layout))
    if result.attrs["kind"] == "optimize" and drivers_adapt(setup, kinds_in(result), "constraint" in result.variables):
        return settings
    planned = setup.changed(settings).planned
    return settings | ({"ran_with": {"planned": planned}} if planned else {})


def searcher_for(problem: Problem, scheduler: str | None, progress: Progress) -> Searcher:
    if scheduler is None:
        return Searcher(problem, progress)
    from trafficengine._optimize.methods.cluster import ClusterSearcher

    return ClusterSearcher(problem, progress, scheduler)
