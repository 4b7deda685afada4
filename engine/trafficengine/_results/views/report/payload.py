"""The data behind the report's map: JSON, with each large array deflated and in base 64."""

import base64
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from trafficengine._results.views import words
from trafficengine._results.views.geometry import Raster, crs_of, transformed
from trafficengine._results.views.layers import RAMPS, Layer, mean_layers
from trafficengine._results.views.report.markup import Answer
from trafficengine._results.views.subject import Subject
from trafficengine._results.views.traffic import has_run
from trafficengine._solver.discretize.arrays import Floats

_MOST_VALUES = 1_000_000  # cells × intervals, beyond which a layer of the cells is left out
_MOST_PIXELS = 40_000
_STEPS = 1000  # in the largest value of a road, a cell or a field
_NO_VALUE = -32768


def payload(subjects: Sequence[Subject], answer: Answer) -> dict[str, Any]:
    """One scene for each result. They share an origin, and a colour scale for each layer."""
    layers = list(map(_layers, subjects))
    for own in layers if len(subjects) == 2 else ():
        own.pop("diverted", None)  # from a run's own static routes, where the other run is what counts
    layers[-1] = answer.layers | {name: each for name, each in layers[-1].items() if name not in answer.layers}
    scales, fields = _scales(layers), _scales([subject.fields for subject in subjects])
    last = subjects[-1]
    return {
        "layers": scales,
        "fields": fields,
        "first_layer": answer.layer if answer.layer in scales else next(iter(scales)),
        "first_time": _worst_time(last) if has_run(last.result) else 0,
        "scenes": [_scene(subject, subjects[0], own) for subject, own in zip(subjects, layers, strict=True)],
    }


def _layers(subject: Subject) -> dict[str, Layer]:
    """The traffic's are means. What is known only at instants says so, and is there for the detail along a road."""
    if not has_run(subject.result):
        return dict(subject.layers)
    layers = mean_layers(subject.result, subject.traffic, subject.intervals)
    has_room = subject.result.sizes["cell"] * len(subject.intervals) <= _MOST_VALUES
    for name, layer in subject.layers.items():
        if layer.frames == 1:
            layers[name] = layer
        elif has_room and (name == "occupancy" or name not in layers):
            layers[f"instant_{name}"] = replace(layer, title=f"{layer.title} along the road, at an instant")
    return layers


def _worst_time(subject: Subject) -> float:
    """The end of the interval with the most delay, or else the most vehicles."""
    means = subject.traffic.means(subject.intervals)
    worst = np.argmax((means.held_up + means.waiting + 1e-6 * means.vehicles).sum(axis=1))
    return float(subject.traffic.times[subject.intervals[worst + 1]])


def _scales(of_each: Sequence[dict[str, Layer]]) -> dict[str, dict[str, Any]]:
    scales: dict[str, dict[str, Any]] = {}
    for layers in of_each:
        for name, layer in layers.items():
            top = max(each[name].limits[1] for each in of_each if name in each)
            scales[name] = {
                "title": words.sentence(words.spoken(layer.title)),
                "units": layer.units,
                "ramp": RAMPS[layer.ramp],
                "low": -top if layer.limits[0] else 0,
                "high": top,
                "clipped": any(each[name].clipped for each in of_each if name in each),
                "power": layer.power,
                "reversed": layer.ramp == "speed",
            }
    return scales


def _packed(values: Any, dtype: str) -> dict[str, str]:
    data = zlib.compress(np.ascontiguousarray(values, np.dtype(dtype).newbyteorder("<")).tobytes())
    return {"packed": dtype, "data": base64.b64encode(data).decode()}


def _series(values: Floats, each: bool = True) -> dict[str, Any]:
    """Values [interval, place] as whole steps, whose size is the place's own or, without `each`, one for all."""
    values = np.where(np.abs(values) < 1e-9 * np.nanmax(np.abs(values), initial=0), 0, values)
    step = np.nanmax(np.abs(values), axis=0 if each else None, initial=0) / _STEPS * np.ones(values.shape[1])
    steps = np.nan_to_num(np.round(values / np.where(step > 0, step, 1)), nan=_NO_VALUE)
    return {"step": _packed(step, "float32"), "steps": _packed(steps, "int16")}


def _scene(subject: Subject, first: Subject, layers: dict[str, Layer]) -> dict[str, Any]:
    streets, result, places, ran = subject.streets, subject.result, subject.places, has_run(subject.result)
    frames = subject.intervals if ran else np.zeros(0, int)

    def on_ground(points: Floats) -> Floats:
        """Metres east and north of the first result's corner."""
        return (transformed(points, crs_of(result), crs_of(first.result)) - first.streets.low) * first.streets.metres

    def over_time(layer: Layer) -> Floats:
        return np.array([layer.values(frame) for frame in (frames[1:] if layer.frames > 1 else [0])], float)

    def on_roads(layer: Layer) -> dict[str, Any]:
        """By road, unless it varies along one."""
        values = over_time(layer)
        by_road = values[:, streets.first_cell[:-1]]
        return _series(by_road if np.array_equal(by_road[:, streets.cell_road], values, equal_nan=True) else values)

    def on_grid(name: str) -> dict[str, Any]:
        raster = Raster(result, result[name], _MOST_PIXELS)
        images = np.array([raster.image(values).ravel() for values in over_time(subject.fields[name])])
        coarse = np.round(images / (size := np.abs(images).max() / 100 or 1)) * size  # which packs far smaller
        corners = on_ground(np.array([raster.low, raster.high])).tolist()
        return _series(coarse, each=False) | {"shape": raster.shape, "corners": corners}

    totals = {"length": places.lengths, "speed": result["road_speed"].values.max(axis=0)}
    if ran:
        traffic = subject.traffic
        totals |= {"km": traffic.vehicle_km, "hours": traffic.vehicle_hours, "delay": traffic.delay}
        totals |= {"vehicles": traffic.counted("entries")[-1], "simulated_km": traffic.road_km}
    return {
        "times": result["time"].values[frames].tolist() if ran else [],
        "roads": {
            "id": places.ids.tolist(),
            "street": places.street.tolist(),
            "named": (places.names != "").astype(int).tolist(),
        },
        "block": streets.block,
        "weight": _packed(streets.weight, "float32"),
        "points": _packed(on_ground(streets.points).round(1), "float32"),
        "shifts": _packed(np.clip(100 * streets.shifts, -30_000, 30_000), "int16"),
        "first_point": _packed(streets.first_point, "int32"),
        "first_cell": _packed(streets.first_cell, "int32"),
        "layers": {name: on_roads(layer) for name, layer in layers.items()},
        "fields": {name: on_grid(name) for name in subject.fields},
        "totals": {name: _packed(values.round(6), "float32") for name, values in totals.items()},
    }
