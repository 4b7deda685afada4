"""Controls and gradients, brought down to one value a road or to the few rows that matter most."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from trafficengine._results.views import words
from trafficengine._solver.discretize.arrays import Floats, Ints

SHARE = "share"


class Shown(NamedTuple):
    title: str
    units: str
    signed: bool
    values: Floats


def names(result: xr.Dataset, family: str) -> list[str]:
    """The variables of the family `control` or `gradient`."""
    return [str(name) for name in result.data_vars if str(name).startswith(f"{family}_")]


def _shown(result: xr.Dataset, name: str, values: Floats) -> Shown:
    family, _, kind = name.partition("_")
    units = words.units_of(result[name])
    if family == "gradient":
        return Shown(f"derivative by {kind}", units, True, values)
    return Shown(kind, units or SHARE, False, values)


def _change(result: xr.Dataset, name: str) -> xr.DataArray | None:
    """How far a control is from the road's own value, where the result holds that."""
    stated = name.replace("control_", "road_")
    return result[name] - result[stated] if name.startswith("control_") and stated in result else None


def on_roads(result: xr.Dataset, name: str) -> Shown | None:
    """A gradient summed, or a control averaged, over classes and intervals. None if it has no place on a map.

    A turn is shown on the road that it leads to, and a node on the roads out of it. The largest wins a road.
    """
    variable, change = result[name], _change(result, name)
    item, *others = variable.dims
    if item not in ("road", "turn", "node"):  # such as a path, or the points of a front
        return None
    if name.startswith("gradient_"):
        values = variable.sum(others, min_count=1).values
    else:
        values = (variable if change is None else change).mean(others).values
    if item != "road":
        places = result["turn_to" if item == "turn" else "node"].values
        order = np.argsort(np.nan_to_num(np.abs(values), nan=-1))
        largest = dict(zip(places[order], values[order], strict=True))
        values = np.array(
            [largest.get(key, np.nan) for key in result["road" if item == "turn" else "road_source"].values]
        )
    shown = _shown(result, name, values)
    return shown if change is None else shown._replace(title=f"mean change of {shown.title}", signed=True)


def leading_rows(result: xr.Dataset, name: str, columns: str, count: int) -> tuple[list[str], Shown]:
    """The labels and values [row, column] of the largest derivatives, or of the controls that move most."""
    variable, change = result[name], _change(result, name)
    dims = [str(dim) for dim in variable.dims if dim != columns]

    def as_rows(array: xr.DataArray) -> Floats:
        return array.transpose(*dims, columns).values.reshape(-1, variable.sizes[columns])

    values = as_rows(variable)
    if name.startswith("gradient_"):
        weight = np.abs(values).sum(axis=1)
    elif change is not None and columns != "point":
        weight = np.abs(as_rows(change)).sum(axis=1)
    else:
        weight = values.std(axis=1) if values.shape[1] > 1 else values[:, 0]
    rows = np.flatnonzero(~np.isnan(weight))
    if len(rows) > count or name.startswith("gradient_"):
        rows = rows[np.argsort(-weight[rows], kind="stable")[:count]]
    places = np.transpose(np.unravel_index(rows, [variable.sizes[dim] for dim in dims]))
    labels = [_row_label(result, dict(zip(dims, place, strict=True))) for place in places]
    ranks = dict(zip(ranked_roads(result, name), words.RANKS, strict=False))
    labels = [f"{label} {ranks.get(place[0], '')}".rstrip() for label, place in zip(labels, places, strict=True)]
    return labels, _shown(result, name, values[rows])


def ranked_roads(result: xr.Dataset, name: str) -> Ints:
    """The roads with the largest derivatives, if `name` is a gradient by road."""
    variable = result[name]
    if not name.startswith("gradient_") or variable.dims[0] != "road":
        return np.zeros(0, int)
    weight = np.nan_to_num(np.abs(variable.values)).sum(axis=-1).reshape(len(variable), -1).max(axis=1)
    return np.argsort(-weight, kind="stable")[: min(len(words.RANKS), np.count_nonzero(weight))]


def _row_label(result: xr.Dataset, place: dict[str, int]) -> str:
    item = next(iter(place))
    return ", ".join(_label(result, dim, index) for dim, index in place.items() if dim == item or result.sizes[dim] > 1)


def _label(result: xr.Dataset, dim: str, index: int) -> str:
    if f"{dim}_start" in result:
        return f"from {words.clock(result[f'{dim}_start'].values[index])}"
    if dim.endswith("path"):
        return words.path_label(result, dim, index)
    name = str(result[dim].values[index])
    if dim == "road" and sum(map(str.isdigit, name)) > 8:  # map data numbers its roads, which tells a reader nothing
        name = words.road_label(result, index)
    return words.short(name.replace(" -> ", " → "))
