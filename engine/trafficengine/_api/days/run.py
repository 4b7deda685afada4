"""Runs each day, on this machine's cores or on a cluster, and gives a run its totals by day."""

import copy
import json
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from trafficengine._api.days.sample import Sample, sample_of
from trafficengine._api.setup import Setup
from trafficengine._core.errors import InputError
from trafficengine._core.progress import Progress, silent
from trafficengine._optimize.days.events import Day, VariedEvents
from trafficengine._optimize.days.workers import in_order, workers_for
from trafficengine._optimize.objectives import ObjectiveSpec, WeightedObjective, objectives_of
from trafficengine._results.dataset import with_remarks
from trafficengine._results.days import DayFigures, totals_in, with_days
from trafficengine._results.recorder import Recorder
from trafficengine._solver.discretize.arrays import Floats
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

    def __call__(self, day: Day) -> DayFigures:
        recorder = Recorder(self.varied.layout, self.objectives, self.varied.on(day), threads=1)
        if self.state is not None:
            recorder.simulator.initial_state = self.state
        run, times = recorder.record(self.network, silent), None
        if self.pairs and "od_travel_time" in run:
            times = run["od_travel_time"]
            same = all(np.array_equal(run[name], wanted) for name, wanted in self.pairs.items())
            times = (times if same else times.reindex(self.pairs)).values
        totals = {name: run.variables[name].values for name in totals_in(run)}
        return DayFigures(totals, times, self.varied.demand(day), json.loads(run.attrs["warnings"]))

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
    return _Runner(varied, objectives_of(objective, setup.layout), state, network, pairs)


def _on_cluster(runners: dict[int, _Runner], days: Sequence[Day], scheduler: str) -> Iterator[tuple[int, DayFigures]]:
    from trafficengine._optimize.methods.cluster import Cluster, Toolbox

    with closing(Cluster(scheduler, Toolbox.of(lambda: lambda day: runners[day.scenario](day)))) as cluster:
        yield from cluster.finished(cluster.submit(days))
