"""The Python API."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import networkx as nx
import xarray as xr

from trafficengine._api import receding, studies
from trafficengine._api.days.optimum import Request
from trafficengine._api.days.run import Workers, over_days
from trafficengine._api.days.step import with_step_error
from trafficengine._api.function import Function, Outputs
from trafficengine._api.memory import explaining_memory
from trafficengine._api.problem import VectorProblem
from trafficengine._api.setup import CHOICES, Setup
from trafficengine._api.simulation import Simulation
from trafficengine._core.errors import InputError, Problems
from trafficengine._core.guard import guarded
from trafficengine._core.progress import Progress, silent
from trafficengine._core.writing import PathLike
from trafficengine._network.io.load import load
from trafficengine._optimize.assignment import optimum, study
from trafficengine._optimize.controls.kinds import checked_variables
from trafficengine._optimize.objectives import ObjectiveSpec, objectives_of, parts_of
from trafficengine._optimize.optimum import EVALUATIONS
from trafficengine._results.files import open_result, replacing_result
from trafficengine._results.netcdf import write_variables
from trafficengine._solver.discretize.layout import Layout

if TYPE_CHECKING:
    from trafficengine._optimize.jacobians import Jacobians


class Model:
    """A network, validated and laid out once, to be evaluated many times.

    `graph` is any networkx graph in the network description; later edits to it do not reach the model.
    `plugins` are modules or objects with hook implementations, beside those that are installed.
    `threads` defaults to as many as the network's size repays. Results do not depend on it.

    An `objective` is a name, or text of the form `[max:][WEIGHT*]NAME[@classes=A,B][@roads=X,Y]`, or a mapping
    with the keys name, maximize, weight, classes and roads. A list of them is their sum.

    A `control` is a kind or a list of kinds; the graph's `controls` give their bounds and places.
    Each control is constant over one of `intervals` equal spans of the run; by default there is one.

    `memory` is what a gradient may use to store states, in MiB. With less, it recomputes more.

    `progress(done, total, words)` is called as the work goes on; `total` may be None.
    """

    def __init__(self, graph: nx.Graph, *, plugins: Iterable[object] = (), threads: int | None = None) -> None:
        if not isinstance(graph, nx.Graph):
            raise InputError(f"Model takes a networkx graph, not a {type(graph).__name__}; read a file with load()")
        self._setup = Setup(graph, tuple(plugins), threads)
        self._check_settings()

    @property
    def _layout(self) -> Layout:
        return self._setup.layout

    @property
    def graph(self) -> nx.MultiDiGraph:
        """A new graph of the network, with every assumed value written out."""
        return self._setup.graph()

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
        objective: ObjectiveSpec = (),
        output: PathLike | None = None,
        continue_from: xr.Dataset | PathLike | None = None,
        check_step: bool = False,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: Progress = silent,
    ) -> xr.Dataset:
        """Simulate. Each `objective` is reported beside the usual ones.

        With `output`, the result goes to that file as the run goes, and is read back only as it is used.
        `continue_from` is an earlier result. This run then starts at its end, and lasts its own duration.
        `check_step` adds `step_error`: the relative change of the travel time at a quarter of the step.
        With `variation`, the totals are by `day`. The days share so many `workers`, by default one a core, or go to
        the Dask `scheduler` at that address.
        `progress` is as `Model` describes it.
        """
        result = self._run(objective, output, continue_from, progress, check_step, Workers(workers, scheduler))
        return result if output is None else open_result(output)

    def _run(
        self,
        objective: ObjectiveSpec,
        output: PathLike | None,
        continue_from: xr.Dataset | PathLike | None,
        progress: Progress,
        check_step: bool,
        workers: Workers,
    ) -> xr.Dataset:
        """With `output`, the variables over time are only in the file."""
        setup = self._setup.after(continue_from)
        objectives = objectives_of(objective, setup.layout)

        def record(path: Path | None = None) -> xr.Dataset:
            result = setup.record(setup.layout, objectives, path=path, progress=progress)
            result = over_days(setup, result, objective, workers, progress)
            return with_step_error(setup, result, workers, progress) if check_step else result

        if output is None:
            return record()
        with replacing_result(output) as path:
            write_variables(result := record(path=path), path, "a")
        return result

    def start(self, *, continue_from: xr.Dataset | PathLike | None = None) -> Simulation:
        """A simulation to `advance`, `observe` and `set` bit by bit. Its `result` is like that of `run`.

        With `continue_from`, an earlier result, it starts at that one's end.
        """
        return Simulation(self._setup.after(continue_from))

    @explaining_memory()
    def problem(
        self,
        objective: ObjectiveSpec,
        control: str | Sequence[str],
        intervals: int | None = None,
        *,
        constraints: str | Sequence[str] = (),
        risk: float | None = None,
        continue_from: xr.Dataset | PathLike | None = None,
        memory: float | None = None,
    ) -> VectorProblem:
        """The objective as a function of a flat vector of controls, for an optimiser of your own.

        It has `initial`, `bounds`, `value(x)`, `value_and_gradient(x)` and `run(x)`, and lays nothing out again.
        `constraints` are written as for `optimize`, and become its `constraints`, in the form that scipy takes.
        It is of the stated day. With `risk`, it is the mean over that worst part of the days of `variation`: 1 for all.
        With `continue_from`, every evaluation starts at that result's end.
        `objective`, `control`, `intervals` and `memory` are as `Model` describes them.
        """
        request = Request(objective, control, intervals, memory, constraints, risk, check=False)
        return VectorProblem(self._setup.after(continue_from), request)

    @explaining_memory()
    def function(
        self,
        outputs: Outputs,
        control: str | Sequence[str],
        intervals: int | None = None,
        *,
        continue_from: xr.Dataset | PathLike | None = None,
        memory: float | None = None,
    ) -> Function:
        """Results as a differentiable function of a flat vector of controls, for a loss of your own.

        Each of the `outputs` is an objective, or a result's variable over time, such as "detector_flow" or
        "road_flow@roads=a,b". A dict gives them names of your own. The function `f` has `initial` and `bounds`.
        `f(x)` is a dict of arrays, `f.vjp(x, weights)` is a gradient, and `f.jax()` is the same function for JAX.
        With `continue_from`, every evaluation starts at that result's end.
        `control`, `intervals` and `memory` are as `Model` describes them.
        """
        return Function(self._setup.after(continue_from), outputs, control, intervals, memory)

    @explaining_memory()
    def gradient(
        self,
        objective: ObjectiveSpec,
        control: str | Sequence[str],
        intervals: int | None = None,
        *,
        check: bool | int = False,
        memory: float | None = None,
    ) -> xr.Dataset:
        """The objective's value and its derivative by every control, for the scenario as stated.

        `check` compares 8 controls, or that many, with finite differences.
        The result's `gradient_KIND` is in the objective's unit for each unit of the control, as a file states it.
        `objective`, `control`, `intervals` and `memory` are as `Model` describes them.
        """
        return studies.gradient(self._setup, self._setup.problem([objective], control, intervals, memory), check)

    @explaining_memory()
    def jacobians(
        self, objective: ObjectiveSpec, control: str | Sequence[str], intervals: int | None = None
    ) -> "Jacobians":
        """The sparse matrices of the discrete adjoint, for the scenario as stated. For small networks.

        `objective`, `control` and `intervals` are as `Model` describes them.
        """
        from trafficengine._optimize.jacobians import assemble

        return assemble(self._setup.problem([objective], control, intervals, None))

    @explaining_memory()
    def optimize(
        self,
        objective: ObjectiveSpec,
        control: str | Sequence[str],
        intervals: int | None = None,
        *,
        constraints: str | Sequence[str] = (),
        risk: float | None = None,
        check: bool = True,
        starts: int | None = None,
        evaluations: int | None = None,
        seed: int = 0,
        memory: float | None = None,
        scheduler: str | None = None,
        tuning: Mapping[str, Any] | None = None,
        progress: Progress = silent,
    ) -> xr.Dataset:
        """The best controls that a local search finds, and the run that they give.

        Each of the `constraints` bounds an objective, as in "delay@roads=main <= 40", or the vehicles on and queued
        for some roads at every moment, as in "vehicles@roads=ramp <= 50".

        The first of the `starts` (1) is the scenario as stated, and the others are random. Each may take so many
        `evaluations` (1000). Ctrl-C ends the search and gives the best so far. `scheduler` is a Dask address.

        The control "signals" alone has a search of its own, with 4 `starts` and 200 `evaluations`, or 2 and 60 under
        `random_delay`. `tuning` changes its other settings by name: see docs/signals.md.

        With `variation`, the objective is the mean over the days, or over the worst part `risk` of them, and the
        constraints hold on each. Unless `check` is false, the result has `checked_objective` and
        `checked_initial_objective`, from a finer step and from days that the search never saw.

        `seed` fixes the random starts. `objective`, `control`, `intervals`, `memory` and `progress` are as `Model`
        describes them.
        """
        request = Request(objective, control, intervals, memory, constraints, risk, check)
        search = {"starts": starts, "evaluations": evaluations, "seed": seed, "tuning": tuning}
        return studies.optimum(self._setup, request, scheduler, progress, **search)

    @explaining_memory()
    def control(
        self,
        objective: ObjectiveSpec,
        control: str | Sequence[str],
        *,
        horizon: float | str = "30 min",
        every: float | str = "5 min",
        plant: Any = None,
        constraints: str | Sequence[str] = (),
        evaluations: int | None = None,
        progress: Progress = silent,
    ) -> xr.Dataset:
        """Receding-horizon control: `every` so often, optimise over the `horizon`, and apply the first interval.

        `plant` is a scenario that makes the true day of the model's. The result is that day's run.
        Each search starts from the last one's plan, and may take so many `evaluations` (120).
        After Ctrl-C the day goes on to its end with the last plan.
        Times are in seconds, or as in "5 min". `constraints` are as for `optimize`. `objective`, `control` and
        `progress` are as `Model` describes them.
        """
        return receding.control(
            self._setup, objective, control, horizon, every, plant, constraints, evaluations, progress
        )

    @explaining_memory()
    def pareto(
        self,
        objective: Sequence[ObjectiveSpec],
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
        `objective` is a list of the two. `seed` fixes the controls that are sampled first, and `scheduler` is a Dask
        address. `control`, `intervals`, `memory` and `progress` are as `Model` describes them.
        """
        if len(parts_of(objective)) != 2:  # type: ignore[arg-type]
            raise InputError("a front is between two objectives; give exactly two")
        problem = self._setup.problem(objective, control, intervals, memory, searched=True)
        return studies.front(self._setup, studies.searcher_for(problem, scheduler, progress), points, evaluations, seed)

    @explaining_memory()
    def departures(
        self,
        method: str | None = None,
        *,
        intervals: int | None = None,
        evaluations: int = optimum.EVALUATIONS,
        progress: Progress = silent,
    ) -> xr.Dataset:
        """The departure times and paths that cost the `groups` least in all, and the run that they give.

        The `method` "exact" solves one road by characteristics, and is the default where it applies.
        "adjoint" searches on any network, over `intervals` of time, with at most so many `evaluations`.
        `progress` is as `Model` describes it.
        """
        self._setup.require_fresh_start("The choice of departures")
        outcome = study.departures(self._layout, method, intervals, evaluations, self._setup.threads, progress)
        return studies.assigned(self._setup, "departures", outcome)

    @explaining_memory()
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
        The choices are constant over each of so many `intervals` of time. `progress` is as `Model` describes it.
        """
        self._setup.require_fresh_start("An equilibrium")
        outcome = study.equilibrium(
            self._setup.unplanned, intervals, gap, iterations, compare, self._setup.threads, progress
        )
        return studies.assigned(self._setup, "equilibrium", outcome)

    def scenario(self, result: xr.Dataset | PathLike) -> dict[str, Any]:
        """The scenario that sets the controls of a `result`: an optimum, an equilibrium, or one point of a front.

        Lay it over the network, after any other scenarios, with `load(..., scenario=...)`.
        """
        return studies.scenario_in(self._setup, open_result(result))

    def _check_settings(self) -> None:
        """Of the parts that a plain run would not look at, or only late."""
        scenario = self._layout.scenario
        problems = Problems(scenario.settings.source)
        for kind, control in scenario.settings.controls.items():
            with problems.at(f"the graph, controls.{kind}"):
                if kind not in CHOICES:
                    checked_variables(kind, self._setup.unplanned, control)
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
    check_step: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> xr.Dataset:
    """Load a `network`, which is a path or a graph, and simulate it.

    `scenario`, `plugins` and `options` are those of `load`. `output`, `check_step`, `workers` and `scheduler` are those
    of `Model.run`.
    """
    if not isinstance(network, nx.Graph) or scenario is not None or options:
        network = load(network, scenario, plugins=plugins, **options)
    return Model(network, plugins=plugins).run(
        output=output, check_step=check_step, workers=workers, scheduler=scheduler
    )
