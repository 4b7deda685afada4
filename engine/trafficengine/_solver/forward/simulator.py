"""Drives the compiled time loop from Python."""

import os
from collections.abc import Sequence
from itertools import chain, pairwise
from typing import Any

import numpy as np

from trafficengine._core.errors import InputError, PluginError
from trafficengine._core.jit.compiler import specialised
from trafficengine._core.jit.packing import Packed
from trafficengine._core.jit.team import ThreadPool
from trafficengine._core.jit.vectors import LINE, aligned_zeros
from trafficengine._solver.discretize.arrays import NONE, Events, Floats, Ints, Net
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.discretize.net import starts
from trafficengine._solver.forward import control
from trafficengine._solver.forward.muscl import find_fractions, muscl_arrays
from trafficengine._solver.forward.observables import Observer
from trafficengine._solver.forward.plugin_kernels import compiling, diagram_kernels, rule_kernel
from trafficengine._solver.forward.sides import numbers_needed
from trafficengine._solver.forward.step import advance
from trafficengine._solver.forward.terms import NamedTerm, flatten, longest_block
from trafficengine._solver.forward.timetable import flatten_laws, timetable_of
from trafficengine._solver.forward.workspace import (
    NEVER,
    NO_TRAJECTORY,
    Kernels,
    Record,
    Run,
    Scratch,
    Share,
    Trajectory,
    empty_ports,
    empty_record,
)
from trafficengine.plugin import Term

_SLOTS_PER_THREAD = 6_000  # with less to do, a thread costs more than it gives
_WORK_PER_CALL = 50_000_000  # at first, in cells


class Simulator:
    """One set of terms and events on one layout, to be run any number of times.

    Step k measures the state k and makes the state k + 1. So a whole run takes one step more than the grid
    has, to measure the last state; what that step makes is not used.
    """

    def __init__(
        self,
        layout: Layout,
        terms: Sequence[NamedTerm] = (),
        events: Events | None = None,
        *,
        threads: int | None = None,
        tallied: int = 0,
        record: Record | None = None,
    ) -> None:
        self.layout, self.terms, net = layout, terms, layout.net
        events = layout.events if events is None else events
        laws, observer, blocks = (
            flatten_laws(layout, events),
            Observer(layout, events, terms),
            len(net.blocks.node_start) - 1,
        )
        self.summed = _distinct(terms, tallied)  # what the kernels sum
        self.measures = observer.measures  # and what follows from the observables
        self.run = Run(
            _with_limits(layout, np.append(events.low, laws.low)),
            layout.inputs.over(layout.inputs.all.copy()),
            events._replace(value=events.value.copy()),
            np.zeros(len(events.step)),
            timetable_of(layout, events, laws),
            laws,
            aligned_zeros(1, net.classes * net.cells)[0],
            np.zeros((blocks, net.classes), np.bool_),
            empty_ports(net),
            _kernels(layout),
            flatten(self.summed, layout, tallied),
            observer.observables(),
            record or empty_record(net),
            np.zeros(layout.grid.steps + 1, np.bool_),
            np.full(len(net.nodes.rule), NEVER),
        )
        # By term, its row among those that are `summed`, or NONE.
        rows = {id(term): row for row, (_, term) in enumerate(self.summed)}
        self.rows = [k if k < tallied else rows.get(id(term), NONE) for k, (_, term) in enumerate(terms)]
        filled, road_classes = layout.inputs.among("initial_density", events.low)
        slots, owner, vehicles = layout.filling(road_classes) if len(filled) else (filled, filled, np.empty(0))
        self.filling = slots, filled[owner], vehicles  # how events set the first state: `Layout.filling`, by event
        self.packed = Packed(self.run)
        self.pool = _pool(layout, self.packed, threads)
        self.steps_per_call = max(1, _WORK_PER_CALL // (int(_work(layout)[-1]) + 1000))
        self.initial_state = layout.initial_state
        self.total_steps = layout.grid.steps + 1
        self.applied = 0  # how many of the events are in force
        self._seek = specialised(control.seek, self.packed, 0, 0)
        self._seek(self.packed, 0, 0)

    def first_state(self) -> Floats:
        state = self.layout.states(1)[0]
        self.start_in(state)
        return state

    def start_in(self, state: Floats) -> None:
        state[: len(self.initial_state)] = self.initial_state
        slots, event, vehicles = self.filling
        state[slots] = self.run.events.value[event] * vehicles

    def restart(self, values: Floats | None = None) -> None:
        """Clear the sums for a new run, in which the events take these `values`."""
        self.seek(0)
        if values is not None:
            self.run.events.value[:] = values
        for array in (self.run.terms.sums, self.run.observables.readings, self.run.congested, *self.run.record[2:]):
            array.fill(0)

    def seek(self, step: int) -> None:
        """Put the inputs as they are just before `step`."""
        wanted = int(np.searchsorted(self.run.events.step, step))
        if wanted != self.applied:
            self._seek(self.packed, self.applied, wanted)
            self.applied = wanted

    def set_inputs(self, **parts: tuple[Ints, Floats]) -> None:
        """Give some inputs of each named part these values, from now on. No change may touch them."""
        for name, (indices, values) in parts.items():
            getattr(self.run.inputs, name)[indices] = values
        self._seek(self.packed, self.applied, self.applied)

    def advance(self, state: Floats, first_step: int, end_step: int, kept: Trajectory = NO_TRAJECTORY) -> None:
        self.seek(first_step)
        for first, end in self.pool.spans(end_step - first_step, self.steps_per_call):
            self.call(self.pool, advance, kept, state, first_step + first, first_step + end)
            self.applied = int(np.searchsorted(self.run.events.step, first_step + end))

    def call(self, pool: ThreadPool, function: Any, *arguments: Any) -> None:
        """Run a kernel, and blame the plugins for what goes wrong in it."""
        layout = self.layout
        try:
            pool.run(function, self.packed, *arguments)
        except (ArithmeticError, LookupError, ValueError, AssertionError) as error:
            names = [repr(rule.name) for rule in layout.rules] + [repr(diagram.name) for diagram in layout.diagrams]
            names += [law.name for law in layout.laws]
            raise PluginError(f"one of the plugins {', '.join(names)} or an objective raised {error!r}") from error
        node = self.run.fault.argmin()
        if (step := self.run.fault[node]) != NEVER:
            self.run.fault[:] = NEVER
            raise PluginError(
                f"the junction {layout.rules[layout.net.nodes.rule[node]].name!r} served NaN or a fraction outside "
                f"[0, 1] at node {layout.scenario.nodes[node].name!r}, at {layout.grid.time(step):g} s; "
                "`trafficengine plugins --check NAME` finds an example"
            )

    def simulate(self, values: Floats | None = None) -> list[Floats]:
        """Run from start to end, and give the `sums`."""
        self.restart(values)
        state = self.first_state()
        self.advance(state, 0, self.total_steps)
        return self.sums(state)

    def sums(self, last_state: Floats) -> list[Floats]:
        """After the last step: by class for each Term, and by [observable, period] for each Series."""
        if not np.isfinite(last_state).all():
            names = " or ".join(repr(diagram.name) for diagram in self.layout.diagrams)
            raise PluginError(f"the diagram {names} gave NaN; `trafficengine plugins --check NAME` finds where")
        summed, sums = self.run.terms.sums.sum(axis=0), []
        for (name, _), row, measure in zip(self.terms, self.rows, self.measures, strict=True):
            value = np.zeros(self.layout.net.classes) if row == NONE else summed[row]
            if measure:
                measured = measure(self.run.observables.readings, self.run.events.value)
                value = measured if row == NONE else value + measured
            if not np.isfinite(value).all():
                raise PluginError(f"{name} gave NaN or infinity; guard its rate for empty and jammed cells")
            sums.append(value)
        return sums


def _distinct(terms: Sequence[NamedTerm], tallied: int) -> list[tuple[str, Term]]:
    """The terms that sum anything over the states. Objectives share some, which are summed once."""
    distinct: dict[object, tuple[str, Term]] = {}
    for k, (name, term) in enumerate(terms):
        if isinstance(term, Term) and (k < tallied or term.rate or np.any(term.waiting) or np.any(term.arriving)):
            distinct.setdefault(k if k < tallied else term, (name, term))
    return list(distinct.values())


def _with_limits(layout: Layout, changed: Ints) -> Net:
    """A node whose `outflow` is among these inputs has a limit, though none is stated."""
    net, limited = layout.net, layout.net.nodes.limited.copy()
    limited[layout.inputs.among("outflow", changed)[1] // net.classes] = True
    return net._replace(nodes=net.nodes._replace(limited=limited))


def _kernels(layout: Layout) -> Kernels:
    rules = []
    for rule in layout.rules:
        with compiling(f"the junction {rule.name!r}"):
            rules.append(rule_kernel(rule.solve))
    find_peak, evaluate = np.array([diagram_kernels(diagram) for diagram in layout.diagrams]).T.copy()
    derived = *np.zeros((4, len(layout.inputs.speed))), aligned_zeros(1, len(layout.net.feeds.source))[0]
    return Kernels(find_peak, evaluate, np.array(rules, np.int64), *derived)


def _pool(layout: Layout, run: Packed, threads: int | None) -> ThreadPool:
    stated = os.environ.get("TRAFFICENGINE_THREADS", "") if threads is None else str(threads)
    blocks = len(layout.net.blocks.node_start) - 1
    if not stated:
        worthwhile = max(1, min(available_cores(), layout.state_size // _SLOTS_PER_THREAD))
        return ThreadPool(_scratches(layout, run, worthwhile), alone=_scratches(layout, run, 1)[0], pieces=blocks)
    if not stated.isdecimal() or int(stated) < 1:
        raise InputError(f"the number of threads is {stated!r}; give a whole number, 1 or more")
    return ThreadPool(_scratches(layout, run, int(stated)), pieces=blocks)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _work(layout: Layout) -> Ints:
    """A step's work before each block, and in all, counted in cells."""
    net = layout.net
    road = net.nodes.road_start[net.blocks.node_start]
    work = net.classes * net.roads.cell_start[road] + net.movements.start[net.blocks.node_start]
    if net.streams.routed:
        streams = np.diff(net.streams.start[:: net.classes])
        work += starts(streams * layout.grid.counts)[road] // 3
    return work


def _scratches(layout: Layout, run: Packed, threads: int) -> list[Packed]:
    """Share the blocks out evenly by their work."""
    net, work = layout.net, _work(layout)
    cuts = np.abs(work[:, None] - np.linspace(work[0], work[-1], threads + 1)[1:-1]).argmin(axis=0)
    pieces = [_piece_starts(*ends) for ends in pairwise(sorted({0, *cuts.tolist(), len(work) - 1}))]
    piece_start, edges = np.array([*chain(*pieces), len(work) - 1]), starts([*map(len, pieces)]).tolist()
    exits = np.diff(net.nodes.road_start) + 1
    own = net.nodes.work_shape.prod(axis=1), np.diff(net.nodes.parameter_start)
    numbers = numbers_needed(net.classes, np.diff(net.nodes.inlet_start), exits, *own)
    scratches = []
    for first, end in pairwise(edges):
        order = np.array([*range(first, end), *reversed([*range(end, edges[-1]), *range(first)])], np.int64)
        muscl = muscl_arrays(layout, find_fractions, run)
        scratch = Scratch(Share(piece_start, order), muscl, np.zeros(numbers.max()), *block_arrays(layout, 7))
        scratches.append(Packed(scratch))
    return scratches


def _piece_starts(first_block: int, end_block: int) -> list[int]:
    """Guided self-scheduling: each piece is a third of what is left, since every claim costs a memory barrier."""
    firsts = []
    while first_block < end_block:
        firsts.append(first_block)
        first_block += max(1, (end_block - first_block) // 3)
    return firsts


def block_arrays(layout: Layout, count: int) -> Floats:
    """Arrays for one block's cells and a cache line more. Each starts a line, an odd number of lines apart."""
    return aligned_zeros(count, (longest_block(layout) // (2 * LINE) + 1) * 2 * LINE + LINE)
