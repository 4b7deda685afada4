"""Takes a run from stop to stop, and saves what it finds there."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from trafficengine._core.errors import InputError
from trafficengine._core.progress import Progress, silent
from trafficengine._optimize.objectives import WeightedObjective
from trafficengine._results.balance import balance
from trafficengine._results.catalogue import declared
from trafficengine._results.dataset import as_dataset, header, with_remarks
from trafficengine._results.detectors import detector_terms, detector_variables
from trafficengine._results.diversion import diversion
from trafficengine._results.frames import FileFrames, MemoryFrames, check_room
from trafficengine._results.journeys import Journeys
from trafficengine._results.tables.loading import LoadWatch
from trafficengine._results.traffic import Traffic, frame_bytes
from trafficengine._solver.discretize.arrays import Events, Floats
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.discretize.stored import marks_of, stored
from trafficengine._solver.forward.simulator import Simulator
from trafficengine._solver.forward.terms import combined, terms_of
from trafficengine._solver.forward.workspace import Frames, empty_record
from trafficengine.plugin import Variable

_ROUND_TIMES = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600)  # s
_MOST_FRAMES = 100_000
_BATCH_BYTES = 2**24  # of the frames that go to a file together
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


class Recorded(NamedTuple):
    variables: dict[str, Variable]
    warnings: list[str]  # of this run, beyond the scenario's
    notes: list[str]


class Recorder:
    def __init__(
        self,
        layout: Layout,
        objectives: Sequence[WeightedObjective] = (),
        events: Events | None = None,
        threads: int | None = None,
        path: Path | None = None,
    ) -> None:
        """Besides `objectives`, it reports the objectives that every run does.

        With a `path`, the variables over time go there as the run goes. Else the kernels write them in their place.
        """
        self.layout, self.objectives, self.path = layout, objectives, path
        net, registry, every = layout.net, layout.scenario.registry, steps_between_frames(layout)
        self.saves = [*range(0, layout.grid.steps, every), layout.grid.steps]
        self.observers = {
            name: registry.find("addon", name).observe(layout.network, every) for name in layout.scenario.addons
        }
        self.summaries = [objective for objective in registry.all("objective") if objective.summary]
        terms = [(f"the add-on {name!r}", observer.term) for name, observer in self.observers.items()]
        terms += [term for objective in self.summaries for term in terms_of(objective, layout)]
        terms += [term for each in objectives for term in each.terms]
        terms += detector_terms(layout.network)
        self.rows = min(len(self.saves), max(1, _BATCH_BYTES // frame_bytes(net))) if path else len(self.saves)
        self.size = self.rows * frame_bytes(net)
        check_room(self.size)
        record = empty_record(net, every, self.rows, self.rows)
        self.simulator = Simulator(layout, terms, events, threads=threads, tallied=len(self.observers), record=record)
        self.journeys = Journeys(self.simulator, self.saves)

    def record(self, network: Mapping[str, Variable], progress: Progress) -> xr.Dataset:
        variables, warnings, notes = self.run(network, progress)
        return with_remarks(as_dataset(variables, header(self.layout, "run", warnings)), (), notes)

    def run(self, network: Mapping[str, Variable], progress: Progress) -> Recorded:
        layout, simulator, grid = self.layout, self.simulator, self.layout.grid
        times, journeys, load = grid.times(self.saves), self.journeys, LoadWatch(simulator)
        traffic = Traffic(layout, np.asarray(network["free_flow_time"].data))
        frame_at = {step: index for index, step in enumerate(self.saves)}
        batch_ends = {*self.saves[self.rows - 1 :: self.rows], grid.steps}
        state, done = simulator.first_state(), 0
        with closing(FileFrames(len(times), self.path) if self.path else MemoryFrames(len(times), self.size)) as frames:
            for step in self._stops(self.saves if self.observers else batch_ends, progress):
                if step == grid.steps:  # the step that measures the last state also moves on from it
                    simulator.advance(state, done, step)
                    final, done = stored(layout, state), step
                simulator.advance(state, done, step + 1)
                done = step + 1
                self._tell_observers(step)
                for observer in self.observers.values() if step in frame_at else ():
                    frames.add(frame_at[step], observer.frame())
                if step in batch_ends:
                    first, last = frame_at[step] // self.rows * self.rows, frame_at[step]
                    batch = Frames(*(rows[: last + 1 - first] for rows in simulator.run.record.frames))
                    frames.add_many(first, declared(**traffic.read(times[first : last + 1], batch)))
                    journeys.see(batch)
                    load.see(times[first : last + 1], batch.exits)
                progress(step, grid.steps, "simulating")

        variables = {
            **network,
            **frames.variables,
            **self._objectives(sums := simulator.sums(state)),
            **detector_variables(layout.network, sums),
            **balance(simulator, batch),
            **journeys.variables(),
            **declared(time=times, final_state=final),
        }
        variables |= diversion(layout, batch.entries[-1], variables)
        for observer in self.observers.values():
            variables |= observer.finish()
        variables["final_state"] = replace(variables["final_state"], attrs=marks_of(layout, layout.grid.steps))
        return Recorded(variables, traffic.watch.warnings(), load.notes())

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
            variables[objective.name] = Variable(
                dims, value, objective.units, objective.description, {"role": "objective"}
            )
        for each in self.objectives:
            value = each.value([next(rows) for _ in each.terms])
            variables.setdefault(re.sub(r"\W+", "_", each.name).strip("_"), Variable((), value, each.units, each.name))
        return variables
