"""The priority solver of Bressan's survey of network models, equations (2.11) and (2.12).

Every road's flow grows as min(p_i s, D_i) with one common level s, until the first exit is full.
"""

import math

from trafficengine.plugin import Array, Junction, Node
from trafficengine_plugins.junctions.common import TIE, serve


def solve(node: Node, served: Array) -> None:
    level = math.inf
    for j in range(len(node.supply)):
        level = min(level, level_that_fills(node, j))
    if level < math.inf:
        for i in range(len(node.demand)):
            serve(node, served, i, node.priority[i] * level)


def level_that_fills(node: Node, j: int) -> float:
    """The flow into an exit is concave in the level, so Newton's method climbs to it, kink by kink."""
    level = 0.0
    for _ in range(len(node.demand) + 1):
        left, claim = node.supply[j], 0.0
        for i in range(len(node.demand)):
            if node.demand[i] <= node.priority[i] * level * TIE:
                left -= node.demand[i] * node.share[i, j]
            else:
                claim += node.priority[i] * node.share[i, j]
        if claim == 0:
            return math.inf
        level, before = left / claim, level
        if level <= before:
            break
    return level


PRIORITY = Junction("priority", solve, passes_free_flow=True, first_in_first_out=True)
