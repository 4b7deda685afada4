"""`plot`: chooses the pictures, lays them out and saves them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trafficengine._core.errors import InputError
from trafficengine._core.guard import guarded
from trafficengine._core.writing import PathLike, replacing
from trafficengine._results.files import reading
from trafficengine._results.views import controls, kinds, maps, style, words
from trafficengine._results.views.animation import animate, save_gif
from trafficengine._results.views.kinds import KINDS
from trafficengine._results.views.subject import Subject
from trafficengine._results.views.traffic import only_class

_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".webp", ".gif")
_CHART = (7.2, 4.4)  # inches


@guarded()
def plot(
    result: xr.Dataset | PathLike,
    kind: str | None = None,
    *,
    variable: str | None = None,
    time: float | str | None = None,
    roads: str | Sequence[str] = (),
    vehicle_class: str | None = None,
    animated: bool = False,
    ax: Axes | None = None,
    output: PathLike | None = None,
) -> Any:
    """Draw a result, and return the matplotlib Figure. With no `kind`, it is an overview that suits the result.

    The kinds are map, air, time-space, cumulative, queues, bottlenecks, gradient, gradient-over-time, controls,
    controls-over-time, convergence, front, front-controls, departures, costs, sweep, detectors, counts, diagrams,
    diversion, diverted, changes, signals, timings and greens.
    `variable` is what the colours show, such as occupancy, congestion, density, speed, flow or delay.
    `time` is the moment of a map, in seconds or as in "20 min"; by default it is the most congested.
    `roads` are a route, or the roads to count.
    With `ax` it draws there, and only an overview's main picture. With `output` it saves that file, without pyplot.
    With `animated`, or an output that ends in .gif, a map plays through the run, and a FuncAnimation is returned.
    `result` is a Dataset, or the path of a saved one. With a `vehicle_class`, only that class is shown.
    """
    suffix = None if output is None else Path(output).suffix.lower()
    if suffix not in (None, *_SUFFIXES) or (animated and suffix not in (None, ".gif")):
        choices = ".gif" if animated else ", ".join(_SUFFIXES)
        raise InputError(f"{output}: the suffix names no format for this picture; end it with {choices}")
    animated = animated or suffix == ".gif"
    with reading(result) as whole, style.styled():
        chosen = whole if vehicle_class is None else only_class(whole, vehicle_class)
        subject = Subject(chosen, variable, time, (roads,) if isinstance(roads, str) else tuple(roads))
        names = kinds.implied(subject) if kind is None else [kind]
        if animated and kind is None and names != ["air"] and subject.layers:
            names = ["map"]
        names = names[:1] if ax or animated else names
        for name in names:
            kinds.check(name, subject)
        if animated:
            return _animation(subject, names[0], ax, output)
        figure = picture(subject, names, ax, managed=output is None)
        if output is not None:
            with replacing(output) as partial:
                figure.savefig(partial, dpi=style.DPI)
        return figure


def picture(subject: Subject, names: Sequence[str], ax: Axes | None = None, managed: bool = False) -> Any:
    axes = [ax] if ax else _lay_out(subject, names, managed)
    for each, name in zip(axes, names, strict=True):
        KINDS[name].draw(each, subject)
    if names[0] == "map" and "bottlenecks" in names:
        maps.mark_roads(axes[0], subject, subject.traffic.bottlenecks(len(words.RANKS)))
    if names[0] == "gradient" and "gradient-over-time" in names:
        maps.mark_roads(
            axes[0], subject, controls.ranked_roads(subject.result, controls.names(subject.result, "gradient")[0])
        )
    return axes[0].figure.figure


def _animation(subject: Subject, name: str, ax: Axes | None, output: PathLike | None) -> FuncAnimation:
    layers = {"map": subject.layers, "air": subject.fields}.get(name)
    if not layers or layers[subject.chosen(layers)].frames == 1 or subject.time is not None:
        raise InputError("only a map that changes through a run can be animated; save this picture as .png")
    ax = ax or _lay_out(subject, [name], managed=output is None)[0]
    animation = animate(ax.figure.figure, KINDS[name].draw(ax, subject), subject.traffic)
    if output is not None:
        save_gif(animation, output)
    return animation


def _lay_out(subject: Subject, names: Sequence[str], managed: bool) -> list[Axes]:
    """A map takes the network's shape, with charts beside it, or below it if it is long and flat."""
    charts = len(names) - 1
    if not KINDS[names[0]].is_map:
        size = (5.8 * len(names), 4.4) if charts == 1 else (11.5, 6.4) if charts else _CHART
        return _parts(_figure(size, managed), charts, below=False, main=1.0)
    width, height = ground = maps.ground_size(subject, of_field=names[0] == "air")
    if maps.is_wide(ground):
        below = charts and width > 2.2 * height
        across = 11.0 if below else 8.4
        down = max(across * height / width, 1.0) + 1.4
        if below:
            return _parts(_figure((across, down + 3.4), managed), charts, below=True, main=down / 3.4)
    else:
        down = 7.4 if width > 0.7 * height else 9.0
        across = max(down * width / height, 3.0) + 1.0
    size = (across + 4.8, max(down, 3.1 * charts)) if charts else (across, down)
    return _parts(_figure(size, managed), charts, below=False, main=across / 4.8)


def _figure(size: tuple[float, float], managed: bool) -> Figure:
    """A `managed` figure belongs to pyplot, so that `plt.show()` and notebooks display it."""
    if not managed:
        return Figure(size, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def _parts(figure: Figure, charts: int, below: bool, main: float) -> list[Axes]:
    """The main Axes, `main` times as large as the strip that holds the others."""
    if not charts:
        return [figure.subplots()]
    shape = {"nrows": 2, "height_ratios": [main, 1]} if below else {"ncols": 2, "width_ratios": [main, 1]}
    first, strip = figure.subfigures(**shape)  # type: ignore[call-overload]
    others = strip.subfigures(*((1, charts) if below else (charts, 1)))
    return [part.subplots() for part in (first, *np.ravel(others))]
