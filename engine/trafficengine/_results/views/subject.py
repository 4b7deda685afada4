"""A result together with what the user chose to see of it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from trafficengine._core.errors import InputError, suggest
from trafficengine._network.io.records import Records
from trafficengine._network.resolve import resolve
from trafficengine._network.scenario import Scenario
from trafficengine._network.signals import Signal, signals_of
from trafficengine._results.dataset import network_in
from trafficengine._results.days import mean_day
from trafficengine._results.files import reading as reading
from trafficengine._results.tables.api import Tables
from trafficengine._results.views.geometry import Streets
from trafficengine._results.views.layers import Layer, field_layers, road_layers
from trafficengine._results.views.places import Places
from trafficengine._results.views.traffic import Traffic, has_run
from trafficengine._solver.discretize.arrays import Ints
from trafficengine.plugin._registry import load_registry

_MOST_INTERVALS, _FEWEST_INTERVALS = 240, 6
_MOST_VALUES = 1_000_000  # roads × intervals, which bounds the size of a report


@dataclass
class Subject:
    result: xr.Dataset
    variable: str | None = None
    time: Any = None
    roads: Sequence[str] = ()
    least_interval: float = 0.0  # s, of the means
    why_no_tables: str = ""

    def __post_init__(self) -> None:
        self.by_day, self.result = self.result, mean_day(self.result)  # of several days, views show the totals' means

    @cached_property
    def streets(self) -> Streets:
        return Streets(self.result)

    @cached_property
    def traffic(self) -> Traffic:
        return Traffic(self.result)

    @cached_property
    def places(self) -> Places:
        return Places(self.result, self.streets)

    @cached_property
    def intervals(self) -> Ints:
        """The frames between which means are taken: few enough to draw, and at least a signal's cycle apart."""
        times = self.traffic.times
        most = max(_MOST_VALUES // self.result.sizes["road"], _FEWEST_INTERVALS)
        cycle = max(self.longest_cycle, self.least_interval)
        every = max(
            np.ceil((len(times) - 1) / min(most, _MOST_INTERVALS)), np.ceil(cycle / (times[1] - times[0]) - 1e-6)
        )
        frames = np.arange(0, len(times) - 1, int(every))
        is_short = len(frames) > 1 and times[-1] - times[frames[-1]] < cycle  # the last then joins the one before
        return np.append(frames[:-1] if is_short else frames, len(times) - 1)

    @cached_property
    def layers(self) -> dict[str, Layer]:
        if "vertex_x" not in self.result:
            return {}
        return road_layers(self.result, self.traffic if has_run(self.result) else None)

    @cached_property
    def fields(self) -> dict[str, Layer]:
        return field_layers(self.result)

    @cached_property
    def records(self) -> Records:
        return Records.of(network_in(self.result))

    @cached_property
    def scenario(self) -> Scenario:
        return resolve(self.records, load_registry(()))

    @cached_property
    def signals(self) -> list[Signal]:
        """None can be told if the run had plugins that are not installed."""
        try:
            return signals_of(self.scenario) if self.result.attrs.get("timed_nodes", 1) else []
        except InputError:
            return []

    @property
    def longest_cycle(self) -> float:
        return max((signal.cycle for signal in self.signals), default=0.0)

    @cached_property
    def tables(self) -> Tables | None:
        """Bottlenecks and junctions take another run. Where that cannot be made, `why_no_tables` says why."""
        try:
            return Tables(self.result)
        except InputError as error:
            self.why_no_tables = str(error)
            return None

    def chosen(self, names: Collection[str]) -> str:
        """The user's variable, or else the first of those that the picture can show."""
        if self.variable is None:
            return next(iter(names))
        if self.variable not in names:
            raise InputError(
                f"this picture cannot show the variable {self.variable!r}; {suggest(self.variable, names)}"
            )
        return self.variable
