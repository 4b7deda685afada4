"""Poses an optimum over days, and checks any optimum afterwards: at a finer step, and on days that it never saw."""

from collections.abc import Sequence
from itertools import accumulate, chain, pairwise
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from trafficengine._api.days.sample import sample_of
from trafficengine._api.days.step import FINER, refined
from trafficengine._api.setup import Kinds, Setup
from trafficengine._core.errors import InputError, PluginError
from trafficengine._optimize.constraints import constraints_of
from trafficengine._optimize.days.events import Day, VariedEvents
from trafficengine._optimize.days.problem import Posed, ProblemOverDays, tail_weights
from trafficengine._optimize.days.workers import in_order, workers_for
from trafficengine._optimize.objectives import ObjectiveSpec, WeightedObjective
from trafficengine._optimize.problem import Problem
from trafficengine._results.dataset import network_in, with_remarks
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.forward.simulator import Simulator

_SWEEP = 3  # runs: about what a reverse sweep costs
_LONG_SEARCH = 400  # runs of each day. After fewer, the 32 of a check at a quarter of the step would be no small part
_KEPT, _LEAST_GAIN = 0.5, 1e-4  # a warning is due if less than this part is left, of a gain above that relative size


class Request(NamedTuple):
    """The arguments of `Model.optimize` that say what is sought."""

    objective: ObjectiveSpec
    control: Kinds
    intervals: int | None
    memory: float | None
    constraints: str | Sequence[str]
    risk: float | None
    check: bool

    def posed_on(self, setup: Setup) -> Problem:
        """The problem of its stated day."""
        return setup.problem(
            [self.objective], self.control, self.intervals, self.memory, self.constraints, searched=True
        )


def _check_risk(setup: Setup, risk: Any) -> None:
    if isinstance(risk, bool) or not isinstance(risk, int | float | np.number) or not 0 < risk <= 1:
        raise InputError(f"risk is {risk!r}; give the part of the days that counts, above 0 and up to 1, such as 0.1")
    if not setup.layout.scenario.settings.variation:
        raise InputError("`risk` is a part of the days, and this scenario has none; give it a table `variation`")


def problem_over_days(setup: Setup, request: Request) -> Problem:
    """With no `variation`, the plain problem."""
    if request.risk is not None:
        _check_risk(setup, request.risk)
    stated = request.posed_on(setup)
    if not (sample := sample_of(setup)):
        return stated
    posed: list[Posed] = []
    for each in sample.setups:
        problem = request.posed_on(each)
        each.forget_problem()
        if _shape(problem) != _shape(stated):
            label = sample.labels[[day.scenario for day in sample.days].index(len(posed))]
            raise InputError(
                f"variation.days: the day {label!r} has other controls or times than the stated scenario, so one plan "
                "cannot serve both; keep its `duration`, and name the places under `controls`"
            )
        posed.append(Posed(problem.objectives, problem.controls, problem.constraints, problem.state))
    return ProblemOverDays(posed, sample.days, request.risk or 1.0, stated.memory, setup.threads)


def _shape(problem: Problem) -> Any:
    blocks, grid = problem.controls.blocks, problem.layout.grid
    return grid.start, grid.steps, [(b.span, [b.variables.labels[k] for k in b.variables.item]) for b in blocks]


def days_note(request: Request) -> str:
    part = "all days" if (request.risk or 1) == 1 else f"the worst {100 * (request.risk or 1):g}% of the days"
    return f"The objective is the mean over {part}, which `risk` sets." + " The constraints are for each day." * bool(
        request.constraints
    )


def checked(setup: Setup, result: xr.Dataset, request: Request) -> xr.Dataset:
    """`setup` is the one that was optimised."""
    times = FINER if result.sizes["evaluation"] * (1 + _SWEEP * (request.risk or 1)) >= _LONG_SEARCH else 2
    try:
        sides = (
            Setup(refined(each, result, times), setup.plugins, setup.threads)
            for each in (setup.graph(), network_in(result))
        )
        (initial, _), (value, worst) = (_judged(side, request) for side in sides)
    except (InputError, PluginError) as error:
        return with_remarks(result, [], [f"The optimum is not checked, as it does not run at a finer step: {error}"])
    variation, dt = setup.layout.scenario.settings.variation, result.attrs["dt"] / times
    where = f"at a step of {dt:.4g} s" + " and on days that the search never saw" * bool(variation and variation.random)
    added = {}
    for name, data in (("objective", value), ("initial_objective", initial), ("constraint_value", worst)):
        if name in result:
            own = result.variables[name]
            attrs = own.attrs | {"dt": dt, "comment": where}
            added[f"checked_{name}"] = xr.Variable(own.dims, np.asarray(data), attrs, fastpath=True)
    sense, before = -1 if result["objective"].attrs["sense"] == "max" else 1, float(result["initial_objective"])
    gain, kept = sense * (before - float(result["objective"])), sense * (initial - value)
    warning = (
        f"Much of the gain is gone {where}: of {gain:.4g}, {f'{kept:.4g}' if kept > 0 else 'nothing'} is left. The "
        f"search has fitted the step's error{', or its own days' * bool(variation and variation.random)}. Search "
        f"again with a smaller `dt`{' or more `days`' * bool(variation and variation.random)}."
    )
    return with_remarks(result.assign(added), [warning] * (gain > _LEAST_GAIN * abs(before) and kept < _KEPT * gain))


def _judged(setup: Setup, request: Request) -> tuple[float, list[float]]:
    """The objective, and each constraint's worst value, for a scenario as it is stated."""
    sample, spec, texts = sample_of(setup), request.objective, request.constraints
    days, setups = (sample.unseen().days, sample.setups) if sample else ([Day(0)], [setup])
    scenarios = dict.fromkeys(day.scenario for day in days)
    varied = {k: VariedEvents(setups[k].layout, sample.variation) for k in scenarios} if sample else {}
    goals = {k: (WeightedObjective(spec, setups[k].layout), constraints_of(texts, setups[k].layout)) for k in scenarios}

    def figures(day: Day) -> Floats:
        own, (goal, limits) = setups[day.scenario], goals[day.scenario]
        layout, events, state = own.layout, None, own.state_for(own.layout)
        if each := varied.get(day.scenario):
            layout, events, state = each.layout, each.on(day), each.first_state(state)
        terms: list[Any] = [goal.terms, *(limit.terms for limit in limits)]
        simulator = Simulator(layout, [*chain(*terms)], events, threads=1 if sample else setup.threads)
        if state is not None:
            simulator.initial_state = state
        sums = simulator.simulate()
        first, *rest = (sums[low:high] for low, high in pairwise(accumulate(map(len, terms), initial=0)))
        return np.array([goal.value(first), *(c.worst(c.values(part)) for c, part in zip(limits, rest, strict=True))])

    values, *by_constraint = np.array(list(in_order(figures, days, workers_for(setup.layout, setup.threads)))).T
    objective, limits = goals[days[0].scenario]
    worst = [limit.worst(each) for limit, each in zip(limits, by_constraint, strict=True)]
    return float(values @ tail_weights(objective.sense * values, request.risk or 1.0)), worst
