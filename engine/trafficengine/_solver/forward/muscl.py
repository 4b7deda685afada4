"""The second-order scheme, MUSCL-Hancock with van Leer's limiter. `adjoint/muscl.py` is its transpose.

Godunov's scheme takes the flux between two cells from their mean densities at the start of the step. This one takes
it from the densities on the two sides of their common *face*, in the middle of the step. For each class:

    reconstruct   ρ± = ρ ± h at a cell's front and back, where h is half the limited slope
    half a step   ρ± ← ρ± − Δt / (2 Δx) × (ρ₊ v(r₊) − ρ₋ v(r₋))
    flux          F[i] = ρ₊[i] / r₊[i] × min(D(r₊[i]), S(r₋[i + 1]))

No more leave a cell than it holds, and no more enter than fit. A road's first and last cells have no slope, so the
nodes see what they do in Godunov's scheme. All that changes is the fraction `leaving` of the cells before the last, by
which a class's total and its streams both move.

The time loop calls this by its address, so only a run that asks for the scheme compiles it.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numba import typeof

from trafficengine._core.jit.compiler import address, inline, kernel
from trafficengine._core.jit.machine import call, view
from trafficengine._core.jit.packing import Packed
from trafficengine._core.jit.sums import copy_to
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.forward.roads import cells_of, evaluate_at, roads_of
from trafficengine._solver.forward.terms import longest_block
from trafficengine._solver.forward.workspace import TIE, TINY, Faces, Muscl, Run, Scratch, Span, Traffic

BACK, FRONT = range(2)
_compiled = cache(address)


def muscl_arrays(layout: Layout, function: Callable[..., float], *first_arguments: Packed) -> Muscl:
    """One thread's, with `function` compiled. Under Godunov's scheme they are empty, and nothing is compiled."""
    wanted, classes = layout.scenario.settings.scheme == "muscl", layout.net.classes
    cells = longest_block(layout) if wanted else 0
    now, midway = (Faces(*np.zeros((4, 2, classes, cells)), *np.zeros((2, 2, cells))) for _ in range(2))
    arrays = Muscl(0, now, midway, *np.zeros((3, classes, cells)))
    if not wanted:
        return arrays
    arguments = *first_arguments, Packed(arrays), Span(*[0] * len(Span._fields)), np.empty(0), np.empty(0)
    return arrays._replace(kernel=_compiled(function, tuple(map(typeof, arguments))))


@inline
def prepare(run: Run, scratch: Scratch, span: Span, state: Floats) -> None:
    """After `roads.find_density`: find the second-order fractions of all classes, if the run has that scheme."""
    if scratch.muscl.kernel:
        call(scratch.muscl.kernel, (run, scratch.muscl, span, state, scratch.density))


@inline
def correct_leaving(run: Run, scratch: Scratch, span: Span, c: int) -> None:
    """After `roads.find_leaving`: put them in the place of Godunov's, except in each road's last cell."""
    if scratch.muscl.kernel:
        leaving, corrected = cells_of(run.net, run.leaving, span, c), scratch.muscl.leaving[c]
        for last in roads_of(run.net.roads.last_cell, span):
            corrected[last] = leaving[last]
        copy_to(leaving, view(corrected, 0, span.cells))


def find_fractions(run: Run, muscl: Muscl, span: Span, state: Floats, density: Floats) -> float:
    for c in range(run.net.classes):
        _reconstruct(run, muscl, span, c, state)
    _evaluate(run, muscl.now, span)
    for c in range(run.net.classes):
        _half_step(run, muscl, span, c)
    _evaluate(run, muscl.midway, span)
    for c in range(run.net.classes):
        _find_leaving(run, muscl, span, c, density)
    return 0.0


@inline
def flatness(cells: int) -> float:
    """On a road of so many cells, differences below this part of the jam density fade from the slope.

    That rounds off the limiter's kinks. Else the derivatives in steady traffic would depend on the signs of rounding
    errors. It falls as Δx², which keeps the scheme's order, but stays far above those errors.
    """
    return 1e-3 / cells**2 + 1e-10


@inline
def kept_part(difference: float, flat: float) -> float:
    """Of a difference between two cells: nearly all, unless it is as small as `flat`."""
    return difference * difference / (difference * difference + flat * flat)


@inline
def _half_slope(behind: float, ahead: float, flat: float) -> float:
    """Van Leer's limiter: the slope is the harmonic mean of the two differences, or 0 at a peak or a trough."""
    behind, ahead = behind * kept_part(behind, flat), ahead * kept_part(ahead, flat)
    return behind * ahead / (behind + ahead) if behind * ahead > 0 else 0.0


@kernel
def _reconstruct(run: Run, muscl: Muscl, span: Span, c: int, state: Floats) -> None:
    net, mean, half = run.net, muscl.mean[c], muscl.half_slope[c]
    vehicles, per_km = cells_of(net, state, span, c), cells_of(net, net.roads.inverse_length, span, 0)
    jam = cells_of(net, run.inputs.jam_density, span, c)
    for i in range(span.cells):
        mean[i] = max(vehicles[i], 0.0) * per_km[i] + TINY
    first, last = roads_of(net.roads.first_cell, span), roads_of(net.roads.last_cell, span)
    for road in range(len(first)):
        half[first[road]] = half[last[road]] = 0.0
        flat = flatness(1 + last[road] - first[road])
        for i in range(first[road], last[road] - 1):
            half[i + 1] = _half_slope(mean[i + 1] - mean[i], mean[i + 2] - mean[i + 1], flat * jam[i + 1] + TINY)
    back, front = muscl.now.density[BACK, c], muscl.now.density[FRONT, c]
    for i in range(span.cells):
        back[i], front[i] = mean[i] - half[i], mean[i] + half[i]


@inline
def traffic_at(faces: Faces, side: int, c: int) -> Traffic:
    return Traffic(faces.total[side], faces.demand[side, c], faces.supply[side, c], faces.speed[side, c])


@kernel
def _evaluate(run: Run, faces: Faces, span: Span) -> None:
    """The rest of the `Faces`, from their densities by class."""
    for side in range(2):
        total = faces.total[side]
        for c in range(run.net.classes):
            density, pce = faces.density[side, c], run.net.pce[c]
            for i in range(span.cells):
                total[i] = (total[i] if c else TINY) + pce * density[i]
        for c in range(run.net.classes):
            evaluate_at(run, span, c, traffic_at(faces, side, c), faces.inverse[side])


@kernel
def _half_step(run: Run, muscl: Muscl, span: Span, c: int) -> None:
    per_km, dt = cells_of(run.net, run.net.roads.inverse_length, span, 0), run.net.dt
    back, front = muscl.now.density[BACK, c], muscl.now.density[FRONT, c]
    back_speed, front_speed = muscl.now.speed[BACK, c], muscl.now.speed[FRONT, c]
    for side in range(2):
        now, midway = muscl.now.density[side, c], muscl.midway.density[side, c]
        for i in range(span.cells):
            gained = 0.5 * dt * per_km[i] * (back[i] * back_speed[i] - front[i] * front_speed[i])
            midway[i] = max(now[i] + gained, 0.0)


@inline
def room_in(jam: float, density: float, ratio: float) -> float:
    """The flow that would fill a cell in one step, where `ratio` is Δt / Δx. Its supply wins a tie."""
    return max(jam * TIE - density, 0.0) / ratio


@kernel
def _find_leaving(run: Run, muscl: Muscl, span: Span, c: int, density: Floats) -> None:
    """a = F / ρ × Δt / Δx, at most 1."""
    net, midway, mean, leaving, dt = run.net, muscl.midway, muscl.mean[c], muscl.leaving[c], run.net.dt
    front, inverse = midway.density[FRONT, c], midway.inverse[FRONT]
    demand, supply = midway.demand[FRONT, c], midway.supply[BACK, c]
    jam, per_km = cells_of(net, run.inputs.jam_density, span, c), cells_of(net, net.roads.inverse_length, span, 0)
    for i in range(span.cells - 1):
        ratio = dt * per_km[i]
        flow = min(demand[i], min(supply[i + 1], room_in(jam[i + 1], density[i + 1], ratio)))
        leaving[i] = min(flow * inverse[i] * ratio * (front[i] / mean[i]), 1.0)
