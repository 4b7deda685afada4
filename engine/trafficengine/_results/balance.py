"""Accounts for every vehicle of a run, by class and by destination."""

import numpy as np

from trafficengine._results.catalogue import declared
from trafficengine._results.dataset import names
from trafficengine._routing.static.commodities import vehicles_in
from trafficengine._solver.discretize.arrays import NONE, ORIGINS, SINKS, Floats, Ints
from trafficengine._solver.discretize.inputs import summed_inputs
from trafficengine._solver.forward.simulator import Simulator
from trafficengine._solver.forward.workspace import Frames
from trafficengine.plugin import Variable


def balance(simulator: Simulator, last: Frames) -> dict[str, Variable]:
    """Each figure is counted by itself, so that their sum is a check. `last` ends with the run's last frame."""
    layout, record = simulator.layout, simulator.run.record
    net, tables, grid = layout.net, layout.tables, layout.grid
    class_of = np.array([commodity.vehicle_class for commodity in layout.routing.commodities])
    initial = _present(simulator)
    demanded = _demanded(simulator, by_age=False)
    lost = {
        f"vehicles_{name}": [
            vehicles_in((trip for trip in trips if trip.vehicle_class == c), grid.start, grid.end)
            for c in range(net.classes)
        ]
        for name, trips in (
            ("within_zone", layout.routing.within_zone),
            ("unreachable", layout.routing.unreachable),
        )
    }
    variables = declared(
        vehicles_initial=_sums(class_of, initial, net.classes),
        vehicles_demanded=_sums(class_of, demanded, net.classes),
        vehicles_arrived=_sums(tables.sink_class, record.arrived, net.classes),
        vehicles_on_roads=last.on_road[-1].sum(axis=1) + last.buffer[-1].sum(axis=1),
        vehicles_queued=last.queue[-1].sum(axis=1),
        **{name: np.array(values, float) for name, values in lost.items()},
    )
    return variables | (_by_destination(simulator, initial, demanded) if net.streams.routed else {})


def _by_destination(simulator: Simulator, initial: Floats, demanded: Floats) -> dict[str, Variable]:
    """Time in the network is the integral of the vehicles that set out, less that of those that arrived."""
    layout, record = simulator.layout, simulator.run.record
    node = np.array([NONE if each.destination is None else each.destination for each in layout.routing.commodities])
    nodes, place = np.unique(node, return_inverse=True)
    sink_place, bound = place[layout.tables.sink_commodity], nodes != NONE
    trips = _sums(place, initial + demanded, len(nodes))
    hours = _sums(place, (initial * layout.grid.steps + _demanded(simulator, by_age=True)) * layout.net.dt, len(nodes))
    hours -= _sums(sink_place, record.arrived_hours, len(nodes))
    return declared(
        destination=names(layout.scenario.nodes[index].name for index in nodes[bound]),
        trips=trips[bound],
        arrivals=_sums(sink_place, record.arrived, len(nodes))[bound],
        mean_travel_time=np.divide(3600 * hours, trips, out=np.zeros(len(nodes)), where=trips > 0)[bound],
        assigned_flow=layout.routing.volume,
    )


def _sums(owner: Ints, values: Floats, count: int) -> Floats:
    return np.bincount(owner, values, count).astype(float)


def _demanded(simulator: Simulator, by_age: bool) -> Floats:
    """By commodity. With `by_age`, each vehicle counts once for every state after it sets out."""
    layout, convoys = simulator.layout, simulator.layout.convoys
    flows = summed_inputs(layout.inputs, simulator.run.events, layout.grid.steps, "inflow", by_age)
    commodity = convoys.members.stream_commodity[convoys.members.queue_stream]
    return _sums(commodity, flows[convoys.queue] * layout.net.dt * convoys.queue_part, len(layout.routing.commodities))


def _present(simulator: Simulator) -> Floats:
    """By commodity, the vehicles on roads and in queues at the start. None of them is in a convoy."""
    layout, tables = simulator.layout, simulator.layout.tables
    if not (simulator.initial_state[: layout.net.memory_slot].any() or len(simulator.filling[0])):
        return np.zeros(len(layout.routing.commodities))
    (slot, stream), state, first = layout.stream_slots(), simulator.first_state(), layout.net.stores.slot
    stream = np.concatenate([stream, tables.queue_stream, np.flatnonzero(layout.buffered(tables))])
    vehicles = np.append(state[slot], state[first[ORIGINS] : first[SINKS]])
    return _sums(tables.stream_commodity[stream], vehicles, len(layout.routing.commodities))
