"""Names the counts that cannot all be true."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from trafficengine._network.measurements.readings import Floats, Measurements, listed, mean_of
from trafficengine._network.measurements.streets import Streets

APART = 10.0  # a GEH: twice what a model may differ from a count by, and more than the trips of one street explain
_SHOWN = 10


def contradictions(measured: Measurements, streets: Streets) -> list[str]:
    """Sentences, for measurements whose detectors all have their roads."""
    flow, names, numbers = mean_of(measured.flow, 0), measured.detectors, streets.scenario.road_numbers
    road = [numbers[name] for name in measured.roads]
    on_stretch, turning, found = defaultdict(list), defaultdict(dict), []  # type: ignore[var-annotated]
    for k in np.flatnonzero(measured.fitted & np.isfinite(flow).any(axis=1)).tolist():
        if onward := measured.site(names[k]).next_road:
            turning[road[k]].setdefault(onward, k)
        else:
            on_stretch[streets.stretch[road[k]]].append(k)
        if np.nanmax(flow[k]) > (capacity := streets.scenario.roads[road[k]].physics.capacity):
            found.append(
                f"{names[k]} counts {np.nanmax(flow[k]):,.0f} veh/h on {measured.roads[k]!r}, which carries "
                f"{capacity:,.0f}; check that road's `lanes`."
            )
    for more, fewer, where in _bounds(streets, on_stretch, turning):
        high, low = _totals(flow, more, fewer)
        if high > low and 2 * (high - low) ** 2 > APART**2 * (high + low):
            first, second = (listed((names[k] for k in each), 4).replace(", ", " + ") for each in (more, fewer))
            found.append(
                f"The counts {first} ({high:,.0f} veh/h) and {second} ({low:,.0f}) contradict each other: {where}."
            )
    return found[:_SHOWN] + [f"There are {len(found) - _SHOWN:,} more such contradictions."] * (len(found) > _SHOWN)


def _totals(flow: Floats, *sides: Sequence[int]) -> list[float]:
    """Of each side, over the periods in which all were counted."""
    shared = np.isfinite(flow[[k for side in sides for k in side]]).all(axis=0)
    return [float(flow[list(side)][:, shared].sum() / max(shared.sum(), 1)) for side in sides]


def _bounds(
    streets: Streets, on_stretch: dict[int, list[int]], turning: dict[int, dict[str, int]]
) -> Iterator[tuple[list[int], list[int], str]]:
    """Counts whose sum should be no more than that of others, and why."""
    for first, *others in on_stretch.values():
        for other in others:
            yield [first], [other], "no road joins or leaves between them"
            yield [other], [first], "no road joins or leaves between them"
    for road, turns in turning.items():
        if whole := on_stretch.get(streets.stretch[road], [])[:1]:
            yield list(turns.values()), whole, "more turn than arrive"
    arms: dict[int, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    for road in streets.roads.tolist():
        for side, node in enumerate((streets.target[road], streets.source[road])):
            arms[node][side].append(on_stretch.get(streets.stretch[road], [-1])[0])
    for node, (into, out) in arms.items():
        if len(into) + len(out) > 2 and into and out and not set(into) & set(out) - {-1}:
            name = streets.scenario.nodes[node].name
            if -1 not in into:
                yield [k for k in out if k != -1], into, f"more leave the junction {name!r} than enter it"
            if -1 not in out:
                yield [k for k in into if k != -1], out, f"more enter the junction {name!r} than leave it"
