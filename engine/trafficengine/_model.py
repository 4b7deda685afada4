"""The Python API."""

import json
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import networkx as nx
import xarray as xr

from trafficengine._assignment import optimum, study
from trafficengine._assignment.parties import lay_out_parties, stated_parties
from trafficengine._assignment.paths import layout_with_choices
from trafficengine._collector import uncollected
from trafficengine._errors import InputError, Problems
from trafficengine._guard import guarded, note_named
from trafficengine._layout.arrays import Floats
from trafficengine._layout.layout import Layout, lay_out
from trafficengine._progress import Progress, silent
from trafficengine._reading.load import load
from trafficengine._reading.overlay import overlay
from trafficengine._reading.tidy import tidy
from trafficengine._registry import load_registry
from trafficengine._results import studies
from trafficengine._results.assignment import horizon_warnings, outcome_variables, plans_in
from trafficengine._results.controls import controls_in, kinds_in
from trafficengine._results.dataset import as_dataset, embedded, header, network_variables
from trafficengine._results.files import open_result, replacing_result
from trafficengine._results.netcdf import write_variables
from trafficengine._results.recorder import Recorder
from trafficengine._scenario.export import resolved_graph
from trafficengine._scenario.resolve import resolve
from trafficengine._scenario.schema import Control
from trafficengine._studies.check import compare
from trafficengine._studies.controls import Controls, sections_of
from trafficengine._studies.goals import Goal, GoalSpec, parts_of
from trafficengine._studies.levers import checked_levers, layout_for
from trafficengine._studies.optimize import EVALUATIONS, optimize
from trafficengine._studies.problem import Problem
from trafficengine._studies.replay import scenario_of
from trafficengine._studies.searches import Searcher
from trafficengine._writing import PathLike
from trafficengine.plugin import Variable

if TYPE_CHECKING:
    from trafficengine._studies.sparse import Jacobians

_CHOICES = ("routes", "departures")  # the kinds of control that are drivers' choices


class Model:
    """A network, validated and laid out once, to be evaluated many times.

    `graph` is any networkx graph in the network description; later edits to it do not reach the model.
    `plugins` are modules or objects with hook implementations, beside those that are installed.
    `threads` defaults to as many as the network's size repays. Results do not depend on it.

    An `objective` is a name, or text of the form `[max:][WEIGHT*]NAME[@classes=A,B][@roads=X,Y]`, or a mapping
    with the keys name, maximize, weight, classes and roads. A list of them is their sum.
    A `control` is a kind or a list of kinds; the graph's `controls` give their bounds and places.
    `memory` is what a gradient may use to store states, in MiB. With less, it recomputes more.
    `progress(done, total, words)` is called as the work goes on; `total` may be None.
    """

    @uncollected()
    def __init__(self, graph: nx.Graph, *, plugins: Iterable[object] = (), threads: int | None = None) -> None:
        if not isinstance(graph, nx.Graph):
            raise InputError(f"Model takes a networkx graph, not a {type(graph).__name__}; read a file with load()")
        self._plugins, self._threads = tuple(plugins), threads
        self._layout = self._unplanned = lay_out(resolve(tidy(graph), load_registry(self._plugins)))
        self._last_problem: tuple[str, Problem] | None = None
        self._check_settings()
        self._parties = stated_parties(self._unplanned)
        if any(not party.group or party.group.plan for party in self._parties):
            self._layout = lay_out_parties(self._unplanned, self._parties)

    @property
    def graph(self) -> nx.MultiDiGraph:
        """A new graph of the network, with every assumed value written out."""
        graph = resolved_graph(self._layout.scenario, self._layout.grid.dt)
        if groups := self._layout.scenario.groups:
            written = self._layout.scenario.settings.groups
            graph.graph["groups"] = {group.name: {**written[group.name], "window": group.window} for group in groups}
        return graph

    @property
    def notes(self) -> list[str]:
        """What was assumed."""
        return list(self._layout.scenario.notes)

    @property
    def warnings(self) -> list[str]:
        """What is probably not as the user wants it."""
        return list(self._layout.scenario.warnings)

    def run(
        self,
        *,
        objective: GoalSpec = (),
        output: PathLike | None = None,
        continue_from: xr.Dataset | PathLike | None = None,
        progress: Progress = silent,
    ) -> xr.Dataset:
        """Simulate. Each `objective` is reported beside the usual ones.

        With `output`, the result goes to that file as the run goes, and is read back only as it is used.
        `continue_from` is an earlier result. This run then starts at its end, and lasts its own duration.
        """
        result = self._run(objective, output, continue_from, progress)
        return result if output is None else open_result(output)

    def _run(
        self,
        objective: GoalSpec,
        output: PathLike | None,
        continue_from: xr.Dataset | PathLike | None,
        progress: Progress,
    ) -> xr.Dataset:
        """With `output`, the variables over time are only in the file."""
        model, state = (self, None) if continue_from is None else self._after(open_result(continue_from))
        goals = [Goal(part, model._layout) for part in parts_of(objective)]

        def record(path: Path | None) -> xr.Dataset:
            recorder = Recorder(model._layout, goals, threads=self._threads, path=path)
            if state is not None:
                recorder.simulator.initial_state = state
            return recorder.record(model._network, progress)

        if output is None:
            return record(None)
        with replacing_result(output) as partial:
            write_variables(result := record(partial), partial, "a")
        return result

    def gradient(
        self,
        objective: GoalSpec,
        control: str | Sequence[str],
        intervals: int | None = None,
        *,
        check: bool | int = False,
        memory: float | None = None,
    ) -> xr.Dataset:
        """The objective's value and its derivative by every control, for the scenario as stated.

        `check` compares 8 controls, or that many, with finite differences.
        """
        problem = self._problem([objective], control, intervals, memory)
        stated = problem.controls.stated
        (value,), gradient = problem.gradient(stated, as_stated=True)
        derivatives = problem.controls.along_directions(stated, gradient)
        variables = studies.gradient_variables(problem, value, derivatives)
        if check:
            variables |= studies.check_variables(compare(problem, value, derivatives, 8 if check is True else check))
        return self._result(problem.layout, "gradient", variables)

    def jacobians(self, objective: GoalSpec, control: str | Sequence[str], intervals: int | None = None) -> "Jacobians":
        """The sparse matrices of the discrete adjoint, for the scenario as stated. For small networks."""
        from trafficengine._studies.sparse import assemble

        return assemble(self._problem([objective], control, intervals, None))

    def optimize(
        self,
        objective: GoalSpec,
        control: str | Sequence[str],
        intervals: int | None = None,
        *,
        starts: int = 1,
        evaluations: int = EVALUATIONS,
        seed: int = 0,
        memory: float | None = None,
        scheduler: str | None = None,
        progress: Progress = silent,
    ) -> xr.Dataset:
        """The best controls that a local search finds, and the run that they give.

        The first of the `starts` is the scenario as stated, and the others are random. Each may take so many
        `evaluations`. Ctrl-C ends the search and gives the best so far. `scheduler` is a Dask address.
        """
        problem = self._problem([objective], control, intervals, memory)
        best = optimize(self._searcher(problem, scheduler, progress), starts, evaluations, seed)
        controls, warnings = problem.controls, [studies.INTERRUPTED] * best.interrupted
        variables = studies.optimum_variables(problem, best)
        if problem.goals[0].sense * (best.value - best.initial) > 1e-9 * abs(best.initial):
            warnings.append(studies.WORSE)
        del problem  # its stored states make room for the run
        self._last_problem = None
        settings = scenario_of(controls.layout, controls.sections, best.vector)
        return self._run_with("optimize", controls, best.vector, settings, variables, warnings)

    def pareto(
        self,
        objective: Sequence[GoalSpec],
        control: str | Sequence[str],
        intervals: int | None = None,
        *,
        points: int = 20,
        evaluations: int = EVALUATIONS,
        seed: int = 0,
        memory: float | None = None,
        scheduler: str | None = None,
        progress: Progress = silent,
    ) -> xr.Dataset:
        """Up to `points` best compromises between two objectives, evenly spread, with the controls behind each.

        No single search takes more than `evaluations`.
        """
        from trafficengine._studies.pareto import trace_front

        if len(parts_of(objective)) != 2:  # type: ignore[arg-type]
            raise InputError("a front is between two objectives; give exactly two")
        searcher = self._searcher(self._problem(objective, control, intervals, memory), scheduler, progress)
        variables = studies.front_variables(
            searcher.problem, *trace_front(searcher, points, evaluations, seed), searcher.evaluations
        )
        return self._result(searcher.problem.layout, "pareto", variables, [studies.INTERRUPTED] * searcher.interrupted)

    def departures(
        self,
        method: str | None = None,
        *,
        intervals: int | None = None,
        evaluations: int = optimum.EVALUATIONS,
        progress: Progress = silent,
    ) -> xr.Dataset:
        """The departure times and paths that cost the `groups` least in all, and the run that they give.

        The method "exact" solves one road by characteristics, and is the default where it applies.
        "adjoint" searches on any network, over `intervals` of time, with at most so many `evaluations`.
        """
        outcome = study.departures(self._layout, method, intervals, evaluations, self._threads, progress)
        return self._assigned("departures", outcome)

    def equilibrium(
        self,
        *,
        intervals: int | None = None,
        gap: float = 0.005,
        iterations: int = 200,
        compare: bool = False,
        progress: Progress = silent,
    ) -> xr.Dataset:
        """The choices that no driver alone can improve on, and the run that they give.

        Groups choose their departure times and paths, and trips with no `route` their paths. The search ends at
        the relative `gap`, after so many `iterations`, or at Ctrl-C. `compare` adds the system optimum's cost.
        """
        outcome = study.equilibrium(self._unplanned, intervals, gap, iterations, compare, self._threads, progress)
        return self._assigned("equilibrium", outcome)

    def scenario(self, result: xr.Dataset | PathLike) -> dict[str, Any]:
        """The scenario that sets a result's controls: an optimum's, an equilibrium's, or one point of a front's.

        Lay it over the network, after any other scenarios, with `load(..., scenario=...)`.
        """
        opened = open_result(result)
        if "path_flow" in opened:
            return plans_in(opened)
        layout = self._layout_for(kinds_in(opened))
        return scenario_of(layout, *controls_in(opened, layout))

    @cached_property
    @uncollected()
    def _network(self) -> dict[str, Variable]:
        return network_variables(self._layout, self.graph)

    def _result(
        self, layout: Layout, kind: str, variables: Mapping[str, Variable], warnings: Iterable[str] = ()
    ) -> xr.Dataset:
        """A study's result, with no run."""
        return as_dataset({**self._network, **variables}).assign_attrs(header(layout, kind, warnings))

    def _run_with(
        self,
        kind: str,
        controls: Controls,
        vector: Floats,
        settings: Mapping[str, Any],
        variables: Mapping[str, Variable],
        warnings: Sequence[str],
    ) -> xr.Dataset:
        """A study's result, with the run that these controls give. `settings` are the same as a scenario."""
        graph = overlay(self.graph, settings, plugins=self._plugins)
        recorder = Recorder(
            controls.layout, (), controls.changes._replace(value=controls.values(vector)), self._threads
        )
        result = recorder.record({**self._network, **variables, **embedded(graph)}, silent)
        if kind == "optimize" and any(section.kind in _CHOICES for section in controls.sections):
            warnings = [*warnings, *horizon_warnings(result)]
        every_warning = dict.fromkeys([*json.loads(result.attrs["warnings"]), *warnings])
        return result.assign_attrs(
            header(controls.layout, kind), warnings=json.dumps(list(every_warning), ensure_ascii=False)
        )

    def _assigned(self, kind: str, outcome: study.Outcome) -> xr.Dataset:
        controls, warnings = outcome.assignment.controls, [studies.INTERRUPTED] * outcome.interrupted
        variables = outcome_variables(outcome)
        return self._run_with(kind, controls, outcome.choice.ravel(), outcome.settings(), variables, warnings)

    def _layout_for(self, control: str | Sequence[str]) -> Layout:
        """Routes and departures need one that carries each path's vehicles apart."""
        kinds = [control] if isinstance(control, str) else list(control)
        choices = [kind for kind in _CHOICES if kind in kinds]
        layout = layout_with_choices(self._unplanned, self._parties, choices) if choices else self._layout
        stated = layout.scenario.settings.controls
        return layout_for(layout, {kind: stated.get(kind) or Control() for kind in kinds})

    def _problem(
        self,
        objectives: Sequence[GoalSpec],
        control: str | Sequence[str],
        intervals: int | None,
        memory: float | None,
    ) -> Problem:
        """The last one is kept, with its memory, so that asking again costs only the simulations."""
        key = repr((objectives, control, intervals, memory))
        if not self._last_problem or self._last_problem[0] != key:
            self._last_problem = None
            layout = self._layout_for(control)
            controls = Controls(layout, sections_of(layout, control, intervals))
            goals = [Goal(objective, layout) for objective in objectives]
            self._last_problem = key, Problem(goals, controls, memory=memory, threads=self._threads)
        return self._last_problem[1]

    def _searcher(self, problem: Problem, scheduler: str | None, progress: Progress) -> Searcher:
        if scheduler is None:
            return Searcher(problem, progress)
        from trafficengine._studies.cluster import ClusterSearcher

        return ClusterSearcher(problem, progress, scheduler)

    def _after(self, earlier: xr.Dataset) -> tuple["Model", Floats]:
        """This model from an earlier run's end, and the state there."""
        if "final_state" not in earlier:
            raise InputError(f"a {earlier.attrs['kind']} result holds no final state; continue from a run")
        graph = self.graph
        graph.graph.update(start=float(earlier["time"][-1]), dt=float(earlier.attrs["dt"]))
        model = Model(graph, plugins=self._plugins)
        if earlier["final_state"].attrs["signature"] != model._layout.state_signature:
            raise InputError(
                "the earlier run had other roads, cells, classes, origins or routes, so its state does not fit; "
                "keep those, and change flows, shares and `speed_limit` instead"
            )
        model._layout.scenario.notes[:] = [
            *self.notes,
            f"It continues an earlier run from {graph.graph['start']:g} s.",
            *(f"The add-on {name!r} starts afresh." for name in model._layout.scenario.addons),
        ]
        model._layout, state = model._layout.resumed(earlier["final_state"].values)
        return model, state

    def _check_settings(self) -> None:
        """Of the parts that a plain run would not look at, or only late."""
        scenario = self._layout.scenario
        problems = Problems(scenario.settings.source)
        for kind, control in scenario.settings.controls.items():
            with problems.at(f"the graph, controls.{kind}"):
                if kind not in _CHOICES:
                    checked_levers(kind, self._layout, control)
        note_named(scenario.addons, scenario.folder)
        for name in scenario.addons:
            with problems.at():
                if check := scenario.registry.find("addon", name).check:
                    check(self._layout.network)
        problems.raise_if_any()


@guarded()
def run(
    network: nx.Graph | PathLike,
    scenario: Any = None,
    *,
    output: PathLike | None = None,
    plugins: Sequence[object] = (),
    **options: Any,
) -> xr.Dataset:
    """Load, lay out and simulate. `scenario` and `options` are those of `load`."""
    if not isinstance(network, nx.Graph) or scenario is not None or options:
        network = load(network, scenario, plugins=plugins, **options)
    return Model(network, plugins=plugins).run(output=output)
