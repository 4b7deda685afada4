"""What a fit works on: a network, the measurements, and where on it those were taken."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import networkx as nx

from trafficengine._api.calibration.guide import MissingDensity
from trafficengine._api.calibration.mainline import detector_tables
from trafficengine._api.calibration.tuning import CalibrationTuning
from trafficengine._api.setup import Setup
from trafficengine._core.progress import Progress
from trafficengine._network.io.overlay import overlay
from trafficengine._network.io.tidy import tidy
from trafficengine._network.measurements.readings import Measurements
from trafficengine._network.resolve import resolve
from trafficengine._network.scenario import Scenario
from trafficengine._optimize.controls.vector import Controls, blocks_of
from trafficengine._optimize.objectives import TermTotal, WeightedObjective
from trafficengine._optimize.problem import Problem
from trafficengine.plugin import Term
from trafficengine.plugin._registry import load_registry

Settings = dict[str, Any]


@dataclass
class Job:
    graph: nx.MultiDiGraph
    measured: Measurements
    places: dict[str, dict[str, Any]]  # by detector
    plugins: Sequence[object]
    progress: Progress
    tuning: CalibrationTuning
    notes: list[str] = field(default_factory=list)
    earlier: Measurements | None = None  # those that the network was fitted to

    def detectors(self, day: int | None) -> Settings:
        return {"detectors": detector_tables(self.measured, self.places, day)}

    def setup(self, *scenarios: Mapping[str, Any]) -> Setup:
        return Setup(self._overlaid(scenarios), self.plugins, None)

    def resolved(self, *scenarios: Mapping[str, Any]) -> Scenario:
        """With no routes and no cells."""
        registry = load_registry(self.plugins)
        return resolve(tidy(self._overlaid(scenarios), registry), registry)

    def _overlaid(self, scenarios: Sequence[Mapping[str, Any]]) -> nx.MultiDiGraph:
        graph = self.graph.copy()
        for settings in scenarios:
            graph = overlay(graph, settings, plugins=self.plugins)
        return graph

    def problem(self, day: int, kinds: Sequence[str], *scenarios: Mapping[str, Any], guided: bool = False) -> Problem:
        """Its objectives are the misfit and, if it is `guided`, the missing density and the waiting at origins.

        That is a part of the vehicle-hours that the roads would hold at capacity.
        """
        threads = 1 if len(self.measured.days) > 1 else None  # days are fitted side by side
        setup = self.setup(*scenarios, self.detectors(day))
        layout = setup.layout_for(kinds)
        objectives = [WeightedObjective(layout.scenario.registry.default("objective").name, layout)]
        if guided and layout.network.detectors:
            at_capacity = layout.net.roads.capacity @ layout.grid.true_length / 1000 / max(layout.inputs.free_speed)
            waiting = Term(waiting=1 / (at_capacity * layout.grid.steps * layout.net.dt))
            objectives += [MissingDensity(layout.network.detectors), TermTotal("the origins", waiting)]
        controls = Controls(layout, blocks_of(layout, kinds, None))
        return Problem(objectives, controls, state=setup.state_for(layout), threads=threads)


@dataclass
class Fitted:
    days: list[Settings]  # the scenario of each
    mean: Settings  # with the mean of the days' inputs
    history: list[float]
    interrupted: bool
    converged: bool = False  # only if a test of convergence passed
