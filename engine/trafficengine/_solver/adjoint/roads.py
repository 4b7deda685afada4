"""The transpose of the update along the roads, of the roads stage, and of the sums over cells."""

from trafficengine._core.jit.compiler import inline, kernel
from trafficengine._core.jit.machine import call, view
from trafficengine._core.jit.sums import any_in
from trafficengine._solver.adjoint import streams
from trafficengine._solver.adjoint.workspace import NEGLIGIBLE_SLOPE, ReverseMember, ReverseStep, Slopes
from trafficengine._solver.discretize.arrays import Floats, Net
from trafficengine._solver.forward import roads
from trafficengine._solver.forward.blocks import by_block
from trafficengine._solver.forward.observe import rate_arguments
from trafficengine._solver.forward.roads import bundles_of, cells_of, roads_of
from trafficengine._solver.forward.workspace import TIE, Ports, Run, Span


@by_block
def reverse_roads(run: Run, member: ReverseMember, span: Span, step: ReverseStep) -> None:
    """Undo the step for one block's cells. It uses up, and clears, the derivatives at the block's ports."""
    net, forward, by_density = run.net, member.forward, member.by_density
    number, slopes, now, by_state = step.number, step.slopes, step.state, step.by_state
    roads.find_density(run, forward, span, now)
    for i in range(span.cells):
        by_density[i] = 0.0
    ends_matter = _ends_matter(net, slopes.ports, span)
    for c in range(net.classes):
        roads.find_leaving(run, forward, span, c)
        _unmove_totals(run, slopes, member, span, c, now, by_state)
        if net.streams.routed:
            streams.unmove(run, member, span, c, step)
        if ends_matter and run.free[span.block, c]:  # their derivatives go the long way
            roads.evaluate_diagrams(run, forward, span, c)
            roads.find_flows(run, forward, span, c)
        _reverse_rates(run, slopes, member, span, c, now, by_state, number)
        if run.free[span.block, c]:
            _reverse_free_flow(run, slopes, member, span, c)
        else:
            _reverse_flows(run, member, span, c)
            _reverse_ends(run, slopes, member, span, c)
            _reverse_diagrams(run, slopes, member, span, c)

    per_km = cells_of(net, net.roads.inverse_length, span, 0)
    for c in range(net.classes):
        by_vehicles, pce = cells_of(net, by_state, span, c), net.pce[c]
        for i in range(span.cells):
            by_vehicles[i] = _flushed(by_vehicles[i] + by_density[i] * pce * per_km[i])


@inline
def _ends_matter(net: Net, by_ports: Ports, span: Span) -> bool:
    """Whether a solved node has posted derivatives by the ends of this block's roads."""
    first, count = span.first_road * net.classes, (span.end_road - span.first_road) * net.classes
    for by_bundle in (by_ports.demand, by_ports.supply, by_ports.capacity):
        if any_in(view(by_bundle, first, count)):
            return True
    return any_in(roads_of(by_ports.density, span))


@inline
def _flushed(slope: float) -> float:
    return 0.0 if abs(slope) < NEGLIGIBLE_SLOPE else slope


@kernel
def _unmove_totals(
    run: Run, slopes: Slopes, member: ReverseMember, span: Span, c: int, now: Floats, by_state: Floats
) -> None:
    net, gain, by_leaving, leaving = run.net, member.gain, member.by_leaving, cells_of(run.net, run.leaving, span, c)
    vehicles, by_vehicles = cells_of(net, now, span, c), cells_of(net, by_state, span, c)
    for i in range(span.cells - 1):
        gain[i] = by_vehicles[i + 1] - by_vehicles[i]
    last = roads_of(net.roads.last_cell, span)
    if net.streams.routed:  # it is the streams that the node takes
        for road in range(len(last)):
            gain[last[road]] = -by_vehicles[last[road]]
    else:
        by_sending = bundles_of(net, slopes.ports.sending, span)
        for road in range(len(last)):
            gain[last[road]] = by_sending[road, c] - by_vehicles[last[road]]
            by_sending[road, c] = 0.0
    for i in range(span.cells):
        by_vehicles[i] += leaving[i] * gain[i]
        by_leaving[i] = vehicles[i] * gain[i]


@kernel
def _reverse_free_flow(run: Run, slopes: Slopes, member: ReverseMember, span: Span, c: int) -> None:
    """leaving = speed × dt / dx"""
    net, by_leaving, by_speed, dt = run.net, member.by_leaving, member.by_speed, run.net.dt
    per_km, by_input = cells_of(net, net.roads.inverse_length, span, 0), cells_of(net, slopes.inputs.speed, span, c)
    for i in range(span.cells):
        by_input[i] += by_leaving[i] * dt * per_km[i] + by_speed[i]


@kernel
def _reverse_flows(run: Run, member: ReverseMember, span: Span, c: int) -> None:
    """leaving = min(demand, supply ahead) / density × dt / dx"""
    net, forward, dt = run.net, member.forward, run.net.dt
    demand, ahead, inverse = forward.demand, forward.supply[1:], forward.inverse
    leaving = cells_of(net, run.leaving, span, c)
    by_demand, by_ahead, by_density = member.by_demand, member.by_supply[1:], member.by_density
    per_km, by_leaving = cells_of(net, net.roads.inverse_length, span, 0), member.by_leaving
    for i in range(span.cells):
        by_flow = by_leaving[i] * inverse[i] * dt * per_km[i]
        by_demand[i], by_ahead[i] = (by_flow, 0.0) if demand[i] <= ahead[i] * TIE else (0.0, by_flow)
    for i in range(span.cells):
        by_density[i] -= by_leaving[i] * inverse[i] * leaving[i]


@kernel
def _reverse_ends(run: Run, slopes: Slopes, member: ReverseMember, span: Span, c: int) -> None:
    net, demand, by_ports = run.net, member.forward.demand, slopes.ports
    by_demand, by_supply, by_density = member.by_demand, member.by_supply, member.by_density
    first, last = roads_of(net.roads.first_cell, span), roads_of(net.roads.last_cell, span)
    meter, by_meter = roads_of(run.inputs.metering, span), roads_of(slopes.inputs.metering, span)
    by_end, by_start = bundles_of(net, by_ports.demand, span), bundles_of(net, by_ports.supply, span)
    by_first_density, by_ahead = roads_of(by_ports.density, span), by_supply[1:]
    for road in range(len(first)):
        if demand[last[road]] <= meter[road] * TIE:
            by_demand[last[road]] += by_end[road, c]
        else:  # the meter stands in for the supply ahead
            by_meter[road] += by_end[road, c] + by_ahead[last[road]]
        by_end[road, c] = 0.0
    for road in range(len(first)):
        by_supply[first[road]] = by_start[road, c]
        by_density[first[road]] += by_first_density[road]
        by_start[road, c] = by_first_density[road] = 0.0
    if net.classes > 1:
        supply, by_capacity = (
            bundles_of(net, run.ports.supply, span),
            bundles_of(net, by_ports.capacity, span),
        )
        for road in range(len(first)):
            larger = by_supply if demand[first[road]] <= supply[road, c] * TIE else by_demand
            larger[first[road]] += by_capacity[road, c]
            by_capacity[road, c] = 0.0


@kernel
def _reverse_rates(
    run: Run, slopes: Slopes, member: ReverseMember, span: Span, c: int, now: Floats, by_state: Floats, step: int
) -> None:
    by_speed = member.by_speed
    for i in range(span.cells):
        by_speed[i] = 0.0
    for term in range(len(slopes.terms)):
        if step > 0 and slopes.rate_kernels[term] and slopes.terms[term]:
            arguments = rate_arguments(run, member.forward, span, c, now, term, step)
            outputs = (
                cells_of(run.net, by_state, span, c),
                by_speed,
                member.by_density,
                cells_of(run.net, slopes.inputs.free_speed, span, c),
            )
            call(slopes.rate_kernels[term], (arguments, outputs, slopes.terms[term]))


@kernel
def _reverse_diagrams(run: Run, slopes: Slopes, member: ReverseMember, span: Span, c: int) -> None:
    net, forward = run.net, member.forward
    by_free_speed = cells_of(net, slopes.inputs.speed, span, c)
    for index in range(net.blocks.run_start[span.block], net.blocks.run_start[span.block + 1]):
        diagram, at, arrays = roads.diagram_run(run, span, c, index)
        scratch = (
            forward.density[at:], forward.inverse[at:], member.by_demand[at:], member.by_supply[at:],
            member.by_speed[at:], member.by_density[at:], by_free_speed[at:],
        )  # fmt: skip
        call(slopes.diagram_kernels[diagram], (arrays, scratch))
        if len(slopes.shape_kernels):
            first, by = c * net.cells + span.first_cell + at, slopes.inputs
            outputs = by.jam_density[first:], by.capacity[first:], by.wave_speed[first:]
            call(slopes.shape_kernels[diagram], (arrays, scratch, outputs))
