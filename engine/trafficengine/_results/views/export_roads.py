"""The tables of roads that `export` writes: over the whole run, and at each saved moment."""

import re
from collections.abc import Iterator

import numpy as np
import xarray as xr

from trafficengine._results.views import controls
from trafficengine._results.views.export_formats import Columns
from trafficengine._results.views.geometry import first_cells
from trafficengine._results.views.layers import added_to_cells
from trafficengine._results.views.traffic import Traffic, has_run


def by_road(result: xr.Dataset) -> Columns:
    stated = {"road": "road", "name": "road_name", "source": "road_source", "target": "road_target"}
    stated |= {"length_m": "road_length", "capacity_veh_h": "road_capacity"}
    columns = {column: result[name].values for column, name in stated.items()}
    columns["free_speed_km_h"] = result["road_speed"].values.max(axis=0)
    if has_run(result):
        traffic = Traffic(result)
        columns |= {
            "entries": traffic.counted("entries")[-1],
            "exits": traffic.counted("exits")[-1],
            "vehicle_hours": traffic.vehicle_hours,
            "vehicle_km": traffic.vehicle_km,
            "mean_speed_km_h": traffic.mean_speed,
            "delay_vehicle_hours": traffic.delay,
            "most_waiting": traffic.waiting.max(axis=0),
        }
    for name, variable in added_to_cells(result).items():
        if variable.ndim == 1:
            column = re.sub(r"\W+", "_", f"{name} {variable.attrs.get('units', '')}".strip())
            columns[column] = np.add.reduceat(variable.values, first_cells(result)[:-1])
    for name in controls.names(result, "control") + controls.names(result, "gradient"):
        if "road" in result[name].dims:
            columns |= _spread(result[name])
    return columns


def _spread(variable: xr.DataArray) -> Columns:
    """A column for each class, interval and point, such as `control_speed_truck_interval2`."""
    variable = variable.squeeze([dim for dim in variable.dims if dim != "road" and variable.sizes[dim] == 1])
    variable, columns = variable.transpose(..., "road"), {}
    for place in np.ndindex(variable.shape[:-1]):
        parts = [
            str(variable[dim].values[index]) if dim in variable.coords else f"{dim}{index}"
            for dim, index in zip(variable.dims, place, strict=False)
        ]
        columns["_".join([str(variable.name), *parts])] = variable.values[place]
    return columns


def by_moment(result: xr.Dataset) -> Iterator[Columns]:
    traffic, roads = Traffic(result), result["road"].values
    histories = {
        "vehicles": traffic.vehicles,
        "flow_veh_h": traffic.flow,
        "speed_km_h": traffic.speed,
        "waiting": traffic.waiting,
        "entries": traffic.counted("entries"),
        "exits": traffic.counted("exits"),
    }
    for frame, time in enumerate(traffic.times):
        place = {"time_s": np.full(len(roads), time), "road": roads}
        yield place | {column: history[frame] for column, history in histories.items()}
