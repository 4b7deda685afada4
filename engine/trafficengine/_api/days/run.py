"""Runs each day, on this machine's cores or on a cluster, and gives a run its totals by day."""

import copy
import json
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from trafficengine._api.days.sample import Sample, sample_of
from trafficengine._api.setup import Setup
from trafficengine._core.errors import InputError
from trafficengine._core.progress import Progress, silent
from trafficengine._optimize.days.events import Day, VariedEvents
from trafficengine._optimize.days.workers import in_order, workers_for
from trafficengine._optimize.objectives import ObjectiveSpec, WeightedObjective, objectives_of
from trafficengine._results.catalogue import TOTAL_DIMS
from trafficengine._results.dataset import with_remarks
from trafficengine._results.days import DayFigures, with_days
from trafficengine._results.journeys import Journeys
from trafficengine._results.recorder import Recorder
from trafficengine._solver.discretize.arrays import Events, Floats
from trafficengine.plugin import Variable


@dataclass(frozen=True)
class Workers:
    """Where the days run. By default on as many threads as there are cores."""

    count: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.scheduler is not None and self.count is not None:
            raise InputError("`workers` counts those of this machine, and a scheduler has its own; give one of the two")
        if self.count is not None and not (isinstance(self.count, int | np.integer) and self.count >= 1):
            raise InputError(f"the number of workers is {self.count!r}; give 1 or more")


LOCAL = Workers()


@dataclass
class _Runner:
    """Runs the days of one scenario. It can be sent to another process."""

    varied: VariedEvents
    objectives: Sequence[WeightedObjective]
    state: Floats | None
    network: dict[str, Variable]  # what a recorder reads of it
    pairs: dict[str, Any]  # the origins and destinations that are wanted
    reuses: bool  # its recorders, for later days
    _idle: list[Recorder] = field(default_factory=list)

    def __call__(self, day: Day) -> DayFigures:
        recorder = self._recorder(self.varied.on(day))
        run, warnings, _ = recorder.run(self.network, silent)
        totals = {
            name: np.array(each.data, float) for name, each in run.items() if each.units and each.dims in TOTAL_DIMS
        }
        times = self._pair_times(run) if self.pairs and "od_travel_time" in run else None
        if self.reuses and not recorder.observers:  # an add-on's observer serves for one run
            self._idle.append(recorder)
        return DayFigures(totals, times, self.varied.demand(day), [*self.varied.layout.scenario.warnings, *warnings])

    def _pair_times(self, run: dict[str, Variable]) -> Floats:
        """A measured day may have other pairs than the stated one."""
        rows = (pd.Index(np.asarray(run[name].data)).get_indexer(wanted) for name, wanted in self.pairs.items())
        return np.pad(np.asarray(run["od_travel_time"].data), (0, 1), constant_values=np.nan)[np.ix_(*rows)]

    def _recorder(self, events: Events) -> Recorder:
        try:
            recorder = self._idle.pop()
        except IndexError:
            recorder = Recorder(self.varied.layout, self.objectives, events, threads=1)
            if self.state is not None:
                recorder.simulator.initial_state = self.state
        else:
            recorder.simulator.restart(events.value)
            recorder.journeys = Journeys(recorder.simulator, recorder.saves)
        return recorder

    def packed(self) -> "_Runner":
        """Without what add-ons have cached in its layout."""
        varied = copy.copy(self.varied)
        varied.layout = replace(varied.layout)
        return replace(self, varied=varied)


def over_days(
    setup: Setup, run: xr.Dataset, objective: ObjectiveSpec = (), workers: Workers = LOCAL, progress: Progress = silent
) -> xr.Dataset:
    """`run` is the setup's own, and is given back as it is if there is no `variation`."""
    if not (sample := sample_of(setup)):
        return run
    pairs = {name: run[name].values for name in ("origin", "destination") if "od_travel_time" in run}
    days = figures_by_day(sample, objective, pairs, workers, progress)
    known = json.loads(run.attrs["warnings"])
    own = [[each for each in day.warnings if each not in known] for day in days]
    warned = [(label, texts) for label, texts in zip(sample.labels, own, strict=True) if texts]
    warnings = [
        f"{len(warned):,} of the {len(days):,} days have warnings of their own. On the day {label}: {' '.join(texts)}"
        for label, texts in warned[:1]
    ]
    return with_remarks(with_days(run, sample.labels, days), warnings)


def figures_by_day(
    sample: Sample, objective: ObjectiveSpec, pairs: dict[str, Any], workers: Workers, progress: Progress
) -> list[DayFigures]:
    runners = {k: _runner(sample, k, objective, pairs) for k in dict.fromkeys(day.scenario for day in sample.days)}
    if workers.scheduler is None:
        count = workers.count or workers_for(sample.setups[0].layout, sample.setups[0].threads)
        finished: Any = enumerate(in_order(lambda day: runners[day.scenario](day), sample.days, count))
    else:
        finished = _on_cluster({k: runner.packed() for k, runner in runners.items()}, sample.days, workers.scheduler)
    found: dict[int, DayFigures] = {}
    for index, figures in finished:
        found[index] = figures
        progress(len(found), len(sample.days), f"{len(found):,} of {len(sample.days):,} days")
    return [found[index] for index in range(len(found))]


def _runner(sample: Sample, scenario: int, objective: ObjectiveSpec, pairs: dict[str, Any]) -> _Runner:
    setup = sample.setups[scenario]
    varied, network = VariedEvents(setup.layout, sample.variation), {"free_flow_time": setup.network["free_flow_time"]}
    state = varied.first_state(setup.state_for(setup.layout))
    return _Runner(varied, objectives_of(objective, setup.layout), state, network, pairs, reuses=scenario == 0)


def _on_cluster(runners: dict[int, _Runner], days: Sequence[Day], scheduler: str) -> Iterator[tuple[int, DayFigures]]:
    from trafficengine._optimize.methods.cluster import Cluster, Toolbox

    with closing(Cluster(scheduler, Toolbox.of(lambda: lambda day: runners[day.scenario](day)))) as cluster:
        yield from cluster.finished(cluster.submit(days))
