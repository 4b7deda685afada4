"""The Nash equilibrium: no driver can pay less by another path or, in a group, another time of departure."""

from dataclasses import dataclass

import numpy as np

from trafficengine._core.progress import Progress
from trafficengine._optimize.assignment.problem import Assignment, Prices
from trafficengine._optimize.assignment.response import respond
from trafficengine._solver.discretize.arrays import Floats, Ints

_MISSING_PATHS = 0.25  # paths are added when their lack makes up this part of the gap
_MIN_STEP, _MAX_STEP = 0.02, 2.0
_STALL = 6  # iterations with no new least gap. Groups, whose gap rises and falls in long waves, never stall
_CALMING = 0.6


@dataclass(eq=False)
class Equilibrium:
    """The iteration with the least gap."""

    assignment: Assignment
    choice: Floats
    prices: Prices
    gaps: list[float]  # at every iteration
    interrupted: bool = False


def equilibrate(assignment: Assignment, choice: Floats, gap: float, iterations: int, progress: Progress) -> Equilibrium:
    """Let all OD classes respond to the last run until the relative gap is `gap` or less. Ctrl-C ends it early.

    While the gap falls, each OD class finds its own step size. Once it stalls, all go only a part of the way to a bold
    response, and a smaller one at each further stall.
    """
    step_size, prices, last_move = np.ones(len(assignment.od_classes)), assignment.price(choice), np.zeros(choice.shape)
    gaps, stalls, idle = [prices.gap], 0, 0
    best = Equilibrium(assignment, choice, prices, gaps)
    try:
        while best.prices.gap > gap and len(gaps) < iterations:
            progress(len(gaps), None, f"relative gap {prices.gap:.3%}")
            lacking = prices.relative(prices.least_on_own_paths - prices.least) > _MISSING_PATHS * prices.gap
            if lacking and any(prices.better_paths):
                narrower, assignment = assignment, assignment.with_paths(prices.better_paths)
                choice, last_move = (assignment.padded(narrower, table) for table in (choice, last_move))
            before, choice = choice, respond(assignment, choice, prices.passage, step_size)
            if stalls:
                choice = before + _CALMING**stalls * (choice - before)
            else:
                move = assignment.vehicles(choice - before).cumsum(axis=1)
                step_size, last_move = _adapted(step_size, assignment.owner, move, last_move), move
            prices, idle = assignment.price(choice), idle + 1
            gaps.append(prices.gap)
            if prices.gap < best.prices.gap:
                best, idle = Equilibrium(assignment, choice, prices, gaps), 0
            elif idle == _STALL and not any(od_class.group for od_class in assignment.od_classes):
                stalls, idle, step_size = stalls + 1, 0, np.full(len(step_size), _MAX_STEP)
    except KeyboardInterrupt:
        best.interrupted = True
    return best


def _adapted(step_size: Floats, owner: Ints, move: Floats, last_move: Floats) -> Floats:
    """An OD class that keeps moving one way grows bolder, and one that turns back more careful."""

    def product(one: Floats, other: Floats) -> Floats:
        return np.bincount(owner, (one * other).sum(axis=1)).astype(float)

    cosine = product(move, last_move) / np.sqrt(product(move, move) * product(last_move, last_move) + 1e-30)
    return (step_size * np.select([cosine > 0.5, cosine < 0], [1.3, 0.5], 1.0)).clip(_MIN_STEP, _MAX_STEP)
