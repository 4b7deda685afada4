"""One step's sparse Jacobian, by reverse-mode products and graph colouring.

A vector-Jacobian product with a unit vector gives one row. Rows that depend on no common *site* (a cell or a node) are
structurally orthogonal, so one product with the sum of their unit vectors gives them all. A greedy colouring of the
sites finds a few dozen such sets.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from trafficengine._solver.adjoint.sweep import Adjoint
from trafficengine._solver.discretize.arrays import NONE, ORIGINS, SINKS, Floats, Ints
from trafficengine._solver.discretize.inputs import TABLE
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.discretize.net import places_in

Entries = tuple[Ints, Ints, Floats]  # rows, columns, values


class StepJacobian:
    def __init__(self, adjoint: Adjoint) -> None:
        self.adjoint, layout = adjoint, adjoint.simulator.layout
        slot_site, input_site = _slot_sites(layout), _input_sites(layout)
        self.probes = [(rows, row_at[slot_site], row_at[input_site]) for rows, row_at in _probes(layout, slot_site)]

    def take(self, state: Floats, step: int) -> None:
        """Take the step that the other methods are then about."""
        self._kept = self.adjoint.trajectory(step)
        self.adjoint.simulator.advance(state, step, step + 1, self._kept)

    def of_next_state(self) -> Iterator[tuple[Entries, Entries]]:
        """Parts of its derivatives by the state, and by the inputs."""
        for rows, *row_of in self.probes:
            gradient = self.reverse(rows)
            columns = [np.flatnonzero(by) for by in gradient]
            state_bar, input_bar = (
                (row[at], at, by[at]) for row, at, by in zip(row_of, columns, gradient, strict=True)
            )
            yield state_bar, input_bar

    def reverse(self, rows: Ints) -> tuple[Floats, Floats]:
        """∂/∂x and ∂/∂u of the sum of these rows of the next state, plus the objective's terms if they are seeded."""
        adjoint, simulator, step = self.adjoint, self.adjoint.simulator, self._kept.first_step
        adjoint.state_bar.fill(0)
        adjoint.gradient.inputs.all.fill(0)
        adjoint.state_bar[rows] = 1
        event_start, applied = simulator.run.timetable.event_start, simulator.applied
        end, event_start[step + 1] = event_start[step + 1], event_start[step]  # so that the inputs keep theirs
        try:
            adjoint.undo(self._kept, step + 1)
        finally:
            event_start[step + 1], simulator.applied = end, applied
        return adjoint.state_bar[: simulator.layout.state_size], adjoint.gradient.inputs.all


def _store_nodes(layout: Layout) -> Ints:
    stores = layout.net.stores
    waiting, sinks = np.split(stores.place, [stores.slot[SINKS] - stores.slot[ORIGINS]])
    return np.concatenate([layout.net.roads.source[waiting], sinks]).astype(np.int64)


def _slot_sites(layout: Layout) -> Ints:
    """Sites are the cells, then the nodes."""
    net = layout.net
    sites = np.zeros(net.stores.slot[ORIGINS], np.int64)  # nothing touches the padding, so any site will do
    sites[: net.classes * net.cells] = np.tile(np.arange(net.cells), net.classes)
    slot, stream = layout.stream_slots()
    road = layout.tables.stream_road_class // net.classes
    sites[slot] = net.roads.cell_start[road][stream] + places_in(layout.grid.counts[road])
    return np.concatenate(
        [sites, net.cells + _store_nodes(layout), net.cells + np.repeat(net.roads.source, net.classes)]
    )


def _input_sites(layout: Layout) -> Ints:
    """Where each input acts: a road's at its end."""
    net, nodes = layout.net, layout.net.cells + np.arange(len(layout.net.nodes.rule))
    sites = {
        "cell": np.tile(np.arange(net.cells), net.classes),
        "road_class": np.repeat(nodes[net.roads.target], net.classes),
        "road": net.roads.cell_start[1:] - 1,
        "movement": np.repeat(nodes, np.diff(net.movements.start)),
        "queue": nodes[_store_nodes(layout)[: len(layout.inputs.inflow)]],
        "exit": np.repeat(nodes, net.classes),
        "node": nodes,
        "parameter": np.repeat(nodes, np.diff(net.nodes.parameter_start)),
    }
    return np.concatenate([np.resize(sites[row.by], len(getattr(layout.inputs, name))) for name, row in TABLE.items()])


def _dependence(layout: Layout) -> sparse.csr_array:
    """[site, site]: whether the first one's next state may depend on the second."""
    net, nodes = layout.net, np.arange(len(layout.net.nodes.rule))
    sites = net.cells + len(nodes)
    node = np.concatenate([net.roads.source, net.roads.target, nodes])
    site = np.concatenate([net.roads.cell_start[:-1], net.roads.cell_start[1:] - 1, net.cells + nodes])
    meets = sparse.csr_array((np.ones(len(node)), (node, site)), shape=(len(nodes), sites))
    inner = np.flatnonzero(np.diff(layout.cell_road) == 0)
    ahead = sparse.csr_array((np.ones(len(inner)), (inner, inner + 1)), shape=(sites, sites))
    if layout.scenario.settings.scheme == "muscl":  # a neighbour's slope depends on the cell beyond it
        ahead = ahead + ahead @ ahead
    return sparse.csr_array(meets.T @ meets + ahead + ahead.T + sparse.eye_array(sites))


def _probes(layout: Layout, slot_site: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Sets of structurally orthogonal rows, each with the one row of the set that depends on each site."""
    depends = _dependence(layout)
    clashes = sparse.csr_array(depends @ depends.T)
    colour = np.full(depends.shape[0], NONE)
    for site in range(len(colour)):
        taken = set(colour[clashes.indices[clashes.indptr[site] : clashes.indptr[site + 1]]].tolist())
        colour[site] = next(free for free in range(len(taken) + 1) if free not in taken)
    order = np.argsort(slot_site, kind="stable")
    rank = np.empty_like(order)  # of each slot among its site's
    rank[order] = np.arange(len(order)) - np.searchsorted(slot_site[order], slot_site[order])
    probe = colour[slot_site] * len(rank) + rank
    for number in np.unique(probe):
        rows = np.flatnonzero(probe == number)
        reach, row_at = depends[slot_site[rows]].tocoo(), np.full(len(colour), NONE)
        row_at[reach.col] = rows[reach.row]
        yield rows, row_at
