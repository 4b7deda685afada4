"""The transpose of the nodes' step. A solved node runs the forward code itself, on Taped numbers."""

from typing import Any

from trafficengine._core.jit import tape
from trafficengine._core.jit.compiler import compact, kernel
from trafficengine._core.jit.machine import pin, view
from trafficengine._core.jit.numbers import taped_array
from trafficengine._core.jit.sums import copy_to
from trafficengine._core.jit.watched import Watched, read
from trafficengine._solver.adjoint.movements import unserve, untabulate
from trafficengine._solver.adjoint.streams import unadmit, untake_back
from trafficengine._solver.adjoint.workspace import ReverseMember, ReverseStep, Slopes
from trafficengine._solver.discretize.arrays import BUFFERS, ORIGINS, SINKS, Floats, Net
from trafficengine._solver.forward.blocks import by_block
from trafficengine._solver.forward.junction import solve_node
from trafficengine._solver.forward.movements import flat, tabulate
from trafficengine._solver.forward.nodes import clear_exits, sinks_at, store_in
from trafficengine._solver.forward.observe import store_weights, weighs, whereabouts
from trafficengine._solver.forward.roads import bundles_of, cells_of, last_total, roads_of
from trafficengine._solver.forward.sides import Sides, tables_of
from trafficengine._solver.forward.workspace import Run, Span


@by_block
def reverse_nodes(run: Run, member: ReverseMember, span: Span, step: ReverseStep) -> None:
    """Undo the step for one block's stores, and post derivatives at the ports of its nodes."""
    slopes = step.slopes
    _reverse_admission(run.net, slopes.ports.entering, span, step.by_state)
    _reverse_stores(run, span, step)
    if run.congested[step.number]:
        _reverse_solved(run, member, span, step)
    _reverse_free_passage(run, slopes, span, step.by_state)


@compact
def _reverse_solved(run: Run, member: ReverseMember, span: Span, step: ReverseStep) -> None:
    slopes = step.slopes
    net, ports, inputs, by_ports, by_inputs = run.net, run.ports, run.inputs, slopes.ports, slopes.inputs
    log = tape.start(member.tape)
    sides = pin(
        Sides(
            Watched(ports.demand, by_ports.demand, log),
            Watched(ports.supply, by_ports.supply, log),
            Watched(ports.capacity, by_ports.capacity, log),
            Watched(ports.density, by_ports.density, log),
            Watched(inputs.priority, by_inputs.priority, log),
            Watched(inputs.origin_priority, by_inputs.origin_priority, log),
            Watched(inputs.inflow, by_inputs.inflow, log),
            Watched(inputs.outflow, by_inputs.outflow, log),
            Watched(inputs.jam_density, by_inputs.jam_density, log),
            Watched(inputs.road_capacity, by_inputs.road_capacity, log if slopes.of_junctions else 0),
            Watched(step.state, step.by_state, log),
            Watched(ports.entering, by_ports.entering, log),
            Watched(step.state, step.spare, log),  # only the derivatives of an output are looked at
        )
    )
    solved = view(step.solved, span.first_node, span.end_node - span.first_node)
    for index in range(len(solved)):
        if solved[index]:
            node = span.first_node + index
            _reverse_taking_back(net, by_ports.held, node, step.by_state)
            _reverse_node(run, sides, member, node, log, step)
            clear_exits(net, by_ports.entering, node)  # so that free passage adds nothing


@kernel
def _reverse_node(run: Run, sides: Sides, member: ReverseMember, node: int, log: int, step: ReverseStep) -> None:
    """Its tables stand three times: as floats, as Taped numbers, and as the derivatives by them."""
    net, slopes, parameters = run.net, step.slopes, run.inputs.parameters
    watched = Watched(parameters, slopes.inputs.parameters, log if slopes.of_junctions else 0)
    tables = pin(tables_of(net, parameters, member.forward.numbers, node, step.number))
    taped = pin(tables_of(net, watched, taped_array(member.numbers), node, step.number))
    by = pin(tables_of(net, parameters, member.by_numbers, node, step.number))

    tabulate(run, tables)
    _put_on_tape(flat(taped.sent), Watched(flat(tables.sent), flat(by.sent), log))
    # With trips, the shares of a road that sends nothing are only a stand-in.
    _put_on_tape(flat(taped.shares), Watched(flat(tables.shares), flat(by.shares), 0 if net.streams.routed else log))
    solve_node(run, sides, taped, slopes.rule_kernels, step.number)
    _copy_values(flat(tables.served), flat(taped.served))
    _copy_values(flat(tables.released), flat(taped.released))

    unserve(run, tables, by, step)
    _seed(flat(taped.served), flat(by.served))
    _seed(flat(taped.released), flat(by.released))
    if not tape.sweep(log):
        slopes.overflow[0] = node
    untabulate(run, by, step)


@kernel
def _put_on_tape(taped: Any, watched: Watched) -> None:
    for k in range(len(taped)):
        taped[k] = read(watched, k) if watched.tape else watched.values[k]


@kernel
def _copy_values(values: Floats, taped: Any) -> None:
    for k in range(len(taped)):
        values[k] = taped[k].value


@kernel
def _seed(taped: Any, slopes: Floats) -> None:
    for k in range(len(taped)):
        tape.collect(taped[k].slot, slopes[k])


@kernel
def _reverse_stores(run: Run, span: Span, step: ReverseStep) -> None:
    """The derivatives by what was left in them go to `spare`, where the solved nodes look for them."""
    slopes = step.slopes
    for store in (ORIGINS, BUFFERS, SINKS):
        first, count = store_in(run.net, span, store)
        by_vehicles = view(step.by_state, first, count)
        copy_to(view(step.spare, first, count), by_vehicles)
        vehicle_class, place = whereabouts(run.net, first, count)
        for k in range(count):
            by_vehicles[k] = 0.0
        for term in range(len(slopes.terms)):
            if step.number > 0 and weighs(run.terms, term, store):
                weights, by_class, by_place = store_weights(run.terms, term, store, step.number)
                for k in range(count):
                    by_vehicles[k] += slopes.terms[term] * weights[vehicle_class[k] * by_class + place[k] * by_place]


@kernel
def _reverse_admission(net: Net, by_entering: Floats, span: Span, by_state: Floats) -> None:
    """What enters a stream enters its class's total too, and its road's count."""
    first, by_entered = roads_of(net.roads.first_cell, span), bundles_of(net, by_state[net.entered_slot :], span)
    for c in range(net.classes):
        if net.streams.routed:
            unadmit(net, by_entering, span, c, by_state)
            continue
        by_total, by_load = cells_of(net, by_state, span, c), bundles_of(net, by_entering, span)
        for road in range(len(first)):
            by_load[road, c] = by_total[first[road]] + by_entered[road, c]
    slot, count = store_in(net, span, SINKS)
    by_arrived = view(by_state, slot, count)
    by_sink = view(by_entering, sinks_at(net, span.first_node, span.end_node)[0], count)
    for sink in range(count):
        by_sink[sink] = by_arrived[sink]


@kernel
def _reverse_taking_back(net: Net, by_held: Floats, node: int, by_state: Floats) -> None:
    for road in net.nodes.inlets[net.nodes.inlet_start[node] : net.nodes.inlet_start[node + 1]]:
        for c in range(net.classes):
            by_total = by_state[last_total(net, road, c)]
            if net.streams.routed:
                untake_back(net, by_held, road, c, by_state, by_total)
            else:
                by_held[road * net.classes + c] = by_total


@kernel
def _reverse_free_passage(run: Run, slopes: Slopes, span: Span, by_state: Floats) -> None:
    net, sending, by_sending, by_entering = (
        run.net,
        run.ports.sending,
        slopes.ports.sending,
        slopes.ports.entering,
    )
    first = net.movements.start[span.first_node]
    count = net.movements.start[span.end_node] - first
    source, target = view(net.movements.source, first, count), view(net.movements.target, first, count)
    share, by_share = view(run.inputs.share, first, count), view(slopes.inputs.share, first, count)
    for movement in range(count):
        by_sending[source[movement]] += by_entering[target[movement]] * share[movement]
    if slopes.of_shares:
        for movement in range(count):
            by_share[movement] += by_entering[target[movement]] * sending[source[movement]]

    slot, count = store_in(net, span, ORIGINS)
    first, dt = slot - net.stores.slot[ORIGINS], net.dt
    by_queued, by_inflow = view(by_state, slot, count), view(slopes.inputs.inflow, first, count)
    stream = view(net.stores.queue_stream, first, count)
    for queue in range(count):
        by_queued[queue] += by_entering[stream[queue]]
        by_inflow[queue] += by_entering[stream[queue]] * dt
