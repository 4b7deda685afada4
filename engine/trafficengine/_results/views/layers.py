"""What a map can be coloured by: a value for each cell, or a field under the roads."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from trafficengine._results.views import controls, words
from trafficengine._results.views.geometry import first_cells
from trafficengine._results.views.traffic import Traffic
from trafficengine._solver.discretize.arrays import Floats, Ints

# Each runs from light to dark, or from blue to red, so that it reads without telling red from green.
RAMPS = {
    "jam": ("#cfd9df", "#86bcd6", "#f5c94e", "#e8702f", "#b3204f", "#400f4f"),  # a road is at capacity near yellow
    "heat": ("#b5cdd8", "#f3c04f", "#e8702f", "#b3204f", "#400f4f"),
    "speed": ("#400f4f", "#b3204f", "#e8702f", "#f3c04f", "#b5cdd8"),
    "amount": ("#c9dbe0", "#6db7c6", "#2f82b7", "#2b4a9a", "#1b1a52"),
    "signed": ("#16468c", "#5b9fd0", "#d5d9dd", "#ec8a54", "#a3172f"),
    "field": ("#ffffff", "#cdebdf", "#7cc7c4", "#3d8fb8", "#33499a"),
}
_ROOT = 0.5
_TRAFFIC = {
    "density": ("total_density", "jam", _ROOT),
    "speed": ("average_speed", "speed", 1.0),
    "flow": ("total_flow", "amount", 1.0),
}
_SIGNED = {
    "diverted": ("road_diverted", "vehicles more than on static routes", ""),
    "change_in_delay": ("change_delay", "change in delay", "veh·h"),
    "change_in_vehicles": ("change_entries", "change in vehicles", ""),
}
_SAMPLED_FRAMES = 12  # to find the range of a colour scale


@dataclass(frozen=True)
class Layer:
    title: str
    units: str
    ramp: str
    values: Callable[[int], Floats]  # at a frame
    frames: int = 1
    top: float | None = None  # of the colour scale, where the values do not set it
    power: float = 1.0  # colours follow the values to this power; below 1, small values show beside large ones

    @property
    def label(self) -> str:
        return words.labelled(self.title, self.units)

    @cached_property
    def _sizes(self) -> Floats:
        """A sample of the values that are not zero."""
        frames = np.unique(np.linspace(0, self.frames - 1, _SAMPLED_FRAMES).astype(int))
        sizes = np.abs([self.values(frame) for frame in frames])
        return sizes[sizes > 1e-9 * np.nanmax(sizes, initial=0)]

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The ends of the colour scale. A few extreme values lie beyond them, or they would wash out the rest."""
        top = self.top or (float(np.percentile(self._sizes, 99.5, method="higher")) if self._sizes.size else 1.0)
        return (-top if self.ramp == "signed" else 0.0), top

    @property
    def clipped(self) -> bool:
        return self.top is None and self._sizes.max(initial=0) > 1.01 * self.limits[1]


def steady(title: str, units: str, ramp: str, values: Floats, **scale: Any) -> Layer:
    return Layer(title, units, ramp, lambda _: values, **scale)


def _of_variable(variable: xr.DataArray, title: str | None = None, ramp: str = "amount", power: float = 1.0) -> Layer:
    title, units = title or variable.attrs.get("long_name", str(variable.name)), words.units_of(variable)
    if "time" in variable.dims:
        return Layer(title, units, ramp, lambda frame: variable[frame].values, variable.sizes["time"], power=power)
    return steady(title, units, ramp, variable.values, power=power)


def of_controls(shown: controls.Shown) -> Layer:
    if shown.signed:
        return steady(shown.title, shown.units, "signed", shown.values, power=_ROOT)
    return steady(shown.title, shown.units, "amount", shown.values, top=1.0 if shown.units == controls.SHARE else None)


def on_cells(result: xr.Dataset, by_road: Floats) -> Floats:
    return np.repeat(by_road, np.diff(first_cells(result)))


def added_to_cells(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """What add-ons have to say of each cell."""
    own = [name for name, *_ in _TRAFFIC.values()]
    return {
        str(name): variable
        for name, variable in result.data_vars.items()
        if variable.dims in (("cell",), ("time", "cell")) and name not in own
    }


def road_layers(result: xr.Dataset, traffic: Traffic | None) -> dict[str, Layer]:
    """By name, the most useful first."""
    layers = {}
    if traffic:
        frames = len(traffic.times)
        layers["occupancy"] = Layer("occupancy", "% of jam density", "jam", traffic.occupancy, frames, 100, _ROOT)
        layers["congestion"] = Layer("speed lost", "% of free speed", "heat", traffic.congestion, frames, 100)
        layers |= {
            name: _of_variable(result[total], name, ramp, power) for name, (total, ramp, power) in _TRAFFIC.items()
        }
        layers["delay"] = steady("delay over the run", "veh·h", "heat", on_cells(result, traffic.delay), power=_ROOT)
    for name, (variable, title, units) in _SIGNED.items():
        if variable in result:
            layers[name] = steady(title, units, "signed", on_cells(result, result[variable].values), power=_ROOT)
    for name in controls.names(result, "gradient") + controls.names(result, "control"):
        if mapped := controls.on_roads(result, name):
            layers[name] = of_controls(mapped._replace(values=on_cells(result, mapped.values)))
    layers |= {name: _of_variable(variable) for name, variable in added_to_cells(result).items()}
    layers["capacity"] = steady("capacity", "veh/h", "amount", on_cells(result, result["road_capacity"].values))
    return layers


def mean_layers(result: xr.Dataset, traffic: Traffic, frames: Ints) -> dict[str, Layer]:
    """Twins of the traffic's layers. At any frame they have each road's mean over that one of the intervals."""
    means, count = traffic.means(frames), len(traffic.times)
    interval = np.searchsorted(frames[1:], np.arange(count))
    lost = np.divide(means.held_up, means.vehicles, out=np.zeros_like(means.flow), where=means.vehicles > 1e-6)
    room = traffic.road_km * result["road_jam_density"].values

    def layer(title: str, units: str, ramp: str, values: Floats, **scale: Any) -> Layer:
        return Layer(title, units, ramp, lambda frame: on_cells(result, values[interval[frame]]), count, **scale)

    return {
        "occupancy": layer(
            "occupancy", "% of jam density", "jam", 100 * means.car_equivalents / room, top=100, power=_ROOT
        ),
        "congestion": layer("speed lost", "% of free speed", "heat", 100 * lost, top=100),
        "density": layer("density", "veh/km", "jam", means.vehicles / traffic.road_km, power=_ROOT),
        "speed": layer("speed", "km/h", "speed", means.speed),
        "flow": layer("flow", "veh/h", "amount", means.flow),
        "waiting": layer("waiting to enter", "veh", "heat", means.waiting, power=_ROOT),
    }


def field_layers(result: xr.Dataset) -> dict[str, Layer]:
    return {
        str(name): _of_variable(variable, ramp="field")
        for name, variable in sorted(result.data_vars.items(), key=lambda item: -item[1].ndim)
        if variable.dims in (("y", "x"), ("time", "y", "x"))
    }
