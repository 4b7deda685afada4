"""The node model under congestion: the plugin's rule, then the engine's limits, buffers and origin queues.

The flow from road i to exit j is demand[i] × share[i, j] × served[i, j]. The rule gives `served`, one class at a time.

`solve_node` is also its own derivative. It touches arrays only through `read`, `write` and `add`, and keeps its numbers
in `Tables`, so the adjoint runs it unchanged on Taped numbers. See `_core/jit/watched.py`.
"""

from typing import Any

from trafficengine._core.jit.compiler import compact, inline, kernel
from trafficengine._core.jit.machine import call, pin, view
from trafficengine._core.jit.numbers import value_of
from trafficengine._core.jit.sums import any_in
from trafficengine._core.jit.watched import add, read, write
from trafficengine._solver.discretize.arrays import NONE, ORIGINS, Ints, Net
from trafficengine._solver.forward import movements
from trafficengine._solver.forward.nodes import clear_exits, solved_in
from trafficengine._solver.forward.sides import Sides, Tables, tables_of
from trafficengine._solver.forward.streams import streams_in, sum_loads
from trafficengine._solver.forward.workspace import TIE, TINY, Run, Scratch, Span, Step
from trafficengine.plugin import Node

# Added to what a rule sees. An empty road's TINY demand then fits even a full exit, and blocks no one.
_LEAST_SUPPLY, _LEAST_PRIORITY = 1e-40, 1e-14
_TRICKLE = 1e-10  # of a road's capacity
_SLACK = 1e-9  # how far outside [0, 1] rounding may take a served fraction


@compact
def solve_marked(run: Run, scratch: Scratch, span: Span, step: Step) -> None:
    net, ports, inputs, solved = run.net, run.ports, run.inputs, solved_in(run, span)
    if not any_in(solved):
        return
    sides = pin(
        Sides(
            ports.demand, ports.supply, ports.capacity, ports.density, inputs.priority, inputs.origin_priority,
            inputs.inflow, inputs.outflow, inputs.jam_density, inputs.road_capacity, step.state, ports.entering,
            step.state,
        )
    )  # fmt: skip
    for index in range(len(solved)):
        if solved[index]:
            node, run.congested[step.number] = span.first_node + index, True
            clear_exits(net, ports.entering, node)
            tables = pin(tables_of(net, inputs.parameters, scratch.numbers, node, step.number))
            movements.tabulate(run, tables)
            solve_node(run, sides, tables, run.kernels.solve, step.number)
            movements.serve(run, tables, step.state)
            if net.streams.routed:
                sum_loads(run, net.nodes.road_start[node], net.nodes.road_start[node + 1])


@kernel
def solve_node(run: Run, sides: Sides, tables: Tables, rules: Ints, step: int) -> None:
    """Find the `served` fractions, add what the buffers and origin queues release to `entering`, and write the rest."""
    net, node, served = run.net, tables.node, movements.flat(tables.served)
    for k in range(len(served)):
        served[k] = 1.0
    if net.nodes.rule[node] != NONE:
        _tabulate_stored(net, sides, tables)
        for c in range(net.classes):
            _pose(net, sides, tables, c)
            if not _ask_rule(rules[net.nodes.rule[node]], tables, c):
                run.fault[node] = min(run.fault[node], step)
    _limit_outflow(net, sides, tables)
    for j in range(tables.roads_out):
        _limit_entry(net, sides, tables, j)
        _release_origin(net, sides, tables, j)


@kernel
def _tabulate_stored(net: Net, sides: Sides, tables: Tables) -> None:
    if not net.nodes.stores[tables.node]:
        return
    for j in range(tables.roads_out):
        for c in range(net.classes):
            first, streams = streams_in(net, (tables.first_out + j) * net.classes + c)
            for stream in range(first, first + streams):
                tables.rule.stored[j] += net.pce[c] * read(sides.now, net.streams.buffer_slot[stream])


@inline
def _supply(net: Net, sides: Sides, road: int, c: int) -> Any:
    """The first cell's supply, or 0 if it is negligible: in a gridlock, rounding would make derivatives explode."""
    supply = read(sides.supply, road * net.classes + c)
    return supply if supply > _TRICKLE * net.roads.capacity[road] else 0.0


@kernel
def _through_supply(net: Net, sides: Sides, road: int, c: int) -> Any:
    """S − min(W, S p / (1 + p)): the supply S less the part of an origin that wants W and has the priority p."""
    supply = _supply(net, sides, road, c)
    priority, wanted = read(sides.origin_priority, net.roads.source[road]), 0.0
    if priority == 0:
        return supply
    for other in range(net.classes):
        road_class = road * net.classes + other
        for queue in range(net.stores.queue_start[road_class], net.stores.queue_start[road_class + 1]):
            wanted += net.pce[other] * _at_origin(net, sides, queue) / net.dt
    return supply - min(wanted, supply * priority / (1 + priority))


@kernel
def _pose(net: Net, sides: Sides, tables: Tables, c: int) -> None:
    """Fill in the Node that the rule sees for one class."""
    rule, (classes, n, m) = tables.rule, tables.sent.shape
    all_priority = 0.0
    for i in range(n):
        road_class = tables.inlets[i] * classes
        rule.demand[i], rule.capacity[i] = (
            read(sides.demand, road_class + c),
            read(sides.road_capacity, tables.inlets[i]),
        )
        if rule.demand[i] <= 0:  # the road is closed, and rules may divide by a demand
            rule.demand[i] += TINY
        rule.priority[i] = read(sides.priority, road_class + c)
        for j in range(m):
            rule.share[i, j] = tables.shares[c, i, j]
        if net.nodes.mixes_classes[tables.node] if classes > 1 else net.streams.routed:
            _mix_road(net, sides, tables, i)
        elif net.streams.routed:
            _mix_class(net, tables, c, i)
        all_priority += rule.priority[i]
    for i in range(n):
        rule.priority[i] = rule.priority[i] / all_priority + _LEAST_PRIORITY if all_priority > 0 else 1 / n
    for j in range(tables.roads_out):
        rule.supply[j] = _through_supply(net, sides, tables.first_out + j, c) + _LEAST_SUPPLY
    if m > tables.roads_out:
        rule.supply[m - 1] = _LEAST_SUPPLY
        for other in range(classes):
            rule.supply[m - 1] += net.pce[other] * read(sides.outflow, tables.node * classes + other)


@kernel
def _mix_road(net: Net, sides: Sides, tables: Tables, i: int) -> None:
    """Replace one road's priority and shares by their means over its classes and streams, weighted by ρ / r."""
    rule, (classes, _, m) = tables.rule, tables.sent.shape
    present, priority = 0.0, 0.0
    for j in range(m):
        tables.bound[j] = 0.0
    for c in range(classes):
        road_class = tables.inlets[i] * classes + c
        demand = read(sides.demand, road_class)
        if demand <= 0:  # the road is closed
            continue
        to_part, part = net.pce[c] / (demand * net.dt), 0.0  # from vehicles sent, of the density
        for j in range(m):
            tables.bound[j] += tables.sent[c, i, j] * to_part
            part += tables.sent[c, i, j] * to_part
        present += part
        priority += part * read(sides.priority, road_class)
    if present > 0.5:  # it is 1, unless the density is only what rounding has left, whose mix has huge derivatives
        rule.priority[i] = priority / present
        for j in range(m):
            rule.share[i, j] = tables.bound[j] / present
    else:  # this adds zero, and the derivative that sends a first vehicle its own way
        for j in range(m):
            rule.share[i, j] += tables.bound[j] - present * rule.share[i, j]


@kernel
def _mix_class(net: Net, tables: Tables, c: int, i: int) -> None:
    """Replace one class's shares on a road by their mean over what its streams send."""
    m, total = tables.sent.shape[2], 0.0
    for j in range(m):
        total += tables.sent[c, i, j]
    if total > 0:
        # The mix within a mere trace of a class has huge derivatives, made of rounding, and no effect.
        trace = net.pce[c] * total < 1e-9 * tables.rule.demand[i] * net.dt
        for j in range(m):
            mix = tables.sent[c, i, j] / total
            tables.rule.share[i, j] = value_of(mix) if trace else mix


@kernel
def _ask_rule(address: int, tables: Tables, c: int) -> bool:
    """Whether the rule kept its contract."""
    rule, (_, n, m) = tables.rule, tables.sent.shape
    work, served = view(rule.work, 0, rule.work.size), view(tables.served, c * n * m, n * m)
    for k in range(len(work)):
        work[k] = 0.0
    seen = Node(
        rule.demand, rule.supply, rule.share, rule.priority, rule.capacity, rule.stored, rule.work,
        rule.parameters, rule.time, rule.dt,
    )  # fmt: skip
    call(address, (seen, view(served, 0, (n, m)), tables.tuned))
    valid = True
    for k in range(n * m):
        if not 0 <= served[k] <= 1:
            valid &= -_SLACK <= served[k] <= 1 + _SLACK
            served[k] = 1.0 if served[k] > 1 else 0.0
    return valid


@kernel
def _limit_outflow(net: Net, sides: Sides, tables: Tables) -> None:
    """No class leaves the network faster than the node's `outflow`."""
    classes, n, m = tables.sent.shape
    if m == tables.roads_out or not net.nodes.limited[tables.node]:
        return
    for c in range(classes):
        leaving = TINY
        for i in range(n):
            leaving += tables.sent[c, i, m - 1] * tables.served[c, i, m - 1]
        limit = read(sides.outflow, tables.node * classes + c) * net.dt
        if leaving > limit * TIE:
            for i in range(n):
                tables.served[c, i, m - 1] *= limit / leaving


@kernel
def _limit_entry(net: Net, sides: Sides, tables: Tables, j: int) -> None:
    """Settle what enters one road. Whatever the rule said, the first cell is never filled past jam."""
    (classes, n, _), road = tables.sent.shape, tables.first_out + j
    stores = net.nodes.stores[tables.node]
    offered = TINY
    for c in range(classes):
        closed = not stores and _supply(net, sides, road, c) <= 0
        for i in range(n):
            if closed:
                tables.served[c, i, j] = 0.0
            offered += net.pce[c] * tables.sent[c, i, j] * tables.served[c, i, j]
    if stores:
        _release_buffer(net, sides, tables, j, offered + tables.rule.stored[j])
        return
    cell, jam_density = net.roads.cell_start[road], 0.0
    for c in range(classes):
        jam_density = max(jam_density, read(sides.jam_density, c * net.cells + cell))
    room = max(jam_density - read(sides.density, road), 0.0) / net.roads.inverse_length[cell]
    tables.taken[j] = offered
    if offered > room * TIE:
        tables.taken[j] = room
        for c in range(classes):
            for i in range(n):
                tables.served[c, i, j] *= room / offered


@kernel
def _release_buffer(net: Net, sides: Sides, tables: Tables, j: int, waiting: Any) -> None:
    """Each class releases the fraction min(1, supply × dt / waiting) of its vehicles in the buffer, as a cell would."""
    classes, n, _ = tables.sent.shape
    slot = net.streams.buffer_slot
    for c in range(classes):
        road_class = (tables.first_out + j) * classes + c
        room = _through_supply(net, sides, tables.first_out + j, c) * net.dt
        part = 1.0 if waiting <= room * TIE else room / waiting
        tables.released[c, j] = part
        first, streams = streams_in(net, road_class)
        for stream in range(first, first + streams):
            stored = read(sides.now, slot[stream])
            add(sides.entering, stream, stored * part)
            write(sides.after, slot[stream], stored * (1 - part))
            tables.taken[j] += net.pce[c] * stored * part
        for i in range(n):
            tables.taken[j] += net.pce[c] * tables.sent[c, i, j] * tables.served[c, i, j] * part


@kernel
def _release_origin(net: Net, sides: Sides, tables: Tables, j: int) -> None:
    """Origin queues are point queues, which share the supply S that through traffic leaves.

    Of n classes, each may take max(S / n, S − what the others want).
    """
    classes, first_slot = net.classes, net.stores.slot[ORIGINS]
    road_class = (tables.first_out + j) * classes
    queue_start = view(net.stores.queue_start, road_class, classes + 1)
    if queue_start[0] == queue_start[classes]:
        return
    sharing = 0
    for c in range(classes):
        tables.waiting[c] = TINY
        for queue in range(queue_start[c], queue_start[c + 1]):
            tables.waiting[c] += net.pce[c] * _at_origin(net, sides, queue)
        tables.wanted[c] = tables.waiting[c]
        if classes > 1:
            most = read(sides.capacity, road_class + c) * net.dt
            tables.wanted[c] = tables.waiting[c] if tables.waiting[c] <= most * TIE else most
        sharing += queue_start[c + 1] > queue_start[c]
    for c in range(classes):
        supply = _supply(net, sides, tables.first_out + j, c) * net.dt
        left = supply - tables.taken[j] if supply > tables.taken[j] * TIE else 0.0
        unclaimed = left
        for other in range(classes):
            if other != c:
                unclaimed -= tables.wanted[other]
        allowed = unclaimed if left / sharing <= unclaimed * TIE else left / sharing
        part = 1.0 if tables.waiting[c] <= allowed * TIE else allowed / tables.waiting[c]
        for queue in range(queue_start[c], queue_start[c + 1]):
            vehicles = _at_origin(net, sides, queue)
            add(sides.entering, net.stores.queue_stream[queue], vehicles * part)
            write(sides.after, first_slot + queue, vehicles * (1 - part))


@inline
def _at_origin(net: Net, sides: Sides, queue: int) -> Any:
    return read(sides.now, net.stores.slot[ORIGINS] + queue) + read(sides.inflow, queue) * net.dt
