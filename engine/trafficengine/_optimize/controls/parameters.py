"""The control `parameters`: the numbers in the settings of junctions and controllers, and controllers' weights."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from trafficengine._core.errors import InputError, suggest
from trafficengine._core.tracing import differenced
from trafficengine._network.scenario import Node, Scenario, some
from trafficengine._network.schema import Control, typed
from trafficengine._network.signals import driven_nodes
from trafficengine._network.values import Rule, Schedule
from trafficengine._optimize.controls.blocks import ControlBlock, ControlVariables, Derivation, Tables, Target
from trafficengine._optimize.objectives import chosen
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.discretize.net import starts

_WITH_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z%/][a-z/^2 ]*)", re.IGNORECASE)
_NUMBER = Rule("number", signed=True)
_FACTOR = 4.0  # the default bounds lie this many times below and above the stated number
_PROBE = 1e-5


class Setting(NamedTuple):
    owner: int  # among `Scenario.tunables`
    path: tuple[Any, ...]  # keys and indices, down to the number
    value: float
    unit: str  # as the file writes it, if it does
    place: int = 0  # among its owner's numbers, which for a controller are its `parameters`

    @property
    def is_weight(self) -> bool:
        return self.path[0] == "weights" and len(self.path) > 1


class _Asked(dict[str, Any]):
    """A table of settings that notes the defaults which `get` falls back on."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self.defaults: dict[str, Any] = {}

    def get(self, key: str, default: Any = None) -> Any:
        if key not in self and default is not None:
            self.defaults.setdefault(key, default)
        return super().get(key, default)


def _defaults(scenario: Scenario, number: int) -> list[Setting]:
    """The single numbers that a node leaves to its rule. A controller's `parameters` have theirs filled in."""
    if not isinstance(node := scenario.tunables[number], Node):
        return []
    scenario.prepare(node, asked := _Asked(node.settings))
    return [Setting(number, *found) for found in _numbers_in(asked.defaults) if len(found[0]) == 1]


def _numbers_in(value: Any, path: tuple[Any, ...] = ()) -> Iterator[tuple[tuple[Any, ...], float, str]]:
    if isinstance(value, Mapping | list | tuple):
        for key, part in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _numbers_in(part, (*path, key))
    elif isinstance(value, int | float | np.number) and not isinstance(value, bool):
        yield path, float(value), ""
    elif isinstance(value, str) and (match := _WITH_UNIT.fullmatch(value)):
        yield path, float(match[1]), match[2]


def _replaced(table: Any, path: tuple[Any, ...], value: Any) -> Any:
    table = dict(table) if isinstance(table, Mapping) else list(table)
    table[path[0]] = _replaced(table[path[0]], path[1:], value) if path[1:] else value
    return table


def _settings_with(scenario: Scenario, settings: Sequence[Setting], values: Floats) -> Any:
    """The settings table of the junction or controller that owns them, with these values put in."""
    table = scenario.tunables[settings[0].owner].settings
    for setting, value in zip(settings, values.tolist(), strict=True):
        table = _replaced(table, setting.path, f"{value!r} {setting.unit}" if setting.unit else value)
    return table


def _prepared(scenario: Scenario, settings: Sequence[Setting], values: Floats) -> Floats:
    return np.array(scenario.prepare(scenario.nodes[settings[0].owner], _settings_with(scenario, settings, values)))


def _is_continuous(scenario: Scenario, setting: Setting) -> bool:
    """Unlike a road's name or a count."""
    if setting.owner >= len(scenario.nodes):
        return True
    stated, step = np.array(scenario.tunables[setting.owner].parameters), _PROBE * (abs(setting.value) or 1)
    changes = []
    for shift in (-step, step):
        try:
            prepared = _prepared(scenario, [setting], np.array([setting.value + shift]))
        except (InputError, TypeError, ValueError, LookupError):
            continue
        changes.append(np.abs(prepared - stated).max(initial=0) if len(prepared) == len(stated) else np.inf)
    return bool(changes) and max(changes) < 1e3 * _PROBE * max(np.abs(stated).max(initial=0), 1)


def _names(scenario: Scenario, setting: Setting) -> tuple[str, ...]:
    """What it may be called, from its whole label to its owner's name."""
    owner, path = scenario.tunables[setting.owner].name, [*map(str, setting.path)]
    keys = [".".join([owner, *path[:2]]), path[1], f"{owner}.weights", "weights"] if setting.is_weight else path[-1:]
    return ".".join([owner, *path]), *keys, owner


def _named(control: Control) -> list[str]:
    tables = (end for end in (control.min, control.max) if isinstance(end, Mapping))
    return [*(control.names or ()), *(name for table in tables for name in table)]


def _settings(layout: Layout, control: Control) -> list[Setting]:
    """Those that are stated. One that is left at its default counts if it is named, or if none is stated."""
    scenario, nodes = layout.scenario, chosen(control.nodes, layout.network.nodes, "node")
    nodes &= ~np.isin(layout.network.nodes, list(driven_nodes(scenario)))
    owners = {
        number: owner
        for number, owner in enumerate(scenario.tunables)
        if owner.parameters and (nodes[number] if number < len(nodes) else control.nodes is None)
    }
    stated = (
        Setting(number, *found, place)
        for number, owner in owners.items()
        for place, found in enumerate(_numbers_in(owner.settings))
    )
    settings, named = [each for each in stated if _is_continuous(scenario, each)], set(_named(control))
    defaults = [each for number in owners for each in _defaults(scenario, number)] if named or not settings else []
    if settings:
        known = {name for each in settings for name in _names(scenario, each)}
        defaults = [each for each in defaults if (named - known).intersection(_names(scenario, each))]
    return settings + [each for each in defaults if _is_continuous(scenario, each)]


def parameters(layout: Layout, control: Control) -> ControlVariables:
    """`names` chooses some, each by its key or by its whole label. `min` and `max` may be tables by the same."""
    scenario, settings = layout.scenario, _settings(layout, control)
    names = [_names(scenario, each) for each in settings]
    labels, known = [each[0] for each in names], dict.fromkeys(name for each in names for name in each)
    for name in _named(control):
        if name not in known:
            raise InputError(f"there is no parameter {name!r}; {suggest(name, known)}")
    item = np.flatnonzero([control.names is None or bool(set(each) & set(control.names)) for each in names])

    def ends(stated: Any, defaults: Floats) -> Floats:
        table = stated if isinstance(stated, Mapping) else dict.fromkeys(known if stated is not None else (), stated)
        found = (
            next((_NUMBER(table[name]) for name in names[k] if name in table), default)
            for k, default in zip(item, defaults, strict=True)
        )
        return np.fromiter(found, float)

    value = np.array([settings[k].value for k in item])
    lower, upper = np.sort([value / _FACTOR, np.where(value == 0, 1.0, value * _FACTOR)], axis=0)
    free = np.array([settings[k].is_weight and settings[k].owner >= len(scenario.nodes) for k in item], bool)
    lower[free], upper[free] = -np.inf, np.inf
    return ControlVariables(
        "parameter", labels, "1", item, None, ends(control.min, lower), ends(control.max, upper),
        keys=settings, steady=True, derivation=Parameters, stated=[Schedule.constant(each) for each in value],
    )  # fmt: skip


def only_what_people_set(layout: Layout, blocks: Sequence[ControlBlock]) -> list[ControlBlock]:
    """The control blocks for a search. Physics keeps its value unless it is named, and phases keep their limits."""
    found = list(blocks)
    for number, block in enumerate(blocks):
        if block.kind == "parameters":
            variables, named = block.variables, set(_named(block.settings))
            limits = [_limits(layout.scenario, variables.keys[k], variables.labels[k], named) for k in variables.item]
            least, most = np.array(limits).T
            if (least == most).all() and len(blocks) == 1:
                raise InputError(
                    f"control 'parameters': none of "
                    f"{some([variables.labels[k] for k in variables.item], 'setting')} is for "
                    "people to change. To move how traffic behaves, name it under `controls.parameters.names`"
                )
            bounded = replace(
                variables, lower=variables.lower.clip(least, most), upper=variables.upper.clip(least, most)
            )
            found[number] = replace(block, variables=bounded)
    return found


def _limits(scenario: Scenario, setting: Setting, label: str, named: set[str]) -> tuple[float, float]:
    """Between which a search may move it, in its own unit."""
    node, held, free = scenario.tunables[setting.owner], (setting.value, setting.value), (-np.inf, np.inf)
    if not (isinstance(node, Node) and node.rule):
        return free
    if setting.path[0] in node.rule.physics:
        return free if named & {label, str(setting.path[-1])} else held
    if not (node.rule.timing and (timing := node.rule.timing(node.settings, scenario.road_names(node)))):
        return free
    step = _PROBE * (abs(setting.value) or 1)
    gradient = (_prepared(scenario, [setting], np.array([setting.value + step])) - node.parameters) / step
    for stage in timing.stages:
        if gradient[stage.parameter]:
            ends = (stage.least, stage.most) if stage.least is not None else (stage.duration, stage.duration)
            low, high = (setting.value * (end / stage.duration) for end in ends)
            return low, high
    return free if gradient.any() else held  # such as a phase's limits themselves


def _put_in(stated: Floats, source: Any, numbers: Any) -> Any:
    return np.concatenate([stated, numbers])[source]


class Parameters(Derivation):
    """A junction's `prepare` reads units and names, so it gets finite differences: exact to rounding if linear."""

    def __init__(self, layout: Layout, blocks: Sequence[ControlBlock]) -> None:
        super().__init__(layout, blocks)
        self.block = self.blocks["parameters"]
        settings = [self.block.variables.keys[item] for item in self.block.variables.item]
        owner = np.array([setting.owner for setting in settings])
        by_owner = [np.flatnonzero(owner == each) for each in np.unique(owner)]
        self.owners = [(own, [settings[k] for k in own]) for own in by_owner]
        self._parts = [self._part(own) for _, own in self.owners]
        first = layout.inputs.offset("parameters") + starts([len(each.parameters) for each in layout.scenario.tunables])
        low = np.concatenate([np.arange(first[each], first[each + 1]) for each in np.unique(owner).tolist()])
        self.free = ~np.isin(low, [index for law in layout.laws for index in law.low.tolist()])  # unlike a queue
        self.targets = [Target(low[self.free], low[self.free] + 1, self.steps)]

    def values(self, vector: Any, as_stated: bool) -> list[Any]:
        numbers = vector[self.block.span]
        parts = [part(numbers[own]) for part, (own, _) in zip(self._parts, self.owners, strict=True)]
        return [np.concatenate(parts)[np.flatnonzero(self.free)][:, None]]

    def _part(self, settings: Sequence[Setting]) -> Callable[[Any], Any]:
        """One owner's parameters, from the values of these settings."""
        scenario = self.layout.scenario
        if isinstance(owner := scenario.tunables[settings[0].owner], Node):
            return partial(differenced, partial(_prepared, scenario, settings))
        stated = np.array(owner.parameters)
        source = np.arange(len(stated))
        source[[setting.place for setting in settings]] = len(stated) + np.arange(len(settings))
        return partial(_put_in, stated, source)

    def write(self, vector: Floats, tables: Tables) -> None:
        scenario = self.layout.scenario
        for variables, settings in self.owners:
            owner = scenario.tunables[settings[0].owner]
            table = _settings_with(scenario, settings, vector[self.block.span][variables])
            if isinstance(owner, Node):
                assert owner.rule
                tables["nodes"][owner.name]["junction"] = {"type": owner.rule.name, **table}
            else:
                stated = scenario.settings.controllers[owner.name]
                tables.setdefault("controllers", {})[owner.name] = typed(stated) | table
