"""Takes a run from stop to stop, and saves what it finds there."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np
import xarray as xr

from trafficengine._errors import InputError
from trafficengine._forward.simulator import Simulator
from trafficengine._forward.terms import combined, terms_of
from trafficengine._forward.workspace import BUFFERED, DENSITY, ENTERED, FLOW, ON_ROAD, QUEUED, SPEED
from trafficengine._layout.arrays import Changes, Floats
from trafficengine._layout.layout import Layout
from trafficengine._progress import Progress
from trafficengine._results.balance import balance
from trafficengine._results.catalogue import TOTALS, declared
from trafficengine._results.dataset import as_dataset, header
from trafficengine._results.frames import FileFrames, MemoryFrames
from trafficengine._results.gridlock import GridlockWatch
from trafficengine._studies.goals import Goal
from trafficengine.plugin import Variable

_ROUND_TIMES = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600)  # s
_MOST_FRAMES = 100_000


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


def state_signature(layout: Layout) -> str:
    """Two layouts with one signature give each value of a stored state the same meaning."""
    ways = [(each.vehicle_class, each.destination, each.route) for each in layout.routing.commodities]
    digest = hashlib.sha256(repr((layout.network.roads, layout.network.classes, ways)).encode())
    tables = layout.tables
    for array in (
        layout.grid.counts,
        np.diff(layout.net.stores.slot),
        tables.stream_bundle,
        tables.stream_commodity,
        tables.queue_stream,
    ):
        digest.update(array.astype("<i8").tobytes())
    return digest.hexdigest()[:16]


class Recorder:
    def __init__(
        self,
        layout: Layout,
        goals: Sequence[Goal] = (),
        changes: Changes | None = None,
        threads: int | None = None,
    ) -> None:
        """Besides `goals`, it reports the objectives that every run does."""
        self.layout, self.goals, registry = layout, goals, layout.scenario.registry
        self.frame_steps = steps_between_frames(layout)
        self.observers = {
            name: registry.find("addon", name).observe(layout.network, self.frame_steps)
            for name in layout.scenario.addons
        }
        self.summaries = [objective for objective in registry.all("objective") if objective.summary]
        terms = [(f"the add-on {name!r}", observer.term) for name, observer in self.observers.items()]
        terms += [term for objective in self.summaries for term in terms_of(objective, layout)]
        terms += [term for goal in goals for term in goal.terms]
        self.simulator = Simulator(layout, terms, changes, threads=threads, tallied=len(self.observers), count_rows=1)

    def record(self, network: Mapping[str, Variable], progress: Progress, path: Path | None = None) -> xr.Dataset:
        """The result. With a `path`, the variables over time go there instead, as the run goes."""
        layout, simulator, grid = self.layout, self.simulator, self.layout.grid
        saves = {step: index for index, step in enumerate([*range(0, grid.steps, self.frame_steps), grid.steps])}
        periods = (range(0, grid.steps, observer.term.period_steps) for observer in self.observers.values())
        watch = GridlockWatch(layout, np.asarray(network["free_flow_time"].data))
        state, done = simulator.first_states(1)[0], 0
        twins = TOTALS if layout.net.classes == 1 else {}
        with closing(FileFrames(len(saves), path) if path else MemoryFrames(len(saves), twins)) as frames:
            for step in sorted(set(saves).union(*periods)):
                if step == grid.steps:  # the step that measures the last state also moves on from it
                    simulator.advance_in_place(state, done, step)
                    final, done = state[layout.stored_slots], step
                simulator.advance_in_place(state, done, step + 1)
                done = step + 1
                self._tell_observers(step)
                if step in saves:
                    frames.add(saves[step], self._frame(step, watch))
                progress(step, grid.steps, "simulating")

        variables = {
            **network,
            **frames.variables,
            **self._objectives(simulator.sums(final)),
            **balance(simulator),
        }
        variables |= declared(time=np.array([grid.time(step) for step in saves]), final_state=final)
        for observer in self.observers.values():
            variables |= observer.finish()
        result = as_dataset(variables)
        result["final_state"].attrs["signature"] = state_signature(layout)
        result.attrs = header(layout, "run", watch.warnings())
        return result

    def _tell_observers(self, step: int) -> None:
        terms = self.simulator.run.terms
        for observer, on_cells, waiting in zip(self.observers.values(), terms.on_cells, terms.waiting, strict=True):
            period = observer.term.period_steps
            if step and (step % period == 0 or step == self.layout.grid.steps):
                observer.advance(step % period or period, on_cells.copy(), waiting.copy())
                on_cells[:], waiting[:] = 0, 0

    def _frame(self, step: int, watch: GridlockWatch) -> dict[str, Variable]:
        record, net = self.simulator.run.record, self.layout.net
        cells, counts = record.cells, record.counts[0].reshape(4, -1, net.classes).transpose(0, 2, 1)
        if not step:
            self._at_first = counts[ON_ROAD].copy()
        exits = np.maximum(self._at_first + counts[ENTERED] - counts[ON_ROAD], 0)
        travel_time = 3600 * record.crossing_hours
        watch.see(self.layout.grid.time(step), exits, travel_time, cells[DENSITY])
        density, flow, speed = cells[:, 0] if net.classes == 1 else _totals(cells)
        frame = declared(
            density=cells[DENSITY],
            flow=cells[FLOW],
            speed=cells[SPEED],
            total_density=density,
            total_flow=flow,
            average_speed=speed,
            entries=counts[ENTERED],
            exits=exits,
            travel_time=travel_time,
            queue=counts[QUEUED],
        )
        if any(rule.stores for rule in self.layout.rules):
            frame |= declared(buffer=counts[BUFFERED])
        for observer in self.observers.values():
            frame |= observer.frame()
        return frame

    def _objectives(self, sums: Floats) -> dict[str, Variable]:
        rows, variables = iter(sums[len(self.observers) :]), {}
        for objective in self.summaries:
            by_class = combined(objective, [next(rows) for _ in terms_of(objective, self.layout)])
            variables[objective.name] = Variable(("vehicle_class",), by_class, objective.units, objective.description)
        for goal in self.goals:
            value = goal.value(np.array([next(rows).sum() for _ in goal.terms]))
            variables.setdefault(re.sub(r"\W+", "_", goal.name).strip("_"), Variable((), value, goal.units, goal.name))
        return variables


def _totals(cells: Floats) -> tuple[Floats, Floats, Floats]:
    density, flow = cells[DENSITY].sum(axis=0), cells[FLOW].sum(axis=0)
    return density, flow, np.divide(flow, density, out=cells[SPEED].mean(axis=0), where=density > 0)
