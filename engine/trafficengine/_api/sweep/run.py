"""The public function `sweep`."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import xarray as xr

from trafficengine._api.model import Model
from trafficengine._api.sweep.case import Case, Outcome, Study
from trafficengine._api.sweep.design import Vary, design_of
from trafficengine._api.sweep.gather import describe, gather
from trafficengine._api.sweep.parameters import Parameters
from trafficengine._api.sweep.store import Store
from trafficengine._api.sweep.workers import Outcomes, on_cluster, on_local_cores
from trafficengine._core.errors import InputError, suggest
from trafficengine._core.guard import guarded
from trafficengine._core.progress import Progress, silent
from trafficengine._core.writing import RESULT, PathLike, check_writable
from trafficengine._network.export import written_out
from trafficengine._network.io.load import load
from trafficengine._optimize.objectives import ObjectiveSpec, WeightedObjective, parts_of
from trafficengine._results.catalogue import CATALOGUE
from trafficengine._results.dataset import as_dataset, embedded, header
from trafficengine._results.days import VARIABLES as OF_DAYS
from trafficengine._results.files import save
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.forward.simulator import available_cores

_SYNTHETIC = "Synthetic demand follows the roads, so it may differ between these cases; `convert` writes it out."


@guarded()
def sweep(
    network: nx.Graph | PathLike,
    vary: Vary,
    *,
    objective: ObjectiveSpec = (),
    variables: str | Sequence[str] = (),
    output: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    plugins: Iterable[object] = (),
    progress: Progress = silent,
) -> xr.Dataset:
    """Run many variants of one scenario, and gather their figures.

    A parameter is a dotted key of a scenario, such as `demand_scale` or `roads.r1.speed`. If `vary` maps
    parameters to their values, every combination runs and each parameter is a dimension. If it is a table (a CSV
    file, a DataFrame or a list of mappings), each row runs and the dimension is `case`.

    Each `objective` and each of the run's `variables` is gathered beside the usual figures. A case that fails has
    NaN for them, and its reason in `error`. With `output`, the result is saved there, and finished cases are kept
    in a folder beside it and not run again. The cases share `workers` local processes, by default one a core, or
    go to the Dask `scheduler` at that address.
    `network` is a graph or a path. `plugins` and `progress` are as `Model` describes them.
    """
    design, plugins, run = design_of(vary), tuple(plugins), _runner(workers, scheduler)
    if output is not None:
        check_writable(output, RESULT)
    graph = network if isinstance(network, nx.Graph) else load(network, plugins=plugins)
    model = Model(graph, plugins=plugins)
    layout, scenario = model._layout, model._layout.scenario
    parameters = Parameters(design.columns, scenario)
    settings = {name: places[0].setting for name, places in parameters.places.items()}
    study = Study(
        scenario.records.graph(), plugins, parts_of(objective), [variables] if isinstance(variables, str) else variables
    )
    _check_requests(study, layout, [setting.key for setting in settings.values()])

    cases = [study.case(parameters.scenario_of(values)) for values in design.cases]
    if output is not None:
        check_writable(output)  # again, now that every input is known
    store = None if output is None else Store(Path(f"{output}.cases"), study, scenario.registry)
    outcomes, reused = _outcomes(cases, partial(run, study), store, progress)
    if all(isinstance(outcome, str) for outcome in outcomes):
        raise InputError(f"every case failed; the first, {describe(design.cases[0])}:", *str(outcomes[0]).splitlines())

    drifts = scenario.settings.synthetic and any(setting.table == "roads" for setting in settings.values())
    base = header(layout, "sweep", [_SYNTHETIC] * drifts) | {"reused": reused}
    result = gather(design, {name: setting.key for name, setting in settings.items()}, outcomes, base)
    result = result.assign(as_dataset(embedded(written_out(scenario, layout.grid.dt))))
    if output is not None:
        save(result, output)
    return result


def _runner(workers: int | None, scheduler: str | None) -> Callable[[Study, list[Any]], Outcomes]:
    if scheduler is not None and workers is not None:
        raise InputError("`workers` counts local processes, and a scheduler has its own; give one of the two")
    if workers is not None and workers < 1:
        raise InputError(f"the number of workers is {workers}; give 1 or more")
    if scheduler is not None:
        return partial(on_cluster, scheduler=scheduler)
    return partial(on_local_cores, workers=workers or available_cores())


def _check_requests(study: Study, layout: Layout, varied: Sequence[str]) -> None:
    """Find a misspelt objective or variable now. Only a run can tell what an add-on offers."""
    registry = layout.scenario.registry
    if any(addon.name in varied for addon in registry.all("addon")):
        return
    for part in study.objective:
        WeightedObjective(part, layout)
    known = [*CATALOGUE, *OF_DAYS, *(objective.name for objective in registry.all("objective"))]
    for name in () if layout.scenario.addons else study.variables:
        if name not in known:
            raise InputError(f"a run has no variable {name!r}; {suggest(name, known)}")


def _outcomes(
    cases: Sequence[Case], run: Callable[[list[Any]], Outcomes], store: Store | None, progress: Progress
) -> tuple[list[Outcome], int]:
    """Of every case in order, and how many came from the store."""
    found = (store.find(case) if store else None for case in cases)
    outcomes: dict[int, Outcome] = {index: figures for index, figures in enumerate(found) if figures is not None}
    waiting, failed = [index for index in range(len(cases)) if index not in outcomes], 0
    if waiting:
        progress(len(outcomes), len(cases), "starting the workers")
        with closing(run([cases[index].settings for index in waiting])) as finished:
            for number, outcome in finished:
                outcomes[waiting[number]] = outcome
                if isinstance(outcome, str):
                    failed += 1
                elif store:
                    store.keep(cases[waiting[number]], outcome)
                progress(len(outcomes), len(cases), f"{len(outcomes):,} of {len(cases):,} cases, {failed:,} failed")
    return [outcomes[index] for index in range(len(cases))], len(cases) - len(waiting)
