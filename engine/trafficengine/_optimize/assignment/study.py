"""The two studies of an assignment, from a laid-out scenario to their outcome."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from trafficengine._core.errors import InputError, suggest
from trafficengine._core.progress import Progress
from trafficengine._network.scenario import some
from trafficengine._network.schema import Control
from trafficengine._optimize.assignment import exact
from trafficengine._optimize.assignment.equilibrium import equilibrate
from trafficengine._optimize.assignment.od_classes import ODClass, group_od_classes
from trafficengine._optimize.assignment.optimum import EVALUATIONS, least_cost
from trafficengine._optimize.assignment.paths import Alternatives, pair_od_classes, with_choices
from trafficengine._optimize.assignment.problem import Assignment, Prices
from trafficengine._optimize.controls.replay import scenario_of
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.discretize.layout import Layout

METHODS = ("exact", "adjoint")
# The default numbers of intervals, where the run has that many steps.
_FINEST, _OF_DEPARTURES, _OF_PATHS, _OF_BEST_PATHS = 1500, 240, 100, 24
_MOST_SHARES = 2e7  # paths × steps
_FEW = 0.005  # of the drivers
ORIGIN_PRIORITY = 0.2  # to advise where an equilibrium needs one: a sixth of a full road
_STARVED = 4  # the steps of waiting at an origin that show the need


@dataclass(eq=False)
class Outcome:
    assignment: Assignment
    choice: Floats
    paid: Floats  # by OD class
    times: Floats  # of departure, s, each standing for a span
    spans: Floats
    path_flow: Floats  # by [path, time], veh/h
    driver_cost: Floats  # by [OD class, time]
    figures: dict[str, Any] = field(default_factory=dict)  # by their names in a result
    interrupted: bool = False

    def settings(self) -> dict[str, Any]:
        """The scenario that makes a plain run follow the choice."""
        settings = scenario_of(self.assignment.layout, self.assignment.controls.blocks, self.choice.ravel())
        if "controls" in settings:
            settings["controls"]["routes"]["compliance"] = 1
        return settings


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
            outcome.assignment.layout.scenario.notes += ["The method is 'exact'."] * (not method)
            return outcome

    control = layout.scenario.settings.controls.get("departures") or Control()
    if intervals is None:
        stated = "intervals" in control.model_fields_set
        intervals = control.intervals if stated else min(layout.grid.steps, _OF_DEPARTURES)
    assignment = Assignment(layout, with_choices(layout, groups, ["departures"]), intervals, threads)
    optimum = least_cost(assignment, assignment.stated, evaluations, progress)
    outcome = _outcome(assignment, optimum.choice, assignment.price(optimum.choice, tolled=False), optimum.interrupted)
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
    return Outcome(
        assignment,
        assignment.choice_of(vehicles),
        solution.paid,
        solution.times,
        np.gradient(solution.times),
        3600 * solution.rate,
        solution.driver_cost,
        {"marginal_cost": solution.marginal_cost},
    )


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
    if not (od_classes := pair_od_classes(base, Control()) + groups):
        raise InputError("nobody has a choice to make; give `groups`, or trips in `demand` that state no `route`")
    if (size := sum(len(od_class.flows) for od_class in od_classes) * base.grid.steps) > _MOST_SHARES:
        raise InputError(
            f"an equilibrium of {len(od_classes):,} pairs and groups needs {size:.3g} paths × steps, past the limit of "
            f"{_MOST_SHARES:.0e}; raise dt, shorten the duration, or merge zones"
        )
    default = _OF_PATHS if not groups else _FINEST if len(groups) == len(od_classes) else _OF_DEPARTURES
    count = min(base.grid.steps, default) if intervals is None else intervals
    assignment = Assignment(base, od_classes, count, threads)
    found = equilibrate(assignment, assignment.stated, gap, iterations, progress)
    outcome, reached = _outcome(found.assignment, found.choice, found.prices, found.interrupted), found.prices.gap
    outcome.figures = {"relative_gap": reached, "gap_history": np.array(found.gaps), "converged": reached <= gap}
    if found.prices.tolls.any():
        outcome.figures["toll_cost"] = found.prices.tolls.sum()
    warnings = found.assignment.layout.scenario.warnings
    if reached > gap:
        warnings.append(
            f"Not converged: the least relative gap in {len(found.gaps):,} iterations is {reached:.2%}, above the "
            f"{gap:.2%} asked for, so this is no equilibrium. Try more `iterations` or `intervals`, or a smaller dt."
        )
        waits = found.prices.passage.at_origin.max()
        if waits > _STARVED * base.grid.dt and not base.scenario.settings.origin_priority:
            warnings.append(
                f"Origins yield to all through traffic, so a full road starves them, and their waits jump with the "
                f"least change. That can stall the search: set `origin_priority = {ORIGIN_PRIORITY:g}`, here and in "
                "the runs that you compare with this."
            )
    times = found.prices.passage.times
    if falling := [od_class.name for od_class in groups if (np.diff(od_class.arrival_cost(times)) < -1e-12).any()]:
        warnings.append(
            f"At some times {some(falling, 'group')} would gain by a slower trip, but no detours are sought for "
            "that. Give a `travel_cost` above the cost of being early."
        )
    if compare and not found.interrupted:
        outcome.figures["optimum_cost"] = _optimum_cost(outcome, progress)
    return outcome


def _optimum_cost(outcome: Outcome, progress: Progress) -> float:
    """The search starts from the equilibrium, which is itself a candidate."""
    old, finder = outcome.assignment, Alternatives(outcome.assignment.base)
    od_classes = [finder.widened(od_class, 4) for od_class in old.od_classes]
    count = min(len(old.first_steps), _OF_DEPARTURES if od_classes[-1].group else _OF_BEST_PATHS)
    assignment = Assignment(old.base, od_classes, count, old.threads)
    start = assignment.nearest_choice(assignment.padded(old, old.by_step(outcome.choice)))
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


def _outcome(assignment: Assignment, choice: Floats, prices: Prices, interrupted: bool) -> Outcome:
    states, vehicles = prices.passage.times, assignment.vehicles(choice)
    edges, warnings = states[assignment.edges], assignment.layout.scenario.warnings
    times, spans = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
    if prices.unfinished > _FEW * assignment.size.sum():
        warnings.append(
            f"{prices.unfinished:,.4g} drivers have not arrived at the end, so their costs are low estimates. "
            "Lengthen `duration`."
        )
    early = [
        od_class.name
        for od_class, span in zip(assignment.od_classes, assignment.spans, strict=True)
        if od_class.group and choice[span, 0].sum() > 0.1 / len(spans)
    ]
    if early:
        warnings.append(f"Drivers of {some(early, 'group')} leave as the run starts, and might sooner. Lower `start`.")
    cost = np.array([np.interp(times, states, by_state) for by_state in prices.best_cost])
    return Outcome(
        assignment, choice, prices.paid, times, spans, 3600 * vehicles / spans, cost, interrupted=interrupted
    )
