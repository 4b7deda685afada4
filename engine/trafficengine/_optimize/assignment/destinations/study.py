"""An equilibrium by destination, from a laid-out scenario to its outcome."""

import numpy as np

from trafficengine._core.errors import InputError
from trafficengine._core.progress import Progress
from trafficengine._optimize.assignment.destinations.probes import paths_of
from trafficengine._optimize.assignment.destinations.search import ByDestination, Iteration
from trafficengine._optimize.assignment.od_classes import Pair, describe_end_roads, pair_name
from trafficengine._optimize.assignment.outcome import Outcome, describe_unfinished
from trafficengine._optimize.assignment.paths import static_routes
from trafficengine._optimize.controls.vector import interval_starts
from trafficengine._routing.timed.table import table_of
from trafficengine._solver.discretize.layout import Layout

_MOST_INTERVALS, _FEWEST_INTERVALS = 100, 12  # by default
_USUAL_WEIGHTS, _MOST_WEIGHTS = 7e7, 5e8  # bushes × arcs × intervals
_MOST_STATES = 3e7  # roads × classes × steps


def posed(base: Layout, intervals: int | None, threads: int | None) -> ByDestination:
    static, steps = static_routes(base), base.grid.steps
    size = len(static.wishes.destination) * (len(static.arcs.fork) + len(static.arcs.after))
    if intervals is None:
        intervals = min(steps, _MOST_INTERVALS, max(int(_USUAL_WEIGHTS / size), _FEWEST_INTERVALS))
    first_steps = interval_starts(base, intervals)
    if size * intervals > _MOST_WEIGHTS:
        raise InputError(
            f"this equilibrium needs {size * intervals:.3g} destinations × (turns + roads) × intervals, past the limit "
            f"of {_MOST_WEIGHTS:.0e}; give fewer `intervals` than {intervals}, or merge zones"
        )
    if (states := len(static.arcs.after) * base.net.classes * steps) > _MOST_STATES:
        raise InputError(
            f"this equilibrium needs {states:.3g} roads × classes × steps, past the limit of {_MOST_STATES:.0e}; "
            "raise dt, or shorten the duration"
        )
    return ByDestination(base, static, first_steps, threads)


def solved(
    problem: ByDestination, gap: float, iterations: int, progress: Progress
) -> tuple[Outcome, Iteration, list[Pair]]:
    """The pairs are the outcome's OD classes: those with trips in the run."""
    found, gaps, interrupted = problem.equilibrate(gap, iterations, progress)
    bushes, scenario, edges = problem.bushes, problem.base.scenario, problem.times
    paths, spans = paths_of(problem, found), np.diff(edges)
    kept, owner = np.unique(paths.pair, return_inverse=True)
    columns = bushes.origin[kept], bushes.destination[bushes.bush[kept]], bushes.vehicle_class[bushes.bush[kept]]
    pairs = list(map(Pair, *(column.tolist() for column in columns)))
    settings = {"routing": table_of(bushes, found.weights, edges)}
    if (guidance := scenario.settings.controls.get("routes")) and guidance.plan:
        settings["controls"] = {"routes": {"plan": []}}
    outcome = Outcome(
        [pair_name(scenario, pair) for pair in pairs],
        problem.amount[kept].sum(axis=1),
        found.paid[kept],
        owner,
        paths.routes,
        (edges[:-1] + edges[1:]) / 2,
        spans,
        np.multiply(paths.vehicles, 3600 / spans, out=paths.vehicles),
        found.best_cost[kept],
        settings,
        chosen=None,
        figures={"relative_gap": found.gap, "gap_history": np.array(gaps)},
        warnings=describe_unfinished(found.unfinished, problem.amount),
        notes=describe_end_roads(scenario),
        interrupted=interrupted,
    )
    if found.tolls:
        outcome.figures["toll_cost"] = found.tolls
    outcome.notes.append(
        f"The {len(pairs):,} pairs chose by shares toward each destination, in {len(spans)} intervals. "
        "`path_flow` is from a sample of their drivers."
    )
    return outcome, found, pairs
