"""The observe stage: sums by place and period, for objectives, constraints, detectors and the frames of a result."""

from typing import Any

from trafficengine._core.jit.compiler import inline, kernel
from trafficengine._core.jit.machine import call, view
from trafficengine._core.jit.sums import any_in, clear
from trafficengine._solver.discretize.arrays import BUFFERS, NONE, ORIGINS, SINKS, Floats, Net
from trafficengine._solver.forward import frames
from trafficengine._solver.forward.frames import frame_row
from trafficengine._solver.forward.nodes import store_in
from trafficengine._solver.forward.roads import cells_of, roads_of, speeds_of
from trafficengine._solver.forward.workspace import (
    ARRIVING,
    BY_CLASS,
    BY_PERIOD,
    BY_PLACE,
    OFFSET,
    ON_CELLS,
    WAITING,
    Observables,
    Run,
    Scratch,
    Span,
    Step,
    Terms,
)


@kernel
def cells(run: Run, scratch: Scratch, span: Span, c: int, step: Step) -> None:
    """What needs the speeds: one class's part of the terms, and of a frame."""
    if step.number > 0:
        _sum_cells(run, scratch, span, c, step.state, step.number)
    row = frame_row(run, step.number)
    if row != NONE:
        frames.keep(run, scratch, span, c, step.state, row)


@kernel
def counts(run: Run, span: Span, step: Step) -> None:
    """The rest of the terms and of a frame, for the state that the step starts from."""
    if step.number > 0:
        _sum_stores(run, span, step.state, step.number)
    if run.record.every:
        _keep_totals(run, span, step)
    row = frame_row(run, step.number)
    if row != NONE:
        _keep_queues(run, span, step.state, row)
    if step.number == 0 and span.block == 0:
        observables(run.observables, step.state, 0)


@kernel
def observables(all_observables: Observables, state: Floats, number: int) -> None:
    start, slot, weight = all_observables.entry_start, all_observables.slot, all_observables.weight
    for group in range(len(all_observables.place)):
        first, place = all_observables.group_start[group], all_observables.place[group, number]
        for k in range(all_observables.group_start[group + 1] - first if place != NONE else 0):
            reading = 0.0
            for entry in range(start[first + k], start[first + k + 1]):
                reading += weight[entry] * state[slot[entry]]
            all_observables.readings[place + k] += reading


@inline
def _weight_index(terms: Terms, term: int, kind: int, step: int, c: int, place: int) -> int:
    """The state at the start of `step` is the one after step - 1, which decides its period."""
    strides, period = terms.strides[term, kind], (step - 1) // terms.period_steps[term]
    return strides[OFFSET] + period * strides[BY_PERIOD] + c * strides[BY_CLASS] + place * strides[BY_PLACE]


@inline
def rate_arguments(run: Run, scratch: Scratch, span: Span, c: int, now: Floats, term: int, step: int) -> Any:
    """The arrays that both of a rate's kernels start with."""
    net, terms = run.net, run.terms
    return (
        cells_of(net, now, span, c),
        speeds_of(run, scratch, span, c),
        scratch.density,
        cells_of(net, run.inputs.free_speed, span, c),
        view(terms.parameters[term, c], 0, terms.parameter_count[term]),
        view(terms.weights, _weight_index(terms, term, ON_CELLS, step, c, span.first_cell), span.cells),
    )


@kernel
def _sum_cells(run: Run, scratch: Scratch, span: Span, c: int, now: Floats, step: int) -> None:
    terms = run.terms
    for term in range(len(terms.rate)):
        if terms.rate[term]:
            tallied = term < terms.tallied
            tally = cells_of(run.net, terms.on_cells, span, term * run.net.classes + c)
            arguments = rate_arguments(run, scratch, span, c, now, term, step)
            terms.sums[span.block, term, c] += call(terms.rate[term], (arguments, tally, tallied))


@inline
def store_weights(terms: Terms, term: int, store: int, step: int) -> tuple[Floats, int, int]:
    """What one vehicle in a store adds to a term: a flat table, and its strides by class and by place."""
    kind = ARRIVING if store == SINKS else WAITING
    strides = terms.strides[term, kind]
    return terms.weights[_weight_index(terms, term, kind, step, 0, 0) :], strides[BY_CLASS], strides[BY_PLACE]


@inline
def whereabouts(net: Net, slot: int, count: int) -> tuple[Any, Any]:
    """The class and the place of some slots of the stores."""
    first = slot - net.stores.slot[ORIGINS]
    return view(net.stores.vehicle_class, first, count), view(net.stores.place, first, count)


@inline
def weighs(terms: Terms, term: int, store: int) -> bool:
    return terms.strides[term, ARRIVING if store == SINKS else WAITING, OFFSET] != NONE


@kernel
def _sum_stores(run: Run, span: Span, now: Floats, step: int) -> None:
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
def _keep_totals(run: Run, span: Span, step: Step) -> None:
    """Add the vehicle-hours of this state, and the last step's arrivals."""
    net, record, now, dt = run.net, run.record, step.state, run.net.dt
    if step.number > 0 and len(record.hours):
        for c in range(net.classes):
            vehicles, hours = cells_of(net, now, span, c), cells_of(net, record.hours, span, c)
            for i in range(span.cells):
                hours[i] += vehicles[i] * dt
        _add_waiting(net, span, now, ORIGINS, record.waited, dt)
        _add_waiting(net, span, now, BUFFERS, record.waited, dt)
    slot, count = store_in(net, span, SINKS)
    first, arriving = slot - net.stores.slot[SINKS], view(now, slot, count)
    arrived, hours = view(record.arrived, first, count), view(record.arrived_hours, first, count)
    for sink in range(count):
        arrived[sink] += arriving[sink]
        hours[sink] += arrived[sink] * dt


@kernel
def _keep_queues(run: Run, span: Span, now: Floats, row: int) -> None:
    for store, kept in ((ORIGINS, run.record.frames.queue[row]), (BUFFERS, run.record.frames.buffer[row])):
        for c in range(run.net.classes):
            clear(roads_of(kept[c], span))
        _add_waiting(run.net, span, now, store, kept, 1.0)


@kernel
def _add_waiting(net: Net, span: Span, now: Floats, store: int, by_road: Floats, weight: float) -> None:
    """Add a block's part of a store to an array by [class, road]."""
    first, count = store_in(net, span, store)
    vehicles, (vehicle_class, place) = view(now, first, count), whereabouts(net, first, count)
    for k in range(count if any_in(vehicles) else 0):
        by_road[vehicle_class[k], place[k]] += vehicles[k] * weight
