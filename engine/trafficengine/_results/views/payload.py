"""The data behind the report's map: JSON, with each large array deflated and in base 64."""

import base64
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from trafficengine._results.views import words
from trafficengine._results.views.geometry import Raster, crs_of, transformed
from trafficengine._results.views.layers import RAMPS, Layer, on_cells, steady
from trafficengine._results.views.subject import Subject
from trafficengine._results.views.traffic import has_run
from trafficengine._solver.discretize.arrays import Floats, Ints

_MOST_VALUES = 4_000_000  # cells × frames, which bounds the size of the page
_MOST_PIXELS = 40_000
_MOST_FRAMES, _FEWEST_FRAMES = 241, 7
_LEVELS = 64  # colours on the map; the page's script knows this, and that the next level means "no value"
_HISTORY_STEPS = 1000


def payload(subjects: Sequence[Subject]) -> dict[str, Any]:
    """One scene for each result. They share an origin, and a colour scale for each layer."""
    layers = [dict(subject.layers) for subject in subjects]
    if len(subjects) == 2 and all(has_run(subject.result) for subject in subjects):
        layers[1]["change"] = _change_of_delay(*subjects)
    scales, fields = _scales(layers), _scales([subject.fields for subject in subjects])
    first = subjects[0]
    scenes = [_Scene(subject, first, len(subjects)) for subject in subjects]
    ran = [subject.traffic for subject in subjects if has_run(subject.result)]
    return {
        "layers": scales,
        "fields": fields,
        "first_layer": next((name for name in scales if name.startswith("gradient_")), next(iter(scales))),
        "first_time": float(ran[0].times[ran[0].frame_at()]) if ran else 0,
        "scenes": [scene.data(own, scales, fields) for scene, own in zip(scenes, layers, strict=True)],
    }


def _change_of_delay(before: Subject, after: Subject) -> Layer:
    earlier = dict(zip(before.result["road"].values, before.traffic.delay, strict=True))
    change = after.traffic.delay - [earlier.get(road, 0.0) for road in after.result["road"].values]
    return steady("change of delay", "veh·h", "signed", on_cells(after.result, change), power=0.5)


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


def _levels(values: Floats, scale: dict[str, Any]) -> Ints:
    part = np.clip(values / scale["high"], -1, 1)
    part = np.sign(part) * np.abs(part) ** scale["power"]
    part = (part + 1) / 2 if scale["low"] else np.maximum(part, 0)
    return np.nan_to_num(np.round(part * (_LEVELS - 1)), nan=_LEVELS).astype(np.uint8)


class _Scene:
    def __init__(self, subject: Subject, first: Subject, scenes: int) -> None:
        self.subject, self.first, self.result = subject, first, subject.result
        room = np.clip(_MOST_VALUES // (scenes * self.result.sizes["cell"]), _FEWEST_FRAMES, _MOST_FRAMES)
        self.frames = subject.traffic.some_frames(int(room)) if has_run(self.result) else np.zeros(0, int)

    def data(self, layers: dict[str, Layer], scales: dict[str, Any], field_scales: dict[str, Any]) -> dict[str, Any]:
        streets, result = self.subject.streets, self.result
        return {
            "times": result["time"].values[self.frames].tolist() if len(self.frames) else [],
            "roads": {key: result[name].values.tolist() for key, name in (("id", "road"), ("name", "road_name"))},
            "block": streets.block,
            "weight": _packed(streets.weight, "float32"),
            "points": _packed(self._on_ground(streets.points).round(1), "float32"),
            "shifts": _packed(np.clip(100 * streets.shifts, -30_000, 30_000), "int16"),
            "first_point": _packed(streets.first_point, "int32"),
            "first_cell": _packed(streets.first_cell, "int32"),
            "layers": {name: self._layer(layer, scales[name]) for name, layer in layers.items()},
            "fields": {name: self._field(name, field_scales[name]) for name in self.subject.fields},
            "facts": self._facts(layers),
            "histories": self._histories() if len(self.frames) else [],
        }

    def _on_ground(self, points: Floats) -> Floats:
        """Metres east and north of the first result's corner."""
        points = transformed(points, crs_of(self.result), crs_of(self.first.result))
        return (points - self.first.streets.low) * self.first.streets.metres

    def _layer(self, layer: Layer, scale: dict[str, Any], image: Any = np.asarray) -> dict[str, str]:
        frames = self.frames if layer.frames > 1 else [0]
        return _packed([_levels(image(layer.values(frame)), scale) for frame in frames], "uint8")

    def _field(self, name: str, scale: dict[str, Any]) -> dict[str, Any]:
        raster = Raster(self.result, self.result[name], _MOST_PIXELS)
        return {
            "levels": self._layer(self.subject.fields[name], scale, raster.image),
            "shape": raster.shape,
            "corners": self._on_ground(np.array([raster.low, raster.high])).tolist(),
        }

    def _facts(self, layers: dict[str, Layer]) -> list[dict[str, Any]]:
        """One number for each road."""
        facts = [("length", "m", self.result["road_length"].values)]
        facts.append(("free speed", "km/h", self.result["road_speed"].values.max(axis=0)))
        starts = self.subject.streets.first_cell[:-1]
        for name, layer in layers.items():
            if layer.frames == 1 and self.result.get(name, self.result["road"]).dims != ("cell",):
                facts.append((layer.title, layer.units, layer.values(0)[starts]))
        return [
            {"title": words.sentence(title), "units": units, "values": _packed(values, "float32")}
            for title, units, values in facts
        ]

    def _histories(self) -> list[dict[str, Any]]:
        """By [frame, road], in steps of a thousandth of each road's largest value. A step below zero is no value."""
        traffic, histories = self.subject.traffic, []
        for title, units, history in (
            ("Speed", "km/h", traffic.speed),
            ("Flow", "veh/h", traffic.flow),
            ("On the road", "veh", traffic.vehicles),
            ("Waiting to enter", "veh", traffic.waiting),
        ):
            values = history[self.frames].round(3)
            step = np.nanmax(values, axis=0, initial=0) / _HISTORY_STEPS
            steps = np.nan_to_num(np.round(values / np.where(step > 0, step, 1)), nan=-1)
            histories.append(
                {"title": title, "units": units, "step": _packed(step, "float32"), "steps": _packed(steps, "int16")}
            )
        return histories
