"""Shares each pair's flow out among its first roads. Those who wait for a road that has closed choose again."""

from trafficengine._core.jit.compiler import inline, kernel
from trafficengine._routing.en_route.prices import Seen
from trafficengine._routing.en_route.tables import DT, QUEUES, WISHED, Memory, Tables
from trafficengine._routing.static.search import Floats

_NEARLY_ALL = 1 - 1e-9  # so that rounding leaves no queue below zero


@inline
def _leaving_rate(tables: Tables, closed: Floats, option: int, step: int) -> float:
    """The part of a queue that gives up in an hour, such that it is empty at the next update."""
    road = tables.fare[tables.exit_arc[option]] % (len(tables.queue_start) - 1) // len(tables.pce)
    return closed[road] * _NEARLY_ALL / ((tables.next_update[step + 1] - step) * tables.dials[DT])


@kernel
def give_up(tables: Tables, state: Floats, memory: Memory, step: int) -> None:
    for option in range(len(tables.exit_queue)):
        queued = state[tables.at[QUEUES] + tables.exit_queue[option]]
        memory.giving_up[option] = queued * _leaving_rate(tables, memory.closed, option, step)


@kernel
def reverse_give_up(tables: Tables, memory: Memory, step: int, memory_bar: Memory, state_bar: Floats) -> None:
    for option in range(len(tables.exit_queue)):
        queued_bar = memory_bar.giving_up[option] * _leaving_rate(tables, memory.closed, option, step)
        state_bar[tables.at[QUEUES] + tables.exit_queue[option]] += queued_bar
        memory_bar.giving_up[option] = 0.0


@inline
def _choosing(tables: Tables, inputs: Floats, memory: Memory, pair: int) -> float:
    flow = 0.0
    for option in range(tables.pair_start[pair], tables.pair_start[pair + 1]):
        flow += inputs[tables.at[WISHED] + tables.exit_queue[option]] + memory.giving_up[option]
    return flow


@kernel
def set_out(tables: Tables, inputs: Floats, memory: Memory) -> None:
    for pair in range(len(tables.pair_start) - 1):
        flow = _choosing(tables, inputs, memory, pair)
        for option in range(tables.pair_start[pair], tables.pair_start[pair + 1]):
            memory.inflow[option] = flow * memory.share[tables.exit_arc[option]] - memory.giving_up[option]


@kernel
def reverse_set_out_by_shares(tables: Tables, inputs: Floats, memory: Memory, memory_bar: Memory) -> None:
    """This half needs no shares, so it can go before they are found again."""
    for pair in range(len(tables.pair_start) - 1):
        flow = _choosing(tables, inputs, memory, pair)
        for option in range(tables.pair_start[pair], tables.pair_start[pair + 1]):
            memory_bar.share[tables.exit_arc[option]] += flow * memory_bar.inflow[option]


@kernel
def reverse_set_out_by_flows(tables: Tables, memory: Memory, memory_bar: Memory, seen_bar: Seen) -> None:
    for pair in range(len(tables.pair_start) - 1):
        exits, flow_bar = range(tables.pair_start[pair], tables.pair_start[pair + 1]), 0.0
        for option in exits:
            flow_bar += memory_bar.inflow[option] * memory.share[tables.exit_arc[option]]
        for option in exits:
            seen_bar.inputs[tables.at[WISHED] + tables.exit_queue[option]] += flow_bar
            memory_bar.giving_up[option] += flow_bar - memory_bar.inflow[option]
            memory_bar.inflow[option] = 0.0
