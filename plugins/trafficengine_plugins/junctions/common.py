"""What several rules share."""

from trafficengine.plugin import Array, Node

TIE = 1 + 1e-12  # flows this close are equal, and then the demand is served


def serve(node: Node, served: Array, i: int, flow: float) -> None:
    """Let `flow` leave road i, first in, first out: all of its movements alike."""
    fraction = 1.0 if node.demand[i] <= flow * TIE else max(flow, 0.0) / node.demand[i]
    for j in range(len(node.supply)):
        served[i, j] = fraction


def most_that_fits(node: Node, i: int, supply: Array) -> float:
    """The largest flow from road i, up to its demand, whose turning shares fit into `supply`."""
    flow = node.demand[i]
    for j in range(len(node.supply)):
        if node.share[i, j] > 0 and flow * node.share[i, j] > supply[j] * TIE:
            flow = supply[j] / node.share[i, j]
    return flow
