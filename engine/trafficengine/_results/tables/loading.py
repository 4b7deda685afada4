"""Tells when a run without `random_delay` has a junction so loaded that random arrivals would matter."""

import numpy as np

from trafficengine._core.jit.compiler import entry, specialised
from trafficengine._core.jit.machine import pin, view
from trafficengine._core.jit.packing import Packed
from trafficengine._results.tables.capacity import capacity_of
from trafficengine._solver.discretize.arrays import Floats, Ints
from trafficengine._solver.forward import movements
from trafficengine._solver.forward.sides import numbers_needed, tables_of
from trafficengine._solver.forward.simulator import Simulator
from trafficengine._solver.forward.workspace import TINY, Run
from trafficengine.plugin import Node

_PERIOD, _PARTS = 900.0, 3  # s: flows are those of the busiest quarter of an hour, found to a third of that
_LOOKS = 30  # at a signal, over that period
_MATTERS = 5.0  # s of delay by chance
_LIMITED = 0.95  # an approach with less than this part of its road's capacity is limited by the junction


class LoadWatch:
    """Show it each of a run's frames once, in order. With no such junction it does nothing."""

    def __init__(self, simulator: Simulator) -> None:
        self.simulator, scenario = simulator, simulator.layout.scenario
        watched = [] if scenario.settings.random_delay else [rule.sees_queues for rule in simulator.layout.rules]
        self.nodes = np.flatnonzero(np.isin(simulator.layout.net.nodes.rule, np.flatnonzero(watched)))
        self.times: list[float] = []
        self.exits: list[Floats] = []  # car equivalents so far, by road

    def see(self, times: Floats, exits: Floats) -> None:
        """`exits` is by [frame, class, road]."""
        layout = self.simulator.layout
        for frame, time in enumerate(times.tolist() if len(self.nodes) else ()):
            if not self.times or time >= min(self.times[-1] + _PERIOD / _PARTS, layout.grid.end) - 1e-6:
                self.times.append(time)
                self.exits.append(layout.net.pce @ exits[frame])

    def notes(self) -> list[str]:
        if len(self.times) < 2:
            return []
        layout, flow = self.simulator.layout, self._busiest_flows()
        scenario, net = layout.scenario, layout.net
        timed = np.array([bool(rule.timing) for rule in layout.rules])[net.nodes.rule[net.roads.target]]
        capacity = self._capacities(flow)
        v_c = np.minimum(flow / (capacity + 1e-9), 1.0)
        # Pollaczek and Khinchine's wait. Vehicles leave a signal evenly, which halves it.
        seconds = np.where(timed, 1800, 3600) * v_c / (capacity * (1 - v_c) + 1e-9)
        loaded = np.flatnonzero((seconds >= _MATTERS) & (capacity < _LIMITED * net.roads.capacity) & (capacity > 1))
        if not len(loaded):
            return []
        worst, others = loaded[v_c[loaded].argmax()], len(np.unique(net.roads.target[loaded])) - 1
        road, node = scenario.roads[scenario.whole_road(int(worst))], scenario.nodes[net.roads.target[worst]]
        return [
            f"Arrivals are even, which understates the delay at the junction {node.name!r}, where {road.name!r} "
            f"reaches about {v_c[worst]:.0%} of its capacity{f', and at {others:,} more' * bool(others)}. "
            "`random_delay = true` adds the delay of random arrivals."
        ]

    def _busiest_flows(self) -> Floats:
        """By road, in the busiest period of the node at its end."""
        target, parts = self.simulator.layout.net.roads.target, min(_PARTS, len(self.times) - 1)
        times, exits = np.array(self.times), np.array(self.exits)
        flows = 3600 * (exits[parts:] - exits[:-parts]) / (times[parts:] - times[:-parts])[:, None]
        busiest = np.array([np.bincount(target, each) for each in flows]).argmax(axis=0)
        return flows[busiest[target], np.arange(len(target))]

    def _capacities(self, flow: Floats) -> Floats:
        """Under the stated plans, and with the turning shares that an empty road shows a rule."""
        layout, nodes = self.simulator.layout, self.simulator.layout.net.nodes
        looks = np.array([_LOOKS if rule.timing else 1 for rule in layout.rules])[nodes.rule[self.nodes]]
        own = nodes.work_shape.prod(axis=1), np.diff(nodes.parameter_start)
        size = numbers_needed(layout.net.classes, np.diff(nodes.inlet_start), np.diff(nodes.road_start) + 1, *own)
        capacity, run = layout.net.roads.capacity.copy(), Packed(self.simulator.run)
        arguments = run, layout.inputs.parameters, self.nodes, looks, flow, np.zeros(size.max()), capacity
        specialised(_steady_capacities, *arguments)(*arguments)
        return capacity


@entry
def _steady_capacities(
    run: Run, parameters: Floats, nodes: Ints, looks: Ints, flow: Floats, numbers: Floats, capacity: Floats
) -> None:
    """Write the `capacity` of each road into these nodes, if the others bring their `flow` steadily."""
    net = run.net
    for k, index in enumerate(nodes):
        tables = pin(tables_of(net, parameters, numbers, index, 0))
        movements.tabulate(run, tables)
        seen, (classes, n, m), priority = tables.rule, tables.sent.shape, TINY
        for road in tables.inlets:
            priority += run.inputs.priority[road * classes] + TINY
        for i, road in enumerate(tables.inlets):
            seen.demand[i], seen.capacity[i], capacity[road] = flow[road] + TINY, net.roads.capacity[road], 0.0
            seen.priority[i] = (run.inputs.priority[road * classes] + TINY) / priority
            for j in range(m):
                seen.share[i, j] = tables.shares[0, i, j]
        for j in range(m):
            seen.supply[j] = net.roads.capacity[tables.first_out + j] + TINY if j < tables.roads_out else 1 / TINY
        rule, served = run.kernels.solve[net.nodes.rule[index]], view(tables.served, 0, (n, m))
        dt = _PERIOD / looks[k] if looks[k] > 1 else net.dt_seconds
        for look in range(looks[k]):
            node = Node(
                seen.demand, seen.supply, seen.share, seen.priority, seen.capacity, seen.stored, seen.work,
                seen.parameters, seen.time + look * dt, dt,
            )  # fmt: skip
            for i, road in enumerate(tables.inlets):
                capacity[road] += capacity_of(rule, node, served, i, net.roads.capacity[road], False) / looks[k]
