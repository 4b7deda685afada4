"""The report's charts: matplotlib's, as SVG, with the values that the page shows under the pointer."""

import base64
import copy
import io
import json
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.collections import PolyCollection, QuadMesh
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter

from trafficengine._results.views import routes, signal_charts, style, words
from trafficengine._results.views.kinds import KINDS
from trafficengine._results.views.layers import mean_layers
from trafficengine._results.views.plot import picture
from trafficengine._results.views.report.markup import Html, tag
from trafficengine._results.views.subject import Subject

_MOST_DRAWN = 1000  # roads, beyond which a chart's lines are smaller as pixels
_MOST_POINTS, _MOST_TILES = 400, 40  # of a curve, and along one side of a mesh, that have a value to show
Spot = tuple[float, float, str]  # x and y in an Axes' data, and what to say there


def charts(subjects: Sequence[Subject], kinds: Sequence[str]) -> Html:
    """With two results, each pair has one row, one route and the same scales. A pair that is the same is left out."""
    rows, labels = [], ("Before", "After") if len(subjects) == 2 else ("",)
    with style.styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser finds its own fonts
        for kind in kinds:
            fit = {label: each for label, each in zip(labels, subjects, strict=True) if KINDS[kind].fits(each)}
            figures = [picture(subject, [kind]) for subject in _on_one_route(list(fit.values()), kind)]
            if len(figures) == 2:
                _share_scales(*figures)
            images = list(map(_svg, figures, fit.values()))
            if len(set(images)) == len(images):
                rows.append(list(map(_figure, fit, figures, images)))
    return tag("section", *(chart for row in sorted(rows, key=len, reverse=True) for chart in row), id="charts")


def _on_one_route(subjects: Sequence[Subject], kind: str) -> Sequence[Subject]:
    if kind not in ("time-space", "greens") or not subjects:
        return subjects
    last, shared = subjects[-1], set.intersection(*(set(subject.places.ids) for subject in subjects))
    route = signal_charts.busiest_route(last) if kind == "greens" else _telling_route(subjects)
    names = [name for name in last.places.ids[route] if name in shared]
    if not all(_is_route(subject, names) for subject in subjects):
        names = names[:1]
    chosen = [copy.copy(subject) for subject in subjects]
    for subject in chosen:
        subject.roads = names
        timed = [subject.scenario.nodes[node].name for signal in subject.signals for node in signal.nodes]
        if kind == "time-space" and np.isin(last.places.targets[route], timed).any():
            subject.layers = mean_layers(subject.result, subject.traffic, subject.intervals)
    return chosen


def _telling_route(subjects: Sequence[Subject]) -> list[int]:
    """Through the road with the most delay, or with two results that whose time changes most."""
    first, last = subjects[0], subjects[-1]
    if first is last:
        return routes.through_bottleneck(last.traffic, last.streets)
    earlier = dict(zip(first.places.ids, first.traffic.vehicle_hours, strict=True))
    change = np.nan_to_num(last.traffic.vehicle_hours - [earlier.get(name, np.nan) for name in last.places.ids])
    return routes.through(int(np.abs(change).argmax()), last.traffic, last.streets)


def _is_route(subject: Subject, names: Sequence[str]) -> bool:
    roads = [subject.places.number[name] for name in names]
    return bool((subject.places.targets[roads[:-1]] == subject.places.sources[roads[1:]]).all())


def _share_scales(first: Figure, second: Figure) -> None:
    pair = first.axes[0], second.axes[0]
    for name in ("xlim", "ylim"):
        ends = np.array([getattr(ax, f"get_{name}")() for ax in pair])
        limits = (ends.min(), ends.max())[:: 1 if ends[0, 0] < ends[0, 1] else -1]
        for ax in pair:
            ax.set(**{name: limits})


def _svg(figure: Figure, subject: Subject) -> bytes:
    image = io.BytesIO()
    figure.set_size_inches(6.4, 4.0)
    if len(subject.result.get("road", ())) > _MOST_DRAWN:
        for shapes in (*figure.axes[0].collections, *figure.axes[0].lines):
            shapes.set_rasterized(True)
    figure.savefig(image, format="svg", dpi=style.DPI, metadata=dict.fromkeys(("Date", "Creator", "Type", "Format")))
    return image.getvalue()


def _figure(caption: str, figure: Figure, svg: bytes) -> Html:
    """Each spot is [x, y, text], in thousandths of the picture from its top left."""
    main, spots = figure.axes[0], []
    for ax in (main, *(each for each in main.child_axes if isinstance(each, Axes))):
        (left, right), (low, high) = sorted(ax.get_xlim()), sorted(ax.get_ylim())
        inside = [spot for spot in _spots(ax) if left <= spot[0] <= right and low <= spot[1] <= high]
        places = (ax.transData - figure.transFigure).transform(np.reshape([spot[:2] for spot in inside], (-1, 2)))
        spots += [
            [round(1000 * x), round(1000 * (1 - y)), spot[2]] for (x, y), spot in zip(places, inside, strict=True)
        ]
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    image = tag("img", alt=main.get_title("left"), src=source, data_spots=json.dumps(spots, ensure_ascii=False))
    return tag("figure", tag("figcaption", caption), image)


def _said(axis: Axis, value: float) -> str:
    """A place on an axis: its row's name, its time, or its number after the axis's label."""
    if isinstance(axis.get_major_locator(), FixedLocator):
        named = dict(zip(np.asarray(axis.get_ticklocs()).tolist(), axis.get_ticklabels(), strict=True)).get(
            round(value)
        )
        return named.get_text().replace(r"\$", "$") if named else ""
    if isinstance(axis, XAxis) and isinstance(formatter := axis.get_major_formatter(), FuncFormatter):
        return str(formatter(value))
    return f"{axis.get_label_text()} {words.number(round(value, 9))}".strip()


def _spots(ax: Axes) -> Iterator[Spot]:
    def spot(x: float, y: float, *texts: str) -> Spot:
        return x, y, " · ".join(text for text in texts if text and not text.startswith("_"))

    for line in ax.lines:
        if len(ax.lines) < 10 or not str(line.get_label()).startswith("_"):  # many unnamed lines are trajectories
            for x, y in _thinned(np.asarray(line.get_xydata()), _MOST_POINTS):
                if np.isfinite(x + y):
                    yield spot(x, y, str(line.get_label()), _said(ax.xaxis, x), _said(ax.yaxis, y))
    for bar in (bar for bars in ax.containers if isinstance(bars, BarContainer) for bar in bars if bar.get_width()):
        x, y = bar.get_center()
        yield spot(x, y, _said(ax.yaxis, y), words.number(bar.get_width()))
    for shapes in ax.collections:
        if isinstance(shapes, QuadMesh):
            corners, values = np.asarray(shapes.get_coordinates()), np.asarray(shapes.get_array())
            middles, name = (corners[1:, 1:] + corners[:-1, :-1]) / 2, str(shapes.get_label())
            for row in _thinned(np.dstack([middles, values]), _MOST_TILES):
                for x, y, value in _thinned(row, _MOST_TILES):
                    yield spot(x, y, _said(ax.xaxis, x), _said(ax.yaxis, y), f"{name} {words.number(round(value, 9))}")
        elif isinstance(shapes, PolyCollection) and not (name := str(shapes.get_label())).startswith("_"):
            outline = np.asarray(shapes.get_paths()[0].vertices)[1:-1]  # along one edge of a band, and back
            lower, upper = outline[: len(outline) // 2], outline[: len(outline) // 2 : -1]
            for (x, low), (_, high) in zip(lower, upper, strict=True):
                yield spot(x, (low + high) / 2, _said(ax.xaxis, x), f"{words.number(round(abs(high - low), 3))} {name}")


def _thinned(values: Any, most: int) -> Any:
    return values[:: -(-len(values) // most) or 1]
