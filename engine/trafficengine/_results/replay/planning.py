"""Keeps drivers on the routes that they planned, when a control or a live change alters the network under them.

A result lists under `ran_with.planned` each key that was so changed, and its value before. Routes are found, and
controllers set up, on the network with those values put back. A key that has been changed again since, by a
what-if, counts as it now is.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from trafficengine._core.errors import InputError
from trafficengine._network.export import written_out
from trafficengine._network.io.records import Records, Values
from trafficengine._network.resolve import resolve
from trafficengine._network.scenario import Scenario, some
from trafficengine._routing.en_route.detours import with_detours
from trafficengine._routing.static.commodities import Routing, describe_routing, route
from trafficengine._routing.static.costs import road_costs
from trafficengine._routing.static.kept import table_of
from trafficengine._routing.static.unheeded import kept_routes
from trafficengine._routing.timed.table import with_timed_shares
from trafficengine._solver.discretize.cells import make_grid
from trafficengine._solver.discretize.layout import Layout, lay_out, lay_out_routing
from trafficengine._solver.pilot import with_departure_routes

KEY = "ran_with"
Row = dict[str, Any]  # the `table` and `name` of a place, a `key` of it, what that `was`, and a digest of it `now`
_PLACE = ("table", "name", "key")
_OF_THE_SPAN = ("start", "duration", "dt", "save_every")
_AS_THEY_ARE = ("controllers", "access", "reserved_lanes")  # these count as they now are, whatever was planned
_NOT_OF_THE_NETWORK = (KEY, "edits", "new_roads", "notes", "source", "folder")


def ran_with(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The graph's table, checked."""
    table = settings.get(KEY) or {}
    if isinstance(table, Mapping) and table.keys() <= {"planned", "state"}:
        rows = table.get("planned") or []
        whole = isinstance(rows, list) and all(
            isinstance(row, Mapping) and all(isinstance(row.get(key), str) for key in (*_PLACE, "now")) for row in rows
        )
        if whole and isinstance(table.get("state") or "", str):
            return {key: value for key, value in table.items() if value}
    raise InputError(
        f"the graph, {KEY}: this is not as a result wrote it; leave it as it was, or write `{KEY}.planned = []` to "
        f"find the routes anew, or `{KEY}.state = false` to start empty"
    )


def _tables(records: Records) -> dict[tuple[str, str], Values]:
    return (
        {("graph", ""): records.settings}
        | {("nodes", name): values for name, values in records.nodes.items()}
        | {("roads", values["road"]): values for values in records.roads}
    )


def as_json(value: Any) -> str:
    return json.dumps(value, default=lambda each: each.tolist() if hasattr(each, "tolist") else dict(each))


def _digest(value: Any) -> str:
    """The same for 30 and 30.0, and for a list and a tuple."""
    plain = json.loads(as_json(value), parse_int=float)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()[:12]


def differences(before: Records, after: Records) -> Iterator[tuple[str, str, str, Any, Any]]:
    """Each key's table, name and key, and its two values. One that is not stated is None."""
    old = _tables(before)
    for place, new in _tables(after).items():
        if place in old and (was := old[place]) != new:
            for key in was | new:
                if key not in _NOT_OF_THE_NETWORK and was.get(key) != new.get(key):
                    yield *place, key, was.get(key), new.get(key)


def rows_between(planned: Records, ran: Records) -> list[Row]:
    return [
        {"table": table, "name": name, "key": key, "now": _digest(now)} | ({} if was is None else {"was": was})
        for table, name, key, was, now in differences(planned, ran)
        if key not in _AS_THEY_ARE
    ]


def as_planned(records: Records) -> tuple[Records, list[Row]]:
    """A copy of the network as its drivers planned on it, and the rows that still apply."""
    rows = ran_with(records.settings).get("planned", [])
    if not rows:
        return records, []
    nodes = {name: dict(values) for name, values in records.nodes.items()}
    records = records._replace(settings=dict(records.settings), nodes=nodes, roads=list(map(dict, records.roads)))
    tables, applied = _tables(records), []
    for row in rows:
        values = tables.get((row["table"], row["name"]))
        if values is not None and _digest(values.get(row["key"])) == row["now"]:
            values.pop(row["key"], None)
            values.update({row["key"]: row["was"]} if "was" in row else {})
            applied.append(row)
    return records, applied


def planned_as(earlier: Scenario, records: Records) -> Records:
    """A network whose drivers choose as they set out, but by the times that they would have on an earlier one."""
    records.settings["routing"] = earlier.records.settings["routing"]
    scenario = resolve(records, earlier.registry)
    ours = Records.of(written_out(scenario, make_grid(_aside(scenario)).dt).graph())
    rows = [row for row in rows_between(as_planned(earlier.records)[0], ours) if row["key"] not in _OF_THE_SPAN]
    ours.settings[KEY] = ran_with(ours.settings) | {"planned": rows}
    return ours


def planned_on(scenario: Scenario) -> tuple[Scenario, list[Row]]:
    """The scenario as its drivers knew it when they planned, and the rows in which that differs."""
    records, rows = as_planned(scenario.records)
    try:
        return resolve(records, scenario.registry) if rows else scenario, rows
    except InputError:
        scenario.warn("The network no longer fits what the result's drivers planned on, so they plan anew.")
        return scenario, []


def route_and_lay_out(scenario: Scenario, known: Scenario | None = None) -> Layout:
    """The roads' numbers of cells come before the routes, since they say how many detours fit the memory."""
    grid = make_grid(scenario)
    routing = with_detours(scenario, route(scenario), grid.counts)
    routing = with_timed_shares(scenario, routing, known)
    routing = with_departure_routes(scenario, grid, routing, known)
    scenario.warnings += describe_routing(scenario, routing, grid.start, grid.end)
    return lay_out(scenario, grid, routing)


def lay_out_as_planned(scenario: Scenario, planning: Scenario, rows: Sequence[Row]) -> Layout:
    if not rows:
        return route_and_lay_out(scenario)
    planned, settings, groups = route(planning), scenario.settings, scenario.groups
    if planned.static:
        choice = settings.routing.model_copy(update={"routes": table_of(planning, planned.static)})
        scenario.settings = settings.model_copy(update={"routing": choice})
    paths = {group.name: path for group, path in zip(planning.groups, planned.group_routes, strict=True)}
    scenario.groups = [replace(each, routes=(paths[each.name],)) if each.name in paths else each for each in groups]
    scenario.controllers = planning.controllers
    layout = route_and_lay_out(scenario, planning)
    if any(each.reactive for each in layout.routing.commodities):
        known = with_detours(planning, route(_aside(scenario)), layout.grid.counts)
        layout = lay_out_routing(scenario, layout.grid, known)
    scenario.settings, scenario.groups = settings, groups
    anew = with_detours(_aside(scenario), route(_aside(scenario)), layout.grid.counts)
    for warning in held_back(planning, layout.routing, scenario, anew, rows):
        scenario.warn(warning)
    return layout


def _aside(scenario: Scenario) -> Scenario:
    """A copy whose notes and warnings go nowhere."""
    return replace(scenario, notes=[], warnings=[])


def would_differ(planning: Scenario, kept: Routing, scenario: Scenario, anew: Routing) -> bool:
    """Whether drivers would plan other routes on the `scenario`, or its controllers be set up otherwise."""
    wirings = [repr([each.wirings for each in either.controllers]) for either in (planning, scenario)]
    return wirings[0] != wirings[1] or not _same_routes(kept, anew) or _closes_plans(planning, scenario)


def held_back(planning: Scenario, kept: Routing, scenario: Scenario, anew: Routing, rows: Sequence[Row]) -> list[str]:
    """A warning if keeping the routes matters. It does not if all drivers react, and know the same roads either way."""
    choice = scenario.settings.routing
    if choice.type == "reactive" and choice.informed == 1:
        known = [[set(each.road.tolist()) for each in either.commodities if each.reactive] for either in (kept, anew)]
        same = known[0] == known[1] and kept.group_routes == anew.group_routes
    else:
        same = _same_routes(kept, anew) or (bool(kept.departing) and all(row["table"] != "roads" for row in rows))
    if not rows or (same and not _closes_plans(planning, scenario)):
        return []
    cause, remedy = _cause(rows), f"To let them plan anew, run the result with the scenario `{KEY}.planned = []`."
    if _closes_plans(planning, scenario):
        return [f"Drivers keep the routes of their `plan` from {cause}, even where those are closed. {remedy}"]
    if choice.type == "reactive":
        remedy = f"More do so with a higher `routing.informed` or `routing.detour`. {remedy}"
    return [kept_routes(cause, remedy)]


def _cause(rows: Sequence[Row]) -> str:
    keys = ", ".join(f"`{key}`" for key in dict.fromkeys(row["key"] for row in rows))
    places = (
        f" at {some(names, table[:-1])}"
        for table in ("roads", "nodes")
        if (names := list(dict.fromkeys(row["name"] for row in rows if row["table"] == table)))
    )
    return f"before the change of {keys}{' and'.join(places)}"


def _closes_plans(planning: Scenario, scenario: Scenario) -> bool:
    """Whether drivers follow a `plan`, and other roads are closed than those that they knew of."""
    guidance, timed = scenario.settings.controls.get("routes"), scenario.settings.routing.type == "timed"
    if not (timed or (guidance and guidance.plan) or any(group.plan for group in scenario.groups)):
        return False
    return not np.array_equal(np.isinf(road_costs(planning).toll), np.isinf(road_costs(scenario).toll))


def _same_routes(one: Routing, other: Routing) -> bool:
    def marks(routing: Routing) -> list[Any]:
        found: list[Any] = [*routing.group_routes, *(each.road for each in routing.commodities if each.reactive)]
        if static := routing.static:
            used, bush, share = static.branches
            found += [static.bushes.arc[used], static.wishes.destination[bush], share]
        return found

    if one.departing:  # only another pilot run could tell
        return False
    first, second = marks(one), marks(other)
    return len(first) == len(second) and all(
        np.shape(a) == np.shape(b) and np.allclose(a, b, rtol=0, atol=1e-12) for a, b in zip(first, second, strict=True)
    )
