"""Makes every diagram keep to a road's `capacity`, and close with it, though its author may have thought of neither."""

from dataclasses import replace
from functools import cache
from itertools import product

from trafficengine._network.values import UNLIMITED
from trafficengine.plugin import Diagram, Road, StatedRoad

_AT_THE_PEAK = 1 - 1e-13  # a capacity that is only the diagram's own, written out, cuts nothing off
_SAMPLES = [StatedRoad(72.0, 150.0, *keys) for keys in product((0.0, 300.0, 1500.0), (None, 18.0))]


@cache
def capped(diagram: Diagram) -> Diagram:
    """The diagram itself if it keeps to a capacity. Else the same with its top cut off there.

    One whose flow passes its own `Road.capacity` means something else by that number, and cannot be cut.
    """
    kept = True
    for sample in _SAMPLES:
        stated = sample._replace(parameters=list(diagram.settings.values()))
        try:
            cap, wave_speed = diagram.calibrate(stated)
            peak = peak_of(diagram, road_from(stated, cap, wave_speed))
        except Exception:  # a real road will show what is wrong; but a closed one must work
            kept &= bool(stated.capacity)
            continue
        if stated.capacity and peak > cap * (1 + 1e-9):
            return diagram
        kept &= peak <= (stated.capacity or 0.0) * (1 + 1e-9)
    return diagram if kept else _cut_off(diagram)


def road_from(stated: StatedRoad, cap: float, wave_speed: float) -> Road:
    """With the two numbers that `calibrate` gave."""
    return Road(stated.speed, stated.jam_density, min(cap, UNLIMITED), wave_speed)._replace(
        parameters=stated.parameters
    )


def peak_of(diagram: Diagram, road: Road) -> float:
    return diagram.flow(diagram.critical_density(road), road)


def _cut_off(diagram: Diagram) -> Diagram:
    own_flow, own_critical_density, own_calibrate = diagram.flow, diagram.critical_density, diagram.calibrate

    def flow(density: float, road: Road) -> float:
        return min(own_flow(density, road), road.capacity) if road.capacity > 0 else road.capacity

    def critical_density(road: Road) -> float:
        """Any density on the flat top gives the same demand and supply."""
        return own_critical_density(road) if road.capacity > 0 else road.jam_density / 2

    def calibrate(stated: StatedRoad) -> tuple[float, float]:
        if stated.capacity is None:
            return own_calibrate(stated)
        if stated.capacity <= 0:
            return stated.capacity, 0.0 if stated.wave_speed is None else stated.wave_speed
        cap, wave_speed = own_calibrate(stated)
        road = road_from(stated, cap, wave_speed)
        peak = own_flow(own_critical_density(road), road)
        return stated.capacity if stated.capacity < peak * _AT_THE_PEAK else cap, wave_speed

    return replace(diagram, flow=flow, critical_density=critical_density, calibrate=calibrate)
