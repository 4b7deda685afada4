"""The totals of two runs side by side, and how sure their change is: over the days, and at a finer step."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from trafficengine._api.days.step import FINER, REMEDY, TRAVEL_TIME, refined, relative_change, totals_of
from trafficengine._api.setup import Setup
from trafficengine._results.dataset import names, network_in
from trafficengine._results.days import Paired, interval, is_within, paired_days, totals_in
from trafficengine._solver.discretize.arrays import Floats
from trafficengine.plugin import Variable

_FEW_DAYS = 10
_LARGE = 0.25  # of the change


def changes_of_totals(
    before: xr.Dataset, after: xr.Dataset, check_step: bool, plugins: Sequence[object]
) -> tuple[dict[str, Variable], list[str], list[str]]:
    """A comparison's variables by `figure`, its notes and its warnings."""
    figures = [name for name in totals_in(after) if name in before and "objective" not in name]
    pair, notes = paired_days(before, after, figures), []
    old, new = pair.before.mean(axis=0), pair.after.mean(axis=0)
    columns: dict[str, tuple[Any, str]] = {
        "figure": (names(figures), "a figure of the whole run"),
        "figure_units": (names(after[name].attrs["units"] for name in figures), ""),
        "before": (old, "in the first result"),
        "after": (new, "in the second result"),
        "change": (new - old, "from the first result to the second"),
    }
    variables, warnings, time = {}, list(pair.warnings), figures.index(TRAVEL_TIME)
    if pair.days:
        low, high = interval(pair.after - pair.before)
        columns["change_low"] = low, "lower end of the 95% interval of the mean change"
        columns["change_high"] = high, "upper end of the 95% interval of the mean change"
        variables["days"] = Variable((), len(pair.days), None, "days that were paired")
        notes.append(f"Totals are means over {len(pair.days):,} paired days. Roads' changes are of the stated day.")
        warnings += _doubts_of_days(len(pair.days), new[time] - old[time], low[time], high[time])
    if check_step:
        first, second = (_finer(run, pair, figures, plugins) for run in (before, after))
        coarse, fine = new[time] - old[time], second[time] - first[time]
        columns["checked_change"] = second - first, "the change at a quarter of the step"
        error = relative_change(coarse, fine, old[time])
        meaning = "relative change of the difference in travel time at a quarter of the step"
        variables["step_error"] = Variable((), error, None, meaning)
        if abs(error) > _LARGE:
            warnings.append(
                f"The change in travel time depends on the step: it is {coarse:+,.4g} h, but {fine:+,.4g} h at a "
                f"quarter of the step. {REMEDY}"
            )
    variables |= {name: Variable(("figure",), data, None, meaning) for name, (data, meaning) in columns.items()}
    return variables, notes, warnings


def _doubts_of_days(count: int, change: float, low: float, high: float) -> list[str]:
    if count < 2:
        return ["One day gives no interval; give `variation` more `days`."]
    within = (
        f"The change in travel time, {change:+,.4g} h, is within the noise of the days, and may be chance: its 95% "
        f"interval, {low:+,.4g} to {high:+,.4g} h, includes zero. More `days` narrow it."
    )
    few = f"With only {count} days the intervals are rough; give `variation` 20 `days` or more."
    return [within] * (is_within(low, high) and bool(high > low)) + [few] * (count < _FEW_DAYS)


def _finer(run: xr.Dataset, pair: Paired, figures: Sequence[str], plugins: Sequence[object]) -> Floats:
    """By figure, over the same days. A figure that a plain run does not give is NaN."""
    totals = totals_of(Setup(refined(network_in(run), run, FINER), plugins, None), bool(pair.days))
    rows = run.get_index("day").get_indexer(pair.days) if pair.days else 0
    return np.array([np.mean(totals[name][rows]) if name in totals else np.nan for name in figures])
