"""Numbers the streams, sinks, movements and origin queues that the commodities need."""

from dataclasses import dataclass

import numpy as np

from trafficengine._network.flows import Flows
from trafficengine._network.scenario import Scenario
from trafficengine._network.values import Schedule
from trafficengine._routing.static.commodities import LEAVES, Commodity
from trafficengine._solver.discretize.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class StreamTables:
    """One array for each column of four tables."""

    stream_road_class: Ints
    stream_commodity: Ints
    sink_node: Ints
    sink_commodity: Ints
    sink_class: Ints
    move_source: Ints  # a stream
    move_target: Ints  # a stream, or a sink numbered after the streams
    move_next_road: Ints  # or LEAVES
    move_share: Floats
    move_weight: Floats  # of its share in what an empty road shows a rule: the mean over the road's commodities
    move_schedule: dict[int, Schedule]  # for the shares that change
    queue_stream: Ints
    queue_flow: Flows


def tabulate(scenario: Scenario, commodities: list[Commodity]) -> StreamTables:
    classes, count = len(scenario.classes), len(commodities)
    class_of = np.array([commodity.vehicle_class for commodity in commodities], np.int64)
    end_node = scenario.records.target

    def key(place: Ints, commodity: Ints) -> Ints:
        """Sorts by road or node, then class, then commodity."""
        return (place * classes + class_of[commodity]) * count + commodity

    sizes = [len(commodity.road) for commodity in commodities]
    owner = np.repeat(np.arange(count), sizes)
    road = np.concatenate([commodity.road for commodity in commodities])
    next_road = np.concatenate([commodity.next_road for commodity in commodities])
    streams, source = np.unique(key(road, owner), return_inverse=True)
    road_class = streams // count
    leaves = next_road == LEAVES
    sinks, sink = np.unique(key(end_node[road], owner)[leaves], return_inverse=True)
    target = np.searchsorted(streams, key(next_road, owner))
    target[leaves] = len(streams) + sink

    order = np.lexsort((source, end_node[road]))
    position = np.argsort(order)
    varying = {
        int(position[first + movement]): schedule
        for first, commodity in zip(np.cumsum([0, *sizes[:-1]]), commodities, strict=True)
        for movement, schedule in commodity.varying.items()
    }

    first_roads, flows = zip(*(commodity.sources for commodity in commodities), strict=True)
    source_owner = np.repeat(np.arange(count), [len(each) for each in flows])
    queue_stream = np.searchsorted(streams, key(np.concatenate(first_roads), source_owner))
    queue_order = np.argsort(queue_stream)
    return StreamTables(
        stream_road_class=road_class,
        stream_commodity=streams % count,
        sink_node=sinks // (count * classes),
        sink_commodity=sinks % count,
        sink_class=class_of[sinks % count],
        move_source=source[order],
        move_target=target[order],
        move_next_road=next_road[order],
        move_share=np.concatenate([commodity.share for commodity in commodities])[order],
        move_weight=1 / np.bincount(road_class)[road_class[source[order]]],
        move_schedule=varying,
        queue_stream=queue_stream[queue_order],
        queue_flow=Flows.joined(flows).take(queue_order),
    )
