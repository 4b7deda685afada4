"""Charts of differences: from the static routes, and between two runs."""

import numpy as np
from matplotlib.axes import Axes

from trafficengine._results.views import maps, style, words
from trafficengine._results.views.subject import Subject
from trafficengine._solver.discretize.arrays import Floats, Ints

_ROADS, _DESTINATIONS = 4, 4  # that are named: of each sign, and in all


def diversion_map(ax: Axes, subject: Subject) -> None:
    maps.coloured_roads(ax, subject, "diverted", "where drivers diverted")


def _extremes(values: Floats, count: int, least: float) -> Ints:
    """The lowest, and then the highest."""
    order = np.argsort(np.nan_to_num(values), kind="stable")
    low, high = order[:count], order[::-1][:count]
    return np.append(low[values[low] < -least], high[values[high] > least])


def _bars(ax: Axes, labels: list[str], values: Floats, colours: list[str]) -> None:
    bars = ax.barh(range(len(values)), values, 0.62, color=colours)
    ax.bar_label(bars, [words.number(value) for value in values], padding=3, fontsize=8.5)
    ax.axvline(0, color=style.MUTED, linewidth=0.8)
    ax.use_sticky_edges = False
    ax.margins(x=0.22)
    style.bar_rows(ax, labels)


def _road_names(subject: Subject, roads: Ints) -> list[str]:
    return [words.short(words.road_label(subject.result, road), 22) for road in roads]


def diverted(ax: Axes, subject: Subject) -> None:
    result = subject.result
    gained, trips = result["road_diverted"].values, result["diverted"].values
    roads, bound = _extremes(gained, _ROADS, 0.5), _extremes(trips, _DESTINATIONS, 0.5)
    labels = [f"bound for {words.short(result['destination'].values[k], 16)}" for k in bound]
    labels += [
        f"{'onto' if gained[k] > 0 else 'off'} {name}"
        for k, name in zip(roads, _road_names(subject, roads), strict=True)
    ]
    colours = [style.MUTED] * len(bound) + [style.RED if gained[k] > 0 else style.BLUE for k in roads]
    _bars(ax, labels, np.append(trips[bound], gained[roads]), colours)
    ax.set(title="Who diverted, and where to", xlabel="Vehicles")


def changed_roads(ax: Axes, subject: Subject) -> None:
    change = subject.result.get("change_delay", subject.result["change_entries"])
    roads = _extremes(values := change.values, _ROADS + 2, 1e-6)
    _bars(ax, _road_names(subject, roads), values[roads], [style.RED if values[k] > 0 else style.BLUE for k in roads])
    ax.set(title="Roads that changed most", xlabel=words.labelled(change.attrs["long_name"], words.units_of(change)))
