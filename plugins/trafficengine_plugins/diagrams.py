"""The fundamental diagrams: how flow depends on density."""

import math

from trafficengine.plugin import Diagram, InputError, Road, StatedRoad, hookimpl

WAVE_SPEED = 18.0  # km/h, as queues are seen to dissolve


def greenshields_flow(density: float, road: Road) -> float:
    """Speed falls in a straight line with density: v = V (1 − r/R). Greenshields (1935)."""
    return road.speed * density * (1 - density / road.jam_density)


def greenshields_peak(road: Road) -> float:
    return road.jam_density / 2


def greenshields_calibrate(road: StatedRoad) -> tuple[float, float]:
    """Speed and jam density settle everything: the capacity is V R / 4."""
    return math.inf, road.speed


def triangular_flow(density: float, road: Road) -> float:
    """Free flow, then capacity, then congestion: q = min(V r, C, w (R − r)). Daganzo's cell transmission model."""
    return min(road.speed * density, road.capacity, road.wave_speed * (road.jam_density - density))


def triangular_peak(road: Road) -> float:
    corner = road.wave_speed * road.jam_density / (road.speed + road.wave_speed)
    return min(corner, road.capacity / road.speed)


def triangular_calibrate(road: StatedRoad) -> tuple[float, float]:
    """A capacity alone sets the wave speed. Stated together with one, it flattens the triangle's top."""
    if road.wave_speed is not None:
        return (math.inf if road.capacity is None else road.capacity), road.wave_speed
    if road.capacity is None:
        return math.inf, min(WAVE_SPEED, road.speed)
    if road.capacity >= road.speed * road.jam_density:
        raise InputError(
            f"a capacity of {road.capacity:g} veh/h (all lanes) cannot flow at {road.speed:g} km/h with a jam "
            f"density of {road.jam_density:g} veh/km; keep capacity under speed × jam_density, or leave it out"
        )
    return math.inf, road.capacity / (road.jam_density - road.capacity / road.speed)


@hookimpl
def trafficengine_diagrams() -> list[Diagram]:
    return [
        Diagram("triangular", triangular_flow, triangular_peak, triangular_calibrate, default=True),
        Diagram("greenshields", greenshields_flow, greenshields_peak, greenshields_calibrate),
    ]
