"""Between a solved node's streams and its tables, which know only classes. `adjoint/movements.py` is the transpose."""

from typing import Any

from trafficengine._core.jit.compiler import kernel, viewing
from trafficengine._core.jit.machine import view
from trafficengine._core.jit.sums import clear
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.forward.sides import Tables
from trafficengine._solver.forward.streams import streams_in
from trafficengine._solver.forward.workspace import Run


@viewing
def flat(table: Any) -> Any:
    return view(table, 0, table.size)


@kernel
def tabulate(run: Run, tables: Tables) -> None:
    """Sum the streams by class."""
    net, sent, sending, share = run.net, flat(tables.sent), run.ports.sending, run.inputs.share
    source, place = net.movements.source, net.movements.place
    for movement in range(net.movements.start[tables.node], net.movements.start[tables.node + 1]):
        sent[place[movement]] += sending[source[movement]] * share[movement]
    _tabulate_shares(run, tables)


@kernel
def _tabulate_shares(run: Run, tables: Tables) -> None:
    net, (classes, n, m), shares, share = run.net, tables.sent.shape, flat(tables.shares), run.inputs.share
    place, weight = net.movements.place, net.movements.weight
    for movement in range(net.movements.start[tables.node], net.movements.start[tables.node + 1]):
        shares[place[movement]] += share[movement] * weight[movement]
    for c in range(classes):
        for i in range(n):
            for j in range(0 if streams_in(net, tables.inlets[i] * classes + c)[1] else m):
                tables.shares[c, i, j] = 1 / m


@kernel
def serve(run: Run, tables: Tables, state: Floats) -> None:
    """Apply the served fractions to the streams."""
    net, (_, n, m) = run.net, tables.sent.shape
    served, share = flat(tables.served), run.inputs.share
    sending, held, entering = run.ports.sending, run.ports.held, run.ports.entering
    stores, slot = net.nodes.stores[tables.node], net.streams.buffer_slot
    source, target, place = net.movements.source, net.movements.target, net.movements.place
    first, end = net.movements.start[tables.node], net.movements.start[tables.node + 1]
    for road in tables.inlets:
        stream = net.streams.start[road * net.classes]
        clear(view(held, stream, net.streams.start[(road + 1) * net.classes] - stream))
    for movement in range(first, end):
        sent = sending[source[movement]] * share[movement]
        passing = sent * served[place[movement]]
        held[source[movement]] += sent - passing
        if stores and place[movement] % m < tables.roads_out:
            part = tables.released[place[movement] // (n * m), place[movement] % m]
            state[slot[target[movement]]] += passing * (1 - part)
            passing *= part
        entering[target[movement]] += passing
