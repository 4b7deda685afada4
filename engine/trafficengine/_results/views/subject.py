"""A result together with what the user chose to see of it."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import xarray as xr

from trafficengine._core.errors import InputError, suggest
from trafficengine._core.writing import PathLike
from trafficengine._network.io.records import Records
from trafficengine._network.resolve import resolve
from trafficengine._network.scenario import Scenario
from trafficengine._network.signals import Signal, signals_of
from trafficengine._results.dataset import network_in
from trafficengine._results.files import open_result
from trafficengine._results.views.geometry import Streets
from trafficengine._results.views.layers import Layer, field_layers, road_layers
from trafficengine._results.views.traffic import Traffic, has_run
from trafficengine.plugin._registry import load_registry


@contextmanager
def reading(result: xr.Dataset | PathLike) -> Iterator[xr.Dataset]:
    """A file is closed again afterwards, so that the next run can replace it."""
    opened = open_result(result)
    try:
        yield opened
    finally:
        if opened is not result:
            opened.close()


@dataclass
class Subject:
    result: xr.Dataset
    variable: str | None = None
    time: Any = None
    roads: Sequence[str] = ()

    @cached_property
    def streets(self) -> Streets:
        return Streets(self.result)

    @cached_property
    def traffic(self) -> Traffic:
        return Traffic(self.result)

    @cached_property
    def layers(self) -> dict[str, Layer]:
        if "vertex_x" not in self.result:
            return {}
        return road_layers(self.result, self.traffic if has_run(self.result) else None)

    @cached_property
    def fields(self) -> dict[str, Layer]:
        return field_layers(self.result)

    @cached_property
    def scenario(self) -> Scenario:
        return resolve(Records.of(network_in(self.result)), load_registry(()))

    @cached_property
    def signals(self) -> list[Signal]:
        """None can be told if the run had plugins that are not installed."""
        try:
            return signals_of(self.scenario)
        except InputError:
            return []

    def chosen(self, names: Collection[str]) -> str:
        """The user's variable, or else the first of those that the picture can show."""
        if self.variable is None:
            return next(iter(names))
        if self.variable not in names:
            raise InputError(
                f"this picture cannot show the variable {self.variable!r}; {suggest(self.variable, names)}"
            )
        return self.variable
