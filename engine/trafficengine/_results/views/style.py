"""The look that all pictures share. It applies only while one is made, and leaves the user's settings alone."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib as mpl
import numpy as np
from cycler import cycler
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, FuncNorm, LinearSegmentedColormap
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from trafficengine._results.views import words
from trafficengine._results.views.layers import RAMPS, Layer

INK, MUTED, FAINT = "#1f2933", "#616e7c", "#dfe3e8"
# Okabe and Ito's palette for colour-blind readers.
BLUE, RED, GREEN, ORANGE, PINK, SKY = COLOURS = ("#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9")
DPI = 130

_CLOCK_STEPS = (1, 5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)  # s between ticks
_WIDE_FONTS = (
    "Noto Sans", "Noto Sans CJK SC", "Noto Sans CJK JP", "Noto Sans Arabic", "Noto Sans Devanagari", "Noto Sans Thai",
    "WenQuanYi Zen Hei", "Arial Unicode MS", "Hiragino Sans", "Microsoft YaHei", "Malgun Gothic", "Nirmala UI",
)  # fmt: skip
_SETTINGS: dict[Any, Any] = {
    "text.parse_math": True,  # which `words.short` counts on
    "text.usetex": False,
    "text.color": INK,
    "svg.fonttype": "none",  # text stays text
    "svg.hashsalt": "trafficengine",  # the same result gives the same file
    "font.size": 9.5,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "axes.titlepad": 9,
    "axes.labelcolor": MUTED,
    "axes.edgecolor": "#9aa5b1",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": False,
    "grid.color": "#edf0f2",
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.linewidth": 1.8,
    "figure.constrained_layout.h_pad": 0.1,
    "figure.constrained_layout.w_pad": 0.1,
}


@cache
def _fonts() -> list[str]:
    """Names may be in any script, so every installed font that knows many stands behind the usual one."""
    installed = set(font_manager.get_font_names())
    return ["DejaVu Sans", *(name for name in _WIDE_FONTS if name in installed), "sans-serif"]


@contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(_SETTINGS | {"font.family": _fonts()}):
        yield


def colour_map(ramp: str) -> Colormap:
    return LinearSegmentedColormap.from_list(ramp, RAMPS[ramp]).with_extremes(bad=FAINT)


def coloured_by(layer: Layer) -> dict[str, Any]:
    """The arguments that give an artist a layer's colours."""

    def raised(power: float) -> Any:
        return lambda values: np.sign(values) * np.abs(values) ** power

    norm = FuncNorm((raised(layer.power), raised(1 / layer.power)), *layer.limits)
    return {"cmap": colour_map(layer.ramp), "norm": norm, "label": layer.label}


def colour_key(ax: Axes, coloured: ScalarMappable, layer: Layer, **placing: Any) -> None:
    """Its ends are pointed if some values lie beyond them."""
    ends = "neither" if not layer.clipped else "both" if layer.limits[0] else "max"
    colour_bar(ax, coloured, layer.label, extend=ends, **placing)


def colour_bar(
    ax: Axes, coloured: ScalarMappable, label: str, aspect: float = 30, pad: float = 0.02, **placing: Any
) -> None:
    ticks = FuncFormatter(lambda value, _: words.number(round(value, 14), 4))
    bar = ax.figure.colorbar(coloured, ax=ax, label=label, format=ticks, aspect=aspect, pad=pad, **placing)
    bar.locator = MaxNLocator(6, steps=[1, 2, 2.5, 5, 10])
    bar.ax.spines["outline"].set_visible(False)


def time_axis(ax: Axes, seconds: Any, name: str = "Time", ticks: int = 6) -> float:
    """Label the x axis with clock times, and give the number of seconds in its unit."""
    size, span = words.time_unit(seconds), max(seconds) - min(seconds)
    step = next((step for step in _CLOCK_STEPS if span <= ticks * step), 86400 * math.ceil(span / ticks / 86400))
    written = words.clock if step < 60 else words.time_of_day
    ax.set_xlabel(name)
    ax.xaxis.set_major_locator(MultipleLocator(step / size))
    ax.xaxis.set_major_formatter(lambda value, _: written(value * size))
    if span > 0:
        ax.set_xlim(min(seconds) / size, max(seconds) / size)
    return size


def legend(ax: Axes, **placing: Any) -> None:
    """Of the labelled artists, if there is more than one."""
    if len(ax.get_legend_handles_labels()[0]) > 1:
        ax.legend(**placing)


def bar_rows(ax: Axes, labels: list[str]) -> None:
    """One named row for each label, the first on top."""
    ax.set_yticks(range(len(labels)), labels, color=INK, fontsize=8.5)
    ax.set_ylim(max(len(labels), 1 if ax.collections else 4) - 0.5, -0.5)  # a lone bar would be a slab
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
