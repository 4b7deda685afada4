"""Strict precedence: Bressan's survey of network models, equations (2.13) and (2.14).

Roads go in order of priority, and of their order in the network where priorities are equal. Each takes all
that it can. Once one is held back, those after it wait.
"""

from trafficengine.plugin import Array, Junction, Node
from trafficengine_plugins.junctions.common import most_that_fits, serve

DONE, REMAINING = range(2)  # rows of `node.work`


def solve(node: Node, served: Array) -> None:
    remaining, waiting_ahead = node.work[REMAINING], False
    for j in range(len(node.supply)):
        remaining[j] = node.supply[j]
    for _ in range(len(node.demand)):
        i = next_road(node)
        flow = 0.0 if waiting_ahead else most_that_fits(node, i, remaining)
        serve(node, served, i, flow)
        waiting_ahead = flow < node.demand[i]
        for j in range(len(node.supply)):
            remaining[j] -= flow * node.share[i, j]


def next_road(node: Node) -> int:
    best = -1
    for i in range(len(node.demand)):
        if node.work[DONE, i] == 0 and (best < 0 or node.priority[i] > node.priority[best]):
            best = i
    node.work[DONE, best] = 1.0
    return best


STOP_SIGN = Junction(
    "stop_sign", solve, work_shape=lambda n, m: (2, max(n, m)), passes_free_flow=True, first_in_first_out=True
)
