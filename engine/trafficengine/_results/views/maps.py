"""The network as a map, in its own coordinates, so that users can draw on top of it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.artist import allow_rasterization
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.transforms import blended_transform_factory

from trafficengine._results.views import controls, style, words
from trafficengine._results.views.geometry import Raster, Streets
from trafficengine._results.views.layers import Layer
from trafficengine._results.views.subject import Subject
from trafficengine._solver.discretize.arrays import Floats

_NAMED_ROADS = 24  # up to so many, each has its name and an arrow
_MARGIN = 0.04
ShowFrame = Callable[[int], None]


class RoadLines(LineCollection):
    """The cells. Their width and the gap between two directions follow the scale, so they stay legible when zoomed."""

    def __init__(self, streets: Streets, thickness: float = 1.0, **looks: Any) -> None:
        super().__init__([], capstyle="round", joinstyle="round", snap=False, **looks)
        self.streets, self.thickness, self._scale = streets, thickness, math.nan

    @allow_rasterization
    def draw(self, renderer: Any) -> None:
        streets, ax = self.streets, self.axes
        assert ax is not None
        scale = abs(ax.transData.get_matrix()[1, 1]) * 72 / ax.figure.dpi / streets.metres[1]  # points a metre
        if scale != self._scale:
            self._scale, width = scale, float(np.clip(0.42 * math.sqrt(streets.block * scale), 0.35, 6))
            points = streets.points + streets.shifts * (width / scale / streets.metres)
            self.set_segments(np.split(points, streets.first_point[1:-1]))
            self.set_linewidth((self.thickness * width * streets.weight[streets.cell_road]).tolist())
        super().draw(renderer)


def _frame(ax: Axes, streets: Streets, low: Floats, high: Floats, margin: float) -> None:
    pad = (margin * ((high - low) * streets.metres).max() or float(not (high > low).all())) / streets.metres
    ax.update_datalim([low - pad, high + pad])
    ax.margins(0)
    ax.set_aspect(streets.metres[1] / streets.metres[0], adjustable="datalim")
    ax.set_axis_off()
    _scale_bar(ax, streets, ((high - low + 2 * pad) * streets.metres * [1, 0.4]).max(), low[0])


def _scale_bar(ax: Axes, streets: Streets, width: float, left: float) -> None:
    power = 10.0 ** math.floor(math.log10(width / 5))
    metres = max(step * power for step in (1, 2, 5) if step * power <= width / 4.99)
    right, place = left + metres / streets.metres[0], blended_transform_factory(ax.transData, ax.transAxes)
    looks: dict[str, Any] = {"transform": place, "color": style.MUTED, "clip_on": False}
    ax.plot([left, right], [-0.015] * 2, linewidth=2, solid_capstyle="butt", scalex=False, scaley=False, **looks)
    text = f"  {metres / 1000:g} km" if metres >= 1000 else f"  {metres:g} m"
    ax.text(right, -0.015, text, va="center", fontsize=8.5, **looks)


def _name_roads(ax: Axes, subject: Subject) -> None:
    streets, halo = subject.streets, [withStroke(linewidth=2.5, foreground="white")]
    for road in range(len(streets.aside)):
        east, north = streets.heading(road, 0.4)
        angle, name = math.degrees(math.atan2(north, east)), words.short(subject.result["road"].values[road], 18)
        away = 11 + 6 * streets.aside[road]
        ax.annotate(
            f"{name} →" if abs(angle) <= 90 else f"← {name}",
            tuple(streets.at(road, 0.4)),
            (north * away, -east * away),
            textcoords="offset points",
            rotation=angle if abs(angle) <= 90 else angle + 180,
            rotation_mode="anchor",
            ha="center",
            va="center",
            fontsize=9,
            path_effects=halo,
        ).set_in_layout(False)


def _title(ax: Axes, subject: Subject, layer: Layer, frame: int, heading: str) -> None:
    moment = f" at {words.clock(subject.traffic.times[frame])}" if layer.frames > 1 else ""
    ax.set_title(words.sentence(words.spoken(heading)) + moment)


def ground_size(subject: Subject, of_field: bool) -> Floats:
    """The width and height in metres of what a map shows."""
    size = np.array([np.ptp(subject.result[axis].values) for axis in "xy"]) if of_field else subject.streets.size
    return size + 2 * _MARGIN * size.max() + 1e-9


def is_wide(size: Floats) -> bool:
    return size[0] > 1.25 * size[1]


def _key(ax: Axes, size: Floats, coloured: Any, layer: Layer) -> None:
    below = {"location": "bottom", "anchor": (0.9, 1.0), "pad": 0.0} if is_wide(size) else {}
    style.colour_key(ax, coloured, layer, shrink=0.5, aspect=36, **below)


def _first_frame(subject: Subject, layer: Layer) -> int:
    return subject.traffic.frame_at(subject.time) if layer.frames > 1 else 0


def coloured_roads(ax: Axes, subject: Subject, name: str, heading: str | None = None) -> ShowFrame:
    streets, layer = subject.streets, subject.layers[name]
    lines = RoadLines(streets, **style.coloured_by(layer))
    ax.add_collection(lines, autolim=False)
    _frame(ax, streets, streets.low, streets.high, _MARGIN)
    if len(streets.aside) <= _NAMED_ROADS:
        _name_roads(ax, subject)

    def show(frame: int) -> None:
        lines.set_array(layer.values(frame))
        _title(ax, subject, layer, frame, heading or name)

    show(_first_frame(subject, layer))
    _key(ax, ground_size(subject, False), lines, layer)
    return show


def plain_roads(ax: Axes, subject: Subject) -> None:
    ax.add_collection(RoadLines(subject.streets, 0.5, color="#c5ccd3"), autolim=False)
    _frame(ax, subject.streets, subject.streets.low, subject.streets.high, _MARGIN)


def road_map(ax: Axes, subject: Subject) -> ShowFrame:
    return coloured_roads(ax, subject, subject.chosen(subject.layers))


def mapped_controls(subject: Subject, family: str) -> list[str]:
    return [name for name in controls.names(subject.result, family) if name in subject.layers]


def gradient_map(ax: Axes, subject: Subject) -> None:
    objective = words.short(subject.result["objective"].attrs["long_name"], 48)
    coloured_roads(ax, subject, subject.chosen(mapped_controls(subject, "gradient")), f"gradient of {objective}")


def control_map(ax: Axes, subject: Subject) -> None:
    name = subject.chosen(mapped_controls(subject, "control"))
    coloured_roads(ax, subject, name, f"controls: {name.removeprefix('control_')}")


def field_map(ax: Axes, subject: Subject) -> ShowFrame:
    """A field such as a concentration, under the roads."""
    name = subject.chosen(subject.fields)
    layer, streets, raster = subject.fields[name], subject.streets, Raster(subject.result, subject.result[name])
    (west, south), (east, north) = raster.low, raster.high
    image = ax.imshow(
        np.zeros(raster.shape),
        extent=(west, east, south, north),
        origin="upper",
        interpolation="bilinear",
        **style.coloured_by(layer),
    )
    image.sticky_edges.x[:], image.sticky_edges.y[:] = [], []
    ax.set_autoscale_on(True)
    ax.add_patch(Rectangle((west, south), east - west, north - south, fill=False, color=style.FAINT, clip_on=False))
    ax.add_collection(RoadLines(streets, 0.3, color="#3e4c59"), autolim=False)
    _frame(ax, streets, raster.low, raster.high, 0)

    def show(frame: int) -> None:
        image.set_data(raster.image(layer.values(frame)))
        _title(ax, subject, layer, frame, layer.title)

    show(_first_frame(subject, layer))
    _key(ax, ground_size(subject, True), image, layer)
    return show


def mark_roads(ax: Axes, subject: Subject, roads: Any) -> None:
    """Number the roads from 1, with pins that keep clear of the roads and of each other."""
    streets = subject.streets
    pins: list[complex] = []
    reach = 0.055 * streets.size.max()
    turns = np.exp(1j * np.linspace(0, 2 * np.pi, 16, endpoint=False))
    places = (streets.at(roads, 0.75) * streets.metres) @ [1, 1j]
    on_roads = (streets.points[:: 1 + len(streets.points) // 5000] * streets.metres) @ [1, 1j]
    for rank, place in enumerate(places, 1):
        options = place + reach * turns
        clear = np.abs(options[:, None] - on_roads).min(axis=1)
        crowding = np.maximum(0.7 * reach - np.abs(options[:, None] - np.array(pins)), 0).sum(axis=1)
        pins.append(options[np.argmax(clear - 5 * crowding)])
        ax.annotate(
            str(rank),
            tuple([place.real, place.imag] / streets.metres),
            tuple([pins[-1].real, pins[-1].imag] / streets.metres),
            ha="center",
            va="center",
            color="white",
            fontsize=8,
            fontweight="bold",
            bbox={"boxstyle": "circle,pad=0.25", "facecolor": style.INK, "edgecolor": "white"},
            arrowprops={"arrowstyle": "-", "color": style.INK, "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0},
        ).set_in_layout(False)
