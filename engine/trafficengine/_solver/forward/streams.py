"""The streams of a network with trips. They ride along with their class, whose totals decide the physics.

They are stored in *strips*: WIDTH streams of one bundle, as `Lanes`, in each of the road's cells in turn.
"""

from typing import Any

import numpy as np

from trafficengine._core.jit.compiler import inline, kernel, viewing
from trafficengine._core.jit.lanes import WIDTH, load, store, total
from trafficengine._core.jit.machine import keep_rolled, view
from trafficengine._solver.discretize.arrays import Floats, Lookup, Net
from trafficengine._solver.forward.workspace import Run, Span


@inline
def streams_in(net: Net, bundle: int) -> tuple[int, int]:
    """A bundle's first stream, and how many it has."""
    return net.streams.start[bundle], net.streams.size[bundle]


@viewing
def strips_of(net: Net, c: int, first_road: int, end_road: int) -> Lookup:
    start = net.streams.strip_start[c]
    return view(net.streams.strips, 4 * start[first_road], (start[end_road] - start[first_road], 4))


@inline
def strip_at(strips: Lookup, k: int) -> tuple[Any, Any, Any, Any]:
    """A strip's first stream, its first slot in the state, its first cell in the block, and its number of cells."""
    return np.int64(strips[k, 0]), np.int64(strips[k, 1]), np.int64(strips[k, 2]), np.int64(strips[k, 3])


@kernel
def copy_to_port(run: Run, span: Span, state: Floats, port: Floats, last: bool) -> None:
    """Each stream's last cell, or its first. After a call's first step, the update keeps the port up to date."""
    for c in range(run.net.classes):
        strips = strips_of(run.net, c, span.first_road, span.end_road)
        for k in range(len(strips)):
            stream, slot, _, cells = strip_at(strips, k)
            store(port, stream, WIDTH, load(state, slot + last * (cells - 1) * WIDTH, WIDTH))


@kernel
def find_sending(run: Run, span: Span, c: int, leaving: Floats) -> None:
    strips, ports = strips_of(run.net, c, span.first_road, span.end_road), run.ports
    for k in range(len(strips)):
        stream, _, first, cells = strip_at(strips, k)
        store(ports.sending, stream, WIDTH, load(ports.at_end, stream, WIDTH) * leaving[first + cells - 1])


@kernel
def sum_loads(run: Run, first_road: int, end_road: int) -> None:
    net, entering = run.net, run.ports.entering
    first, bundles = first_road * net.classes, (end_road - first_road) * net.classes
    loads, start = view(run.ports.load, first, bundles), view(net.streams.start, first, bundles + 1)
    stream = start[0]
    for bundle in range(bundles):
        sums = load(entering, 0, 0)
        while stream < start[bundle + 1]:
            keep_rolled()
            sums, stream = sums + load(entering, stream, WIDTH), stream + WIDTH
        loads[bundle] = total(sums)
