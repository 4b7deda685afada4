"""The variables that optimal departures and equilibria add to a result."""

import json
from typing import Any

import numpy as np
import xarray as xr

from trafficengine._optimize.assignment.outcome import Outcome
from trafficengine._optimize.controls.kinds import path_label
from trafficengine._results.dataset import names
from trafficengine._solver.discretize.layout import Layout
from trafficengine.plugin import Variable

_MANY = 0.02  # of the vehicles

_TIME, _BY_GROUP = ("departure_time",), ("group", "departure_time")
_CATALOGUE: dict[str, tuple[tuple[str, ...], str | None, str]] = {
    "departure_time": (_TIME, "s", "time of departure on the scenario's clock"),
    "departure_span": (_TIME, "s", "length of the interval around the time of departure"),
    "group": (("group",), None, "a group of drivers, or the trips between two nodes"),
    "group_size": (("group",), "1", "number of drivers"),
    "departure_rate": (_BY_GROUP, "h-1", "departures on all paths"),
    "driver_cost": (_BY_GROUP, "1", "what a driver who departs then pays on the best path"),
    "cost": (("group",), "1", "mean cost per driver"),
    "marginal_cost": (("group",), "1", "what one more driver adds to the least total cost"),
    "total_cost": ((), "1", "total cost"),
    "toll_cost": ((), "1", "the part of the total cost that is tolls"),
    "optimum_cost": ((), "1", "the least total cost, without tolls, that was found for the same drivers"),
    "path": (("path",), None, "a group's path"),
    "path_group": (("path",), None, "the group that takes the path"),
    "path_roads": (("path",), None, "the path's roads, in order"),
    "path_flow": (("path", *_TIME), "h-1", "departures on the path"),
    "objective_history": (("evaluation",), "1", "total cost"),
    "relative_gap": ((), "1", "what the drivers could save, each alone, as a part of the least that they could pay"),
    "gap_history": (("iteration",), "1", "relative gap"),
    "converged": ((), None, "whether the search reached its aim"),
}


def outcome_variables(outcome: Outcome, layout: Layout) -> dict[str, Variable]:
    groups, roads = names(outcome.names), names(path_label(layout, route) for route in outcome.routes)
    first_paths = np.searchsorted(outcome.owner, np.arange(len(groups)))
    data = outcome.figures | {
        "departure_time": outcome.times,
        "departure_span": outcome.spans,
        "group": groups,
        "group_size": outcome.size,
        "departure_rate": np.add.reduceat(outcome.path_flow, first_paths),
        "driver_cost": outcome.driver_cost,
        "cost": outcome.paid / outcome.size,
        "total_cost": outcome.paid.sum(),
        "path": groups[outcome.owner] + ": " + roads,
        "path_group": groups[outcome.owner],
        "path_roads": roads,
        "path_flow": outcome.path_flow,
    }
    return {name: Variable(_CATALOGUE[name][0], values, *_CATALOGUE[name][1:]) for name, values in data.items()}


def plans_in(result: xr.Dataset) -> dict[str, Any]:
    """The scenario that makes a plain run follow an assignment's result."""
    settings = json.loads(result["scenario"].values.tobytes())["trafficengine"]
    plans = {"groups": settings["groups"]} if settings.get("groups") else {}
    if "origin_priority" in result:  # an older release chose one by itself
        plans["origin_priority"] = float(result["origin_priority"])
    if isinstance(routing := settings.get("routing"), dict) and routing.get("type") == "timed":
        plans["routing"] = routing
    if (routes := settings.get("controls", {}).get("routes", {})).get("plan") or (
        "routing" in plans and "plan" in routes
    ):
        plans["controls"] = {"routes": {key: routes[key] for key in ("compliance", "plan") if key in routes}}
    return plans


def horizon_warnings(result: xr.Dataset) -> list[str]:
    """For an optimum of routes or departures."""
    left, everyone = (
        sum(float(result[f"vehicles_{name}"].sum()) for name in parts)
        for parts in (("on_roads", "queued"), ("initial", "demanded"))
    )
    if left <= _MANY * everyone:
        return []
    return [
        f"{left:,.0f} vehicles ({left / everyone:.0%}) are still travelling at the end. The rest of their trips costs "
        "nothing, which biases the optimum; lengthen `duration`, and end the demand sooner than the run."
    ]
