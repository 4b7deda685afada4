"""The general first-order node model of Tampère et al. (2011), doi:10.1016/j.trb.2010.06.004.

Roads share each exit in proportion to priority × turning share, and what one does not need goes to the
others. It is first in, first out: a road that one exit holds back is held back toward all of them.
"""

import math

from trafficengine.plugin import Array, Junction, Node
from trafficengine_plugins.junctions.common import TIE

ROWS = 2
WANTED, REMAINING = range(ROWS)  # rows of `node.work`: what each open road asks, and what each exit has left
SETTLED = -1.0  # in place of what a road asks


def solve(node: Node, served: Array) -> None:
    for i in range(len(node.demand)):
        node.work[WANTED, i] = node.demand[i]
    share_out(node, node.share, node.priority, served)


def share_out(node: Node, share: Array, priority: Array, served: Array) -> None:
    """Fill `served` with the part that passes of the flows in the row WANTED, which turn by `share`."""
    wanted, remaining = node.work[WANTED], node.work[REMAINING]
    roads = range(len(node.demand))
    for j in range(len(node.supply)):
        remaining[j] = node.supply[j]
    for _ in roads:  # each round settles at least one road
        tightest, level = tightest_exit(node, share, priority)
        if tightest < 0:
            return
        some_fit = False
        for i in roads:  # levels only rise, so a road that fits this one fits whichever exits it uses
            if wanted[i] != SETTLED and wanted[i] <= priority[i] * level * TIE:
                settle(node, share, served, i, wanted[i])
                some_fit = True
        if not some_fit:
            for i in roads:
                if wanted[i] != SETTLED and share[i, tightest] > 0:
                    settle(node, share, served, i, priority[i] * level)


def tightest_exit(node: Node, share: Array, priority: Array) -> tuple[int, float]:
    """The exit with the least supply left for each unit of priority that still claims it, and that ratio."""
    tightest, level = -1, math.inf
    for j in range(len(node.supply)):
        claim = 0.0
        for i in range(len(node.demand)):
            if node.work[WANTED, i] != SETTLED:
                claim += priority[i] * share[i, j]
        if claim > 0 and node.work[REMAINING, j] < level * claim:
            tightest, level = j, max(node.work[REMAINING, j], 0.0) / claim
    return tightest, level


def settle(node: Node, share: Array, served: Array, i: int, flow: float) -> None:
    wanted = node.work[WANTED, i]
    fraction = 1.0 if wanted <= flow * TIE else flow / wanted
    node.work[WANTED, i] = SETTLED
    for j in range(len(node.supply)):
        served[i, j] = fraction
        node.work[REMAINING, j] -= flow * share[i, j]


def work_shape(roads_in: int, exits: int) -> tuple[int, int]:
    return ROWS, max(roads_in, exits)


GENERAL = Junction(
    "general",
    solve,
    work_shape=work_shape,
    passes_free_flow=True,
    mixes_classes=True,
    default=True,
    first_in_first_out=True,
)
