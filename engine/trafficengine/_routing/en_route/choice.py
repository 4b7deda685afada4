"""From the roads' prices to the shares at one commodity's forks.

With U the cost to go, an arc from fork i to fork j has the regret Δ = price + U_j − U_i. Informed drivers take it in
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
# An arc that leads back to its own fork has a regret of just its reach. Rounding must not give that a share.
_WITHIN = 1 - 1e-9


class Room(NamedTuple):
    """For one commodity at a time."""

    cost: Floats  # by arc: its price
    appeal: Floats  # exp(−Δ / scale)
    weight: Floats  # with the second factor
    to_go: Floats  # by fork: U
    weights: Floats  # the sum of its arcs'
    shares: Floats  # the same, before they are scaled to 1
    to_go_bar: Floats
    shares_bar: Floats  # the mean derivative by its shares
    weights_bar: Floats  # and that by the weights
    via: Ints
    onward: Ints  # the fork that the cheapest arc leads to
    queue: Ints


@viewing
def empty_room(tables: Tables) -> Room:
    forks = arcs = 0
    for k in range(len(tables.ends)):
        forks = max(forks, tables.fork_start[k + 1] - tables.fork_start[k])
        arcs = max(arcs, tables.arc_start[k + 1] - tables.arc_start[k])
    a, b, c = np.empty((3, arcs)), np.empty((6, forks)), np.empty((5, forks), np.int64)
    return Room(a[0], a[1], a[2], b[0], b[1], b[2], b[3], b[4], b[5], c[0], c[1], c[2:].reshape(-1))


@viewing
def _own(tables: Tables, by_arc: NDArray[Any], commodity: int) -> NDArray[Any]:
    return view(by_arc, tables.arc_start[commodity], tables.arc_start[commodity + 1] - tables.arc_start[commodity])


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
    for arc in range(len(fork)):
        here = fork[arc]
        if cost[arc] + to_go[far[arc]] < math.inf:
            target = informed * weight[arc] / weights[here] + (1 - informed) * usual[arc]
            share[arc] = habit * max(share[arc] - FADING, 0.0) + (1 - habit) * target
        elif to_go[here] < math.inf:  # it is closed, or leads only to what is
            share[arc] = 0.0
        shares[here] += share[arc]
    for arc in range(len(fork)):
        if to_go[fork[arc]] < math.inf:
            share[arc] /= shares[fork[arc]]


@kernel
def _weigh(tables: Tables, commodity: int, prices: Prices, room: Room) -> None:
    fork, far, fare = (
        _own(tables, tables.fork, commodity),
        _own(tables, tables.far, commodity),
        _own(tables, tables.fare, commodity),
    )
    first, forks = tables.fork_start[commodity], tables.fork_start[commodity + 1] - tables.fork_start[commodity]
    cost, appeal, weight, to_go, weights = room.cost, room.appeal, room.weight, view(room.to_go, 0, forks), room.weights
    for arc in range(len(fork)):
        cost[arc] = prices.price[fare[arc]] + tables.penalty[tables.arc_start[commodity] + arc]
    for here in range(forks):
        to_go[here] = 0.0 if here < tables.ends[commodity] else math.inf
        weights[here] = room.shares[here] = 0.0
    into_start = view(tables.into_start, first + commodity, forks + 1)
    settle(into_start, fork, cost, to_go, room.via, room.onward, room.queue)

    sharpness, reach = 1 / tables.dials[SCALE], prices.reach
    for arc in range(len(fork)):
        regret, weight[arc] = _regret(room, arc, fork[arc], far[arc]), 0.0
        if regret < reach[fare[arc]] * _WITHIN:
            appeal[arc] = math.exp(-regret * sharpness) if regret else 1.0
            weight[arc] = appeal[arc] * (1 - regret / reach[fare[arc]])
            weights[fork[arc]] += weight[arc]


@inline
def _regret(room: Room, arc: int, fork: int, far: int) -> float:
    return room.to_go[far] + room.cost[arc] - room.to_go[fork]


@kernel
def reverse_choice(
    tables: Tables,
    commodity: int,
    prices: Prices,
    habit: float,
    all_old: Floats,
    all_new: Floats,
    room: Room,
    all_shares_bar: Floats,
    prices_bar: Prices,
) -> None:
    """Turn `all_shares_bar` from the new shares' into the old ones'. `all_new` comes as a copy of the old."""
    choose(tables, commodity, prices, habit, all_new, room)
    fork, far, fare = (
        _own(tables, tables.fork, commodity),
        _own(tables, tables.far, commodity),
        _own(tables, tables.fare, commodity),
    )
    old, new, share_bar = (
        _own(tables, all_old, commodity),
        _own(tables, all_new, commodity),
        _own(tables, all_shares_bar, commodity),
    )
    weight, to_go, weights, to_go_bar = room.weight, room.to_go, room.weights, room.to_go_bar
    shares_bar, weights_bar, price_bar = room.shares_bar, room.weights_bar, prices_bar.price
    forks = tables.fork_start[commodity + 1] - tables.fork_start[commodity]
    for here in range(forks):
        to_go_bar[here] = shares_bar[here] = weights_bar[here] = 0.0
    for arc in range(len(fork)):
        shares_bar[fork[arc]] += share_bar[arc] * new[arc]
        weights_bar[fork[arc]] += share_bar[arc] * weight[arc]

    followed, sharpness = (1 - habit) * tables.dials[INFORMED], 1 / tables.dials[SCALE]
    for arc in range(len(fork)):
        here = fork[arc]
        if weight[arc] > 0:
            target_bar = followed * (share_bar[arc] - weights_bar[here] / weights[here]) / room.shares[here]
            weight_bar, reach = target_bar / weights[here], prices.reach[fare[arc]]
            regret_bar = -weight_bar * (weight[arc] * sharpness + room.appeal[arc] / reach)
            prices_bar.reach[fare[arc]] += weight_bar * (room.appeal[arc] - weight[arc]) / reach
            price_bar[fare[arc]] += regret_bar
            to_go_bar[far[arc]] += regret_bar
            to_go_bar[here] -= regret_bar
        if to_go[here] < math.inf:
            lasts = old[arc] > FADING and room.cost[arc] + to_go[far[arc]] < math.inf
            share_bar[arc] = habit * (share_bar[arc] - shares_bar[here]) / room.shares[here] if lasts else 0.0

    _reverse_search(room, forks, fare, price_bar)


@kernel
def _reverse_search(room: Room, forks: int, fare: Ints, price_bar: Floats) -> None:
    """Each cost to go is the sum along its cheapest path. A fork's turn comes after all whose paths lead through it."""
    via, onward, awaited, to_go_bar = room.via, room.onward, room.queue, room.to_go_bar
    for here in range(forks):
        awaited[here] = 1
    for here in range(forks):
        if via[here] != SEED:
            awaited[onward[here]] += 1
    for here in range(forks):
        awaited[here] -= 1
        while not awaited[here] and via[here] != SEED:
            price_bar[fare[via[here]]] += to_go_bar[here]
            to_go_bar[onward[here]] += to_go_bar[here]
            here = onward[here]
            awaited[here] -= 1
