"""Advection, diffusion and decay on a grid of square cells, and the exact transpose.

A step sweeps east-west and then north-south. A sweep hands fixed fractions of each cell's mass to its two
neighbours, so the scheme is linear, conservative and positive. Upwinding diffuses by itself, and only the
diffusion still missing is added. That is second order in space where the grid resolves the plume
(wind × cell size ≤ 2 × diffusion), and elsewhere smears as little as a linear, positive sweep can.

The boundaries are GHU (3.4): clean air where the wind blows in, and no gradient elsewhere.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from trafficengine.plugin import Array

NEGLIGIBLE = 1e-200  # a plume's far tail is cut here, before it turns into slow subnormal numbers
kernel = numba.njit(cache=True, error_model="numpy")


class Sweep(NamedTuple):
    """Where each cell's mass goes along one axis. The four fractions, by flat index, sum to 1."""

    stays: Array
    ahead: Array
    behind: Array
    escapes: Array
    stride: int  # from a cell to the one ahead


class Transport(NamedTuple):
    """A stretch of time with steady wind, in equal steps."""

    east: Sweep
    north: Sweep
    survives: float  # the fraction that does not decay in a step
    steps: int
    dt: float


def stable_step(east: Array, north: Array, diffusion: float, cell_size: float) -> float:
    """The longest step, s, in which no cell gives away more than it has."""
    outward = max((np.maximum(wind[:, 1:], 0) - np.minimum(wind[:, :-1], 0)).max() for wind in (east, north.T))
    # A cell at an inflow boundary diffuses threefold: once inward, and twice over the half cell outward.
    turnover = outward / cell_size + 3 * diffusion / cell_size**2
    return 1 / turnover if turnover else math.inf


def plan(east: Array, north: Array, diffusion: float, decay: float, cell_size: float, duration: float) -> Transport:
    """The transport by winds through the cells' faces, east[y, x + 1] and north[y + 1, x]. All in m and s."""
    steps = max(1, math.ceil(duration / stable_step(east, north, diffusion, cell_size) - 1e-12))
    dt = duration / steps
    spread = diffusion * dt / cell_size**2
    along_x = [part.ravel() for part in _fractions(east * (dt / cell_size), spread)]
    along_y = [part.T.ravel() for part in _fractions(north.T * (dt / cell_size), spread)]
    sweeps = Sweep._make([*along_x, 1]), Sweep._make([*along_y, north.shape[1]])
    return Transport(*sweeps, math.exp(-decay * dt), steps, dt)


def _fractions(courant: Array, spread: float) -> tuple[Array, Array, Array, Array]:
    """A sweep along the last axis, from the Courant number at each face and the diffusion number."""
    mixing = np.maximum(spread - abs(courant) * (1 - abs(courant)) / 2, 0)
    mixing[:, 0] *= 2 * (courant[:, 0] > 0)
    mixing[:, -1] *= 2 * (courant[:, -1] < 0)
    ahead = (np.maximum(courant, 0) + mixing)[:, 1:]
    behind = (np.maximum(-courant, 0) + mixing)[:, :-1]
    stays = np.maximum(1 - ahead - behind, 0)
    escapes = np.zeros_like(stays)
    escapes[:, 0] += behind[:, 0]
    escapes[:, -1] += ahead[:, -1]
    behind[:, 0] = ahead[:, -1] = 0
    return stays, ahead, behind, escapes


@kernel
def _add_product(total: Array, first: Array, second: Array) -> None:
    for k in range(total.size):
        total[k] += first[k] * second[k]


@kernel
def _push(sweep: Sweep, mass: Array, moved: Array) -> float:
    """Move `mass` into `moved`, and return what left the grid."""
    left, stride = 0.0, sweep.stride
    for k in range(mass.size):
        moved[k] = sweep.stays[k] * mass[k]
        left += sweep.escapes[k] * mass[k]
    _add_product(moved[stride:], sweep.ahead, mass)
    _add_product(moved[:-stride], sweep.behind[stride:], mass[stride:])
    return left


@kernel
def _pull(sweep: Sweep, harm: Array, before: Array) -> None:
    """The transpose of `_push`: mass does the harm of the places that it moves to."""
    stride = sweep.stride
    for k in range(harm.size):
        before[k] = sweep.stays[k] * harm[k]
    _add_product(before[:-stride], sweep.ahead, harm[stride:])
    _add_product(before[stride:], sweep.behind[stride:], harm)


@kernel
def advance(transport: Transport, mass: Array, emitted: Array, integral: Array) -> tuple[float, float]:
    """Carry `mass` on while `emitted` is released evenly, and add its integral over time to `integral`.

    Returns the mass that left the grid and the mass that decayed.
    """
    half_source, half_dt = emitted / (2 * transport.steps), transport.dt / 2
    between = np.empty_like(mass)
    left = decayed = 0.0
    for _ in range(transport.steps):
        for k in range(mass.size):
            integral[k] += half_dt * mass[k]
            mass[k] += half_source[k]
        left += _push(transport.east, mass, between)
        left += _push(transport.north, between, mass)
        if transport.survives < 1:
            decayed += (1 - transport.survives) * mass.sum()
        for k in range(mass.size):
            kept = transport.survives * mass[k]
            mass[k] = (kept if abs(kept) > NEGLIGIBLE else 0.0) + half_source[k]
            integral[k] += half_dt * mass[k]
    return left, decayed


@kernel
def retreat(transport: Transport, harm: Array, weight: Array) -> Array:
    """The transpose of `advance`, for the objective `weight · integral`.

    `harm`, the objective's derivative by mass, goes from the end of the stretch to its start.
    Returns the derivative by `emitted`.
    """
    by_source, between = np.zeros_like(harm), np.empty_like(harm)
    half_dt = transport.dt / 2
    for _ in range(transport.steps):
        for k in range(harm.size):
            harm[k] += half_dt * weight[k]
            by_source[k] += harm[k]
            kept = transport.survives * harm[k]
            harm[k] = kept if abs(kept) > NEGLIGIBLE else 0.0
        _pull(transport.north, harm, between)
        _pull(transport.east, between, harm)
        for k in range(harm.size):
            by_source[k] += harm[k]
            harm[k] += half_dt * weight[k]
    return by_source / (2 * transport.steps)
