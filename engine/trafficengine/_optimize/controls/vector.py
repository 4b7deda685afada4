"""Controls: the control variables in each interval of time, as one vector that sets the values of events."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from trafficengine._core.errors import InputError, Problems, suggest
from trafficengine._core.tracing import Traced, value_of, vjp
from trafficengine._network.schema import Control
from trafficengine._network.values import UNLIMITED, Schedule
from trafficengine._optimize.controls.blocks import ControlBlock, ControlVariables, Derivation, Target
from trafficengine._optimize.controls.diagrams import Diagrams
from trafficengine._optimize.controls.kinds import KINDS, variables_of
from trafficengine._optimize.controls.shares import Shares
from trafficengine._solver.discretize.arrays import NONE, Events, Floats, Ints
from trafficengine._solver.discretize.events import durations, merged
from trafficengine._solver.discretize.inputs import TABLE
from trafficengine._solver.discretize.layout import Layout


def add_block(
    blocks: list[ControlBlock], kind: str, settings: Control, variables: ControlVariables, first_steps: Ints
) -> None:
    """Append a block, whose controls follow those of the others in the vector."""
    first = blocks[-1].span.stop if blocks else 0
    span = slice(first, first + len(variables.item) * len(first_steps))
    blocks.append(ControlBlock(kind, settings, variables, first_steps, span))


def blocks_of(layout: Layout, kinds: str | Sequence[str], intervals: int | None) -> list[ControlBlock]:
    """`intervals`, if given, beats each kind's own setting."""
    blocks: list[ControlBlock] = []
    problems, stated = Problems(), layout.scenario.settings.controls
    for kind in dict.fromkeys([kinds] if isinstance(kinds, str) else kinds):
        with problems.at(f"control {kind!r}"):
            settings = stated.get(kind) or Control()
            variables = variables_of(kind, layout, settings)
            steps = interval_starts(layout, settings.intervals if intervals is None else intervals)
            steps = steps[:1] if variables.steady else steps
            if variables.spread:
                _check_spread(variables, len(steps))
            add_block(blocks, kind, settings, variables, steps)
    problems.raise_if_any()
    if not blocks:
        raise InputError(f"no control is given; {suggest('', KINDS)}")
    return blocks


def _check_spread(variables: ControlVariables, count: int) -> None:
    assert variables.group is not None
    if count * np.bincount(variables.group).min() < 2:
        raise InputError("one interval leaves a group with one path no choice; give more `intervals`")
    least, most = (count * np.bincount(variables.group, bound) for bound in (variables.lower, variables.upper))
    if least.max() > 1 + 1e-12 or most.min() < 1 - 1e-12:
        raise InputError("a group's shares between `min` and `max` cannot sum to 1; widen the bounds")


def interval_starts(layout: Layout, count: int) -> Ints:
    steps = layout.grid.steps
    if not isinstance(count, int | np.integer) or not 1 <= count <= steps:
        raise InputError(f"{count} intervals do not fit the run's {steps} steps; give 1 to {steps}")
    return -(-np.arange(count) * steps // count)


def derivations_of(layout: Layout, blocks: Sequence[ControlBlock]) -> list[Derivation]:
    kinds = dict.fromkeys(block.variables.derivation for block in blocks if block.variables.derivation)
    if Diagrams in kinds:  # default turning shares follow the capacities
        kinds[Shares] = None
    return [kind(layout, blocks) for kind in kinds]


class Controls:
    """The map from the control vector u to the values of the solver's events, and its transpose.

    An event that is linked to a control has the value factor × u. The others are derived from u, or stay as stated.
    Where a stated schedule varies within an interval, `stated` is its mean and `residual` is the rest. A gradient adds
    the residual (`as_stated`), so that it is taken at the scenario itself; an optimiser leaves it out.
    The shares of one `group` make a *whole*: they lie on a simplex.
    """

    def __init__(self, layout: Layout, blocks: Sequence[ControlBlock]) -> None:
        self.layout, self.blocks, self.derivations = layout, blocks, derivations_of(layout, blocks)
        self.size = blocks[-1].span.stop
        self.lower = np.concatenate([np.repeat(s.variables.lower, len(s.first_steps)) for s in blocks])
        self.upper = np.concatenate([np.repeat(s.variables.upper, len(s.first_steps)) for s in blocks])
        self.group = self._groups()  # by control: the whole that it is a share of, or NONE
        linked = [block for block in blocks if not block.variables.derivation]
        derived = [target for derivation in self.derivations for target in derivation.targets]
        targets = [Target(s.variables.links.low, s.variables.links.high, s.first_steps) for s in linked]
        self.events = cut(layout, [*targets, *derived])
        _check_unshared(layout, [*targets, *derived])
        self._derived, self._source = _sources(self.events, derived)

        lasts = durations(self.events, layout.grid.steps)
        self._link(linked, lasts)
        amount = np.bincount(self._control, (lasts * self.events.value)[self._moved], self.size)
        reach = np.bincount(self._control, lasts[self._moved] * self._factor, self.size)
        self.stated = amount / np.maximum(reach, 1e-300)
        idle = (reach == 0) & (self.group != NONE)  # shares of no demand
        self.stated[idle] = 1 / self.whole(np.ones(self.size))[idle]
        self.stated = np.where(self.stated > UNLIMITED / 1e10, self.upper, self.stated)  # no meter is an open one
        for block, derivation in product(blocks, self.derivations):
            if block.variables.derivation is type(derivation):
                self.stated[block.span] = derivation.stated(block).ravel()
        self.residual = np.zeros(len(lasts))
        self.residual = self.events.value - self.values(self.stated, as_stated=True)
        for block in blocks:
            if block.variables.spread or block.variables.demand:
                self._even_out(block)

    def _link(self, blocks: Sequence[ControlBlock], lasts: Ints) -> None:
        layout, control, factor = self.layout, np.full(len(lasts), NONE), np.zeros(len(lasts))
        for block in blocks:
            links = block.variables.links
            mine, link = _matches(self.events.low, links.low)
            steps = self.events.step[mine]
            interval = np.searchsorted(block.first_steps, steps, side="right") - 1
            control[mine] = block.span.start + links.variable[link] * len(block.first_steps) + interval
            factor[mine] = links.factor[link]
            if block.variables.spread:
                factor[mine] /= layout.net.dt * np.diff([*block.first_steps, layout.grid.steps])[interval]
            if block.variables.demand:
                factor[mine] *= _mean_demand(layout, block.variables, link, steps, steps + lasts[mine])
        self._moved = np.flatnonzero(control != NONE)
        self._control, self._factor = control[self._moved], factor[self._moved]

    def _even_out(self, block: ControlBlock) -> None:
        """Drop the residual of a control block of paths: with it, less of a share could be a flow below zero."""
        mine = self._moved[(block.span.start <= self._control) & (self._control < block.span.stop)]
        if (np.abs(self.residual[mine]) > 1e-9 * self.events.value[mine].max()).any():
            self.layout.scenario.note(f"The stated {block.kind} are evened out within each interval.")
        self.residual[mine] = 0

    def _groups(self) -> Ints:
        groups, first = np.full(self.size, NONE), 0
        for block in self.blocks:
            if block.variables.group is not None:
                wholes, number = np.unique(block.variables.group, return_inverse=True)
                count = 1 if block.variables.spread else len(block.first_steps)
                block.table(groups)[:] = first + number[:, None] * count + np.arange(count)
                block.table(groups)[block.variables.group == NONE] = NONE
                first += len(wholes) * count
        return groups

    @property
    def controlled(self) -> Ints:
        """The events whose values depend on the controls."""
        return np.append(self._moved, self._derived)

    def values(self, vector: Floats, *, as_stated: bool = False) -> Floats:
        """The values of all the events."""
        return self.linearised(vector, as_stated=as_stated)[0]

    def linearised(self, vector: Floats, *, as_stated: bool = False) -> tuple[Floats, Callable[[Floats], Floats]]:
        """The same, and the vector-Jacobian product, which takes a gradient by them to one by the controls."""
        values, traced, derived = self.events.value.copy(), Traced(vector), np.empty(0)
        values[self._moved] = self._factor * vector[self._control]
        if self.derivations:
            parts = [part.ravel() for each in self.derivations for part in each.values(traced, as_stated)]
            derived = np.concatenate(parts)[self._source]
            values[self._derived] = value_of(derived)

        def pull_back(event_bar: Floats) -> Floats:
            links_bar = np.bincount(self._control, self._factor * event_bar[self._moved], self.size)
            return links_bar + vjp(derived, [traced], event_bar[self._derived])[0]

        return values + self.residual if as_stated else values, pull_back

    def are_legal(self, values: Floats) -> bool:
        """Whether these values of the events are within the bounds of their inputs."""
        least, most = np.array([row.bounds for row in TABLE.values()])[self.layout.inputs.rows_of(self.events.low)].T
        return bool(((least <= values) & (values <= most)).all())

    def entries(self) -> tuple[Ints, Ints, Floats]:
        """The derivative of `values` for the scenario as stated, as a sparse matrix [event, control]."""
        parts, pull_back = [(self._moved, self._control, self._factor)], self.linearised(self.stated, as_stated=True)[1]
        for event in self._derived:
            row = pull_back(1.0 * (np.arange(len(self.residual)) == event))
            parts.append((np.full(np.count_nonzero(row), event), np.flatnonzero(row), row[row != 0]))
        events, controls, gradient = map(np.concatenate, zip(*parts, strict=True))
        return events, controls, gradient

    def whole(self, vector: Floats) -> Floats:
        """For each share, the sum over its group. Other controls get their own value."""
        return np.where(self.group == NONE, vector, np.bincount(self.group + 1, vector)[self.group + 1])

    def totals(self, start: Floats) -> Floats:
        """For each share, what its group adds up to in a search from this start."""
        keeps = np.concatenate([np.full(s.span.stop - s.span.start, s.variables.keeps_sum) for s in self.blocks])
        return np.where(keeps, self.whole(start).clip(self.whole(self.lower), self.whole(self.upper)), 1.0)

    def proper_shares(self) -> Ints:
        """Shares that must sum to 1 as the file states them."""
        spans = [s.span for s in self.blocks if s.variables.group is not None and not s.variables.weights]
        return np.concatenate([np.empty(0, np.int64), *(np.arange(span.start, span.stop) for span in spans)])

    def direction(self, vector: Floats, control: int) -> Floats:
        """One unit more of a control. The other shares make up the rest in proportion, or equally if all are 0."""
        direction = np.zeros(self.size)
        if control in self.proper_shares():
            others = np.flatnonzero((self.group == self.group[control]) & (np.arange(self.size) != control))
            direction[others] = -vector[others] / vector[others].sum() if vector[others].any() else -1 / len(others)
        direction[control] = 1
        return direction

    def along_directions(self, vector: Floats, gradient: Floats) -> Floats:
        """The derivative along each control's `direction`: for a share, gᵢ − Σ uⱼ gⱼ / Σ uⱼ over the others j."""
        shares, result = self.proper_shares(), gradient.copy()
        rest = (self.whole(vector) - vector)[shares]
        weighted = (self.whole(vector * gradient) - vector * gradient)[shares]
        even = (self.whole(gradient) - gradient)[shares] / (self.whole(np.ones(self.size)) - 1)[shares]
        result[shares] -= np.divide(weighted, rest, out=even, where=rest > 1e-9)
        return result

    def describe(self, control: int) -> str:
        block = next(block for block in self.blocks if control < block.span.stop)
        variable, interval = divmod(control - block.span.start, len(block.first_steps))
        variables, classes = block.variables, self.layout.scenario.classes
        words = [f"{block.kind} {variables.labels[variables.item[variable]]}"]
        if variables.vehicle_class is not None and len(classes) > 1:
            words.append(classes[variables.vehicle_class[variable]])
        if len(block.first_steps) > 1:
            words.append(f"from {self.layout.grid.time(block.first_steps[interval]):g} s")
        return ", ".join(words)


def _mean_demand(layout: Layout, variables: ControlVariables, link: Ints, first_step: Ints, end_step: Ints) -> Floats:
    """For events that last from one step to another."""
    assert variables.group is not None
    sent = np.array([vehicles_by_state(layout, flow) for flow in variables.demand])
    whole = variables.group[variables.links.variable[link]]
    return (sent[whole, end_step] - sent[whole, first_step]) / ((end_step - first_step) * layout.net.dt)


def vehicles_by_state(layout: Layout, flow: Schedule) -> Floats:
    """How many vehicles a flow has sent by each state of the run."""
    grid = layout.grid
    corners = np.clip([*flow.starts, grid.end], grid.start, grid.end)
    sent = np.cumsum(np.diff(corners) * flow.values) / 3600
    return np.interp(grid.start + grid.dt * np.arange(grid.steps + 1), corners, [0, *sent])


def _keys(low: Ints, step: Ints, layout: Layout) -> Ints:
    return low * (layout.grid.steps + 1) + step


def _matches(lows: Ints, among: Ints) -> tuple[Ints, Ints]:
    """Which of these inputs are among the others, and where."""
    order, found = np.argsort(among), np.flatnonzero(np.isin(lows, among))
    return found, order[np.searchsorted(among[order], lows[found])]


def _sources(events: Events, targets: Sequence[Target]) -> tuple[Ints, Ints]:
    """The events that are derived, and where each one's value stands when the targets' values lie end to end."""
    derived, source, first = [np.empty(0, np.int64)], [np.empty(0, np.int64)], 0
    for low, _, steps in targets:
        mine, row = _matches(events.low, low)
        derived.append(mine)
        source.append(first + row * len(steps) + np.searchsorted(steps, events.step[mine], side="right") - 1)
        first += len(low) * len(steps)
    return np.concatenate(derived), np.concatenate(source)


def _check_unshared(layout: Layout, targets: Sequence[Target]) -> None:
    lows = np.concatenate([target.low for target in targets])
    if len(np.unique(lows)) < len(lows):
        raise InputError("two of the kinds of control set the same numbers; give them other places, or leave one out")
    for law in layout.laws:
        if np.isin(lows, law.low).any():
            raise InputError(f"{law.name} sets what is to be controlled; choose other places under `controls`")


def cut(layout: Layout, targets: Sequence[Target]) -> Events:
    """The layout's events, and one that keeps the stated value wherever a target has none at one of its steps."""
    stated = layout.events
    order = np.argsort(_keys(stated.low, stated.step, layout))
    keys, lows, values = (
        np.append(-1, column[order]) for column in (_keys(stated.low, stated.step, layout), stated.low, stated.value)
    )
    parts = [stated]
    for target in targets:
        step = np.tile(target.steps, len(target.low))
        low, high = np.repeat(target.low, len(target.steps)), np.repeat(target.high, len(target.steps))
        before = np.searchsorted(keys, _keys(low, step, layout), side="right") - 1
        value = np.where(lows[before] == low, values[before], layout.inputs.all[low])
        new = keys[before] != _keys(low, step, layout)
        parts.append(Events(step[new], low[new], high[new], value[new]))
    return merged(parts)
