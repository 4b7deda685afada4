"""The laid-out network, as objectives and add-ons see it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trafficengine.plugin._detectors import Detectors


@dataclass(frozen=True, eq=False)
class Network:
    """Read-only facts about one Model. Cells run road by road, from each road's start to its end."""

    folder: Path  # relative paths in the settings start here
    settings: Mapping[str, Any]  # the graph's keys that belong to add-ons, by add-on name
    classes: tuple[str, ...]  # the names of the vehicle classes, in the order of every array
    nodes: tuple[str, ...]  # likewise of the nodes
    roads: tuple[str, ...]  # likewise of the roads
    crs: str | None  # of the geometry; None for planar metres
    road_geometry: Callable[[], list[NDArray[np.float64]]]  # gives each road's line, [point, (x, y)]
    road_length: NDArray[np.float64]  # the true length, m
    road_width: NDArray[np.float64]  # m
    cell_road: NDArray[np.intp]  # each cell's index into `roads`
    cell_span: NDArray[np.float64]  # [cell, (from, to)], as fractions of the road's length
    start: float  # s
    dt: float  # s
    steps: int  # how many the run takes
    find: Callable[[str, str], Any]  # find("emission_model", "eea") gives that plugin, or raises InputError
    note: Callable[[str], None]  # tells the user of an assumption
    cache: dict[str, Any] = field(default_factory=dict)  # lives as long as the Model; key it by plugin name
    detectors: Detectors | None = None  # None if the network has none
