"""The roads stage. Each function works on one block, and most on one class `c`.

Loops run from zero over views of equal length, which is the form that the compiler vectorises.
"""

from typing import Any

from numpy.typing import NDArray

from trafficengine._core.jit.compiler import inline, kernel, viewing
from trafficengine._core.jit.machine import call, keep_rolled, view
from trafficengine._solver.discretize.arrays import Floats, Net
from trafficengine._solver.forward import streams
from trafficengine._solver.forward.workspace import TINY, DiagramCells, Run, Scratch, Span, Traffic


@viewing
def cells_of(net: Net, array: NDArray[Any], span: Span, c: int) -> NDArray[Any]:
    """One block and class of a flat [class, cell] array, such as the state."""
    return view(array, c * net.cells + span.first_cell, span.cells)


@viewing
def roads_of(array: Any, span: Span) -> Any:
    return view(array, span.first_road, span.end_road - span.first_road)


@viewing
def road_classes_of(net: Net, array: Floats, span: Span) -> Floats:
    """One block of an array by road class, as [road, class]."""
    return view(array, span.first_road * net.classes, (span.end_road - span.first_road, net.classes))


@inline
def entered_in(net: Net, span: Span) -> tuple[int, int]:
    """Where a block's counts of entries begin in the state, and their number."""
    return net.entered_slot + span.first_road * net.classes, (span.end_road - span.first_road) * net.classes


@inline
def diagram_run(run: Run, span: Span, c: int, index: int) -> tuple[int, int, DiagramCells]:
    """The diagram of one of `Blocks`' runs, its offset in the block, and its cells."""
    blocks, kernels = run.net.blocks, run.kernels
    first = blocks.run_cell_start[index]
    at, count = c * run.net.cells + first, blocks.run_cell_start[index + 1] - first
    cells = DiagramCells(
        view(run.inputs.speed, at, count),
        len(run.inputs.speed),
        view(kernels.critical_density, at, count),
        view(kernels.peak_flow, at, count),
        view(kernels.peak_slope, at, count),
        view(kernels.linear_up_to, at, count),
    )
    return blocks.run_diagram[index], first - span.first_cell, cells


@kernel
def find_peaks(run: Run, span: Span) -> None:
    """Bring the critical densities up to date with the inputs."""
    for c in range(run.net.classes):
        run.free[span.block, c] = False
        for index in range(run.net.blocks.run_start[span.block], run.net.blocks.run_start[span.block + 1]):
            diagram, _, cells = diagram_run(run, span, c, index)
            call(run.kernels.find_peak[diagram], (cells,))


@kernel
def find_density(run: Run, scratch: Scratch, span: Span, now: Floats) -> None:
    net, density = run.net, scratch.density
    per_km = cells_of(net, net.roads.inverse_length, span, 0)
    for c in range(net.classes):
        vehicles, pce = cells_of(net, now, span, c), net.pce[c]
        for i in range(span.cells):
            density[i] = (density[i] if c else TINY) + pce * vehicles[i] * per_km[i]


@viewing
def speeds_of(run: Run, scratch: Scratch, span: Span, c: int) -> Floats:
    """Of the cells, after `find_leaving`."""
    return cells_of(run.net, run.inputs.speed, span, c) if run.free[span.block, c] else scratch.speed


@kernel
def find_leaving(run: Run, scratch: Scratch, span: Span, c: int) -> None:
    """The fraction of each cell that moves on: a = min(D(r), S(r ahead)) / r × Δt / Δx, at most 1.

    It also finds the speeds, and writes each road's last demand and first supply to the `Ports`.
    """
    if not flows_freely(run, scratch, span, c):
        evaluate_diagrams(run, scratch, span, c)
        find_flows(run, scratch, span, c)


@kernel
def flows_freely(run: Run, scratch: Scratch, span: Span, c: int) -> bool:
    """The free-flow shortcut: where Q(r) = V r in every cell of a block, a = V Δt / Δx and no diagram is called.

    Gives whether that holds. If so, it has done the work of `find_leaving`.
    """
    net, ports, density, hindered = run.net, run.ports, scratch.density, False
    speed, limit = cells_of(net, run.inputs.speed, span, c), cells_of(net, run.kernels.linear_up_to, span, c)
    for i in range(span.cells):
        hindered |= density[i] > limit[i]
    if hindered:
        return False

    first, last = roads_of(net.roads.first_cell, span), roads_of(net.roads.last_cell, span)
    meter, first_density = roads_of(run.inputs.metering, span), roads_of(ports.density, span)
    end_demand = road_classes_of(net, ports.demand, span)
    for road in range(len(first)):
        keep_rolled()
        end_demand[road, c] = demand = speed[last[road]] * density[last[road]]
        first_density[road] = density[first[road]]
        if demand > meter[road]:
            return False
    if not run.free[span.block, c]:
        _set_free(run, span, c)
    return True


@kernel
def _set_free(run: Run, span: Span, c: int) -> None:
    """Set the fractions that move on and the roads' supplies, which are constant while the flow stays free."""
    net, last = run.net, roads_of(run.net.roads.last_cell, span)
    speed, limit = cells_of(net, run.inputs.speed, span, c), cells_of(net, run.kernels.linear_up_to, span, c)
    leaving, per_km = cells_of(net, run.leaving, span, c), cells_of(net, net.roads.inverse_length, span, 0)
    for i in range(span.cells):
        leaving[i] = min(speed[i] * net.dt * per_km[i], 1.0)
    supply, capacity = road_classes_of(net, run.ports.supply, span), road_classes_of(net, run.ports.capacity, span)
    for road in range(len(last)):
        keep_rolled()
        supply[road, c] = capacity[road, c] = speed[last[road]] * limit[last[road]]
    run.free[span.block, c] = True


@kernel
def evaluate_diagrams(run: Run, scratch: Scratch, span: Span, c: int) -> None:
    """Find each cell's demand, supply and speed, and the inverse of its density."""
    evaluate_at(run, span, c, Traffic(scratch.density, scratch.demand, scratch.supply, scratch.speed), scratch.inverse)


@inline
def evaluate_at(run: Run, span: Span, c: int, traffic: Traffic, inverse: Floats) -> None:
    """The same, at any `traffic.density`."""
    for index in range(run.net.blocks.run_start[span.block], run.net.blocks.run_start[span.block + 1]):
        diagram, at, cells = diagram_run(run, span, c, index)
        own = Traffic(traffic.density[at:], traffic.demand[at:], traffic.supply[at:], traffic.speed[at:])
        call(run.kernels.evaluate[diagram], (cells, own, inverse[at:]))


@kernel
def find_flows(run: Run, scratch: Scratch, span: Span, c: int) -> None:
    """The rest of `find_leaving`.

    A road's last cell is limited by the road's meter alone; the node has its say later. To spare the main
    loop a branch, the meter takes the place of the next cell's supply.
    """
    net, ports, leaving = run.net, run.ports, cells_of(run.net, run.leaving, span, c)
    if run.free[span.block, c]:  # the threads share this cache line
        run.free[span.block, c] = False
    demand, supply, density, inverse = scratch.demand, scratch.supply, scratch.density, scratch.inverse
    first, last = roads_of(net.roads.first_cell, span), roads_of(net.roads.last_cell, span)
    meter, first_density = roads_of(run.inputs.metering, span), roads_of(ports.density, span)
    end_demand, start_supply = road_classes_of(net, ports.demand, span), road_classes_of(net, ports.supply, span)
    if net.classes > 1:
        capacity = road_classes_of(net, ports.capacity, span)
        for road in range(len(first)):
            capacity[road, c] = max(demand[first[road]], supply[first[road]])
    ahead = supply[1:]
    posted = supply[0]
    for road in range(len(first)):
        start_supply[road, c], first_density[road] = posted, density[first[road]]
        end, limit = last[road], meter[road] + TINY
        posted, ahead[end] = ahead[end], limit
        end_demand[road, c] = min(demand[end], limit)

    per_km, dt = cells_of(net, net.roads.inverse_length, span, 0), net.dt
    for i in range(span.cells):
        leaving[i] = min(min(demand[i], ahead[i]) * inverse[i] * dt * per_km[i], 1.0)


@kernel
def find_sending(run: Run, span: Span, c: int, now: Floats) -> None:
    """Post what each stream would send out of its last cell."""
    net, last, leaving = run.net, roads_of(run.net.roads.last_cell, span), cells_of(run.net, run.leaving, span, c)
    if net.streams.routed:
        streams.find_sending(run, span, c, leaving)
        return
    vehicles, sending = cells_of(net, now, span, c), road_classes_of(net, run.ports.sending, span)
    for road in range(len(last)):
        sending[road, c] = vehicles[last[road]] * leaving[last[road]]


@inline
def last_total(net: Net, road: int, c: int) -> int:
    """The slot of one class's total in a road's last cell."""
    return c * net.cells + net.roads.cell_start[road + 1] - 1
