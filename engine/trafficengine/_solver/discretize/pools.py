"""Carries the trips of a large network by zones while they are far from their destinations. This is approximate.

On each road, the trips that set out at about the same time and are bound for the same *zone* form one stream. A zone
is a square about as wide as it is far away, so it shrinks as they near it, down to the destination itself. A stream
splits by fixed shares: those of all the vehicles that it carries during the run. So each road, turn and destination
gets exactly its vehicles in the end, and what is approximate is when they come.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from trafficengine._network.scenario import Scenario
from trafficengine._routing.static.commodities import Commodity
from trafficengine._solver.discretize.arrays import Floats, Ints
from trafficengine._solver.discretize.boarding import Seats
from trafficengine._solver.discretize.cells import Grid
from trafficengine._solver.discretize.convoys import Convoys
from trafficengine._solver.discretize.streams import StreamTables

MANY_STREAMS = 50_000  # with fewer, the exact way costs little more than the junctions do


def wants_zones(members: StreamTables, commodities: Sequence[Commodity], scenario: Scenario) -> bool:
    stated = scenario.settings.routing.zones
    may = np.array([each.cohort is not None for each in commodities])[members.stream_commodity].sum()
    return may > (MANY_STREAMS if stated is None else 0 if stated else np.inf)


def form_pools(members: StreamTables, commodities: Sequence[Commodity], scenario: Scenario, grid: Grid) -> Convoys:
    count, sinks = len(members.stream_road_class), len(members.sink_node)
    cohort = pd.factorize(np.fromiter((each.cohort for each in commodities), object))[0]  # -1 for those that have none
    pooled = cohort[members.stream_commodity] >= 0
    vehicles = members.queue_flow.integral(grid.start, grid.end) + 1e-100
    volume = _volumes(members, pooled, vehicles)
    zone = np.where(pooled, _zones(members, commodities, scenario), -1 - members.stream_commodity)
    _, first, stream = np.unique(
        _numbered(members.stream_road_class, cohort[members.stream_commodity], zone), True, True
    )
    order = np.argsort(first)  # as the members are: by road class
    first, stream = first[order], np.argsort(order)[stream]
    part = volume / np.bincount(stream, volume)[stream]

    apart = np.where(cohort[members.sink_commodity] >= 0, 0, 1 + members.sink_commodity)
    _, first_sink, sink = np.unique(
        (members.sink_node * len(scenario.classes) + members.sink_class) * (len(commodities) + 1) + apart, True, True
    )
    source, target = stream[members.move_source], np.append(stream, len(first) + sink)[members.move_target]
    node = scenario.records.target[members.stream_road_class[members.move_source] // len(scenario.classes)]
    _, example, move = np.unique((node * len(first) + source) * (count + sinks) + target, True, True)
    queue_stream, queue = np.unique(stream[members.queue_stream], return_inverse=True)
    road_class = members.stream_road_class[first]
    tables = replace(
        members,
        stream_road_class=road_class,
        stream_commodity=members.stream_commodity[first],
        sink_node=members.sink_node[first_sink],
        sink_commodity=members.sink_commodity[first_sink],
        sink_class=members.sink_class[first_sink],
        move_source=source[example],
        move_target=target[example],
        move_next_road=members.move_next_road[example],
        move_share=np.bincount(move, members.move_share * part[members.move_source]).astype(float),
        move_weight=1 / np.bincount(road_class)[road_class[source[example]]],
        move_schedule={int(move[k]): schedule for k, schedule in members.move_schedule.items()},
        queue_stream=queue_stream,
        queue_flow=members.queue_flow.summed(queue),
    )
    scenario.note(
        f"Trips travel by zones while they are far from their destinations, as {len(first):,} streams in place of "
        f"{count:,}. That changes only when they reach a road; `routing.zones = false` carries each route by itself."
    )
    return Convoys(
        members, tables, Seats(np.arange(count), stream, part), queue, vehicles / np.bincount(queue, vehicles)[queue]
    )


def _volumes(members: StreamTables, pooled: np.ndarray, vehicles: Floats) -> Floats:
    """By member: the vehicles that pass along it. One that is pooled has one movement."""
    onward, volume = np.empty(len(pooled), np.int64), np.where(pooled, 0.0, 1.0)
    onward[members.move_source] = members.move_target
    front, vehicles = members.queue_stream[pooled[members.queue_stream]], vehicles[pooled[members.queue_stream]]
    while len(front):
        np.add.at(volume, front, vehicles)
        goes_on = onward[front] < len(pooled)
        front, vehicles = onward[front[goes_on]], vehicles[goes_on]
    return volume


def _zones(members: StreamTables, commodities: Sequence[Commodity], scenario: Scenario) -> Ints:
    """By member: a number for the quadtree's square that holds its destination, and is about as wide as it is far."""
    points = np.array([(node.stated.x, node.stated.y) for node in scenario.nodes])
    points = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() * (1 + 1e-9) or 1.0)
    destination = np.array([each.destination or 0 for each in commodities])[members.stream_commodity]
    here, there = (
        points[scenario.records.target[members.stream_road_class // len(scenario.classes)]],
        points[destination],
    )
    distance = np.hypot(*(there - here).T)
    level = np.ceil(-np.log2(distance.clip(2.0**-20, 1))).astype(np.int64)
    column, row = (there * 2.0 ** level[:, None]).astype(np.int64).T
    return np.where(distance > 0, (column << 26) + (row << 5) + level, (destination << 5) + 31)


def _numbered(*columns: Ints) -> Ints:
    """The same number for rows that are the same."""
    number = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes, values = pd.factorize(column)
        number = number * len(values) + codes
    return number
