"""The front of best compromises between two goals.

First each goal is optimised alone. Then, again and again, targets are spread evenly along the front as it is
known so far, and a search from the nearest points pushes the front outward at each target.
"""

from dataclasses import dataclass

import numpy as np

from trafficengine._errors import InputError
from trafficengine._layout.arrays import Floats, Ints
from trafficengine._studies.descent import TOLERANCE, Descent
from trafficengine._studies.optimize import Weighted, starting_points
from trafficengine._studies.searches import Search, Searcher

_STARTS = 4  # for each goal alone
_TIE_BREAK = 1e-4  # the other goal's weight at an end of the front
_GAIN = 1e-4  # of the front's extent: a search that gains less is done
_SEARCH_EVALUATIONS = 40


@dataclass(frozen=True, eq=False)
class Beyond:
    """A merit that asks for both goals to be better than a target: a smooth maximum of the two shortfalls.

    Near the target it is a weighted sum. Unlike one, it has its minimum there even where the front is not convex.
    """

    target: Floats
    scale: Floats  # signed, so that less is better
    weights: Floats
    sharpness: float

    def __call__(self, values: Floats) -> tuple[float, Floats]:
        exponents = self.sharpness * (values - self.target) / self.scale + np.log(self.weights)
        total = np.logaddexp(*exponents)
        return 1 + total / self.sharpness, np.exp(exponents - total) / self.scale


class Front:
    """The points found so far that no other beats, from the best of the first goal to the best of the second."""

    def __init__(self, sense: Floats, size: int) -> None:
        self.sense, self.vectors, self.values = sense, np.empty((0, size)), np.empty((0, 2))

    def add(self, descents: list[Descent]) -> None:
        vectors = np.vstack([self.vectors, *(descent.vector for descent in descents)])
        values = np.vstack([self.values, *(np.asarray(descent.values) for descent in descents)])
        order = np.lexsort((values * self.sense).T[::-1])
        second = (values * self.sense)[order, 1]
        kept = order[second < np.minimum.accumulate(np.append(np.inf, second[:-1])) - 1e-12 * np.abs(second)]
        self.vectors, self.values = vectors[kept], values[kept]

    @property
    def scale(self) -> Floats:
        extent = np.ptp(self.values, axis=0)
        return self.sense * np.where(extent > 0, extent, np.abs(self.values[0]) + 1e-300)

    def distance_along(self) -> Floats:
        return np.append(0, np.cumsum(np.hypot(*np.diff(self.values / self.scale, axis=0).T)))

    def at(self, distance: float) -> Floats:
        return np.array([np.interp(distance, self.distance_along(), goal) for goal in self.values.T])

    def evenly_spread(self, count: int) -> Ints:
        """The `count` points, ends included, whose gaps have the least sum of squares."""
        along = self.distance_along()
        if len(along) <= count:
            return np.arange(len(along))
        gaps = np.where(np.tri(len(along), k=-1, dtype=bool), (along[:, None] - along) ** 2, np.inf)  # [to, from]
        cost, previous = np.append(0, np.full(len(along) - 1, np.inf)), []
        for _ in range(count - 1):
            previous.append((gaps + cost).argmin(axis=1))
            cost = (gaps + cost).min(axis=1)
        chosen = [len(along) - 1]
        for choices in reversed(previous):
            chosen.append(choices[chosen[-1]])
        return np.array(chosen[::-1])


def trace_front(searcher: Searcher, points: int, evaluations: int, seed: int) -> tuple[Floats, Floats, Floats]:
    """The controls and the goals' values at each point, and the goals' values as the scenario is stated."""
    if points < 2 or evaluations < 1:
        raise InputError(f"points is {points} and evaluations is {evaluations}; give at least 2 and 1")
    problem, controls = searcher.problem, searcher.problem.controls
    initial = problem.values(controls.stated, as_stated=True)
    front = Front(np.array([goal.sense for goal in problem.goals], float), controls.size)

    def search(searches: list[Search], words: str) -> None:
        if not searcher.interrupted:
            front.add(searcher.run(searches, lambda _: words))
        if not len(front.values):
            raise KeyboardInterrupt

    alone = [Weighted(tuple(weights)) for weights in np.diag(front.sense)]
    starts = starting_points(controls, _STARTS, seed)
    budget = min(evaluations, 2 * _SEARCH_EVALUATIONS)
    search(
        [Search(merit, start, budget, 100 * TOLERANCE) for merit in alone for start in starts],
        "each goal alone",
    )
    counts = [count for count in (3, 5, 9, 17, 33, 65) if count < points / 1.5]
    for count in (*counts, points, points):
        ends = _end_searches(
            front, evaluations if count == 5 or not counts[1:] else min(evaluations, _SEARCH_EVALUATIONS)
        )
        search(
            ends + _inner_searches(front, count, min(evaluations, _SEARCH_EVALUATIONS)),
            f"spreading {count} points",
        )
    chosen = front.evenly_spread(points)
    return front.vectors[chosen], front.values[chosen], initial


def _end_searches(front: Front, evaluations: int) -> list[Search]:
    weights = (np.eye(2) + _TIE_BREAK) / front.scale
    return [
        Search(Weighted(tuple(row)), front.vectors[end], evaluations, TOLERANCE)
        for row, end in zip(weights, (0, -1), strict=True)
    ]


def _inner_searches(front: Front, count: int, evaluations: int) -> list[Search]:
    along, searches = front.distance_along(), []
    spacing = along[-1] / (count - 1)
    for distance in np.arange(1, count - 1) * spacing if along[-1] else ():
        normal = (
            np.abs((front.at(distance + spacing / 2) - front.at(distance - spacing / 2)) / front.scale)[::-1] + 1e-9
        )
        merit = Beyond(front.at(distance), front.scale, normal / normal.sum(), 4 / spacing)
        after = np.searchsorted(along, distance)
        part = (distance - along[after - 1]) / (along[after] - along[after - 1])
        start = (1 - part) * front.vectors[after - 1] + part * front.vectors[after]
        searches.append(Search(merit, start, evaluations, _GAIN))
    return searches
