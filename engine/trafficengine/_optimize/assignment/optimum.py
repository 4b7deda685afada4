"""The system optimum: the choice with the least total cost, by descent along the adjoint's gradient."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from trafficengine._core.errors import InputError
from trafficengine._core.progress import Progress
from trafficengine._network.scenario import Node
from trafficengine._optimize.assignment.od_classes import ODClass, lay_out_od_classes
from trafficengine._optimize.assignment.problem import Assignment
from trafficengine._optimize.methods.adam import Adam
from trafficengine._optimize.methods.budget import Budget, Interruption
from trafficengine._optimize.methods.multistart import Search, Searcher
from trafficengine._optimize.objectives import TermTotal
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

    So two thirds of the `evaluations` go to projected Adam, which ignores kinks, and L-BFGS-B only finishes. Adam's
    steps cross the kinks, so their mean gradient estimates a subgradient, which gives the groups' marginal costs.
    """
    if evaluations < 1:
        raise InputError(f"evaluations is {evaluations}; give 1 or more")
    problem, count = TotalCost(assignment), -(-2 * evaluations // 3)
    budget, levels = Budget(count, start.ravel()), list[Floats]()
    with Interruption(levels) as interruption:
        for vector, value, level in _projected_adam(problem, start.ravel(), count):
            budget.record(vector, value)
            levels.append(level)
            progress(len(levels), evaluations, f"total cost: best {budget.merit:.7g}, from {budget.history[0]:.7g}")
    best, history, converged, interrupted = budget.best, budget.history, False, interruption.happened
    if evaluations > count and not interrupted:
        searcher = Searcher(problem, lambda done, _, words: progress(count + done, evaluations, words))
        search = Search(Weighted((1,)), best, evaluations - count, _TOLERANCE)
        for descent in searcher.run([search], lambda values: f"total cost {values[0]:.7g}"):
            best, converged = descent.vector, descent.converged
            history += [values[0] for values in descent.history]
        interrupted = searcher.interruption.happened
    sizes = np.array([od_class.group.size for od_class in assignment.od_classes if od_class.group])
    level = np.mean(levels[len(levels) // 2 :], axis=0)
    return LeastCost(
        best.reshape(start.shape), level[len(level) - len(sizes) :] / sizes, np.array(history), converged, interrupted
    )


def _projected_adam(problem: Problem, vector: Floats, count: int) -> Iterator[tuple[Floats, float, Floats]]:
    """Adam on a product of simplices. Yields each point x, its value, and Σ xᵢ ∂f/∂xᵢ for each simplex.

    That sum estimates the simplex's Lagrange multiplier, and Adam gets the gradient less it. A part of the simplex's
    mean √v̂ is added to each share's, so that a share whose gradient is small takes no large step.
    """
    whole, adam = problem.controls.group, Adam(beta1=0.8, beta2=0.95, epsilon=0.0)
    for length in np.geomspace(_FIRST_STEP, _LAST_STEP, count):
        (value,), gradient = problem.gradient(vector)
        level = np.bincount(whole, gradient * vector).astype(float)
        yield vector, value, level
        mean, spread = adam.update(gradient - level[whole])
        spread += 0.3 * np.bincount(whole, spread * vector)[whole] + 1e-9 * np.abs(level[whole]) + 1e-100
        reach = length * np.bincount(whole, vector**2)[whole] / spread
        vector = _as_shares(vector - reach * mean, reach, whole)


def _as_shares(vector: Floats, reach: Floats, whole: Ints) -> Floats:
    """The projection on each simplex, in the metric Σ dxᵢ² / reachᵢ, by dropping negative shares until none is left."""
    used = np.ones(len(vector), bool)
    while True:
        shares = vector + reach * ((1 - np.bincount(whole, vector * used)) / np.bincount(whole, reach * used))[whole]
        if (shares[used] >= 0).all():
            return np.where(used, shares, 0.0)
        used &= shares >= 0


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
        on_arrival = TermTotal("the arrival costs", Term(arriving=arriving))
        super().__init__([on_arrival], assignment.controls_on(layout), threads=assignment.threads)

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
