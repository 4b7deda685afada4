"""Static routes as a table of names, so that another scenario can keep them.

It is by destination and class. Each row is the road before a fork, or "" where any may be, a road on, and its share.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from trafficengine._core.errors import InputError
from trafficengine._core.jit.compiler import entry
from trafficengine._network.scenario import Scenario, some
from trafficengine._routing.static.arcs import Arcs, Tree, _grow, empty_tree, grow_toward
from trafficengine._routing.static.bushes import OUTSIDE, SOUND, Bushes, Sketch, Wishes, empty_sketch, no_bushes, plant
from trafficengine._routing.static.costs import RoadCosts
from trafficengine._routing.static.search import SEED, Floats, Ints
from trafficengine._routing.static.shares import StaticRoutes
from trafficengine._routing.turn_graph import LEAVES

Table = dict[str, dict[str, list[Any]]]


def arc_names(scenario: Scenario, arcs: Arcs) -> list[tuple[str, str]]:
    names = np.array([*(road.name for road in scenario.roads), ""], object)
    before = np.full(arcs.fork_start[-1], -1)
    before[arcs.after] = np.arange(len(arcs.after))
    before[arcs.fork_start[:-1]] = -1
    return list(zip(names[before[arcs.fork]], names[arcs.ahead.road], strict=True))


def table_of(scenario: Scenario, static: StaticRoutes) -> Table:
    table: Table = defaultdict(lambda: defaultdict(list))
    names, wishes, (used, owner, shares) = arc_names(scenario, static.arcs), static.wishes, static.branches
    for arc, bush, share in zip(static.bushes.arc[used].tolist(), owner.tolist(), shares.tolist(), strict=True):
        of_destination = table[scenario.nodes[wishes.destination[bush]].name]
        of_destination[scenario.classes[wishes.vehicle_class[bush]]].append([*names[arc], share])
    return {destination: dict(by_class) for destination, by_class in table.items()}


def kept_bushes(scenario: Scenario, arcs: Arcs, costs: RoadCosts, wishes: Wishes, table: Table) -> Bushes:
    """Where the table does not lead on, trips take the cheapest way."""
    numbers: dict[tuple[str | None, str], list[int]] = defaultdict(list)
    for arc, (before, road) in enumerate(arc_names(scenario, arcs)):
        numbers[before, road].append(arc)
        numbers[None, road].append(arc)
    tree, sketch, bushes, whole, new = empty_tree(arcs), empty_sketch(arcs), no_bushes(wishes), costs.whole, []
    for bush, (node, c) in enumerate(zip(wishes.destination, wishes.vehicle_class, strict=True)):
        name = scenario.nodes[node].name
        rows = table.get(name, {}).get(scenario.classes[c], [])
        if any(scenario.barred[c, scenario.road_numbers[row[1]]] for row in rows if row[1] in scenario.road_numbers):
            rows = []
        by_node = not any(before for before, *_ in rows)
        for before, road, share in rows:
            sketch.weight[numbers.get((None if by_node else before, road), [])] = share or OUTSIDE
        new += [name] * (not rows)
        bushes = bushes.with_room(2 * bushes.start[bush] + len(arcs.fork))
        if _plant(arcs, whole[c], tree, sketch, wishes, bushes, bush) != SOUND:
            raise InputError(
                f"routing.routes: on this network, those to {name!r} end nowhere or go round in a circle; "
                "keep the roads that they take, and close one with `closed = true`, or leave `routes` out"
            )
    others = (
        f" Those to {some(new, 'new destination')}, or over a road that now bars them, take their cheapest path."
        if new
        else ""
    )
    scenario.note(f"Trips keep the static routes of an earlier result.{others}")
    return bushes


def next_roads(arcs: Arcs, costs: Floats, destination: int) -> Ints:
    """By road: the next on the cheapest way to the destination, or LEAVES if it ends there or none leads there."""
    _grow(arcs, costs, destination, tree := empty_tree(arcs))
    arc = tree.arc[arcs.after]
    return np.where(arc == SEED, LEAVES, arcs.ahead.road[arc])


@entry
def _plant(arcs: Arcs, costs: Floats, tree: Tree, sketch: Sketch, wishes: Wishes, bushes: Bushes, bush: int) -> int:
    grow_toward(arcs, costs, wishes.destination[bush], tree)
    return plant(arcs, tree, sketch, wishes, bushes, bush)
