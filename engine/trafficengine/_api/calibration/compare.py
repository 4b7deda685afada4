"""`compare`: a result against measurements, or against another result."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from trafficengine._api.calibration.calibrate import BY_DAY, chosen_measurements
from trafficengine._api.calibration.errors import error_variables
from trafficengine._api.calibration.held import by_day, held_by
from trafficengine._api.calibration.mainline import detector_tables, on_roads, places_of
from trafficengine._api.days.changes import changes_of_totals
from trafficengine._api.days.run import over_days
from trafficengine._api.setup import Setup
from trafficengine._core.errors import InputError, suggest
from trafficengine._core.guard import guarded
from trafficengine._core.writing import PathLike
from trafficengine._network.io.load import load
from trafficengine._network.measurements.placing import placed
from trafficengine._network.measurements.readings import Measurements
from trafficengine._network.measurements.streets import Streets
from trafficengine._results.catalogue import is_headline
from trafficengine._results.dataset import as_dataset, network_in
from trafficengine._results.days import stated_day
from trafficengine._results.files import input_marks, open_result
from trafficengine.plugin import Variable
from trafficengine.plugin._text import WARNING

_BY_ROAD = {"entries": "vehicles", "road_hours": "vehicle-hours", "road_delay": "delay", "road_distance": "distance"}
_OF_THE_MAP = ("road", "cell", "vertex", "mesh_node", "vehicle_class")


@guarded()
def compare(
    result: xr.Dataset | PathLike,
    after: xr.Dataset | PathLike | None = None,
    *,
    measurements: Any = None,
    scenario: Any = None,
    start: float | str | None = None,
    end: float | str | None = None,
    dates: str | Sequence[str] = (),
    check_step: bool = False,
    plugins: Iterable[object] = (),
) -> xr.Dataset:
    """The errors of a run against `measurements`, or what changed from it to the run `after`.

    With neither, a fitted run is set against the measurements that it holds. `start`, `end` and `dates` choose among
    measurements. A `scenario` is laid over the last result's network, which is run again; alone, it makes the `after`.
    Two runs with days are compared day by day: `change_low` and `change_high` are a 95% interval of the mean `change`.
    `check_step` runs both at a quarter of the step, and adds that `checked_change` and the `step_error` of the change.
    `result` is a Dataset, or the path of a saved one. `plugins` are those that its model had, in case it is run again.
    """
    plugins, runs = tuple(plugins), [open_result(each) for each in (result, after) if each is not None]
    for run in runs:
        if "entries" not in run:
            raise InputError(f"this {run.attrs['kind']} result holds no run; give one of `run` or `calibrate`")
    if measurements is not None and after is not None:
        raise InputError("give either a second result or measurements, not both")
    if scenario:
        runs = [*runs[: measurements is None], _run_again(runs[-1], scenario, plugins)]
    if len(runs) == 2:
        return _changes(runs[0], runs[1], check_step, plugins)
    if check_step:
        raise InputError("the step is checked on the change between two runs; give a second result, or a scenario")
    runs = [stated_day(runs[0])]  # the detectors' readings are of the stated day
    if measurements is None:
        return _errors(runs[0], held_by(runs[0]), plugins)
    return _errors(runs[0], chosen_measurements(measurements, start, end, dates), plugins)


def _run_again(result: xr.Dataset, scenario: Any, plugins: Sequence[object], detectors: Any = None) -> xr.Dataset:
    graph = load(network_in(result), scenario, plugins=plugins)
    if detectors:
        graph.graph["detectors"] = detectors
    setup = Setup(graph, plugins, None)
    run = setup.record(setup.layout)
    return (run if detectors else over_days(setup, run)).assign_attrs(title=result.attrs["title"])


def _as_comparison(run: xr.Dataset, variables: Mapping[str, Variable], notes: Sequence[str]) -> xr.Dataset:
    """With the run's map, to draw it on."""
    kept = [
        name
        for name, variable in run.data_vars.items()
        if set(variable.dims) <= set(_OF_THE_MAP)
        and not (is_headline(variable) or str(name).startswith(("control_", "step_error")))
    ]
    title = "compare of " + str(run.attrs["title"]).partition(" of ")[2]
    warnings = [note.removeprefix(WARNING) for note in notes if note.startswith(WARNING)]
    header = {
        "kind": "compare",
        "title": title,
        "inputs": input_marks(""),
        "notes": json.dumps([note for note in notes if not note.startswith(WARNING)]),
        "warnings": json.dumps(list(dict.fromkeys([*json.loads(run.attrs["warnings"]), *warnings]))),
    }
    return run[kept].load().merge(as_dataset(variables), compat="override").assign_attrs(run.attrs | header)


def _changes(before: xr.Dataset, after: xr.Dataset, check_step: bool, plugins: Sequence[object]) -> xr.Dataset:
    variables, notes, doubts = changes_of_totals(before, after, check_step, plugins)
    for name, meaning in _BY_ROAD.items():
        if name in before and name in after:
            first, second = (run[name][-1].sum("vehicle_class") for run in (before, after))
            change = second - first.reindex(road=second["road"], fill_value=0.0)
            variables[f"change_{name.removeprefix('road_')}"] = Variable(
                ("road",), change.values, after[name].attrs["units"], f"change in {meaning}"
            )
    known = json.loads(before.attrs["warnings"])
    warnings = [warning for warning in json.loads(after.attrs["warnings"]) if warning not in known]
    if not all(np.isclose(before.attrs[name], after.attrs[name]) for name in ("start", "duration")):
        warnings.append("The two runs cover different times, so their totals differ for that alone.")
    if gone := len(np.setdiff1d(before["road"], after["road"])):
        warnings.append(f"The second result lacks {gone:,} of the first one's roads, which count only in the totals.")
    return _as_comparison(after, variables, notes).assign_attrs(warnings=json.dumps(warnings + doubts))


def _errors(run: xr.Dataset, measured: Measurements, plugins: Sequence[object]) -> xr.Dataset:
    first, last = run.attrs["start"], run.attrs["start"] + run.attrs["duration"]
    if measured.period is None:
        measured = replace(measured, starts=np.array([first]), period=last - first)
    if any(site.is_stated for site in measured.sites.values()):
        scenario = Setup(network_in(run), plugins, None).layout.scenario
        measured = on_roads(placed(measured, Streets(scenario), scenario.settings.detectors))
    measured, notes = measured.between(first, last), list(measured.notes)
    wanted = {"detector": list(measured.detectors), "period": measured.starts}
    fit = run.reindex(wanted) if "measured_flow" in run and run["period"].attrs["length"] == measured.period else None
    days = _days(run, fit, measured)
    if fit is None or fit["detector_flow"].isnull().any():
        if "day" in run.dims:
            raise InputError("a fit of several days holds only its own detectors and periods; compare with those")
        places, said = places_of(measured, Setup(network_in(run), plugins, None).layout.scenario)
        run, notes = _run_again(run, None, plugins, detector_tables(measured, places, days[0])), notes + said
    shown = run.reindex(wanted)
    if "day" in run.dims:
        shown = fit = shown.sel(day=[measured.days[day] for day in days])
    modelled = {name: by_day(shown, f"detector_{name}") for name in ("flow", "speed")}
    used = {name: np.zeros(values.shape, bool) for name, values in modelled.items()}
    for name in used if fit is not None else ():
        assert fit is not None
        had = np.isclose(by_day(fit, f"measured_{name}"), getattr(measured, name)[days])
        used[name] = had & (fit["detector_weight"].values > 0)[:, None]
    readings = shown[[*BY_DAY[:2], "detector_road", "detector_position"]].load()
    for name in used:
        own = readings[f"detector_{name}"]
        readings[f"measured_{name}"] = own.copy(data=getattr(measured, name)[days].reshape(own.shape))
        readings[f"measured_{name}"].attrs["long_name"] = f"measured {name}"
    readings["detector_weight"] = ("detector", 1.0 * ~np.isin(measured.detectors, list(measured.left_out)))
    readings["scenario"] = run["scenario"].load()
    return _as_comparison(run, error_variables(measured, days, modelled, used), notes).assign(readings)


def _days(run: xr.Dataset, fit: xr.Dataset | None, measured: Measurements) -> list[int]:
    """Those of the measurements that the run stands for. A fitted day is known by its flows."""
    if "day" in run.dims:
        days = [index for index, day in enumerate(measured.days) if day in run["day"].values]
    elif len(measured.days) == 1:
        return [0]
    else:
        held = np.nan if fit is None else fit["measured_flow"].values
        alike = np.isclose(measured.flow, held).sum(axis=(1, 2))
        days = [int(alike.argmax())] if 2 * alike.max() > np.isfinite(held).sum() else []
    if not days:
        raise InputError(f"{measured.source}: which day is the result's? Give --date; {suggest('', measured.days)}")
    return days
