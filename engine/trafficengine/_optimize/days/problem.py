"""A problem over many days. Its objective is the mean of their worst part, and its constraints hold on each.

That mean is the conditional value at risk. Only the days in it, and those that bind a constraint, need a reverse sweep.
"""

import queue
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from trafficengine._optimize.constraints import Constraint
from trafficengine._optimize.controls.vector import Controls
from trafficengine._optimize.days.events import ControlsOnADay, Day, VariedEvents
from trafficengine._optimize.days.workers import in_order, workers_for
from trafficengine._optimize.objectives import WeightedObjective
from trafficengine._optimize.problem import Problem
from trafficengine._solver.discretize.arrays import Floats

T = TypeVar("T")


class Posed(NamedTuple):
    """The problem on one of the days' scenarios."""

    objectives: Sequence[WeightedObjective]
    controls: Controls
    constraints: Sequence[Constraint]
    state: Floats | None


def tail_weights(losses: Floats, risk: float) -> Floats:
    """By day, those of the mean over the part `risk` with the highest losses. The last of them may count in part."""
    count, weights = risk * len(losses), np.empty(len(losses))
    weights[np.argsort(-losses, kind="stable")] = (count - np.arange(len(losses))).clip(0, 1) / count
    return weights


def day_weights(values: Floats, objective: WeightedObjective, constraints: Sequence[Constraint], risk: float) -> Floats:
    """By [day, value], like `values`: what each day counts for in the objective, and in each value of a constraint."""
    senses = np.repeat([each.sense for each in constraints], [each.size for each in constraints]) if constraints else 1
    weights = np.zeros(values.shape)
    weights[:, 0] = tail_weights(objective.sense * values[:, 0], risk)
    weights[(senses * values[:, 1:]).argmax(axis=0), np.arange(1, values.shape[1])] = 1
    return weights


class ProblemOverDays(Problem):
    """It has one objective. Its `controls` and `simulator` are those of the first scenario, which is the stated one."""

    def __init__(
        self, posed: Sequence[Posed], days: Sequence[Day], risk: float, memory: float | None, threads: int | None
    ) -> None:
        super().__init__(*posed[0][:3], state=posed[0].state, memory=memory, threads=threads)
        self.posed, self.days, self.risk, self._workers = posed, days, risk, workers_for(self.layout, threads)
        variation = self.layout.scenario.settings.variation
        assert variation
        used = {day.scenario: posed[day.scenario].controls for day in days}
        self._varied = {k: VariedEvents(controls.layout, variation, controls) for k, controls in used.items()}
        self._controls = [ControlsOnADay(used[day.scenario], self._varied[day.scenario], day) for day in days]
        self._idle: queue.SimpleQueue[Problem] = queue.SimpleQueue()

    def recipe(self, controls: Controls, threads: int | None = 1) -> Callable[[], Problem]:
        posed = [self.posed[0]._replace(controls=controls), *self.posed[1:]]
        return partial(ProblemOverDays, posed, self.days, self.risk, self.memory, threads)

    def stated_day(self) -> Problem:
        return super().recipe(self.controls, None)()

    def values(self, vector: Floats, *, as_stated: bool = False) -> Floats:
        by_day = self._by_day(vector, as_stated)
        return (by_day * self._weights(by_day)).sum(axis=0)

    def gradient(
        self, vector: Floats, weigh: Callable[[Floats], Floats] = np.ones_like, **options: Any
    ) -> tuple[Floats, Floats]:
        def swept(weights: Floats, days: Sequence[int]) -> list[tuple[Floats, Floats]]:
            return self._each(lambda problem, day: problem.gradient(vector, lambda _: weights[day], **options), days)

        count = len(self.days)
        if self.risk == 1 and not self.constraints:  # the weights are known beforehand
            values, gradient = (np.sum(each, 0) for each in zip(*swept(np.ones((count, 1)), range(count)), strict=True))
            return values / count, weigh(values / count)[0] * gradient / count
        weights = self._weights(by_day := self._by_day(vector, False))
        values = (by_day * weights).sum(axis=0)
        weights *= weigh(values)
        parts = swept(weights, np.flatnonzero(weights.any(axis=1)).tolist())
        return values, sum((gradient for _, gradient in parts), np.zeros(len(vector)))

    def _weights(self, by_day: Floats) -> Floats:
        return day_weights(by_day, self.objectives[0], self.constraints, self.risk)

    def _by_day(self, vector: Floats, as_stated: bool) -> Floats:
        def values(problem: Problem, _: int) -> Floats:
            own = problem.controls.stated - self.controls.stated if as_stated else 0.0  # what a measured day states
            return problem.values(vector + own, as_stated=as_stated)

        return np.array(self._each(values, range(len(self.days))))

    def _each(self, work: Callable[[Problem, int], T], days: Sequence[int]) -> list[T]:
        def on_day(day: int) -> tuple[T, float]:
            problem = self._problem_for(day)
            problem.damps, problem.damper.growth = self.damps, growth  # so no day depends on its worker's last one
            found = work(problem, day), problem.damper.growth
            self._idle.put(problem)
            return found

        growth = self.damper.growth
        found = list(in_order(on_day, days, self._workers))
        self.damper.growth = max((each for _, each in found), default=growth)
        return [each for each, _ in found]

    def _problem_for(self, day: int) -> Problem:
        """A worker keeps its simulator and stored states for as long as the days have one scenario."""
        controls, scenario = self._controls[day], self.days[day].scenario
        try:
            if (problem := self._idle.get_nowait()).layout is controls.layout:
                problem.controls = controls
                return problem
        except queue.Empty:
            pass
        objectives, _, constraints, state = self.posed[scenario]
        memory, state = self.memory and self.memory / self._workers, self._varied[scenario].first_state(state)
        return Problem(objectives, controls, constraints, state=state, memory=memory, threads=1)
