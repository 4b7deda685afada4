"""Settings that are changed while a simulation runs: the inputs that they move, and the scenario that replays them."""

import operator
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from trafficengine._core.errors import InputError, suggest
from trafficengine._network.keys import KEYS
from trafficengine._network.physics import calibrate
from trafficengine._network.reserved_lanes import general_lanes
from trafficengine._network.scenario import Node, Physics, Road, settled
from trafficengine._network.schema import SHARE, read_diagram, settings_for
from trafficengine._network.turn_lanes import live_keys
from trafficengine._network.turning import SHARE_TOLERANCE
from trafficengine._network.values import LARGEST, UNLIMITED, ZERO, ByClass, Schedule, total
from trafficengine._optimize.controls.blocks import by_class, turns_table
from trafficengine._routing.static.commodities import LEAVES
from trafficengine._routing.static.diversion import Diversion
from trafficengine._solver.discretize.arrays import NONE
from trafficengine._solver.discretize.events import within_steps
from trafficengine._solver.discretize.layout import Layout

_WIDE_OPEN = Schedule.constant(LARGEST)
_KEYS = {
    table: {name: key for name, key in keys.items() if key.varies and not key.fixed} for table, keys in KEYS.items()
}
_STEERING = {"closed", "turns", "exit_share", "inflow"}  # the keys on which a `Diversion` depends
Now = Callable[[str], Any]  # gives any key of one road or node, as it is from now on


class Course(NamedTuple):
    """What some of the inputs in one row of the table do from now on."""

    row: str
    first: int
    end: int
    values: Schedule


class LiveSettings:
    """Keeps what was set and when. A value holds from then on, in place of the stated schedule."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.scenario, network = layout, layout.scenario, layout.network
        self._numbers = {
            "roads": {name: index for index, name in enumerate(network.roads)},
            "nodes": {name: index for index, name in enumerate(network.nodes)},
        }
        self._shares = self.scenario.class_shares
        self.history: dict[tuple[str, int, str], dict[float, Any]] = {}  # by table, item and key: values by time

    def read(self, settings: Any) -> list[tuple[str, int, dict[str, Any], list[Course]]]:
        """For each road or node: its table and number, its new values, and their inputs. Nothing is kept yet."""
        items = []
        for table, patches in _entries(settings, "the settings", _KEYS):
            for name, patch in self._with_bays(table, patches).items():
                index, place = self._numbers[table][name], f"{table[:-1]} {name!r}"
                values: dict[str, Any] = {}
                courses: list[Course] = []
                try:
                    for key, value in patch.items():
                        values[key] = self._parsed(table, index, key, value)
                    for key in values:
                        of = _COURSES[key if table == "nodes" else _KEYS[table][key].acts]
                        courses += of(self, key, index, self._now(table, index, values))
                except InputError as error:
                    raise InputError(f"{place}, {key}: {error}") from None
                items.append((table, index, values, courses))
        if any(values.keys() & _STEERING for _, _, values, _ in items):
            items[-1][-1].extend(self._diverted({(table, index): values for table, index, values, _ in items}))
        return items

    def _diverted(self, new: Mapping[tuple[str, int], dict[str, Any]]) -> Iterator[Course]:
        """The shares and inflows around every road that is closed or barred, or was so."""

        def now(table: str, index: int, key: str) -> Any:
            return self._now(table, index, new.get((table, index), {}))(key)

        set_on = {index for _, index, key in self.history if key == "closed"}
        set_on |= {index for (_, index), values in new.items() if "closed" in values}
        diversion = Diversion(self.scenario, {index: now("roads", index, "closed") for index in set_on})
        diversion.include(Diversion(self.scenario, dict.fromkeys(set_on, Schedule.constant(1.0))))
        layout, tables = self.layout, self.layout.tables
        follower = layout.follower.reshape(-1, layout.net.classes)
        for road, c in np.argwhere(diversion.roads[:, None] & (follower != NONE)).tolist():
            shares = diversion.movements(road, c, partial(now, "roads"))
            for movement in np.flatnonzero(tables.move_source == follower[road, c]).tolist():
                yield Course("share", movement, movement + 1, shares[tables.move_next_road[movement]])
        for node in np.flatnonzero(diversion.nodes).tolist():
            if self.scenario.nodes[node].inflow:
                yield from _departures(self, now("nodes", node, "inflow"), partial(diversion.departures, node))

    def _with_bays(self, table: str, patches: Any) -> dict[str, Any]:
        """The tables by name, with what those of roads set on their turn lanes and reserved lanes."""
        numbers, spread = self._numbers[table], dict[str, Any]()
        named = dict(_entries(patches, table, numbers))
        for name, patch in named.items():
            if table == "roads" and (numbers[name] in self.scenario.bays or numbers[name] in self.scenario.lanes):
                keys = {key: _plain(value) for key, value in _entries(patch, f"road {name!r}", _KEYS[table])}
                try:
                    spread |= live_keys(self.scenario, numbers[name], keys)
                except InputError as error:
                    raise InputError(f"road {name!r}: {error}") from None
                named[name] = spread[name]
        for name, patch in named.items():
            spread[name] = spread.get(name, {}) | dict(_entries(patch, f"{table[:-1]} {name!r}", _KEYS[table]))
        return spread

    def keep(self, table: str, index: int, values: Mapping[str, Any], time: float) -> None:
        for key, value in values.items():
            self.history.setdefault((table, index, key), {})[time] = value

    def _now(self, table: str, index: int, new: Mapping[str, Any]) -> Now:
        def value(key: str) -> Any:
            if key in new:
                return new[key]
            history = self.history.get((table, index, key))
            return next(reversed(history.values())) if history else self.stated(table, index, key)

        return value

    def stated(self, table: str, index: int, key: str) -> Any:
        item, row = getattr(self.scenario, table)[index], _KEYS[table][key]
        if key == "diagram":
            return item.physics.parameters
        if (stated := settled(item, key)) or hasattr(item, key):
            return stated
        if key == "capacity":
            return Schedule.constant(item.physics.capacity / max(item.stated.lanes.values))
        return row.unstated(len(self._shares)) if row.form == "classes" else row.unstated(1)[0]

    def _parsed(self, table: str, index: int, key: str, value: Any) -> Any:
        """By the rules of the network description. None brings back what is stated."""
        if value is None:
            return self.stated(table, index, key)
        value = _plain(value)
        if key == "turns":
            return self._parsed_turns(self.scenario.roads[index], value)
        if key == "diagram":
            diagram = self.scenario.roads[index].physics.diagram
            named = dict(read_diagram({"type": diagram.name, **value} if isinstance(value, Mapping) else value))
            if named.get("type") != diagram.name:
                raise InputError(
                    f"the road keeps the diagram {diagram.name!r} for the whole run; set only its settings"
                )
            return self._now(table, index, {})(key) | settings_for(diagram, named)
        parsed = _KEYS[table][key].read(value, self._shares)
        return general_lanes(parsed, self.scenario.reserved.get(index, 0.0)) if key == "lanes" else parsed

    def _parsed_turns(self, road: Road, stated: Any) -> dict[int, ByClass]:
        onward = {self.scenario.roads[index].name: index for index in road.turns}
        turns = dict.fromkeys(road.turns, (ZERO,) * len(self._shares))
        for name, share in _entries(stated, "the turns", onward):
            turns[onward[name]] = SHARE.by_class(share, self._shares)
        sums = [total(shares) for shares in zip(*turns.values(), strict=True)]
        if not sums or any(abs(whole - 1) > SHARE_TOLERANCE for each in sums for whole in each.values):
            raise InputError("the shares do not sum to 1; give all that are not zero, for every class")
        return {
            index: tuple(share.paired(whole, operator.truediv) for share, whole in zip(shares, sums, strict=True))
            for index, shares in turns.items()
        }

    def as_scenario(self) -> dict[str, Any]:
        """The tables that make a plain run do the same."""
        scenario, grid = self.scenario, self.layout.grid
        tables: dict[str, Any] = {}
        for (table, index, key), history in self.history.items():
            item: Road | Node = getattr(scenario, table)[index]
            settings = tables.setdefault(table, {}).setdefault(item.name, {})
            whole = _spliced(self.stated(table, index, key), history)
            if _KEYS[table][key].form == "classes" and _KEYS[table][key].rule.absent == UNLIMITED:
                free = scenario.roads[index].stated.speed if key == "speed_limit" else (_WIDE_OPEN,) * len(whole)
                whole = tuple(map(_limited, whole, free))
            if key == "lanes" and not any(whole.values):  # closed throughout, with the room that it has
                whole = Schedule((-np.inf, grid.end + 1), (0.0, max(self.stated(table, index, key).values)))
            if key == "lanes":
                whole = total([whole, Schedule.constant(scenario.reserved.get(index, 0.0))])
            if isinstance(whole, Schedule):
                whole = _limited(whole, _WIDE_OPEN)
                settings[key] = whole.written()
            elif key == "diagram":
                settings[key] = scenario.roads[index].physics._replace(parameters=whole).written_diagram()
            else:
                settings[key] = turns_table(scenario, whole) if key == "turns" else by_class(scenario, whole)
            if _KEYS[table][key].acts == "diagram":
                settings["cell_speed"] = 3.6 * float(grid.cell_length[index]) / grid.dt
            if key == "priority":  # a weight beside none would make theirs 1
                for other in scenario.nodes[scenario.roads[index].target].incoming:
                    road = scenario.roads[other]
                    tables[table].setdefault(road.name, {}).setdefault(key, by_class(scenario, road.priority))
        return tables


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _entries(table: Any, place: str, known: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    if not isinstance(table, Mapping):
        raise InputError(f'{place}: give a table, as in {{"roads": {{"NAME": {{"metering": 600}}}}}}')
    for name, value in table.items():
        if str(name) not in known:
            raise InputError(f"{place}: {name!r} is none that can be set during a run; {suggest(name, known)}")
        yield str(name), value


def _spliced(stated: Any, history: Mapping[float, Any]) -> Any:
    """One value that is as stated at first, and from each time on as it was then set."""
    if not isinstance(stated, Schedule):
        keys = list(stated) if isinstance(stated, dict) else range(len(stated))
        parts = {key: _spliced(stated[key], {time: each[key] for time, each in history.items()}) for key in keys}
        return parts if isinstance(stated, dict) else tuple(parts.values())
    steps = list(zip(*stated, strict=True))
    for time, schedule in history.items():
        while steps[-1][0] >= time:
            steps.pop()
        steps += [(time, schedule.at(time)), *(step for step in zip(*schedule, strict=True) if step[0] > time)]
    return Schedule(*zip(*steps, strict=True))


def _limited(limit: Schedule, otherwise: Schedule) -> Schedule:
    """A file says "no limit" only before a schedule starts. Later, it needs a number that does as well."""
    whole = limit.paired(otherwise, lambda value, other: other if value == UNLIMITED else value)
    return whole._replace(values=(limit.values[0], *whole.values[1:]))


def _input(live: LiveSettings, key: str, item: int, now: Now) -> Iterator[Course]:
    if isinstance(value := now(key), Schedule):
        most = Schedule.constant(live.scenario.roads[item].physics.capacity)
        yield Course(key, item, item + 1, within_steps(live.layout.grid, value, most))
    else:
        yield from (Course(key, place, place + 1, each) for place, each in enumerate(value, item * len(value)))


def _outflow(live: LiveSettings, key: str, node: int, now: Now) -> Iterator[Course]:
    if node not in live.layout.tables.sink_node:
        raise InputError("no trip ends here, so it would limit nothing; set a road's `metering`")
    return _input(live, key, node, now)


def _physics(live: LiveSettings, index: int, now: Now) -> Physics:
    grid, road, classes = live.layout.grid, live.scenario.roads[index], live.scenario.settings.classes
    keys = {name: now(name) for name, key in _KEYS["roads"].items() if key.acts == "diagram"}
    if not road.stated.capacity and keys["capacity"] == live.stated("roads", index, "capacity"):
        del keys["capacity"]
    if not any(keys["lanes"].values):  # closed, with the room that it has
        keys["lanes"] = Schedule((-np.inf, grid.end + 1), (0.0, max(road.stated.lanes.values)))
    parameters = keys.pop("diagram")
    return calibrate(road.stated._replace(**keys), road.physics.diagram, parameters, list(classes.values()))


def _diagram(live: LiveSettings, _: str, index: int, now: Now) -> Iterator[Course]:
    """The cells are cut, and rules and defaults have taken the road at its best. So it can only be made worse."""
    net, grid, road = live.layout.net, live.layout.grid, live.scenario.roads[index]
    physics = _physics(live, index, now)
    if physics.fastest_wave > (most := 3.6 * grid.cell_length[index] / grid.dt) * (1 + 1e-9):
        raise InputError(f"the road's cells allow at most {most:.4g} km/h; give it a higher `cell_speed` beforehand")
    if physics.capacity > road.physics.capacity * (1 + 1e-9) or physics.jam_density > road.physics.jam_density:
        raise InputError("it is more than the road ever has; state the most beforehand, and set less at the start")
    rows = physics.inputs | {
        "capacity": tuple(within_steps(grid, cap, road.physics.capacity_of(physics.jam)) for cap in physics.flow_cap),
        "diagram_parameters": tuple(each for each in physics.parameters.values() for _ in range(net.classes)),
    }
    for row, schedules in rows.items():
        for c, values in enumerate(schedules):
            first, end = (c * net.cells + net.roads.cell_start[index : index + 2]).tolist()
            yield Course(row, first, end, values)


def _shares(live: LiveSettings, _: str, road: int, now: Now) -> Iterator[Course]:
    layout, tables = live.layout, live.layout.tables
    followers = layout.follower.reshape(-1, layout.net.classes)[road]
    if (followers == NONE).all() or not now("turns"):
        raise InputError("no traffic goes on from this road by turning shares; trips keep to their routes")
    for c in np.flatnonzero(followers != NONE):
        leaving, movements = now("exit_share")[c], np.flatnonzero(tables.move_source == followers[c])
        if any(leaving.values) and LEAVES not in tables.move_next_road[movements]:
            raise InputError("no trips end on this road; state an `exit_share` above 0 beforehand, and set 0 at first")
        for movement, onward in zip(movements.tolist(), tables.move_next_road[movements], strict=True):
            share = leaving if onward == LEAVES else now("turns")[onward][c].paired(leaving, _going_on)
            yield Course("share", movement, movement + 1, share)


def _going_on(turn: float, leaving: float) -> float:
    return turn * (1 - leaving)


def _inflow(live: LiveSettings, _: str, index: int, now: Now) -> Iterator[Course]:
    node = live.scenario.nodes[index]
    if not node.inflow:
        raise InputError("the node is no origin; state `inflow = 0` for it beforehand")
    return _departures(live, now("inflow"), lambda c: {road: shares[c] for road, shares in node.turns.items()})


def _departures(
    live: LiveSettings, inflow: ByClass, shares_of: Callable[[int], Mapping[int, Schedule]]
) -> Iterator[Course]:
    layout = live.layout
    for c, flow in enumerate(inflow):
        for road, share in ((road, share) for road, share in shares_of(c).items() if road != LEAVES):
            queue = int(np.searchsorted(layout.tables.queue_stream, layout.follower[road * layout.net.classes + c]))
            part = flow.paired(share, operator.mul).scaled(live.scenario.settings.demand_scale)
            yield Course("inflow", queue, queue + 1, part)


# By how a road's key acts, and by the name of a node's.
_COURSES: dict[str | None, Callable[[LiveSettings, str, int, Now], Iterator[Course]]] = {
    "input": _input, "diagram": _diagram, "shares": _shares, "inflow": _inflow, "outflow": _outflow,
}  # fmt: skip
