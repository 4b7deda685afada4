"""The most flow that the turning shares allow: Bressan's (2.10), Goatin et al.'s (12), Göttlich et al.'s (2.2).

    maximise Σ p_i f_i    with    0 ≤ f_i ≤ D_i    and    Σ_i α_ij f_i ≤ S_j

With equal priorities that is the total flow. The tie rule: of several optima, take the one that serves the
first road most, then the second, and so on, in the network's order of roads. The simplex method solves it.
"""

from trafficengine.plugin import Array, Junction, Node
from trafficengine_plugins.junctions.common import TIE, serve

ZERO = 1e-11  # a coefficient smaller than this is rounding

# `node.work` is a condensed tableau over the n variables that are zero. Row k says:
#     variable k = work[k, n] + Σ_column work[k, column] × that column's variable.
# The variables are the flows, then each road's unserved demand, then each exit's unused supply.


def solve(node: Node, served: Array) -> None:
    table, n, m = node.work, len(node.demand), len(node.supply)
    for i in range(n):
        table[i, i], table[n + i, i], table[n + i, n] = 1.0, -1.0, node.demand[i]
        for j in range(m):
            table[2 * n + j, i] = -node.share[i, j]
    for j in range(m):
        table[2 * n + j, n] = node.supply[j]
    for _ in range(10 * (n + m)):
        column = improving_column(node)
        if column < 0:
            break
        pivot(table, blocking_row(table, column), column)
    for i in range(n):
        serve(node, served, i, table[i, n])


def improving_column(node: Node) -> int:
    """A variable whose rise lifts the weighted flow, or keeps it and favours an earlier road; else -1."""
    n = len(node.demand)
    for column in range(n):
        gain = 0.0
        for i in range(n):
            gain += node.priority[i] * node.work[i, column]
        for i in range(n):
            if abs(gain) <= ZERO:
                gain = node.work[i, column]
        if gain > ZERO:
            return column
    return -1


def blocking_row(table: Array, column: int) -> int:
    """The variable that reaches zero first as the column's rises."""
    best, least = -1, 0.0
    for row in range(table.shape[0]):
        if table[row, column] < -ZERO:
            room = max(table[row, -1], 0.0) / -table[row, column]
            if best < 0 or room * TIE < least:
                best, least = row, room
    return best


def pivot(table: Array, row: int, column: int) -> None:
    """Let the row's variable take the column's place among those that are zero."""
    for other in range(table.shape[0]):
        if other != row:
            ratio = table[other, column] / table[row, column]
            for k in range(table.shape[1]):
                table[other, k] -= ratio * table[row, k]
            table[other, column] = ratio
    for k in range(table.shape[1]):
        table[row, k] = 1.0 if k == column else 0.0


MAX_FLOW = Junction(
    "max_flow",
    solve,
    work_shape=lambda n, m: (2 * n + m, n + 1),
    passes_free_flow=True,
    equal_priority=True,
    first_in_first_out=True,
)
