"""Builds a freeway from its detectors' positions: a road around each, and a pair of ramps between each two."""

import math
from itertools import pairwise

import networkx as nx
import numpy as np

from trafficengine._api.calibration.stations import Station, stations
from trafficengine._core.errors import InputError
from trafficengine._network.measurements.readings import Measurements, listed

LANE_CAPACITY, RAMP_CAPACITY = 2100.0, 1900.0  # veh/h a lane
JAM_DENSITY, WAVE_SPEED = 140.0, 20.0  # veh/km a lane, and km/h
RAMP_LENGTH, RAMP_SPEED = 400.0, 60.0  # m and km/h
# What a freeway's lane can be like. The free speed's upper bound follows from the measurements.
BOUNDS = {
    "capacity": {"min": 800, "max": 2800},
    "jam_density": {"min": 60, "max": 250},
    "wave_speed": {"min": 8, "max": 35},
}
_SPEED_BOUNDS = 0.6, 1.1  # of the slowest and the fastest detector's free speed
_LEAST_GAP, _LONGEST_GAP = 0.05, 50.0  # km
_APPROACH = 0.4  # km of road before the first detector and after the last


def build_corridor(measured: Measurements) -> nx.MultiDiGraph:
    """Roads are named for their detectors, and on-ramps for the roads that they join. Nothing flows yet."""
    chosen = spaced(measured)
    at = measured.position[chosen]
    borders = 1000 * np.array(
        [measured.position.min() - _APPROACH, *(at[1:] + at[:-1]) / 2, measured.position.max() + _APPROACH]
    ).round(4)
    names, seen = [measured.detectors[k] for k in chosen], [stations(measured)[k] for k in chosen]
    if np.isnan(speeds := np.array([station.free_speed for station in seen])).all():
        raise InputError(f"{measured.source}: a corridor cannot be built without speeds; give those too, or a network")
    speeds = np.interp(at, at[np.isfinite(speeds)], speeds[np.isfinite(speeds)])
    top = math.ceil(_SPEED_BOUNDS[1] * speeds.max())

    graph = nx.MultiDiGraph(source=measured.source, notes=[_description(measured, len(chosen))])
    nodes = ["entry", *(f"before_{name}" for name in names[1:]), "exit"]
    graph.add_nodes_from((node, {"x": x, "y": 0.0}) for node, x in zip(nodes, borders.tolist(), strict=True))
    graph.nodes["entry"]["inflow"] = 0.0
    for k, (name, station) in enumerate(zip(names, seen, strict=True)):
        lanes = measured.lanes[chosen[k]]
        road = _road(station, float(lanes), float(speeds[k])) | {"length": round(borders[k + 1] - borders[k], 3)}
        onward = {"exit_share": 0.0, "priority": 1.0} if k < len(names) - 1 else {}
        graph.add_edge(nodes[k], nodes[k + 1], road=name, cell_speed=top, **road, **onward)
    for (before, after), name, node, x in zip(pairwise(seen), names[1:], nodes[1:], borders[1:].tolist(), strict=False):
        gain = np.nan_to_num(after.flow - before.flow)
        lanes = max(1, math.ceil(1.2 * np.quantile(gain, 0.98) / RAMP_CAPACITY))
        graph.add_node(f"ramp_{name}", x=x - 0.8 * RAMP_LENGTH, y=-0.6 * RAMP_LENGTH, inflow=0.0)
        graph.add_edge(
            f"ramp_{name}", node, road=f"on_{name}", length=RAMP_LENGTH, speed=RAMP_SPEED, lanes=lanes,
            capacity=RAMP_CAPACITY, jam_density=JAM_DENSITY, priority=1.0, metering=lanes * RAMP_CAPACITY,
        )  # fmt: skip
    bounds = BOUNDS | {"free_speed": {"min": math.floor(_SPEED_BOUNDS[0] * speeds.min()), "max": top}}
    graph.graph["controls"] = {kind: {**limits, "roads": names} for kind, limits in bounds.items()}
    road = (np.searchsorted(borders, 1000 * measured.position, "right") - 1).tolist()
    graph.graph["detectors"] = {
        name: {"road": names[k], "position": round(1000 * float(position) - float(borders[k]), 3)}
        for name, k, position in zip(measured.detectors, road, measured.position, strict=True)
    }
    return graph


def spaced(measured: Measurements) -> list[int]:
    """The detectors that get a road of their own."""
    if unplaced := [name for name, at in zip(measured.detectors, measured.position, strict=True) if np.isnan(at)]:
        raise InputError(
            f"{measured.source}: there is no position for {listed(unplaced)}; "
            "add a column position_km, or give the network whose roads they are on"
        )
    if (gap := np.diff(measured.position, prepend=measured.position[0]).max()) > _LONGEST_GAP:
        raise InputError(f"{measured.source}: two detectors are {gap:,.0f} km apart; check --unit position=UNIT")
    chosen: list[int] = []
    for k in np.flatnonzero(measured.fitted & np.isfinite(measured.flow).any(axis=(0, 2))).tolist():
        if not chosen or measured.position[k] - measured.position[chosen[-1]] >= _LEAST_GAP:
            chosen.append(k)
    if len(chosen) < 2:
        raise InputError(
            f"{measured.source}: a corridor needs the flows of two or more sound detectors, at least "
            f"{1000 * _LEAST_GAP:g} m apart; give more, or check --unit position=UNIT"
        )
    return chosen


def _road(station: Station, lanes: float, speed: float) -> dict[str, float]:
    """As it is taken to be where the measurements say nothing: with room for more than was ever counted."""
    lanes = lanes if np.isfinite(lanes) else max(1, round(station.peak_flow / LANE_CAPACITY + 0.2))
    capacity = min(max(LANE_CAPACITY, 1.1 * station.peak_flow / lanes), BOUNDS["capacity"]["max"])
    jam_density = min(max(JAM_DENSITY, capacity / speed + capacity / WAVE_SPEED), BOUNDS["jam_density"]["max"])
    return {"lanes": lanes, "speed": speed, "capacity": capacity, "jam_density": jam_density, "wave_speed": WAVE_SPEED}


def _description(measured: Measurements, roads: int) -> str:
    lanes = " The lanes are estimated from the highest flows." * bool(np.isnan(measured.lanes).any())
    return (
        f"The corridor is built from the detectors' positions: {roads} roads, with an exit and an on-ramp between each "
        f"two. These ramps are not the real ones: they make up the differences in flow, miscounts included.{lanes}"
    )
