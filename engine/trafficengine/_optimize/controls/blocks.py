"""Control variables, and the blocks of the control vector.

A *control variable* is one number of the network description, and a *control* is its value in one interval of time.
The solver's inputs are either *linked* to it, in proportion, or *derived* from it by any differentiable function.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from trafficengine._network.scenario import Scenario
from trafficengine._network.schema import SHARE, Control
from trafficengine._network.values import UNLIMITED, ByClass, Schedule
from trafficengine._optimize.objectives import chosen
from trafficengine._solver.discretize.arrays import NONE, Flags, Floats, Ints
from trafficengine._solver.discretize.events import in_steps, sampled, turning_steps
from trafficengine._solver.discretize.layout import Layout

Tables = dict[str, Any]  # a scenario that is being written; its `roads` and `nodes` make their own entries


class Links(NamedTuple):
    """The inputs from `low` up to `high` are `factor` × the value of a control variable."""

    variable: Ints
    low: Ints
    high: Ints
    factor: Floats


NO_LINKS = Links(*np.empty((3, 0), np.int64), np.empty(0))  # type: ignore[call-arg]


@dataclass(frozen=True, eq=False)
class ControlVariables:
    """The control variables of one kind. Each becomes one control for every interval."""

    dimension: str  # what the items are: road, turn, node, path and so on
    labels: Sequence[str]  # of every item, with a control variable or not
    units: str
    item: Ints
    vehicle_class: Ints | None  # None where one control variable serves all classes
    lower: Floats
    upper: Floats
    links: Links = NO_LINKS
    group: Ints | None = None  # control variables with the same number are shares of one whole, unless it is NONE
    weights: bool = False  # the file states the shares as weights of any scale
    keeps_sum: bool = False  # a search keeps the sum of the weights as it starts, and does not make it 1
    keys: Sequence[Any] = ()  # what each item is in the scenario, where its index does not say
    demand: Sequence[Schedule] = ()  # by `group`: a flow that the links' factors are multiplied by
    spread: bool = False  # a whole is shared out over all intervals, and the factors are its vehicles
    steady: bool = False  # one interval, whatever is asked for
    derivation: type["Derivation"] | None = None  # in place of links
    stated: Sequence[Schedule] = ()  # by control variable, for a derivation


def bound(stated: Any, rule: Callable[[Any], float], default: Floats) -> Floats:
    return default if stated is None else np.full(len(default), rule(stated))


def one_each(low: Ints, high: Ints | None = None, factor: Floats | None = None) -> Links:
    high, factor = low + 1 if high is None else high, np.ones(len(low)) if factor is None else factor
    return Links(np.arange(len(low)), low, high, factor)


def roads_and_classes(layout: Layout, control: Control) -> Flags:
    """The chosen [road, class]. A node stands for the roads that lead into it."""
    network = layout.network
    roads = chosen(control.roads, network.roads, "road")
    roads &= chosen(control.nodes, network.nodes, "node")[layout.net.roads.target]
    return np.outer(roads, chosen(control.classes, network.classes, "class"))


def share_bounds(control: Control, count: int) -> tuple[Floats, Floats]:
    return bound(control.min, SHARE, np.zeros(count)), bound(control.max, SHARE, np.ones(count))


def preferring(stating: Flags, allowed: Flags, control: Control) -> Flags:
    """Unless roads or nodes are chosen, those of the `allowed` that state the key, if any does."""
    both = allowed & stating.reshape(-1, *[1] * (allowed.ndim - 1))
    return both if control.roads is None and control.nodes is None and both.any() else allowed


@dataclass(frozen=True, eq=False)
class ControlBlock:
    """One kind's part of the vector of controls, ordered [control variable, interval]."""

    kind: str
    settings: Control
    variables: ControlVariables
    first_steps: Ints  # of each interval
    span: slice

    def table(self, vector: Any) -> Any:
        return vector[self.span].reshape(-1, len(self.first_steps))

    def schedules(self, layout: Layout, vector: Floats) -> list[Any]:
        """Each control variable's values, as a file states them."""
        times, table = [layout.grid.time(step) for step in self.first_steps.tolist()], self.table(vector).tolist()
        return [row[0] if len(times) == 1 else [list(pair) for pair in zip(times, row, strict=True)] for row in table]


class Target(NamedTuple):
    """Inputs that are derived: those from each `low` up to its `high`, anew at each of the `steps`."""

    low: Ints
    high: Ints
    steps: Ints


class Derivation:
    """Inputs that depend on several variables, or nonlinearly. `_core/tracing.py` differentiates `values`.

    It cuts the run into *pieces*, within which neither a control nor a stated schedule changes.
    """

    targets: list[Target]

    def __init__(self, layout: Layout, blocks: Sequence[ControlBlock]) -> None:
        self.layout, self.blocks = layout, {block.kind: block for block in blocks}
        self.steps = np.zeros(1, np.int64)  # where the pieces start

    def values(self, vector: Any, as_stated: bool) -> list[Any]:
        """For each target, by [input, step]. `as_stated` keeps what the schedules vary within intervals."""
        raise NotImplementedError

    def write(self, vector: Floats, tables: Tables) -> None:
        """Add the settings that make a plain run take these values."""
        raise NotImplementedError

    def cut(self, kinds: Iterable[str], schedules: Iterable[Schedule]) -> None:
        starts = sorted({start for each in {schedule.starts for schedule in schedules} for start in each} | {-np.inf})
        intervals = (self.blocks[kind].first_steps for kind in kinds if kind in self.blocks)
        self.steps = np.unique(np.concatenate([turning_steps(self.layout.grid, starts), *intervals]))

    def sampled(self, schedules: Sequence[Schedule]) -> Floats:
        """By [schedule, piece]."""
        return sampled(self.layout.grid, schedules, self.steps)

    def stated(self, block: ControlBlock) -> Floats:
        """The controls of one of its control blocks that stand for the scenario as stated: each interval's mean."""
        return self.means(block, self.sampled(block.variables.stated))

    def means(self, block: ControlBlock, by_piece: Floats) -> Floats:
        lengths = np.diff(self.steps, append=self.layout.grid.steps)
        first = np.searchsorted(self.steps, block.first_steps)
        return np.add.reduceat(by_piece * (lengths / np.add.reduceat(lengths, first)[self.intervals(block)]), first, 1)

    def intervals(self, block: ControlBlock) -> Ints:
        """By piece."""
        return np.searchsorted(block.first_steps, self.steps, side="right") - 1

    def key(self, kind: str, variable: Ints, stated: Floats, vector: Any, as_stated: bool) -> Any:
        """One key of some items, by [item, piece]: as `stated`, but where they have a `variable` of this kind."""
        if not (block := self.blocks.get(kind)):
            return stated
        at = variable[:, None], self.intervals(block)
        moved = block.table(vector)[at] + (stated - self._stated[kind][at] if as_stated else 0.0)
        return np.where(variable[:, None] != NONE, moved, stated)

    def variable_of(self, kind: str, items: int, by_class: bool = True) -> Ints:
        """By item, or by item × classes + class: its control variable of this kind, or NONE."""
        classes = self.layout.net.classes if by_class else 1
        variable = np.full(items * classes, NONE)
        if block := self.blocks.get(kind):
            c = block.variables.vehicle_class
            variable[block.variables.item * classes + (0 if c is None else c)] = np.arange(len(block.variables.item))
        return variable

    @cached_property
    def _stated(self) -> dict[str, Floats]:
        mine = (block for block in self.blocks.values() if block.variables.derivation is type(self))
        return {block.kind: self.stated(block) for block in mine}


class NonlinearDerivation(Derivation):
    """Its pieces may start inside a step. Such a step takes the mean of what they give, as it does in a plain run."""

    def cut(self, kinds: Iterable[str], schedules: Iterable[Schedule]) -> None:
        grid, schedules = self.layout.grid, list(schedules)
        super().cut(kinds, schedules)
        self.whole_steps = self.steps  # where its targets change
        starts = in_steps(grid, {start for each in schedules for start in each.starts})
        self.steps = np.union1d(self.whole_steps, starts[starts < grid.steps])
        first = np.searchsorted(self.steps, self.whole_steps)
        counts, lengths = np.diff(first, append=len(self.steps)), np.diff(self.steps, append=grid.steps)
        place = np.arange(counts.max())[:, None]
        self._parts = first + np.minimum(place, counts - 1)
        self._weights = np.where(place < counts, lengths[self._parts], 0) / np.add.reduceat(lengths, first)

    def sampled(self, schedules: Sequence[Schedule]) -> Floats:
        grid = self.layout.grid
        middles = grid.start + grid.dt * (self.steps + np.diff(self.steps, append=grid.steps) / 2)
        pieces = {starts: np.searchsorted(starts, middles) - 1 for starts in {each.starts for each in schedules}}
        return np.array([np.take(each.values, pieces[each.starts]) for each in schedules], float).reshape(
            -1, len(middles)
        )

    def by_step(self, by_piece: Any) -> Any:
        """From [item, piece] to [item, whole step]."""
        return sum(by_piece[:, part] * weight for part, weight in zip(self._parts, self._weights, strict=True))


def by_class(scenario: Scenario, schedules: Sequence[Schedule]) -> dict[str, Any]:
    """A class with no limit is left out."""
    named = zip(scenario.classes, schedules, strict=False)
    return {name: schedule.written() for name, schedule in named if schedule.values != (UNLIMITED,)}


def turns_table(scenario: Scenario, turns: Mapping[int, ByClass]) -> dict[str, Any]:
    """A reserved lane is named only if it has a share of its own."""
    named = (k for k in turns if scenario.main_road(k) == k or any(any(share.values) for share in turns[k]))
    return {scenario.roads[index].name: by_class(scenario, turns[index]) for index in named}


def write_key(
    layout: Layout, block: ControlBlock, vector: Floats, tables: Tables, key: str, stated: Callable[[Any], Any]
) -> None:
    """Set a key of roads or nodes. Classes outside the control keep the schedules that `stated(item)` gives."""
    scenario, variables, place = layout.scenario, block.variables, f"{block.variables.dimension}s"
    items = getattr(scenario, place)
    for variable, schedule in enumerate(block.schedules(layout, np.maximum(vector, 0))):
        item = items[variables.item[variable]]
        if variables.vehicle_class is None:
            tables[place][item.name][key] = schedule
        else:
            others = by_class(scenario, stated(item))
            tables[place][item.name].setdefault(key, others)[scenario.classes[variables.vehicle_class[variable]]] = (
                schedule
            )
