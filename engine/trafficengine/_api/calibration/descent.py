"""Adam's method (Kingma and Ba 2015) on several days, which share their roads.

The misfit has a kink wherever a queue starts or ends. A line search stops at those, and steps that ignore them do not.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

from trafficengine._core.progress import Progress
from trafficengine._optimize.controls.vector import Controls
from trafficengine._optimize.problem import Problem
from trafficengine._solver.discretize.arrays import NONE, Flags, Floats
from trafficengine._solver.forward.simulator import available_cores

OF_ROADS = ("capacity", "free_speed", "wave_speed", "jam_density")
FIRST_STEP, LAST_STEP = 0.04, 0.004  # of a control's size
ROAD_STEP = 0.3  # of that, for a road's numbers, which act all day
RAMP_PART = 0.2  # of the mainline's flow: the size of a ramp's
# The weights of what is added to the misfit, each for a mean over its controls.
NEAR_STATED, FEW_BOTTLENECKS, SMOOTH, NEAR_START = 0.02, 0.07, 0.01, 0.002
GUIDE, GUIDED = 6.0, 0.4  # the first weight of the missing density, and the part of the steps over which it fades
UNSEEN = 0.1  # the weight of the waiting at origins
RELEASE_AT, NEEDLESS = 0.6, 0.03  # a part of the steps, and of the misfit: see `_released`
_MEMORY, _LONG_MEMORY = 0.9, 0.97


@dataclass
class Fit:
    vectors: Floats  # by [day, control]
    history: list[float]  # the mean misfit at each step
    sway: Floats  # by control: the size of the misfit's derivative by its logarithm, in the last steps
    interrupted: bool = False


def _of_kinds(controls: Controls, kinds: Sequence[str]) -> Flags:
    return np.concatenate([np.full(s.span.stop - s.span.start, s.kind in kinds) for s in controls.blocks])


def of_roads(controls: Controls) -> Flags:
    """By control: whether all days share it."""
    return _of_kinds(controls, OF_ROADS)


def descend(problems: Sequence[Problem], start: Floats, free: Flags, steps: int, progress: Progress) -> Fit:
    """The best of so many steps, which move only the `free` controls. Ctrl-C ends it early."""
    controls, shared = problems[0].controls, of_roads(problems[0].controls)
    vectors, size = _feasible(controls, start), _sizes(controls, start)
    speeds = _of_kinds(controls, ["free_speed"])  # they wait for the guide to fade, which would only slow the roads
    start, (mean, square, sway) = vectors, np.zeros((3, *start.shape))
    fit, least = Fit(vectors, [], sway[0]), np.inf
    with ThreadPoolExecutor(min(available_cores(), len(problems))) as pool:
        try:
            for done, length in enumerate(np.geomspace(FIRST_STEP, LAST_STEP, steps), 1):
                if done == round(RELEASE_AT * steps) > 1:
                    vectors, least = _released(problems, vectors, free), np.inf
                weights = np.array([1.0, GUIDE * max(0.0, 1 - done / (GUIDED * steps)), UNSEEN])
                gradient = partial(Problem.gradient, weigh=partial(_fixed, weights))
                found = (pool.map if len(problems) > 1 else map)(gradient, problems, vectors)
                values, gradients = map(np.array, zip(*found, strict=True))
                gradients[:, shared] = gradients[:, shared].mean(axis=0)
                sway += (1 - _LONG_MEMORY) * ((gradients * vectors) ** 2 - sway)
                penalty, pull = _penalty(controls, vectors, start, size)
                fit.history.append(float(values[:, 0].mean()))
                if fit.history[-1] + penalty < least:
                    fit.vectors, least = vectors, fit.history[-1] + penalty
                progress(done, steps, f"misfit {fit.history[-1]:.4f}, from {fit.history[0]:.4f}")
                gradients = _within_wholes(controls, vectors, gradients + pull) * size
                mean += (1 - _MEMORY) * (gradients - mean)
                square += (1 - _LONG_MEMORY) * (gradients**2 - square)
                spread = np.sqrt(square / (1 - _LONG_MEMORY**done)) + 1e-12
                step_size = length * free * np.where(shared, ROAD_STEP, 1.0) * ~(speeds & (weights[1] > 0))
                vectors = _feasible(controls, vectors - step_size * size * mean / (1 - _MEMORY**done) / spread)
        except KeyboardInterrupt:
            if not fit.history:
                raise
            fit.interrupted = True
    fit.sway = np.sqrt(sway[0])
    return fit


def _released(problems: Sequence[Problem], vectors: Floats, free: Flags) -> Floats:
    """Every capacity started tight. One that explains next to nothing is no bottleneck, and goes back to as stated."""
    controls = problems[0].controls

    def errors(vectors: Floats) -> Floats:
        """The misfit, and the missing density, which grows if a queue that was seen is lost."""
        return np.sum([problem.values(vector)[:2] for problem, vector in zip(problems, vectors, strict=True)], axis=0)

    for block in (block for block in controls.blocks if block.kind == "capacity"):
        usual, present = controls.stated.clip(controls.lower, controls.upper), errors(vectors)
        for control in np.flatnonzero((free & (vectors[0] < usual))[block.span]) + block.span.start:
            trial = np.where(np.arange(controls.size) == control, usual, vectors)
            if ((found := errors(trial)) <= (1 + NEEDLESS) * present).any():
                vectors, present = trial, found
    return vectors


def _sizes(controls: Controls, start: Floats) -> Floats:
    """By control, a change that is as bold as any other's."""
    size, flow = start.mean(axis=0), np.nanmean(controls.layout.network.detectors.measured_flow)  # type: ignore[union-attr]
    for block in controls.blocks:
        own = block.table(size)
        if block.kind in ("inflow", "demand"):
            own[:] = np.maximum(own.mean(axis=1, keepdims=True), RAMP_PART * np.nan_to_num(flow))
        elif block.kind in ("exit_share", "turns"):
            own[:] = RAMP_PART
        elif block.kind == "initial_density":
            own[:] = own.max(initial=0)
    return np.where(size > 0, size, RAMP_PART * (controls.upper - controls.lower) + 1e-12)


def _penalty(controls: Controls, vectors: Floats, start: Floats, size: Floats) -> tuple[float, Floats]:
    """There is an unknown for every two readings. So roads stay near what is stated, and a day changes smoothly."""
    total, pull = 0.0, np.zeros(vectors.shape)
    for block in controls.blocks:
        span, shape = block.span, (len(vectors), -1, len(block.first_steps))
        usual, weight = (controls.stated, NEAR_STATED) if block.kind in OF_ROADS else (start, NEAR_START)
        away = ((vectors - usual) / size)[:, span].reshape(shape)
        gradients = 2 * weight * away
        total += weight * np.mean(away**2)
        if block.kind == "capacity":  # an absolute value, so that few roads are bottlenecks
            total += FEW_BOTTLENECKS * np.mean(np.hypot(away, 0.05))
            gradients += FEW_BOTTLENECKS * away / np.hypot(away, 0.05)
        if away.shape[2] > 1 and block.kind != "outflow":
            jumps = np.diff(away, axis=2)
            total += SMOOTH * np.sum(jumps**2) / away.size
            gradients -= 2 * SMOOTH * np.diff(jumps, axis=2, prepend=0, append=0)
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
