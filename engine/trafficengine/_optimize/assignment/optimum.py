"""The system optimum: the choice with the least total cost, by descent along the adjoint's gradient."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from trafficengine._core.errors import InputError
from trafficengine._core.progress import Progress
from trafficengine._network.scenario import Node
from trafficengine._optimize.assignment.od_classes import ODClass, lay_out_od_classes
from trafficengine._optimize.assignment.problem import Assignment
from trafficengine._optimize.methods.multistart import Search, Searcher
from trafficengine._optimize.objectives import WeightedObjective
from trafficengine._optimize.optimum import Weighted
from trafficengine._optimize.problem import Problem
from trafficengine._solver.discretize.arrays import ORIGINS, SINKS, Floats, Ints
from trafficengine._solver.discretize.layout import Layout
from trafficengine.plugin import Term

EVALUATIONS = 600
_FIRST_STEP, _LAST_STEP = 0.3, 0.003  # as parts of a typical share
_TOLERANCE = 1e-4  # a final descent that gains less than this, relatively, has found nothing


@dataclass(frozen=True, eq=False)
class LeastCost:
    choice: Floats
    marginal_cost: Floats  # by group
    history: Floats
    converged: bool
    interrupted: bool


def least_cost(assignment: Assignment, start: Floats, evaluations: int, progress: Progress) -> LeastCost:
    """At an optimum many roads are exactly full, and each is a kink on which a line search stops.

    So two thirds of the `evaluations` go to shrinking steps that ignore kinks, and L-BFGS-B only finishes. Those
    steps swing across the kinks, so their mean gradient also gives the marginal costs, which no single one does.
    """
    if evaluations < 1:
        raise InputError(f"evaluations is {evaluations}; give 1 or more")
    problem, count = TotalCost(assignment), -(-2 * evaluations // 3)
    history, levels, best, least, interrupted = [], [], start.ravel(), np.inf, False
    try:
        for vector, value, level in _shrinking_steps(problem, start.ravel(), count):
            if value < least:
                best, least = vector, value
            history.append(value)
            levels.append(level)
            progress(len(history), evaluations, f"total cost: best {least:.7g}, from {history[0]:.7g}")
    except KeyboardInterrupt:
        if not levels:
            raise
        interrupted = True
    converged = False
    if evaluations > count and not interrupted:
        searcher = Searcher(problem, lambda done, _, words: progress(count + done, evaluations, words))
        search = Search(Weighted((1,)), best, evaluations - count, _TOLERANCE)
        for descent in searcher.run([search], lambda values: f"total cost {values[0]:.7g}"):
            best, converged = descent.vector, descent.converged
            history += [values[0] for values in descent.trail]
        interrupted = searcher.interrupted
    sizes = np.array([od_class.group.size for od_class in assignment.od_classes if od_class.group])
    level = np.mean(levels[len(levels) // 2 :], axis=0)
    return LeastCost(
        best.reshape(start.shape), level[len(level) - len(sizes) :] / sizes, np.array(history), converged, interrupted
    )


def _shrinking_steps(problem: Problem, vector: Floats, count: int) -> Iterator[tuple[Floats, float, Floats]]:
    """Projected steps, scaled as in Adam (Kingma and Ba 2015). Yields each point, its value and each whole's slope."""
    whole = problem.controls.group
    mean, square = np.zeros((2, len(vector)))
    for done, length in enumerate(np.geomspace(_FIRST_STEP, _LAST_STEP, count), 1):
        (value,), gradient = problem.gradient(vector)
        level = np.bincount(whole, gradient * vector).astype(float)
        yield vector, value, level
        excess = gradient - level[whole]
        mean, square = 0.8 * mean + 0.2 * excess, 0.95 * square + 0.05 * excess**2
        spread = np.sqrt(square / (1 - 0.95**done))
        spread += 0.3 * np.bincount(whole, spread * vector)[whole] + 1e-9 * np.abs(level[whole]) + 1e-100
        reach = length * np.bincount(whole, vector**2)[whole] / spread
        vector = _as_shares(vector - reach * mean / (1 - 0.8**done), reach, whole)


def _as_shares(vector: Floats, reach: Floats, whole: Ints) -> Floats:
    """The nearest shares of each whole, where each moves in proportion to its `reach`."""
    used = np.ones(len(vector), bool)
    while True:
        shares = vector + reach * ((1 - np.bincount(whole, vector * used)) / np.bincount(whole, reach * used))[whole]
        if (shares[used] >= 0).all():
            return np.where(used, shares, 0.0)
        used &= shares >= 0


class _ArrivalCost(WeightedObjective):
    def __init__(self, arriving: Floats) -> None:
        self.terms = [("the arrival costs", Term(arriving=arriving))]

    def value(self, sums: Sequence[Floats]) -> float:
        return float(sums[0].sum())

    def gradient(self, sums: Sequence[Floats]) -> list[float]:
        return [1.0]


class TotalCost(Problem):
    """What all OD classes pay together, as a function of the flat choice.

    Each driver is charged as it departs for not arriving at all, and gets the difference back as it arrives.
    """

    def __init__(self, assignment: Assignment) -> None:
        od_classes, grid = assignment.od_classes, assignment.layout.grid
        times = grid.start + grid.dt * (np.arange(grid.steps) + 0.5)
        pairs = sum(not od_class.group for od_class in od_classes)
        account = np.maximum(np.arange(len(od_classes)) - max(pairs - 1, 0), 0)  # the pairs' costs are alike
        layout, first = _with_accounts(assignment, account), len(assignment.layout.scenario.nodes)
        arriving, charge = np.zeros((grid.steps, 1, len(layout.scenario.nodes))), np.zeros(account[-1] + 1)
        for number, od_class in dict(zip(account, od_classes, strict=True)).items():
            cost = od_class.arrival_cost(times)
            charge[number] = max(cost.max(), od_class.arrival_cost(grid.end + _longest_trip(layout, od_class)))
            arriving[:, 0, first + number] = cost - charge[number]
        departing = np.array([od_class.departure_cost(times) for od_class in od_classes]) + charge[account, None]
        by_interval = np.add.reduceat(departing * assignment.profile, assignment.first_steps, axis=1)
        self.on_departure = by_interval[assignment.owner].ravel()
        super().__init__([_ArrivalCost(arriving)], assignment.controls_on(layout), threads=assignment.threads)

    def gradient(
        self, vector: Floats, weigh: Callable[[Floats], Floats] = np.ones_like, *, as_stated: bool = False
    ) -> tuple[Floats, Floats]:
        values, gradient = super().gradient(vector)
        return values + self.on_departure @ vector, gradient + self.on_departure


def _longest_trip(layout: Layout, od_class: ODClass) -> float:
    """In free flow, s."""
    roads, c = layout.scenario.roads, od_class.pair.vehicle_class
    return max(
        sum(3.6 * roads[k].stated.length / roads[k].physics.free_speed[c] for k in route) for route in od_class.flows
    )


def _with_accounts(assignment: Assignment, account: Ints) -> Layout:
    """The layout, with each OD class's arrivals booked at its account: an extra node that no road touches.

    An objective weighs arrivals by node. This tells groups with one destination apart, and changes no physics.
    """
    scenario = assignment.base.scenario
    blank = scenario.nodes[0].stated._replace(outflow=())
    nodes = [*scenario.nodes, *(Node(f"account {number}", blank) for number in range(account[-1] + 1))]
    layout = lay_out_od_classes(
        replace(assignment.base, scenario=replace(scenario, nodes=nodes)), assignment.od_classes
    )
    stores, path = layout.net.stores, layout.tables.sink_commodity
    place, own = stores.place.copy(), path < len(assignment.owner)
    place[stores.slot[SINKS] - stores.slot[ORIGINS] :][own] = len(scenario.nodes) + account[assignment.owner[path[own]]]
    return replace(layout, net=layout.net._replace(stores=stores._replace(place=place)))
