"""What a run's detectors read, beside what they measured."""

from collections.abc import Sequence

import numpy as np

from trafficengine._results.dataset import names
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.forward.terms import NamedTerm
from trafficengine.plugin import Network, Series, Variable

_EACH, _READINGS = ("detector",), ("detector", "period")


def detector_terms(network: Network) -> list[NamedTerm]:
    if not (detectors := network.detectors):
        return []
    places = detectors.road, detectors.position, None, detectors.edges
    return [("the detectors", Series("flow", *places)), ("the detectors", Series("density", *places))]


def detector_variables(network: Network, sums: Sequence[Floats]) -> dict[str, Variable]:
    """`sums` end with those of the `detector_terms`."""
    if not (detectors := network.detectors):
        return {}
    flow, density = (each.clip(0) for each in sums[-2:])
    metres = detectors.position * network.road_length[detectors.road]
    variables = {
        "detector": Variable(_EACH, names(detectors.names), None, "detector"),
        "period": Variable(("period",), detectors.starts, "s", "start of the period", {"length": detectors.period}),
        "detector_road": Variable(_EACH, names(network.roads)[detectors.road], None, "the road that it is on"),
        "detector_position": Variable(_EACH, metres, "m", "distance from its road's start"),
        "detector_flow": Variable(_READINGS, flow, "h-1", "flow of all classes past the detector"),
        "detector_speed": Variable(_READINGS, detectors.speed(flow, density), "km h-1", "flow over density there"),
    }
    if not np.isnan([detectors.measured_flow, detectors.measured_speed]).all():
        variables |= {
            "measured_flow": Variable(_READINGS, detectors.measured_flow, "h-1", "measured flow"),
            "measured_speed": Variable(_READINGS, detectors.measured_speed, "km h-1", "measured speed"),
            "detector_weight": Variable(_EACH, detectors.weight, "1", "weight in a fit; 0 if it is left out"),
        }
    return variables
