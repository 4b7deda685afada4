"""Drives the reverse sweep, storing as many states as the memory setting allows and recomputing the rest."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from trafficengine._adjoint.plugin_kernels import diagram_pullback, rate_pullback, shape_pullback, taped_rule
from trafficengine._adjoint.step import retreat
from trafficengine._adjoint.workspace import ReverseMember, Slopes
from trafficengine._compiler import ahead, jit
from trafficengine._compiler.fingerprint import mentions
from trafficengine._compiler.tape import WORDS_PER_ENTRY
from trafficengine._compiler.team import Crew
from trafficengine._errors import InputError, PluginError
from trafficengine._forward.plugin_kernels import ACTOR_ARGUMENTS, FLOATS, compiling
from trafficengine._forward.simulator import Simulator, scratch
from trafficengine._forward.workspace import Member, empty_ports
from trafficengine._layout.arrays import NONE, Floats, Ints
from trafficengine._layout.inputs import TABLE
from trafficengine._tracing import Traced, slopes_of

DEFAULT_MEMORY = 384  # MiB, or LEAST_DEFAULT_STATES if that is more
LEAST_DEFAULT_STATES = 16
_WORKING_STATES = 3  # a spare one, and two for the derivative
_TAPE_ENTRIES = 1_000_000  # for the rule itself; memory that is never reached is never taken


class Adjoint:
    def __init__(self, simulator: Simulator, memory: float | None = None) -> None:
        """`memory` is in MiB."""
        self.simulator, layout = simulator, simulator.layout
        ahead.finish()
        self.slopes = _slopes(simulator)
        movements = int(np.diff(layout.net.movements.start).max())
        entries = _TAPE_ENTRIES + 20 * movements + 20 * int(np.diff(layout.net.streams.start).max())

        def reversed_member(member: Member) -> ReverseMember:
            numbers, tape = np.zeros(3 * len(member.numbers)), np.empty(WORDS_PER_ENTRY * entries)
            return ReverseMember(member, numbers, tape, *scratch(layout, 7))

        members, alone = simulator.crew.members, simulator.crew.alone
        self.crew = Crew([*map(reversed_member, members)], alone and reversed_member(alone), simulator.crew.pieces)
        self.slots = min(_slots(layout.state_size, memory), simulator.total_steps)
        self.states = layout.states(self.slots + 1)  # the last row is the spare
        self.by_state = layout.states(2)

    def differentiate(self, values: Floats, seed: Callable[[list[Floats]], Sequence[Any]]) -> Floats:
        """The derivatives by each change's value.

        `seed` turns the simulator's `sums` into the derivatives by them: a number for a Term, an array for a Series.
        """
        simulator, states, spare = self.simulator, self.states, self.slots
        simulator.restart(values)
        self.by_state[0].fill(0)
        self.slopes.inputs.all.fill(0)
        simulator.start_in(states[0])
        checkpoints, end = [0], simulator.total_steps  # row k holds the state at step checkpoints[k]
        while checkpoints:
            start, row = checkpoints[-1], len(checkpoints) - 1
            if end - start > self.slots - row:
                length = next_checkpoint(end - start, self.slots - row)
                simulator.advance(states, np.append(row, np.full(length, row + 1)), start)
                checkpoints.append(start + length)
                continue
            rows = np.arange(row, row + end - start)
            if end == simulator.total_steps:
                simulator.advance(states, np.append(rows, spare), start)
                directly = self.seed(seed(simulator.sums(states[spare])))
            else:
                simulator.advance(states, rows, start)
            self._retreat(rows, start)
            end = checkpoints.pop()
        slots, change, vehicles = simulator.filling
        by_change = (
            self.slopes.changes + directly + np.bincount(change, vehicles * self.by_state[0, slots], len(values))
        )
        if not np.isfinite(by_change).all():
            raise PluginError(
                "the gradient is not finite. Either a plugin's derivatives are at fault, which `trafficengine plugins "
                "--check NAME` tests, or shares of exactly zero meet a gridlock"
            )
        return by_change

    def seed(self, by_sums: Sequence[Any]) -> Floats:
        """Start from these derivatives by the sums. Gives the part of the gradient that passes through no state."""
        simulator, slopes, total = self.simulator, self.slopes, 0.0
        numbers = Traced(simulator.run.gauges.readings), Traced(simulator.run.changes.value)
        slopes.terms.fill(0)
        for by_sum, row, measure in zip(by_sums, simulator.rows, simulator.measures, strict=True):
            if row != NONE:
                slopes.terms[row] += by_sum
            if measure:
                total = total + (measure(*numbers) * by_sum).sum()
        slopes.readings[:], directly = slopes_of(total, numbers)
        return directly

    def _retreat(self, rows: Ints, first_step: int) -> None:
        simulator = self.simulator
        simulator.seek(first_step + len(rows))
        for undone, to_undo in self.crew.spans(len(rows), simulator.steps_per_call):
            first, end = len(rows) - to_undo, len(rows) - undone
            self.undo(self.states, rows[first:end], first_step + first)
            simulator.applied = int(np.searchsorted(simulator.run.changes.step, first_step + first))

    def undo(self, states: Floats, rows: Ints, first_step: int) -> None:
        """See `step.retreat`."""
        layout = self.simulator.layout
        self.simulator.call(self.crew, retreat, self.slopes, states, rows, first_step, self.by_state)
        if (node := self.slopes.overflow[0]) != NONE:
            raise PluginError(
                f"the junction {layout.rules[layout.net.nodes.rule[node]].name!r} takes over {_TAPE_ENTRIES:,} "
                "operations for one node, too many to differentiate; give it `partials`"
            )


def next_checkpoint(steps: int, slots: int) -> int:
    """How far to go before storing a state, to reverse `steps` steps with the least recomputation.

    With s slots and each step computed at most t times, C(s + t − 1, t) steps can be reversed
    (Griewank and Walther 2000, doi:10.1145/347837.347846).
    """

    def reach(slots: int, times: int) -> int:
        return math.comb(slots + times - 1, times)

    times = 2
    while reach(slots, times) < steps:
        times += 1
    return min(reach(slots, times - 1), steps - reach(slots - 1, times - 1))


def _slots(state_size: int, memory: float | None) -> int:
    each = 8 * state_size / 2**20
    if memory is None:
        return max(int(DEFAULT_MEMORY / each) - _WORKING_STATES, LEAST_DEFAULT_STATES)
    if not (2 + _WORKING_STATES) * each <= memory < math.inf:
        raise InputError(f"memory = {memory:g} MiB cannot hold this network's states; give at least {5.01 * each:.3g}")
    return int(memory / each) - _WORKING_STATES


def _slopes(simulator: Simulator) -> Slopes:
    """The kernels leave out some derivatives that nothing asks for: those by inputs that nothing sets."""
    layout, run, rates, rules, actors = simulator.layout, simulator.run, [], [], []
    rows = np.unique(layout.inputs.rows_of(np.append(run.changes.low, run.actors.low)))
    wanted = {name for row, name in enumerate(TABLE) if row in rows}
    for name, term in simulator.summed:
        with compiling(f"the derivative of {name}"):
            rates.append(rate_pullback(term.rate, "free_speed" in wanted) if term.rate else 0)
    for rule in layout.rules:
        of_capacity = "road_capacity" in wanted and mentions(rule.solve, "capacity")
        address, exact = taped_rule(rule, "parameters" in wanted and bool(rule.prepare), of_capacity)
        rules.append(address)
        if not exact:
            layout.scenario.note(
                f"The junction {rule.name!r} is differentiated by local finite differences, which are slower and "
                "blur ties. For exact derivatives keep to scalar arithmetic and `node.work`."
            )
    for actor in layout.actors:
        with compiling(f"the derivative of {actor.name}"):
            actors.append(jit.address(actor.pull_back, (*ACTOR_ARGUMENTS, FLOATS, FLOATS, FLOATS)))
    if switching := list(dict.fromkeys(actor.name for actor in layout.actors if actor.switches)):
        layout.scenario.warn(
            f"The gradient holds each switch of {' and '.join(switching)} at its moment, so it misses how the "
            "switches would move. Compare whole runs instead, as `sweep` does."
        )
    shaped = layout.diagrams if wanted & {"jam_density", "capacity", "wave_speed"} else []
    return Slopes(
        layout.inputs.over(np.zeros(len(layout.inputs.all))),
        empty_ports(layout.net),
        changes=np.zeros(len(run.changes.step)),
        terms=np.zeros(len(simulator.summed)),
        readings=np.zeros(len(run.gauges.readings)),
        diagram_kernels=np.array([diagram_pullback(diagram) for diagram in layout.diagrams], np.int64),
        shape_kernels=np.array([shape_pullback(diagram) for diagram in shaped], np.int64),
        actor_kernels=np.array(actors, np.int64),
        rule_kernels=np.array(rules, np.int64),
        rate_kernels=np.array(rates, np.int64),
        of_shares="share" in wanted,
        of_junctions=bool(wanted & {"parameters", "road_capacity"}),
        overflow=np.full(1, NONE),
    )
