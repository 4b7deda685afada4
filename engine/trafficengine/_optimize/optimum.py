"""The best controls for one objective."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from trafficengine._core.errors import InputError
from trafficengine._optimize.controls.box import usual_range
from trafficengine._optimize.controls.vector import Controls
from trafficengine._optimize.days.problem import ProblemOverDays
from trafficengine._optimize.methods.descent import TOLERANCE, Descent, Search
from trafficengine._optimize.methods.multistart import Describe, Searcher
from trafficengine._optimize.signals.search import time_signals
from trafficengine._optimize.signals.trials import Reassign
from trafficengine._optimize.signals.tuning import SignalTuning
from trafficengine._solver.discretize.arrays import NONE, Floats

EVALUATIONS = 1000  # for each start
_ON_THE_DAYS = 40  # evaluations, to fit a signal plan to the days


@dataclass(frozen=True)
class Weighted:
    """The merit that is a weighted sum of the objectives."""

    weights: tuple[float, ...]

    def __call__(self, values: Floats) -> tuple[float, Floats]:
        return float(values @ self.weights), np.array(self.weights, float)


@dataclass(frozen=True, eq=False)
class Optimum:
    best: Descent
    value: float
    initial: float  # of the scenario as stated
    history: Floats  # the value at each evaluation, one start after another
    worse: bool  # than the scenario as stated, though that keeps the constraints
    interrupted: bool


def feasible_start(controls: Controls) -> Floats:
    """The stated controls, with weights turned into shares."""
    whole, shares = np.ones(controls.size), controls.group != NONE
    whole[shares] = controls.whole(controls.stated)[shares] / controls.totals(controls.stated)[shares]
    return np.divide(controls.stated, whole, out=np.zeros(controls.size), where=whole > 0)


def starting_points(controls: Controls, count: int, seed: int) -> list[Floats]:
    """The stated controls, then random ones that are constant in time. Every other one is at its bounds."""
    random, points = np.random.default_rng(seed), [feasible_start(controls)]
    low, high = usual_range(controls)
    for number in range(1, count):
        parts = [np.repeat(random.random(len(each.variables.item)), len(each.first_steps)) for each in controls.blocks]
        place = np.concatenate(parts)
        point = low + (high - low) * (place if number % 2 else place.round())
        kept = (controls.group != NONE) & (controls.totals(points[0]) != 1)
        points.append(np.where(kept, points[0], point))
    return points


def has_signal_search(kinds: Sequence[str], constrained: bool) -> bool:
    """Signals alone, with no constraints, have a search of their own."""
    return list(kinds) == ["signals"] and not constrained


def optimize(
    searcher: Searcher,
    starts: int | None,
    evaluations: int | None,
    seed: int,
    tuning: Mapping[str, Any] | None,
    reassign: Reassign | None = None,
) -> Optimum:
    for name, count in (("starts", starts), ("evaluations", evaluations)):
        if count is not None and count < 1:
            raise InputError(f"{name} is {count}; give 1 or more")
    problem = searcher.problem
    (objective,) = problem.objectives
    stated = problem.values(problem.controls.stated, as_stated=True)
    best = initial = float(stated[0])

    def describe(values: Floats) -> str:
        nonlocal best
        best = objective.sense * min(objective.sense * best, objective.sense * values[0])
        shown = f"now {values[0]:.7g}" if problem.constraints else f"best {best:.7g}"
        return f"{objective.name}: {shown}, from {initial:.7g}"

    if has_signal_search([block.kind for block in problem.controls.blocks], bool(problem.constraints)):
        if isinstance(problem, ProblemOverDays):
            descents = _signals_on_days(searcher, problem, starts, evaluations, seed, SignalTuning.of(tuning), describe)
        else:
            descents = [time_signals(searcher, starts, evaluations, seed, SignalTuning.of(tuning), reassign)]
    elif tuning:
        raise InputError("`tuning` is for the search of the control 'signals' alone, with no constraints; leave it out")
    else:
        merit, points = Weighted((objective.sense,)), starting_points(problem.controls, starts or 1, seed)
        searches = [Search(merit, point, evaluations or EVALUATIONS, TOLERANCE, thorough=True) for point in points]
        descents = searcher.run(searches, describe)
    if not descents:
        raise KeyboardInterrupt
    winner = min(descents, key=lambda descent: descent.rank)
    winner.converged &= not searcher.interruption.happened
    history = np.concatenate([descent.history for descent in descents])[:, 0]
    worse = winner.merit - objective.sense * initial > 1e-9 * abs(initial) and not problem.breach(stated)
    return Optimum(winner, objective.sense * winner.merit, initial, history, worse, searcher.interruption.happened)


def _signals_on_days(
    searcher: Searcher,
    problem: ProblemOverDays,
    starts: int | None,
    evaluations: int | None,
    seed: int,
    tuning: SignalTuning,
    describe: Describe,
) -> list[Descent]:
    """The stated day settles the cycles, and its plan is where a descent on the days starts."""
    own = Searcher(problem.stated_day(), searcher.progress)
    own.interruption, merit = searcher.interruption, Weighted((problem.objectives[0].sense,))
    plan = time_signals(own, starts, evaluations, seed, tuning).vector
    most = 1 if own.interruption.happened else min(evaluations or _ON_THE_DAYS, _ON_THE_DAYS)
    return searcher.run([Search(merit, plan, most, tuning.tolerance)], describe)
