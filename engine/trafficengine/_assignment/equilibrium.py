"""The Nash equilibrium: no driver can pay less by another path or, in a group, another time of departure."""

from dataclasses import dataclass

import numpy as np

from trafficengine._assignment.assignment import Assignment, Prices
from trafficengine._assignment.response import respond
from trafficengine._layout.arrays import Floats, Ints
from trafficengine._progress import Progress

_MISSING_PATHS = 0.25  # paths are added when their lack makes up this part of the gap
_LEAST_BOLD, _MOST_BOLD = 0.02, 2.0


@dataclass(eq=False)
class Equilibrium:
    """The iteration with the least gap."""

    assignment: Assignment
    choice: Floats
    prices: Prices
    gaps: list[float]  # at every iteration
    interrupted: bool = False


def equilibrate(assignment: Assignment, gap: float, iterations: int, progress: Progress) -> Equilibrium:
    """Let all parties respond to the last run until the relative gap is `gap` or less. Ctrl-C ends it early."""
    choice, boldness = assignment.stated, np.ones(len(assignment.parties))
    prices, last_move = assignment.price(choice), np.zeros(choice.shape)
    gaps = [prices.gap]
    best = Equilibrium(assignment, choice, prices, gaps)
    try:
        while best.prices.gap > gap and len(gaps) < iterations:
            progress(len(gaps), None, f"relative gap {prices.gap:.3%}")
            lacking = prices.relative(prices.least_on_own_paths - prices.least) > _MISSING_PATHS * prices.gap
            if lacking and any(prices.better_paths):
                narrower, assignment = assignment, assignment.with_paths(prices.better_paths)
                choice, last_move = (assignment.padded(narrower, table) for table in (choice, last_move))
            before, choice = choice, respond(assignment, choice, prices.passage, boldness)
            move = assignment.vehicles(choice - before).cumsum(axis=1)
            boldness, last_move = _adapted(boldness, assignment.owner, move, last_move), move
            prices = assignment.price(choice)
            gaps.append(prices.gap)
            if prices.gap < best.prices.gap:
                best = Equilibrium(assignment, choice, prices, gaps)
    except KeyboardInterrupt:
        best.interrupted = True
    return best


def _adapted(boldness: Floats, owner: Ints, move: Floats, last_move: Floats) -> Floats:
    """A party that keeps moving one way grows bolder, and one that turns back more careful."""

    def product(one: Floats, other: Floats) -> Floats:
        return np.bincount(owner, (one * other).sum(axis=1)).astype(float)

    cosine = product(move, last_move) / np.sqrt(product(move, move) * product(last_move, last_move) + 1e-30)
    return (boldness * np.select([cosine > 0.5, cosine < 0], [1.3, 0.5], 1.0)).clip(_LEAST_BOLD, _MOST_BOLD)
