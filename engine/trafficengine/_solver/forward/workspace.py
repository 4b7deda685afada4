"""The arrays that the kernels write, and the tuple of everything that they read."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trafficengine._core.jit.vectors import aligned_zeros
from trafficengine._solver.discretize.arrays import Events, Flags, Floats, Ints, Net
from trafficengine._solver.discretize.inputs import Inputs

# Added to every density, so that an empty cell has the speed of a nearly empty one, and the derivatives too.
TINY = 1e-50
# After each odd step, fewer vehicles than this are none. Else draining roads would fill with slow subnormal numbers.
NEGLIGIBLE = 1e-30
# Flows this close are tied, and a tie goes to the demand side, in values and derivatives alike.
TIE = 1 + 1e-12


class Ports(NamedTuple):
    """The boundary values that roads and nodes exchange in one step. Flows by stream are in vehicles per step."""

    demand: Floats  # by road class, of the last cell
    supply: Floats  # by road class, of the first cell
    capacity: Floats  # by road class, of the first cell
    density: Floats  # by road, of the first cell
    sending: Floats  # by stream: what leaves the last cell, unless the node holds it back
    at_end: Floats  # by stream, if routed: its last cell again, which spares a search of the state
    held: Floats  # by stream, at a solved node
    entering: Floats  # by stream, then by sink
    load: Floats  # `entering` summed by road class; with one stream a road class, the same memory
    solved: Flags  # by node: not everything fits, or the rule always has a say


def empty_ports(net: Net) -> Ports:
    road_classes, streams = len(net.streams.start) - 1, net.streams.start[-1]
    entering = aligned_zeros(1, streams + net.nodes.sink_start[-1])[0]
    return Ports(
        demand=np.zeros(road_classes),
        supply=np.zeros(road_classes),
        capacity=np.zeros(road_classes),
        density=np.zeros(len(net.roads.source)),
        sending=aligned_zeros(1, streams)[0],
        at_end=aligned_zeros(1, streams * net.streams.routed)[0],
        held=np.zeros(streams),
        entering=entering,
        load=np.zeros(road_classes) if net.streams.routed else entering[:road_classes],
        solved=np.zeros(len(net.nodes.rule), np.bool_),
    )


class Kernels(NamedTuple):
    """The addresses of compiled plugins, and what is derived from the inputs."""

    find_peak: Ints  # by diagram
    evaluate: Ints
    solve: Ints  # by rule
    critical_density: Floats  # [class, cell], flat
    peak_flow: Floats
    peak_slope: Floats  # its derivative by the free speed
    linear_up_to: Floats  # the density up to which the speed is the free speed
    feed_share: Floats  # the movements' shares, by feed


class DiagramCells(NamedTuple):
    """Consecutive cells of one class that share a diagram, as its kernels get them. The last four are of `Kernels`."""

    speed: Floats  # the first of the diagram's numbers; each of the others lies `stride` further on among the inputs
    stride: int
    critical_density: Floats
    peak_flow: Floats
    peak_slope: Floats
    linear_up_to: Floats


class Traffic(NamedTuple):
    """The density in those cells and what the diagram makes of it, or the derivatives by these."""

    density: Floats
    demand: Floats
    supply: Floats
    speed: Floats


ON_CELLS, WAITING, ARRIVING = range(3)
OFFSET, BY_PERIOD, BY_CLASS, BY_PLACE = range(4)


class Terms(NamedTuple):
    """The sums to take: `plugin.Term` objects, flattened."""

    rate: Ints  # the address of a compiled rate, or 0
    period_steps: Ints
    parameters: Floats  # [term, class, any]
    parameter_count: Ints
    weights: Floats  # every weight array, end to end
    strides: Ints  # [term, ON_CELLS..., OFFSET...] into `weights`; an OFFSET of NONE means no weight
    sums: Floats  # [block, term, class]; by block, so that the thread count cannot change the rounding
    tallied: int  # this many of the first terms are also summed by place:
    on_cells: Floats  # [term, class, cell]
    waiting: Floats  # [term, class, road]


class Frames(NamedTuple):
    """By [row, class, cell], and from `exits` on by [row, class, road]. Those up to `hours` may have no rows."""

    density: Floats
    flow: Floats
    speed: Floats
    exits: Floats
    road_flow: Floats
    road_speed: Floats
    travel_time: Floats  # s, at the speeds of the moment
    passages: Floats  # out of a cell, so far
    delay: Floats  # vehicle-hours so far: lost on the road and queued for it
    hours: Floats  # and spent on it
    entries: Floats  # so far
    on_road: Floats
    queue: Floats
    buffer: Floats


class Record(NamedTuple):
    """What a run keeps for its result. An optimiser keeps nothing."""

    every: int  # the steps from one frame to the next, or 0. The last state has a frame too
    frames: Frames  # frame k is in row k, modulo the rows
    hours: Floats  # [class, cell], flat: vehicle-hours so far, like the next; only if there are frames of cells
    waited: Floats  # [class, road]
    earlier: Floats  # [class, road, 5]: some counts of earlier frames, as `frames.py` says
    arrived: Floats  # by sink, so far
    arrived_hours: Floats  # the time integral of `arrived`


def empty_record(net: Net, every: int = 0, rows: int = 0, cell_rows: int = 0) -> Record:
    roads, sinks = len(net.roads.source), net.nodes.sink_start[-1]
    shapes = 3 * [(cell_rows, net.classes, net.cells)] + 7 * [(cell_rows, net.classes, roads)]
    shapes += 4 * [(rows, net.classes, roads)]
    ends = np.prod(shapes, axis=1).cumsum()
    memory = np.empty(ends[-1])  # the system gives one large array far sooner than many small
    parts = np.split(memory, ends[:-1])
    frames = Frames(*map(np.reshape, parts, shapes))
    return Record(
        every,
        frames,
        np.zeros(net.classes * net.cells if cell_rows else 0),
        np.zeros((net.classes, roads)),
        np.zeros((net.classes, roads if cell_rows else 0, 5)),
        np.zeros(sinks),
        np.zeros(sinks),
    )


class Observables(NamedTuple):
    """Weighted sums of some slots of the state, in *groups* that are read at the same times."""

    group_start: Ints  # each group's first observable
    entry_start: Ints  # by observable
    slot: Ints  # by entry
    weight: Floats
    place: Ints  # [group, state]: where in `readings` the group's sums of that state are added, or NONE
    readings: Floats


class Timetable(NamedTuple):
    """What the control stage has to do, by step."""

    event_start: Ints
    sets: Flags  # whether any input is set
    stale: NDArray[np.int8]  # what must then be derived again
    low: Ints  # by event, the first input that it sets
    reach: Ints  # and how many: none, where a feedback law overrides it


class FeedbackLaws(NamedTuple):
    """`FeedbackLaw` objects, end to end."""

    act: Ints  # addresses
    due: NDArray[np.int8]  # [feedback law, step]
    stale: int  # what any of them makes stale
    memory_start: Ints  # slots of the state
    set_start: Ints
    low: Ints
    high: Ints
    integer_start: Ints
    integers: Ints
    number_start: Ints
    numbers: Floats


class Trajectory(NamedTuple):
    """A row for each step from `first_step` on. With no rows, a run keeps nothing."""

    first_step: int
    states: Floats  # [row, slot]: the state that the step started from
    solved: Flags  # [row, node]: `Ports.solved` in that step


NO_TRAJECTORY = Trajectory(0, np.empty((0, 0)), np.empty((0, 0), np.bool_))
NEVER = np.iinfo(np.int64).max


class Run(NamedTuple):
    net: Net
    inputs: Inputs
    events: Events
    replaced: Floats  # by event, the value that it overwrote
    timetable: Timetable
    laws: FeedbackLaws
    leaving: Floats  # [class, cell], flat: the part of a cell's vehicles that moves on in this step
    free: Flags  # [block, class]: `leaving` and the supplies at the ports are those of free flow, as the inputs are now
    ports: Ports
    kernels: Kernels
    terms: Terms
    observables: Observables
    record: Record
    congested: Flags  # by step: whether any node was solved
    fault: Ints  # by node: the first step in which its rule broke its contract, or NEVER


class Share(NamedTuple):
    """One thread's work, in *pieces*: ranges of blocks that are claimed together."""

    piece_start: Ints
    order: Ints  # its own pieces, then the others' from the far end, to help those that lag


class Faces(NamedTuple):
    """The traffic at the back and the front of each cell, by [side, class, cell]. The last two are by [side, cell]."""

    density: Floats
    demand: Floats
    supply: Floats
    speed: Floats
    total: Floats  # the density of all classes, in car equivalents
    inverse: Floats  # 1 / total


class Muscl(NamedTuple):
    """One thread's arrays for the second-order scheme, for the cells of one block."""

    kernel: int  # the address of what fills them, or 0 under Godunov's scheme
    now: Faces
    midway: Faces  # half a step later
    mean: Floats  # [class, cell], like the rest: the class's density
    half_slope: Floats
    leaving: Floats


class Scratch(NamedTuple):
    """One thread's scratch arrays, for the cells of one block and class."""

    share: Share
    muscl: Muscl
    numbers: Floats  # for the tables of one node
    density: Floats  # of all classes, in car equivalents
    inverse: Floats  # 1 / density
    speed: Floats  # unless the flow is free
    demand: Floats
    supply: Floats
    coming: Floats  # the vehicles that move into a cell
    seconds: Floats  # to cross it


class Span(NamedTuple):
    """What one block owns."""

    block: int
    first_node: int
    end_node: int
    first_road: int
    end_road: int
    first_cell: int
    cells: int


class Step(NamedTuple):
    number: int
    state: Floats  # which it overwrites
    first: bool  # of a call, so the step before it may have been any
    trajectory: Trajectory
