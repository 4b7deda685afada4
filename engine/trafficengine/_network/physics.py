"""Calibrates each road's fundamental diagram from what the network states."""

import math
from collections.abc import Mapping, Sequence

from trafficengine._core.errors import InputError, PluginError
from trafficengine._network.capped import peak_of, road_from
from trafficengine._network.keys import RoadSettings
from trafficengine._network.scenario import Physics
from trafficengine._network.scenario import Road as ScenarioRoad
from trafficengine._network.schema import VehicleClass
from trafficengine._network.values import UNLIMITED, Schedule, total
from trafficengine.plugin import Diagram, Road, StatedRoad

JAM_DENSITY = 150.0  # veh/km on each lane: a car and its gap take 6.7 m


def calibrate(
    road: RoadSettings, diagram: Diagram, parameters: dict[str, Schedule], classes: Sequence[VehicleClass]
) -> Physics:
    """A `speed_limit` changes the speed that is driven, and leaves the calibration to the road's own."""
    tops = [Schedule.constant(vehicle.max_speed) for vehicle in classes]
    speed = tuple(own.paired(top, min) for own, top in zip(road.speed, tops, strict=True))
    free_speed = tuple(max(schedule.values) for schedule in speed)
    if road.speed_limit:
        limited = zip(speed, road.speed_limit, tops, strict=True)
        speed = tuple(own.paired(limit, _in_force).paired(top, min) for own, limit, top in limited)
    jams = [jam.values[0] for jam in road.jam_density] if road.jam_density else [JAM_DENSITY] * len(classes)
    starts, widths, stated_capacities = cross_sections(road, *parameters.values())
    tuned = [[each.at(start) for each in parameters.values()] for start in starts]

    jam, flow_cap, wave_speed, capacity = [], [], [], 0.0
    for free, per_lane in zip(free_speed, jams, strict=True):
        stated = [
            StatedRoad(max(free_speed), per_lane * lanes, value, road.wave_speed)._replace(parameters=own)
            for lanes, value, own in zip(widths, stated_capacities, tuned, strict=True)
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
    if road.closed:  # it is still the road that it would be if it opened
        opened = calibrate(road._replace(closed=None), diagram, parameters, classes)
        capacity, fastest = opened.capacity, opened.fastest_wave
    jam_density = tuple(max(schedule.values) for schedule in jam)
    if len(set(widths)) == 1:
        jam = [Schedule.constant(density) for density in jam_density]
    return Physics(
        diagram,
        speed,
        jam_density,
        tuple(flow_cap),
        tuple(wave_speed),
        capacity,
        free_speed,
        fastest,
        tuple(jam),
        parameters,
    )


def cross_sections(road: RoadSettings, *others: Schedule) -> tuple[tuple[float, ...], list[float], list[float | None]]:
    """The times at which a road changes, and from each on its number of lanes and their stated capacity.

    A road that is closed, or has no lane open, keeps the room of all its lanes, and gets the capacity 0.
    """
    starts = total((road.lanes, *filter(None, [road.capacity, road.closed]), *others)).starts
    lanes = [road.lanes.at(start) for start in starts]
    open_lanes = [0.0 if road.closed and road.closed.at(start) else road.lanes.at(start) for start in starts]
    capacities = [
        road.capacity.at(start) * count if road.capacity else None if count else 0.0
        for start, count in zip(starts, open_lanes, strict=True)
    ]
    return starts, [count or max(lanes) for count in lanes], capacities


def fastest_wave(road: ScenarioRoad, controls: Mapping[str, float]) -> float:
    """The backward wave that the road would have with these values of some kinds of control. Infinite if invalid."""
    stated, physics, lanes = road.stated, road.physics, max(road.stated.lanes.values)
    capacity = controls.get("capacity", max(stated.capacity.values) if stated.capacity else None)
    changed = StatedRoad(
        controls.get("free_speed", max(physics.free_speed)),
        controls["jam_density"] * lanes if "jam_density" in controls else min(physics.jam_density),
        capacity and capacity * lanes,
        controls.get("wave_speed", stated.wave_speed),
    )._replace(parameters=[controls.get(name, max(each.values)) for name, each in physics.parameters.items()])
    try:
        return physics.diagram.calibrate(changed)[1]
    except InputError:
        return math.inf


def _in_force(own: float, limit: float) -> float:
    return own if limit == UNLIMITED else limit


def _calibrated(diagram: Diagram, stated: StatedRoad, speed: float) -> tuple[Road, float]:
    """One class's parameters, and its peak flow."""
    try:
        road = road_from(stated._replace(speed=speed), *map(float, diagram.calibrate(stated)))
        peak = peak_of(diagram, road)
    except InputError:
        raise
    except Exception as error:
        raise PluginError(f"the diagram {diagram.name!r} failed on {stated}: {error!r}") from error
    if not (0 <= peak < math.inf and 0 <= road.wave_speed < math.inf):
        raise PluginError(f"the diagram {diagram.name!r} gave a peak flow of {peak} for {road}")
    return road, peak
