"""The transpose of `forward/muscl.py`. `bar` holds the derivatives by what is in `muscl`."""

from trafficengine._core.jit.compiler import inline, kernel
from trafficengine._core.jit.machine import call, view
from trafficengine._core.jit.sums import clear, copy_to
from trafficengine._solver.adjoint.diagrams import evaluate_vjp
from trafficengine._solver.adjoint.workspace import Gradient, ReverseScratch, ReverseStep
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.forward.muscl import BACK, FRONT, flatness, kept_part, room_in, traffic_at
from trafficengine._solver.forward.roads import cells_of, roads_of
from trafficengine._solver.forward.workspace import TIE, TINY, Faces, Muscl, Run, Scratch, Span

_TRACE = 1e-12  # veh/km. The fraction that leaves of so few has huge derivatives, made of rounding, and no effect
_ALL = 1 + 1e-8  # a fraction that is 1 but for the rounding of the cells' length


@inline
def correct_leaving_vjp(run: Run, scratch: ReverseScratch, span: Span, c: int) -> None:
    """Take `leaving_bar` from Godunov's fractions, except in each road's last cell."""
    if scratch.muscl_bar.kernel:
        leaving_bar, corrected_bar = view(scratch.leaving_bar, 0, span.cells), scratch.muscl_bar.leaving[c]
        copy_to(view(corrected_bar, 0, span.cells), leaving_bar)
        clear(leaving_bar)
        for last in roads_of(run.net.roads.last_cell, span):
            leaving_bar[last], corrected_bar[last] = corrected_bar[last], 0.0


@inline
def prepare_vjp(run: Run, scratch: ReverseScratch, span: Span, step: ReverseStep) -> None:
    bar = scratch.muscl_bar
    if bar.kernel:
        call(bar.kernel, (run, step.gradient, scratch.forward, bar, span, step.state_bar, scratch.density_bar))


def find_fractions_vjp(
    run: Run, gradient: Gradient, scratch: Scratch, bar: Muscl, span: Span, state_bar: Floats, density_bar: Floats
) -> float:
    muscl = scratch.muscl
    _clear_faces(run, bar.now, span)
    _clear_faces(run, bar.midway, span)
    for c in range(run.net.classes):
        _find_leaving_vjp(run, gradient, scratch, bar, span, c, density_bar)
    _evaluate_vjp(run, gradient, muscl.midway, bar.midway, span)
    for c in range(run.net.classes):
        _half_step_vjp(run, muscl, bar, span, c)
    _evaluate_vjp(run, gradient, muscl.now, bar.now, span)
    for c in range(run.net.classes):
        _reconstruct_vjp(run, gradient, muscl, bar, span, c, state_bar)
    return 0.0


@kernel
def _clear_faces(run: Run, faces: Faces, span: Span) -> None:
    for side in range(2):
        clear(view(faces.total[side], 0, span.cells))
        for c in range(run.net.classes):
            for array in (faces.density, faces.demand, faces.supply, faces.speed):
                clear(view(array[side, c], 0, span.cells))


@kernel
def _find_leaving_vjp(
    run: Run, gradient: Gradient, scratch: Scratch, bar: Muscl, span: Span, c: int, density_bar: Floats
) -> None:
    """leaving = min(demand, supply ahead, room ahead) / total × dt / dx × front / mean"""
    net, midway, density, dt = run.net, scratch.muscl.midway, scratch.density, run.net.dt
    mean, mean_bar, leaving_bar = scratch.muscl.mean[c], bar.mean[c], bar.leaving[c]
    front, front_bar = midway.density[FRONT, c], bar.midway.density[FRONT, c]
    demand, demand_bar = midway.demand[FRONT, c], bar.midway.demand[FRONT, c]
    supply, supply_bar = midway.supply[BACK, c], bar.midway.supply[BACK, c]
    jam, jam_bar = cells_of(net, run.inputs.jam_density, span, c), cells_of(net, gradient.inputs.jam_density, span, c)
    inverse, total_bar = midway.inverse[FRONT], bar.midway.total[FRONT]
    per_km = cells_of(net, net.roads.inverse_length, span, 0)
    clear(view(mean_bar, 0, span.cells))
    for i in range(span.cells - 1):
        if leaving_bar[i] == 0 or mean[i] < _TRACE:
            continue
        ratio = dt * per_km[i]
        room = room_in(jam[i + 1], density[i + 1], ratio)
        ahead = min(supply[i + 1], room)
        flow, factor = min(demand[i], ahead), inverse[i] * ratio / mean[i]
        leaving, flow_bar = flow * factor * front[i], leaving_bar[i] * factor * front[i]
        if leaving > _ALL:
            continue
        front_bar[i] = leaving_bar[i] * flow * factor
        total_bar[i] -= leaving_bar[i] * leaving * inverse[i]
        mean_bar[i] = -leaving_bar[i] * leaving / mean[i]
        if demand[i] <= ahead * TIE:
            demand_bar[i] = flow_bar
        elif supply[i + 1] <= room:
            supply_bar[i + 1] = flow_bar
        elif room > 0:
            jam_bar[i + 1] += flow_bar / ratio
            density_bar[i + 1] -= flow_bar / ratio


@kernel
def _evaluate_vjp(run: Run, gradient: Gradient, faces: Faces, bar: Faces, span: Span) -> None:
    for side in range(2):
        for c in range(run.net.classes):
            evaluate_vjp(run, gradient, span, c, faces.total[side], faces.inverse[side], traffic_at(bar, side, c))
        for c in range(run.net.classes):
            density_bar, total_bar, pce = bar.density[side, c], bar.total[side], run.net.pce[c]
            for i in range(span.cells):
                density_bar[i] += pce * total_bar[i]


@kernel
def _half_step_vjp(run: Run, muscl: Muscl, bar: Muscl, span: Span, c: int) -> None:
    """midway = max(now + gained, 0) at both faces, where gained = dt / (2 dx) × (flow at the back − at the front)"""
    per_km, dt = cells_of(run.net, run.net.roads.inverse_length, span, 0), run.net.dt
    for side in range(2):
        midway, midway_bar = muscl.midway.density[side, c], bar.midway.density[side, c]
        for i in range(span.cells):
            midway_bar[i] = midway_bar[i] if midway[i] > 0 else 0.0
    back_bar, front_bar = bar.midway.density[BACK, c], bar.midway.density[FRONT, c]
    for side in range(2):
        density, density_bar = muscl.now.density[side, c], bar.now.density[side, c]
        speed, speed_bar = muscl.now.speed[side, c], bar.now.speed[side, c]
        midway_bar, hours = bar.midway.density[side, c], 0.5 * dt if side == BACK else -0.5 * dt
        for i in range(span.cells):
            flow_bar = (back_bar[i] + front_bar[i]) * hours * per_km[i]
            density_bar[i], speed_bar[i] = midway_bar[i] + flow_bar * speed[i], flow_bar * density[i]


@kernel
def _reconstruct_vjp(
    run: Run, gradient: Gradient, muscl: Muscl, bar: Muscl, span: Span, c: int, state_bar: Floats
) -> None:
    net, mean, mean_bar, half, half_bar = run.net, muscl.mean[c], bar.mean[c], muscl.half_slope[c], bar.half_slope[c]
    back_bar, front_bar = bar.now.density[BACK, c], bar.now.density[FRONT, c]
    jam, jam_bar = cells_of(net, run.inputs.jam_density, span, c), cells_of(net, gradient.inputs.jam_density, span, c)
    for i in range(span.cells):
        mean_bar[i] += back_bar[i] + front_bar[i]
        half_bar[i] = front_bar[i] - back_bar[i]
    first, last = roads_of(net.roads.first_cell, span), roads_of(net.roads.last_cell, span)
    for road in range(len(first)):
        flat = flatness(1 + last[road] - first[road])
        for i in range(first[road] + 1, last[road]):
            for j in range(i - 1, i + 1 if half[i] else 0):
                by_difference, by_flat = _half_slope_partials(half[i], mean[j + 1] - mean[j], flat * jam[i] + TINY)
                mean_bar[j + 1] += half_bar[i] * by_difference
                mean_bar[j] -= half_bar[i] * by_difference
                jam_bar[i] += half_bar[i] * by_flat * flat
    vehicles_bar, per_km = cells_of(net, state_bar, span, c), cells_of(net, net.roads.inverse_length, span, 0)
    for i in range(span.cells):
        vehicles_bar[i] += mean_bar[i] * per_km[i]


@inline
def _half_slope_partials(half: float, difference: float, flat: float) -> tuple[float, float]:
    """Through one of its two differences d, of which it keeps k d: 1 / h = Σ 1 / (k d), so ∂h/∂(k d) = (h / (k d))²."""
    kept = kept_part(difference, flat)
    by_kept = (half / (kept * difference)) ** 2
    return by_kept * kept * (3 - 2 * kept), by_kept * 2 * difference * kept * (kept - 1) / flat
