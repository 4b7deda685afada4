"""A sweep's outcome against one or two of its parameters."""

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from trafficengine._core.errors import InputError
from trafficengine._results.views import style, words
from trafficengine._results.views.subject import Subject

_MOST_BARS = 24


def parameters(result: xr.Dataset) -> list[str]:
    """Those that still vary, after any selection."""
    return [name for name in json.loads(result.attrs["parameters"]) if name in result.coords and result[name].size > 1]


def outcomes(result: xr.Dataset) -> list[str]:
    """The variables with one number for each case and class."""
    cases = {dim for name in parameters(result) for dim in result[name].dims}
    return [
        str(name)
        for name, variable in result.data_vars.items()
        if set(variable.dims) - {"vehicle_class"} == cases and variable.dtype.kind == "f"
    ]


def sweep(ax: Axes, subject: Subject) -> None:
    """Of a grid's third and later parameters it takes the first value."""
    result, names = subject.result.squeeze(), parameters(subject.result)
    if not names:
        raise InputError("no parameter varies in this sweep, so there is nothing to draw; vary one, or select less")
    name = subject.chosen(outcomes(result))
    values, label = result[name], words.labelled(name, words.units_of(result[name]))
    if "vehicle_class" in values.dims:
        values = values.sum("vehicle_class", skipna=False)
    fixed = {other: 0 for other in names[2:] if other in values.dims}
    values = values.isel(fixed)
    at = ", ".join(f"{words.short(other)} = {words.short(values[other].item())}" for other in fixed)
    ax.set_title(words.sentence(words.spoken(name)) + (f" at {at}" if at else ""))
    if values.ndim == 2:
        style.colour_bar(ax, _plane(ax, values.transpose(*names[1::-1])), label)
    elif len(names) == 1 and _numeric(values[names[0]]):
        values = values.sortby(names[0])
        ax.plot(_places(ax.xaxis, values[names[0]]), values.values, "o-", markersize=5)
        ax.set_ylabel(label)
        ax.grid()
    else:
        _bars(ax, values, label)


def _bars(ax: Axes, values: xr.DataArray, label: str) -> None:
    cases = values[values.dims[0]]
    if len(values) > _MOST_BARS:
        ax.plot(values.values, ".")
        ax.set(xlabel="Case, from 0", ylabel=label)
        return
    bars = ax.barh(range(len(values)), np.nan_to_num(values.values), 0.62)
    ax.bar_label(
        bars, [words.number(value, 4) if np.isfinite(value) else "failed" for value in values.values], padding=3
    )
    ax.set(xlabel=label, ylabel=words.short(cases.name, 48), xmargin=0.15)
    style.bar_rows(ax, [words.short(case) for case in cases.values])


def _plane(ax: Axes, values: xr.DataArray) -> Any:
    """Contours if both parameters are numbers, and else tiles."""
    numeric = [dim for dim in values.dims if _numeric(values[dim])]
    values = values.sortby(numeric) if numeric else values
    y, x = (_places(axis, values[dim]) for axis, dim in zip((ax.yaxis, ax.xaxis), values.dims, strict=True))
    rows, columns = np.nonzero(np.isnan(values.values))
    ax.plot(x[columns], y[rows], "x", color=style.INK, clip_on=False, in_layout=False)  # the cases that failed
    if len(numeric) == 2 and values.max() > values.min():
        return _contours(ax, x, y, values.values)
    return ax.pcolormesh(x, y, values.values, shading="nearest", cmap=style.colour_map("amount"), edgecolors="white")


def _numeric(parameter: xr.DataArray) -> bool:
    return parameter.dtype.kind in "fiu"


def _places(axis: Any, parameter: xr.DataArray) -> np.ndarray:
    """Label the axis, and give each value's place on it. Values that are not numbers are evenly spaced."""
    unit = words.units_of(parameter)
    axis.set_label_text(words.short(parameter.name, 48) + (f" ({unit})" if unit else ""))
    if _numeric(parameter):
        return parameter.values
    axis.set_ticks(range(parameter.size), [words.short(value, 18) for value in parameter.values])
    return np.arange(parameter.size)


def _contours(ax: Axes, x: np.ndarray, y: np.ndarray, grid: np.ndarray) -> Any:
    filled = ax.contourf(x, y, grid, levels=14, cmap=style.colour_map("amount"))
    ax.contour(filled, colors="white", linewidths=0.5, alpha=0.7, linestyles="solid")
    row, column = np.unravel_index(np.nanargmin(grid), grid.shape)
    ax.plot(x[column], y[row], "o", color=style.RED, markeredgecolor="white", markersize=7, clip_on=False, zorder=3)
    right, up = x[column] < (x[0] + x[-1]) / 2, y[row] < (y[0] + y[-1]) / 2
    ax.annotate(
        f"least: {words.number(grid[row, column], 4)}",
        (x[column], y[row]),
        (7 if right else -7, 9 if up else -9),
        textcoords="offset points",
        ha="left" if right else "right",
        va="center",
        path_effects=[withStroke(linewidth=2.5, foreground="white")],
    )
    return filled
