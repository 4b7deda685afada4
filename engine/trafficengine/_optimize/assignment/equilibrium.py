"""The Nash equilibrium: no driver can pay less by another path or, in a group, another time of departure."""

from dataclasses import dataclass

import numpy as np

from trafficengine._core.progress import Progress
from trafficengine._optimize.assignment.problem import Assignment, Prices
from trafficengine._optimize.assignment.response import respond
from trafficengine._optimize.methods.budget import Budget, Interruption
from trafficengine._solver.discretize.arrays import Floats, Ints

_MISSING_PATHS = 0.25  # paths are added when their lack makes up this part of the gap
_MIN_STEP, _MAX_STEP = 0.02, 2.0  # as parts of the Newton step
_STALL = 6  # iterations with no new least gap. Groups, whose gap rises and falls in long waves, never stall
_RELAXATION = 0.6


@dataclass(eq=False)
class Equilibrium:
    """The iteration with the least gap."""

    assignment: Assignment
    choice: Floats
    prices: Prices
    gaps: list[float]  # at every iteration
    interrupted: bool


def equilibrate(assignment: Assignment, choice: Floats, gap: float, iterations: int, progress: Progress) -> Equilibrium:
    """Let all OD classes respond to the last run until the relative gap is `gap` or less. Ctrl-C ends it early.

    The relative gap is what the drivers pay above their cheapest choices, as a part of their costs. Each iteration
    adds the missing cheapest paths (column generation) and takes the step of `respond`. While the gap falls, each OD
    class adapts its own step size. After the n-th stall all take the largest, under-relaxed by `_RELAXATION` ** n.
    """
    step_size, prices, last_move = np.ones(len(assignment.od_classes)), assignment.price(choice), np.zeros(choice.shape)
    budget, stalls, idle = Budget(iterations, (assignment, choice, prices), prices.gap, [prices.gap]), 0, 0
    with Interruption() as interruption:
        while budget.merit > gap and budget.left:
            progress(len(budget.history), None, f"relative gap {prices.gap:.3%}")
            lacking = prices.relative(prices.least_on_own_paths - prices.least) > _MISSING_PATHS * prices.gap
            if lacking and any(prices.better_paths):
                narrower, assignment = assignment, assignment.with_paths(prices.better_paths)
                choice, last_move = (assignment.padded(narrower, table) for table in (choice, last_move))
            before, choice = choice, respond(assignment, choice, prices.passage, step_size)
            if stalls:
                choice = before + _RELAXATION**stalls * (choice - before)
            else:
                move = assignment.vehicles(choice - before).cumsum(axis=1)
                step_size, last_move = _adapted(step_size, assignment.owner, move, last_move), move
            prices, idle = assignment.price(choice), idle + 1
            if budget.record((assignment, choice, prices), prices.gap):
                idle = 0
            elif idle == _STALL and not any(od_class.group for od_class in assignment.od_classes):
                stalls, idle, step_size = stalls + 1, 0, np.full(len(step_size), _MAX_STEP)
    return Equilibrium(*budget.best, budget.history, interruption.happened)


def _adapted(step_size: Floats, owner: Ints, move: Floats, last_move: Floats) -> Floats:
    """An OD class's step size grows if its last two moves are within 60° of each other, and halves if beyond 90°."""

    def product(one: Floats, other: Floats) -> Floats:
        return np.bincount(owner, (one * other).sum(axis=1)).astype(float)

    cosine = product(move, last_move) / np.sqrt(product(move, move) * product(last_move, last_move) + 1e-30)
    return (step_size * np.select([cosine > 0.5, cosine < 0], [1.3, 0.5], 1.0)).clip(_MIN_STEP, _MAX_STEP)
