"""Travel times from cumulative counts, first in and first out.

With N_in(t) vehicles having joined a road or queue by time t, and N_out(t) having left it, the driver who joins at t
leaves at N_out⁻¹(N_in(t)): the travel time is the horizontal distance between the two curves.
"""

import numpy as np

from trafficengine._core.jit.compiler import entry, inline, kernel
from trafficengine._solver.discretize.arrays import Floats

TRACE = 1e-3  # of what a road can carry in a step: the numerical tail of a platoon, which holds nobody up


@kernel
def exit_time(times: Floats, left: Floats, k: int, number: float, capacity: float, dt: float) -> tuple[float, float]:
    """When `left` reaches this vehicle's `number`, from `times[k]` on: at the earliest, and by linear interpolation.

    For the earliest, the flow between two times may have begun as it was before or after them, or at `capacity`
    (veh/s) if there was none before. Those who remain at the end leave at `capacity`.
    """
    wanted = number - TRACE * capacity * dt
    if left[k] >= wanted:
        return times[k], times[k]
    after = k + int(np.searchsorted(left[k:], wanted))
    start, ahead = times[after - 1], number - left[after - 1]
    if after == len(times):
        return start + ahead / capacity, start + ahead / capacity
    even, before = flow_after(times, left, after - 1), flow_after(times, left, after - 2)
    brisk = max(even, before if before > TRACE * capacity else capacity, flow_after(times, left, after))
    return min(start + ahead / brisk, times[after]), min(start + ahead / even, times[after])


@inline
def flow_after(times: Floats, counts: Floats, k: int) -> float:
    return (counts[k + 1] - counts[k]) / (times[k + 1] - times[k]) if 0 <= k < len(times) - 1 else 0.0


def travel_times(times: Floats, joined: Floats, left: Floats, capacity: float, dt: float) -> Floats:
    """In seconds, for the driver who joins at each of the `times`."""
    _exit_times(times, joined, np.maximum.accumulate(left), capacity, dt, exits := np.empty(len(times)))
    return exits - times


@entry
def _exit_times(times: Floats, joined: Floats, left: Floats, capacity: float, dt: float, exits: Floats) -> None:
    for k in range(len(times)):
        exits[k] = exit_time(times, left, k, joined[k], capacity, dt)[1]
