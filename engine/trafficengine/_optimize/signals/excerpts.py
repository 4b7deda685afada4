"""Gradients on excerpts of a run, a few cycles each, so that a descent takes many steps for the price of one run.

The excerpts walk through the run's busy time, and each starts with the queues that the last one left. An excerpt ends
before most of its trips do, which would favour those that are near their end. So the free-flow time of the roads that
are driven is credited, and what is left is the delay. Kilometres and tolls are left out, as signals hardly change them.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from trafficengine._optimize.controls.vector import Controls
from trafficengine._optimize.problem import Problem
from trafficengine._optimize.signals.traffic import StatedTraffic
from trafficengine._solver.adjoint.chaos import Damper
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.forward.simulator import Simulator
from trafficengine.plugin import Series

Gradient = Callable[[Floats], Floats]  # of the objective, by a plan


def excerpts_of(problem: Problem, traffic: StatedTraffic, seconds: float, most: int) -> list[range]:
    """Spread evenly over the busy steps. There are none if the run is short, or the objective needs it whole."""
    grid, busy = problem.layout.grid, traffic.busy_steps
    length = max(round(seconds / grid.dt), 2)
    if traffic.hourly is None or 3 * length > grid.steps:
        return []
    starts = busy[:: max(length, -(-len(busy) // most))].tolist()
    return [range(start, start + length) for start in starts if start + length <= grid.steps]


class Walk:
    def __init__(self, problem: Problem, traffic: StatedTraffic, excerpts: list[range]) -> None:
        from trafficengine._solver.adjoint.sweep import Adjoint

        self.traffic, self.excerpts, self.objective = traffic, excerpts, problem.objectives[0]
        edges = [edge for steps in excerpts for edge in (steps[0], steps[-1])]
        flows = "the driving", Series("flow", np.arange(len(traffic.flow)), position=0.5, edges=edges)
        self.simulator = Simulator(problem.layout, [*self.objective.terms, flows], problem.controls.events, threads=1)
        self.simulator.initial_state = problem.simulator.initial_state
        self.adjoint, self.damper = Adjoint(self.simulator, problem.memory), Damper(self.simulator)

    def through(self, day: Controls) -> Iterator[Gradient]:
        """For each excerpt, the function that gives its gradient. Each is to be called once, in turn."""
        state = self.simulator.first_state()
        return (partial(self._gradient, day, state, number) for number in range(len(self.excerpts)))

    def _gradient(self, day: Controls, state: Floats, number: int, plan: Floats) -> Floats:
        from trafficengine._solver.adjoint.sweep import Excerpt

        simulator, traffic, steps = self.simulator, self.traffic, self.excerpts[number]
        values, pull_back = day.linearised(plan)
        simulator.restart(values)
        simulator.advance(state, self.excerpts[number - 1].stop if number else 0, steps.start)
        excerpt, credit = Excerpt(steps, state.copy(), state), np.zeros((len(traffic.flow), 2 * len(self.excerpts) - 1))
        credit[:, 2 * number] = (
            (traffic.hourly or 0.0) * traffic.free_hours * (len(steps) - 1) * simulator.layout.net.dt
        )
        weights = [*self.objective.gradient(traffic.sums), -credit]
        size = self.objective.value(traffic.sums) * len(steps) / simulator.total_steps

        def sweep() -> tuple[float, Floats]:
            return size, pull_back(self.adjoint.differentiate(values, lambda _: weights, excerpt))

        return self.damper.gradient(sweep, True)
