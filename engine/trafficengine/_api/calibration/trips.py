"""Adjusts a trip table to counts, and keeps it near the prior.

There are more pairs than counts, so many tables fit. This takes the one whose factors on the prior are nearest to 1,
in logarithms. A gradient holds the routes fixed, so they are found again between a few rounds.
"""

from collections.abc import Sequence

import numpy as np

from trafficengine._api.calibration.bounds import bound_notes
from trafficengine._api.calibration.job import Fitted, Job, Settings
from trafficengine._optimize.controls.replay import scenario_of
from trafficengine._optimize.methods.budget import Budget, Interruption
from trafficengine._solver.discretize.arrays import Floats

STEPS = 160
# The last round has converged if it changed no logarithm by this much, and the misfit's gradient sums to less.
LEAST_CHANGE, LEAST_SLOPE = 1e-3, 1e-3


def fit_trips(job: Job, kinds: Sequence[str], steps: int | None) -> Fitted:
    """Other `kinds` may move too, each as a factor on what is stated. Several days get one table."""
    from scipy.optimize import minimize

    days, steps = range(len(job.measured.days)), steps or STEPS
    problems = [job.problem(day, kinds) for day in days]
    controls, history = problems[0].controls, list[float]()
    weight, rounds, interruption = job.tuning.prior_weight, job.tuning.rounds, Interruption(history)
    prior = controls.stated.clip(controls.lower, controls.upper)
    moves = prior > 0
    with np.errstate(divide="ignore"):
        bounds = np.log(np.column_stack([controls.lower, controls.upper])[moves] / prior[moves, None])

    def vector_at(logarithms: Floats) -> Floats:
        vector = prior.copy()
        vector[moves] *= np.exp(logarithms)
        return vector

    def merit(logarithms: Floats, budget: Budget[Floats]) -> tuple[float, Floats]:
        budget.check()
        vector = vector_at(logarithms)
        values, gradient = (np.mean(each, axis=0) for each in zip(*(p.gradient(vector) for p in problems), strict=True))
        value = float(values[0]) + weight * float(np.mean(logarithms**2))
        budget.record(logarithms.copy(), float(values[0]), value)
        job.progress(len(history), steps, f"misfit {history[-1]:.4f}, from {history[0]:.4f}")
        return value, (gradient * vector)[moves] + 2 * weight * logarithms / len(logarithms)

    point = np.zeros(moves.sum())
    settings: Settings = {}
    for number in range(1, rounds + 1):
        budget, converged = Budget(-(-number * steps // rounds), point, history=history), False
        with interruption, budget:
            options = {"gtol": 0, "ftol": 1e-12, "maxcor": 30}
            found = minimize(merit, point, (budget,), "L-BFGS-B", True, bounds=bounds, options=options)
            # The search also stops at a kink, and its routes are those of the round's start.
            pull = (found.x - found.jac).clip(*bounds.T) - found.x
            converged = np.abs(pull).sum() < LEAST_SLOPE and np.abs(found.x - point).max() < LEAST_CHANGE
        point, interrupted = budget.best, interruption.happened
        settings = scenario_of(controls.layout, controls.blocks, vector_at(point))
        if interrupted or number == rounds:
            break
        if "demand" in settings:
            rerouted = [job.problem(day, kinds, {"demand": settings["demand"]}) for day in days]
            problems = rerouted if rerouted[0].controls.size == controls.size else problems
    job.notes.append(
        f"Fitted: {', '.join(kinds)}. The {len(point):,} numbers changed by {np.abs(np.expm1(point)).mean():.1%} on "
        f"average, and by at most {np.abs(np.expm1(point)).max():.0%}."
    )
    job.notes += bound_notes(controls, vector_at(point)[None], moves)
    if not (converged or interrupted):
        job.notes.append(f"The search ended after {len(history):,} evaluations, and had not converged.")
    return Fitted([settings for _ in days], settings, history, interrupted, bool(converged))
