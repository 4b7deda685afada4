"""The two studies of an assignment, from a laid-out scenario to their outcome."""

from collections.abc import Callable, Sequence

import numpy as np

from trafficengine._core.errors import InputError, suggest
from trafficengine._core.progress import Progress
from trafficengine._network.scenario import some
from trafficengine._network.schema import Control
from trafficengine._network.values import Schedule
from trafficengine._optimize.assignment import exact
from trafficengine._optimize.assignment.destinations import study as destinations
from trafficengine._optimize.assignment.equilibrium import equilibrate
from trafficengine._optimize.assignment.od_classes import ODClass, free_pairs, group_od_classes, pair_od_class
from trafficengine._optimize.assignment.optimum import EVALUATIONS, least_cost
from trafficengine._optimize.assignment.outcome import Outcome, outcome_of, priced_outcome
from trafficengine._optimize.assignment.passage import Passage
from trafficengine._optimize.assignment.paths import Alternatives, pair_od_classes, with_choices, without_loops
from trafficengine._optimize.assignment.problem import Assignment
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.discretize.layout import Layout

METHODS = ("exact", "adjoint")
# The default numbers of intervals, where the run has that many steps.
_FINEST, _OF_DEPARTURES, _OF_PATHS, _OF_BEST_PATHS = 1500, 240, 100, 24
_MOST_SHARES = 2e7  # paths × steps
_MANY_PAIRS, _ORIGINS = 1000, 8  # in all, and to a destination, from which on they choose by destination
_COMPARED_PATHS = 4  # of a pair, in the search for the optimum
ORIGIN_PRIORITY = 0.2  # to advise where an equilibrium needs one: a sixth of a full road
_STARVED = 4  # the steps of waiting at an origin that show the need

# With the last: the same on paths, for the search for the optimum to start from.
_Found = tuple[Outcome, Passage, Callable[[], tuple[Assignment, Floats]]]


def departures(
    layout: Layout, method: str | None, intervals: int | None, evaluations: int, threads: int | None, progress: Progress
) -> Outcome:
    if method not in (None, *METHODS):
        raise InputError(f"unknown method {method!r}; {suggest(method, METHODS)}")
    if not (groups := _groups(layout)):
        raise InputError("there are no `groups` whose departures could be chosen; see the example 'bottleneck'")
    notes = []
    if method != "adjoint":
        try:
            outcome = _exact(layout, groups, threads)
        except exact.NotApplicable as error:
            if method:
                raise
            notes = [f"The method is 'adjoint', since the exact one needs {error.assumption}."]
        else:
            outcome.notes += ["The method is 'exact'."] * (not method)
            return outcome

    control = layout.scenario.settings.controls.get("departures") or Control()
    if intervals is None:
        stated = "intervals" in control.model_fields_set
        intervals = control.intervals if stated else min(layout.grid.steps, _OF_DEPARTURES)
    assignment = Assignment(layout, with_choices(layout, groups, ["departures"]), intervals, threads)
    optimum = least_cost(assignment, assignment.stated, evaluations, progress)
    prices = assignment.price(optimum.choice, tolled=False)
    outcome = priced_outcome(assignment, optimum.choice, prices, optimum.interrupted)
    outcome.figures = {
        "marginal_cost": optimum.marginal_cost,
        "objective_history": optimum.history,
        "converged": optimum.converged,
    }
    scenario = assignment.layout.scenario
    scenario.notes += notes
    if not optimum.converged:
        scenario.warnings.append(f"The search had not ended after {len(optimum.history):,} `evaluations`; allow more.")
    return outcome


def _exact(layout: Layout, groups: Sequence[ODClass], threads: int | None) -> Outcome:
    solution, grid = exact.solve(layout, groups), layout.grid
    assignment = Assignment(layout, groups, min(grid.steps, _FINEST), threads)
    edges = grid.start + grid.dt * assignment.edges
    edges[[0, -1]] = -np.inf, np.inf
    vehicles = np.diff([np.interp(edges, solution.times, departed) for departed in solution.departed])
    times = solution.times[solution.rate.any(axis=0)]
    if times[0] < grid.start or times[-1] > grid.end:
        assignment.layout.scenario.warnings.append(
            f"The best departures are from {times[0]:.0f} to {times[-1]:.0f} s. The costs and rates are theirs, but "
            "the saved run crowds them into its own span; change `start` and `duration`."
        )
    by_time = solution.times, np.gradient(solution.times), 3600 * solution.rate, solution.driver_cost
    outcome = outcome_of(assignment, assignment.choice_of(vehicles), solution.paid, *by_time)
    outcome.figures = {"marginal_cost": solution.marginal_cost}
    return outcome


def equilibrium(
    base: Layout,
    intervals: int | None,
    gap: float,
    iterations: int,
    compare: bool,
    threads: int | None,
    progress: Progress,
) -> Outcome:
    if not 0 <= gap < 1 or iterations < 1:
        raise InputError(f"gap is {gap:g} and iterations is {iterations}; give a gap such as 0.01, and 1 or more")
    groups = _groups(base)
    if not groups and _shares_pay(base):
        outcome, passage, start = _by_destination(base, intervals, gap, iterations, compare, threads, progress)
    else:
        outcome, passage, start = _by_paths(base, groups, intervals, gap, iterations, threads, progress)
    reached, count = outcome.figures["relative_gap"], len(outcome.figures["gap_history"])
    outcome.figures["converged"] = reached <= gap
    if reached > gap:
        outcome.warnings.append(
            f"Not converged: the least relative gap in {count:,} iterations is {reached:.2%}, above the "
            f"{gap:.2%} asked for, so this is no equilibrium. Try more `iterations` or `intervals`, or a smaller dt."
        )
        if passage.at_origin.max() > _STARVED * base.grid.dt and not base.scenario.settings.origin_priority:
            outcome.warnings.append(
                f"Origins yield to all through traffic, so a full road starves them, and their waits jump with the "
                f"least change. That can stall the search: set `origin_priority = {ORIGIN_PRIORITY:g}`, here and in "
                "the runs that you compare with this."
            )
    if falling := [each.name for each in groups if (np.diff(each.arrival_cost(passage.times)) < -1e-12).any()]:
        outcome.warnings.append(
            f"At some times {some(falling, 'group')} would gain by a slower trip, but no detours are sought for "
            "that. Give a `travel_cost` above the cost of being early."
        )
    if compare and not outcome.interrupted:
        outcome.figures["optimum_cost"] = _optimum_cost(outcome, *start(), progress)
    return outcome


def _shares_pay(base: Layout) -> bool:
    """Whether many pairs have few destinations, so that shares by destination are far less work than paths.

    Short of that paths are better: they are listed exactly, and reach a smaller gap where origins queue for long.
    """
    trips, grid = base.scenario.trips, base.grid
    free = (
        ~trips.route.astype(bool)
        & (trips.origin != trips.destination)
        & (trips.flow.integral(grid.start, grid.end) > 0)
    )
    bush = (trips.destination * base.net.classes + trips.vehicle_class)[free]
    lost = len({trip[:3] for trip in base.routing.unreachable})
    pairs = len(np.unique(bush * len(base.scenario.nodes) + trips.origin[free])) - lost
    return pairs >= _MANY_PAIRS and (pairs >= _ORIGINS * len(np.unique(bush)) or pairs * grid.steps > _MOST_SHARES)


def _by_paths(
    base: Layout,
    groups: list[ODClass],
    intervals: int | None,
    gap: float,
    iterations: int,
    threads: int | None,
    progress: Progress,
) -> _Found:
    if not (od_classes := pair_od_classes(base, Control()) + groups):
        raise InputError("nobody has a choice to make; give `groups`, or trips in `demand` that state no `route`")
    size = sum(len(od_class.flows) for od_class in od_classes)
    _check_size(base, f"an equilibrium of {len(od_classes):,} pairs and groups", size, "merge zones")
    default = _OF_PATHS if not groups else _FINEST if len(groups) == len(od_classes) else _OF_DEPARTURES
    count = min(base.grid.steps, default) if intervals is None else intervals
    assignment = Assignment(base, od_classes, count, threads)
    found = equilibrate(assignment, assignment.stated, gap, iterations, progress)
    outcome = priced_outcome(found.assignment, found.choice, found.prices, found.interrupted)
    outcome.figures = {"relative_gap": found.prices.gap, "gap_history": np.array(found.gaps)}
    if found.prices.tolls.any():
        outcome.figures["toll_cost"] = found.prices.tolls.sum()
    return outcome, found.prices.passage, lambda: (found.assignment, found.choice)


def _by_destination(
    base: Layout,
    intervals: int | None,
    gap: float,
    iterations: int,
    compare: bool,
    threads: int | None,
    progress: Progress,
) -> _Found:
    problem = destinations.posed(base, intervals, threads)
    if compare:
        _check_size(base, "`compare`", len(problem.amount), "leave it out")
    outcome, found, pairs = destinations.solved(problem, gap, iterations, progress)

    def on_busiest_paths() -> tuple[Assignment, Floats]:
        flows, od_classes, kept = free_pairs(base), [], list[int]()
        for pair, paths in zip(
            pairs, np.split(np.arange(len(outcome.owner)), np.flatnonzero(np.diff(outcome.owner)) + 1), strict=True
        ):
            busiest = paths[np.argsort(-outcome.path_flow[paths].sum(axis=1), kind="stable")].tolist()
            simple = {without_loops(outcome.routes[path]): path for path in reversed(busiest[:_COMPARED_PATHS])}
            shares = dict.fromkeys(simple, Schedule.constant(1 / len(simple)))
            od_classes.append(pair_od_class(base.scenario, pair, flows[pair], 1.0, shares))
            kept += simple.values()
        assignment = Assignment(base, od_classes, len(outcome.spans), threads)
        return assignment, assignment.choice_of(outcome.path_flow[kept])

    return outcome, found.passage, on_busiest_paths


def _check_size(base: Layout, what: str, paths: int, remedy: str) -> None:
    if (size := paths * base.grid.steps) > _MOST_SHARES:
        raise InputError(
            f"{what} needs {size:.3g} paths × steps, past the limit of {_MOST_SHARES:.0e}; raise dt, shorten the "
            f"duration, or {remedy}"
        )


def _optimum_cost(outcome: Outcome, old: Assignment, choice: Floats, progress: Progress) -> float:
    """The search starts from the equilibrium, which is itself a candidate."""
    finder = Alternatives(old.base)
    od_classes = [finder.widened(od_class, _COMPARED_PATHS) for od_class in old.od_classes]
    count = min(len(old.first_steps), _OF_DEPARTURES if od_classes[-1].group else _OF_BEST_PATHS)
    assignment = Assignment(old.base, od_classes, count, old.threads)
    start = assignment.nearest_choice(assignment.padded(old, old.by_step(choice)))
    optimum = least_cost(assignment, start, EVALUATIONS if od_classes[-1].group else EVALUATIONS // 4, progress)
    outcome.interrupted = optimum.interrupted
    found = assignment.price(optimum.choice, tolled=False).paid.sum()
    return float(min(found, outcome.paid.sum() - outcome.figures.get("toll_cost", 0.0)))


def _groups(layout: Layout) -> list[ODClass]:
    """A search starts from their stated departures, which must all be in the run."""
    scenario = layout.scenario
    if not scenario.settings.demand_scale:
        raise InputError("with a `demand_scale` of 0 there are no drivers; raise it")
    if missed := [text for group in scenario.groups if (text := group.missed(scenario))]:
        raise InputError(*missed)
    return group_od_classes(layout)
