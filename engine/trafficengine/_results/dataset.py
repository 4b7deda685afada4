"""What every result holds, whatever was computed: the network, what was assumed, and how to run it again."""

import json
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.core.indexing import ExplicitlyIndexed

from trafficengine._core.errors import InputError
from trafficengine._core.writing import FORMAT_VERSION
from trafficengine._network.io.load import from_json
from trafficengine._network.io.records import Parts
from trafficengine._network.io.write import packed_json
from trafficengine._results.catalogue import attributes, declared
from trafficengine._results.files import input_marks
from trafficengine._results.mesh import mesh_variables
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.discretize.lines import road_lines
from trafficengine.plugin import Variable
from trafficengine.plugin._text import WARNING

CONTINUES = "It continues an earlier run"  # starts a note
_COORDINATES = ("cell_road", "cell_position", "cell_length", "mesh_node_x", "mesh_node_y")


def as_dataset(variables: Mapping[str, Variable], attrs: Mapping[str, Any] | None = None) -> xr.Dataset:
    parts = {name: _as_variable(name, variable) for name, variable in variables.items()}
    coordinates = {name: parts.pop(name) for name in _COORDINATES if name in parts}
    return xr.Dataset(parts, coordinates, dict(attrs or {}))


def _as_variable(name: str, variable: Variable) -> xr.Variable:
    """Left to convert the data or to make an index, xarray would import Dask where that is installed."""
    unread = isinstance(variable.data, ExplicitlyIndexed)  # it is worked out when it is first read
    data: Any = variable.data if unread else np.asarray(variable.data)
    if variable.dims == (name,) and data.dtype in (object, float, int):
        return xr.Variable(variable.dims, pd.Index(data, data.dtype), attributes(variable))
    return xr.Variable(variable.dims, data, attributes(variable), fastpath=True)


def names(texts: Iterable[object]) -> Any:
    return np.fromiter(map(str, texts), object)


def embedded(network: Parts) -> dict[str, Variable]:
    return declared(scenario=np.frombuffer(packed_json(*network), np.uint8))


def network_in(result: xr.Dataset) -> Any:
    """The graph that was `embedded`."""
    if "scenario" not in result:
        raise InputError(f"a {result.attrs['kind']} result holds no network; give a run")
    graph = from_json(result["scenario"].values.tobytes().decode())
    if CONTINUES in result.attrs.get("notes", "") and "ran_with" not in graph.graph:
        graph.graph["notes"].append(
            f"{WARNING}The result is too old to hold its first state, so this run starts empty."
        )
    return graph


def network_variables(layout: Layout, written: Parts) -> dict[str, Variable]:
    scenario, grid, (vertices, first) = layout.scenario, layout.grid, road_lines(layout.scenario)
    roads, nodes = names(layout.network.roads), names(layout.network.nodes)
    speed = scenario.by_kind(lambda road: road.physics.free_speed).T
    x, y = vertices.T
    return (
        declared(
            vehicle_class=names(scenario.classes),
            pce=layout.net.pce.copy(),
            road=roads,
            road_name=names(road.stated.name or "" for road in scenario.roads),
            road_source=nodes[layout.net.roads.source],
            road_target=nodes[layout.net.roads.target],
            road_length=grid.true_length.copy(),
            road_capacity=layout.net.roads.capacity.copy(),
            road_jam_density=layout.net.roads.jam_density.copy(),
            road_speed=speed,
            free_flow_time=3.6 * grid.counts * grid.cell_length / speed,
            road_vertices=np.diff(first).astype(np.int32),
            vertex_x=x,
            vertex_y=y,
            cell_road=np.repeat(roads, grid.counts),
            cell_position=np.add(*layout.network.cell_span.T) * np.repeat(grid.true_length / 2, grid.counts),
            cell_length=np.repeat(grid.cell_length, grid.counts),
        )
        | mesh_variables(layout, vertices, first)
        | embedded(written)
    )


@cache
def _version() -> str:
    return metadata.version("trafficengine")


def header(layout: Layout, kind: str, warnings: Iterable[str] = ()) -> dict[str, Any]:
    """The global attributes. `kind` names the command whose result this is."""
    scenario, grid = layout.scenario, layout.grid
    return {
        "Conventions": "CF-1.11 UGRID-1.0",
        "title": f"{kind} of {scenario.settings.source or 'a network'}",
        "source": f"trafficengine {_version()}",
        "inputs": input_marks(scenario.settings.source or ""),
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "plugins": ", ".join(scenario.registry.providers()),
        "demand": "synthetic" if scenario.settings.synthetic else "stated",
        "timed_nodes": sum(bool(node.rule and node.rule.timing) for node in scenario.nodes),
        "start": grid.start,
        "duration": grid.steps * grid.dt,
        "dt": grid.dt,
        "notes": json.dumps(scenario.notes, ensure_ascii=False),
        "warnings": json.dumps([*scenario.warnings, *warnings], ensure_ascii=False),
    }


def with_remarks(result: xr.Dataset, warnings: Iterable[str], notes: Iterable[str] = ()) -> xr.Dataset:
    """Adds them in place. They are of this result alone, unlike the scenario's, which a model's results share."""
    for name, texts in (("warnings", warnings), ("notes", notes)):
        every = dict.fromkeys([*json.loads(result.attrs[name]), *texts])
        result.attrs[name] = json.dumps(list(every), ensure_ascii=False)
    return result
