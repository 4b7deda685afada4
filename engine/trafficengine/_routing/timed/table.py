"""Timed shares as `routing.shares` holds them: by the names of roads, and packed, since a region has millions.

A bush's weights are little-endian 16-bit numbers by [arc, interval], compressed by zlib and written in base 64.
"""

import base64
import zlib
from typing import Any

import numpy as np

from trafficengine._core.errors import InputError
from trafficengine._network.scenario import Scenario, some
from trafficengine._network.schema import TimedShares
from trafficengine._routing.static.commodities import Routing
from trafficengine._routing.static.costs import road_costs
from trafficengine._routing.static.kept import arc_names
from trafficengine._routing.static.search import SEED, Floats, Ints
from trafficengine._routing.timed.bushes import WHOLE, Bushes, Weights, in_place_of_free_trips, spread

_REMEDY = "write the scenario again with `equilibrium --save-scenario`, or choose another `routing`"


def table_of(bushes: Bushes, weights: Weights, times: Floats) -> dict[str, Any]:
    """The value of `routing`. `weights` are by [bush, interval, arc], and the intervals start at the `times`."""
    scenario = bushes.scenario
    packed = (base64.b64encode(zlib.compress(own.T.astype("<u2").tobytes(), 1)).decode() for own in weights)
    shares = {
        "times": times.tolist(),
        "turns": [list(names) for names in arc_names(scenario, bushes.arcs)],
        "first_roads": [road.name for road in scenario.roads],
        "weights": [[*names, text] for names, text in zip(_names(bushes), packed, strict=True)],
    }
    return {"type": "timed", "shares": shares}


def with_timed_shares(scenario: Scenario, routing: Routing, known: Scenario | None = None) -> Routing:
    """The same, with the trips that state no route on those shares. `known` is the scenario that they plan on."""
    if scenario.settings.routing.type != "timed" or not routing.static:
        return routing
    bushes = Bushes.of(scenario, routing.static)
    scenario.note("Trips with no `route` follow the timed shares that an equilibrium found.")
    return in_place_of_free_trips(scenario, routing, bushes.commodities(*stated_weights(bushes, known)))


def stated_weights(bushes: Bushes, known: Scenario | None = None) -> tuple[Weights, Floats]:
    """And the times. From each fork whose shares may lead to a closed road, or nowhere, trips take the cheapest way."""
    scenario, forks = bushes.scenario, bushes.forks
    if not (table := scenario.settings.routing.shares):
        raise InputError(f'routing = "timed" needs the `shares` that an equilibrium found; {_REMEDY}')
    if (np.diff(table.times) <= 0).any():
        raise InputError(f"routing.shares: the `times` do not rise; {_REMEDY}")
    texts, column = {(node, name): text for node, name, text in table.weights}, _columns(bushes, table)
    weights = np.zeros((len(bushes.destination), len(table.times), len(column)), np.uint16)
    costs, moved = road_costs(known or scenario).whole, []
    for bush, (names, own) in enumerate(zip(_names(bushes), weights, strict=True)):
        cost = costs[bushes.vehicle_class[bush]]
        cheapest, to_go = bushes.cheapest(bush, cost, cost, bushes.arcs.ahead.penalty)
        arrived = (cheapest == SEED) & (to_go == 0)
        if names in texts:
            own[:] = (
                _unpacked(texts[names], table, names[0])[column] * ((column >= 0) & ~arrived[forks.fork])[:, None]
            ).T
        used = np.flatnonzero(own.any(axis=0))
        sums = np.pad(own[:, used].cumsum(axis=1, dtype=np.int64), ((0, 0), (1, 0)))
        broken = (np.diff(sums[:, np.searchsorted(used, forks.start)]) != WHOLE).any(axis=0) & ~arrived
        broken[forks.fork[used[np.isinf(cost[forks.road[used]])]]] = True
        spread(broken, forks.far[used], forks.fork[used])
        own[:, used[broken[forks.fork[used]]]] = 0
        own[:, cheapest[broken & (cheapest != SEED)]] = WHOLE
        bushes.prune(bush, own)
        moved += [names[0]] * bool(broken[bushes.origins(bush)].any())
    if moved:
        scenario.warn(
            f"The timed shares toward {some(list(dict.fromkeys(moved)), 'destination')} lack some trips, or lead them "
            "to a closed or missing road, so those take the cheapest open path. To let all choose anew, find the "
            "equilibrium again."
        )
    return weights, np.array(table.times)


def _names(bushes: Bushes) -> list[tuple[str, str]]:
    scenario, ends = bushes.scenario, zip(bushes.destination, bushes.vehicle_class, strict=True)
    return [(scenario.nodes[node].name, scenario.classes[c]) for node, c in ends]


def _columns(bushes: Bushes, table: TimedShares) -> Ints:
    """By arc, its place in the table, or -1. A turn that has no fork of its own there has its node's."""
    turns = {names: k for k, names in enumerate(table.turns)}
    first_roads, forked = {name: len(table.turns) + k for k, name in enumerate(table.first_roads)}, dict(table.turns)
    onward = [
        turns.get((before if before in forked else "", road), -1)
        for before, road in arc_names(bushes.scenario, bushes.arcs)
    ]
    return np.array(onward + [first_roads.get(road.name, -1) for road in bushes.scenario.roads])


def _unpacked(text: str, table: TimedShares, destination: str) -> Weights:
    shape = len(table.turns) + len(table.first_roads), len(table.times)
    try:
        data = zlib.decompressobj().decompress(base64.b64decode(text), 2 * shape[0] * shape[1] + 1)
        return np.frombuffer(data, "<u2").reshape(shape)
    except (ValueError, zlib.error):
        raise InputError(f"routing.shares: the `weights` toward {destination!r} are damaged; {_REMEDY}") from None
