"""Tells where and when traffic stopped for good."""

import numpy as np

from trafficengine._network.scenario import some
from trafficengine._routing.static.commodities import LEAVES
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.discretize.layout import Layout

_SLOWDOWN = 2.0  # a standing road takes at least this many times its free-flow time
_TRICKLE = 0.01  # and lets out less than this part of its capacity
_PACKED = 0.5  # and is somewhere denser than this part of its jam density
_LASTING = 300.0  # s, longer than any red light


class GridlockWatch:
    """A gridlock is a ring of standing roads, each waiting for the next."""

    def __init__(self, layout: Layout, free_flow_time: Floats) -> None:
        self.layout, self.slow = layout, _SLOWDOWN * free_flow_time
        self.since = np.full(len(layout.scenario.roads), np.inf)
        self.time, self.exits = layout.grid.start, np.zeros(len(self.since))

    def see(self, times: Floats, exits: Floats, travel_time: Floats, density: Floats) -> None:
        """Some more frames. Two arrays are by [frame, class, road], and the last by [frame, class, cell].

        Only roads that still stand in the last frame matter, so it looks back from there.
        """
        net, edges = self.layout.net, np.append(self.time, times)
        standing, since = np.ones(len(self.since), bool), np.full(len(self.since), np.inf)
        for frame in reversed(range(len(times))):
            left = net.pce @ exits[frame] - (net.pce @ exits[frame - 1] if frame else self.exits)
            trickle = _TRICKLE * net.roads.capacity * (edges[frame + 1] - edges[frame]) / 3600
            standing &= (left <= trickle) & (travel_time[frame] > self.slow).any(axis=0)
            if not standing.any():
                break
            densest = np.maximum.reduceat(net.pce @ density[frame], net.roads.cell_start[:-1])
            standing &= densest > _PACKED * net.roads.jam_density
            since[standing] = edges[frame]
        self.since = np.where(standing, np.minimum(self.since, since), since)
        self.time, self.exits = times[-1], net.pce @ exits[-1]

    def warnings(self) -> list[str]:
        grid, roads = self.layout.grid, self.layout.scenario.roads
        standing = self.since <= grid.end - min(_LASTING, (grid.end - grid.start) / 2)
        if not standing.any():
            return []
        rings = self._rings(standing)
        first = min(rings, key=lambda ring: self.since[ring].max(), default=np.flatnonzero(standing))
        first = first[np.argsort(self.since[first], kind="stable")]
        place = some([roads[index].name for index in first], "road")
        node = self.layout.scenario.nodes[roads[first[0]].target]
        near = f"near node {node.name!r} ({node.stated.x:.7g}, {node.stated.y:.7g})"
        fixed = self.layout.routing.static and self.layout.scenario.settings.routing.type != "reactive"
        hint = ' Routes are fixed; with routing = "reactive" drivers go round.' * bool(fixed)
        if not rings:
            return [f"Traffic is blocked: it stands still on {place}, from {self.since[first[0]]:g} s {near}.{hint}"]
        return [
            f"Gridlock from {self.since[first].max():g} s {near}: a ring of {place} wait for each other. "
            f"At the end {standing.sum():,} roads stand still. Lower the demand, or change the routes there.{hint}"
        ]

    def _rings(self, standing: np.ndarray) -> list[np.ndarray]:
        import networkx as nx

        tables = self.layout.tables
        road, onward = (
            tables.stream_road_class[tables.move_source] // self.layout.net.classes,
            tables.move_next_road,
        )
        waits = (onward != LEAVES) & standing[road] & standing[onward]
        graph = nx.from_edgelist(set(zip(road[waits].tolist(), onward[waits].tolist(), strict=True)), nx.DiGraph)
        rings = [sorted(part) for part in nx.strongly_connected_components(graph)]
        return [np.array(ring) for ring in rings if len(ring) > 1 or graph.has_edge(ring[0], ring[0])]
