"""The flat arrays that describe a network to the kernels.

A *road class* is one class on one road, numbered road × classes + class. It holds one or more *streams*, each
a commodity of that class. A *sink* is where one commodity leaves the network at one node.

The *state* is one vector, of vehicles, in these parts:

    [class, cell]     each class's total in each cell; the physics sees only these
    streams           if there are trips, as `forward/streams.py` says; else the totals are the streams
    origin queues     one for each stream that starts on its road
    buffers           one for each stream that leaves a node whose rule stores vehicles
    sinks             the vehicles that arrived in the last step
    entered           by road class, the vehicles that have entered the road so far
    memory            what the control stage remembers, as `feedback_laws.py` says

An array named `x_start` gives where each item's range of x begins, and has one more entry for the end.
Roads are in order of their source node, so a range of nodes owns a range of roads, cells and streams.
Indices that are only looked up are unsigned, which spares numba's test for negative ones.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Lookup = NDArray[np.uint32]
Flags = NDArray[np.bool_]

NONE = -1
ORIGINS, BUFFERS, SINKS = range(3)  # the stores: the parts of the state that follow the roads


class Blocks(NamedTuple):
    """Ranges of nodes, each with the roads that leave them, small enough to stay in the processor's cache."""

    node_start: Ints
    run_start: Ints  # a run is a range of a block's cells that share a diagram
    run_cell_start: Ints
    run_diagram: Ints
    store_start: Ints  # [block, store], as slots of the state


class Roads(NamedTuple):
    cell_start: Ints
    first_cell: Lookup  # counted from the start of the road's block
    last_cell: Lookup
    source: Lookup
    target: Lookup
    capacity: Floats  # as stated, like the next; the inputs hold those in force
    jam_density: Floats  # the highest of any class
    inverse_length: Floats  # by cell


class Streams(NamedTuple):
    routed: bool  # whether streams are stored apart from the totals
    start: Ints  # by road class. If routed, each road class's numbers are padded to whole vectors, which stay empty
    size: Ints  # by road class, without the padding
    tile_start: Ints  # [class, road]
    tiles: Lookup  # [tile, 4], in order of class, then road; see `streams.tile_at`. None unless routed
    buffer_slot: Lookup  # by stream, where its node stores vehicles


class Movements(NamedTuple):
    """A share of one stream goes into another, or into a sink. In order of node."""

    start: Ints  # by node
    weight: Floats  # as `StreamTables.move_weight`
    source: Lookup
    target: Lookup  # sinks are numbered after the streams
    place: Lookup  # its flat index in the node's table [class, road in, exit]
    feed: Lookup  # its place among the feeds


class Feeds(NamedTuple):
    """The movements as the sparse matrix of entering = A × sending, laid out for vector instructions.

    Entry k is the first movement into stream k, or has the share 0. All further ones follow, in order of node.
    """

    source: Lookup  # by feed
    further_start: Ints  # by node
    further_target: Lookup  # by further feed


class Nodes(NamedTuple):
    road_start: Ints
    inlet_start: Ints
    inlets: Ints  # the roads that lead in
    sink_start: Ints  # by node × classes + class
    rule: Ints  # or NONE
    stores: Flags
    mixes_classes: Flags
    always_solved: Flags
    limited: Flags  # it has an exit limit
    work_shape: Ints  # [node, 2]
    parameter_start: Ints  # in `Inputs.parameters`


class Stores(NamedTuple):
    slot: Ints  # where each store begins in the state, and where the last one ends
    queue_start: Ints  # origin queues by road class
    queue_stream: Lookup
    place: Lookup  # for each slot from the first store on: the road waited for, or a sink's node
    vehicle_class: Lookup


class Net(NamedTuple):
    classes: int
    cells: int
    pce: Floats
    dt: float  # h
    dt_seconds: float
    start_seconds: float
    entered_slot: int  # where these two parts of the state begin
    memory_slot: int
    blocks: Blocks
    roads: Roads
    streams: Streams
    movements: Movements
    feeds: Feeds
    nodes: Nodes
    stores: Stores


class Events(NamedTuple):
    """At the start of `step`, the inputs from `low` up to `high` take `value`. In order of step."""

    step: Ints
    low: Ints
    high: Ints
    value: Floats
