"""The transpose of `forward/movements.py`. `by` holds the derivatives by what is in `tables`."""

from trafficengine._core.jit.compiler import kernel
from trafficengine._solver.adjoint.workspace import ReverseStep
from trafficengine._solver.forward.movements import flat
from trafficengine._solver.forward.sides import Tables
from trafficengine._solver.forward.workspace import Run


@kernel
def unserve(run: Run, tables: Tables, by: Tables, step: ReverseStep) -> None:
    net, (_, n, m), slopes = run.net, tables.sent.shape, step.slopes
    served, by_served, sending, share = flat(tables.served), flat(by.served), run.ports.sending, run.inputs.share
    by_sending, by_held, by_entering = slopes.ports.sending, slopes.ports.held, slopes.ports.entering
    stores, of_shares, by_share = net.nodes.stores[tables.node], slopes.of_shares, slopes.inputs.share
    sources, targets, places = net.movements.source, net.movements.target, net.movements.place
    for movement in range(net.movements.start[tables.node], net.movements.start[tables.node + 1]):
        source, target, place = sources[movement], targets[movement], places[movement]
        sent, by_passing = sending[source] * share[movement], by_entering[target]
        if stores and place % m < tables.roads_out:
            exit_, by_stored = (place // (n * m), place % m), step.spare[net.streams.buffer_slot[target]]
            by.released[exit_] += sent * served[place] * (by_passing - by_stored)
            by_passing = by_stored + tables.released[exit_] * (by_passing - by_stored)
        by_served[place] += sent * (by_passing - by_held[source])
        by_sent = served[place] * by_passing + (1 - served[place]) * by_held[source]
        by_sending[source] += by_sent * share[movement]
        if of_shares:
            by_share[movement] += by_sent * sending[source]


@kernel
def untabulate(run: Run, by: Tables, step: ReverseStep) -> None:
    movements, slopes, by_sent, by_shares = run.net.movements, step.slopes, flat(by.sent), flat(by.shares)
    source, place, sending, share = movements.source, movements.place, run.ports.sending, run.inputs.share
    by_sending, by_share = slopes.ports.sending, slopes.inputs.share
    first, end = movements.start[by.node], movements.start[by.node + 1]
    for movement in range(first, end):
        by_sending[source[movement]] += by_sent[place[movement]] * share[movement]
    for movement in range(first, end if slopes.of_shares else first):
        by_share[movement] += by_sent[place[movement]] * sending[source[movement]] + by_shares[place[movement]]
