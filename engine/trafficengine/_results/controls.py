"""Vectors over the controls, as labelled variables and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from trafficengine._core.errors import InputError
from trafficengine._optimize.controls.vector import ControlBlock, add_block, blocks_of
from trafficengine._results.dataset import names
from trafficengine._solver.discretize.arrays import Floats, Ints
from trafficengine._solver.discretize.layout import Layout
from trafficengine.plugin import Variable


def _interval_dimensions(blocks: Sequence[ControlBlock]) -> list[str]:
    """Kinds share `interval`, unless they have different numbers of them."""
    first = len(blocks[0].first_steps)
    return ["interval" if len(block.first_steps) == first else f"{block.kind}_interval" for block in blocks]


def _places(block: ControlBlock) -> tuple[Ints, ...]:
    variables = block.variables
    return (variables.item,) if variables.vehicle_class is None else (variables.item, variables.vehicle_class)


def control_variables(
    layout: Layout, blocks: Sequence[ControlBlock], vectors: Floats, per: str | None = None
) -> dict[str, Variable]:
    """`control_KIND`, NaN where nothing is controlled. Two-dimensional `vectors` are by `point`.

    With `per`, the units of an objective, they are `gradient_KIND` instead.
    """
    variables, grid = {}, layout.grid
    for block, interval in zip(blocks, _interval_dimensions(blocks), strict=True):
        own, count, leading = block.variables, len(block.first_steps), vectors.shape[:-1]
        sizes = {own.dimension: len(own.labels), "vehicle_class": layout.net.classes, interval: count}
        if own.vehicle_class is None:
            del sizes["vehicle_class"]
        data = np.full((*leading, *sizes.values()), np.nan)
        at: tuple[Any, ...] = (..., *_places(block), slice(None))
        data[at] = vectors[..., block.span].reshape(*leading, -1, count)
        dims = ("point",) * len(leading) + tuple(sizes)
        if per is None:
            variables[f"control_{block.kind}"] = Variable(dims, data, own.units, block.kind)
        else:
            units = per if own.units == "1" else f"({per})/({own.units})"
            variables[f"gradient_{block.kind}"] = Variable(dims, data, units, f"derivative by {block.kind}")
        starts = grid.start + grid.dt * block.first_steps
        variables[f"{interval}_start"] = Variable((interval,), starts, "s", "start of the interval")
        if own.dimension != "road":
            variables[own.dimension] = Variable((own.dimension,), names(own.labels))
        if own.dimension == "path":
            variables["path_roads"] = Variable(("path",), names(own.labels), None, "the path's roads, in order")
        if own.dimension == "turn":
            for end, roads in zip(("from", "to"), zip(*own.keys, strict=True), strict=True):
                texts = names(layout.network.roads[road] for road in roads)
                variables[f"turn_{end}"] = Variable(("turn",), texts, None, f"the road that the turn leads {end}")
    return variables


def kinds_in(result: xr.Dataset) -> list[str]:
    return [str(name).removeprefix("control_") for name in result.data_vars if str(name).startswith("control_")]


def controls_in(result: xr.Dataset, layout: Layout) -> tuple[list[ControlBlock], Floats]:
    """The controls that a result of this layout holds."""
    kinds = kinds_in(result)
    if not kinds or "point" in result.dims:
        raise InputError("give the result of `optimize`, or one point of a front: result.isel(point=0)")
    blocks: list[ControlBlock] = []
    parts: list[Floats] = []
    for kind in kinds:
        values = result[f"control_{kind}"]
        (block,) = blocks_of(layout, kind, values.shape[-1])
        dimension = block.variables.dimension
        if (
            list(values[dimension].values) != list(block.variables.labels)
            or np.isnan(values.values[_places(block)]).any()
        ):
            raise InputError(f"the result's {kind} controls are not this model's; use the model that made it")
        parts.append(values.values[_places(block)].ravel())
        add_block(blocks, kind, block.settings, block.variables, block.first_steps)
    return blocks, np.concatenate(parts)
