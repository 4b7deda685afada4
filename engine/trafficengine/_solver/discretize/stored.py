"""What a file keeps of a state. It depends neither on the convoys, nor on the places in memory.

That is the totals; then the members' vehicles on their roads, if there are trips, at origins and in buffers; and then
the entries and the memories, if there are feedback laws.
"""

from typing import Any

import numpy as np

from trafficengine._core.jit.compiler import entry
from trafficengine._core.jit.machine import keep_rolled
from trafficengine._core.jit.vectors import WIDTH
from trafficengine._solver.discretize.arrays import BUFFERS, ORIGINS, SINKS, Floats, Ints
from trafficengine._solver.discretize.boarding import Seats
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.discretize.net import starts


def stored(layout: Layout, state: Floats) -> Floats:
    net, convoys, first = layout.net, layout.convoys, layout.net.stores.slot
    seats, road_class, totals = convoys.seats, convoys.members.stream_road_class, net.classes * net.cells
    rest = [state[first[ORIGINS] + convoys.queue] * convoys.queue_part]
    if first[SINKS] > first[BUFFERS]:
        buffered = layout.buffered(layout.tables)
        member, stream, part = seats.take(buffered[seats.stream])
        vehicles = np.bincount(member, state[first[BUFFERS] + starts(buffered)[stream]] * part, len(road_class))
        rest.append(vehicles[layout.buffered(convoys.members)])
    rest.append(state[net.entered_slot : layout.state_size if layout.laws else 0])

    places = totals + starts(layout.grid.counts[road_class // net.classes] if net.streams.routed else [])
    values = np.zeros(places[-1] + sum(map(len, rest)))
    values[:totals], values[places[-1] :] = state[:totals], np.concatenate(rest)
    if net.streams.routed:
        _unseat(seats, layout.first_slots, places, state, values)
    return values


def marks_of(layout: Layout, step: int) -> dict[str, Any]:
    """What goes with the state after so many steps: what it fits, and the seconds since the first run started."""
    return {"signature": layout.state_signature, "elapsed": layout.grid.elapsed + step * layout.grid.dt}


@entry
def _unseat(seats: Seats, first_slot: Ints, places: Ints, state: Floats, values: Floats) -> None:
    """Add each seat's vehicles on its road to its member's `places`."""
    for seat in range(len(seats.member)):
        member, slot, part = seats.member[seat], first_slot[seats.stream[seat]], seats.part[seat]
        for place in range(places[member], places[member + 1]):
            keep_rolled()
            values[place] += part * state[slot]
            slot += WIDTH


def resumed(layout: Layout, values: Floats) -> Floats:
    """The state that was `stored`. The layout must have no convoys: earlier traffic may have had another mix."""
    assert layout.tables is layout.convoys.members
    net, state = layout.net, layout.initial_state.copy()
    on_roads = layout.stream_slots(slice(None if net.streams.routed else 0))[0]  # else the totals are the streams
    slots = np.concatenate(
        [np.arange(net.classes * net.cells), on_roads, np.arange(*net.stores.slot[[ORIGINS, SINKS]])]
    )
    state[slots], remembered = values[: len(slots)], values[len(slots) :]
    if len(remembered) == len(state) - net.entered_slot:  # else the feedback laws are others, and start afresh
        state[net.entered_slot :] = remembered
    return state
