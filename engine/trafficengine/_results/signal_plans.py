"""Each signal's plan and its delay. A search for timings keeps those that it started from, to show beside its own."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from trafficengine._network.scenario import Scenario
from trafficengine._network.signals import signals_of
from trafficengine._results.dataset import names
from trafficengine.plugin import Variable

_KEPT = {
    "cycle": ("s", "cycle"),
    "offset": ("s", "offset"),
    "delay": ("s", "mean delay of a vehicle"),
    "flow": ("h-1", "flow through the signal"),
}


class Plan(NamedTuple):
    cycle: float
    offset: float
    delay: float
    flow: float
    greens: tuple[float, ...]

    @property
    def timing(self) -> list[float]:
        return [round(seconds, 3) for seconds in (self.cycle, self.offset, *self.greens)]


def plans_of(scenario: Scenario, junctions: pd.DataFrame | None) -> dict[str, Plan]:
    """By the signal's name. Its delay is that of its nodes in the junction table, weighted by their flows."""
    plans, rows = {}, None if junctions is None else junctions[junctions["level"] == "junction"]
    for signal in signals_of(scenario):
        flow, delay = 0.0, np.nan
        if rows is not None:
            own = rows[rows["node"].isin([scenario.nodes[node].name for node in signal.nodes])]
            if flow := float(own["flow_veh_h"].sum()):
                delay = float((own["delay_s"] * own["flow_veh_h"]).sum()) / flow
        greens = tuple(float(stage.duration) for stage in signal.stages if stage.least is not None)
        plans[signal.name] = Plan(float(signal.cycle), float(signal.offset % signal.cycle), delay, flow, greens)
    return plans


def initial_plan_variables(plans: Mapping[str, Plan]) -> dict[str, Variable]:
    greens = np.full((len(plans), max(len(plan.greens) for plan in plans.values())), np.nan)
    for row, plan in zip(greens, plans.values(), strict=True):
        row[: len(plan.greens)] = plan.greens
    variables = {
        f"initial_signal_{key}": Variable(
            ("signal",), np.array([getattr(plan, key) for plan in plans.values()]), units, f"{text}, as stated"
        )
        for key, (units, text) in _KEPT.items()
    }
    return variables | {
        "signal": Variable(("signal",), names(plans), None, "signal"),
        "initial_signal_greens": Variable(("signal", "green"), greens, "s", "greens in their order, as stated"),
    }


def initial_plans(result: xr.Dataset) -> dict[str, Plan]:
    if "initial_signal_greens" not in result:
        return {}
    numbers = np.transpose([result[f"initial_signal_{key}"].values for key in _KEPT]).tolist()
    greens = (tuple(row[np.isfinite(row)].tolist()) for row in result["initial_signal_greens"].values)
    return {
        name: Plan._make([*own, each]) for name, own, each in zip(result["signal"].values, numbers, greens, strict=True)
    }
