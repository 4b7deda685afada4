"""The cells as the edges of a one-dimensional UGRID mesh."""

from typing import Any

import numpy as np

from trafficengine._solver.discretize.arrays import Flags, Floats, Ints
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.discretize.lines import node_places
from trafficengine.plugin import Variable


def mesh_variables(layout: Layout, vertices: Floats, first: Ints) -> dict[str, Variable]:
    """The mesh's nodes are the network's, then the cell borders inside each road. See `road_lines`."""
    net, crs = layout.net, layout.scenario.settings.crs
    corners = node_places(layout.scenario)
    last = np.zeros(net.cells, bool)
    last[net.roads.cell_start[1:] - 1] = True
    points = np.concatenate([corners, _borders(layout, vertices, first, ~last)])

    edges = np.empty((net.cells, 2), np.int32)
    edges[:, 1] = len(corners) + np.cumsum(~last) - 1
    edges[1:, 0] = edges[:-1, 1]
    edges[net.roads.cell_start[:-1], 0], edges[last, 1] = net.roads.source, net.roads.target

    topology = {
        "cf_role": "mesh_topology",
        "topology_dimension": np.int32(1),
        "node_coordinates": "mesh_node_x mesh_node_y",
        "edge_node_connectivity": "mesh_edge_nodes",
        "edge_dimension": "cell",
    }
    connectivity = {"cf_role": "edge_node_connectivity", "start_index": np.int32(0)}
    variables = {
        "mesh": Variable((), np.int32(0), None, "the cells as a network", topology),
        "mesh_edge_nodes": Variable(("cell", "two"), edges, None, "the two ends of each cell", connectivity),
    }
    mapping, axes = coordinate_system(crs)
    for axis, values, (standard_name, units) in zip("xy", points.T, axes, strict=True):
        named = {"standard_name": standard_name} | ({"grid_mapping": "crs"} if mapping else {})
        variables[f"mesh_node_{axis}"] = Variable(("mesh_node",), values, units, f"{axis} of a cell's end", named)
    if mapping:
        variables["crs"] = Variable((), np.int32(0), None, "the roads' coordinate system", mapping)
    return variables


def coordinate_system(crs: str | None) -> tuple[dict[str, Any], list[tuple[str, str]]]:
    """The CF grid mapping, and each axis's standard name and units."""
    mapping, units = {}, "m"
    if crs:
        from pyproj import CRS

        system = CRS(crs)
        mapping = system.to_cf() | ({"epsg": np.int32(code)} if (code := system.to_epsg()) else {})
        if system.is_geographic:
            return mapping, [("longitude", "degrees_east"), ("latitude", "degrees_north")]
        if (metres := system.axis_info[0].unit_conversion_factor) != 1:
            units = f"{metres} m"
    return mapping, [("projection_x_coordinate", units), ("projection_y_coordinate", units)]


def _borders(layout: Layout, vertices: Floats, first: Ints, chosen: Flags) -> Floats:
    """The points at which some cells end."""
    distance = np.append(0, np.cumsum(np.hypot(*np.diff(vertices, axis=0).T)))
    begin, end = distance[first[:-1]], distance[first[1:] - 1]
    along = np.repeat(end - begin, layout.grid.counts)
    along *= layout.network.cell_span[:, 1]
    along += np.repeat(begin, layout.grid.counts)
    return np.interp(along[chosen], distance, vertices.view(complex)[:, 0]).view(float).reshape(-1, 2)
