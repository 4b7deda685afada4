"""The kinds of picture, what each needs of a result, and which suit each kind of result best."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from trafficengine._core.errors import InputError, suggest
from trafficengine._results.views import (
    change_charts,
    controls,
    detector_charts,
    maps,
    signal_charts,
    study_charts,
    sweep_chart,
    traffic_charts,
)
from trafficengine._results.views.subject import Subject
from trafficengine._results.views.traffic import has_run


class Kind(NamedTuple):
    draw: Callable[[Axes, Subject], Any]
    fits: Callable[[Subject], object]
    options: tuple[str, ...] = ()
    is_map: bool = False


def _ran(subject: Subject) -> bool:
    return has_run(subject.result)


def _holds(*names: str) -> Callable[[Subject], bool]:
    return lambda subject: any(name in subject.result for name in names)


def _has_diagrams(subject: Subject) -> bool:
    return all(detector_charts.has_measured(subject, quantity) for quantity in ("flow", "speed"))


def _is_front(subject: Subject) -> bool:
    return "point" in subject.result.dims


KINDS = {
    "map": Kind(maps.road_map, lambda subject: subject.layers, ("variable", "time"), is_map=True),
    "air": Kind(maps.field_map, lambda subject: subject.fields, ("variable", "time"), is_map=True),
    "time-space": Kind(traffic_charts.time_space, _ran, ("variable", "roads")),
    "cumulative": Kind(traffic_charts.cumulative, _ran, ("roads",)),
    "queues": Kind(traffic_charts.queues, _ran, ("roads",)),
    "bottlenecks": Kind(traffic_charts.bottlenecks, _ran),
    "gradient": Kind(
        maps.gradient_map, lambda subject: maps.mapped_controls(subject, "gradient"), ("variable",), is_map=True
    ),
    "gradient-over-time": Kind(
        study_charts.gradient_over_time, lambda subject: controls.names(subject.result, "gradient"), ("variable",)
    ),
    "controls": Kind(
        maps.control_map, lambda subject: maps.mapped_controls(subject, "control"), ("variable",), is_map=True
    ),
    "controls-over-time": Kind(
        study_charts.controls_over_time,
        lambda subject: controls.names(subject.result, "control") and not _is_front(subject),
        ("variable",),
    ),
    "convergence": Kind(study_charts.convergence, _holds("objective_history", "gap_history")),
    "front": Kind(study_charts.front, _is_front),
    "front-controls": Kind(study_charts.controls_along_front, _is_front, ("variable",)),
    "departures": Kind(study_charts.departures, _holds("departure_rate")),
    "costs": Kind(study_charts.costs, _holds("driver_cost")),
    "detectors": Kind(detector_charts.speeds, partial(detector_charts.has_measured, quantity="speed")),
    "counts": Kind(detector_charts.counts, partial(detector_charts.has_measured, quantity="flow")),
    "diagrams": Kind(detector_charts.diagrams, _has_diagrams),
    "diversion": Kind(change_charts.diversion_map, _holds("road_diverted"), is_map=True),
    "diverted": Kind(change_charts.diverted, _holds("road_diverted")),
    "changes": Kind(change_charts.changed_roads, _holds("change_entries")),
    "signals": Kind(signal_charts.signal_map, signal_charts.has_signals, is_map=True),
    "timings": Kind(signal_charts.timings, signal_charts.has_signals),
    "greens": Kind(
        signal_charts.greens, lambda subject: _ran(subject) and signal_charts.has_signals(subject), ("roads",)
    ),
    "sweep": Kind(sweep_chart.sweep, lambda subject: subject.result.attrs["kind"] == "sweep", ("variable",)),
}


def fitting(subject: Subject) -> list[str]:
    return [name for name, kind in KINDS.items() if kind.fits(subject)]


def _preferred(subject: Subject) -> tuple[str, ...]:
    result = subject.result
    if "group" in result.dims:
        if result.sizes["road"] == 1:
            return "departures", "costs", "convergence"
        return "map", "departures" if result.sizes["group"] <= study_charts.GROUPS else "queues", "convergence"
    match result.attrs["kind"]:
        case "gradient":
            return "gradient", "gradient-over-time"
        case "optimize" if "control_signals" in result:
            return "greens", "timings", "convergence"
        case "optimize" | "control":
            return "controls", "controls-over-time", "convergence", "map"
        case "pareto":
            return "front", "front-controls", "controls", "controls-over-time"
        case "sweep":
            return ("sweep",)
        case "calibrate" | "compare" if "measured_flow" in result:
            return "detectors", "counts", "convergence" if "objective_history" in result else "diagrams"
        case "compare":
            return "map", "changes"
    if "road_diverted" in result and np.nanmax(result["road_diverted"].values, initial=0) > 1:
        return "map", "queues", "diverted"
    return "map", "queues", "bottlenecks" if _ran(subject) and len(subject.traffic.bottlenecks(1)) else "time-space"


def overview(subject: Subject) -> list[str]:
    """Up to three kinds, the main one first."""
    if not (possible := fitting(subject)):
        raise InputError("the result holds nothing to draw; give a whole one, as trafficengine wrote it")
    best = [name for name in _preferred(subject) if name in possible][:3]
    return sorted(best, key=lambda name: not KINDS[name].is_map) or possible[:1]


def implied(subject: Subject) -> list[str]:
    """The kinds to draw when the user names none: what their other choices point to, or else the overview."""
    variable, ran = subject.variable, _ran(subject)
    if subject.roads and ran:
        return ["time-space"]
    if variable in subject.fields:
        return ["air"]
    if variable in subject.layers or (ran and (variable is not None or subject.time is not None)):
        return ["map"]
    names = overview(subject)
    return names if variable is None else [name for name in names if "variable" in KINDS[name].options][:1] or names[:1]


def check(name: str, subject: Subject) -> None:
    """That this kind can be drawn, and heeds every choice that the user made."""
    if name not in KINDS:
        raise InputError(f"there is no kind of picture {name!r}; {suggest(name, fitting(subject))}")
    if not KINDS[name].fits(subject):
        advice = "select one point, or " * (name.startswith("controls") and _is_front(subject))
        raise InputError(
            f"this {subject.result.attrs['kind']} result holds nothing for a picture of kind {name!r}; "
            f"{advice}choose from {', '.join(fitting(subject))}"
        )
    for option in ("variable", "time", "roads"):
        if getattr(subject, option) not in (None, ()) and option not in KINDS[name].options:
            raise InputError(f"a picture of kind {name!r} takes no {option}; leave that out, or choose another kind")
