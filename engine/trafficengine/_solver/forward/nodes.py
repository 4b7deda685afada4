"""The nodes stage in free flow: let everything through, then mark the nodes where that was too much."""

from trafficengine._core.jit.compiler import inline, kernel, viewing
from trafficengine._core.jit.machine import view
from trafficengine._core.jit.sums import clear, sum_of
from trafficengine._core.jit.vectors import WIDTH, load, pick, store
from trafficengine._solver.discretize.arrays import ORIGINS, Flags, Floats, Net
from trafficengine._solver.forward.roads import road_classes_of, roads_of
from trafficengine._solver.forward.streams import sum_loads
from trafficengine._solver.forward.workspace import TIE, Run, Span


@inline
def streams_from(net: Net, first_node: int, end_node: int) -> tuple[int, int]:
    """The range of streams on the roads that leave a range of nodes."""
    start, road_start = net.streams.start, net.nodes.road_start
    return start[road_start[first_node] * net.classes], start[road_start[end_node] * net.classes]


@inline
def sinks_at(net: Net, first_node: int, end_node: int) -> tuple[int, int]:
    """The range of sinks at a range of nodes, numbered after the streams as in `ports.entering`."""
    streams, start = net.streams.start[-1], net.nodes.sink_start
    return streams + start[first_node * net.classes], streams + start[end_node * net.classes]


@inline
def store_in(net: Net, span: Span, kind: int) -> tuple[int, int]:
    """Where a block's part of a store begins in the state, and its length."""
    slots = net.blocks.store_start
    return slots[span.block, kind], slots[span.block + 1, kind] - slots[span.block, kind]


@viewing
def solved_in(run: Run, span: Span) -> Flags:
    return view(run.ports.solved, span.first_node, span.end_node - span.first_node)


@inline
def clear_exits(net: Net, entering: Floats, node: int) -> None:
    for first, end in (streams_from(net, node, node + 1), sinks_at(net, node, node + 1)):
        clear(view(entering, first, end - first))


@kernel
def copy_shares(run: Run, span: Span) -> None:
    """Copy the turning shares into the order of `arrays.Feeds`."""
    movements = run.net.movements
    for movement in range(movements.start[span.first_node], movements.start[span.end_node]):
        run.kernels.feed_share[movements.feed[movement]] = run.inputs.share[movement]


@kernel
def pass_freely(run: Run, span: Span, now: Floats) -> None:
    """What would enter each stream and sink if every movement and origin were served in full."""
    net, sending, entering = run.net, run.ports.sending, run.ports.entering
    source, share = net.feeds.source, run.kernels.feed_share
    first, end = streams_from(net, span.first_node, span.end_node)
    whole = end - (end - first) % WIDTH
    for k in range(first, whole, WIDTH):
        store(entering, k, WIDTH, pick(sending, source, k) * load(share, k, WIDTH))
    if whole < end:
        store(entering, whole, end - whole, pick(sending, source, whole) * load(share, whole, WIDTH))
    first, end = sinks_at(net, span.first_node, span.end_node)
    clear(view(entering, first, end - first))

    first = net.feeds.further_start[span.first_node]
    count = net.feeds.further_start[span.end_node] - first
    source, share = view(source, first, count), view(share, first, count)
    target = view(net.feeds.further_target, first - net.feeds.further_start[0], count)
    for feed in range(count):
        entering[target[feed]] += sending[source[feed]] * share[feed]

    slot, count = store_in(net, span, ORIGINS)
    first, dt = slot - net.stores.slot[ORIGINS], net.dt
    queued, inflow = view(now, slot, count), view(run.inputs.inflow, first, count)
    stream = view(net.stores.queue_stream, first, count)
    for queue in range(count):
        entering[stream[queue]] += queued[queue] + inflow[queue] * dt
    if net.streams.routed:
        sum_loads(run, span.first_road, span.end_road)


@kernel
def mark_congestion(run: Run, span: Span) -> None:
    """Mark the nodes to solve. An exit with no supply counts even if unused: a first vehicle would be held."""
    net, solved = run.net, run.ports.solved
    count = span.end_node - span.first_node
    marks, always = solved_in(run, span), view(net.nodes.always_solved, span.first_node, count)
    for node in range(count):
        marks[node] = always[node]

    source = roads_of(net.roads.source, span)
    loads, supply = road_classes_of(net, run.ports.load, span), road_classes_of(net, run.ports.supply, span)
    if net.classes == 1:
        room = net.dt * TIE / net.pce[0]
        for road in range(len(source)):
            if loads[road, 0] >= supply[road, 0] * room:
                solved[source[road]] = True
    else:
        for road in range(len(source)):
            if _may_overflow(run, source[road], loads[road], supply[road]):
                solved[source[road]] = True

    limited = view(net.nodes.limited, span.first_node, count)
    for node in range(count):
        if limited[node] and _exceeds_outflow(run, span.first_node + node):
            marks[node] = True


@inline
def _may_overflow(run: Run, node: int, loads: Floats, supply: Floats) -> bool:
    """Whether Σ load + Σ over the roads in of their classes' highest demand reaches the exit's least supply.

    A rule sees each class with a whole road's demand, so only this upper bound shows that it would hold nobody back.
    """
    net, most, least_supply = run.net, 0.0, supply[0]
    for c in range(net.classes):
        most += loads[c] * net.pce[c] / net.dt
        least_supply = min(least_supply, supply[c])
    for inlet in range(net.nodes.inlet_start[node], net.nodes.inlet_start[node + 1]):
        highest = 0.0
        for c in range(net.classes):
            highest = max(highest, run.ports.demand[net.nodes.inlets[inlet] * net.classes + c])
        most += highest
    return most >= least_supply


@kernel
def _exceeds_outflow(run: Run, node: int) -> bool:
    net, exceeds = run.net, False
    for index in range(node * net.classes, (node + 1) * net.classes):
        first, end = net.nodes.sink_start[index], net.nodes.sink_start[index + 1]
        leaving = sum_of(view(run.ports.entering, net.streams.start[-1] + first, end - first))
        exceeds |= leaving >= run.inputs.outflow[index] * net.dt * TIE
    return exceeds
