"""A simulator whose inputs can be taken over in the middle of a run."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from trafficengine._api.live import Course
from trafficengine._solver.discretize.arrays import Events, Floats
from trafficengine._solver.discretize.events import merged, sampled, turning_steps
from trafficengine._solver.discretize.feedback_laws import SETS
from trafficengine._solver.discretize.inputs import TABLE
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.forward.simulator import Simulator
from trafficengine._solver.forward.workspace import NO_TRAJECTORY, Trajectory


class SteeredSimulator(Simulator):
    """It only goes forward. It stops wherever an input that was taken over changes, and writes that itself."""

    def __init__(self, layout: Layout, *arguments: Any, **options: Any) -> None:
        super().__init__(layout, *arguments, **options)
        self._offsets = dict(zip(TABLE, [0, *layout.inputs.ends().tolist()], strict=False))
        self._since: dict[int, int] = {}  # by first input: the step from which it is taken over
        self._coming: dict[int, dict[int, tuple[str, int, float]]] = defaultdict(dict)  # by step and first input
        self._written: list[tuple[int, int, int, float]] = []  # as events

    @cached_property
    def _laws(self) -> dict[int, str]:
        return {low: law.name for law in self.layout.laws for low in law.low.tolist()}

    def law_over(self, courses: Iterable[Course]) -> str | None:
        """The name of one that sets any of these inputs."""
        lows = (self._offsets[course.row] + course.first for course in courses)
        return next((self._laws[low] for low in lows if low in self._laws), None)

    def steer(self, courses: Iterable[Course], step: int) -> None:
        """From the start of `step`, which must be the next, these inputs take these courses."""
        run, grid = self.run, self.layout.grid
        for row, first, end, schedule in courses:
            low, high = self._offsets[row] + first, self._offsets[row] + end
            if low not in self._since:
                self._since[low] = step
                run.timetable.reach[(run.events.low == low) & (run.events.step >= step)] = 0
            for planned in self._coming.values():
                planned.pop(low, None)
            if len(schedule.starts) == 1:
                self._coming[step][low] = row, high, schedule.values[0]
            else:
                steps = np.unique(turning_steps(grid, schedule.starts).clip(step))
                for at, value in zip(steps.tolist(), sampled(grid, [schedule], steps)[0].tolist(), strict=True):
                    self._coming[at][low] = row, high, value
            if row == "outflow":
                run.net.nodes.limited[first // run.net.classes] = True

    def advance(self, state: Floats, first_step: int, end_step: int, kept: Trajectory = NO_TRAJECTORY) -> None:
        for stop in (*sorted(step for step in self._coming if first_step < step < end_step), end_step):
            self._write(first_step)
            super().advance(state, first_step, stop, kept)
            first_step = stop

    def _write(self, step: int) -> None:
        stale = 0
        for low, (row, high, value) in self._coming.pop(step, {}).items():
            self.run.inputs.all[low:high] = value
            self._written.append((step, low, high, value))
            stale |= TABLE[row].stale
            for law, due in zip(self.layout.laws, self.run.laws.due, strict=True):
                if low in law.heeds:
                    due[step] = SETS
        self.run.timetable.stale[step] |= stale

    def progress(self) -> tuple[Any, ...]:
        """All that has changed in it since it was made. The arrays are its own, not copies."""
        run = self.run
        arrays = run.inputs.all, run.timetable.reach, run.timetable.stale, run.laws.due, run.net.nodes.limited
        return (*arrays, *run.record[2:]), self.applied, self._since, self._coming, self._written

    def take_up(self, progress: tuple[Any, ...]) -> None:
        """Go on from where another of the same layout stands."""
        arrays, self.applied, self._since, self._coming, self._written = progress
        for own, other in zip(self.progress()[0], arrays, strict=True):
            own[...] = other
        self.set_inputs()

    def all_events(self) -> Events:
        """Those that make a plain simulator do the same, from the start to the end."""
        stated, inputs = self.layout.events, self.layout.inputs.all
        own = self._written + [
            (step, low, high, value) for step, each in self._coming.items() for low, (_, high, value) in each.items()
        ]
        if not own:
            return stated
        since, scheduled = np.full(len(inputs), np.inf), set(stated.low.tolist())
        since[list(self._since)] = list(self._since.values())
        # An input that has any event has one at step 0.
        own += {(0, low, high, inputs[low]) for _, low, high, _ in own if since[low] and low not in scheduled}
        kept = stated.step < since[stated.low]
        return merged(
            [Events._make(column[kept] for column in stated), Events._make(map(np.array, zip(*own, strict=True)))]
        )
