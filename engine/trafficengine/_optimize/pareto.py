"""The front of best compromises between two objectives.

First each objective is optimised alone, from the best of some random controls. Then, again and again, targets are
spread evenly along the front as it is known so far, and a search pushes the front outward at each.
"""

from dataclasses import dataclass

import numpy as np

from trafficengine._core.errors import InputError
from trafficengine._optimize.methods.descent import TOLERANCE, Descent, Search
from trafficengine._optimize.methods.multistart import Searcher
from trafficengine._optimize.optimum import Weighted, starting_points
from trafficengine._solver.discretize.arrays import Floats, Ints

_SAMPLES, _STARTS = 40, 3  # each objective alone starts from its best few of the samples
_TIE_BREAK = 1e-4  # the other objective's weight at an end of the front
_GAIN = 1e-4  # of the front's extent: a search that gains less is done
_END_EVALUATIONS, _INNER_EVALUATIONS = 60, 25


@dataclass(frozen=True, eq=False)
class Beyond:
    """A smooth Chebyshev scalarisation: 1 + log(Σ wᵢ exp(s dᵢ)) / s, with dᵢ = (valueᵢ − targetᵢ) / scaleᵢ.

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
    """The non-dominated points so far, from the best of the first objective to the best of the second."""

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
        return np.array([np.interp(distance, self.distance_along(), objective) for objective in self.values.T])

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
    """The controls and the objectives' values at each point, and the objectives' values as the scenario is stated."""
    if points < 2 or evaluations < 1:
        raise InputError(f"points is {points} and evaluations is {evaluations}; give at least 2 and 1")
    problem, controls = searcher.problem, searcher.problem.controls
    initial = problem.values(controls.stated, as_stated=True)
    front = Front(np.array([objective.sense for objective in problem.objectives], float), controls.size)

    def search(searches: list[Search], words: str) -> list[Descent]:
        limited = [each._replace(evaluations=min(each.evaluations, evaluations)) for each in searches]
        descents = [] if searcher.interruption.happened else searcher.run(limited, lambda _: words)
        front.add(descents)
        if not len(front.values):
            raise KeyboardInterrupt
        return descents

    alone = [Weighted(tuple(weights)) for weights in np.diag(front.sense)]
    starts = starting_points(controls, _SAMPLES, seed)
    samples = search([Search(alone[0], start, 1, TOLERANCE) for start in starts], "sampling")
    best = [(merit, sorted(samples, key=lambda sample: merit(sample.history[0])[0])[:_STARTS]) for merit in alone]
    ends = [Search(merit, sample.vector, _END_EVALUATIONS, _GAIN) for merit, own in best for sample in own]
    search(ends, "each objective alone")
    for count in (count for count in (4, 8, 16, 32, 64) if count < points):
        from_both_sides = _inner_searches(front, count, -1) + _inner_searches(front, count, 1)
        search(_end_searches(front) + from_both_sides, f"spreading {count} points")
    for _ in range(2):
        search(_end_searches(front) + _inner_searches(front, points, 0), f"spreading {points} points")
    chosen = front.evenly_spread(points)
    return front.vectors[chosen], front.values[chosen], initial


def _end_searches(front: Front) -> list[Search]:
    weights = (np.eye(2) + _TIE_BREAK) / front.scale
    return [
        Search(Weighted(tuple(row)), front.vectors[end], _END_EVALUATIONS, TOLERANCE)
        for row, end in zip(weights, (0, -1), strict=True)
    ]


def _inner_searches(front: Front, count: int, side: int) -> list[Search]:
    """Each starts at its target, or with a `side` of -1 or 1 at the next target that way.

    A front is pieced together from several local optima, and coming from the side lets a better one take over.
    """
    along, searches = front.distance_along(), []
    spacing = along[-1] / (count - 1)
    for distance in np.arange(1, count - 1) * spacing if along[-1] else ():
        chord = (front.at(distance + spacing / 2) - front.at(distance - spacing / 2)) / front.scale
        normal = np.abs(chord)[::-1] + 1e-9
        merit = Beyond(front.at(distance), front.scale, normal / normal.sum(), 4 / spacing)
        start = front.vectors[np.abs(along - distance - side * spacing).argmin()]
        searches.append(Search(merit, start, _INNER_EVALUATIONS, _GAIN))
    return searches
