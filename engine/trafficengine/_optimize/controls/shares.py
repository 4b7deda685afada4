"""The controls that steer the traffic which follows shares. A movement's share is its turn × (1 − exit_share)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from trafficengine._core.tracing import sum_by, value_of
from trafficengine._network.schema import Control
from trafficengine._network.values import ZERO
from trafficengine._optimize.controls.blocks import (
    ControlBlock,
    ControlVariables,
    Derivation,
    Tables,
    Target,
    preferring,
    roads_and_classes,
    share_bounds,
    turns_table,
    write_key,
)
from trafficengine._optimize.controls.diagrams import Diagrams
from trafficengine._routing.static.commodities import LEAVES, with_followers
from trafficengine._routing.static.diversion import Diversion
from trafficengine._solver.discretize.arrays import NONE, Flags, Floats, Ints
from trafficengine._solver.discretize.layout import Layout, lay_out_routing


def _movements(layout: Layout, road_classes: Flags) -> tuple[Ints, Ints]:
    """The movements of the traffic that follows shares on these road classes, and each one's road class."""
    source = layout.tables.move_source
    road_class = layout.tables.stream_road_class[source]
    movement = np.flatnonzero(road_classes[road_class] & (layout.follower[road_class] == source))
    return movement, road_class[movement]


def turns(layout: Layout, control: Control) -> ControlVariables:
    roads = layout.scenario.roads
    forks = np.array([[min(share.values) < 1 for share in road.exit_share] for road in roads])
    forks &= ((layout.scenario.turns.counts > 1) & ~Diversion(layout.scenario).roads)[:, None]
    movement, road_class = _movements(layout, (roads_and_classes(layout, control) & forks).ravel())
    onward = layout.tables.move_next_road[movement]
    road_class, onward = road_class[onward != LEAVES], onward[onward != LEAVES]
    road, c = np.divmod(road_class, layout.net.classes)
    pairs, item = np.unique(road * len(roads) + onward, return_inverse=True)
    keys = [divmod(pair, len(roads)) for pair in pairs.tolist()]
    labels = [f"{roads[before].name} -> {roads[after].name}" for before, after in keys]
    stated = [roads[before].turns[after][k] for before, after, k in zip(road, onward, c, strict=True)]
    bounds = share_bounds(control, len(item))
    return ControlVariables(
        "turn", labels, "1", item, c, *bounds, group=road_class, keys=keys, derivation=Shares, stated=stated
    )


def _exits(layout: Layout, control: Control) -> Flags:
    """By [road, class]. Unless roads or nodes are chosen, those that state an `exit_share`, or else all."""
    roads, allowed = layout.scenario.roads, roads_and_classes(layout, control)
    allowed &= (layout.follower != NONE).reshape(allowed.shape) & (layout.scenario.turns.counts > 0)[:, None]
    allowed &= ~Diversion(layout.scenario).roads[:, None]
    return preferring(np.array([bool(road.stated.exit_share) for road in roads]), allowed, control)


def exit_share(layout: Layout, control: Control) -> ControlVariables:
    road, c = np.nonzero(_exits(layout, control))
    stated = [layout.scenario.roads[index].exit_share[k] for index, k in zip(road, c, strict=True)]
    bounds = share_bounds(control, len(road))
    return ControlVariables("road", layout.network.roads, "1", road, c, *bounds, derivation=Shares, stated=stated)


def with_exits(layout: Layout, control: Control) -> Layout:
    """A road whose `exit_share` is zero has no movement out of the network, unless it is given one."""
    roads = list(layout.scenario.roads)
    for index, c in zip(*np.nonzero(_exits(layout, control)), strict=True):
        if not (roads[index].may_exit or any(roads[index].exit_share[c].values)):
            roads[index] = replace(roads[index], may_exit=True)
    if roads == layout.scenario.roads:
        return layout
    scenario = replace(layout.scenario, roads=roads)
    return lay_out_routing(scenario, layout.grid, with_followers(scenario, layout.routing))


class Shares(Derivation):
    """Where a fork or an origin states no `turns`, they follow the capacities ahead, which controls may move too."""

    def __init__(self, layout: Layout, blocks: Sequence[ControlBlock]) -> None:
        super().__init__(layout, blocks)
        net, scenario, tables, roads = layout.net, layout.scenario, layout.tables, layout.scenario.roads
        reshaped = any(block.variables.derivation is Diagrams for block in blocks) and not scenario.settings.synthetic
        self.diagrams = Diagrams(layout, blocks) if reshaped else None
        moving = set(self.diagrams.index.tolist() if self.diagrams else ())

        def follows(item: Any) -> bool:
            if not moving:
                return False
            ways = item.turns
            follows = len(ways) > 1 and not (item.stated.turns or moving.isdisjoint(ways))
            return bool(follows and net.roads.capacity[list(ways)].any())

        steered, leaving = np.zeros(len(layout.follower), bool), self.variable_of("exit_share", len(roads))
        if block := self.blocks.get("turns"):
            steered[block.variables.group] = True
        diversion, following = Diversion(scenario), np.array([follows(road) for road in roads])
        self.kept_forks = np.flatnonzero(following & diversion.roads)  # whose shares no control moves
        by_capacity = np.repeat(following & ~diversion.roads, net.classes) & ~steered
        movement, road_class = _movements(layout, steered | by_capacity | (leaving != NONE))
        self.road_class, self.onward = road_class, tables.move_next_road[movement]
        self.by_capacity = by_capacity[road_class]
        if (missing := np.setdiff1d(np.flatnonzero(leaving != NONE), road_class[self.onward == LEAVES])).size:
            raise AssertionError(f"the road classes {missing} have no exit: the layout must come from `layout_for`")
        ends = list(zip(*np.divmod(road_class, net.classes), self.onward, strict=True))
        turn = [ZERO if after == LEAVES else roads[before].turns[after][c] for before, c, after in ends]
        exits = [roads[before].exit_share[c] for before, c, _ in ends]

        queued = tables.stream_road_class[tables.queue_stream]
        node, c = net.roads.source[queued // net.classes].astype(np.int64), queued % net.classes
        splits = np.array([follows(each) for each in scenario.nodes])[node] & (
            layout.follower[queued] == tables.queue_stream
        )
        queue = np.flatnonzero(
            splits
            & ~diversion.nodes[node]
            & (self.variable_of("inflow", len(scenario.nodes))[node * net.classes + c] == NONE)
        )
        self.origin, self.first_road = (node * net.classes + c)[queue], queued[queue] // net.classes
        self.kept_origins = np.setdiff1d(node[splits], node[queue])
        inflows = [scenario.nodes[n].inflow[k] for n, k in zip(node[queue], c[queue], strict=True)]

        self.cut(("turns", "exit_share"), [*turn, *exits, *inflows])
        self.turn_variable = np.where(steered[road_class] & (self.onward != LEAVES), 0, NONE)
        self.turn_variable[self.turn_variable == 0] = np.arange(
            (self.turn_variable == 0).sum()
        )  # `turns` lists them in this order
        self.turn, self.exit, self.exit_variable = self.sampled(turn), self.sampled(exits), leaving[road_class]
        self.inflow = self.sampled(inflows) * scenario.settings.demand_scale
        places = layout.inputs.offset("share") + movement, layout.inputs.offset("inflow") + queue
        self.targets = [Target(low, low + 1, self.steps) for low in places]
        if not (self.by_capacity.any() or len(queue)):
            self.diagrams = None

    def values(self, vector: Any, as_stated: bool) -> list[Any]:
        turn = self.key("turns", self.turn_variable, self.turn, vector, as_stated)
        leaving, inflow = self.key("exit_share", self.exit_variable, self.exit, vector, as_stated), self.inflow
        if self.diagrams:
            forks, origins = self._by_capacity(self.diagrams.capacities(vector, as_stated))
            turn, inflow = np.where(self.by_capacity[:, None], forks[:, None], turn), inflow * origins[:, None]
        return [np.where(self.onward[:, None] == LEAVES, leaving, turn * (1 - leaving)), inflow]

    def _by_capacity(self, capacity: Any) -> list[Any]:
        """The default shares, by movement and by origin queue."""
        choices = (
            (self.road_class, capacity[self.onward] * (self.onward != LEAVES)),
            (self.origin, capacity[self.first_road]),
        )
        return [room / (sum_by(whose, room, 0)[whose] + 1e-300) for whose, room in choices]

    def write(self, vector: Floats, tables: Tables) -> None:
        layout, scenario = self.layout, self.layout.scenario

        def set_turn(place: str, item: Any, onward: int, c: int, schedule: Any) -> None:
            stated = tables[place][item.name].setdefault("turns", turns_table(scenario, item.turns))
            stated[scenario.roads[onward].name][scenario.classes[c]] = schedule

        for fork in (scenario.roads[index] for index in self.kept_forks):
            tables["roads"][fork.name]["turns"] = turns_table(scenario, fork.turns)
        for node in (scenario.nodes[index] for index in self.kept_origins):
            tables["nodes"][node.name]["turns"] = turns_table(scenario, node.turns)
        if self.diagrams:
            forks, origins = (
                value_of(each).tolist() for each in self._by_capacity(self.diagrams.capacities(vector, False))
            )
            for k in np.flatnonzero(self.by_capacity & (self.onward != LEAVES)):
                road, c = divmod(self.road_class[k], layout.net.classes)
                set_turn("roads", scenario.roads[road], self.onward[k], c, forks[k])
            for origin, road, share in zip(self.origin, self.first_road, origins, strict=True):
                node, c = divmod(origin, layout.net.classes)
                set_turn("nodes", scenario.nodes[node], road, c, share)
        if block := self.blocks.get("turns"):
            variables = block.variables
            assert variables.vehicle_class is not None
            for item, c, schedule in zip(
                variables.item, variables.vehicle_class, block.schedules(layout, vector.clip(0)), strict=True
            ):
                set_turn("roads", scenario.roads[variables.keys[item][0]], variables.keys[item][1], c, schedule)
        if block := self.blocks.get("exit_share"):
            write_key(layout, block, vector.clip(0, 1), tables, "exit_share", lambda road: road.exit_share)
