"""The objective `misfit`: how far the detectors' flows and speeds are from those that were measured.

It is the mean of |log(modelled / measured)| over the flows, plus that over the speeds, so 0.1 is about 5% in each.
Logarithms weigh a queue's low speeds as they do free flow, and absolute values let a wild reading count for little.
"""

from typing import Any

import numpy as np

from trafficengine.plugin import Array, InputError, Network, Objective, Series

ROUNDING = 0.02  # errors smaller than this count quadratically, which gives the sum a slope at zero
# Added to both sides of a ratio, so that a standstill or an empty road is no infinite error.
FEW_VEHICLES = 100.0  # veh/h
CRAWL = 1.0  # km/h


def mean_error(modelled: Any, measured: Array, weight: Array, floor: float) -> Any:
    counts = np.isfinite(measured) * weight[:, None]
    error = np.log((modelled + floor) / (np.nan_to_num(measured) + floor))
    return ((np.hypot(error, ROUNDING) - ROUNDING) * (counts / (counts.sum() or 1))).sum()


def misfit_for(network: Network) -> Objective:
    detectors = network.detectors
    if not detectors or np.isnan([detectors.measured_flow, detectors.measured_speed])[:, detectors.weight > 0].all():
        raise InputError(
            "no detector has a measured `flow` or `speed` within the run; "
            "state them under [detectors.NAME], or start from the result of `calibrate`"
        )

    def combine(flow: Any, density: Any) -> Any:
        of_flows = mean_error(flow, detectors.measured_flow, detectors.weight, FEW_VEHICLES)
        return of_flows + mean_error(detectors.speed(flow, density), detectors.measured_speed, detectors.weight, CRAWL)

    places = detectors.road, detectors.position, None, detectors.edges
    return Objective(MISFIT.name, [Series("flow", *places), Series("density", *places)], combine=combine)


MISFIT = Objective(
    "misfit", [], "1", "relative error of the detectors' flows and speeds", for_network=misfit_for, default=True
)
