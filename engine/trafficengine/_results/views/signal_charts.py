"""Pictures of signal plans, as the result's scenario states them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from trafficengine._network.signals import Signal, stages_for
from trafficengine._results.views import maps, routes, style, words
from trafficengine._results.views.subject import Subject
from trafficengine._solver.discretize.arrays import Floats
from trafficengine.plugin import Timing

_MOST_ROWS, _ROADS_EACH_WAY = 14, 14
_CYCLES, _DRIVERS = 3, 14  # that a diagram shows, and in each cycle
_CLEARANCE = "#c5ccd3"


def has_signals(subject: Subject) -> bool:
    return bool(subject.result.attrs.get("timed_nodes") and "scenario" in subject.result and subject.signals)


def signal_name(subject: Subject, signal: Signal) -> str:
    return subject.places.junction(*(subject.scenario.nodes[node].name for node in signal.nodes))


def _phase_colours(timing: Timing) -> list[str]:
    numbers = np.cumsum([stage.least is not None for stage in timing.stages]) - 1
    return [
        _CLEARANCE if stage.least is None else style.COLOURS[number % len(style.COLOURS)]
        for stage, number in zip(timing.stages, numbers, strict=True)
    ]


def signal_map(ax: Axes, subject: Subject) -> None:
    """The end of each road into a signal has the colour of its longest green."""
    streets, scenario, stubs, colours, places = subject.streets, subject.scenario, [], [], []
    maps.plain_roads(ax, subject)
    reach = min(streets.size.max() / 45, streets.block)
    for node, timing in (each for signal in subject.signals for each in signal.nodes.items()):
        places.append((scenario.nodes[node].stated.x, scenario.nodes[node].stated.y))
        for road in scenario.nodes[node].incoming:
            seconds = np.multiply(stages_for(scenario, timing, road), [stage.duration for stage in timing.stages])
            begin = 1 - min(reach / max(scenario.roads[road].stated.length, 1), 0.8)
            stubs.append(streets.at(road, np.linspace(begin, 1, 5)))
            colours.append(_phase_colours(timing)[seconds.argmax()])
    ax.add_collection(LineCollection(stubs, colors=colours, linewidths=2.4), autolim=False)
    ax.plot(*np.transpose(places), "o", color=style.INK, markersize=3.5, scalex=False, scaley=False)
    ax.set_title(f"Signals ({len(subject.signals):,}), and their roads by phase")


def timings(ax: Axes, subject: Subject) -> None:
    """One cycle of each, from a time at which all offsets count."""
    signals = subject.signals[:_MOST_ROWS]
    for row, signal in enumerate(signals):
        lengths, colours = (
            [stage.duration for stage in signal.stages],
            _phase_colours(next(iter(signal.nodes.values()))),
        )
        for start, length, colour in zip(signal.offset + np.cumsum([0, *lengths[:-1]]), lengths, colours, strict=True):
            begin, over = start % signal.cycle, max(start % signal.cycle + length - signal.cycle, 0)
            ax.barh(row, [length - over, over], 0.62, [begin, 0], color=colour)
            if colour != _CLEARANCE and length > 4:
                middle = over / 2 if 2 * over > length else begin + (length - over) / 2
                ax.text(middle, row, f"{length:.3g}", ha="center", va="center", color="white", fontsize=8)
    style.bar_rows(ax, [words.short(signal_name(subject, signal), 30) for signal in signals])
    some = f", {len(signals)} of {len(subject.signals):,}" * (len(signals) < len(subject.signals))
    ax.set(title=f"Greens and clearances{some}", xlabel="Time in the cycle (s)", xlim=(0, None))


def busiest_route(subject: Subject) -> list[int]:
    timed = {node for signal in subject.signals for node in signal.nodes}
    busy = subject.traffic.counted("exits")[-1] * [road.target in timed for road in subject.scenario.roads]
    return routes.through(int(busy.argmax()), subject.traffic, subject.streets, _ROADS_EACH_WAY)


def greens(ax: Axes, subject: Subject) -> None:
    """A time-space diagram along a route, with lone drivers who stop for red."""
    result, scenario = subject.result, subject.scenario
    timed = {node: (signal, timing) for signal in subject.signals for node, timing in signal.nodes.items()}
    if subject.roads:
        route = routes.joined(result, routes.road_numbers(result, subject.roads))
    else:
        route = busiest_route(subject)
    ends, seconds = np.cumsum(result["road_length"].values[route]), result["free_flow_time"].values[0, route]
    cycle, start = max(signal.cycle for signal in subject.signals), float(result.attrs["start"])
    times = start + np.arange(0, _CYCLES * cycle + seconds.sum(), 0.25)
    now = np.linspace(start - seconds.sum() - cycle, times[-1], round(_DRIVERS * (1 + np.ptp(times) / cycle) * 1.5))
    path, names, unit = [(now, 0.0)], {}, style.time_axis(ax, times)
    for road, onward, end, trip in zip(route, [*route[1:], None], ends, seconds, strict=True):
        path.append((now := now + trip, end))
        if (node := scenario.roads[road].target) in timed:
            names[end], timing = timed[node]
            is_green = np.array(stages_for(scenario, timing, road, onward))
            for colour, lit in ((style.RED, ~is_green), (style.GREEN, is_green)):
                shown = np.where(lit[_stage_at(timing, times)], end, np.nan)
                ax.plot(times / unit, shown, color=colour, linewidth=4, solid_capstyle="butt", zorder=3)
            later = now[:, None] + np.arange(0, cycle, 0.25)
            path.append((now := later[np.arange(len(now)), is_green[_stage_at(timing, later)].argmax(axis=1)], end))
    ax.plot([moments / unit for moments, _ in path], [place for _, place in path], color=style.MUTED, linewidth=0.6)
    ax.set(title="Greens along a route", ylabel="Distance (m)", ylim=(0, 1.03 * ends[-1] or 1))
    ax.secondary_yaxis("right").set_yticks(
        list(names), [words.short(signal_name(subject, each), 24) for each in names.values()], fontsize=8
    )


def _stage_at(timing: Timing, times: Floats) -> np.ndarray:
    ends = np.cumsum([stage.duration for stage in timing.stages])
    return np.searchsorted(ends[:-1], (times - timing.offset) % ends[-1], "right")
