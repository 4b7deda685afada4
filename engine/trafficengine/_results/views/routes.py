"""Chains of roads to draw a time-space diagram along."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import xarray as xr

from trafficengine._core.errors import InputError, Problems, suggest
from trafficengine._network.io.bays import find_bays
from trafficengine._results.views.geometry import Streets
from trafficengine._results.views.traffic import Traffic

_ROADS_EACH_WAY = 5


def road_numbers(result: xr.Dataset, names: Sequence[str]) -> list[int]:
    numbers, problems = {name: index for index, name in enumerate(result["road"].values)}, Problems()
    for name in names:
        if name not in numbers:
            of_street = result["road"].values[result["road_name"].values == name]
            remedy = f"that is a street, so {suggest('', of_street)}" if len(of_street) else suggest(name, numbers)
            problems.add(f"road {name!r}", f"there is none; {remedy}")
    problems.raise_if_any()
    return [numbers[name] for name in names]


def turn_lanes(result: xr.Dataset, roads: Sequence[int]) -> list[int]:
    bays = find_bays(result["road"].values.tolist(), result["road_source"].values)
    return [bay for road in roads for bay in bays.get(road, ())]


def joined(result: xr.Dataset, roads: Sequence[int]) -> list[int]:
    """The roads in order, with the quickest way from each to the next."""
    import networkx as nx

    source, target, names = (result[name].values for name in ("road_source", "road_target", "road"))
    seconds, graph = result["free_flow_time"].values.min(axis=0), nx.DiGraph()
    for road in np.argsort(-seconds):  # so that the quickest of parallel roads stays
        graph.add_edge(source[road], target[road], road=road, weight=seconds[road])
    route = [roads[0]]
    for before, after in pairwise(roads):
        try:
            nodes = nx.shortest_path(graph, target[before], source[after], weight="weight")
        except nx.NetworkXNoPath:
            raise InputError(
                f"no way leads from road {names[before]!r} to {names[after]!r}; name the roads in driving order"
            ) from None
        route += [*(graph.edges[step]["road"] for step in pairwise(nodes)), after]
    return route


def through_bottleneck(traffic: Traffic, streets: Streets) -> list[int]:
    """From the road with the most delay."""
    worst = next(iter(traffic.bottlenecks(1)), np.argmax(traffic.hours(traffic.flow)))
    return through(int(worst), traffic, streets)


def through(first: int, traffic: Traffic, streets: Streets, each_way: int = _ROADS_EACH_WAY) -> list[int]:
    """A road, continued both ways along busy roads that keep its direction."""
    source, target = (traffic.result[name].values for name in ("road_source", "road_target"))
    served = traffic.hours(traffic.flow)
    route = [first]
    visited = {source[route[0]], target[route[0]]}
    for near, far, end in ((target, source, 0), (source, target, 1)):
        for _ in range(each_way):
            last = route[-end]
            options = np.array([road for road in np.flatnonzero(near == far[last]) if far[road] not in visited], int)
            if not served[options].any():
                break
            straightness = streets.heading(options, 1.0 - end) @ streets.heading(last, float(end))
            road = int(options[np.argmax(served[options] * (1.1 + straightness) ** 2)])
            route.insert(end * len(route), road)
            visited.add(far[road])
    return route
