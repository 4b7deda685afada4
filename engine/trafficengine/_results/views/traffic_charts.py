"""Charts of a run: over time, along a route, and by road."""

import numpy as np
from matplotlib.axes import Axes

from trafficengine._results.views import routes, style, words
from trafficengine._results.views.subject import Subject
from trafficengine._solver.discretize.arrays import Floats

_MOST_FRAMES = 1000
_PROBES = 24
_PROBE_STEPS = 2000


def _chosen_roads(subject: Subject) -> tuple[list[int] | slice, str]:
    """The roads to add up, and how a title names them."""
    if not subject.roads:
        return slice(None), ""
    named = routes.road_numbers(subject.result, subject.roads)
    return sorted(
        {*named, *routes.turn_lanes(subject.result, named)}
    ), f" on {words.short(', '.join(subject.roads), 40)}"


def queues(ax: Axes, subject: Subject) -> None:
    traffic, (roads, where) = subject.traffic, _chosen_roads(subject)
    means, ends = traffic.means(subject.intervals), traffic.times[subject.intervals]
    parts = [
        ("moving freely", (means.vehicles - means.held_up)[:, roads].sum(axis=1), "#b5cdd8"),
        ("held up", means.held_up[:, roads].sum(axis=1), "#e8702f"),
        ("waiting to enter", means.waiting[:, roads].sum(axis=1), "#400f4f"),
    ]
    labels, counts, colours = zip(*(parts if parts[-1][1].max() > 1e-6 else parts[:-1]), strict=True)
    times = np.concatenate([ends[:1], (ends[1:] + ends[:-1]) / 2, ends[-1:]]) / style.time_axis(ax, ends)
    ax.stackplot(times, np.pad(counts, [(0, 0), (1, 1)], "edge"), labels=labels, colors=colours, linewidth=0)
    ax.set(title=f"Vehicles and queues{where}", ylabel="Vehicles", ylim=(0, 1.3 * np.sum(counts, axis=0).max() or 1))
    ax.grid(axis="y")
    ax.legend(loc="upper left", ncols=3, handlelength=0.9, columnspacing=0.9, handletextpad=0.4, borderaxespad=0.1)


def cumulative(ax: Axes, subject: Subject) -> None:
    """Into the first road and out of the last. The gap between the curves is vehicles upward, and time across."""
    traffic, result = subject.traffic, subject.result
    roads = routes.road_numbers(result, subject.roads) or [int(np.argmax(traffic.delay))]
    first, last = (words.short(result["road"].values[road]) for road in (roads[0], roads[-1]))
    title = "Cumulative counts"
    if len(roads) == 1:
        title += ": " + ", ".join(dict.fromkeys([words.short(words.road_label(result, roads[0])), first]))
        first = last = ""
    ends = routes.turn_lanes(result, roads[-1:]) or roads[-1:]
    entered, left = traffic.counted("entries")[:, roads[0]], traffic.counted("exits")[:, ends].sum(axis=1)
    times, waiting = traffic.times / style.time_axis(ax, traffic.times), traffic.waiting[:, roads[0]]
    if waiting.max() > 1e-6:
        ax.plot(times, entered + waiting, "--", color=style.INK, linewidth=1.2, label=f"wanted to enter {first}")
    ax.plot(times, entered, color=style.BLUE, label=f"entered {first}")
    ax.plot(times, left, color=style.RED, label=f"left {last}")
    ax.fill_between(times, entered, left, color=style.BLUE, alpha=0.12, linewidth=0)
    ax.set(title=title, ylabel="Vehicles so far", ylim=(0, None))
    ax.grid()
    ax.legend(loc="upper left")


def bottlenecks(ax: Axes, subject: Subject) -> None:
    traffic = subject.traffic
    roads = traffic.bottlenecks(len(words.RANKS))
    waiting, rows = np.minimum(traffic.hours(traffic.waiting), traffic.delay)[roads], np.arange(len(roads))
    on_road = traffic.delay[roads] - waiting
    bars = ax.barh(rows, on_road, 0.62, color="#e8702f", label="on the road")
    if waiting.sum() > 1e-6:
        bars = ax.barh(rows, waiting, 0.62, left=on_road, color="#400f4f", label="waiting to enter")
    ax.bar_label(bars, [words.number(delay) for delay in traffic.delay[roads]], padding=3, fontsize=8.5)
    names = [words.short(words.road_label(subject.result, road), 22) for road in roads]
    style.bar_rows(ax, [f"{name} {rank}" for name, rank in zip(names, words.RANKS, strict=False)])
    ax.set(title="Worst bottlenecks", xlabel="Delay (veh·h)", xlim=(0, 1.18 * traffic.delay.max() if len(roads) else 1))
    if not len(roads):
        ax.text(0.5, 0.5, "Traffic flows freely", ha="center", color=style.MUTED, transform=ax.transAxes)
    style.legend(ax, loc="lower right", handlelength=0.9)


def time_space(ax: Axes, subject: Subject) -> None:
    result, traffic = subject.result, subject.traffic
    if subject.roads:
        route = routes.joined(result, routes.road_numbers(result, subject.roads))
        route += sorted(routes.turn_lanes(result, route[-1:]), key=lambda bay: -traffic.delay[bay])[:1]
    else:
        route = routes.through_bottleneck(traffic, subject.streets)
    name = subject.chosen([name for name, layer in subject.layers.items() if layer.frames > 1])
    layer, frames = subject.layers[name], traffic.some_frames(_MOST_FRAMES)
    cells = np.concatenate([np.arange(*traffic.first_cell[road : road + 2]) for road in route])
    borders = np.append(0, np.cumsum(result["cell_length"].values[cells])) / 1000
    times, unit = traffic.times[frames], style.time_axis(ax, traffic.times)
    mesh = ax.pcolormesh(
        np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]]) / unit,
        borders,
        np.transpose([layer.values(frame)[cells] for frame in frames]),
        rasterized=True,
        **style.coloured_by(layer),
    )
    speeds = np.array([subject.layers["speed"].values(frame)[cells] for frame in frames])
    moments, places = _probes(times, borders, speeds)
    ax.plot(moments / unit, places, color="white", linewidth=0.7, alpha=0.85)
    ax.set(title=f"{words.sentence(words.spoken(name))} along a route", ylabel="Distance (km)", ylim=borders[[0, -1]])
    _name_stretches(ax, subject, route, borders[np.append(0, np.cumsum(np.diff(traffic.first_cell)[route]))])
    style.colour_key(ax, mesh, layer)


def _probes(times: Floats, borders: Floats, speeds: Floats) -> tuple[Floats, Floats]:
    """Where vehicles would be that set out at even intervals and drove at the saved speeds [time, cell]."""
    moments, step = np.linspace(times[0], times[-1], _PROBE_STEPS, retstep=True)
    starts, place = np.linspace(times[0], times[-1], _PROBES, endpoint=False), np.zeros(_PROBES)
    frames, places = np.searchsorted((times[1:] + times[:-1]) / 2, moments), []
    for moment, frame in zip(moments, frames, strict=True):
        places.append(np.where(moment >= starts, place, np.nan))
        cell = np.searchsorted(borders[1:-1], place)
        place = place + (moment >= starts) * speeds[frame, cell] * step / 3600
    return moments, np.array(places)


def _name_stretches(ax: Axes, subject: Subject, route: list[int], ends: Floats) -> None:
    """Mark the junctions, and name each street that has room for it."""
    names = subject.places.street[route]
    first = np.flatnonzero(np.append(True, names[1:] != names[:-1]))
    low, high = ends[first], np.append(ends[first[1:]], ends[-1])
    roomy = high - low > 0.035 * ends[-1]
    side = ax.secondary_yaxis("right")
    side.set_yticks(((low + high) / 2)[roomy], [words.short(name, 22) for name in names[first][roomy]], fontsize=8.5)
    side.set_yticks(ends, minor=True)
    side.tick_params(which="major", length=0, pad=7)
    side.tick_params(which="minor", length=5)
    ax.hlines(ends[1:-1], *ax.get_xlim(), color=style.INK, linewidth=0.4, alpha=0.35)
