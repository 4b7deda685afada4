"""A bottleneck that passes less once a queue stands before it, as freeways are seen to.

It is the `general` rule, with each exit's supply lowered where more is asked of it than it can take. A queue asks for
its road's whole capacity, so the drop lasts until the queue has gone.
"""

from collections.abc import Mapping
from typing import Any

from trafficengine.plugin import Array, InputError, Junction, Node, RoadNames, quantity
from trafficengine_plugins.junctions.general import ROWS
from trafficengine_plugins.junctions.general import solve as solve_general

DROP = 0.1
ONSET = 0.1  # the excess of demand over supply, as a part of the supply, at which the drop is complete


def prepare(settings: Mapping[str, Any], _: RoadNames) -> list[float]:
    drop, onset = quantity(settings.get("drop", DROP), "number"), quantity(settings.get("onset", ONSET), "number")
    if not 0 <= drop < 1:
        raise InputError(f"`drop` is {drop:g}; give the part of the capacity that is lost, such as {DROP}")
    if onset <= 0:
        raise InputError(f"`onset` is {onset:g}; give a number above zero")
    return [drop, onset]


def solve(node: Node, served: Array) -> None:
    drop, onset, supply = node.parameters[0], node.parameters[1], node.work[ROWS, : len(node.supply)]
    for j in range(len(supply)):
        asked = 0.0
        for i in range(len(node.demand)):
            asked += node.demand[i] * node.share[i, j]
        supply[j] = node.supply[j] - drop * min(max(0.0, asked - node.supply[j]) / onset, node.supply[j])
    lowered = Node(
        node.demand, supply, node.share, node.priority, node.capacity, node.stored, node.work, node.parameters,
        node.time, node.dt,
    )  # fmt: skip
    solve_general(lowered, served)


CAPACITY_DROP = Junction(
    "capacity_drop",
    solve,
    prepare=prepare,
    settings=["drop", "onset"],
    physics=["drop", "onset"],
    work_shape=lambda roads_in, exits: (ROWS + 1, max(roads_in, exits)),
    passes_free_flow=True,
    mixes_classes=True,
    first_in_first_out=True,
)
