"""The Godunov scheme inside roads. Each function works on one block, and most on one class `c`.

Loops run from zero over views of equal length, which is the form that the compiler vectorises.
"""

from typing import Any

from trafficengine._compiler.jit import inline, kernel, viewing
from trafficengine._compiler.machine import call, view
from trafficengine._forward.workspace import NEGLIGIBLE, TINY, Span
from trafficengine._layout.arrays import Floats


@viewing
def cells_of(net: Any, array: Floats, span: Span, c: int) -> Floats:
    """One block and class of a flat [class, cell] array, such as the state."""
    return view(array, c * net.cells + span.first_cell, span.cells)


@viewing
def roads_of(array: Any, span: Span) -> Any:
    return view(array, span.first_road, span.end_road - span.first_road)


@viewing
def bundles_of(net: Any, array: Floats, span: Span) -> Floats:
    """One block of an array by bundle, as [road, class]."""
    return view(array, span.first_road * net.classes, (span.end_road - span.first_road, net.classes))


@inline
def diagram_run(run: Any, span: Span, c: int, index: int) -> tuple[int, int, Any]:
    """One run's diagram, its offset in the block, and the arrays that all of a diagram's kernels start with."""
    blocks, inputs, kernels = run.net.blocks, run.inputs, run.kernels
    first, count = (
        blocks.run_cell_start[index],
        blocks.run_cell_start[index + 1] - blocks.run_cell_start[index],
    )
    at = c * run.net.cells + first
    arrays = (
        view(inputs.speed, at, count),
        view(inputs.jam_density, at, count),
        view(inputs.capacity, at, count),
        view(inputs.wave_speed, at, count),
        view(kernels.critical_density, at, count),
        view(kernels.peak_slope, at, count),
    )
    return blocks.run_diagram[index], first - span.first_cell, arrays


@kernel
def find_peaks(run: Any, span: Span) -> None:
    """Bring the critical densities up to date with the inputs."""
    for c in range(run.net.classes):
        for index in range(run.net.blocks.run_start[span.block], run.net.blocks.run_start[span.block + 1]):
            diagram, _, arrays = diagram_run(run, span, c, index)
            call(run.kernels.find_peak[diagram], (arrays,))


@kernel
def find_density(run: Any, member: Any, span: Span, now: Floats) -> None:
    net, density, inverse = run.net, member.density, member.inverse
    per_km = cells_of(net, net.roads.inverse_length, span, 0)
    for c in range(net.classes):
        vehicles, pce = cells_of(net, now, span, c), net.pce[c]
        for i in range(span.cells):
            density[i] = (density[i] if c else TINY) + pce * vehicles[i] * per_km[i]
            inverse[i] = 1 / density[i]


@kernel
def evaluate_diagrams(run: Any, member: Any, span: Span, c: int) -> None:
    """Find each cell's demand, supply and speed."""
    for index in range(run.net.blocks.run_start[span.block], run.net.blocks.run_start[span.block + 1]):
        diagram, at, arrays = diagram_run(run, span, c, index)
        scratch = (
            member.density[at:],
            member.inverse[at:],
            member.demand[at:],
            member.supply[at:],
            member.speed[at:],
        )
        call(run.kernels.evaluate[diagram], (arrays, scratch))


@kernel
def find_flows(run: Any, member: Any, span: Span, c: int) -> None:
    """Post each road's two ends at the ports, and find the part of each cell that moves on.

    A road's last cell is limited by the road's meter alone; the node has its say later. To spare the main
    loop a branch, the meter takes the place of the next cell's supply, which is posted by then.
    """
    net, ports = run.net, run.ports
    demand, supply, density, inverse = member.demand, member.supply, member.density, member.inverse
    first, last = roads_of(net.roads.first_cell, span), roads_of(net.roads.last_cell, span)
    meter, first_density = roads_of(run.inputs.metering, span), roads_of(ports.density, span)
    end_demand, start_supply = bundles_of(net, ports.demand, span), bundles_of(net, ports.supply, span)
    if net.classes > 1:
        capacity = bundles_of(net, ports.capacity, span)
        for road in range(len(first)):
            capacity[road, c] = max(demand[first[road]], supply[first[road]])
    ahead = supply[1:]
    for road in range(len(first)):
        start_supply[road, c], first_density[road] = supply[first[road]], density[first[road]]
    for road in range(len(first)):
        ahead[last[road]] = meter[road] + TINY
        end_demand[road, c] = min(demand[last[road]], meter[road] + TINY)

    per_km, leaving, dt = cells_of(net, net.roads.inverse_length, span, 0), member.leaving, net.dt
    for i in range(span.cells):
        leaving[i] = min(min(demand[i], ahead[i]) * inverse[i] * dt * per_km[i], 1.0)


@kernel
def find_sending(run: Any, member: Any, span: Span, c: int, now: Floats) -> None:
    net, leaving, last = run.net, member.leaving, roads_of(run.net.roads.last_cell, span)
    if not net.streams.routed:
        vehicles, sending = cells_of(net, now, span, c), bundles_of(net, run.ports.sending, span)
        for road in range(len(last)):
            sending[road, c] = vehicles[last[road]] * leaving[last[road]]
        return
    for road in range(len(last)):
        first_stream, streams = streams_in(net, (span.first_road + road) * net.classes + c)
        if streams:
            vehicles, part = view(now, net.streams.last_slot[first_stream], streams), leaving[last[road]]
            sent = view(run.ports.sending, first_stream, streams)
            for k in range(streams):
                sent[k] = vehicles[k] * part


@inline
def streams_in(net: Any, bundle: int) -> tuple[int, int]:
    """A bundle's first stream, and how many it has."""
    return net.streams.start[bundle], net.streams.start[bundle + 1] - net.streams.start[bundle]


@inline
def _flushed(vehicles: float) -> float:
    return 0.0 if vehicles < NEGLIGIBLE else vehicles


@kernel
def move_totals(run: Any, member: Any, span: Span, c: int, now: Floats, after: Floats) -> None:
    """Move the vehicles one step along their roads. None enter yet, and all who are sent leave."""
    old, new, leaving = cells_of(run.net, now, span, c), cells_of(run.net, after, span, c), member.leaving
    for i in range(span.cells - 1):
        new[i + 1] = _flushed(old[i + 1] * (1 - leaving[i + 1]) + old[i] * leaving[i])
    for first in roads_of(run.net.roads.first_cell, span):  # the loop above fed it from another road
        new[first] = _flushed(old[first] * (1 - leaving[first]))


@kernel
def move_streams(run: Any, member: Any, span: Span, c: int, now: Floats, after: Floats) -> None:
    """The same for the streams, which ride along with their class."""
    net, leaving = run.net, member.leaving
    for road in range(span.first_road, span.end_road):
        first_stream, streams = streams_in(net, road * net.classes + c)
        if not streams:
            continue
        slot, first = net.streams.first_slot[first_stream], net.roads.first_cell[road]
        for cell in range(net.roads.cell_start[road + 1] - net.roads.cell_start[road]):
            behind = max(cell - 1, 0)
            stays, comes = 1 - leaving[first + cell], leaving[first + behind] if cell else 0.0
            old, older = (
                view(now, slot + cell * streams, streams),
                view(now, slot + behind * streams, streams),
            )
            new = view(after, slot + cell * streams, streams)
            for k in range(streams):
                new[k] = _flushed(old[k] * stays + older[k] * comes)


@kernel
def admit(run: Any, span: Span, after: Floats) -> None:
    """Put what the nodes let through into the first cells."""
    net, first = run.net, roads_of(run.net.roads.first_cell, span)
    load = bundles_of(net, run.ports.load, span)
    for c in range(net.classes):
        vehicles = cells_of(net, after, span, c)
        for road in range(len(first)):
            vehicles[first[road]] += load[road, c]
    if net.streams.routed:
        for bundle in range(span.first_road * net.classes, span.end_road * net.classes):
            first_stream, streams = streams_in(net, bundle)
            if streams:
                vehicles = view(after, net.streams.first_slot[first_stream], streams)
                entering = view(run.ports.entering, first_stream, streams)
                for k in range(streams):
                    vehicles[k] += entering[k]


@kernel
def take_back(run: Any, span: Span, after: Floats) -> None:
    """Return what the nodes held back to the last cells."""
    net, solved, held = run.net, run.ports.solved, run.ports.held
    targets = roads_of(net.roads.target, span)
    for index in range(len(targets)):
        if solved[targets[index]]:
            road = span.first_road + index
            for c in range(net.classes):
                first_stream, streams = streams_in(net, road * net.classes + c)
                for stream in range(first_stream, first_stream + streams):
                    after[last_total(net, road, c)] += held[stream]
                    if net.streams.routed:
                        after[net.streams.last_slot[stream]] += held[stream]


@inline
def last_total(net: Any, road: int, c: int) -> int:
    """The slot of one class's total in a road's last cell."""
    return c * net.cells + net.roads.cell_start[road + 1] - 1
