"""What a model's methods share: its layouts, the state that it starts from, and the making of results."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import xarray as xr

from trafficengine._core.errors import InputError
from trafficengine._core.progress import Progress, silent
from trafficengine._core.writing import PathLike
from trafficengine._network.export import written_out
from trafficengine._network.io.load import load
from trafficengine._network.io.records import Parts, Records
from trafficengine._network.io.tidy import tidy
from trafficengine._network.resolve import resolve
from trafficengine._network.schema import Control
from trafficengine._optimize.assignment.paths import layout_with_choices
from trafficengine._optimize.constraints import constraints_of
from trafficengine._optimize.controls.diagrams import Diagrams
from trafficengine._optimize.controls.kinds import layout_for
from trafficengine._optimize.controls.parameters import only_what_people_set
from trafficengine._optimize.controls.replay import scenario_of
from trafficengine._optimize.controls.vector import Controls, blocks_of
from trafficengine._optimize.objectives import ObjectiveSpec, WeightedObjective
from trafficengine._optimize.problem import Problem
from trafficengine._results.assignment import horizon_warnings
from trafficengine._results.dataset import (
    CONTINUES,
    as_dataset,
    embedded,
    header,
    network_in,
    network_variables,
    with_remarks,
)
from trafficengine._results.files import open_result
from trafficengine._results.recorder import Recorder
from trafficengine._results.replay import planning
from trafficengine._results.replay.moment import Moment, last_of
from trafficengine._results.replay.start import Start, with_kept_routes
from trafficengine._routing.static.commodities import route
from trafficengine._solver.discretize.arrays import Events, Floats
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.discretize.moving import legend_of
from trafficengine.plugin import Variable

CHOICES = ("routes", "departures")  # the kinds of control that are drivers' choices
_OF_DIAGRAMS = ("road_capacity", "road_jam_density", "road_speed", "free_flow_time")  # variables of a result
Kinds = str | Sequence[str]


class Changed(NamedTuple):
    graph: nx.MultiDiGraph
    planned: list[planning.Row]  # none if the drivers would plan the same routes on it
    warnings: list[str]


class _ByName(str):
    def __reduce__(self) -> tuple[Any, ...]:
        return import_module, (str(self),)


class Setup(Start):
    def __init__(self, graph: nx.Graph, plugins: Sequence[object], threads: int | None) -> None:
        super().__init__(graph, plugins)
        self.threads = threads
        self._last_problem: tuple[str, Problem] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the network, and is laid out again where it is opened. Modules go by their names."""
        plugins = tuple(_ByName(each.__name__) if isinstance(each, ModuleType) else each for each in self.plugins)
        return Setup, (self.unplanned.scenario.records.graph(), plugins, self.threads)

    def graph(self) -> nx.MultiDiGraph:
        """A new one, with every assumed value written out."""
        return self._written_out().graph()

    def _written_out(self) -> Parts:
        return written_out(self.layout.scenario, self.layout.grid.dt)

    def after(self, earlier: xr.Dataset | PathLike | None) -> "Setup":
        """A setup that starts from an earlier run's last state, or this one if none is given."""
        if earlier is None:
            return self
        earlier = open_result(earlier)
        if "final_state" not in earlier:
            raise InputError(f"a {earlier.attrs['kind']} result holds no final state; continue from a run")
        moment = Moment(last_of(earlier, bool(self.layout.scenario.addons)), legend := legend_of(self.layout))
        if not moment.fits(self.layout):
            theirs = Setup(network_in(earlier), self.plugins, self.threads).layout
            moment = moment._replace(legend=legend_of(theirs))
            if not moment.fits(theirs) or (moment.legend.roads, moment.legend.classes) != legend[:2]:
                raise InputError(
                    "the earlier run had other roads or classes, or another release made it, so its state does not "
                    "fit; keep the roads and classes, and run it again"
                )
        return self.starting_at(moment, self.graph())

    def starting_at(self, moment: Moment, graph: nx.MultiDiGraph) -> "Setup":
        """`graph` is its own, maybe changed."""
        held = planning.ran_with(graph.graph) | {"state": moment.as_text()}
        graph.graph.update(start=moment.time, dt=float(moment.result.attrs["dt"]), ran_with=held)
        later = Setup(graph, self.plugins, self.threads)
        notes = later.layout.scenario.notes
        own = [note for note in self.layout.scenario.notes if not note.startswith(CONTINUES)]
        notes[:] = dict.fromkeys([*own, *notes])
        return later

    def require_fresh_start(self, what: str) -> None:
        if self._earlier:
            raise InputError(
                f"{what} is settled before a run starts, so it cannot continue one; start from the first run, or "
                "start empty with the scenario `ran_with.state = false`"
            )

    def overlaid(self, settings: Any) -> "Setup":
        """Its network with a scenario laid over it, on which the drivers plan."""
        return Setup(load(self.graph(), settings, plugins=self.plugins), self.plugins, self.threads)

    def changed(self, settings: Any) -> Changed:
        """Its network with a scenario laid over it, of which the drivers knew nothing when they planned."""
        graph = load(self.graph(), settings, plugins=self.plugins)
        routing = self.unplanned.routing
        if not (routing.static or routing.departing or routing.group_routes or self._planned_on.controllers):
            return Changed(graph, [], [])
        held, own = planning.ran_with(graph.graph), self.unplanned.scenario
        graph.graph.pop("ran_with", None)
        anew = resolve(with_kept_routes(tidy(graph, own.registry), self.plugins), own.registry)
        rerouted = route(anew) if routing.departing else planning.route_and_lay_out(anew).routing
        rows, warnings = [], [each for each in anew.warnings if each not in own.warnings]
        sides = self._planned_on, routing, anew, rerouted
        if planning.would_differ(*sides):
            planned, _ = planning.as_planned(tidy(self.graph(), own.registry))
            rows = planning.rows_between(planned, anew.records)
            warnings = planning.held_back(*sides, rows) or warnings
        if held := {key: value for key, value in (held | {"planned": rows}).items() if value}:
            graph.graph["ran_with"] = held
        return Changed(graph, rows, warnings)

    def layout_for(self, control: Kinds) -> Layout:
        """Routes and departures need one that carries each path's vehicles apart."""
        kinds = [control] if isinstance(control, str) else list(control)
        for kind in (kind for kind in kinds if kind in (*CHOICES, "initial_density")):
            self.require_fresh_start(f"control {kind!r}: it")
        choices = [kind for kind in CHOICES if kind in kinds]
        layout = layout_with_choices(self.unplanned, self.od_classes, choices) if choices else self.layout
        stated = layout.scenario.settings.controls
        layout = layout_for(layout, {kind: stated.get(kind) or Control() for kind in kinds})
        return self._earlier.taken_over_by(layout) if self._earlier and layout is not self.layout else layout

    def problem(
        self,
        objectives: Sequence[ObjectiveSpec],
        control: Kinds,
        intervals: int | None,
        memory: float | None,
        constraints: str | Sequence[str] = (),
        searched: bool = False,
    ) -> Problem:
        """The last one is kept, with its memory, so that asking again costs only the simulations.

        One that is to be `searched` holds physical parameters fixed: see `only_what_people_set`.
        """
        key = repr((objectives, control, intervals, memory, constraints, searched))
        if not self._last_problem or self._last_problem[0] != key:
            self.forget_problem()
            layout = self.layout_for(control)
            blocks = blocks_of(layout, control, intervals)
            controls = Controls(layout, only_what_people_set(layout, blocks) if searched else blocks)
            self._last_problem = key, self.problem_on(controls, objectives, memory, constraints)
        return self._last_problem[1]

    def problem_on(
        self, controls: Controls, objectives: Sequence[ObjectiveSpec], memory: float | None, constraints: Any
    ) -> Problem:
        layout = controls.layout
        weighted, limits = [WeightedObjective(spec, layout) for spec in objectives], constraints_of(constraints, layout)
        return Problem(weighted, controls, limits, state=self.state_for(layout), memory=memory, threads=self.threads)

    def forget_problem(self) -> None:
        self._last_problem = None

    @cached_property
    def network(self) -> dict[str, Variable]:
        return network_variables(self.layout, self._written_out())

    def result(self, layout: Layout, kind: str, variables: Mapping[str, Variable]) -> xr.Dataset:
        """A study's result, with no run."""
        return as_dataset({**self.network, **variables}, header(layout, kind))

    def record(
        self,
        layout: Layout,
        objectives: Sequence[WeightedObjective] = (),
        *,
        events: Events | None = None,
        settings: Mapping[str, Any] | None = None,
        variables: Mapping[str, Variable] | None = None,
        path: Path | None = None,
        progress: Progress = silent,
    ) -> xr.Dataset:
        """A run. `settings` say the same as `events`, as a scenario, so that the result can be run again."""
        recorder = Recorder(layout, objectives, events, self.threads, path)
        if (state := self.state_for(layout)) is not None:
            recorder.simulator.initial_state = state
        if not settings:
            return recorder.record({**self.network, **(variables or {})}, progress)
        graph, _, warnings = self.changed(settings)
        result = recorder.record({**self.network, **(variables or {}), **embedded(Records.of(graph).parts())}, progress)
        return with_remarks(result, warnings)

    def run_with(
        self, kind: str, controls: Controls, vector: Floats, variables: Mapping[str, Variable], settings: Any = None
    ) -> xr.Dataset:
        """A study's result, with the run that these controls give. `settings` replace their usual scenario."""
        settings = settings or scenario_of(controls.layout, controls.blocks, vector)
        events = controls.events._replace(value=controls.values(vector))
        result = self.record(controls.layout, events=events, settings=settings, variables=variables)
        result.attrs |= header(controls.layout, kind) | {"warnings": result.attrs["warnings"]}
        if any(block.variables.derivation is Diagrams for block in controls.blocks):
            simulated = Setup(network_in(result), self.plugins, self.threads).network
            result.update(
                {name: result[name].variable.copy(data=np.asarray(simulated[name].data)) for name in _OF_DIAGRAMS}
            )
        is_of_choices = kind == "optimize" and any(block.kind in CHOICES for block in controls.blocks)
        return with_remarks(result, horizon_warnings(result) if is_of_choices else ())
