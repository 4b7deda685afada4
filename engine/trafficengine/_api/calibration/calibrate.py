"""`calibrate`: from measurements, and maybe a network, to a fitted scenario and its run."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np
import xarray as xr

from trafficengine._api.calibration import freeway, trips
from trafficengine._api.calibration.corridor import build_corridor, spaced
from trafficengine._api.calibration.held import held_by
from trafficengine._api.calibration.job import Job, Settings
from trafficengine._api.calibration.mainline import places_of
from trafficengine._api.calibration.midpoints import MADE_UP, with_midpoints
from trafficengine._api.calibration.tuning import CalibrationTuning
from trafficengine._core.errors import InputError
from trafficengine._core.guard import guarded
from trafficengine._core.progress import Progress, silent
from trafficengine._core.writing import PathLike
from trafficengine._network.io.load import load
from trafficengine._network.measurements.load import as_measurements
from trafficengine._network.measurements.readings import Measurements, listed, time_of_day
from trafficengine._network.measurements.screening import screened
from trafficengine._results.dataset import names
from trafficengine._results.files import header_of, open_result
from trafficengine._results.studies import INTERRUPTED
from trafficengine._solver.discretize.layout import Layout
from trafficengine.plugin import Variable

BY_DAY = ("detector_flow", "detector_speed", "measured_flow", "measured_speed")
ASKED = "was left out as asked"
LONGEST_STEP = 5.0  # s, on a corridor that is built: longer cells smear a queue's tail past the next detector
_FASTER = 1.25  # times its stated speed: what a road's cells allow for, if that is to be fitted


@guarded()
def calibrate(
    network: nx.Graph | PathLike | None = None,
    scenario: Any = None,
    *,
    measurements: Any,
    start: float | str | None = None,
    end: float | str | None = None,
    dates: str | Sequence[str] = (),
    fit: str | Sequence[str] = (),
    leave_out: str | Sequence[str] = (),
    evaluations: int | None = None,
    tuning: Mapping[str, Any] | None = None,
    plugins: Iterable[object] = (),
    progress: Progress = silent,
    **options: Any,
) -> xr.Dataset:
    """Fit a network to its detectors, and return the fitted run. With no network, build a freeway from their positions.

    `measurements` are files, a DataFrame, or what `read_measurements` gave. `start`, `end` and `dates` choose among
    them, as in "13:00" and "2024-03-05". `fit` names the kinds of control to move; by default they are the roads and
    the day's inputs, or `demand` if the network has trips. The detectors to `leave_out` are reported, but not fitted.
    Several days share their roads. The run is then that of their mean inputs, and the detectors' readings are by `day`.
    `tuning` changes the search's settings by name, as in {"midpoints": False}: docs/calibration.md lists them.
    `scenario` and `options` are those of `load`. Ctrl-C gives the best fit so far.
    """
    chosen = chosen_measurements(measurements, start, end, dates).leaving_out(_several(leave_out), ASKED)
    return fitted(network, scenario, chosen, _several(fit), evaluations, tuning, tuple(plugins), progress, options)[0]


def _several(given: str | Sequence[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(map(str, given))


def chosen_measurements(given: Any, start: Any, end: Any, dates: str | Sequence[str]) -> Measurements:
    """Faults are sought in all of them, since they show best over a long time."""
    measured = screened(as_measurements(given)).on(_several(dates))
    if start is None and end is None:
        return measured
    return measured.between(
        *(limit if time is None else time_of_day(time) for time, limit in ((start, -np.inf), (end, np.inf)))
    )


def fitted(
    network: nx.Graph | PathLike | None,
    scenario: Any,
    measured: Measurements,
    kinds: Sequence[str],
    steps: int | None,
    tuned: Mapping[str, Any] | None,
    plugins: Sequence[object],
    progress: Progress,
    options: dict[str, Any],
) -> tuple[xr.Dataset, Settings]:
    """The result, and the scenario that makes it of the network."""
    if steps is not None and steps < 1:
        raise InputError(f"evaluations is {steps}; give 1 or more")
    if not measured.fitted.any():
        raise InputError(f"{measured.source}: no sound detector is left to fit; leave out fewer, or give other hours")
    tuning = CalibrationTuning.of(tuned)
    targets, made_up = with_midpoints(
        measured, spaced(measured) if network is None and tuning.midpoints else [], tuning
    )
    graph = load(build_corridor(targets) if network is None else network, scenario, plugins=plugins, **options)
    readings = graph.graph.pop("detectors", {})
    job = Job(graph, targets, {}, plugins, progress, tuning, list(measured.notes), _fitted_to(network))
    layout = job.setup({"detectors": _places_only(readings)}).layout
    job.places, notes = places_of(targets, layout.scenario)
    for name, weight in made_up.items():
        job.places[name]["weight"] = weight
    job.notes += notes + [MADE_UP.format(tuning.midpoint_gap)] * bool(made_up)
    if asked := [name for name, why in measured.left_out.items() if why == ASKED]:
        job.notes.append(f"Left out, as asked: {listed(asked, 40)}.")
    has_trips = bool(layout.scenario.settings.demand) and not any(node.inflow for node in layout.scenario.nodes)
    of_trips = "demand" in kinds or (has_trips and not kinds)
    frame = _frame(job, layout, kinds, of_trips, network is None)
    if not of_trips:  # it starts with the measurements, and fits its own first densities
        graph.graph.pop("ran_with", None)
    job.graph = load(graph, frame, plugins=plugins)
    if of_trips:
        found = trips.fit_trips(job, kinds or ["demand"], steps)
    else:
        layout, has_speeds = job.setup().layout, np.isfinite(measured.speed).any()
        found = freeway.fit_days(job, layout, kinds or freeway.usual_kinds(layout, bool(has_speeds)), steps)
    job.measured = replace(measured, starts=job.measured.starts, period=job.measured.period)
    job.places = {name: job.places[name] for name in measured.detectors}
    several = len(measured.days) > 1
    settings: Settings = found.mean | job.detectors(None if several else 0) | {"notes": job.notes}
    faults = [why if (why := measured.left_out.get(name, "")) != ASKED else "" for name in measured.detectors]
    variables = {
        "objective_history": Variable(("evaluation",), found.history, "1", "misfit"),
        "converged": Variable((), found.converged, None, "whether the search passed a test of convergence"),
        "detector_fault": Variable(("detector",), names(faults), None, "why its readings are not trusted"),
        "measured_position": Variable(("detector",), measured.position, "km", "as the measurements give it"),
    }
    result = _run(job, settings, variables)
    if several:
        days = [_run(job, each | job.detectors(day), {}) for day, each in enumerate(found.days)]
        result = result.assign_coords(day=names(measured.days)).assign(
            {name: xr.concat([day[name] for day in days], "day") for name in BY_DAY}
            | {"detector_weight": days[0]["detector_weight"]}
        )
    warnings = [*json.loads(result.attrs["warnings"]), *[INTERRUPTED] * found.interrupted]
    title = "calibrate" + result.attrs["title"].removeprefix("run")
    result.attrs |= {"kind": "calibrate", "title": title, "warnings": json.dumps(warnings, ensure_ascii=False)}
    roads = {name: frame.get("roads", {}).get(name, {}) | table for name, table in settings.get("roads", {}).items()}
    return result, frame | settings | {"roads": frame.get("roads", {}) | roads}


def _fitted_to(network: nx.Graph | PathLike | None) -> Measurements | None:
    if network is None or isinstance(network, nx.Graph) or header_of(network).get("kind") != "calibrate":
        return None
    with open_result(network) as result:
        return held_by(result)


def _places_only(detectors: Any) -> Any:
    """A network that was fitted before still holds those measurements."""
    if not isinstance(detectors, dict):
        return detectors
    return {
        name: {key: table[key] for key in table.keys() & {"road", "position"}} if isinstance(table, dict) else table
        for name, table in detectors.items()
    }


def _frame(job: Job, layout: Layout, kinds: Sequence[str], of_trips: bool, built: bool) -> Settings:
    """The run's span and step. Trips keep their own start, since those that are counted have set out before."""
    measured, grid = job.measured, layout.grid
    if measured.period is None:
        job.notes.append(f"Each detector has one reading, which is taken for the whole run from {grid.start:g} s.")
        job.measured = replace(measured, starts=np.array([grid.start]), period=grid.end - grid.start)
        return {}
    if of_trips:
        if measured.end <= grid.start or measured.starts[0] >= grid.end:
            raise InputError(
                f"{measured.source}: its times, {measured.starts[0]:g} to {measured.end:g} s from midnight, lie "
                f"outside the run, {grid.start:g} to {grid.end:g} s; give the trips and the run's `start` one clock"
            )
        return {}
    longest = min(grid.dt, LONGEST_STEP) if built and "dt" not in job.graph.graph else grid.dt
    first, step = float(measured.starts[0]), measured.period / math.ceil(measured.period / longest - 1e-9)
    faster = set(freeway.speed_roads(job, layout, kinds))  # the others keep their cells, and so a state fits them
    roomier = {
        road.name: {"cell_speed": _FASTER * max(road.physics.free_speed)}
        for road in layout.scenario.roads
        if road.name in faster and not road.stated.cell_speed
    }
    return {"start": first, "duration": measured.end - first, "dt": step, "roads": roomier}


def _run(job: Job, settings: Settings, variables: dict[str, Variable]) -> xr.Dataset:
    setup = job.setup(settings)
    return setup.record(setup.layout, variables=variables)
