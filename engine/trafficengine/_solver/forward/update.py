"""The update stage: N'[i] = N[i] (1 − a[i]) + N[i − 1] a[i − 1], where a is `leaving`, for totals and streams alike."""

from typing import Any

from trafficengine._core.jit.compiler import inline, kernel
from trafficengine._core.jit.machine import keep_rolled, view
from trafficengine._core.jit.sums import any_in, copy_to
from trafficengine._core.jit.vectors import LINE, WIDTH, flushed, load, store, total
from trafficengine._solver.discretize.arrays import ORIGINS, SINKS, Floats
from trafficengine._solver.forward.nodes import sinks_at, store_in
from trafficengine._solver.forward.roads import cells_of, entered_in, last_total, road_classes_of, roads_of
from trafficengine._solver.forward.streams import tile_at, tiles_of
from trafficengine._solver.forward.workspace import NEGLIGIBLE, Run, Scratch, Span, Step


@inline
def _parted(vehicles: Any, leaving: Any) -> tuple[Any, Any]:
    """Those that stay in a cell and those that move on, as numbers or as vectors."""
    moving = vehicles * leaving
    return vehicles - moving, moving


@kernel
def move(run: Run, scratch: Scratch, span: Span, c: int, step: Step) -> None:
    """Move one class along its roads, as if the nodes had served all who were sent."""
    net, least = run.net, NEGLIGIBLE if step.number % 2 else 0.0
    totals = cells_of(net, step.state, span, c)
    leaving, coming, moving = cells_of(net, run.leaving, span, c), scratch.coming[LINE - 1 :], scratch.coming[LINE:]
    for i in range(span.cells):
        moving[i] = _parted(totals[i], leaving[i])[1]
    first, entering = roads_of(net.roads.first_cell, span), road_classes_of(net, run.ports.load, span)
    for road in range(len(first)):
        coming[first[road]] = entering[road, c]  # the cell before it is another road's
    for i in range(span.cells):
        vehicles = _parted(totals[i], leaving[i])[0] + coming[i]
        totals[i] = 0.0 if abs(vehicles) < least else vehicles
    if net.streams.routed:
        _move_streams(run, span, c, step, leaving, least)


@kernel
def _move_streams(run: Run, span: Span, c: int, step: Step, all_leaving: Floats, least: float) -> None:
    tiles, entering = tiles_of(run.net, c, span.first_road, span.end_road), run.ports.entering
    for k in range(len(tiles)):
        stream, slot, first, cells = tile_at(tiles, k)
        tile = view(step.state, slot, cells * WIDTH)
        leaving, coming = view(all_leaving, first, cells), load(entering, stream, WIDTH)
        for cell in range(cells):
            keep_rolled()
            staying, moving = _parted(load(tile, cell * WIDTH, WIDTH), leaving[cell])
            store(tile, cell * WIDTH, WIDTH, flushed(staying + coming, least))
            coming = moving
        store(run.ports.at_end, stream, WIDTH, load(tile, (cells - 1) * WIDTH, WIDTH))


@kernel
def take_back(run: Run, span: Span, step: Step) -> None:
    """Return what the nodes held back to the last cells."""
    net, solved, targets = run.net, run.ports.solved, roads_of(run.net.roads.target, span)
    for index in range(len(targets) if run.congested[step.number] else 0):
        if solved[targets[index]]:
            road = span.first_road + index
            for c in range(net.classes):
                road_class = road * net.classes + c
                held = (
                    _take_back_streams(run, road, c, step.state) if net.streams.routed else run.ports.held[road_class]
                )
                step.state[last_total(net, road, c)] += held


@inline
def _take_back_streams(run: Run, road: int, c: int, after: Floats) -> float:
    tiles, sums = tiles_of(run.net, c, road, road + 1), load(after, 0, 0)
    for k in range(len(tiles)):
        stream, slot, _, cells = tile_at(tiles, k)
        held, last = load(run.ports.held, stream, WIDTH), slot + (cells - 1) * WIDTH
        vehicles = load(run.ports.at_end, stream, WIDTH) + held
        store(after, last, WIDTH, vehicles)
        store(run.ports.at_end, stream, WIDTH, vehicles)
        sums += held
    return total(sums)


@kernel
def count(run: Run, span: Span, step: Step) -> None:
    """Count the entries and the arrivals. The origins of the nodes that were not solved are empty now."""
    net, (slot, road_classes) = run.net, entered_in(run.net, span)
    entered, entering = (
        view(step.state, slot, road_classes),
        view(run.ports.load, span.first_road * net.classes, road_classes),
    )
    for road_class in range(road_classes):
        entered[road_class] += entering[road_class]

    slot, sinks = store_in(net, span, SINKS)
    copy_to(
        view(step.state, slot, sinks), view(run.ports.entering, sinks_at(net, span.first_node, span.end_node)[0], sinks)
    )

    slot, queues = store_in(net, span, ORIGINS)
    queued, road = view(step.state, slot, queues), view(net.stores.place, slot - net.stores.slot[ORIGINS], queues)
    for queue in range(queues if any_in(queued) else 0):
        if not run.ports.solved[net.roads.source[road[queue]]]:
            queued[queue] = 0.0
