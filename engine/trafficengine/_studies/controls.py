"""Controls: the levers in each interval of time, as one vector that sets the values of changes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trafficengine._errors import InputError, Problems, suggest
from trafficengine._layout.arrays import NONE, Changes, Floats, Ints
from trafficengine._layout.inputs import durations, merged
from trafficengine._layout.layout import Layout
from trafficengine._scenario.schema import Control
from trafficengine._scenario.values import UNLIMITED, Schedule
from trafficengine._studies.levers import KINDS, Levers, levers_of


@dataclass(frozen=True, eq=False)
class Section:
    """One kind's part of the vector, ordered [lever, interval]."""

    kind: str
    settings: Control
    levers: Levers
    first_steps: Ints  # of each interval
    span: slice

    def table(self, vector: Floats) -> Floats:
        return vector[self.span].reshape(-1, len(self.first_steps))


def add_section(sections: list[Section], kind: str, settings: Control, levers: Levers, first_steps: Ints) -> None:
    """It takes the part of the vector that follows the others'."""
    first = sections[-1].span.stop if sections else 0
    span = slice(first, first + len(levers.item) * len(first_steps))
    sections.append(Section(kind, settings, levers, first_steps, span))


def sections_of(layout: Layout, kinds: str | Sequence[str], intervals: int | None) -> list[Section]:
    """`intervals`, if given, beats each kind's own setting."""
    sections: list[Section] = []
    problems, stated = Problems(), layout.scenario.settings.controls
    for kind in dict.fromkeys([kinds] if isinstance(kinds, str) else kinds):
        with problems.at(f"control {kind!r}"):
            settings = stated.get(kind) or Control()
            levers = levers_of(kind, layout, settings)
            steps = interval_starts(layout, settings.intervals if intervals is None else intervals)
            if levers.spread:
                _check_spread(levers, len(steps))
            add_section(sections, kind, settings, levers, steps)
    problems.raise_if_any()
    if not sections:
        raise InputError(f"no control is given; {suggest('', KINDS)}")
    return sections


def _check_spread(levers: Levers, count: int) -> None:
    assert levers.group is not None
    if count * np.bincount(levers.group).min() < 2:
        raise InputError("one interval leaves a group with one path no choice; give more `intervals`")
    least, most = (count * np.bincount(levers.group, bound) for bound in (levers.lower, levers.upper))
    if least.max() > 1 + 1e-12 or most.min() < 1 - 1e-12:
        raise InputError("a group's shares between `min` and `max` cannot sum to 1; widen the bounds")


def interval_starts(layout: Layout, count: int) -> Ints:
    steps = layout.grid.steps
    if not isinstance(count, int | np.integer) or not 1 <= count <= steps:
        raise InputError(f"{count} intervals do not fit the run's {steps} steps; give 1 to {steps}")
    return -(-np.arange(count) * steps // count)


class Controls:
    """Each controlled change has the value factor × control.

    Where a schedule varies within an interval, `stated` is its mean, and the scenario as stated differs
    from that by `residual`. A gradient keeps the residual, and an optimiser drops it.
    """

    def __init__(self, layout: Layout, sections: Sequence[Section]) -> None:
        self.layout, self.sections = layout, sections
        self.size = sections[-1].span.stop
        self.lower = np.concatenate([np.repeat(s.levers.lower, len(s.first_steps)) for s in sections])
        self.upper = np.concatenate([np.repeat(s.levers.upper, len(s.first_steps)) for s in sections])
        self.group = self._groups()  # by control: the whole that it is a share of, or NONE
        self.changes = _cut(layout, sections)

        self._control, self._factor = np.full(len(self.changes.step), NONE), np.zeros(len(self.changes.step))
        lasts = durations(self.changes, layout.grid.steps)
        for section in sections:
            links = section.levers.links
            order = np.argsort(links.low)
            link = order[np.searchsorted(links.low[order], self.changes.low).clip(max=len(order) - 1)]
            mine = np.flatnonzero(links.low[link] == self.changes.low)
            interval = np.searchsorted(section.first_steps, self.changes.step[mine], side="right") - 1
            self._control[mine] = section.span.start + links.lever[link[mine]] * len(section.first_steps) + interval
            self._factor[mine] = links.factor[link[mine]]
            if section.levers.spread:
                self._factor[mine] /= layout.net.dt * np.diff([*section.first_steps, layout.grid.steps])[interval]
            if section.levers.demand:
                steps = self.changes.step[mine]
                self._factor[mine] *= _mean_demand(layout, section.levers, link[mine], steps, steps + lasts[mine])
        self._moved = np.flatnonzero(self._control != NONE)
        self._control, self._factor = self._control[self._moved], self._factor[self._moved]

        amount = np.bincount(self._control, (lasts * self.changes.value)[self._moved], self.size)
        reach = np.bincount(self._control, lasts[self._moved] * self._factor, self.size)
        self.stated = amount / np.maximum(reach, 1e-300)
        idle = (reach == 0) & (self.group != NONE)  # shares of no demand
        self.stated[idle] = 1 / self.whole(np.ones(self.size))[idle]
        self.stated = np.where(self.stated > UNLIMITED / 1e10, self.upper, self.stated)  # no meter is an open one
        self.residual = self.changes.value - self.values(self.stated)
        for section in sections:
            if section.levers.spread or section.levers.demand:
                self._even_out(section)

    def _even_out(self, section: Section) -> None:
        """Drop the residual of a section of paths: with it, less of a share could be a flow below zero."""
        mine = self._moved[(section.span.start <= self._control) & (self._control < section.span.stop)]
        if (np.abs(self.residual[mine]) > 1e-9 * self.changes.value[mine].max()).any():
            self.layout.scenario.note(f"The stated {section.kind} are evened out within each interval.")
        self.residual[mine] = 0

    def _groups(self) -> Ints:
        groups, first = np.full(self.size, NONE), 0
        for section in self.sections:
            if section.levers.group is not None:
                wholes, number = np.unique(section.levers.group, return_inverse=True)
                count = 1 if section.levers.spread else len(section.first_steps)
                section.table(groups)[:] = first + number[:, None] * count + np.arange(count)
                first += len(wholes) * count
        return groups

    def values(self, vector: Floats) -> Floats:
        """The values of all the changes."""
        values = self.changes.value.copy()
        values[self._moved] = self._factor * vector[self._control]
        return values

    def pull_back(self, by_change: Floats) -> Floats:
        return np.bincount(self._control, self._factor * by_change[self._moved], self.size).astype(float)

    def entries(self) -> tuple[Ints, Ints, Floats]:
        """`values` as a sparse matrix [change, control]."""
        return self._moved, self._control, self._factor

    def whole(self, vector: Floats) -> Floats:
        """For each share, the sum over its group. Other controls get their own value."""
        return np.where(self.group == NONE, vector, np.bincount(self.group + 1, vector)[self.group + 1])

    def _proper_shares(self) -> Ints:
        """Shares that must sum to 1 as the file states them."""
        spans = [s.span for s in self.sections if s.levers.group is not None and not s.levers.weights]
        return np.concatenate([np.empty(0, np.int64), *(np.arange(span.start, span.stop) for span in spans)])

    def direction(self, vector: Floats, control: int) -> Floats:
        """One unit more of a control. The other shares make up the rest in proportion, or equally if all are 0."""
        direction = np.zeros(self.size)
        if control in self._proper_shares():
            others = np.flatnonzero((self.group == self.group[control]) & (np.arange(self.size) != control))
            direction[others] = -vector[others] / vector[others].sum() if vector[others].any() else -1 / len(others)
        direction[control] = 1
        return direction

    def along_directions(self, vector: Floats, gradient: Floats) -> Floats:
        """The derivative along each control's `direction`."""
        shares, result = self._proper_shares(), gradient.copy()
        rest = (self.whole(vector) - vector)[shares]
        weighted = (self.whole(vector * gradient) - vector * gradient)[shares]
        even = (self.whole(gradient) - gradient)[shares] / (self.whole(np.ones(self.size)) - 1)[shares]
        result[shares] -= np.divide(weighted, rest, out=even, where=rest > 1e-9)
        return result

    def describe(self, control: int) -> str:
        section = next(section for section in self.sections if control < section.span.stop)
        lever, interval = divmod(control - section.span.start, len(section.first_steps))
        levers, classes = section.levers, self.layout.scenario.classes
        words = [f"{section.kind} {levers.labels[levers.item[lever]]}"]
        if levers.vehicle_class is not None and len(classes) > 1:
            words.append(classes[levers.vehicle_class[lever]])
        if len(section.first_steps) > 1:
            words.append(f"from {self.layout.grid.time(section.first_steps[interval]):g} s")
        return ", ".join(words)


def _mean_demand(layout: Layout, levers: Levers, link: Ints, first_step: Ints, end_step: Ints) -> Floats:
    """For changes that last from one step to another."""
    assert levers.group is not None
    sent = np.array([vehicles_by_state(layout, flow) for flow in levers.demand])
    whole = levers.group[levers.links.lever[link]]
    return (sent[whole, end_step] - sent[whole, first_step]) / ((end_step - first_step) * layout.net.dt)


def vehicles_by_state(layout: Layout, flow: Schedule) -> Floats:
    """How many vehicles a flow has sent by each state of the run."""
    grid = layout.grid
    corners = np.clip([*flow.starts, grid.end], grid.start, grid.end)
    sent = np.cumsum(np.diff(corners) * flow.values) / 3600
    return np.interp(grid.start + grid.dt * np.arange(grid.steps + 1), corners, [0, *sent])


def _keys(low: Ints, step: Ints, layout: Layout) -> Ints:
    return low * (layout.grid.steps + 1) + step


def _cut(layout: Layout, sections: Sequence[Section]) -> Changes:
    """The layout's changes, and one that keeps the stated value wherever an interval starts without one."""
    stated = layout.changes
    order = np.argsort(_keys(stated.low, stated.step, layout))
    keys, lows, values = (
        np.append(-1, column[order]) for column in (_keys(stated.low, stated.step, layout), stated.low, stated.value)
    )
    parts = [stated]
    for section in sections:
        links, count = section.levers.links, len(section.first_steps)
        step, low, high = (
            np.tile(section.first_steps, len(links.low)),
            np.repeat(links.low, count),
            np.repeat(links.high, count),
        )
        before = np.searchsorted(keys, _keys(low, step, layout), side="right") - 1
        value = np.where(lows[before] == low, values[before], layout.inputs.all[low])
        new = keys[before] != _keys(low, step, layout)
        parts.append(Changes(step[new], low[new], high[new], value[new]))
    return merged(parts)
