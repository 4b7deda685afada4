"""Charts of gradients, optimisations, fronts and departure choices."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from trafficengine._results.views import controls, style, words
from trafficengine._results.views.layers import of_controls
from trafficengine._results.views.subject import Subject
from trafficengine._solver.discretize.arrays import Floats

_ROWS = 12
GROUPS = len(style.COLOURS)


def gradient_over_time(ax: Axes, subject: Subject) -> None:
    _over_time(ax, subject, subject.chosen(controls.names(subject.result, "gradient")), "What matters most")


def controls_over_time(ax: Axes, subject: Subject) -> None:
    _over_time(ax, subject, subject.chosen(controls.names(subject.result, "control")), "Controls")


def _over_time(ax: Axes, subject: Subject, name: str, title: str) -> None:
    result = subject.result
    interval = str(result[name].dims[-1])
    labels, shown = controls.leading_rows(result, name, interval, _ROWS)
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
    labels, shown = controls.leading_rows(result, subject.chosen(controls.names(result, "control")), "point", _ROWS)
    _tiles(ax, np.arange(result.sizes["point"] + 1) - 0.5, shown)
    ax.set(title="Controls along the front", xlabel="Point")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.bar_rows(ax, labels)


def _tiles(ax: Axes, borders: np.ndarray, shown: controls.Shown) -> None:
    layer, rows = of_controls(shown), np.arange(len(shown.values) + 1) - 0.5
    mesh = ax.pcolormesh(borders, rows, shown.values, rasterized=True, **style.coloured_by(layer))
    ax.hlines(rows, borders[0], borders[-1], color="white", linewidth=2)
    style.colour_key(ax, mesh, layer)


def convergence(ax: Axes, subject: Subject) -> None:
    result = subject.result
    if "gap_history" in result:
        gaps = 100 * result["gap_history"].values
        ax.plot(np.arange(1, len(gaps) + 1), gaps, marker="o" if len(gaps) < 30 else None, markersize=4)
        ax.set(xlabel="Iteration", ylabel="Relative gap (%)", xlim=(0, len(gaps) + 1))
        if gaps.max() > 20 * gaps.min():
            ax.set_yscale("log")
            ax.yaxis.set_major_formatter(lambda value, _: words.number(value))
        else:
            ax.set_ylim(0, 1.1 * gaps.max() or 1)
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


def _departure_axes(ax: Axes, result: xr.Dataset, name: str) -> Floats:
    """Frame the span in which drivers depart, and give the times in the unit of the x axis."""
    seconds, rate = result["departure_time"].values, result["departure_rate"].values.sum(axis=0)
    used = seconds[rate >= 1e-4 * rate.max()]
    margin = 0.15 * np.ptp(used) + np.diff(seconds).max(initial=0)
    unit = style.time_axis(ax, np.clip([used[0] - margin, used[-1] + margin], *seconds[[0, -1]]), "Departure time")
    ax.set_ylabel(words.labelled(name, words.units_of(result[name])))
    ax.grid()
    return seconds / unit


def _largest_groups(result: xr.Dataset) -> dict[int, str]:
    groups = np.sort(np.argsort(-result["group_size"].values, kind="stable")[:GROUPS])
    return {group: words.short(result["group"].values[group]) for group in groups}


def _of_groups(result: xr.Dataset) -> str:
    return f", in the {GROUPS} largest groups" * (result.sizes["group"] > GROUPS)


def departures(ax: Axes, subject: Subject) -> None:
    """By group, or by path if there are few and some group has a choice."""
    result = subject.result
    times = _departure_axes(ax, result, "departure_rate")
    rates, labels = result["departure_rate"].values, _largest_groups(result)
    if result.sizes["group"] < result.sizes["path"] <= GROUPS:
        rates = result["path_flow"].values
        labels = {path: words.path_label(result, "path", path) for path in range(len(rates))}
    for (row, label), colour in zip(labels.items(), style.COLOURS, strict=False):
        ax.plot(times, rates[row], drawstyle="steps-mid", color=colour, label=label)
        ax.fill_between(times, rates[row], step="mid", color=colour, alpha=0.18, linewidth=0)
    top = rates[list(labels)].max() * (1 + 0.12 * len(labels))  # with room for the legend
    ax.set(title=f"Departures{_of_groups(result)}", ylim=(0, top or 1))
    style.legend(ax, loc="upper left", labelspacing=0.2, borderaxespad=0.1)


def costs(ax: Axes, subject: Subject) -> None:
    """Solid while the group departs, and dotted where a driver would pay that if they did."""
    result = subject.result
    times = _departure_axes(ax, result, "driver_cost")
    cost, rates = result["driver_cost"].values, result["departure_rate"].values
    paid = np.where(rates > 1e-4 * rates.max(axis=1, keepdims=True), cost, np.nan)
    groups = _largest_groups(result)
    for (group, label), colour in zip(groups.items(), style.COLOURS, strict=False):
        ax.plot(times, paid[group], color=colour, label=label)
        ax.plot(times, cost[group], ":", color=colour, linewidth=1.2)
    shown = paid[list(groups)]
    if room := 0.25 * np.nanmax(np.abs(shown), initial=0):
        ax.set_ylim(np.nanmin(shown) - room, np.nanmax(shown) + room)
    ax.set_title(f"What a driver pays{_of_groups(result)}")
    style.legend(ax)
