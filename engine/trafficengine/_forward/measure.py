"""Sums the objectives' terms over one state, and keeps the counts that a result needs."""

from typing import Any

from trafficengine._compiler.jit import inline, kernel
from trafficengine._compiler.machine import call, view
from trafficengine._compiler.sums import any_in, sum_of
from trafficengine._forward.nodes import store_in
from trafficengine._forward.roads import bundles_of, cells_of, roads_of
from trafficengine._forward.workspace import (
    ARRIVING,
    BUSY,
    BY_CLASS,
    BY_PERIOD,
    BY_PLACE,
    OFFSET,
    ON_CELLS,
    WAITING,
    Span,
)
from trafficengine._layout.arrays import BUFFERS, NONE, ORIGINS, SINKS, Floats

CRAWL = 1e-3  # of the free speed: what a standstill counts as in a travel time, to keep that finite


@inline
def _weight_index(terms: Any, term: int, kind: int, step: int, c: int, place: int) -> int:
    """The state at the start of `step` is the one after step - 1, which decides its period."""
    strides, period = terms.strides[term, kind], (step - 1) // terms.period_steps[term]
    return strides[OFFSET] + period * strides[BY_PERIOD] + c * strides[BY_CLASS] + place * strides[BY_PLACE]


@inline
def rate_arguments(run: Any, member: Any, span: Span, c: int, now: Floats, term: int, step: int) -> Any:
    """The arrays that both of a rate's kernels start with."""
    net, terms = run.net, run.terms
    return (
        cells_of(net, now, span, c),
        member.speed,
        member.density,
        cells_of(net, net.roads.free_speed, span, c),
        view(terms.parameters[term, c], 0, terms.parameter_count[term]),
        view(terms.weights, _weight_index(terms, term, ON_CELLS, step, c, span.first_cell), span.cells),
    )


@kernel
def measure_cells(run: Any, member: Any, span: Span, c: int, now: Floats, step: int) -> None:
    terms = run.terms
    for term in range(len(terms.rate)):
        if terms.rate[term]:
            tallied = term < terms.tallied
            tally = cells_of(run.net, terms.on_cells, span, term * run.net.classes + c)
            arguments = rate_arguments(run, member, span, c, now, term, step)
            amount = call(terms.rate[term], (arguments, tally, tallied))
            terms.sums[span.block, term, c] += amount
            if amount and run.activity[span.block] != BUSY:  # a rate may count empty cells too
                run.activity[span.block] = BUSY


@inline
def store_weights(terms: Any, term: int, store: int, step: int) -> tuple[Floats, int, int]:
    """What one vehicle in a store adds to a term: a flat table, and its strides by class and by place."""
    kind = ARRIVING if store == SINKS else WAITING
    strides = terms.strides[term, kind]
    return terms.weights[_weight_index(terms, term, kind, step, 0, 0) :], strides[BY_CLASS], strides[BY_PLACE]


@inline
def whereabouts(net: Any, slot: int, count: int) -> tuple[Any, Any]:
    """The class and the place of some slots of the stores."""
    first = slot - net.stores.slot[ORIGINS]
    return view(net.stores.vehicle_class, first, count), view(net.stores.place, first, count)


@inline
def weighs(terms: Any, term: int, store: int) -> bool:
    return terms.strides[term, ARRIVING if store == SINKS else WAITING, OFFSET] != NONE


@kernel
def measure_stores(run: Any, span: Span, now: Floats, step: int) -> None:
    terms = run.terms
    for store in (ORIGINS, BUFFERS, SINKS):
        first, count = store_in(run.net, span, store)
        vehicles = view(now, first, count)
        for term in range(len(terms.rate) if any_in(vehicles) else 0):
            if weighs(terms, term, store):
                vehicle_class, place = whereabouts(run.net, first, count)
                weights, by_class, by_place = store_weights(terms, term, store, step)
                for k in range(count):
                    if vehicles[k] == 0:
                        continue
                    amount = vehicles[k] * weights[vehicle_class[k] * by_class + place[k] * by_place]
                    terms.sums[span.block, term, vehicle_class[k]] += amount
                    if term < terms.tallied and store != SINKS:
                        terms.waiting[term, vehicle_class[k], place[k]] += amount


@kernel
def keep_totals(run: Any, span: Span, now: Floats) -> None:
    """Add the last step's entries, which are still at the ports, and its arrivals."""
    net, record = run.net, run.record
    first, count = span.first_road * net.classes, (span.end_road - span.first_road) * net.classes
    entered, load = view(record.entered, first, count), view(run.ports.load, first, count)
    for bundle in range(count):
        entered[bundle] += load[bundle]
    slot, count = store_in(net, span, SINKS)
    first, arriving, dt = slot - net.stores.slot[SINKS], view(now, slot, count), net.dt
    arrived, hours = view(record.arrived, first, count), view(record.arrived_hours, first, count)
    for sink in range(count):
        arrived[sink] += arriving[sink]
        hours[sink] += arrived[sink] * dt


@inline
def frame_row(run: Any, step: int) -> int:
    """The row for the frame of the state at the start of `step`, or NONE."""
    every = run.record.every
    if not every or (step % every and step < len(run.congested) - 1):
        return NONE
    return (step + every - 1) // every % len(run.record.frames.entries)


@kernel
def keep_cells(run: Any, member: Any, span: Span, c: int, now: Floats, row: int) -> None:
    net, frames, speed, seconds = run.net, run.record.frames, member.speed, member.demand  # the demands are done with
    density, flow = cells_of(net, frames.density[row], span, c), cells_of(net, frames.flow[row], span, c)
    kept_speed, free_speed = cells_of(net, frames.speed[row], span, c), cells_of(net, net.roads.free_speed, span, c)
    vehicles, per_km = cells_of(net, now, span, c), cells_of(net, net.roads.inverse_length, span, 0)
    for i in range(span.cells):
        density[i], kept_speed[i] = vehicles[i] * per_km[i], speed[i]
        flow[i] = density[i] * speed[i]
    for i in range(span.cells):
        seconds[i] = 3600 / (max(speed[i], CRAWL * free_speed[i]) * per_km[i])
    _sum_by_road(net, span, seconds, frames.travel_time[row, c])


@kernel
def keep_counts(run: Any, span: Span, now: Floats, row: int) -> None:
    net, frames = run.net, run.record.frames
    entered = bundles_of(net, run.record.entered, span)
    for c in range(net.classes):
        _sum_by_road(net, span, cells_of(net, now, span, c), frames.on_road[row, c])
        entries = roads_of(frames.entries[row, c], span)
        queue, buffer = roads_of(frames.queue[row, c], span), roads_of(frames.buffer[row, c], span)
        for road in range(len(entries)):
            entries[road], queue[road], buffer[road] = entered[road, c], 0.0, 0.0
    for store, counts in ((ORIGINS, frames.queue[row]), (BUFFERS, frames.buffer[row])):
        first, count = store_in(net, span, store)
        vehicle_class, place = whereabouts(net, first, count)
        for k in range(count):
            counts[vehicle_class[k], place[k]] += now[first + k]


@kernel
def _sum_by_road(net: Any, span: Span, by_cell: Floats, by_road: Floats) -> None:
    """From a block's cells, to its part of an array of all roads."""
    first, last, sums = (
        roads_of(net.roads.first_cell, span),
        roads_of(net.roads.last_cell, span),
        roads_of(by_road, span),
    )
    for road in range(len(sums)):
        sums[road] = sum_of(view(by_cell, first[road], last[road] + 1 - first[road]))
