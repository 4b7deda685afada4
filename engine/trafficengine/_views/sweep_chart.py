"""A sweep's outcome against one or two of its parameters."""

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from trafficengine._errors import InputError
from trafficengine._views import style, words
from trafficengine._views.subject import Subject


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
    result, names = subject.result, parameters(subject.result)
    if not names:
        raise InputError("no parameter varies in this sweep; select less of it")
    name = subject.chosen(outcomes(result))
    values, label = result[name], words.labelled(name, words.units_of(result[name]))
    if "vehicle_class" in values.dims:
        values = values.sum("vehicle_class", skipna=False)
    fixed = {other: 0 for other in names[2:] if other in values.dims}
    values, axes = values.isel(fixed), names[:2]
    at = ", ".join(f"{words.short(other)} = {words.short(values[other].item())}" for other in fixed)
    ax.set_title(words.sentence(words.spoken(name)) + (f" at {at}" if at else ""))
    x, *y = (_places(axis, result[each]) for axis, each in zip((ax.xaxis, ax.yaxis), axes, strict=False))
    if not y:
        order = np.argsort(x)
        ax.plot(x[order], values.values[order], "o-" if _numeric(result[axes[0]]) else "o", markersize=5)
        ax.set_ylabel(label)
        ax.grid()
    elif values.ndim == 1:
        dots = ax.scatter(x, y[0], 110, values.values, cmap=style.colour_map("amount"), plotnonfinite=True)
        style.colour_bar(ax, dots, label)
    else:
        grid = values.transpose(*axes[::-1]).values[np.ix_(np.argsort(y[0]), np.argsort(x))]
        smooth = all(_numeric(result[each]) for each in axes) and np.nanmax(grid, initial=-np.inf) > np.nanmin(
            grid, initial=np.inf
        )
        style.colour_bar(ax, (_contours if smooth else _tiles)(ax, np.sort(x), np.sort(y[0]), grid), label)


def _numeric(parameter: xr.DataArray) -> bool:
    return parameter.dtype.kind in "fiu"


def _places(axis: Any, parameter: xr.DataArray) -> np.ndarray:
    """Label the axis, and give each value's place on it. Values that are not numbers are evenly spaced."""
    unit = words.units_of(parameter)
    axis.set_label_text(words.short(parameter.name, 48) + (f" ({unit})" if unit else ""))
    if _numeric(parameter):
        return parameter.values
    places = {value: place for place, value in enumerate(dict.fromkeys(parameter.values))}
    axis.set_ticks(list(places.values()), [words.short(value, 18) for value in places])
    return np.array([places[value] for value in parameter.values])


def _tiles(ax: Axes, x: np.ndarray, y: np.ndarray, grid: np.ndarray) -> Any:
    return ax.pcolormesh(x, y, grid, shading="nearest", cmap=style.colour_map("amount"), edgecolors="white")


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
    rows, columns = np.nonzero(np.isnan(grid))
    ax.plot(x[columns], y[rows], "x", color=style.MUTED, clip_on=False)  # the cases that failed
    return filled
