"""The controls that shape a road's diagram. They act through its `calibrate`, as the same keys of a file do."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from trafficengine import plugin
from trafficengine._core.errors import InputError
from trafficengine._core.tracing import by_group, differenced, elementwise, traceable, value_of
from trafficengine._network.capped import road_from
from trafficengine._network.keys import DIAGRAM_KINDS, ROADS
from trafficengine._network.physics import cross_sections, fastest_wave
from trafficengine._network.scenario import Road
from trafficengine._network.schema import Control
from trafficengine._network.values import LARGEST, UNLIMITED, ZERO, Schedule
from trafficengine._optimize.controls.blocks import (
    ControlBlock,
    ControlVariables,
    NonlinearDerivation,
    Tables,
    Target,
    bound,
    by_class,
    preferring,
    roads_and_classes,
    write_key,
)
from trafficengine._solver.discretize.arrays import NONE, Flags, Floats, Ints
from trafficengine._solver.discretize.layout import Layout

_BELOW_THE_CORNER = 1 - 1e-12  # a capacity that is not stated starts where it just binds
_HALVINGS = 6


def _lanes(road: Road) -> float:
    return max(road.stated.lanes.values)


def _capacity(road: Road) -> Schedule:
    return road.stated.capacity or Schedule.constant(road.physics.capacity / _lanes(road) * _BELOW_THE_CORNER)


def _wave_speed(road: Road) -> Schedule:
    """While a road is closed it has no wave, but the key keeps a value."""
    starts, waves = road.physics.wave_speed[0]
    return Schedule(starts, tuple(wave or max(waves) or min(road.physics.free_speed) for wave in waves))


def _jam_densities(road: Road) -> list[Schedule]:
    return [Schedule.constant(density / _lanes(road)) for density in road.physics.jam_density]


def _free_speeds(road: Road) -> list[Schedule]:
    return [Schedule.constant(speed) for speed in road.physics.free_speed]


def _cell_speeds(layout: Layout) -> Floats:
    """By road, the fastest wave that its cells allow."""
    return 3.6 * layout.grid.cell_length / layout.grid.dt


def _variables(
    kind: str, layout: Layout, control: Control, allowed: Flags, of: Callable[[Road], Any]
) -> ControlVariables:
    """`allowed` is by road, or by [road, class]. `Diagrams` narrows the bounds where a wave would skip a cell."""
    is_open = np.array([not road.stated.closed or not any(road.stated.closed.values) for road in layout.scenario.roads])
    (road, *c), key = np.nonzero((allowed.T & is_open).T), DIAGRAM_KINDS.get(kind, ROADS["diagram"])
    stated = [of(layout.scenario.roads[index]) for index in road]
    stated = [each[k] for each, k in zip(stated, c[0], strict=True)] if c else stated
    assert key.bounds
    lower = bound(control.min, key.rule, np.outer(key.bounds, [min(each.values) for each in stated]).min(axis=0))
    upper = bound(control.max, key.rule, np.outer(key.bounds, [max(each.values) for each in stated]).max(axis=0))
    if kind == "free_speed":
        tops = np.array([vehicle.max_speed for vehicle in layout.scenario.settings.classes.values()])
        upper = np.minimum(upper, np.minimum(tops[c[0]], _cell_speeds(layout)[road]))
    lower = np.minimum(lower, upper) if control.min is None else lower
    upper = np.maximum(lower, upper) if control.max is None and kind != "free_speed" else upper
    return ControlVariables(
        "road", layout.network.roads, key.rule.units, road, c[0] if c else None, lower, upper,
        steady=key.form != "schedule", derivation=Diagrams, stated=stated,
    )  # fmt: skip


def setting(name: str, layout: Layout, control: Control) -> ControlVariables:
    """One of a diagram's own `settings`, on the roads whose diagram has it."""
    having = layout.scenario.by_kind(lambda road: name in road.physics.parameters)
    allowed = having & roads_and_classes(layout, control).any(axis=1)
    return _variables(name, layout, control, allowed, lambda road: road.physics.parameters[name])


def capacity(layout: Layout, control: Control) -> ControlVariables:
    """Classes with jam densities of their own have no common capacity, unless one is stated."""
    common = [bool(road.stated.capacity) or len(set(road.physics.jam_density)) == 1 for road in layout.scenario.roads]
    return _variables(
        "capacity", layout, control, np.array(common) & roads_and_classes(layout, control).any(axis=1), _capacity
    )


def wave_speed(layout: Layout, control: Control) -> ControlVariables:
    """Unless roads or nodes are chosen, not where the wave speed follows from a `capacity`."""
    own = np.array([bool(road.stated.wave_speed or not road.stated.capacity) for road in layout.scenario.roads])
    allowed = preferring(own, np.asarray(roads_and_classes(layout, control).any(axis=1)), control)
    return _variables("wave_speed", layout, control, allowed, _wave_speed)


def jam_density(layout: Layout, control: Control) -> ControlVariables:
    return _variables("jam_density", layout, control, roads_and_classes(layout, control), _jam_densities)


def free_speed(layout: Layout, control: Control) -> ControlVariables:
    """The key `speed`. A schedule of it scales with its highest value."""
    roads = layout.scenario.roads
    stated = np.array([[max(speed.values) for speed in road.stated.speed] for road in roads])
    allowed = roads_and_classes(layout, control) & (stated == [road.physics.free_speed for road in roads])
    return _variables("free_speed", layout, control, allowed, _free_speeds)


def _calibrated(diagram: Any, stated: tuple[bool, bool], *numbers: Any) -> tuple[Any, Any, Any]:
    """As `physics.calibrate` does for one class: the cap on the flow, the wave speed, and the peak flow."""
    calibrate, flow, critical_density = diagram
    own, fastest, jam, most, wave, *parameters = numbers
    keys = plugin.StatedRoad(fastest, jam, most if stated[0] else None, wave if stated[1] else None)
    keys = keys._replace(parameters=parameters)
    road = road_from(keys._replace(speed=own), *calibrate(keys))
    return road.capacity, road.wave_speed, flow(critical_density(road), road)


class Diagrams(NonlinearDerivation):
    """Its arrays are by [road, class, piece], over the roads that any of its kinds moves."""

    def __init__(self, layout: Layout, blocks: Sequence[ControlBlock]) -> None:
        super().__init__(layout, blocks)
        net, mine = layout.net, [block for block in blocks if block.variables.derivation is Diagrams]
        self.index = np.unique(np.concatenate([block.variables.item for block in mine]))
        self.roads = roads = [layout.scenario.roads[index] for index in self.index]
        self.road_classes = (self.index[:, None] * net.classes + np.arange(net.classes)).ravel()
        speeds = [speed for road in roads for speed in road.physics.speed]
        in_force = [_own_speed_holds(road, c) for road in roads for c in range(net.classes)]
        self.cut([block.kind for block in mine], [*speeds, *in_force, *(road.physics.wave_speed[0] for road in roads)])
        self.speed, self.in_force = self.sampled(speeds), self.sampled(in_force)
        self.open_lanes = self.sampled([road.stated.lanes for road in roads])
        self.width = self.sampled(
            [Schedule(starts, tuple(lanes)) for starts, lanes, _ in (cross_sections(road.stated) for road in roads)]
        )

        def keyed(kind: str, schedules: list[Schedule], items: Ints, classes: bool) -> tuple[Ints, Floats]:
            return self.variable_of(kind, len(net.roads.source), classes)[items], self.sampled(schedules)

        self.keys = {
            "capacity": keyed("capacity", [_capacity(road) for road in roads], self.index, False),
            "wave_speed": keyed("wave_speed", [_wave_speed(road) for road in roads], self.index, False),
            "jam_density": keyed(
                "jam_density", [each for road in roads for each in _jam_densities(road)], self.road_classes, True
            ),
            "free_speed": keyed(
                "free_speed", [each for road in roads for each in _free_speeds(road)], self.road_classes, True
            ),
        }
        own = [road.physics.parameters for road in roads]
        self.settings = {
            name: keyed(name, [each.get(name, ZERO) for each in own], self.index, False)
            for name in dict.fromkeys(name for each in own for name in each)
        }
        count = max(map(len, own))
        self.names = np.array([[*each, *[""] * (count - len(each))] for each in own]).T  # by [parameter, road]
        self.has_capacity = (self.keys["capacity"][0] != NONE) | [bool(road.stated.capacity) for road in roads]
        self.has_wave = (self.keys["wave_speed"][0] != NONE) | [bool(road.stated.wave_speed) for road in roads]
        self._set_targets()
        fastest_at = {"capacity": [True], "wave_speed": [True], "jam_density": [False], "free_speed": [False]}
        for upper in product(*(fastest_at.get(block.kind, [False, True]) for block in mine)):
            self._narrow_bounds(mine, upper)

    def _set_targets(self) -> None:
        net, inputs, once = self.layout.net, self.layout.inputs, self.whole_steps[:1]
        road, c = np.divmod(self.road_classes, net.classes)
        first, end = c * net.cells + net.roads.cell_start[road], c * net.cells + net.roads.cell_start[road + 1]

        def cells(name: str, rows: Any = slice(None), steps: Ints = self.whole_steps, k: int = 0) -> Target:
            offset = inputs.offset(name) + k * len(inputs.speed)
            return Target(offset + first[rows], offset + end[rows], steps)

        def single(name: str, places: Ints) -> Target:
            return Target(inputs.offset(name) + places, inputs.offset(name) + places + 1, once)

        self.faster = np.flatnonzero(self.keys["free_speed"][0] != NONE)
        self.unlimited = self.faster[
            self.variable_of("speed", len(net.roads.source))[self.road_classes[self.faster]] == NONE
        ]
        by_capacity = np.repeat([road.priority_by_capacity for road in self.roads], net.classes)
        self.ranked = np.flatnonzero(
            by_capacity & (self.variable_of("priority", len(net.roads.source))[self.road_classes] == NONE)
        )
        self.targets = [
            cells("jam_density"), cells("capacity"), cells("wave_speed"), cells("speed", self.unlimited),
            cells("free_speed", self.faster, once), single("road_capacity", self.index),
            single("priority", self.road_classes[self.ranked]),
            *(cells("diagram_parameters", k=k) for k in range(len(self.names))),
        ]  # fmt: skip

    def values(self, vector: Any, as_stated: bool) -> list[Any]:
        own, jam, cap, wave, peak = self._calibrate(vector, as_stated)
        speed = self.speed * (1 + self.in_force * (own / self.keys["free_speed"][1] - 1))
        by_road_class = peak[self.ranked // self.layout.net.classes]
        # In a step that has a cap for a part, the rest counts as the open lanes' capacity, as in `within_steps`.
        capped = value_of(cap) < LARGEST
        partly = self.by_step(capped)[:, np.searchsorted(self.whole_steps, self.steps, side="right") - 1] > 0
        most = peak[:, None] * (self.width / np.array([[_lanes(road)] for road in self.roads]))
        road = np.arange(len(self.road_classes)) // self.layout.net.classes
        cap = np.where(partly & ~capped, most[road], cap)
        by_step = map(self.by_step, (jam, cap, wave, speed[self.unlimited]))
        tuned = (self.by_step(each[road]) for each in self._parameters(vector, as_stated))
        return [*by_step, own[self.faster, :1], peak[:, None], by_road_class[:, None], *tuned]

    def _parameters(self, vector: Any, as_stated: bool) -> list[Any]:
        """Each by [road, piece]. Roads with different diagrams have different settings in the same place."""
        values = {name: self.key(name, *key, vector, as_stated) for name, key in self.settings.items()}
        return [sum(each * (names == name)[:, None] for name, each in values.items()) for names in self.names]

    def capacities(self, vector: Any, as_stated: bool) -> Any:
        """Of all the network's roads."""
        stated, source = self.layout.net.roads.capacity, np.arange(len(self.layout.net.roads.capacity))
        source[self.index] = len(source) + np.arange(len(self.index))
        return np.concatenate([stated, self._calibrate(vector, as_stated)[-1]])[source]

    def _calibrate(self, vector: Any, as_stated: bool) -> tuple[Any, ...]:
        """The stated speed and the diagram's three other numbers by [road class, piece], and the capacity by road."""
        shape = len(self.roads), self.layout.net.classes, len(self.steps)
        most, wave, jam, own = (self.key(kind, *key, vector, as_stated) for kind, key in self.keys.items())
        own, jam, zeros = own.reshape(shape), jam.reshape(shape) * self.width[:, None], np.zeros(shape)
        columns = own, own.max(axis=1)[:, None], jam, (most * self.open_lanes)[:, None], wave[:, None]
        numbers = {id(diagram): number for number, diagram in enumerate(self.layout.diagrams)}
        form = 4 * np.array([numbers[id(road.physics.diagram)] for road in self.roads]) + self.has_wave
        form = (form[:, None] + 2 * (self.has_capacity[:, None] | (self.open_lanes == 0)))[:, None] + zeros.astype(int)
        parameters = (each[:, None] for each in self._parameters(vector, as_stated))
        flat = [(column + zeros).ravel() for column in (*columns, *parameters)]
        cap, wave, peak = by_group(
            form.ravel(), lambda rows: self._alike(form.flat[rows[0]], [each[rows] for each in flat])
        )
        by_road_class = (each.reshape(-1, shape[2]) for each in (own, jam, cap, wave))
        return *by_road_class, peak.reshape(shape[0], -1).max(axis=1)

    def _alike(self, form: int, columns: list[Any]) -> list[Any]:
        """For roads with one diagram that state the same keys."""
        diagram, stated = self.layout.diagrams[form // 4], (bool(form & 2), bool(form & 1))
        functions = diagram.calibrate, diagram.flow, diagram.critical_density
        columns = columns[: len(columns) - len(self.names) + len(diagram.settings)]
        try:
            return elementwise(partial(_calibrated, tuple(map(traceable, functions)), stated), columns)
        except (TypeError, AttributeError, ValueError):
            table = np.concatenate([column[None] for column in columns]).T
            rows = [
                differenced(lambda row: np.array(_calibrated(functions, stated, *row), float), row)[None]
                for row in table
            ]
            self.layout.scenario.note(
                f"The calibration of the diagram {diagram.name!r} is differentiated by finite differences."
            )
            return list(np.concatenate(rows).T)

    def _narrow_bounds(self, blocks: Sequence[ControlBlock], upper: Sequence[bool]) -> None:
        """Until no wave skips a cell at one corner of the bounds: each block's `upper` ones, or else its lower."""
        limit, roads, ends = _cell_speeds(self.layout) * (1 + 1e-9), self.layout.scenario.roads, {}
        for block, high in zip(blocks, upper, strict=True):
            own, fixed = block.variables, (block.settings.max if high else block.settings.min) is not None
            stated = np.array([max(each.values) for each in own.stated])
            ends[block.kind] = own.upper if high else own.lower, stated, fixed, own.item
        pending = self.index
        for halving in range(_HALVINGS + 2):
            corner: dict[int, dict[str, float]] = defaultdict(dict)
            for kind, (end, _, _, item) in ends.items():
                for index, value in zip(item.tolist(), end.tolist(), strict=True):
                    corner[index][kind] = value
            waves = [fastest_wave(roads[k], corner[k]) for k in pending.tolist()]
            if not len(pending := pending[waves > limit[pending]]):
                return
            for end, stated, fixed, item in ends.values():
                narrowed = np.isin(item, pending) & (not fixed)
                end[narrowed] = (stated + (end - stated) * (0.5 if halving < _HALVINGS else 0))[narrowed]
        raise InputError(
            f"controls: within the bounds of {' and '.join(ends)}, road {roads[pending[0]].name!r} gets a capacity "
            "that its speed and jam density cannot carry, or a wave too fast for its cells; narrow them, or raise "
            "its `cell_speed`"
        )

    def write(self, vector: Floats, tables: Tables) -> None:
        """The cells stay as they are, and so does all that a resolved network would otherwise hold at its old value."""
        layout, scenario = self.layout, self.layout.scenario
        tables["dt"] = layout.grid.dt
        _, jams, _, waves, peaks = map(value_of, self._calibrate(vector, False))
        jams, waves = (each.reshape(len(self.roads), layout.net.classes, -1) for each in (jams, waves))
        for index, road, peak, jam, wave in zip(self.index, self.roads, peaks.tolist(), jams, waves, strict=True):
            table = tables["roads"][road.name]
            table["cell_speed"] = float(_cell_speeds(layout)[index])
            unstated = not (road.stated.capacity or road.stated.wave_speed or road.physics.parameters)
            if unstated and len(set(road.physics.jam_density)) == 1:
                table["capacity"] = peak / _lanes(road)
                if (jam != jam[0]).any() and wave.any():  # else one capacity would give each class its own wave
                    table["wave_speed"] = float(wave.max())
        capacity = value_of(self.capacities(vector, False)).tolist()
        for node in sorted({self.roads[k].target for k in self.ranked // layout.net.classes}):
            for index in scenario.nodes[node].incoming if len(scenario.nodes[node].incoming) > 1 else ():
                tables["roads"][scenario.roads[index].name].setdefault(
                    "priority", dict.fromkeys(scenario.classes, capacity[index])
                )
        for kind, stated in (("capacity", _capacity), ("wave_speed", _wave_speed), ("jam_density", _jam_densities)):
            if kind in self.blocks:
                write_key(layout, self.blocks[kind], vector, tables, kind, stated)
        for tuned in (self.blocks[name] for name in self.settings if name in self.blocks):
            for index, schedule in zip(tuned.variables.item, tuned.schedules(layout, vector), strict=True):
                road = scenario.roads[index]
                tables["roads"][road.name].setdefault("diagram", road.physics.written_diagram())[tuned.kind] = schedule
        if block := self.blocks.get("free_speed"):
            assert block.variables.vehicle_class is not None
            for index, c, speed in zip(
                block.variables.item, block.variables.vehicle_class, vector[block.span].tolist(), strict=True
            ):
                road = scenario.roads[index]
                speeds = tables["roads"][road.name].setdefault("speed", by_class(scenario, road.stated.speed))
                speeds[scenario.classes[c]] = road.stated.speed[c].scaled(speed / road.physics.free_speed[c]).written()


def _own_speed_holds(road: Road, c: int) -> Schedule:
    """1 while no `speed_limit` is in force."""
    starts, limits = road.stated.speed_limit[c] if road.stated.speed_limit else Schedule.constant(UNLIMITED)
    return Schedule(starts, tuple(float(limit == UNLIMITED) for limit in limits))
