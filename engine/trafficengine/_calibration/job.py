"""What a fit works on: a network, the measurements, and where on it those were taken."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import networkx as nx

from trafficengine._calibration.mainline import detector_tables
from trafficengine._measuring.measurements import Measurements
from trafficengine._methods.setup import Setup
from trafficengine._progress import Progress
from trafficengine._reading.overlay import overlay
from trafficengine._studies.problem import Problem

Settings = dict[str, Any]


@dataclass
class Job:
    graph: nx.MultiDiGraph
    measured: Measurements
    places: dict[str, dict[str, Any]]  # by detector
    plugins: Sequence[object]
    progress: Progress
    notes: list[str] = field(default_factory=list)

    def detectors(self, day: int | None) -> Settings:
        return {"detectors": detector_tables(self.measured, self.places, day)}

    def setup(self, *scenarios: Mapping[str, Any], threads: int | None = None) -> Setup:
        graph = self.graph.copy()
        for settings in scenarios:
            overlay(graph, settings, plugins=self.plugins)
        return Setup(graph, self.plugins, threads)

    def problem(self, day: int, kinds: Sequence[str], *scenarios: Mapping[str, Any]) -> Problem:
        """Days are fitted side by side, so with several each has one thread."""
        setup = self.setup(*scenarios, self.detectors(day), threads=1 if len(self.measured.days) > 1 else None)
        return setup.problem([setup.layout.scenario.registry.default("objective").name], kinds, None, None)


@dataclass
class Fitted:
    days: list[Settings]  # the scenario of each
    mean: Settings  # with the mean of the days' inputs
    history: list[float]
    interrupted: bool
