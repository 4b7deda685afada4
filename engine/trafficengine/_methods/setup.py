"""What a model's methods share: its layouts, the state that it starts from, and the making of results."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import networkx as nx
import xarray as xr

from trafficengine._assignment.parties import lay_out_parties, stated_parties
from trafficengine._assignment.paths import layout_with_choices
from trafficengine._collector import uncollected
from trafficengine._errors import InputError
from trafficengine._guard import note_named
from trafficengine._layout.arrays import Changes, Floats
from trafficengine._layout.layout import Layout, lay_out
from trafficengine._layout.stored import resumed
from trafficengine._progress import Progress, silent
from trafficengine._reading.overlay import lay_over, overlay
from trafficengine._reading.records import Parts, Records
from trafficengine._reading.tidy import tidy
from trafficengine._registry import load_registry
from trafficengine._results.assignment import horizon_warnings
from trafficengine._results.dataset import as_dataset, embedded, header, network_in, network_variables
from trafficengine._results.files import open_result
from trafficengine._results.recorder import Recorder
from trafficengine._routing.commodities import route
from trafficengine._routing.kept import table_of
from trafficengine._scenario.export import written_out
from trafficengine._scenario.resolve import resolve
from trafficengine._scenario.schema import Control
from trafficengine._studies.constraints import constraints_of
from trafficengine._studies.controls import Controls, sections_of
from trafficengine._studies.goals import Goal, GoalSpec
from trafficengine._studies.levers import layout_for
from trafficengine._studies.problem import Problem
from trafficengine._writing import PathLike
from trafficengine.plugin import Variable

CHOICES = ("routes", "departures")  # the kinds of control that are drivers' choices
Kinds = str | Sequence[str]


class Setup:
    def __init__(self, graph: nx.Graph, plugins: Sequence[object], threads: int | None) -> None:
        self.plugins, self.threads = plugins, threads
        self.layout = self.unplanned = lay_out(resolve(_with_kept_routes(tidy(graph), plugins), load_registry(plugins)))
        note_named(self.layout.scenario.addons, self.layout.scenario.folder)
        self.parties = stated_parties(self.unplanned)
        if any(not party.group or party.group.plan for party in self.parties):
            self.layout = lay_out_parties(self.unplanned, self.parties)
        self._earlier: xr.Dataset | None = None  # the run that it continues
        self._last_problem: tuple[str, Problem] | None = None

    def graph(self) -> nx.MultiDiGraph:
        """A new one, with every assumed value written out."""
        return self._written_out().graph()

    def _written_out(self) -> Parts:
        return written_out(self.layout.scenario, self.layout.grid.dt)

    def after(self, earlier: xr.Dataset | PathLike | None, settings: Mapping[str, Any] | None = None) -> "Setup":
        """The same from an earlier run's end, if one is given, and then with these settings."""
        if earlier is None:
            return self
        earlier = open_result(earlier)
        if "final_state" not in earlier:
            raise InputError(f"a {earlier.attrs['kind']} result holds no final state; continue from a run")
        graph = overlay(self.graph(), settings or {}, plugins=self.plugins)
        graph.graph.update(start=float(earlier["time"][-1]), dt=float(earlier.attrs["dt"]))
        later = Setup(graph, self.plugins, self.threads)
        later._earlier = earlier
        later.layout.scenario.notes[:] = self.layout.scenario.notes
        later.layout.scenario.note(f"It continues an earlier run from {graph.graph['start']:g} s.")
        later.layout = later._taking_over(later.layout.without_convoys())
        return later

    def _taking_over(self, layout: Layout) -> Layout:
        """Hand the earlier run's end to a new layout's add-ons."""
        if self._earlier is None:
            return layout
        if self._earlier["final_state"].attrs["signature"] != layout.state_signature:
            raise InputError(
                "the earlier run had other roads, cells, classes, origins or routes, so its state does not fit; "
                "keep those, and change flows, shares and `speed_limit` instead"
            )
        for name in layout.scenario.addons:
            resume = layout.scenario.registry.find("addon", name).resume
            if not (resume and resume(layout.network, self._earlier)):
                layout.scenario.note(f"The add-on {name!r} starts afresh.")
        return layout

    def state_for(self, layout: Layout) -> Floats | None:
        """The first state on one of its layouts, unless that is the stated one."""
        return None if self._earlier is None else resumed(layout, self._earlier["final_state"].values)

    def layout_for(self, control: Kinds) -> Layout:
        """Routes and departures need one that carries each path's vehicles apart."""
        kinds = [control] if isinstance(control, str) else list(control)
        if self._earlier is not None and (fixed := [kind for kind in kinds if kind in (*CHOICES, "initial_density")]):
            raise InputError(f"control {fixed[0]!r}: it is settled before a run starts, so it cannot continue one")
        choices = [kind for kind in CHOICES if kind in kinds]
        layout = layout_with_choices(self.unplanned, self.parties, choices) if choices else self.layout
        stated = layout.scenario.settings.controls
        layout = layout_for(layout, {kind: stated.get(kind) or Control() for kind in kinds})
        return layout if layout is self.layout or self._earlier is None else self._taking_over(layout.without_convoys())

    def problem(
        self,
        objectives: Sequence[GoalSpec],
        control: Kinds,
        intervals: int | None,
        memory: float | None,
        constraints: str | Sequence[str] = (),
    ) -> Problem:
        """The last one is kept, with its memory, so that asking again costs only the simulations."""
        key = repr((objectives, control, intervals, memory, constraints))
        if not self._last_problem or self._last_problem[0] != key:
            self.forget_problem()
            layout = self.layout_for(control)
            controls = Controls(layout, sections_of(layout, control, intervals))
            self._last_problem = key, self.problem_on(controls, objectives, memory, constraints)
        return self._last_problem[1]

    def problem_on(
        self, controls: Controls, objectives: Sequence[GoalSpec], memory: float | None, constraints: str | Sequence[str]
    ) -> Problem:
        layout = controls.layout
        goals, limits = [Goal(objective, layout) for objective in objectives], constraints_of(constraints, layout)
        return Problem(goals, controls, limits, state=self.state_for(layout), memory=memory, threads=self.threads)

    def forget_problem(self) -> None:
        self._last_problem = None

    @cached_property
    @uncollected()
    def network(self) -> dict[str, Variable]:
        return network_variables(self.layout, self._written_out())

    def result(
        self, layout: Layout, kind: str, variables: Mapping[str, Variable], warnings: Iterable[str] = ()
    ) -> xr.Dataset:
        """A study's result, with no run."""
        return as_dataset({**self.network, **variables}, header(layout, kind, warnings))

    def record(
        self,
        layout: Layout,
        goals: Sequence[Goal] = (),
        *,
        changes: Changes | None = None,
        settings: Mapping[str, Any] | None = None,
        variables: Mapping[str, Variable] | None = None,
        path: Path | None = None,
        progress: Progress = silent,
    ) -> xr.Dataset:
        """A run. `settings` say the same as `changes`, as a scenario, so that the result can be run again."""
        recorder = Recorder(layout, goals, changes, self.threads, path)
        if (state := self.state_for(layout)) is not None:
            recorder.simulator.initial_state = state
        scenario = (
            embedded(lay_over(Records.of(self.graph()), settings, plugins=self.plugins).parts()) if settings else {}
        )
        return recorder.record({**self.network, **(variables or {}), **scenario}, progress)

    def run_with(
        self,
        kind: str,
        controls: Controls,
        vector: Floats,
        settings: Mapping[str, Any],
        variables: Mapping[str, Variable],
        warnings: Sequence[str] = (),
    ) -> xr.Dataset:
        """A study's result, with the run that these controls give. `settings` are the same as a scenario."""
        changes = controls.changes._replace(value=controls.values(vector))
        result = self.record(controls.layout, changes=changes, settings=settings, variables=variables)
        if kind == "optimize" and any(section.kind in CHOICES for section in controls.sections):
            warnings = [*warnings, *horizon_warnings(result)]
        every_warning = dict.fromkeys([*json.loads(result.attrs["warnings"]), *warnings])
        return result.assign_attrs(
            header(controls.layout, kind), warnings=json.dumps(list(every_warning), ensure_ascii=False)
        )


def _with_kept_routes(records: Records, plugins: Sequence[object]) -> Records:
    """If `routing.routes` names a result, its static routes take the name's place, so the graph stands alone."""
    choice = records.settings.get("routing")
    if isinstance(choice, Mapping) and isinstance(named := choice.get("routes"), str | os.PathLike | xr.Dataset):
        earlier = resolve(Records.of(network_in(open_result(named))), load_registry(plugins))
        if not (static := route(earlier).static):
            raise InputError("routing.routes: in that result no trip chooses its route; leave `routes` out")
        records.settings["routing"] = {**choice, "routes": table_of(earlier, static)}
    return records
