"""Takes a run from stop to stop, and saves what it finds there."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np
import xarray as xr

from trafficengine._errors import InputError
from trafficengine._forward.simulator import Simulator
from trafficengine._forward.terms import combined, terms_of
from trafficengine._forward.workspace import empty_record
from trafficengine._layout.arrays import Changes, Floats
from trafficengine._layout.layout import Layout
from trafficengine._progress import Progress, silent
from trafficengine._results.balance import balance
from trafficengine._results.catalogue import declared
from trafficengine._results.dataset import as_dataset, header
from trafficengine._results.frames import FileFrames, MemoryFrames, check_room, over_time
from trafficengine._results.traffic import Traffic, frame_bytes
from trafficengine._studies.goals import Goal
from trafficengine.plugin import Variable

_ROUND_TIMES = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600)  # s
_MOST_FRAMES = 100_000
_LEAST_REPORTS = 10  # of progress


def steps_between_frames(layout: Layout) -> int:
    """By default a round time that gives at most 60 frames, or 240 on a small network."""
    grid, every = layout.grid, layout.scenario.settings.save_every
    if every is None:
        least = grid.steps * grid.dt / (240 if layout.net.cells < 2000 else 60)
        every = next((time for time in _ROUND_TIMES if time >= least * (1 - 1e-9)), least)
    steps = max(1, round(every / grid.dt))
    if grid.steps / steps > _MOST_FRAMES:
        raise InputError(f"save_every = {every:g} s would save over {_MOST_FRAMES:,} frames; raise it")
    return steps


class Recorder:
    def __init__(
        self,
        layout: Layout,
        goals: Sequence[Goal] = (),
        changes: Changes | None = None,
        threads: int | None = None,
        path: Path | None = None,
    ) -> None:
        """Besides `goals`, it reports the objectives that every run does.

        With a `path`, the variables over time go there as the run goes. Else the kernels write them in their place.
        """
        self.layout, self.goals, self.path = layout, goals, path
        net, registry, every = layout.net, layout.scenario.registry, steps_between_frames(layout)
        self.saves = [*range(0, layout.grid.steps, every), layout.grid.steps]
        self.observers = {
            name: registry.find("addon", name).observe(layout.network, every) for name in layout.scenario.addons
        }
        self.summaries = [objective for objective in registry.all("objective") if objective.summary]
        terms = [(f"the add-on {name!r}", observer.term) for name, observer in self.observers.items()]
        terms += [term for objective in self.summaries for term in terms_of(objective, layout)]
        terms += [term for goal in goals for term in goal.terms]
        rows = 1 if path else len(self.saves)
        self.size = rows * frame_bytes(net)
        check_room(self.size)
        record = empty_record(net, every, rows, rows)
        self.simulator = Simulator(layout, terms, changes, threads=threads, tallied=len(self.observers), record=record)

    def record(self, network: Mapping[str, Variable], progress: Progress) -> xr.Dataset:
        layout, simulator, grid = self.layout, self.simulator, self.layout.grid
        times, kept = grid.times(self.saves), simulator.run.record.frames
        traffic = Traffic(layout, np.asarray(network["free_flow_time"].data))
        saves = {step: index for index, step in enumerate(self.saves) if self.path or self.observers}
        state, done = simulator.first_states(1)[0], 0
        with closing(FileFrames(len(times), self.path) if self.path else MemoryFrames(len(times), self.size)) as frames:
            for step in self._stops(saves, progress):
                if step == grid.steps:  # the step that measures the last state also moves on from it
                    simulator.advance_in_place(state, done, step)
                    final, done = layout.stored(state), step
                simulator.advance_in_place(state, done, step + 1)
                done = step + 1
                self._tell_observers(step)
                if (index := saves.get(step)) is not None:
                    arrays = traffic.read(times[index : index + 1], kept) if self.path else {}
                    frame = declared(**{name: rows[0] for name, rows in arrays.items()})
                    for observer in self.observers.values():
                        frame |= observer.frame()
                    frames.add(index, frame)
                progress(step, grid.steps, "simulating")

        variables = {
            **network,
            **({} if self.path else over_time(declared(**traffic.read(times, kept)))),
            **frames.variables,
            **self._objectives(simulator.sums(state)),
            **balance(simulator),
            **declared(time=times, final_state=final),
        }
        for observer in self.observers.values():
            variables |= observer.finish()
        result = as_dataset(variables)
        result["final_state"].attrs["signature"] = layout.state_signature
        result.attrs = header(layout, "run", traffic.watch.warnings())
        return result

    def _stops(self, saves: Iterable[int], progress: Progress) -> list[int]:
        """The steps after which there is something to save, to tell an observer, or to tell the user."""
        steps = self.layout.grid.steps
        periods = [observer.term.period_steps for observer in self.observers.values()]
        if progress is not silent:
            periods.append(min(self.simulator.steps_per_call, steps // _LEAST_REPORTS + 1))
        return sorted({steps, *saves}.union(*(range(0, steps, period) for period in periods)))

    def _tell_observers(self, step: int) -> None:
        terms = self.simulator.run.terms
        for observer, on_cells, waiting in zip(self.observers.values(), terms.on_cells, terms.waiting, strict=True):
            period = observer.term.period_steps
            if step and (step % period == 0 or step == self.layout.grid.steps):
                observer.advance(step % period or period, on_cells.copy(), waiting.copy())
                on_cells[:], waiting[:] = 0, 0

    def _objectives(self, sums: list[Floats]) -> dict[str, Variable]:
        rows, variables = iter(sums[len(self.observers) :]), {}
        for objective in self.summaries:
            own = [next(rows) for _ in terms_of(objective, self.layout)]
            dims = ("vehicle_class",) * objective.by_class
            if objective.by_class:
                value = objective.combine(*own) if objective.combine else sum(own)
            else:
                value = float(combined(objective, [each if each.ndim > 1 else each.sum() for each in own]))
            variables[objective.name] = Variable(dims, value, objective.units, objective.description)
        for goal in self.goals:
            value = goal.value([next(rows) for _ in goal.terms])
            variables.setdefault(re.sub(r"\W+", "_", goal.name).strip("_"), Variable((), value, goal.units, goal.name))
        return variables
