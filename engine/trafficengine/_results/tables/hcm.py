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


def back_of_queue_95(shortest: Floats, longest: Floats, flow_ratio: Floats, spacing: Floats) -> Floats:
    """In metres, at a signal, from the standing queue's extremes by [cycle, road].

    Vehicles still join a queue while its front moves off, so the part that forms in the red reaches 1 / (1 − v/s)
    times as far back. The mean Q of that, in vehicles a lane, varies from cycle to cycle by the HCM's factor
    min(1.8, 1 + 1.64 / √Q). Where the queue grows or shrinks by more than that, its own 95th percentile counts.
    """
    back = shortest + (longest - shortest) / (1 - flow_ratio.clip(0, 0.9))
    mean = back.mean(axis=0)
    factor = np.minimum(1 + _Z_95 * np.sqrt(spacing / (mean + 1e-9)), _MOST_FACTOR)
    return np.maximum(mean * factor, np.percentile(back, 95, axis=0))


def queue_95(mean: Floats, v_c: Floats, could_pass: Floats, spacing: Floats) -> Floats:
    """In metres, at a give-way: the HCM's 95th percentile, or less in proportion if the `mean` is below the HCM's.

    In vehicles both are (c T / 4) [x − 1 + √((x − 1)² + 8 k x / (c T))], with k = 3 and k = 1. `could_pass` is c T.
    """
    excess, spread = v_c - 1, 8 * v_c / (could_pass + 1e-9)
    usual, high = (spacing * could_pass / 4 * (excess + np.sqrt(excess**2 + k * spread)) for k in (1, 3))
    return high * np.minimum(mean / (usual + 1e-9), 1.0)
