"""The part of the observe stage that keeps the frames of a result."""

from trafficengine._core.jit.compiler import inline, kernel
from trafficengine._core.jit.machine import keep_rolled, view
from trafficengine._core.jit.sums import copy_to, sum_of
from trafficengine._solver.discretize.arrays import NONE, Floats
from trafficengine._solver.forward.roads import cells_of, road_classes_of, roads_of, speeds_of
from trafficengine._solver.forward.workspace import Run, Scratch, Span, Step

CRAWL = 1e-3  # of the free speed: what a standstill counts as in a travel time, to keep that finite
_NOBODY = 1e-7  # vehicle-hours; with less, a speed would be all rounding
FIRST_ON_ROAD, FIRST_ENTRIES, FIRST_PASSAGES, LAST_PASSAGES, LAST_HOURS = range(5)  # the rows of `Record.earlier`


@inline
def frame_row(run: Run, step: int) -> int:
    """The row for the frame of the state at the start of `step`, or NONE."""
    every = run.record.every
    if not every or (step % every and step < len(run.congested) - 1):
        return NONE
    return (step + every - 1) // every % len(run.record.frames.entries)


@kernel
def keep(run: Run, scratch: Scratch, span: Span, c: int, now: Floats, row: int) -> None:
    """One class's part of a frame, but for the queues and the driving."""
    net, frames, speed, seconds = run.net, run.record.frames, speeds_of(run, scratch, span, c), scratch.seconds
    vehicles, entered = cells_of(net, now, span, c), road_classes_of(net, now[net.entered_slot :], span)
    first, last = roads_of(net.roads.first_cell, span), roads_of(net.roads.last_cell, span)
    entries, on_road = roads_of(frames.entries[row, c], span), roads_of(frames.on_road[row, c], span)
    for road in range(len(entries)):
        entries[road] = entered[road, c]
    if not len(run.record.hours):
        for road in range(len(entries)):
            on_road[road] = sum_of(view(vehicles, first[road], last[road] + 1 - first[road]))
        return

    density, flow = cells_of(net, frames.density[row], span, c), cells_of(net, frames.flow[row], span, c)
    free_speed, per_km = cells_of(net, run.inputs.free_speed, span, c), cells_of(net, net.roads.inverse_length, span, 0)
    copy_to(cells_of(net, frames.speed[row], span, c), speed)
    for i in range(span.cells):
        density[i] = vehicles[i] * per_km[i]
        flow[i] = density[i] * speed[i]
    for i in range(span.cells):
        seconds[i] = 3600 / (max(speed[i], CRAWL * free_speed[i]) * per_km[i])
    hours, road_hours = cells_of(net, run.record.hours, span, c), roads_of(frames.hours[row, c], span)
    travel_time = roads_of(frames.travel_time[row, c], span)
    for road in range(len(entries)):
        present = spent = crossing = 0.0
        for i in range(first[road], last[road] + 1):
            keep_rolled()
            present, spent, crossing = present + vehicles[i], spent + hours[i], crossing + seconds[i]
        on_road[road], road_hours[road], travel_time[road] = present, spent, crossing


@kernel
def keep_driving(run: Run, span: Span, step: Step) -> None:
    row = frame_row(run, step.number)
    for c in range(run.net.classes if row != NONE and len(run.record.hours) else 0):
        _by_the_fluxes(run, span, c, step, row)


@kernel
def _by_the_fluxes(run: Run, span: Span, c: int, step: Step, row: int) -> None:
    """Flow and speed over the interval T since the frame before, by Edie's definitions.

    On a road of length L, flow = distance driven / (L T) and speed = distance driven / time spent. The distance is the
    cells' length times the *passages*, the number of times that a vehicle has left a cell.
    """
    net, frames, earlier = run.net, run.record.frames, run.record.earlier[c]
    period = ((step.number - 1) % run.record.every + 1) * net.dt
    for road in range(span.first_road, span.end_road):
        at, first = (row, c, road), net.roads.cell_start[road]
        cells, km = net.roads.cell_start[road + 1] - first, 1 / net.roads.inverse_length[first]
        # What has passed out of a cell is what has entered the road, less what is still in that cell or before it.
        passed, passages = step.state[net.entered_slot + road * net.classes + c], 0.0
        for vehicles in view(step.state, c * net.cells + first, cells):
            keep_rolled()
            passed -= vehicles
            passages += passed
        own, hours = earlier[road], frames.hours[at]
        if step.number == 0:
            own[FIRST_ON_ROAD], own[FIRST_ENTRIES], own[LAST_HOURS] = frames.on_road[at], frames.entries[at], hours
            own[FIRST_PASSAGES] = own[LAST_PASSAGES] = passages
        passed, spent = max(passages - own[LAST_PASSAGES], 0.0), hours - own[LAST_HOURS]
        own[LAST_PASSAGES], own[LAST_HOURS] = passages, hours

        frames.entries[at] -= own[FIRST_ENTRIES]
        frames.exits[at] = max(own[FIRST_ON_ROAD] + frames.entries[at] - frames.on_road[at], 0.0)
        frames.road_flow[at] = passed / (cells * period)
        if spent <= _NOBODY:  # the speed is then that of the moment
            passed, spent = 3600 * cells, frames.travel_time[at]
        frames.road_speed[at] = km * passed / spent
        frames.passages[at] = passages = passages - own[FIRST_PASSAGES]
        free_hours = passages * km / run.inputs.free_speed[c * net.cells + first]
        frames.delay[at] = run.record.waited[c, road] + hours - free_hours
