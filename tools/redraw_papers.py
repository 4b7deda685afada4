#!/usr/bin/env python3
"""Redraw the papers' experiments from the examples in networks/: redraw_papers.py FOLDER

gkm_levels   Goatin, Klar and Mezquita-Nieto, figures 7 and 8: both objectives over pairs of turning shares
gkm_front    their figure 10: travel time against distance, with controls on ever more intervals
ghu_fronts   Göttlich, Herty and Ulke, figures 8 and 10: distance against pollution, without and with idling
guidance     after Samaranayake et al.: travel time against the share of drivers who follow route guidance
bressan      Bressan, figure 16: the optimal departures of Example 4
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import trafficengine as te

NETWORKS = Path(__file__).resolve().parent.parent / "networks"
OBJECTIVES = ("total_travel_time", "total_travel_distance")
SHARES = {  # each one's parameter, and its value while others vary (GKM 26)
    "α fast": ("roads.r1.turns.r2.fast", 1 / 2),
    "α slow": ("roads.r1.turns.r2.slow", 1 / 3),
    "β fast": ("roads.r2.turns.r4.fast", 1 / 2),
    "β slow": ("roads.r2.turns.r4.slow", 1 / 3),
}
PAIRS = (("α fast", "β fast"), ("α slow", "β slow"), ("α fast", "α slow"), ("β fast", "β slow"))

LOOKS = {"axes.spines.top": False, "axes.spines.right": False, "grid.color": "#edf0f2", "axes.axisbelow": True}


def gkm_levels(effort: argparse.Namespace) -> Figure:
    figure, axes = plt.subplots(2, len(PAIRS), figsize=(16, 7.2), squeeze=False, layout="constrained")
    for column, pair in zip(axes.T, PAIRS, strict=True):
        vary = {
            key: np.linspace(0, 1, effort.points).tolist() if name in pair else [fixed]
            for name, (key, fixed) in SHARES.items()
        }
        result = te.sweep(NETWORKS / "seven_roads.graphml", vary)
        for ax, objective in zip(column, OBJECTIVES, strict=True):
            te.plot(result, variable=objective, ax=ax)
            ax.set(xlabel=f"{pair[0]} (share)", ylabel=f"{pair[1]} (share)")
    return figure


def gkm_front(effort: argparse.Namespace) -> Figure:
    figure, ax = plt.subplots(figsize=(7.2, 4.8), layout="constrained")
    model = te.Model(te.load(NETWORKS / "seven_roads.graphml"))
    te.plot(model.pareto(OBJECTIVES, "turns", 1, points=effort.points, evaluations=effort.evaluations), "front", ax=ax)
    ax.lines[0].set_label("1 interval")
    for intervals, colour, marker in ((2, "#e69f00", "s"), (8, "#009e73", "d")):
        front = model.pareto(OBJECTIVES, "turns", intervals, points=effort.points, evaluations=effort.evaluations)
        ax.plot(*front["objective"].values.T, color=colour, marker=marker, markersize=4, label=f"{intervals} intervals")
    ax.legend(handles=[ax.lines[0], *ax.lines[2:], ax.lines[1]], frameon=False)
    return figure


def ghu_fronts(effort: argparse.Namespace) -> Figure:
    """Each objective is divided by its own optimum, as in the paper."""
    figure, axes = plt.subplots(2, 2, figsize=(11, 8), layout="constrained")
    for (left, right), idle_weight in zip(axes, (0, 0.5), strict=True):
        scenarios = [NETWORKS / "six_roads_air.toml", {"air": {"idle_weight": idle_weight}}]
        model = te.Model(te.load(NETWORKS / "six_roads.graphml", scenarios))
        front = model.pareto(
            ["max:total_travel_distance", "air_pollution"],
            "speed",
            points=effort.points,
            evaluations=effort.evaluations,
        )
        distance, pollution = front["objective"].values.T
        for name in ("objective", "initial_objective"):
            front[name] = front[name] / np.array([distance.max(), pollution.min()])
        te.plot(front, "front", ax=left)
        left.set(xlabel="Distance, as a part of the most", ylabel="Pollution, as a multiple of the least")
        left.set_title(f"κ = {idle_weight:g}", loc="right")
        te.plot(front, "front-controls", ax=right)
    return figure


def guidance(effort: argparse.Namespace) -> Figure:
    """The corridor is our own, so the numbers are not theirs."""
    figure, ax = plt.subplots(figsize=(7.2, 4.2), layout="constrained")
    shares, hours = np.linspace(0, 1, effort.points // 2 + 1), []
    for share in shares:
        model = te.Model(te.load(NETWORKS / "incident.graphml", {"controls": {"routes": {"compliance": share}}}))
        best = model.optimize("total_travel_time", "routes", evaluations=effort.evaluations) if share else model.run()
        hours.append(float(best["total_travel_time"].sum()))
    ax.plot(100 * shares, hours, color="#0072b2", marker="o", markersize=4)
    ax.set(xlabel="Drivers who follow guidance (%)", ylabel="Total travel time (h)", ylim=(0, None))
    ax.set_title("Optimal route guidance around an incident", loc="left", weight="bold")
    ax.grid()
    return figure


def bressan(effort: argparse.Namespace) -> Figure:
    """The method is exact, so its effort is fixed."""
    figure, axes = plt.subplots(2, figsize=(7.2, 6.4), layout="constrained")
    result = te.Model(te.load(NETWORKS / "two_groups.graphml")).departures(method="exact")
    for ax, kind in zip(axes, ("costs", "departures"), strict=True):
        te.plot(result, kind, ax=ax)
    return figure


EXPERIMENTS = {draw.__name__: draw for draw in (gkm_levels, gkm_front, ghu_fronts, guidance, bressan)}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="where the pictures go")
    parser.add_argument("--only", choices=EXPERIMENTS, action="append", help="draw just this one; repeats")
    parser.add_argument("--points", type=int, default=21, help="on each front, and along each side of a sweep")
    parser.add_argument("--evaluations", type=int, default=1000, help="the most that one search may take")
    options = parser.parse_args(arguments)
    options.folder.mkdir(parents=True, exist_ok=True)
    for name in options.only or EXPERIMENTS:
        with plt.rc_context(LOOKS):
            figure, path = EXPERIMENTS[name](options), options.folder / f"{name}.png"
            figure.savefig(path, dpi=100)
        plt.close(figure)
        print(f"Saved {path}", flush=True)


if __name__ == "__main__":
    main()
