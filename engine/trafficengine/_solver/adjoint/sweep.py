"""Drives the reverse sweep. Where the trajectory does not fit the memory, it is recomputed from checkpoints."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from trafficengine._core.errors import PluginError
from trafficengine._core.jit import compiler
from trafficengine._core.jit.fingerprint import mentions
from trafficengine._core.jit.packing import Packed
from trafficengine._core.jit.tape import WORDS_PER_ENTRY
from trafficengine._core.jit.team import ThreadPool
from trafficengine._core.tracing import Traced, vjp
from trafficengine._solver.adjoint.checkpoints import next_checkpoint, rows_within
from trafficengine._solver.adjoint.muscl import find_fractions_vjp
from trafficengine._solver.adjoint.plugin_kernels import diagram_pullback, rate_pullback, shape_pullback, taped_rule
from trafficengine._solver.adjoint.step import retreat
from trafficengine._solver.adjoint.workspace import Gradient, ReverseScratch
from trafficengine._solver.discretize.arrays import NONE, Floats
from trafficengine._solver.discretize.inputs import DIAGRAM_ROWS, TABLE
from trafficengine._solver.forward.muscl import muscl_arrays
from trafficengine._solver.forward.plugin_kernels import FLOATS, LAW_ARGUMENTS, compiling
from trafficengine._solver.forward.simulator import Simulator, block_arrays
from trafficengine._solver.forward.workspace import Trajectory, empty_ports

_TAPE_ENTRIES = 1_000_000  # for the rule itself; memory that is never reached is never taken


class Excerpt(NamedTuple):
    """Some steps of a run, to be summed and differentiated by themselves: truncated backpropagation."""

    steps: range
    before: Floats  # the state that they start from, which counts as given
    after: Floats  # room for the state that they lead to


class Adjoint:
    def __init__(self, simulator: Simulator, memory: float | None = None) -> None:
        """`memory` is in MiB."""
        self.simulator, layout = simulator, simulator.layout
        self.gradient = _empty_gradient(simulator)
        self._packed = Packed(self.gradient)
        streams = np.diff(layout.net.streams.start[layout.net.nodes.road_start * layout.net.classes])  # by node
        entries = _TAPE_ENTRIES + 20 * int(streams.max())

        def reversed_scratch(packed: Packed) -> Packed:
            scratch = packed.value
            numbers = np.zeros(3 * len(scratch.numbers)), np.zeros(len(scratch.numbers))
            tape = np.empty(WORDS_PER_ENTRY * entries)
            muscl_bar = muscl_arrays(layout, find_fractions_vjp, simulator.packed, self._packed, packed)
            return Packed(ReverseScratch(scratch.share, scratch, muscl_bar, *numbers, tape, *block_arrays(layout, 6)))

        scratches, alone = simulator.pool.scratches, simulator.pool.alone
        self.pool = ThreadPool(
            [*map(reversed_scratch, scratches)], alone and reversed_scratch(alone), simulator.pool.pieces
        )
        self._state, self.state_bar, self._spare = layout.states(3)
        rows = min(rows_within(memory, layout), simulator.total_steps)
        self._states, self._solved = layout.states(rows), np.zeros((rows, len(layout.net.nodes.rule)), np.bool_)

    def trajectory(self, first_step: int, first_row: int = 0) -> Trajectory:
        """Room for the steps from this one on. The rows before it are checkpoints."""
        return Trajectory(first_step, self._states[first_row:], self._solved[first_row:])

    def differentiate(
        self, values: Floats, seed: Callable[[list[Floats]], Sequence[Any]], excerpt: Excerpt | None = None
    ) -> Floats:
        """The derivatives by each event's value.

        `seed` turns the simulator's `sums` into the derivatives by them: a number for a Term, an array for a Series.
        """
        return self.pull_back(seed(self.record(values, excerpt)))

    def record(self, values: Floats, excerpt: Excerpt | None = None) -> list[Floats]:
        """The forward half: run, keep the last states and the checkpoints, and give the simulator's `sums`."""
        simulator = self.simulator
        simulator.restart(values)
        steps = excerpt.steps if excerpt else range(simulator.total_steps)
        if excerpt:
            self._states[0] = excerpt.before
        else:
            simulator.start_in(self._states[0])
        checkpoints = [steps.start]  # row k holds the state at the step checkpoints[k]
        self._recorded = checkpoints, self._run_to(checkpoints, steps.stop), steps, excerpt
        if excerpt:
            excerpt.after[:] = self._state
        return simulator.sums(self._state)

    def pull_back(self, sums_bar: Sequence[Any]) -> Floats:
        """The reverse half, which uses the `record` up. The simulator must not have run in between."""
        simulator, (checkpoints, kept, steps, excerpt) = self.simulator, self._recorded
        for adjoints in (self.state_bar, self.gradient.inputs.all, self.gradient.events):
            adjoints.fill(0)
        directly = self.seed(sums_bar)
        self.undo(kept, steps.stop)
        while (end := checkpoints.pop()) > steps.start:
            self.undo(self._run_to(checkpoints, end), end)
        slots, event, vehicles = simulator.filling
        filled = np.bincount(event, vehicles * self.state_bar[slots], len(directly))
        event_bar = self.gradient.events + directly + (self._in_force(steps.start) if excerpt else filled)
        if not np.isfinite(event_bar).all():
            raise PluginError(
                "the gradient is not finite. Either a plugin's derivatives are at fault, which `trafficengine plugins "
                "--check NAME` tests, or shares of exactly zero meet a gridlock"
            )
        return event_bar

    def _in_force(self, step: int) -> Floats:
        """By event: the derivative that is left over for it, if it is the last to set its inputs before `step`."""
        events, event_bar = self.simulator.run.events, np.zeros(len(self.gradient.events))
        earlier = np.arange(np.searchsorted(events.step, step))[::-1]
        last = earlier[np.unique(events.low[earlier], return_index=True)[1]]
        summed = np.append(0.0, self.gradient.inputs.all.cumsum())
        event_bar[last] = summed[events.high[last]] - summed[events.low[last]]
        return event_bar

    def seed(self, sums_bar: Sequence[Any]) -> Floats:
        """Set the adjoints of the sums. Gives ∂J/∂u at a fixed state, by event, such as a toll's on the revenue."""
        simulator, gradient, total = self.simulator, self.gradient, 0.0
        numbers = Traced(simulator.run.observables.readings), Traced(simulator.run.events.value)
        gradient.terms.fill(0)
        for sum_bar, row, measure in zip(sums_bar, simulator.rows, simulator.measures, strict=True):
            if row != NONE:
                gradient.terms[row] += sum_bar
            if measure:
                total = total + (measure(*numbers) * sum_bar).sum()
        gradient.readings[:], directly = vjp(total, numbers)
        return directly

    def _run_to(self, checkpoints: list[int], end: int) -> Trajectory:
        """Run on from the last checkpoint, adding more until the trajectory from there to `end` fits, and keep that."""
        row = len(checkpoints) - 1
        self._state[:] = self._states[row]
        while (steps := end - checkpoints[row]) > (free := len(self._states) - row):
            checkpoints.append(checkpoints[row] + next_checkpoint(steps, free))
            self.simulator.advance(self._state, checkpoints[row], checkpoints[row + 1])
            row += 1
            self._states[row] = self._state
        kept = self.trajectory(checkpoints[row], row)
        self.simulator.advance(self._state, kept.first_step, end, kept)
        return kept

    def undo(self, kept: Trajectory, end_step: int) -> None:
        """Go back from `end_step` to the trajectory's start. The inputs must be those of the last of these steps."""
        simulator, layout = self.simulator, self.simulator.layout
        for undone, to_undo in self.pool.spans(end_step - kept.first_step, simulator.steps_per_call):
            first, end = end_step - to_undo, end_step - undone
            simulator.call(self.pool, retreat, kept, self._packed, self.state_bar, self._spare, first, end)
            simulator.applied = int(np.searchsorted(simulator.run.events.step, first))
        if (node := self.gradient.overflow[0]) != NONE:
            raise PluginError(
                f"the junction {layout.rules[layout.net.nodes.rule[node]].name!r} takes over {_TAPE_ENTRIES:,} "
                "operations for one node, too many to differentiate; give it `partials`"
            )


def _empty_gradient(simulator: Simulator) -> Gradient:
    """The kernels leave out some derivatives that nothing asks for: those by inputs that nothing sets."""
    layout, run, rates, rules, laws = simulator.layout, simulator.run, [], [], []
    rows = np.unique(layout.inputs.rows_of(np.append(run.events.low, run.laws.low)))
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
    for law in layout.laws:
        with compiling(f"the derivative of {law.name}"):
            laws.append(compiler.address(law.pull_back, (*LAW_ARGUMENTS, FLOATS, FLOATS, FLOATS)))
    if switching := list(dict.fromkeys(law.name for law in layout.laws if law.switches)):
        layout.scenario.warn(
            f"The gradient holds each switch of {' and '.join(switching)} at its moment, so it misses how the "
            "switches would move. Compare whole runs instead, as `sweep` does."
        )
    shaped = layout.diagrams if wanted & {*DIAGRAM_ROWS[1:]} else []
    return Gradient(
        layout.inputs.over(np.zeros(len(layout.inputs.all))),
        empty_ports(layout.net),
        events=np.zeros(len(run.events.step)),
        terms=np.zeros(len(simulator.summed)),
        readings=np.zeros(len(run.observables.readings)),
        diagram_kernels=np.array([diagram_pullback(diagram) for diagram in layout.diagrams], np.int64),
        shape_kernels=np.array([shape_pullback(diagram) for diagram in shaped], np.int64),
        law_kernels=np.array(laws, np.int64),
        rule_kernels=np.array(rules, np.int64),
        rate_kernels=np.array(rates, np.int64),
        of_shares="share" in wanted,
        of_junctions=bool(wanted & {"parameters", "road_capacity"}),
        overflow=np.full(1, NONE),
    )
