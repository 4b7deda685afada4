"""Lays out the drivers who react as a feedback law. `_routing/en_route/tables.py` says what each array is."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trafficengine._network.scenario import Scenario
from trafficengine._network.turning import onward_roads
from trafficengine._routing.en_route import drivers, prices
from trafficengine._routing.en_route.tables import (
    DAMPING,
    FIRST_LOOK,
    ONWARD,
    SETTING_OUT,
    STRAIN,
    STRIDE,
    TURNING_BACK,
    Tables,
    first_memory,
    packed,
)
from trafficengine._routing.static.commodities import LEAVES, Commodity
from trafficengine._routing.static.costs import hours_per_toll
from trafficengine._solver.discretize.arrays import NONE, ORIGINS, Floats, Ints, Net
from trafficengine._solver.discretize.cells import Grid
from trafficengine._solver.discretize.feedback_laws import IDLE, LOOKS, SETS, FeedbackLaw
from trafficengine._solver.discretize.inputs import DIAGRAM_ROWS, Inputs
from trafficengine._solver.discretize.net import starts
from trafficengine._solver.discretize.streams import StreamTables

NAME = "the drivers who react"
_LOOK_EVERY = 5.0  # s, at the roads before signals
_READ = ("speed", "road_capacity", "toll", "wished")


class Choices(NamedTuple):
    """The forks are the streams, and after them the pairs of an origin and a commodity."""

    commodity: Ints  # by fork
    arrives: Ints  # the forks at a destination
    fork: Ints  # by arc: the movements, and after them the exits from the origins
    far: Ints
    kind: Ints
    usual: Floats
    movement: Ints
    queue: Ints  # by exit
    pair_start: Ints


def drivers_of(
    scenario: Scenario, grid: Grid, net: Net, inputs: Inputs, streams: StreamTables, commodities: Sequence[Commodity]
) -> list[FeedbackLaw]:
    """One, or none if nobody reacts."""
    if not any(commodity.reactive for commodity in commodities):
        return []
    choices = _choices(net, streams, commodities)
    tables, arc = _tables(scenario, grid, net, inputs, streams, choices)
    inflow = inputs.offset("inflow") + choices.queue
    low = np.append(np.append(inputs.offset("share") + choices.movement, inflow)[arc], inflow)
    high = low + np.append(arc < len(choices.movement), np.ones(len(inflow), bool))  # an exit's share sets nothing
    due = np.full(grid.steps + 1, IDLE, np.int8)
    if len(tables.timed):
        due[tables.at[FIRST_LOOK] :: tables.at[STRIDE]] = LOOKS
    due[0] = due[tables.next_update[tables.next_update < len(due)]] = SETS
    closing = [inputs.offset(name) + net.roads.cell_start[:-1] for name in ("capacity", "wave_speed")]
    memory = first_memory(tables, inputs.inflow[choices.queue])
    heeds = np.concatenate([inflow, *closing])
    acts, dials = (drivers.act, drivers.pull_back), (DAMPING, STRAIN)
    return [FeedbackLaw(NAME, *acts, due, low, high, memory, *packed(tables), dials=dials, heeds=heeds)]


def _choices(net: Net, tables: StreamTables, commodities: Sequence[Commodity]) -> Choices:
    roads = net.roads
    reacts = np.array([commodity.reactive for commodity in commodities])[tables.stream_commodity]
    road, leaves = tables.stream_road_class // net.classes, tables.move_next_road == LEAVES
    movement = np.flatnonzero(reacts[tables.move_source] & ~leaves)
    source, target = tables.move_source[movement], tables.move_target[movement]
    turns_back = roads.source[road[source]] == roads.target[road[target]]

    queue = np.flatnonzero(reacts[tables.queue_stream])
    stream = tables.queue_stream[queue]
    key = roads.source[road[stream]].astype(np.int64) * len(commodities) + tables.stream_commodity[stream]
    pairs, pair, exits = np.unique(key, return_inverse=True, return_counts=True)
    kept = np.flatnonzero(exits[pair] > 1)
    kept = kept[np.argsort(pair[kept], kind="stable")]
    queue, pair = queue[kept], (np.cumsum(exits > 1) - 1)[pair[kept]]
    peak = tables.queue_flow.peak[queue] + 1e-100
    return Choices(
        commodity=np.append(np.where(reacts, tables.stream_commodity, NONE), pairs[exits > 1] % len(commodities)),
        arrives=tables.move_source[leaves],
        fork=np.append(source, len(road) + pair),
        far=np.append(target, tables.queue_stream[queue]),
        kind=np.append(np.where(turns_back, TURNING_BACK, ONWARD), np.full(len(queue), SETTING_OUT)),
        usual=np.append(tables.move_share[movement], peak / np.bincount(pair, peak)[pair]),
        movement=movement,
        queue=queue,
        pair_start=starts(exits[exits > 1]),
    )


def _tables(
    scenario: Scenario, grid: Grid, net: Net, inputs: Inputs, streams: StreamTables, choices: Choices
) -> tuple[Tables, Ints]:
    """Also gives each of their arcs' numbers among the `choices`."""
    rule = scenario.settings.routing
    goes_on = np.ones(len(choices.commodity), bool)
    goes_on[choices.arrives] = False
    forks = np.flatnonzero(choices.commodity != NONE)
    forks = forks[np.argsort(2 * choices.commodity[forks] + goes_on[forks], kind="stable")]
    number = np.empty(len(goes_on), np.int64)
    number[forks] = np.arange(len(forks))
    _, owner, counts = np.unique(choices.commodity[forks], return_inverse=True, return_counts=True)
    fork_start, arc = starts(counts), np.argsort(number[choices.far], kind="stable")
    fork, far = number[choices.fork[arc]], number[choices.far[arc]]
    into = starts(np.bincount(far, minlength=len(forks)))
    arc_start, place = into[fork_start], np.empty(len(arc), np.int64)
    place[arc] = np.arange(len(arc))

    penalty = _penalties(scenario, streams, choices)
    stride = max(1, int(min(_LOOK_EVERY, rule.every) / grid.dt))
    numbers = sum(len(getattr(inputs, name)) for name in DIAGRAM_ROWS) // len(inputs.speed)
    counts_at = net.classes, net.cells, numbers, stride, -round(grid.elapsed / grid.dt) % stride
    diagrams = {id(road.physics.diagram): road.physics.diagram for road in scenario.kinds[0]}
    kernels = {key: prices.speed_kernel(diagram) for key, diagram in diagrams.items()}
    return Tables(
        at=np.array([*map(inputs.offset, _READ), net.stores.slot[ORIGINS], *counts_at]),
        next_update=grid.next_beat(rule.every),
        cell_start=net.roads.cell_start,
        speed_address=np.array([kernels[id(road.physics.diagram)] for road in scenario.roads]),
        timed=np.flatnonzero(net.nodes.always_solved[net.roads.target]),
        stretch=_stretches(scenario).ravel(),
        queue_start=net.stores.queue_start,
        fork_start=fork_start,
        arc_start=arc_start,
        ends=np.bincount(owner[~goes_on[forks]], minlength=len(counts)),
        into_start=np.insert(into[:-1] - arc_start[owner], fork_start[1:], np.diff(arc_start)),
        fork=fork - fork_start[owner[far]],
        far=far - fork_start[owner[far]],
        fare=np.where(np.isnan(penalty), choices.kind, ONWARD)[arc] * len(inputs.toll)
        + streams.stream_road_class[choices.far[arc]],
        pair_start=choices.pair_start,
        exit_arc=place[len(choices.movement) :],
        exit_queue=choices.queue,
        dials=np.array([rule.informed, rule.scale, 1.0, net.dt, 0.0]),
        pce=net.pce,
        toll_seconds=3600 * hours_per_toll(scenario),
        cell_length=grid.cell_length / 1000,
        usual=choices.usual[arc],
        penalty=np.nan_to_num(penalty[arc]),
    ), arc


def _penalties(scenario: Scenario, streams: StreamTables, choices: Choices) -> Floats:
    """By arc, in seconds; NaN where none is stated."""
    penalty, roads = np.full(len(choices.fork), np.nan), scenario.roads
    road = streams.stream_road_class[streams.move_source[choices.movement]] // len(scenario.classes)
    for arc in np.flatnonzero(np.array([bool(each.penalties) for each in roads])[road]).tolist():
        penalty[arc] = 3600 * roads[road[arc]].penalties.get(streams.move_next_road[choices.movement[arc]], np.nan)
    return penalty


def _stretches(scenario: Scenario) -> Ints:
    """Rows of a road and the only one that can follow it, downstream first. A ring with no fork has none."""
    onward = [onward_roads(scenario, road) for road in scenario.roads]
    only = np.array([roads[0] if len(roads) == 1 else NONE for roads in onward])
    listed, rows = only == NONE, [np.empty((0, 2), np.int64)]
    while len(roads := np.flatnonzero(~listed & listed[only])):
        rows.append(np.stack([roads, only[roads]], axis=1))
        listed[roads] = True
    return np.concatenate(rows)
