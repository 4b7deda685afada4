"""The two functions of the drivers' feedback law. They choose by the clock, and whenever a road closes or opens."""

from trafficengine._core.jit.compiler import inline, kernel
from trafficengine._core.jit.machine import pin
from trafficengine._core.jit.sums import clear
from trafficengine._routing.en_route import origins
from trafficengine._routing.en_route.choice import HABIT, choose, empty_room, reverse_choice
from trafficengine._routing.en_route.prices import (
    Seen,
    find_prices,
    is_closed,
    look,
    no_prices,
    reverse_look,
    reverse_prices,
)
from trafficengine._routing.en_route.tables import (
    FIRST_LOOK,
    LOOKS,
    STRIDE,
    UPDATES,
    Memory,
    Tables,
    parts_of,
    unpacked,
)
from trafficengine._routing.static.search import Floats, Ints


def act(state: Floats, remembered: Floats, inputs: Floats, integers: Ints, numbers: Floats, step: int) -> float:
    tables, seen = pin(unpacked(integers, numbers)), Seen(state, inputs)
    memory = parts_of(tables, remembered)
    if _updates(tables, inputs, memory, step):
        prices, room, habit = no_prices(tables), empty_room(tables), HABIT * memory.counts[UPDATES]
        find_prices(tables, seen, memory, prices)
        for commodity in range(len(tables.ends)):
            choose(tables, commodity, prices, habit, memory.share, room)
        _start_period(tables, seen, memory, step)
    elif step % tables.at[STRIDE] == tables.at[FIRST_LOOK]:
        look(tables, seen, memory)
    origins.set_out(tables, inputs, memory)
    return 0.0


def pull_back(
    state: Floats,
    remembered: Floats,
    inputs: Floats,
    integers: Ints,
    numbers: Floats,
    step: int,
    remembered_bar: Floats,
    state_bar: Floats,
    inputs_bar: Floats,
) -> float:
    tables, seen, seen_bar = pin(unpacked(integers, numbers)), Seen(state, inputs), Seen(state_bar, inputs_bar)
    old, memory_bar = parts_of(tables, remembered), parts_of(tables, remembered_bar)
    if not _updates(tables, inputs, old, step):
        origins.reverse_set_out_by_shares(tables, inputs, old, memory_bar)
        origins.reverse_set_out_by_flows(tables, old, memory_bar, seen_bar)
        if step % tables.at[STRIDE] == tables.at[FIRST_LOOK]:
            reverse_look(tables, seen, memory_bar, seen_bar)
        return 0.0

    copy, prices, prices_bar, room = remembered.copy(), no_prices(tables), no_prices(tables), empty_room(tables)
    new, habit = parts_of(tables, copy), HABIT * old.counts[UPDATES]
    find_prices(tables, seen, old, prices)
    _start_period(tables, seen, new, step)
    origins.reverse_set_out_by_shares(tables, inputs, new, memory_bar)
    for commodity in range(len(tables.ends)):
        reverse_choice(tables, commodity, prices, habit, old.share, new.share, room, memory_bar.share, prices_bar)
    origins.reverse_set_out_by_flows(tables, new, memory_bar, seen_bar)
    origins.reverse_give_up(tables, new, step, memory_bar, state_bar)
    reverse_prices(tables, seen, old, prices, prices_bar, memory_bar, seen_bar)
    return copy[0]  # its views do not keep it alive


@kernel
def _updates(tables: Tables, inputs: Floats, memory: Memory, step: int) -> bool:
    due = memory.counts[UPDATES] == 0 or tables.next_update[step] == step
    for road in range(len(memory.closed)):
        due |= is_closed(tables, inputs, road) != memory.closed[road]
    return due


@inline
def _start_period(tables: Tables, seen: Seen, memory: Memory, step: int) -> None:
    for road in range(len(memory.closed)):
        memory.closed[road] = is_closed(tables, seen.inputs, road)
    origins.give_up(tables, seen.state, memory, step)
    clear(memory.seen)
    memory.counts[LOOKS], memory.counts[UPDATES] = 0.0, 1.0
