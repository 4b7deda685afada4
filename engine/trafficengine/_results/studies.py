"""The variables that each study adds to a result."""

from collections.abc import Sequence

import numpy as np

from trafficengine._optimize.controls.box import usual_range
from trafficengine._optimize.controls.vector import Controls
from trafficengine._optimize.gradient_check import Comparison
from trafficengine._optimize.objectives import WeightedObjective
from trafficengine._optimize.optimum import Optimum
from trafficengine._optimize.problem import Problem
from trafficengine._results.controls import control_variables
from trafficengine._results.dataset import names
from trafficengine._solver.discretize.arrays import NONE, Floats
from trafficengine.plugin import Variable

INTERRUPTED = "Interrupted: this is the best found so far."
WORSE = (
    "The best controls are worse than the scenario as stated, which lies outside their bounds or varies within "
    "their intervals. Widen the bounds, or use more intervals."
)
STUCK = (
    "The search could not move: near the stated controls none of them changes the objective, and nothing that was "
    "tried further off is better. They may be as good as any; to look further, give more `starts`."
)
_ON_BOUND, _LISTED = 1e-6, 4  # of a control's range; controls


def objective_variable(objective: WeightedObjective, value: float | Floats, dims: tuple[str, ...] = ()) -> Variable:
    return Variable(dims, value, objective.units, objective.name, {"sense": "max" if objective.sense < 0 else "min"})


def gradient_variables(problem: Problem, value: float, derivatives: Floats) -> dict[str, Variable]:
    layout, controls = problem.layout, problem.controls
    return (
        {"objective": objective_variable(problem.objectives[0], value)}
        | control_variables(layout, controls.blocks, controls.stated)
        | control_variables(layout, controls.blocks, derivatives, per=problem.objectives[0].units)
    )


def check_variables(comparisons: Sequence[Comparison]) -> dict[str, Variable]:
    controls, adjoint, below, above, agrees = zip(*comparisons, strict=True)
    columns = {
        "check": (names(controls), "the control that was checked"),
        "check_adjoint": (np.array(adjoint), "derivative by the adjoint"),
        "check_below": (np.array(below), "backward difference"),
        "check_above": (np.array(above), "forward difference"),
        "check_agrees": (np.array(agrees), "whether the adjoint lies between the two"),
    }
    return {name: Variable(("check",), data, None, meaning) for name, (data, meaning) in columns.items()}


def optimum_variables(problem: Problem, optimum: Optimum) -> dict[str, Variable]:
    (objective,), best = problem.objectives, optimum.best
    assert best.values is not None
    return control_variables(problem.layout, problem.controls.blocks, best.vector) | {
        "objective": objective_variable(objective, optimum.value),
        "initial_objective": objective_variable(objective, optimum.initial),
        "objective_history": objective_variable(objective, optimum.history, ("evaluation",)),
        "converged": Variable((), best.converged, None, "whether the search found that nothing nearby is better"),
        **constraint_variables(problem, best.values),
    }


def optimum_warnings(problem: Problem, optimum: Optimum) -> list[str]:
    assert optimum.best.values is not None
    said = {INTERRUPTED: optimum.interrupted, WORSE: optimum.worse, STUCK: optimum.best.stuck}
    return [words for words, applies in said.items() if applies] + constraint_warnings(problem, optimum.best.values)


def bound_notes(controls: Controls, vectors: Floats) -> list[str]:
    """Which controls a search left on a bound, in any of these vectors. A share of 0 or 1 can go no further."""
    slack, notes = _ON_BOUND * np.ptp(usual_range(controls), axis=0), []
    is_share = (controls.totals(controls.stated) == 1) & (controls.group != NONE)
    for word, bound, end in (("min", controls.lower, 0), ("max", controls.upper, 1)):
        on_it = (np.abs(vectors - bound) <= slack).any(axis=0) & (slack > 0) & ~(is_share & (bound == end))
        if found := np.flatnonzero(on_it).tolist():
            listed = "; ".join(f"{controls.describe(k)} at {bound[k]:.6g}" for k in found[:_LISTED])
            notes.append(
                f"The search ended on the bound `{word}` for {len(found):,} of {controls.size:,} controls: "
                f"{listed}{'; ...' * (len(found) > _LISTED)}. If a bound may be wider, say so under `controls`."
            )
    return notes


def constraint_variables(problem: Problem, values: Floats) -> dict[str, Variable]:
    if not problem.constraints:
        return {}
    worst, holds = zip(*problem.worst(values), strict=True)
    columns = {
        "constraint": (names(constraint.text for constraint in problem.constraints), "constraint"),
        "constraint_value": (np.array(worst), "what is bounded, at its worst moment"),
        "constraint_holds": (np.array(holds), "whether it keeps its bound"),
    }
    return {name: Variable(("constraint",), data, None, meaning) for name, (data, meaning) in columns.items()}


def constraint_warnings(problem: Problem, values: Floats) -> list[str]:
    return [
        f"The constraint {constraint.text!r} does not hold: the nearest that was found reaches {worst:.6g}. Loosen it, "
        "or give the controls wider bounds or more intervals, or the search more evaluations."
        for constraint, (worst, holds) in zip(problem.constraints, problem.worst(values), strict=True)
        if not holds
    ]


def front_variables(
    problem: Problem, vectors: Floats, values: Floats, initial: Floats, evaluations: int
) -> dict[str, Variable]:
    objectives = problem.objectives
    return control_variables(problem.layout, problem.controls.blocks, vectors) | {
        "goal": Variable(("goal",), names(objective.name for objective in objectives), None, "objective"),
        "goal_units": Variable(
            ("goal",), names(objective.units for objective in objectives), None, "units of the objective"
        ),
        "goal_sense": Variable(
            ("goal",), names("max" if objective.sense < 0 else "min" for objective in objectives), None, "min or max"
        ),
        "objective": Variable(("point", "goal"), values, None, "the objectives at each point of the front"),
        "initial_objective": Variable(("goal",), initial, None, "the objectives of the scenario as stated"),
        "evaluations": Variable((), evaluations, "1", "values and gradients that the front took"),
    }
