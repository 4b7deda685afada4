"""The same scenario at a finer step, to show how much of a figure is the scheme's own error."""

import networkx as nx
import numpy as np
import xarray as xr

from trafficengine._api.days.run import LOCAL, Workers, figures_by_day
from trafficengine._api.days.sample import sample_of
from trafficengine._api.setup import Setup
from trafficengine._core.progress import Progress, silent
from trafficengine._core.units import quantity
from trafficengine._results.dataset import as_dataset, with_remarks
from trafficengine._results.days import total_by_day, totals_in
from trafficengine._solver.discretize.arrays import Floats
from trafficengine.plugin import Variable

FINER = 4  # times
TRAVEL_TIME = "total_travel_time"
_LARGE = 0.02  # of the travel time
REMEDY = 'Use a smaller `dt`, or `scheme = "muscl"`.'


def refined(graph: nx.MultiDiGraph, result: xr.Dataset, times: int) -> nx.MultiDiGraph:
    """The graph of this result, changed in place. Cells shrink with the step, or fronts would smear more."""
    settings = graph.graph
    settings.update(dt=float(result.attrs["dt"]) / times, duration=float(result.attrs["duration"]))
    if settings.get("cell_length"):
        settings["cell_length"] = quantity(settings["cell_length"], "length") / times
    return graph


def totals_of(setup: Setup, days: bool, workers: Workers = LOCAL, progress: Progress = silent) -> dict[str, Floats]:
    """Each total by day. Without `days` there is one: the stated."""
    if days and (sample := sample_of(setup)):
        found = figures_by_day(sample, (), {}, workers, progress)
        return {name: np.array([day.totals[name].sum() for day in found]) for name in found[0].totals}
    run = setup.record(setup.layout, progress=progress)
    return {name: total_by_day(run, name) for name in totals_in(run)}


def relative_change(coarse: float, fine: float, scale: float) -> float:
    """What is only rounding beside `scale` counts as no change."""
    if abs(fine - coarse) <= 1e-12 * abs(scale):
        return 0.0
    return (fine - coarse) / coarse if coarse else float(np.copysign(np.inf, fine))


def with_step_error(setup: Setup, run: xr.Dataset, workers: Workers, progress: Progress) -> xr.Dataset:
    finer = Setup(refined(setup.graph(), run, FINER), setup.plugins, setup.threads)
    coarse, fine = total_by_day(run, TRAVEL_TIME).mean(), totals_of(finer, True, workers, progress)[TRAVEL_TIME].mean()
    error = relative_change(coarse, fine, coarse)
    meaning = "relative change of the travel time at a quarter of the step"
    warning = f"At a quarter of the step the total travel time is {fine:,.6g} h, a change of {error:+.1%}. {REMEDY}"
    checked = run.assign(as_dataset({"step_error": Variable((), error, None, meaning)}).variables)
    return with_remarks(checked, [warning] * bool(abs(error) > _LARGE))
