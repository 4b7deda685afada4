"""`calibrate`: from measurements, and maybe a network, to a fitted scenario and its run."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import xarray as xr

from trafficengine._api.calibration import freeway, trips
from trafficengine._api.calibration.corridor import build_corridor, spaced
from trafficengine._api.calibration.entries import users_zones
from trafficengine._api.calibration.estimate import estimated, static_score
from trafficengine._api.calibration.held import held_by
from trafficengine._api.calibration.job import Job, Settings
from trafficengine._api.calibration.mainline import on_roads, places_of
from trafficengine._api.calibration.midpoints import MADE_UP, with_midpoints
from trafficengine._api.calibration.tuning import CalibrationTuning
from trafficengine._core.errors import InputError
from trafficengine._core.guard import guarded
from trafficengine._core.progress import Progress, silent
from trafficengine._core.writing import PathLike
from trafficengine._network.io.load import load
from trafficengine._network.measurements.load import as_measurements
from trafficengine._network.measurements.placing import on_known_roads, placed
from trafficengine._network.measurements.readings import Measurements, listed, time_of_day
from trafficengine._network.measurements.screening import screened
from trafficengine._network.measurements.streets import Streets
from trafficengine._network.scenario import Scenario
from trafficengine._results.dataset import names
from trafficengine._results.files import header_of, open_result
from trafficengine._results.studies import INTERRUPTED
from trafficengine._solver.discretize.layout import Layout
from trafficengine.plugin import Variable

BY_DAY = ("detector_flow", "detector_speed", "measured_flow", "measured_speed")
ASKED = "was left out as asked"
TRIPS = "trips"  # in place of a kind of control: estimate them, even where some are stated
LONGEST_STEP = 5.0  # s, on a corridor that is built: longer cells smear a queue's tail past the next detector
_FASTER = 1.25  # times its stated speed: what a road's cells allow for, if that is to be fitted


@guarded()
def calibrate(
    network: nx.Graph | PathLike | None = None,
    scenario: Any = None,
    *,
    measurements: Any,
    zones: PathLike | None = None,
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
    On a network that states no demand, trips are estimated: between the `zones` of a file, or else the map's own.
    Several days share their roads. The run is then that of their mean inputs, and the detectors' readings are by `day`.
    `tuning` changes the search's settings by name, as in {"midpoints": False}: docs/calibration.md lists them.
    `scenario` and `options` are those of `load`. Ctrl-C gives the best fit so far.
    `network` is a graph or a path. A search takes at most so many `evaluations`, each a run with its gradient.
    `plugins` and `progress` are as `Model` describes them.
    """
    chosen = chosen_measurements(measurements, start, end, dates).leaving_out(_several(leave_out), ASKED)
    search = _several(fit), evaluations, tuning
    return fitted(network, scenario, chosen, zones, *search, tuple(plugins), progress, options).result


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


class Calibrated(NamedTuple):
    result: xr.Dataset
    settings: Settings  # the scenario that makes it of the network
    left_out: Mapping[str, str]  # why each of some detectors was not fitted


def fitted(
    network: nx.Graph | PathLike | None,
    scenario: Any,
    measured: Measurements,
    zones: PathLike | None,
    kinds: Sequence[str],
    steps: int | None,
    tuned: Mapping[str, Any] | None,
    plugins: Sequence[object],
    progress: Progress,
    options: dict[str, Any],
) -> Calibrated:
    if steps is not None and steps < 1:
        raise InputError(f"evaluations is {steps}; give 1 or more")
    if not measured.fitted.any():
        raise InputError(f"{measured.source}: no sound detector is left to fit; leave out fewer, or give other hours")
    if (zones or TRIPS in kinds) and (network is None or set(kinds) - {TRIPS}):
        raise InputError("to estimate trips, as --zones and --fit trips do, give a network, and no other --fit")
    tuning, made_up, targets = CalibrationTuning.of(tuned), dict[str, float](), measured
    if network is None and tuning.midpoints:
        targets, made_up = with_midpoints(measured, spaced(measured), tuning)
    own = {name: value for name, value in options.items() if not (zones and name == "demand")}
    graph = load(build_corridor(targets) if network is None else network, scenario, plugins=plugins, **own)
    stated = {"detectors": _places_only(graph.graph.pop("detectors", {}))}
    job = Job(graph, targets, {}, plugins, progress, tuning, [], _fitted_to(network))
    resolved = job.resolved(stated)
    if network is not None:
        measured = placed(measured, streets := Streets(resolved), resolved.settings.detectors)
        estimates = bool(zones) or TRIPS in kinds or (not kinds and _needs_trips(resolved, measured))
        job.measured = measured = on_known_roads(measured, streets) if estimates else on_roads(measured)
    job.places, notes = places_of(job.measured, resolved)
    for name, weight in made_up.items():
        job.places[name]["weight"] = weight
    job.notes += [*measured.notes, *notes] + [MADE_UP.format(tuning.midpoint_gap)] * bool(made_up)
    if asked := [name for name, why in measured.left_out.items() if why == ASKED]:
        job.notes.append(f"Left out, as asked: {listed(asked, 40)}.")
    if network is not None and estimates:
        if resolved.groups or (any(node.inflow for node in resolved.nodes) and not resolved.settings.synthetic):
            raise InputError("trips are estimated in place of all other traffic; remove the `inflow` and `groups`")
        stated_zones = users_zones(job, zones, options.get("demand"), own, tuning) if zones else None
        settings, variables, interrupted = estimated(job, stated_zones, steps)
        result = _run(job, settings := settings | {"notes": job.notes}, variables | _detector_variables(job.measured))
    else:
        result, settings, interrupted = _adjusted(job, measured, stated, kinds, steps, built=network is None)
    warnings = [*json.loads(result.attrs["warnings"]), *[INTERRUPTED] * interrupted]
    title = "calibrate" + result.attrs["title"].removeprefix("run")
    result.attrs |= {"kind": "calibrate", "title": title, "warnings": json.dumps(warnings, ensure_ascii=False)}
    return Calibrated(result, settings, measured.left_out)


def _has_trips(scenario: Scenario) -> bool:
    return bool(scenario.settings.demand) and not any(node.inflow for node in scenario.nodes)


def _needs_trips(scenario: Scenario, measured: Measurements) -> bool:
    """Detectors that are placed only by their distance along it make a network a freeway."""
    if scenario.settings.synthetic:
        return any(measured.roads) or not np.isfinite(measured.position).any()
    return _has_trips(scenario) and any(measured.site(name).next_road for name in measured.detectors)


def _adjusted(
    job: Job, measured: Measurements, stated: Settings, kinds: Sequence[str], steps: int | None, built: bool
) -> tuple[xr.Dataset, Settings, bool]:
    """Moves what the network states. The result, its scenario, and whether the search was interrupted."""
    layout, variables = job.setup(stated).layout, {}
    of_trips = "demand" in kinds or (_has_trips(layout.scenario) and not kinds)
    frame = _frame(job, layout, kinds, of_trips, built)
    if not of_trips:  # it starts with the measurements, and fits its own first densities
        job.graph.graph.pop("ran_with", None)
    job.graph = load(job.graph, frame, plugins=job.plugins)
    if of_trips:
        found = trips.fit_trips(job, kinds or ["demand"], steps)
        variables = static_score(job, layout) if _has_trips(layout.scenario) else {}
    else:
        layout, has_speeds = job.setup().layout, np.isfinite(measured.speed).any()
        found = freeway.fit_days(job, layout, kinds or freeway.usual_kinds(layout, bool(has_speeds)), steps)
    job.measured = replace(measured, starts=job.measured.starts, period=job.measured.period)
    job.places = {name: job.places[name] for name in measured.detectors}
    several = len(measured.days) > 1
    settings: Settings = found.mean | job.detectors(None if several else 0) | {"notes": job.notes}
    variables |= _detector_variables(measured) | {
        "objective_history": Variable(("evaluation",), found.history, "1", "misfit"),
        "converged": Variable((), found.converged, None, "whether the search passed a test of convergence"),
    }
    result = _run(job, settings, variables)
    if several:
        days = [_run(job, each | job.detectors(day), {}) for day, each in enumerate(found.days)]
        result = result.assign_coords(day=names(measured.days)).assign(
            {name: xr.concat([day[name] for day in days], "day") for name in BY_DAY}
            | {"detector_weight": days[0]["detector_weight"]}
        )
    roads = {name: frame.get("roads", {}).get(name, {}) | table for name, table in settings.get("roads", {}).items()}
    return result, frame | settings | {"roads": frame.get("roads", {}) | roads}, found.interrupted


def _detector_variables(measured: Measurements) -> dict[str, Variable]:
    faults = [why if (why := measured.left_out.get(name, "")) != ASKED else "" for name in measured.detectors]
    variables = {
        "detector_fault": Variable(("detector",), names(faults), None, "why its readings are not trusted"),
        "measured_position": Variable(("detector",), measured.position, "km", "as the measurements give it"),
    }
    return variables if faults else {}


def _fitted_to(network: nx.Graph | PathLike | None) -> Measurements | None:
    if network is None or isinstance(network, nx.Graph) or header_of(network).get("kind") != "calibrate":
        return None
    with open_result(network) as result:
        return held_by(result) if "measured_flow" in result else None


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
