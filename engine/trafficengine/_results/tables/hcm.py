"""What the junction table takes from the Highway Capacity Manual (HCM), 2010 and later."""

import numpy as np

from trafficengine._solver.discretize.arrays import Flags, Floats

AT_SIGNALS = (10, 20, 35, 55, 80)  # s: the most delay of the levels of service A to E
ELSEWHERE = (10, 15, 25, 35, 50)
OVER_CAPACITY = 1.001  # v/c; a junction that passes just what comes is not over it by rounding
_Z_95, _MOST_FACTOR = 1.64, 1.8


def level_of_service(delay: Floats, v_c: Floats, at_signal: Flags) -> list[str]:
    level = np.where(at_signal, np.searchsorted(AT_SIGNALS, delay), np.searchsorted(ELSEWHERE, delay))
    return ["ABCDEF"[k] for k in np.where(v_c > OVER_CAPACITY, len(AT_SIGNALS), level)]


def back_of_queue(shortest: Floats, longest: Floats, flow_ratio: Floats) -> Floats:
    """At a signal, from the standing queue's extremes in a cycle.

    Vehicles still join a queue while its front moves off, so the part that forms in the red reaches 1 / (1 − v/s)
    times as far back.
    """
    return shortest + (longest - shortest) / (1 - flow_ratio.clip(0, 0.9))


def signal_queue_95(back: Floats, v_c: Floats, green_share: Floats, spacing: Floats) -> Floats:
    """In metres: the mean `back` of queue, times the HCM's percentile factor. A vehicle takes `spacing` in a lane."""
    overload = 0.6 * _Z_95**0.24 * green_share**0.33 * (1 - np.exp(2 - 2 * np.maximum(v_c, 1)))
    return back * np.minimum(1 + _Z_95 * np.sqrt(spacing / (back + 1e-9)) + overload, _MOST_FACTOR)


def give_way_queue_95(mean: Floats, v_c: Floats, could_pass: Floats, spacing: Floats) -> Floats:
    """In metres: the `mean` queue, times the ratio of the HCM's 95th percentile to its mean.

    In vehicles both are (c T / 4) [x − 1 + √((x − 1)² + 8 k x / (c T))], with k = 3 and k = 1. `could_pass` is c T.
    Under capacity it is at most the HCM's own, since a longer queue than that is not there by chance.
    """
    excess, spread = v_c - 1, 8 * v_c / (could_pass + 1e-9)
    usual, high = (spacing * could_pass / 4 * (excess + np.sqrt(excess**2 + k * spread)) for k in (1, 3))
    return high * np.minimum(mean / (usual + 1e-9), np.where(v_c > 1, np.inf, 1.0))
