"""The transpose of the update along the roads, of the roads stage, and of the sums over cells."""

from trafficengine._core.jit.compiler import inline, kernel
from trafficengine._core.jit.machine import call, view
from trafficengine._core.jit.sums import any_in
from trafficengine._solver.adjoint import streams
from trafficengine._solver.adjoint.diagrams import evaluate_vjp
from trafficengine._solver.adjoint.muscl import correct_leaving_vjp, prepare_vjp
from trafficengine._solver.adjoint.workspace import NEGLIGIBLE_GRADIENT, Gradient, ReverseScratch, ReverseStep
from trafficengine._solver.discretize.arrays import Floats, Net
from trafficengine._solver.forward import muscl, roads
from trafficengine._solver.forward.blocks import by_block
from trafficengine._solver.forward.observe import rate_arguments
from trafficengine._solver.forward.roads import cells_of, road_classes_of, roads_of
from trafficengine._solver.forward.workspace import TIE, Ports, Run, Span, Traffic


@by_block
def reverse_roads(run: Run, scratch: ReverseScratch, span: Span, step: ReverseStep) -> None:
    """Turn x_bar of one block's cells into that of the step before. It reads and clears the adjoints of its `Ports`."""
    net, forward, density_bar = run.net, scratch.forward, scratch.density_bar
    number, gradient, now, state_bar = step.number, step.gradient, step.state, step.state_bar
    roads.find_density(run, forward, span, now)
    muscl.prepare(run, forward, span, now)
    for i in range(span.cells):
        density_bar[i] = 0.0
    ends_matter = _ends_matter(net, gradient.ports, span)
    for c in range(net.classes):
        roads.find_leaving(run, forward, span, c)
        muscl.correct_leaving(run, forward, span, c)
        _move_totals_vjp(run, gradient, scratch, span, c, now, state_bar)
        if net.streams.routed:
            streams.move_vjp(run, scratch, span, c, step)
        correct_leaving_vjp(run, scratch, span, c)
        if ends_matter and run.free[span.block, c]:  # their derivatives go the long way
            roads.evaluate_diagrams(run, forward, span, c)
            roads.find_flows(run, forward, span, c)
        _reverse_rates(run, gradient, scratch, span, c, now, state_bar, number)
        if run.free[span.block, c]:
            _reverse_free_flow(run, gradient, scratch, span, c)
        else:
            _reverse_flows(run, scratch, span, c)
            _reverse_ends(run, gradient, scratch, span, c)
            _reverse_diagrams(run, gradient, scratch, span, c)
    prepare_vjp(run, scratch, span, step)

    per_km = cells_of(net, net.roads.inverse_length, span, 0)
    for c in range(net.classes):
        vehicles_bar, pce = cells_of(net, state_bar, span, c), net.pce[c]
        for i in range(span.cells):
            vehicles_bar[i] = _flushed(vehicles_bar[i] + density_bar[i] * pce * per_km[i])


@inline
def _ends_matter(net: Net, ports_bar: Ports, span: Span) -> bool:
    """Whether any demand or supply at the ends of this block's roads has an adjoint: only if a node was solved."""
    first, count = span.first_road * net.classes, (span.end_road - span.first_road) * net.classes
    for port_bar in (ports_bar.demand, ports_bar.supply, ports_bar.capacity):
        if any_in(view(port_bar, first, count)):
            return True
    return any_in(roads_of(ports_bar.density, span))


@inline
def _flushed(slope: float) -> float:
    return 0.0 if abs(slope) < NEGLIGIBLE_GRADIENT else slope


@kernel
def _move_totals_vjp(
    run: Run, gradient: Gradient, scratch: ReverseScratch, span: Span, c: int, now: Floats, state_bar: Floats
) -> None:
    """Of N'[i] = N[i] (1 − a[i]) + N[i − 1] a[i − 1], where a is `leaving`.

    With gain[i] = N'_bar[i + 1] − N'_bar[i], that is N_bar = N'_bar + a × gain, and a_bar = N × gain.
    """
    net, gain, leaving_bar, leaving = (
        run.net,
        scratch.gain,
        scratch.leaving_bar,
        cells_of(run.net, run.leaving, span, c),
    )
    vehicles, vehicles_bar = cells_of(net, now, span, c), cells_of(net, state_bar, span, c)
    for i in range(span.cells - 1):
        gain[i] = vehicles_bar[i + 1] - vehicles_bar[i]
    last = roads_of(net.roads.last_cell, span)
    if net.streams.routed:  # it is the streams that the node takes
        for road in range(len(last)):
            gain[last[road]] = -vehicles_bar[last[road]]
    else:
        sending_bar = road_classes_of(net, gradient.ports.sending, span)
        for road in range(len(last)):
            gain[last[road]] = sending_bar[road, c] - vehicles_bar[last[road]]
            sending_bar[road, c] = 0.0
    for i in range(span.cells):
        vehicles_bar[i] += leaving[i] * gain[i]
        leaving_bar[i] = vehicles[i] * gain[i]


@kernel
def _reverse_free_flow(run: Run, gradient: Gradient, scratch: ReverseScratch, span: Span, c: int) -> None:
    """leaving = speed × dt / dx"""
    net, leaving_bar, speed_bar, dt = run.net, scratch.leaving_bar, scratch.speed_bar, run.net.dt
    per_km, input_bar = cells_of(net, net.roads.inverse_length, span, 0), cells_of(net, gradient.inputs.speed, span, c)
    for i in range(span.cells):
        input_bar[i] += leaving_bar[i] * dt * per_km[i] + speed_bar[i]


@kernel
def _reverse_flows(run: Run, scratch: ReverseScratch, span: Span, c: int) -> None:
    """leaving = min(demand, supply ahead) / density × dt / dx"""
    net, forward, dt = run.net, scratch.forward, run.net.dt
    demand, ahead, inverse = forward.demand, forward.supply[1:], forward.inverse
    leaving = cells_of(net, run.leaving, span, c)
    demand_bar, ahead_bar, density_bar = scratch.demand_bar, scratch.supply_bar[1:], scratch.density_bar
    per_km, leaving_bar = cells_of(net, net.roads.inverse_length, span, 0), scratch.leaving_bar
    for i in range(span.cells):
        flow_bar = leaving_bar[i] * inverse[i] * dt * per_km[i]
        demand_bar[i], ahead_bar[i] = (flow_bar, 0.0) if demand[i] <= ahead[i] * TIE else (0.0, flow_bar)
    for i in range(span.cells):
        density_bar[i] -= leaving_bar[i] * inverse[i] * leaving[i]


@kernel
def _reverse_ends(run: Run, gradient: Gradient, scratch: ReverseScratch, span: Span, c: int) -> None:
    """Add the adjoints of the demands and supplies that the nodes read to those of the roads' last and first cells."""
    net, demand, ports_bar = run.net, scratch.forward.demand, gradient.ports
    demand_bar, supply_bar, density_bar = scratch.demand_bar, scratch.supply_bar, scratch.density_bar
    first, last = roads_of(net.roads.first_cell, span), roads_of(net.roads.last_cell, span)
    meter, meter_bar = roads_of(run.inputs.metering, span), roads_of(gradient.inputs.metering, span)
    end_bar, start_bar = road_classes_of(net, ports_bar.demand, span), road_classes_of(net, ports_bar.supply, span)
    first_density_bar, ahead_bar = roads_of(ports_bar.density, span), supply_bar[1:]
    for road in range(len(first)):
        if demand[last[road]] <= meter[road] * TIE:
            demand_bar[last[road]] += end_bar[road, c]
        else:  # the meter stands in for the supply ahead
            meter_bar[road] += end_bar[road, c] + ahead_bar[last[road]]
        end_bar[road, c] = 0.0
    for road in range(len(first)):
        supply_bar[first[road]] = start_bar[road, c]
        density_bar[first[road]] += first_density_bar[road]
        start_bar[road, c] = first_density_bar[road] = 0.0
    if net.classes > 1:
        supply, capacity_bar = (
            road_classes_of(net, run.ports.supply, span),
            road_classes_of(net, ports_bar.capacity, span),
        )
        for road in range(len(first)):
            larger = supply_bar if demand[first[road]] <= supply[road, c] * TIE else demand_bar
            larger[first[road]] += capacity_bar[road, c]
            capacity_bar[road, c] = 0.0


@kernel
def _reverse_rates(
    run: Run, gradient: Gradient, scratch: ReverseScratch, span: Span, c: int, now: Floats, state_bar: Floats, step: int
) -> None:
    speed_bar = scratch.speed_bar
    for i in range(span.cells):
        speed_bar[i] = 0.0
    for term in range(len(gradient.terms)):
        if step > 0 and gradient.rate_kernels[term] and gradient.terms[term]:
            arguments = rate_arguments(run, scratch.forward, span, c, now, term, step)
            outputs = (
                cells_of(run.net, state_bar, span, c),
                speed_bar,
                scratch.density_bar,
                cells_of(run.net, gradient.inputs.free_speed, span, c),
            )
            call(gradient.rate_kernels[term], (arguments, outputs, gradient.terms[term]))


@kernel
def _reverse_diagrams(run: Run, gradient: Gradient, scratch: ReverseScratch, span: Span, c: int) -> None:
    bar = Traffic(scratch.density_bar, scratch.demand_bar, scratch.supply_bar, scratch.speed_bar)
    evaluate_vjp(run, gradient, span, c, scratch.forward.density, scratch.forward.inverse, bar)
