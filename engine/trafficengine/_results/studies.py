"""The variables that each study adds to a result."""

from collections.abc import Sequence

import numpy as np

from trafficengine._layout.arrays import Floats
from trafficengine._results.controls import control_variables
from trafficengine._results.dataset import names
from trafficengine._studies.check import Comparison
from trafficengine._studies.optimize import Optimum
from trafficengine._studies.problem import Problem
from trafficengine.plugin import Variable

INTERRUPTED = "Interrupted: this is the best found so far."
WORSE = (
    "The best controls are worse than the scenario as stated, which lies outside their bounds or varies within "
    "their intervals. Widen the bounds, or use more intervals."
)


def _objective(problem: Problem, value: float | Floats, dims: tuple[str, ...] = ()) -> Variable:
    (goal,) = problem.goals
    return Variable(dims, value, goal.units, goal.name, {"sense": "max" if goal.sense < 0 else "min"})


def gradient_variables(problem: Problem, value: float, derivatives: Floats) -> dict[str, Variable]:
    layout, controls = problem.layout, problem.controls
    return (
        {"objective": _objective(problem, value)}
        | control_variables(layout, controls.sections, controls.stated)
        | control_variables(layout, controls.sections, derivatives, per=problem.goals[0].units)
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
    return control_variables(problem.layout, problem.controls.sections, optimum.vector) | {
        "objective": _objective(problem, optimum.value),
        "initial_objective": _objective(problem, optimum.initial),
        "objective_history": _objective(problem, optimum.history, ("evaluation",)),
        "converged": Variable((), optimum.converged, None, "whether the search ended for lack of any gain"),
    }


def front_variables(
    problem: Problem, vectors: Floats, values: Floats, initial: Floats, evaluations: int
) -> dict[str, Variable]:
    goals = problem.goals
    return control_variables(problem.layout, problem.controls.sections, vectors) | {
        "goal": Variable(("goal",), names(goal.name for goal in goals), None, "objective"),
        "goal_units": Variable(("goal",), names(goal.units for goal in goals), None, "units of the objective"),
        "goal_sense": Variable(
            ("goal",), names("max" if goal.sense < 0 else "min" for goal in goals), None, "min or max"
        ),
        "objective": Variable(("point", "goal"), values, None, "the objectives at each point of the front"),
        "initial_objective": Variable(("goal",), initial, None, "the objectives of the scenario as stated"),
        "evaluations": Variable((), evaluations, "1", "values and gradients that the front took"),
    }
