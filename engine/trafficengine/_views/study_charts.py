"""Charts of gradients, optimisations, fronts and departure choices."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from trafficengine._layout.arrays import Floats
from trafficengine._views import levers, style, words
from trafficengine._views.layers import of_levers
from trafficengine._views.subject import Subject

_ROWS = 12
_GROUPS = 6


def gradient_over_time(ax: Axes, subject: Subject) -> None:
    _over_time(ax, subject, subject.chosen(levers.names(subject.result, "gradient")), "What matters most")


def controls_over_time(ax: Axes, subject: Subject) -> None:
    _over_time(ax, subject, subject.chosen(levers.names(subject.result, "control")), "Controls")


def _over_time(ax: Axes, subject: Subject, name: str, title: str) -> None:
    result = subject.result
    interval = str(result[name].dims[-1])
    labels, shown = levers.leading_rows(result, name, interval, _ROWS)
    if result.sizes[interval] == 1:
        values = shown.values[:, 0]
        colours = np.where(shown.signed & (values > 0), style.RED, style.BLUE)
        ax.barh(range(len(values)), values, 0.62, color=colours.tolist())
        ax.set(title=title, xlabel=words.labelled(shown.title, shown.units))
        ax.locator_params("x", nbins=5)
        ax.grid(axis="x")
    else:
        borders = np.append(result[f"{interval}_start"].values, result.attrs["start"] + result.attrs["duration"])
        _tiles(ax, borders / style.time_axis(ax, borders), shown)
        ax.set_title(f"{title}, over time")
    style.bar_rows(ax, labels)


def controls_along_front(ax: Axes, subject: Subject) -> None:
    result = subject.result
    labels, shown = levers.leading_rows(result, subject.chosen(levers.names(result, "control")), "point", _ROWS)
    _tiles(ax, np.arange(result.sizes["point"] + 1) - 0.5, shown)
    ax.set(title="Controls along the front", xlabel="Point")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.bar_rows(ax, labels)


def _tiles(ax: Axes, borders: np.ndarray, shown: levers.Shown) -> None:
    layer, rows = of_levers(shown), np.arange(len(shown.values) + 1) - 0.5
    mesh = ax.pcolormesh(borders, rows, shown.values, rasterized=True, **style.coloured_by(layer))
    ax.hlines(rows, borders[0], borders[-1], color="white", linewidth=2)
    style.colour_key(ax, mesh, layer)


def convergence(ax: Axes, subject: Subject) -> None:
    result = subject.result
    if "gap_history" in result:
        gaps = 100 * result["gap_history"].values
        ax.plot(np.arange(1, len(gaps) + 1), gaps, marker="o" if len(gaps) < 30 else None, markersize=4)
        ax.set(xlabel="Iteration", ylabel="Relative gap (%)", yscale="log" if (gaps > 0).any() else "linear")
        ax.yaxis.set_major_formatter(lambda value, _: words.number(value))
        ax.yaxis.set_minor_formatter(lambda value, _: words.number(value) if gaps.max() < 5 * gaps.min() else "")
    else:
        history = result["objective_history"]
        best = (np.fmax if history.attrs.get("sense") == "max" else np.fmin).accumulate(history.values)
        evaluations = np.arange(1, len(best) + 1)
        ax.step(evaluations, best, where="post", label="best so far")
        if np.ptp(best):  # or one wild trial would flatten the curve
            ax.set_ylim(best.min() - 0.15 * np.ptp(best), best.max() + 0.15 * np.ptp(best))
        ax.plot(evaluations, history.values, ".", color=style.ORANGE, markersize=4, label="tried")
        name = words.short(history.attrs.get("long_name", "objective"), 40)
        ax.set(xlabel="Evaluation", ylabel=words.labelled(name, words.units_of(history)))
    ax.set_title("Convergence")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.grid()
    style.legend(ax)


def front(ax: Axes, subject: Subject) -> None:
    result = subject.result
    points = result["objective"].transpose("point", "goal").values
    x, y = points[np.argsort(points[:, 0])].T
    ax.plot(x, y, "o-", color=style.BLUE, markersize=5, linewidth=1.2, label="best compromises")
    ax.plot(*result["initial_objective"].values, "^", color=style.RED, markersize=8, label="as stated")
    beside = (6, 4) if y[-1] < y[0] else (6, -10)
    for point in np.unique(np.linspace(0, len(points) - 1, 6).round().astype(int)):
        ax.annotate(str(point), points[point], beside, textcoords="offset points", fontsize=8, color=style.MUTED)
    goals = zip(*(result[name].values for name in ("goal", "goal_units", "goal_sense")), strict=True)
    for axis, (goal, units, sense) in zip((ax.xaxis, ax.yaxis), goals, strict=True):
        better = "more" if sense == "max" else "less"
        axis.set_label_text(f"{words.labelled(words.short(goal, 48), words.units(units))}; {better} is better")
    ax.set_title("Pareto front")
    ax.grid()
    ax.legend()


def _by_group(ax: Axes, subject: Subject, name: str) -> tuple[Floats, list[tuple[int, str]]]:
    """The departure times in the unit of the x axis, and the largest groups with their labels."""
    result = subject.result
    seconds, rates = result["departure_time"].values, result["departure_rate"].values
    used = seconds[rates.sum(axis=0) > 1e-4 * rates.sum(axis=0).max()] if rates.any() else seconds
    margin = 0.15 * np.ptp(used) + np.diff(seconds).max(initial=0)
    unit = style.time_axis(ax, np.clip([used[0] - margin, used[-1] + margin], *seconds[[0, -1]]), "Departure time")
    groups = np.sort(np.argsort(-rates.sum(axis=1), kind="stable")[:_GROUPS])
    ax.set_ylabel(words.labelled(name, words.units_of(result[name])))
    ax.grid()
    return seconds / unit, [(group, words.short(result["group"].values[group])) for group in groups]


def departures(ax: Axes, subject: Subject) -> None:
    (times, groups), rates = _by_group(ax, subject, "departure_rate"), subject.result["departure_rate"].values
    for group, label in groups:
        (line,) = ax.plot(times, rates[group], drawstyle="steps-mid", label=label)
        ax.fill_between(times, rates[group], step="mid", color=line.get_color(), alpha=0.18, linewidth=0)
    ax.set(title="Departures" + f" of the {_GROUPS} largest groups" * (len(rates) > _GROUPS), ylim=(0, None))
    style.legend(ax)


def costs(ax: Axes, subject: Subject) -> None:
    """Solid while the group departs, and dotted where a driver would pay that if they did."""
    (times, groups), result = _by_group(ax, subject, "driver_cost"), subject.result
    cost, rates = result["driver_cost"].values, result["departure_rate"].values
    paid = np.where(rates > 1e-4 * rates.max(axis=1, keepdims=True), cost, np.nan)
    for group, label in groups:
        (line,) = ax.plot(times, paid[group], label=label)
        ax.plot(times, cost[group], ":", color=line.get_color(), linewidth=1.2, scaley=False)
    if len(finite := paid[np.isfinite(paid)]) and (room := 0.25 * np.abs(finite).max()):
        ax.set_ylim(finite.min() - room, finite.max() + room)
    ax.set_title("What a driver pays")
    style.legend(ax)
