"""Positions for the nodes that have none: from their roads' geometry, else only for drawing."""

import math
from collections import Counter, defaultdict
from statistics import fmean, median

import numpy as np

from trafficengine._network.io.survey import Survey
from trafficengine._network.io.values import bare_number

FOR_DRAWING = "only for drawing"  # a note with these words marks positions that give no lengths
_PIVOTS = 12
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))

Neighbours = dict[str, list[str]]


def place_by_geometry(survey: Survey) -> None:
    """A node lies at the end that most of its roads share, since a line may be drawn backwards."""
    votes: dict[str, Counter[tuple[float, float]]] = defaultdict(Counter)
    for link in survey.links:
        if link.source and (line := link.values.get("geometry")):
            for node, near, far in ((link.source, line[0], line[-1]), (link.target, line[-1], line[0])):
                if "x" not in survey.nodes[node]:
                    votes[node][tuple(near)] += 11
                    votes[node][tuple(far)] += 10
    for node, ends in votes.items():
        _put(survey, node, *ends.most_common(1)[0][0])


def place_the_rest(survey: Survey) -> None:
    unplaced = [name for name, values in survey.nodes.items() if "x" not in values]
    if not unplaced:
        return
    neighbours: Neighbours = {name: [] for name in survey.nodes}
    for link in survey.links:
        neighbours[link.source].append(link.target)
        neighbours[link.target].append(link.source)
    if len(unplaced) == len(survey.nodes):
        _draw_schematic(survey, neighbours)
        survey.settings.pop("crs", None)
        survey.notes.append(f"Nodes have no positions; they were given a schematic layout, {FOR_DRAWING}.")
    else:
        _place_near_neighbours(survey, neighbours)
        guessed = sum(bool(neighbours[name]) for name in unplaced)
        survey.note(guessed, "node", f"Placed {{}} with no position near the neighbours, {FOR_DRAWING}.")


def _put(survey: Survey, node: str, x: float, y: float) -> None:
    survey.nodes[node].update(x=float(x), y=float(y))


def _hops(neighbours: Neighbours, starts: list[str]) -> dict[str, int]:
    """How many roads away each reachable node is, nearest first."""
    hops, queue = dict.fromkeys(starts, 0), list(starts)
    for node in queue:
        for other in neighbours[node]:
            if other not in hops:
                hops[other] = hops[node] + 1
                queue.append(other)
    return hops


def _place_near_neighbours(survey: Survey, neighbours: Neighbours) -> None:
    placed = {name: at for name in survey.nodes if (at := survey.position(name))}
    spans = [math.dist(at, placed[other]) for n, at in placed.items() for other in neighbours[n] if other in placed]
    nudge = median(spans or [0.0]) / 4
    centre = [fmean(axis) for axis in zip(*placed.values(), strict=True)]
    for index, name in enumerate(_hops(neighbours, list(placed)) | survey.nodes):
        if name not in placed:
            around = [placed[other] for other in neighbours[name] if other in placed] or [centre]
            x, y = (fmean(axis) for axis in zip(*around, strict=True))
            angle = index * _GOLDEN_ANGLE
            placed[name] = [x + nudge * math.cos(angle), y + nudge * math.sin(angle)]
            _put(survey, name, *placed[name])


def _draw_schematic(survey: Survey, neighbours: Neighbours) -> None:
    """Lay the connected parts out one above the other, with a typical road at its true length."""
    lengths = [length for link in survey.links if (length := bare_number(link.values.get("length")) or 0) > 0]
    spacing = min(median(lengths or [1000.0]), 1e6)
    floor = 0.0
    for name, values in survey.nodes.items():
        if "x" not in values:
            part = list(_hops(neighbours, [name]))
            layout = _pivot_scaling(part, neighbours)
            layout += [0, floor] - layout.min(axis=0)
            floor = layout[:, 1].max() + 1
            for node, (x, y) in zip(part, (layout * spacing).round(2).tolist(), strict=True):
                _put(survey, node, x, y)


def _pivot_scaling(part: list[str], neighbours: Neighbours) -> np.ndarray:
    """Positions, in roads, from the distances to a few far-apart nodes (Brandes and Pich, 2006)."""
    if len(part) < 3:
        return np.array([[0.0, 0.0], [1.0, 0.0]])[: len(part)]
    columns, pivot = [], 0
    for _ in range(min(_PIVOTS, len(part))):
        hops = _hops(neighbours, [part[pivot]])
        columns.append(np.array([hops[node] for node in part], dtype=float))
        pivot = int(np.min(columns, axis=0).argmax())
    squares = np.transpose(columns) ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    axes, weights, _ = np.linalg.svd(squares, full_matrices=False)
    layout = axes[:, :2] * np.sqrt(weights[:2].round(9))
    layout *= np.where(layout[0] > 0, -1, 1) * np.max(columns) / np.ptp(layout, axis=0).max()
    seen: Counter[tuple[float, ...]] = Counter()
    for position in layout:  # nodes that are alike to every pivot would hide each other
        twins = seen[spot := tuple(position.round(3))]
        seen[spot] += 1
        position += 0.4 * math.sqrt(twins) * np.array([math.cos(a := twins * _GOLDEN_ANGLE), math.sin(a)])
    return np.asarray(layout)
