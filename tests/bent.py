"""A diagram with two settings of its own, written as an outside plugin would be."""

import math

from trafficengine.plugin import Diagram, InputError, hookimpl


def flow(density, road):
    """q = V r (1 − (r / R)^n), with its top cut off at a part of its height."""
    speed, jam_density, _, _ = road
    exponent, top = road.parameters
    height = speed * critical_density(road) * exponent / (1 + exponent)
    return min(speed * density * (1 - (density / jam_density) ** exponent), top * height)


def critical_density(road):
    return road.jam_density * (1 + road.parameters[0]) ** (-1 / road.parameters[0])


def calibrate(stated):
    if stated.parameters[0] <= 0:
        raise InputError("the `exponent` must be above zero")
    return math.inf, stated.parameters[0] * stated.speed


BENT = Diagram("bent", flow, critical_density, calibrate, settings={"exponent": 0.7, "top": 0.95})


@hookimpl
def trafficengine_diagrams():
    return [BENT]
