"""The transpose of `forward/movements.py`. `bar` holds the derivatives by what is in `tables`."""

from trafficengine._core.jit.compiler import kernel
from trafficengine._solver.adjoint.workspace import ReverseStep
from trafficengine._solver.forward.movements import flat
from trafficengine._solver.forward.sides import Tables
from trafficengine._solver.forward.workspace import Run


@kernel
def serve_vjp(run: Run, tables: Tables, bar: Tables, step: ReverseStep) -> None:
    """Of entering = Σ s α f and held = Σ s α (1 − f), with the sending s, the share α and the served fraction f."""
    net, (_, n, m), gradient = run.net, tables.sent.shape, step.gradient
    served, served_bar, sending, share = flat(tables.served), flat(bar.served), run.ports.sending, run.inputs.share
    sending_bar, held_bar, entering_bar = gradient.ports.sending, gradient.ports.held, gradient.ports.entering
    stores, of_shares, share_bar = net.nodes.stores[tables.node], gradient.of_shares, gradient.inputs.share
    sources, targets, places = net.movements.source, net.movements.target, net.movements.place
    for movement in range(net.movements.start[tables.node], net.movements.start[tables.node + 1]):
        source, target, place = sources[movement], targets[movement], places[movement]
        sent, passing_bar = sending[source] * share[movement], entering_bar[target]
        if stores and place % m < tables.roads_out:
            exit_, stored_bar = (place // (n * m), place % m), step.spare[net.streams.buffer_slot[target]]
            bar.released[exit_] += sent * served[place] * (passing_bar - stored_bar)
            passing_bar = stored_bar + tables.released[exit_] * (passing_bar - stored_bar)
        served_bar[place] += sent * (passing_bar - held_bar[source])
        sent_bar = served[place] * passing_bar + (1 - served[place]) * held_bar[source]
        sending_bar[source] += sent_bar * share[movement]
        if of_shares:
            share_bar[movement] += sent_bar * sending[source]


@kernel
def tabulate_vjp(run: Run, bar: Tables, step: ReverseStep) -> None:
    """Of sent[class, i, j] = Σ s α and shares[class, i, j] = Σ α, over the streams of each movement."""
    movements, gradient, sent_bar, shares_bar = run.net.movements, step.gradient, flat(bar.sent), flat(bar.shares)
    source, place, sending, share = movements.source, movements.place, run.ports.sending, run.inputs.share
    sending_bar, share_bar = gradient.ports.sending, gradient.inputs.share
    first, end = movements.start[bar.node], movements.start[bar.node + 1]
    for movement in range(first, end):
        sending_bar[source[movement]] += sent_bar[place[movement]] * share[movement]
    for movement in range(first, end if gradient.of_shares else first):
        share_bar[movement] += sent_bar[place[movement]] * sending[source[movement]] + shares_bar[place[movement]]
