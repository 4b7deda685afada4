"""From the roads' prices to the shares at one commodity's forks.

With U the cost to go, a way from fork i to fork j has the regret Δ = price + U_j − U_i. Informed drivers take it in
proportion to exp(−Δ / scale) × max(0, 1 − Δ / reach). The second factor is zero unless the next fork is nearer to the
destination than this one, so nobody is sent round in circles.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trafficengine._core.jit.compiler import inline, kernel, viewing
from trafficengine._core.jit.machine import view
from trafficengine._routing.en_route.prices import Prices
from trafficengine._routing.en_route.tables import INFORMED, SCALE, Tables
from trafficengine._routing.static.search import SEED, Floats, Ints, settle

HABIT = 0.5  # the part of a share that outlasts an update
# Each share also loses this much. Else one toward a jam would never reach zero, and would hold up the road behind it.
FADING = 1e-6
# A way that leads back to its own fork has a regret of just its reach. Rounding must not give that a trace of a share.
_WITHIN = 1 - 1e-9


class Room(NamedTuple):
    """For one commodity at a time."""

    cost: Floats  # by way: its price
    appeal: Floats  # exp(−Δ / scale)
    weight: Floats  # with the second factor
    to_go: Floats  # by fork: U
    weights: Floats  # the sum of its ways'
    shares: Floats  # the same, before they are scaled to 1
    by_to_go: Floats
    by_shares: Floats  # the mean derivative by its shares
    by_weights: Floats  # and that by the weights
    via: Ints
    onward: Ints  # the fork that the cheapest way leads to
    queue: Ints


@viewing
def empty_room(tables: Tables) -> Room:
    forks = ways = 0
    for k in range(len(tables.ends)):
        forks = max(forks, tables.fork_start[k + 1] - tables.fork_start[k])
        ways = max(ways, tables.way_start[k + 1] - tables.way_start[k])
    a, b, c = np.empty((3, ways)), np.empty((6, forks)), np.empty((5, forks), np.int64)
    return Room(a[0], a[1], a[2], b[0], b[1], b[2], b[3], b[4], b[5], c[0], c[1], c[2:].reshape(-1))


@viewing
def _own(tables: Tables, by_way: NDArray[Any], commodity: int) -> NDArray[Any]:
    return view(by_way, tables.way_start[commodity], tables.way_start[commodity + 1] - tables.way_start[commodity])


@kernel
def choose(tables: Tables, commodity: int, prices: Prices, habit: float, all_shares: Floats, room: Room) -> None:
    """Update the shares. A fork with no way to the destination keeps its own."""
    _weigh(tables, commodity, prices, room)
    fork, far = _own(tables, tables.fork, commodity), _own(tables, tables.far, commodity)
    share, usual, informed = (
        _own(tables, all_shares, commodity),
        _own(tables, tables.usual, commodity),
        tables.dials[INFORMED],
    )
    cost, weight, to_go, weights, shares = room.cost, room.weight, room.to_go, room.weights, room.shares
    for way in range(len(fork)):
        here = fork[way]
        if cost[way] + to_go[far[way]] < math.inf:
            target = informed * weight[way] / weights[here] + (1 - informed) * usual[way]
            share[way] = habit * max(share[way] - FADING, 0.0) + (1 - habit) * target
        elif to_go[here] < math.inf:  # it is closed, or leads only to what is
            share[way] = 0.0
        shares[here] += share[way]
    for way in range(len(fork)):
        if to_go[fork[way]] < math.inf:
            share[way] /= shares[fork[way]]


@kernel
def _weigh(tables: Tables, commodity: int, prices: Prices, room: Room) -> None:
    fork, far, fare = (
        _own(tables, tables.fork, commodity),
        _own(tables, tables.far, commodity),
        _own(tables, tables.fare, commodity),
    )
    first, forks = tables.fork_start[commodity], tables.fork_start[commodity + 1] - tables.fork_start[commodity]
    cost, appeal, weight, to_go, weights = room.cost, room.appeal, room.weight, view(room.to_go, 0, forks), room.weights
    for way in range(len(fork)):
        cost[way] = prices.price[fare[way]]
    for here in range(forks):
        to_go[here] = 0.0 if here < tables.ends[commodity] else math.inf
        weights[here] = room.shares[here] = 0.0
    into_start = view(tables.into_start, first + commodity, forks + 1)
    settle(into_start, fork, cost, to_go, room.via, room.onward, room.queue)

    sharpness, reach = 1 / tables.dials[SCALE], prices.reach
    for way in range(len(fork)):
        regret, weight[way] = _regret(room, way, fork[way], far[way]), 0.0
        if regret < reach[fare[way]] * _WITHIN:
            appeal[way] = math.exp(-regret * sharpness) if regret else 1.0
            weight[way] = appeal[way] * (1 - regret / reach[fare[way]])
            weights[fork[way]] += weight[way]


@inline
def _regret(room: Room, way: int, fork: int, far: int) -> float:
    return room.to_go[far] + room.cost[way] - room.to_go[fork]


@kernel
def reverse_choice(
    tables: Tables,
    commodity: int,
    prices: Prices,
    habit: float,
    all_old: Floats,
    all_new: Floats,
    room: Room,
    by_all: Floats,
    by_prices: Prices,
) -> None:
    """Turn `by_all`, the derivatives by the new shares, into those by the old. `all_new` comes as a copy of the old."""
    choose(tables, commodity, prices, habit, all_new, room)
    fork, far, fare = (
        _own(tables, tables.fork, commodity),
        _own(tables, tables.far, commodity),
        _own(tables, tables.fare, commodity),
    )
    old, new, by_share = (
        _own(tables, all_old, commodity),
        _own(tables, all_new, commodity),
        _own(tables, by_all, commodity),
    )
    weight, to_go, weights, by_to_go = room.weight, room.to_go, room.weights, room.by_to_go
    by_shares, by_weights, by_price = room.by_shares, room.by_weights, by_prices.price
    forks = tables.fork_start[commodity + 1] - tables.fork_start[commodity]
    for here in range(forks):
        by_to_go[here] = by_shares[here] = by_weights[here] = 0.0
    for way in range(len(fork)):
        by_shares[fork[way]] += by_share[way] * new[way]
        by_weights[fork[way]] += by_share[way] * weight[way]

    followed, sharpness = (1 - habit) * tables.dials[INFORMED], 1 / tables.dials[SCALE]
    for way in range(len(fork)):
        here = fork[way]
        if weight[way] > 0:
            by_target = followed * (by_share[way] - by_weights[here] / weights[here]) / room.shares[here]
            by_weight, reach = by_target / weights[here], prices.reach[fare[way]]
            by_regret = -by_weight * (weight[way] * sharpness + room.appeal[way] / reach)
            by_prices.reach[fare[way]] += by_weight * (room.appeal[way] - weight[way]) / reach
            by_price[fare[way]] += by_regret
            by_to_go[far[way]] += by_regret
            by_to_go[here] -= by_regret
        if to_go[here] < math.inf:
            lasts = old[way] > FADING and room.cost[way] + to_go[far[way]] < math.inf
            by_share[way] = habit * (by_share[way] - by_shares[here]) / room.shares[here] if lasts else 0.0

    _reverse_search(room, forks, fare, by_price)


@kernel
def _reverse_search(room: Room, forks: int, fare: Ints, by_price: Floats) -> None:
    """Each cost to go is the sum along its cheapest path. A fork's turn comes after all whose paths lead through it."""
    via, onward, awaited, by_to_go = room.via, room.onward, room.queue, room.by_to_go
    for here in range(forks):
        awaited[here] = 1
    for here in range(forks):
        if via[here] != SEED:
            awaited[onward[here]] += 1
    for here in range(forks):
        awaited[here] -= 1
        while not awaited[here] and via[here] != SEED:
            by_price[fare[via[here]]] += by_to_go[here]
            by_to_go[onward[here]] += by_to_go[here]
            here = onward[here]
            awaited[here] -= 1
