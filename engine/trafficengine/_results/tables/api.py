"""The public tables, and two classes that give several from one run."""

import re
import warnings
from collections.abc import Iterable, Sequence
from functools import cached_property

import pandas as pd
import xarray as xr

from trafficengine._core.errors import InputError
from trafficengine._core.units import quantity
from trafficengine._core.writing import PathLike
from trafficengine._network.io.records import Records
from trafficengine._network.resolve import resolve
from trafficengine._results.dataset import network_in
from trafficengine._results.files import reading
from trafficengine._results.tables.bottlenecks import Bottlenecks
from trafficengine._results.tables.junctions import Junctions
from trafficengine._results.tables.matrices import skim_table, trip_table
from trafficengine._results.tables.paths import Paths, selected_link
from trafficengine._results.tables.queues import Follower
from trafficengine._results.tables.survey import Survey, require_run
from trafficengine._solver.discretize.cells import Grid
from trafficengine.plugin._registry import load_registry

Time = float | str | None


class Tables:
    """`start` and `end` are the junction table's period. The bottlenecks are of the whole run."""

    def __init__(
        self, result: xr.Dataset | PathLike, start: Time = None, end: Time = None, plugins: Sequence[object] = ()
    ) -> None:
        with reading(result) as opened:
            survey = Survey(opened, plugins)
            stored = float(opened["road_delay"][-1].sum()) if "road_delay" in opened else None
        steps = _steps(survey.layout.grid, start, end)
        self.period = [survey.layout.grid.time(step) for step in steps]
        self._junctions, self._bottlenecks, follower = Junctions(survey, steps), Bottlenecks(survey), Follower(survey)
        for window in survey.windows(steps):
            chains = follower.follow(window)
            self._bottlenecks.see(window, chains)
            self._junctions.see(window, chains)
        self.warnings = survey.warnings()
        self._delay = survey.counts.delay[0] * survey.layout.net.dt if stored is None or self.warnings else stored

    @cached_property
    def bottlenecks(self) -> pd.DataFrame:
        return self._bottlenecks.table(self._delay)

    @cached_property
    def queue_roads(self) -> dict[str, list[str]]:
        """By a bottleneck's road, the roads that its queue reached."""
        reached = self._bottlenecks.queue_roads()
        return {road: reached.get(road, []) for road in self.bottlenecks["road"][:-1]}

    @cached_property
    def junctions(self) -> pd.DataFrame:
        return self._junctions.table()


class Matrices:
    """The tables by origin and destination. The result must stay open while they are read."""

    def __init__(self, result: xr.Dataset, vehicle_class: str | None = None, plugins: Sequence[object] = ()) -> None:
        require_run(result)
        self.result, self.vehicle_class, self.plugins = result, vehicle_class, plugins
        self.scenario = resolve(Records.of(network_in(result)), load_registry(plugins))
        self.warnings: list[str] = []

    @cached_property
    def _traced(self) -> pd.DataFrame:
        survey = Survey(self.result, self.plugins, by_trip=True)
        traced = Paths(survey).skims()
        self.warnings += survey.warnings()
        return traced

    @cached_property
    def skims(self) -> pd.DataFrame:
        return skim_table(self.scenario, self._traced, None if self.warnings else self.result, self.vehicle_class)

    @cached_property
    def trips(self) -> pd.DataFrame:
        times = self.result["time"].values
        has_shares = any(any(flow.values) for node in self.scenario.nodes for flow in node.inflow)
        span = float(times[0]), float(times[-1])
        return trip_table(self.scenario, span, self._traced if has_shares else None, self.vehicle_class)


def _seconds(time: float | str) -> float:
    clock = re.fullmatch(r"\s*(\d+):([0-5]\d)(?::([0-5]\d))?\s*", time) if isinstance(time, str) else None
    return 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3] or 0) if clock else quantity(time, "time")


def _steps(grid: Grid, start: Time, end: Time) -> tuple[int, int]:
    steps = []
    for name, time, default in (("start", start, grid.start), ("end", end, grid.end)):
        try:
            seconds = default if time is None else _seconds(time)
        except InputError as error:
            raise InputError(f"the period's {name}: {error}") from None
        if not grid.start - grid.dt <= seconds <= grid.end + grid.dt:
            raise InputError(
                f"the period's {name}, {seconds:g} s, is outside the run; give a time on its clock, from "
                f"{grid.start:g} s to {grid.end:g} s"
            )
        steps.append(min(max(round((seconds - grid.start) / grid.dt), 0), grid.steps))
    if steps[0] >= steps[1]:
        raise InputError(f"the period holds no step of {grid.dt:g} s; give an end that is later than its start")
    return steps[0], steps[1]


def warn_of(texts: Iterable[str]) -> None:
    for text in texts:
        warnings.warn(text, stacklevel=3)


def junctions(
    result: xr.Dataset | PathLike, *, start: Time = None, end: Time = None, plugins: Sequence[object] = ()
) -> pd.DataFrame:
    """Flow, capacity, v/c, delay, level of service and queues, for each movement, approach and junction.

    The column `level` says which of the three a row is. An approach has no `next_road`, and a junction no `road`.
    `start` and `end` are times on the scenario's clock, such as "7:30" or 1800; by default the period is the whole run.
    The result's scenario is run again, so `plugins` are those that its model had.
    `result` is a Dataset, or the path of a saved one. Flows are in veh/h, delays in s and queues in m.
    """
    tables = Tables(result, start, end, plugins)
    warn_of(tables.warnings)
    return tables.junctions


def bottlenecks(result: xr.Dataset | PathLike, *, plugins: Sequence[object] = ()) -> pd.DataFrame:
    """A row for the head of each queue, the worst first, and a last one with no `road` for all other delay.

    `road` is the one that lacks capacity, or the approach to the junction that does. `delay_h` is the cost of its whole
    queue, on the roads behind it and at origins. The result's scenario is run again, with these `plugins`.
    `result` is a Dataset, or the path of a saved one. Times are in s, queues in m, and delays in vehicle-hours.
    """
    tables = Tables(result, plugins=plugins)
    warn_of(tables.warnings)
    return tables.bottlenecks


def select_link(result: xr.Dataset | PathLike, road: str, *, plugins: Sequence[object] = ()) -> xr.Dataset:
    """The trips that use a `road`: their `flow` on every road, and `od_trips` by origin and destination.

    Both are vehicles over the whole run, and `od_trips` sums to the road's entries. The result's scenario is run again,
    with these `plugins`.
    `result` is a Dataset, or the path of a saved one.
    """
    with reading(result) as opened:
        survey = Survey(opened, plugins, by_trip=True)
    selected = selected_link(survey, str(road))
    warn_of(survey.warnings())
    return selected


def skims(
    result: xr.Dataset | PathLike, *, vehicle_class: str | None = None, plugins: Sequence[object] = ()
) -> pd.DataFrame:
    """The `trips`, mean `time_s` and mean `distance_m` for each origin and destination that has trips.

    The result's scenario is run again, with these `plugins`.
    `result` is a Dataset, or the path of a saved one. With a `vehicle_class`, only its trips count.
    """
    with reading(result) as opened:
        matrices = Matrices(opened, vehicle_class, plugins)
        table = matrices.skims
    warn_of(matrices.warnings)
    return table
