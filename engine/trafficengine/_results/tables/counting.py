"""The kernel that looks at each step after it is taken: who was held up, by what, and how many could have passed."""

from typing import NamedTuple

from trafficengine._core.jit.compiler import compact, entry, inline, kernel
from trafficengine._core.jit.machine import pin, view
from trafficengine._results.tables.capacity import ask, capacity_of, flow_from
from trafficengine._solver.discretize.arrays import NONE, ORIGINS, SINKS, Flags, Floats, Ints
from trafficengine._solver.forward import movements
from trafficengine._solver.forward.junction import solve_node
from trafficengine._solver.forward.sides import Sides, Tables, tables_of
from trafficengine._solver.forward.workspace import TINY, Run
from trafficengine.plugin import Node

_ROUNDING = 1e-6
_UNLIMITED = 1e7  # car equivalents an hour
_FULL = 0.95  # an exit may hold traffic back if it is asked for this part of its supply
_REACHED = 0.99  # a queue has reached a road's start if that takes in less than this part of its capacity


class Tally(NamedTuple):
    """Sums by road over the steps of one window, in car equivalents unless they say otherwise."""

    reach: Floats  # not a sum: the most cells from its end to the back of its queue
    passed: Floats  # its end
    withheld: Floats  # what came to its end and did not pass
    admitted: Floats  # at its start
    room: Floats  # what its capacity could have admitted
    pressed: Floats  # the steps in which somebody waited to enter it
    spilled: Floats  # those of them in which its queue reached its start
    capacity: Floats  # car equivalents an hour at its end, summed over the `probes`
    probes: Floats


class Counts(NamedTuple):
    """A *turn* is one entry of a node's table [road in, exit]."""

    turn_start: Ints  # by node
    probe_every: Ints  # by node: the steps between two looks at its capacities, or 0 for none
    sees_queues: Flags  # by node
    before: Floats  # the state that the step started from
    spare: Floats  # takes what solving a node again writes
    numbers: Floats  # for the tables of one node
    stopped: Flags  # by road: its end held somebody back in this step
    blocking: Flags  # and its start
    held: Floats  # [step of the window, place]: vehicles held up on each road, and then those who wait to enter each
    delay: Floats  # [1]: vehicle-steps lost so far against the stated speeds, in queues or not
    moved: Floats  # by movement of a stream: vehicles so far
    turned: Floats  # by turn: car equivalents so far
    blocked: Floats  # by turn, in this window: what the road in would have passed too, but for that exit
    tally: Tally


@entry
def count_step(run: Run, counts: Counts, state: Floats, step: int, row: int) -> None:
    _count_nodes(run, counts, state, step)
    for road in range(len(counts.stopped)):
        counts.held[row, road] = _count_road(run, counts, state, road)
    net, waiting = run.net, counts.held[row, len(counts.stopped) :]
    for slot in range(net.stores.slot[ORIGINS], net.stores.slot[SINKS]):
        waiting[net.stores.place[slot - net.stores.slot[ORIGINS]]] += state[slot]
        counts.delay[0] += state[slot]
    for road in range(len(waiting)):
        _count_entry(run, counts, state, road, waiting[road] > _ROUNDING or counts.blocking[road])
        counts.stopped[road] = counts.blocking[road] = False


@compact
def _count_nodes(run: Run, counts: Counts, state: Floats, step: int) -> None:
    """The step keeps no flow by movement, so each node that held traffic back is solved again."""
    net, ports, inputs = run.net, run.ports, run.inputs
    sides = pin(
        Sides(
            ports.demand, ports.supply, ports.capacity, ports.density, inputs.priority, inputs.origin_priority,
            inputs.inflow, inputs.outflow, inputs.jam_density, inputs.road_capacity, counts.before, counts.spare,
            counts.spare,
        )
    )  # fmt: skip
    for node in range(len(ports.solved)):
        tables = pin(tables_of(net, inputs.parameters, counts.numbers, node, step))
        movements.tabulate(run, tables)
        probed = counts.probe_every[node] > 0 and step % counts.probe_every[node] == 0
        served = movements.flat(tables.served)
        if ports.solved[node] or probed:
            solve_node(run, sides, tables, run.kernels.solve, step)
        else:
            for k in range(len(served)):
                served[k] = 1.0
        for k in range(net.movements.start[node], net.movements.start[node + 1]):
            counts.moved[k] += ports.sending[net.movements.source[k]] * inputs.share[k] * served[net.movements.place[k]]
        stopped = _count_turns(run, counts, tables)
        if net.nodes.rule[node] != NONE and (stopped or probed):
            _ask_again(run, counts, tables, state, stopped, probed)


@kernel
def _count_turns(run: Run, counts: Counts, tables: Tables) -> bool:
    """Whether the node held anybody back. It leaves each road's flow, for all classes, in `tables.shares[0]`."""
    net, (classes, n, m), tally, stopped = run.net, tables.sent.shape, counts.tally, False
    for i in range(n):
        road, sent, passed = tables.inlets[i], 0.0, 0.0
        for j in range(m):
            turning = 0.0
            for c in range(classes):
                sent += net.pce[c] * tables.sent[c, i, j]
                turning += net.pce[c] * tables.sent[c, i, j] * tables.served[c, i, j]
            counts.turned[counts.turn_start[tables.node] + i * m + j] += turning
            passed += turning
        tables.shares[0, i, 0] = passed / net.dt
        for c in range(classes):
            if run.ports.demand[road * classes + c] >= run.inputs.metering[road]:
                sent = max(sent, net.roads.capacity[road] * net.dt)
        tally.passed[road] += passed
        if sent - passed > _ROUNDING * (sent + _ROUNDING):
            tally.withheld[road] += sent - passed
            counts.stopped[road] = stopped = True
    return stopped


@kernel
def _ask_again(run: Run, counts: Counts, tables: Tables, state: Floats, stopped: bool, probed: bool) -> None:
    """What would the rule serve with other supplies and demands? It sees all classes together."""
    net, seen, (classes, n, m) = run.net, tables.rule, tables.sent.shape
    node = Node(
        seen.demand, seen.supply, seen.share, seen.priority, seen.capacity, seen.stored, seen.work, seen.parameters,
        seen.time, seen.dt,
    )  # fmt: skip
    rule, served = run.kernels.solve[net.nodes.rule[tables.node]], view(tables.served, 0, (n, m))
    for i in range(n):
        sent = TINY
        for c in range(classes):
            for j in range(m):
                sent += net.pce[c] * tables.sent[c, i, j]
        node.demand[i] = sent / net.dt
        for j in range(m if sent > _ROUNDING**2 else 0):
            node.share[i, j] = 0.0
            for c in range(classes):
                node.share[i, j] += net.pce[c] * tables.sent[c, i, j] / sent
    if stopped:
        _blame_exits(run, counts, tables, rule, node, served)
    if probed:
        _probe(run, counts, tables, state, rule, node, served)


@kernel
def _blame_exits(run: Run, counts: Counts, tables: Tables, rule: int, node: Node, served: Floats) -> None:
    """What a road would pass if no exit were full is put down to the most overloaded of those that it uses."""
    (n, m), load, any_full = served.shape, tables.bound, False
    for j in range(tables.roads_out):
        asked = node.stored[j] / run.net.dt
        for i in range(n):
            asked += node.demand[i] * node.share[i, j]
        for c in range(run.net.classes):
            node.supply[j] = min(node.supply[j], run.ports.supply[(tables.first_out + j) * run.net.classes + c])
        load[j], node.supply[j] = asked / (node.supply[j] + TINY), _UNLIMITED
        any_full |= load[j] > _FULL
    if not any_full:
        return
    ask(rule, node, served)
    for i in range(n):
        lost, worst = flow_from(node, served, i) - tables.shares[0, i, 0], NONE
        for j in range(tables.roads_out if lost > _ROUNDING * node.demand[i] else 0):
            if node.share[i, j] * served[i, j] > 0 and load[j] > (_FULL if worst == NONE else load[worst]):
                worst = j
        if worst != NONE and counts.stopped[tables.inlets[i]]:
            counts.blocked[counts.turn_start[tables.node] + i * m + worst] += lost * run.net.dt
            counts.blocking[tables.first_out + worst] = True


@kernel
def _probe(run: Run, counts: Counts, tables: Tables, state: Floats, rule: int, node: Node, served: Floats) -> None:
    """Each exit is taken to be clear. A road with no queue has the turns that it has had so far."""
    net, (n, m) = run.net, served.shape
    for j in range(tables.roads_out):
        node.supply[j] = _peak_flow(run, state, tables.first_out + j) + TINY
    for i in range(n):
        road, turned, kept = (
            tables.inlets[i],
            view(counts.turned, counts.turn_start[tables.node] + i * m, m),
            tables.bound,
        )
        so_far = 0.0
        for j in range(m):
            so_far, kept[j] = so_far + turned[j], node.share[i, j]
        if so_far > _ROUNDING and not _is_congested(run, counts.before, net.roads.cell_start[road + 1] - 1):
            for j in range(m):
                node.share[i, j] = turned[j] / so_far
        saturation = min(_peak_flow(run, state, road), run.inputs.metering[road])
        counts.tally.capacity[road] += capacity_of(rule, node, served, i, saturation, counts.sees_queues[tables.node])
        counts.tally.probes[road] += 1
        for j in range(m):
            node.share[i, j] = kept[j]


@kernel
def _peak_flow(run: Run, state: Floats, road: int) -> float:
    """The capacity in force, for the mix of classes that has entered the road."""
    net, flow, mix = run.net, 0.0, 0.0
    for c in range(net.classes):
        part = net.pce[c] * state[net.entered_slot + road * net.classes + c] + TINY
        flow, mix = flow + part * run.kernels.peak_flow[c * net.cells + net.roads.cell_start[road]], mix + part
    return flow / mix


@inline
def _is_congested(run: Run, state: Floats, cell: int) -> bool:
    """Whether it is past the critical density of a class that is in it."""
    net, density, critical = run.net, 0.0, _UNLIMITED
    for c in range(net.classes):
        density += net.pce[c] * state[c * net.cells + cell] * net.roads.inverse_length[cell]
        if state[c * net.cells + cell] > _ROUNDING:
            critical = min(critical, run.kernels.critical_density[c * net.cells + cell])
    return density > critical * (1 + _ROUNDING)


@kernel
def _count_road(run: Run, counts: Counts, state: Floats, road: int) -> float:
    """The vehicles that are held up in its queue: those in its cells, less those that moved on at the speed limit."""
    net, first, end = run.net, run.net.roads.cell_start[road], run.net.roads.cell_start[road + 1]
    total, tail, in_tail, after_tail = 0.0, NONE, 0.0, 0.0
    crossing = 1 / (net.roads.inverse_length[first] * net.dt)  # in steps, at 1 km/h
    for c in range(net.classes):
        entered = net.entered_slot + road * net.classes + c
        moving, congested = state[entered] - counts.before[entered], _is_congested(run, counts.before, first)
        for cell in range(first, end):
            slot = c * net.cells + cell
            moving += counts.before[slot] - state[slot]
            counts.delay[0] += state[slot] - moving * crossing / run.inputs.free_speed[slot]
            ahead = counts.stopped[road] if cell == end - 1 else _is_congested(run, counts.before, cell + 1)
            held = counts.before[slot] - moving * crossing / (run.inputs.speed[slot] + TINY)
            if (congested or ahead) and held > _ROUNDING:
                if tail == NONE or cell < tail:
                    tail, in_tail, after_tail = cell, 0.0, in_tail if cell == tail - 1 else 0.0
                total += held
                in_tail += net.pce[c] * held * (cell == tail)
                after_tail += net.pce[c] * held * (cell == tail + 1)
            congested = ahead
    if tail != NONE:  # the queue fills a part of its hindmost cell
        packed = after_tail if tail < end - 1 else net.roads.jam_density[road] / net.roads.inverse_length[first]
        reach = end - 1 - tail + min(in_tail / (packed + TINY), 1.0)
        counts.tally.reach[road] = max(counts.tally.reach[road], reach)
    return total


@kernel
def _count_entry(run: Run, counts: Counts, state: Floats, road: int, pressed: bool) -> None:
    net, tally, reached = run.net, counts.tally, False
    tally.room[road] += _peak_flow(run, state, road) * net.dt
    for c in range(net.classes):
        k = road * net.classes + c
        tally.admitted[road] += net.pce[c] * (state[net.entered_slot + k] - counts.before[net.entered_slot + k])
        reached |= run.ports.supply[k] < _REACHED * run.kernels.peak_flow[c * net.cells + net.roads.cell_start[road]]
    if pressed:
        tally.pressed[road] += 1
        tally.spilled[road] += reached
