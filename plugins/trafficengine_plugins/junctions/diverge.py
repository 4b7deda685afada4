"""One road into many: equations (15) and (16) of Goatin, Klar and Mezquita-Nieto, arXiv:2604.00670."""

from trafficengine.plugin import Array, Junction, Node
from trafficengine_plugins.junctions.common import TIE, most_that_fits, serve


def first_in_first_out(node: Node, served: Array) -> None:
    """One full exit stops the whole road: flow = min(D, min_j S_j / α_j)."""
    serve(node, served, 0, most_that_fits(node, 0, node.supply))


def each_exit_apart(node: Node, served: Array) -> None:
    """Vehicles pass those who wait for another exit: flow_j = min(α_j D, S_j)."""
    for j in range(len(node.supply)):
        wanted = node.share[0, j] * node.demand[0]
        if wanted > node.supply[j] * TIE:
            served[0, j] = node.supply[j] / wanted


FIFO = Junction("fifo", first_in_first_out, max_incoming=1, passes_free_flow=True, first_in_first_out=True)
NON_FIFO = Junction("non_fifo", each_exit_apart, max_incoming=1, passes_free_flow=True)
