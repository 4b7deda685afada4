"""Calibrates each road's fundamental diagram from what the network states."""

import math
from collections.abc import Sequence

from trafficengine._core.errors import InputError, PluginError
from trafficengine._network.capped import peak_of
from trafficengine._network.scenario import Physics
from trafficengine._network.scenario import Road as ScenarioRoad
from trafficengine._network.schema import SPEED, RoadSettings, VehicleClass
from trafficengine._network.values import UNLIMITED, Rule, Schedule
from trafficengine.plugin import Diagram, Road, StatedRoad

JAM_DENSITY = 150.0  # veh/km on each lane: a car and its gap take 6.7 m
# The kinds of control that shape a diagram, and how their bounds are read.
DIAGRAM_KEYS = {
    "capacity": Rule("flow"),
    "free_speed": SPEED,
    "wave_speed": SPEED,
    "jam_density": Rule("density", positive=True),
}


def calibrate(road: RoadSettings, diagram: Diagram, classes: Sequence[VehicleClass]) -> Physics:
    """A `speed_limit` changes the speed that is driven, and leaves the calibration to the road's own."""
    tops = [Schedule.constant(vehicle.max_speed) for vehicle in classes]
    speed = tuple(own.paired(top, min) for own, top in zip(road.speed, tops, strict=True))
    free_speed = tuple(max(schedule.values) for schedule in speed)
    if road.speed_limit:
        limited = zip(speed, road.speed_limit, tops, strict=True)
        speed = tuple(own.paired(limit, _in_force).paired(top, min) for own, limit, top in limited)
    jams = [jam.values[0] for jam in road.jam_density] if road.jam_density else [JAM_DENSITY] * len(classes)
    starts, widths, stated_capacities = cross_sections(road)

    jam, flow_cap, wave_speed, capacity = [], [], [], 0.0
    for free, per_lane in zip(free_speed, jams, strict=True):
        stated = [
            StatedRoad(max(free_speed), per_lane * lanes, value, road.wave_speed)
            for lanes, value in zip(widths, stated_capacities, strict=True)
        ]
        pieces = [_calibrated(diagram, piece, free) for piece in stated]
        if any(piece.capacity == 0 < peak for piece, (_, peak) in zip(stated, pieces, strict=True)):
            raise InputError(
                f"the diagram {diagram.name!r} cannot close a road, since its flow passes `Road.capacity`; give this "
                "road another `diagram`"
            )
        jam.append(Schedule(starts, tuple(piece.jam_density for piece in stated)))
        flow_cap.append(Schedule(starts, tuple(piece.capacity for piece, _ in pieces)))
        wave_speed.append(Schedule(starts, tuple(piece.wave_speed for piece, _ in pieces)))
        capacity = max(capacity, *(peak for _, peak in pieces))
    fastest = max(*free_speed, *(max(schedule.values) for schedule in (*speed, *wave_speed)))
    jam_density = tuple(max(schedule.values) for schedule in jam)
    if len(set(widths)) == 1:
        jam = [Schedule.constant(density) for density in jam_density]
    return Physics(
        diagram, speed, jam_density, tuple(flow_cap), tuple(wave_speed), capacity, free_speed, fastest, tuple(jam)
    )


def cross_sections(road: RoadSettings) -> tuple[tuple[float, ...], list[float], list[float | None]]:
    """When the road changes, and from then on its lanes and their stated capacity. With none open, it is closed."""
    starts = road.lanes.paired(road.capacity, max).starts if road.capacity else road.lanes.starts
    lanes = [road.lanes.at(start) for start in starts]
    capacities = [
        road.capacity.at(start) * count if road.capacity else None if count else 0.0
        for start, count in zip(starts, lanes, strict=True)
    ]
    return starts, [count or max(lanes) for count in lanes], capacities


def fastest_wave(
    road: ScenarioRoad,
    capacity: float | None = None,
    free_speed: float | None = None,
    wave_speed: float | None = None,
    jam_density: float | None = None,
) -> float:
    """The backward wave that the road would have with these keys in place of its own. Infinite if they make no road."""
    stated, physics, lanes = road.stated, road.physics, max(road.stated.lanes.values)
    if capacity is None and stated.capacity:
        capacity = max(stated.capacity.values)
    speed, jam = free_speed or max(physics.free_speed), jam_density * lanes if jam_density else min(physics.jam_density)
    try:
        return physics.diagram.calibrate(
            StatedRoad(speed, jam, capacity and capacity * lanes, wave_speed or stated.wave_speed)
        )[1]
    except InputError:
        return math.inf


def _in_force(own: float, limit: float) -> float:
    return own if limit == UNLIMITED else limit


def _calibrated(diagram: Diagram, stated: StatedRoad, speed: float) -> tuple[Road, float]:
    """One class's parameters, and its peak flow."""
    try:
        capacity, wave_speed = diagram.calibrate(stated)
        road = Road(speed, stated.jam_density, min(float(capacity), UNLIMITED), float(wave_speed))
        peak = peak_of(diagram, road)
    except InputError:
        raise
    except Exception as error:
        raise PluginError(f"the diagram {diagram.name!r} failed on {stated}: {error!r}") from error
    if not (0 <= peak < math.inf and 0 <= road.wave_speed < math.inf):
        raise PluginError(f"the diagram {diagram.name!r} gave a peak flow of {peak} for {road}")
    return road, peak
