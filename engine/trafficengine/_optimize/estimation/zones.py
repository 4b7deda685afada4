"""Where trips start and end: at the map's edge, at nodes spread over its inner streets, or in the user's zones."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from trafficengine._core.errors import InputError
from trafficengine._network.measurements.streets import Streets
from trafficengine._network.measurements.zone_files import StatedZone
from trafficengine._optimize.estimation.tuning import EstimateTuning
from trafficengine._solver.discretize.arrays import Flags, Floats, Ints

FASTEST_STREET = 80.0  # km/h: nobody's trip starts at the side of a faster road
_TWO_CARRIAGEWAYS = 150.0  # m: a way in and a way out that end so near each other are one road
_MOST_NODES = 4  # at which a stated zone's trips start, and end


class Zones(NamedTuple):
    """A row for each node of each zone."""

    node: Ints
    zone: Ints
    weights: Floats  # by [sending or receiving, row]
    names: Sequence[str] = ()  # of the stated zones, which come first
    is_balanced: bool = False  # whether the weights are totals that the table must have

    def with_nodes(self, nodes: Iterable[int]) -> "Zones":
        """Each new one is a small zone of its own."""
        new = np.setdiff1d(np.array(list(nodes), np.int64), self.node)
        weights = np.full((2, len(new)), np.quantile(self.weights.max(axis=0), 0.25))
        zone = np.append(self.zone, self.zone.max() + 1 + np.arange(len(new)))
        return Zones(np.append(self.node, new), zone, np.hstack([self.weights, weights]), self.names)


def zones_of_map(streets: Streets, tuning: EstimateTuning) -> Zones:
    """A network that has centroids, which no trip may pass through, has those for its zones."""
    sizes, frontage = _node_weights(streets)
    if (centroids := np.flatnonzero([not node.stated.through for node in streets.scenario.nodes])).size > 1:
        return Zones(centroids, np.arange(len(centroids)), (sizes[:, centroids] > 0).astype(float))
    edge = _dead_ends(streets, sizes)
    sizes = sizes * np.exp(-2 * _depth(streets.points))  # a dead end far inside is likelier a cul-de-sac
    edge = edge[np.argsort(-sizes[:, edge].max(axis=0), kind="stable")[: tuning.edge_zones]]
    frontage[edge] = 0
    inner, served = _spread(streets.points, frontage, tuning.inner_zones)
    share = tuning.inner_share if len(edge) > 1 else 1.0
    weights = np.hstack([(1 - share + 1e-9) * _parts(sizes[:, edge]), share * _parts(np.array([served, served]))])
    zone = np.append(_paired(streets.points[edge], sizes[:, edge] > 0), len(edge) + np.arange(len(inner)))
    return Zones(np.append(edge, inner), np.unique(zone, return_inverse=True)[1], weights)


def _parts(weights: Floats) -> Floats:
    return weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300)


def _node_weights(streets: Streets) -> tuple[Floats, Any]:
    """The size of each node's roads out and in, as lanes times speed; and the metres of street that it serves."""
    roads, count = streets.roads, len(streets.points)
    speed = streets.scenario.by_kind(lambda road: max(road.physics.free_speed) * (road.physics.capacity > 0))[roads]
    ends, metres = (streets.source[roads], streets.target[roads]), streets.length[roads] * (speed <= FASTEST_STREET)
    sizes = np.array([np.bincount(end, streets.lanes[roads] * speed, count) for end in ends], float)
    on_fast_road = sum(np.bincount(end, speed > FASTEST_STREET, count) for end in ends) > 0
    return sizes, sum(np.bincount(end, metres, count) for end in ends) * sizes.all(axis=0) * ~on_fast_road


def _dead_ends(streets: Streets, sizes: Floats) -> Ints:
    """Also where two carriageways meet only for the sake of the map: one road in, one out, and a sharp turn."""
    count, (source, target) = len(streets.points), (streets.source[streets.roads], streets.target[streets.roads])
    neighbours = np.bincount(np.unique([source * count + target, target * count + source]) // count, minlength=count)
    is_end = (neighbours == 1) | ~sizes.all(axis=0)
    for node in np.flatnonzero(
        (np.bincount(source, minlength=count) == 1) & (np.bincount(target, minlength=count) == 1)
    ):
        (into,), (out,) = streets.scenario.nodes[node].incoming[:1], streets.scenario.nodes[node].outgoing[:1]
        before, after = (
            streets.points[[streets.source[streets.scenario.whole_road(into)], streets.target[out]]]
            - streets.points[node]
        )
        is_end[node] |= before @ after > 0.9 * np.hypot(*before) * np.hypot(*after)
    return np.flatnonzero(is_end & sizes.any(axis=0))


def _depth(points: Floats) -> Floats:
    """How far inside the map's convex hull each lies, from 0 to 1."""
    import shapely

    hull = shapely.multipoints(points).convex_hull
    depth = shapely.distance(shapely.points(points), hull.boundary) if hull.area else np.zeros(len(points))
    return depth / max(depth.max(), 0.1 * np.ptp(points, axis=0).max(), 1e-9)


def _paired(points: Floats, leads: Flags) -> Ints:
    """Numbers for these ends. A way in shares its number with the way out beside it."""
    number, ways_out = np.arange(len(points)), np.flatnonzero(~leads[0])
    for way_in in np.flatnonzero(~leads[1]) if len(ways_out) else ():
        if (away := np.hypot(*(points[ways_out] - points[way_in]).T)).min() < _TWO_CARRIAGEWAYS:
            number[way_in] = ways_out[away.argmin()]
    return number


def _spread(points: Floats, weights: Floats, most: int) -> tuple[Ints, Floats]:
    """Some of the points that have weight, each the farthest from those before; and the weight that is nearest each."""
    if (among := np.flatnonzero(weights)).size <= most:
        return among, weights[among]
    chosen, nearest, away = [weights.argmax()], np.zeros(len(among), int), np.full(len(among), np.inf)
    while True:
        distance = np.hypot(*(points[among] - points[chosen[-1]]).T)
        nearest[distance < away], away = len(chosen) - 1, np.minimum(away, distance)
        if len(chosen) == most or not away.any():
            return np.array(chosen), np.bincount(nearest, weights[among]).astype(float)
        chosen.append(among[away.argmax()])


def stated_zones(streets: Streets, stated: Sequence[StatedZone], tuning: EstimateTuning) -> tuple[Zones, list[str]]:
    """And the names of those that hold no street. Beside polygons, the map's edges outside them are zones too."""
    import shapely

    made, frontage = zones_of_map(streets, tuning), _node_weights(streets)[1]
    at_edge = np.zeros((2, len(frontage)))
    at_edge[:, made.node] = made.weights * np.isin(made.node, _dead_ends(streets, _node_weights(streets)[0]))
    inner = tuning.inner_share * _parts(frontage * ~at_edge.any(axis=0))
    free, rows, kept = np.ones(len(frontage), bool), [], list[StatedZone]()
    most = max(_MOST_NODES, tuning.inner_zones // len(stated)) if len(stated) < tuning.inner_zones else 1
    for zone in stated:
        weights = np.zeros(at_edge.shape)
        if zone.outline is None:
            for side, ends in zip(weights, zone.ends, strict=True):
                side[list(ends)] = list(ends.values())
                nodes, served = _spread(streets.points, side.copy(), most)
                side[:] = np.bincount(nodes, _parts(served), len(side)) / len(stated)
        else:
            inside = free & shapely.intersects_xy(zone.outline, *streets.points.T)
            nodes, served = _spread(streets.points, inner * inside, most)
            weights, free = at_edge * inside + np.bincount(nodes, served, len(free)), free & ~inside
        if weights.any():
            rows.append((nodes := np.flatnonzero(weights.any(axis=0)), 0 * nodes + len(kept), weights[:, nodes]))
            kept.append(zone)
    if not kept:
        raise InputError("no zone holds a street of the network; check the zones' coordinates, and their `crs`")
    if stated[0].outline is not None:
        outside = np.flatnonzero(free[made.node] & at_edge[:, made.node].any(axis=0))
        numbers = len(kept) + np.unique(made.zone[outside], return_inverse=True)[1]
        rows.append((made.node[outside], numbers, made.weights[:, outside]))
    node, number, weights = (np.concatenate(each, axis=-1) for each in zip(*rows, strict=True))
    totals = np.array([zone.totals for zone in kept] + [(np.nan, np.nan)] * (number.max() + 1 - len(kept))).T
    for side, total in zip(weights, totals, strict=True):
        own = np.bincount(number, side)
        if (is_stated := np.isfinite(total) & (own > 0)).any():  # the others keep their weight beside these
            usual = total[is_stated].sum() / own[is_stated].sum()
            side *= np.where(is_stated, total / np.maximum(own, 1e-300), usual)[number]
    names = [zone.name for zone in kept]
    empty = [zone.name for zone in stated if zone.name not in names]
    return Zones(node, number, weights, names, bool(np.isfinite(totals).any())), empty
