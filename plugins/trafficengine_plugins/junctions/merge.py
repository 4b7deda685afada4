"""Many roads into one: equation (14) of Goatin, Klar and Mezquita-Nieto, arXiv:2604.00670.

Each road gets its priority's part of the supply, or what the others leave if that is more:

    flow_i = min(D_i, max(p_i S, S − Σ_{k≠i} D_k))
"""

from trafficengine.plugin import Array, Junction, Node
from trafficengine_plugins.junctions.common import most_that_fits, serve


def solve(node: Node, served: Array) -> None:
    allowed = node.work[0]
    for i in range(len(node.demand)):
        for j in range(len(node.supply)):  # one exit, unless trips also end here
            left = node.supply[j]
            for other in range(len(node.demand)):
                if other != i:
                    left -= node.demand[other] * node.share[other, j]
            allowed[j] = max(node.priority[i] * node.supply[j], left)
        serve(node, served, i, most_that_fits(node, i, allowed))


MERGE = Junction(
    "merge",
    solve,
    work_shape=lambda _, exits: (1, exits),
    max_outgoing=1,
    passes_free_flow=True,
    equal_priority=True,
    first_in_first_out=True,
)
