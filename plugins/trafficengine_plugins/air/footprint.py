"""Shares each road cell's emission among the grid cells that its tarmac covers.

A road is cut into straight pieces, each a rectangle of the road's width, and a piece is shared out by
exact area. So mass is conserved on any grid, however coarse, and roads that overlap add up.
"""

from dataclasses import dataclass

import numpy as np

from trafficengine.plugin import Array, Network
from trafficengine_plugins.air.grid import Grid

THINNEST = 1e-4  # in grid cells; a piece without length or width still needs an area


@dataclass(frozen=True, eq=False)
class Footprint:
    """A sparse matrix: `share` of what `road_cell` emits falls on `grid_cell`."""

    road_cell: Array
    grid_cell: Array
    share: Array
    grid_size: int

    def to_grid(self, by_road_cell: Array) -> Array:
        return np.bincount(self.grid_cell, self.share * by_road_cell[self.road_cell], self.grid_size)

    def to_roads(self, by_grid_cell: Array) -> Array:
        """The transpose of `to_grid`: a field's mean over each road cell."""
        return np.bincount(self.road_cell, self.share * by_grid_cell[self.grid_cell])


def map_roads(network: Network, lines: list[Array], grid: Grid) -> Footprint:
    start, end, cell, part = _pieces(network, [grid.in_cells(line) for line in lines])
    corners = _rectangles(start, end, network.road_width[network.cell_road[cell]] / grid.cell_size)
    piece, square = _squares_around(corners, grid)
    area = np.maximum(_area_in_unit_square(corners[piece] - square[:, None]), 0)
    # What overhangs the domain's edge is folded back onto the part inside.
    area[np.bincount(piece, area)[piece] == 0] = 1
    share = part[piece] * area / np.bincount(piece, area)[piece]

    pair = cell[piece] * grid.size + square[:, 1] * grid.shape[1] + square[:, 0]
    pairs, index = np.unique(pair[share > 0], return_inverse=True)
    return Footprint(pairs // grid.size, pairs % grid.size, np.bincount(index, share[share > 0]), grid.size)


def _pieces(network: Network, lines: list[Array]) -> tuple[Array, Array, Array, Array]:
    """Straight pieces no longer than a grid cell: their ends, their road cell, and their part of it.

    All roads are measured on one ruler, on which road r runs from 2r to 2r + 1.
    """
    vertices, cuts = [], []
    for road, line in enumerate(lines):
        along = np.append(0, np.hypot(*np.diff(line, axis=0).T).cumsum())
        vertices.append(2 * road + (along / along[-1] if along[-1] else np.linspace(0, 1, len(line))))
        if along[-1] > 1:
            cuts.append(2 * road + np.arange(1, along[-1]) / along[-1])
    ruler, points = np.concatenate(vertices), np.concatenate(lines)
    cell_start = 2 * network.cell_road + network.cell_span[:, 0]
    marks = np.unique(np.concatenate([ruler, cell_start, *cuts]))
    places = np.stack([np.interp(marks, ruler, axis) for axis in points.T], axis=-1)

    on_road = np.flatnonzero(marks[:-1] % 2 < 1)
    cell = np.searchsorted(cell_start, marks[on_road], side="right") - 1
    length = np.diff(marks)[on_road]
    return places[on_road], places[on_road + 1], cell, length / np.bincount(cell, length)[cell]


def _rectangles(start: Array, end: Array, width: Array) -> Array:
    """[piece, corner, (x, y)], anticlockwise."""
    step = end - start
    heading = np.arctan2(step[:, 1], step[:, 0])
    cos, sin = np.cos(heading), np.sin(heading)
    along = np.stack([cos, sin], axis=-1) * np.maximum(np.hypot(*step.T), THINNEST)[:, None] / 2
    across = np.stack([-sin, cos], axis=-1) * np.maximum(width, THINNEST)[:, None] / 2
    offsets = np.stack([-along - across, along - across, along + across, across - along], axis=1)
    return (start + end)[:, None] / 2 + offsets


def _squares_around(corners: Array, grid: Grid) -> tuple[Array, Array]:
    """Each piece, paired with each (column, row) of its bounding box."""
    last = np.array(grid.shape[::-1]) - 1
    low = np.clip(np.floor(corners.min(axis=1)), 0, last).astype(np.int64)
    extent = np.clip(np.floor(corners.max(axis=1)), 0, last).astype(np.int64) - low + 1
    count = extent.prod(axis=1)
    piece = np.repeat(np.arange(len(corners)), count)
    row, column = np.divmod(np.arange(len(piece)) - (count.cumsum() - count)[piece], extent[piece, 0])
    return piece, low[piece] + np.stack([column, row], axis=-1)


def _area_in_unit_square(corners: Array) -> Array:
    """Green's theorem: the area is ∮ x dy around the polygon, with x and y both clamped to [0, 1]."""
    area = np.zeros(len(corners))
    for side in range(corners.shape[1]):
        start, step = corners[:, side - 1], corners[:, side] - corners[:, side - 1]
        # The clamped side is straight between the places where it crosses the square's four lines.
        slope = np.where(abs(step) > 1e-100, step, 1e-100)
        crossings = np.sort(np.clip(np.hstack([-start / slope, (1 - start) / slope]), 0, 1))
        x, y = (np.clip(start[:, [k]] + crossings * step[:, [k]], 0, 1) for k in (0, 1))
        area += ((x[:, 1:] + x[:, :-1]) / 2 * np.diff(y)).sum(axis=1)
    return area
