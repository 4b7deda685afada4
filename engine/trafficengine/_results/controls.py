"""Vectors over the controls, as labelled variables and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from trafficengine._core.errors import InputError
from trafficengine._optimize.controls.vector import Section, add_section, sections_of
from trafficengine._results.dataset import names
from trafficengine._solver.discretize.arrays import Floats, Ints
from trafficengine._solver.discretize.layout import Layout
from trafficengine.plugin import Variable


def _interval_dimensions(sections: Sequence[Section]) -> list[str]:
    """Kinds share `interval`, unless they have different numbers of them."""
    first = len(sections[0].first_steps)
    return ["interval" if len(section.first_steps) == first else f"{section.kind}_interval" for section in sections]


def _places(section: Section) -> tuple[Ints, ...]:
    levers = section.levers
    return (levers.item,) if levers.vehicle_class is None else (levers.item, levers.vehicle_class)


def control_variables(
    layout: Layout, sections: Sequence[Section], vectors: Floats, per: str | None = None
) -> dict[str, Variable]:
    """`control_KIND`, NaN where nothing is controlled. Two-dimensional `vectors` are by `point`.

    With `per`, the units of an objective, they are `gradient_KIND` instead.
    """
    variables, grid = {}, layout.grid
    for section, interval in zip(sections, _interval_dimensions(sections), strict=True):
        levers, count, leading = section.levers, len(section.first_steps), vectors.shape[:-1]
        sizes = {levers.dimension: len(levers.labels), "vehicle_class": layout.net.classes, interval: count}
        if levers.vehicle_class is None:
            del sizes["vehicle_class"]
        data = np.full((*leading, *sizes.values()), np.nan)
        at: tuple[Any, ...] = (..., *_places(section), slice(None))
        data[at] = vectors[..., section.span].reshape(*leading, -1, count)
        dims = ("point",) * len(leading) + tuple(sizes)
        if per is None:
            variables[f"control_{section.kind}"] = Variable(dims, data, levers.units, section.kind)
        else:
            units = per if levers.units == "1" else f"({per})/({levers.units})"
            variables[f"gradient_{section.kind}"] = Variable(dims, data, units, f"derivative by {section.kind}")
        starts = grid.start + grid.dt * section.first_steps
        variables[f"{interval}_start"] = Variable((interval,), starts, "s", "start of the interval")
        if levers.dimension != "road":
            variables[levers.dimension] = Variable((levers.dimension,), names(levers.labels))
        if levers.dimension == "path":
            variables["path_roads"] = Variable(("path",), names(levers.labels), None, "the path's roads, in order")
        if levers.dimension == "turn":
            for end, roads in zip(("from", "to"), zip(*levers.keys, strict=True), strict=True):
                texts = names(layout.network.roads[road] for road in roads)
                variables[f"turn_{end}"] = Variable(("turn",), texts, None, f"the road that the turn leads {end}")
    return variables


def kinds_in(result: xr.Dataset) -> list[str]:
    return [str(name).removeprefix("control_") for name in result.data_vars if str(name).startswith("control_")]


def controls_in(result: xr.Dataset, layout: Layout) -> tuple[list[Section], Floats]:
    """The controls that a result of this layout holds."""
    kinds = kinds_in(result)
    if not kinds or "point" in result.dims:
        raise InputError("give the result of `optimize`, or one point of a front: result.isel(point=0)")
    sections: list[Section] = []
    parts: list[Floats] = []
    for kind in kinds:
        values = result[f"control_{kind}"]
        (section,) = sections_of(layout, kind, values.shape[-1])
        dimension = section.levers.dimension
        if (
            list(values[dimension].values) != list(section.levers.labels)
            or np.isnan(values.values[_places(section)]).any()
        ):
            raise InputError(f"the result's {kind} controls are not this model's; use the model that made it")
        parts.append(values.values[_places(section)].ravel())
        add_section(sections, kind, section.settings, section.levers, section.first_steps)
    return sections, np.concatenate(parts)
