"""Projected Adam on the regularised misfit of several days, which share their roads.

The misfit has a kink wherever a queue starts or ends. A line search stops at those, and steps that ignore them do not.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

from trafficengine._api.calibration.job import Job
from trafficengine._api.calibration.tuning import CalibrationTuning
from trafficengine._optimize.controls.box import usual_range
from trafficengine._optimize.controls.vector import Controls
from trafficengine._optimize.methods.adam import Adam
from trafficengine._optimize.methods.budget import Budget, Interruption
from trafficengine._optimize.problem import Problem
from trafficengine._solver.discretize.arrays import NONE, Flags, Floats
from trafficengine._solver.forward.simulator import available_cores

OF_ROADS = ("capacity", "free_speed", "wave_speed", "jam_density")
_BETA2 = 0.97  # Adam's, and that of the running mean in `sensitivity`
_ROUNDING = 0.05  # δ in `_penalty`


@dataclass
class Fit:
    vectors: Floats  # by [day, control]
    history: list[float]  # the mean misfit at each step
    sensitivity: Floats  # by control x: the root mean square of x ∂misfit/∂x, over the last steps
    interrupted: bool


def _of_kinds(controls: Controls, kinds: Sequence[str]) -> Flags:
    return np.concatenate([np.full(s.span.stop - s.span.start, s.kind in kinds) for s in controls.blocks])


def of_roads(controls: Controls) -> Flags:
    """By control: whether all days share it."""
    return _of_kinds(controls, OF_ROADS)


def descend(problems: Sequence[Problem], start: Floats, free: Flags, steps: int, job: Job) -> Fit:
    """The best of so many steps, which move only the `free` controls. Ctrl-C ends it early."""
    controls, shared = problems[0].controls, of_roads(problems[0].controls)
    tuning, vectors, size = job.tuning, _feasible(controls, start), _scales(controls, start, job.tuning.ramp_scale)
    speeds = _of_kinds(controls, ["free_speed"])  # they wait for the missing density to fade, which would slow them
    start, squares = vectors, np.zeros(controls.size)
    adam, budget = Adam(beta2=_BETA2, epsilon=1e-12), Budget(steps, vectors)
    interruption = Interruption(budget.history)
    with ThreadPoolExecutor(min(available_cores(), len(problems))) as pool, interruption:
        for done, length in enumerate(np.geomspace(tuning.first_step, tuning.last_step, steps), 1):
            if done == round(tuning.release_at * steps) > 1:
                vectors, budget.merit = _released(problems, vectors, free, tuning.release_loss), np.inf
            fading = 1 - done / max(tuning.density_until * steps, done)
            weights = np.array([1.0, tuning.density_weight * fading, tuning.waiting_weight])
            evaluate = partial(Problem.gradient, weigh=partial(_fixed, weights))
            found = (pool.map if len(problems) > 1 else map)(evaluate, problems, vectors)
            values, gradient = map(np.array, zip(*found, strict=True))
            gradient[:, shared] = gradient[:, shared].mean(axis=0)
            squares += (1 - _BETA2) * ((gradient[0] * vectors[0]) ** 2 - squares)
            misfit, (penalty, pull) = float(values[:, 0].mean()), _penalty(controls, vectors, start, size, tuning)
            budget.record(vectors, misfit, misfit + penalty)
            job.progress(done, steps, f"misfit {misfit:.4f}, from {budget.history[0]:.4f}")
            mean, spread = adam.update(_within_wholes(controls, vectors, gradient + pull) * size)
            step_size = length * free * np.where(shared, tuning.road_step, 1.0) * ~(speeds & (weights[1] > 0))
            vectors = _feasible(controls, vectors - step_size * size * mean / spread)
    return Fit(budget.best, budget.history, np.sqrt(squares), interruption.happened)


def _released(problems: Sequence[Problem], vectors: Floats, free: Flags, loss: float) -> Floats:
    """Backward elimination: each lowered capacity goes back to as stated, if that raises an error by at most `loss`."""
    controls = problems[0].controls

    def errors(vectors: Floats) -> Floats:
        """The misfit, and the missing density, which grows if a queue that was seen is lost."""
        return np.sum([problem.values(vector)[:2] for problem, vector in zip(problems, vectors, strict=True)], axis=0)

    for block in (block for block in controls.blocks if block.kind == "capacity"):
        usual, present = controls.stated.clip(controls.lower, controls.upper), errors(vectors)
        for control in np.flatnonzero((free & (vectors[0] < usual))[block.span]) + block.span.start:
            trial = np.where(np.arange(controls.size) == control, usual, vectors)
            if ((found := errors(trial)) <= (1 + loss) * present).any():
                vectors, present = trial, found
    return vectors


def _scales(controls: Controls, start: Floats, ramp: float) -> Floats:
    """By control: its typical size, which is the unit of its steps and of its regularisation."""
    size, flow = start.mean(axis=0), np.nanmean(controls.layout.network.detectors.measured_flow)  # type: ignore[union-attr]
    for block in controls.blocks:
        own = block.table(size)
        if block.kind in ("inflow", "demand"):
            own[:] = np.maximum(own.mean(axis=1, keepdims=True), ramp * np.nan_to_num(flow))
        elif block.kind in ("exit_share", "turns"):
            own[:] = ramp
        elif block.kind == "initial_density":
            own[:] = own.max(initial=0)
    return np.where(size > 0, size, ramp * np.ptp(usual_range(controls), axis=0) + 1e-12)


def _penalty(
    controls: Controls, vectors: Floats, start: Floats, size: Floats, tuning: CalibrationTuning
) -> tuple[float, Floats]:
    """The regularisation and its gradient. It is needed since there is an unknown for every two readings.

    With u = (x − prior) / size, each block adds weighted means of u² (Tikhonov), of (uₜ₊₁ − uₜ)² over the intervals,
    and for capacities of √(u² + δ²), a smoothed lasso. A road's prior is as stated, and an input's is its start.
    """
    total, pull = 0.0, np.zeros(vectors.shape)
    for block in controls.blocks:
        span, shape = block.span, (len(vectors), -1, len(block.first_steps))
        of_road = block.kind in OF_ROADS
        usual, weight = (controls.stated, tuning.road_weight) if of_road else (start, tuning.input_weight)
        away = ((vectors - usual) / size)[:, span].reshape(shape)
        gradients = 2 * weight * away
        total += weight * np.mean(away**2)
        if block.kind == "capacity":  # an absolute value, so that few roads are bottlenecks
            total += tuning.capacity_weight * np.mean(np.hypot(away, _ROUNDING))
            gradients += tuning.capacity_weight * away / np.hypot(away, _ROUNDING)
        if away.shape[2] > 1 and block.kind != "outflow":
            jumps = np.diff(away, axis=2)
            total += tuning.smoothness_weight * np.sum(jumps**2) / away.size
            gradients -= 2 * tuning.smoothness_weight * np.diff(jumps, axis=2, prepend=0, append=0)
        pull[:, span] = gradients.reshape(len(vectors), -1) / (size[span] * away[0].size)
    return total, pull


def _within_wholes(controls: Controls, vectors: Floats, gradients: Floats) -> Floats:
    if (shares := controls.group != NONE).any():
        gradients[:, shares] -= np.array([controls.whole(row) for row in gradients * vectors])[:, shares]
    return gradients


def _feasible(controls: Controls, vectors: Floats) -> Floats:
    vectors = vectors.clip(controls.lower, controls.upper)
    if (shares := controls.group != NONE).any():
        vectors[:, shares] += 1e-12
        vectors[:, shares] /= np.array([controls.whole(row) for row in vectors])[:, shares]
    return vectors


def _fixed(weights: Floats, _values: Floats) -> Floats:
    return weights
