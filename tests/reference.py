"""The time step in plain NumPy, with no shortcut, no thread and nothing compiled. The engine is held to it.

`vehicles` is by [commodity, cell], and `queued` by [commodity, road]. Plugins run as the plain Python that they are.
It leaves out buffers, feedback, and the priority of origins.
"""

import numpy as np

from trafficengine.plugin import Node, Road


def step(net, vehicles, queued, inputs, time):
    """The next `vehicles` and `queued`. The control stage has made `inputs`, and `run` observes."""
    # Roads: F = ρ min(D(r), S(r ahead)) / r
    density = net.pce[net.kind] @ vehicles / net.dx + 1e-50
    demand, supply = diagrams(net, density, inputs)
    ahead = np.roll(supply, -1, axis=1)
    ahead[:, net.last] = inputs.metering + 1e-50
    flow = np.minimum(demand, ahead)
    speed = flow / density
    if net.scheme == "muscl":
        speed[:, net.inner] = second_order(net, vehicles, density, inputs)[:, net.inner]
    out = vehicles * np.minimum(speed * net.dt / net.dx, 1)[net.kind]

    # Nodes: each movement's served fraction. The last column of a movement's table leaves the network.
    sent = out[:, net.last, None] * inputs.turns
    moved = sent * served_fractions(net, sent, flow[:, net.last], supply[:, net.first], density, inputs, time)[net.kind]
    entering, waiting = moved.sum(axis=1)[:, :-1], queued + inputs.arriving * net.dt
    started = waiting * released(net, waiting, entering, demand[:, net.first], supply[:, net.first])[net.kind]

    # Update: vehicles += in − out
    out[:, net.last] = moved.sum(axis=2)
    into = np.roll(out, 1, axis=1)
    into[:, net.first] = entering + started
    return vehicles + into - out, waiting - started


def second_order(net, vehicles, density, inputs):
    """F / ρ by [class, cell], from the densities at the cells' back and front half a step on (MUSCL-Hancock)."""
    own, jam = (
        np.eye(len(net.pce))[net.kind].T @ vehicles / net.dx + 1e-50,
        inputs.jam_density.reshape(-1, len(density)),
    )
    differences = np.array([own - np.roll(own, 1, axis=1), np.roll(own, -1, axis=1) - own])
    flat = 1e-3 / net.layout.grid.counts[net.layout.cell_road] ** 2 + 1e-10
    behind, ahead = differences**3 / (differences**2 + (flat * jam + 1e-50) ** 2)
    half_slope = np.divide(behind * ahead, behind + ahead, out=0 * own, where=behind * ahead > 0)
    half_slope[:, net.first] = half_slope[:, net.last] = 0
    faces = own - half_slope, own + half_slope
    into, out = (face / (net.pce @ face) * diagrams(net, net.pce @ face, inputs).min(axis=0) for face in faces)
    back, front = ((face + (into - out) * net.dt / net.dx / 2).clip(1e-100) for face in faces)
    supply = np.minimum(diagrams(net, net.pce @ back, inputs)[1], (jam - density).clip(0) * net.dx / net.dt)
    flow = np.minimum(diagrams(net, net.pce @ front, inputs)[0], np.roll(supply, -1, axis=1))
    return flow * front / (net.pce @ front) / own


def diagrams(net, density, inputs):
    """D = Q(min(r, r*)) and S = Q(max(r, r*)), by [class, cell]."""
    sides = np.empty((2, len(net.pce), len(density)))
    for c, cell in np.ndindex(sides.shape[1:]):
        diagram, at = net.diagram[cell], c * len(density) + cell
        road = Road(inputs.speed[at], inputs.jam_density[at], inputs.capacity[at], inputs.wave_speed[at])
        road = road._replace(parameters=inputs.diagram_parameters[at :: len(inputs.speed)])
        sides[:, c, cell] = [diagram.flow(r, road) for r in sorted([density[cell], diagram.critical_density(road)])]
    return sides.clip(0)


def served_fractions(net, sent, demand, supply, density, inputs, time):
    """By [class, road in, exit]: what each node's rule says, within the limits on outflow and on a first cell."""
    classes, roads = demand.shape
    sent = np.einsum("kc,kij->cij", np.eye(classes)[net.kind], sent)
    served, outflow = np.ones(sent.shape), inputs.outflow.reshape(-1, classes)
    weight = net.pce[:, None] * sent.sum(axis=2) / demand.clip(1e-300) + 1e-200
    priority = inputs.priority.reshape(-1, classes).T
    share = (sent + 1e-200) / (sent + 1e-200).sum(axis=2, keepdims=True)
    for number, node in enumerate(net.nodes):
        i, j = node.incoming, node.outgoing + [roads] * net.has_exit[number]
        for c in range(classes if node.rule else 0):
            mix = (
                weight / weight.sum(axis=0) if node.rule.mixes_classes else np.eye(classes)[c, :, None] + 0 * weight
            )[:, i]
            rank, room = (mix * priority[:, i]).sum(axis=0), np.append(supply[c], outflow[number] @ net.pce)[j] + 1e-40
            work = np.zeros(node.rule.work_shape(len(i), len(j)) if node.rule.work_shape else 0)
            turns, fractions = np.einsum("ci,cij->ij", mix, share[:, i][:, :, j]), np.ones((len(i), len(j)))
            seen = demand[c, i], room, turns, rank / rank.sum() + 1e-14, inputs.road_capacity[i], 0 * room, work
            node.rule.solve(Node(*seen, np.array(node.parameters), time, 3600 * net.dt), fractions)
            served[c][np.ix_(i, j)] = fractions
        leaving = (sent * served)[:, i, -1].sum(axis=1) + 1e-50
        served[:, i, -1] *= np.minimum(outflow[number] * net.dt / leaving, 1)[:, None]
    served[:, :, :-1] *= (supply > 0)[:, None]
    room = (inputs.jam_density.reshape(classes, -1).max(axis=0) - density).clip(0) * net.dx
    served[:, :, :-1] *= np.minimum(room[net.first] / (net.pce @ (sent * served).sum(axis=1)[:, :-1] + 1e-50), 1)
    return served


def released(net, waiting, entering, demand, supply):
    """By [class, road], the part of an origin's queue that starts: γ = min(W, max(S / N, S − Σ others' W))."""
    waiting = net.pce[:, None] * (np.eye(len(net.pce))[net.kind].T @ waiting) + 1e-50
    wanted = np.minimum(waiting, np.maximum(demand, supply) * net.dt)
    left = (supply * net.dt - net.pce[net.kind] @ entering).clip(0)
    return np.minimum(np.maximum(left / net.sharing, left - (wanted.sum(axis=0) - wanted)) / waiting, 1)


class Plain:
    """A model's layout as dense arrays, with every commodity apart."""

    def __init__(self, model):
        self.layout = layout = model._layout.without_convoys()
        scenario, net, tables = layout.scenario, layout.net, layout.tables
        self.pce, self.dt, self.dx, self.nodes = net.pce, net.dt, 1 / net.roads.inverse_length, scenario.nodes
        self.first, self.last = net.roads.cell_start[:-1], net.roads.cell_start[1:] - 1
        self.scheme, self.inner = scenario.settings.scheme, np.setdiff1d(np.arange(net.cells), self.last)
        self.kind = np.array([commodity.vehicle_class for commodity in layout.routing.commodities])
        self.diagram = [scenario.roads[road].physics.diagram for road in layout.cell_road]
        self.has_exit = np.isin(np.arange(len(self.nodes)), tables.sink_node).tolist()
        origins = np.unique(tables.stream_road_class[tables.queue_stream]) // net.classes
        self.sharing = np.bincount(origins, minlength=len(self.first)).clip(1)

    def inputs_in(self, number):
        """The control stage: the inputs as the schedules have set them by this step."""
        layout, roads = self.layout, len(self.first)
        values, tables = layout.inputs.all.copy(), layout.tables
        for at, low, high, value in zip(*layout.events, strict=True):
            values[low:high] = value if at <= number else values[low:high]
        inputs = type("Inputs", (), layout.inputs.over(values)._asdict())
        inputs.turns, inputs.arriving = np.zeros((len(self.kind), roads, roads + 1)), np.zeros((len(self.kind), roads))
        commodity, road = tables.stream_commodity, tables.stream_road_class // len(self.pce)
        inputs.turns[commodity[tables.move_source], road[tables.move_source], tables.move_next_road] = inputs.share
        inputs.arriving[commodity[tables.queue_stream], road[tables.queue_stream]] = inputs.inflow
        return inputs

    def run(self):
        """The observe stage: the total travel time, and the last density by [class, cell]."""
        layout, classes = self.layout, len(self.pce)
        vehicles, queued = np.zeros((len(self.kind), len(self.dx))), np.zeros((len(self.kind), len(self.first)))
        starting = layout.inputs.initial_density.reshape(-1, classes)[layout.cell_road].T * self.dx * layout.true_part
        for k, commodity in enumerate(layout.routing.commodities):
            vehicles[k] = starting[commodity.vehicle_class] * (commodity.destination is None)
        hours = 0.0
        for number in range(layout.grid.steps):
            vehicles, queued = step(self, vehicles, queued, self.inputs_in(number), layout.grid.time(number))
            hours += (vehicles.sum() + queued.sum()) * self.dt
        return hours, np.eye(classes)[self.kind].T @ vehicles / self.dx
