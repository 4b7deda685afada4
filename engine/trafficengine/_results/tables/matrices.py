"""Tables by origin and destination: the trip table and the skims. A node with a `trip_zone` counts as that zone."""

from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from trafficengine._core.errors import InputError, suggest
from trafficengine._network.scenario import Scenario, Trips
from trafficengine._solver.discretize.arrays import Floats

_MOST_PERIODS, _PERIOD = 100, 900.0  # demand that changes more often is given for periods of so many seconds
PAIR = ["origin", "destination"]


def zones_of(scenario: Scenario) -> np.ndarray:
    """By node."""
    zones = ((node.name, node.stated.trip_zone) for node in scenario.nodes)
    return np.array([name if zone in (None, "") else str(zone) for name, zone in zones], object)


def _of_class(rows: pd.DataFrame, scenario: Scenario, name: str | None) -> pd.DataFrame:
    """The rows of one class or of all, with zones in place of nodes."""
    if name is not None and name not in scenario.classes:
        raise InputError(f"there is no vehicle class {name!r}; {suggest(name, scenario.classes)}")
    rows, zones = (
        rows if name is None else rows[rows["vehicle_class"] == scenario.classes.index(name)],
        zones_of(scenario),
    )
    return rows.assign(**{end: zones[rows[end].to_numpy(int)] for end in PAIR})


def _stated_trips(scenario: Scenario) -> Trips:
    """With each group's planned departures in place of its even ones."""
    planned = [group for group in scenario.groups if group.plan]
    others = scenario.trips.take(np.flatnonzero(~np.isin(scenario.trips.tag, [group.trip.tag for group in planned])))
    return Trips.joined([others, Trips.of(g.trip._replace(flow=flow) for g in planned for flow in g.plan.values())])


def trip_table(
    scenario: Scenario, span: tuple[float, float], traced: pd.DataFrame | None, vehicle_class: str | None
) -> pd.DataFrame:
    """By class and period. `traced` are the rows of `Paths.skims`, for the traffic that follows turning shares."""
    trips, (start, end) = _stated_trips(scenario), span
    edges = sorted(
        {start, end, *(time for course in trips.flow.courses for time in course.starts if start < time < end)}
    )
    if len(edges) > _MOST_PERIODS:
        edges = [*np.arange(start, end - 1e-6, _PERIOD).tolist(), end]
    keys = {"origin": trips.origin, "destination": trips.destination, "vehicle_class": trips.vehicle_class}
    parts = []
    for since, until in pairwise(edges):
        part = pd.DataFrame(keys | {"start": since, "end": until, "trips": trips.flow.integral(since, until)})
        parts.append(part[part["trips"] > 0])
    if traced is not None:
        parts.append(traced[traced["follows_shares"]].assign(start=start, end=end))
    rows = _of_class(pd.concat(parts), scenario, vehicle_class)
    rows["class"] = np.array(scenario.classes, object)[rows["vehicle_class"].to_numpy(int)]
    table = rows.groupby([*PAIR, "class", "start", "end"], as_index=False, sort=False)["trips"].sum()
    return table.sort_values("start", kind="stable", ignore_index=True)


def skim_table(
    scenario: Scenario, traced: pd.DataFrame, result: xr.Dataset | None, vehicle_class: str | None
) -> pd.DataFrame:
    """`result` has the times by departure, if it is of the same run. They are of all classes together."""
    seconds = traced["seconds"].to_numpy(copy=True)
    if (
        result is not None
        and "od_travel_time_by_departure" in result
        and (vehicle_class is None or len(scenario.classes) == 1)
    ):
        origin, destination = (
            pd.Index(result[end].values).get_indexer([node.name for node in scenario.nodes])[traced[end]]
            for end in PAIR
        )
        timed = np.flatnonzero((origin >= 0) & (destination >= 0) & ~traced["follows_shares"])
        seconds[timed] = _finished_times(scenario, result)[origin[timed], destination[timed]]
    rows = _of_class(traced.assign(seconds=seconds), scenario, vehicle_class)
    timed_trips = rows["trips"].where(rows["seconds"].notna(), 0.0)
    rows = rows.assign(timed=timed_trips, seconds=timed_trips * rows["seconds"], metres=rows["trips"] * rows["metres"])
    sums = rows.groupby(PAIR, as_index=False)[["trips", "timed", "seconds", "metres"]].sum()
    return sums[[*PAIR, "trips"]].assign(
        time_s=sums["seconds"] / sums["timed"], distance_m=sums["metres"] / sums["trips"]
    )


def _finished_times(scenario: Scenario, result: xr.Dataset) -> Floats:
    """By [origin, destination]: the mean over the periods of departure whose trips all end within the run."""
    trips, times = _stated_trips(scenario), result["od_travel_time_by_departure"].values
    nodes = [node.name for node in scenario.nodes]
    origin, destination = (pd.Index(result[end].values).get_indexer(nodes)[getattr(trips, end)] for end in PAIR)
    known, weights = (origin >= 0) & (destination >= 0), np.zeros(times.shape)
    for period, span in enumerate(pairwise([*result["departure_period"].values, float(result["time"][-1])])):
        np.add.at(weights[period], (origin[known], destination[known]), trips.flow.integral(*span)[known])
    weights = np.where(np.isfinite(times), weights + 1e-12, 0.0)
    with np.errstate(invalid="ignore"):
        return (np.nan_to_num(times) * weights).sum(axis=0) / weights.sum(axis=0)
