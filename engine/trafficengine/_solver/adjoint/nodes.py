"""The transpose of the nodes' step. A solved node runs the forward code itself, on Taped numbers."""

from typing import Any

from trafficengine._core.jit import tape
from trafficengine._core.jit.compiler import compact, kernel
from trafficengine._core.jit.machine import pin, view
from trafficengine._core.jit.numbers import taped_array
from trafficengine._core.jit.sums import copy_to
from trafficengine._core.jit.watched import Watched, read
from trafficengine._solver.adjoint.movements import serve_vjp, tabulate_vjp
from trafficengine._solver.adjoint.streams import admit_vjp, take_back_vjp
from trafficengine._solver.adjoint.workspace import Gradient, ReverseScratch, ReverseStep
from trafficengine._solver.discretize.arrays import BUFFERS, ORIGINS, SINKS, Floats, Net
from trafficengine._solver.forward.blocks import by_block
from trafficengine._solver.forward.junction import solve_node
from trafficengine._solver.forward.movements import flat, tabulate
from trafficengine._solver.forward.nodes import clear_exits, sinks_at, store_in
from trafficengine._solver.forward.observe import store_weights, weighs, whereabouts
from trafficengine._solver.forward.roads import cells_of, last_total, road_classes_of, roads_of
from trafficengine._solver.forward.sides import Sides, tables_of
from trafficengine._solver.forward.workspace import Run, Span


@by_block
def reverse_nodes(run: Run, scratch: ReverseScratch, span: Span, step: ReverseStep) -> None:
    """From x_bar of the next state, find the adjoints of one block's stores and of the `Ports` at its nodes."""
    gradient = step.gradient
    _reverse_admission(run.net, gradient.ports.entering, span, step.state_bar)
    _reverse_stores(run, span, step)
    if run.congested[step.number]:
        _reverse_solved(run, scratch, span, step)
    _reverse_free_passage(run, gradient, span, step.state_bar)


@compact
def _reverse_solved(run: Run, scratch: ReverseScratch, span: Span, step: ReverseStep) -> None:
    gradient = step.gradient
    net, ports, inputs, ports_bar, inputs_bar = run.net, run.ports, run.inputs, gradient.ports, gradient.inputs
    log = tape.start(scratch.tape)
    sides = pin(
        Sides(
            Watched(ports.demand, ports_bar.demand, log),
            Watched(ports.supply, ports_bar.supply, log),
            Watched(ports.capacity, ports_bar.capacity, log),
            Watched(ports.density, ports_bar.density, log),
            Watched(inputs.priority, inputs_bar.priority, log),
            Watched(inputs.origin_priority, inputs_bar.origin_priority, log),
            Watched(inputs.inflow, inputs_bar.inflow, log),
            Watched(inputs.outflow, inputs_bar.outflow, log),
            Watched(inputs.jam_density, inputs_bar.jam_density, log),
            Watched(inputs.road_capacity, inputs_bar.road_capacity, log if gradient.of_junctions else 0),
            Watched(step.state, step.state_bar, log),
            Watched(ports.entering, ports_bar.entering, log),
            Watched(step.state, step.spare, log),  # only the derivatives of an output are looked at
        )
    )
    solved = view(step.solved, span.first_node, span.end_node - span.first_node)
    for index in range(len(solved)):
        if solved[index]:
            node = span.first_node + index
            _reverse_taking_back(net, ports_bar.held, node, step.state_bar)
            _reverse_node(run, sides, scratch, node, log, step)
            clear_exits(net, ports_bar.entering, node)  # so that free passage adds nothing


@kernel
def _reverse_node(run: Run, sides: Sides, scratch: ReverseScratch, node: int, log: int, step: ReverseStep) -> None:
    """Solve the node again on a tape, seed the served fractions' adjoints, and sweep the tape.

    Its tables exist three times: as floats, as Taped numbers, and as the floats' adjoints.
    """
    net, gradient, parameters = run.net, step.gradient, run.inputs.parameters
    watched = Watched(parameters, gradient.inputs.parameters, log if gradient.of_junctions else 0)
    tables = pin(tables_of(net, parameters, scratch.forward.numbers, node, step.number))
    taped = pin(tables_of(net, watched, taped_array(scratch.numbers), node, step.number))
    bar = pin(tables_of(net, parameters, scratch.numbers_bar, node, step.number))

    tabulate(run, tables)
    _put_on_tape(flat(taped.sent), Watched(flat(tables.sent), flat(bar.sent), log))
    # With trips, the shares of a road that sends nothing are only a stand-in.
    _put_on_tape(flat(taped.shares), Watched(flat(tables.shares), flat(bar.shares), 0 if net.streams.routed else log))
    solve_node(run, sides, taped, gradient.rule_kernels, step.number)
    _copy_values(flat(tables.served), flat(taped.served))
    _copy_values(flat(tables.released), flat(taped.released))

    serve_vjp(run, tables, bar, step)
    _seed(flat(taped.served), flat(bar.served))
    _seed(flat(taped.released), flat(bar.released))
    if not tape.sweep(log):
        gradient.overflow[0] = node
    tabulate_vjp(run, bar, step)


@kernel
def _put_on_tape(taped: Any, watched: Watched) -> None:
    for k in range(len(taped)):
        taped[k] = read(watched, k) if watched.tape else watched.values[k]


@kernel
def _copy_values(values: Floats, taped: Any) -> None:
    for k in range(len(taped)):
        values[k] = taped[k].value


@kernel
def _seed(taped: Any, gradient: Floats) -> None:
    for k in range(len(taped)):
        tape.collect(taped[k].slot, gradient[k])


@kernel
def _reverse_stores(run: Run, span: Span, step: ReverseStep) -> None:
    """A step overwrites the stores. So their x_bar moves to `spare`, for the solved nodes, and ∂j/∂x remains."""
    gradient = step.gradient
    for store in (ORIGINS, BUFFERS, SINKS):
        first, count = store_in(run.net, span, store)
        vehicles_bar = view(step.state_bar, first, count)
        copy_to(view(step.spare, first, count), vehicles_bar)
        vehicle_class, place = whereabouts(run.net, first, count)
        for k in range(count):
            vehicles_bar[k] = 0.0
        for term in range(len(gradient.terms)):
            if step.number > 0 and weighs(run.terms, term, store):
                weights, by_class, by_place = store_weights(run.terms, term, store, step.number)
                for k in range(count):
                    vehicles_bar[k] += gradient.terms[term] * weights[vehicle_class[k] * by_class + place[k] * by_place]


@kernel
def _reverse_admission(net: Net, entering_bar: Floats, span: Span, state_bar: Floats) -> None:
    """entering_bar is the sum of x_bar at all that it adds to: the stream, its class's total, and the road's count."""
    first, entered_bar = roads_of(net.roads.first_cell, span), road_classes_of(net, state_bar[net.entered_slot :], span)
    for c in range(net.classes):
        if net.streams.routed:
            admit_vjp(net, entering_bar, span, c, state_bar)
            continue
        total_bar, load_bar = cells_of(net, state_bar, span, c), road_classes_of(net, entering_bar, span)
        for road in range(len(first)):
            load_bar[road, c] = total_bar[first[road]] + entered_bar[road, c]
    slot, count = store_in(net, span, SINKS)
    arrived_bar = view(state_bar, slot, count)
    sink_bar = view(entering_bar, sinks_at(net, span.first_node, span.end_node)[0], count)
    for sink in range(count):
        sink_bar[sink] = arrived_bar[sink]


@kernel
def _reverse_taking_back(net: Net, held_bar: Floats, node: int, state_bar: Floats) -> None:
    for road in net.nodes.inlets[net.nodes.inlet_start[node] : net.nodes.inlet_start[node + 1]]:
        for c in range(net.classes):
            total_bar = state_bar[last_total(net, road, c)]
            if net.streams.routed:
                take_back_vjp(net, held_bar, road, c, state_bar, total_bar)
            else:
                held_bar[road * net.classes + c] = total_bar


@kernel
def _reverse_free_passage(run: Run, gradient: Gradient, span: Span, state_bar: Floats) -> None:
    """Of `forward.nodes.pass_freely`: entering = Σ sending × share + queued + inflow × dt."""
    net, sending, sending_bar, entering_bar = (
        run.net,
        run.ports.sending,
        gradient.ports.sending,
        gradient.ports.entering,
    )
    first = net.movements.start[span.first_node]
    count = net.movements.start[span.end_node] - first
    source, target = view(net.movements.source, first, count), view(net.movements.target, first, count)
    share, share_bar = view(run.inputs.share, first, count), view(gradient.inputs.share, first, count)
    for movement in range(count):
        sending_bar[source[movement]] += entering_bar[target[movement]] * share[movement]
    if gradient.of_shares:
        for movement in range(count):
            share_bar[movement] += entering_bar[target[movement]] * sending[source[movement]]

    slot, count = store_in(net, span, ORIGINS)
    first, dt = slot - net.stores.slot[ORIGINS], net.dt
    queued_bar, inflow_bar = view(state_bar, slot, count), view(gradient.inputs.inflow, first, count)
    stream = view(net.stores.queue_stream, first, count)
    for queue in range(count):
        queued_bar[queue] += entering_bar[stream[queue]]
        inflow_bar[queue] += entering_bar[stream[queue]] * dt
