"""A run's totals by day, their statistics, and the interval of a change between two such runs."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from trafficengine._results.catalogue import is_headline
from trafficengine._results.dataset import as_dataset, names
from trafficengine._solver.discretize.arrays import Floats
from trafficengine.plugin import Variable

PERCENTILES = (5, 10, 50, 80, 90, 95)
_PAIR, _AS_STATED = ("origin", "destination"), "as_stated"  # an attribute of a total: its value in the run itself
_CHANCE = 0.975  # at the upper end of an interval
VARIABLES = {
    "day": (("day",), None, "day"),
    "day_demand": (("day",), "1", "the factor on the day's demand"),
    "total": (("total",), None, "a total of the whole run, all classes together"),
    "percentile": (("percentile",), "%", "percentile"),
    "day_mean": (("total",), None, "mean over the days"),
    "day_sd": (("total",), None, "standard deviation over the days"),
    "day_percentile": (("percentile", "total"), None, "percentiles over the days"),
    "od_travel_time_mean": (_PAIR, "s", "mean over the days of a day's time for each trip"),
    "od_travel_time_sd": (_PAIR, "s", "standard deviation over the days of a day's time for each trip"),
    "od_travel_time_95": (_PAIR, "s", "95th percentile over the days of a day's time for each trip"),
    "od_buffer_index": (_PAIR, "1", "the 95th percentile over the mean, less 1"),
}


class DayFigures(NamedTuple):
    """What is kept of one day's run."""

    totals: dict[str, Any]
    pair_times: Any  # `od_travel_time`, or None
    demand: float
    warnings: list[str]


def has_days(result: xr.Dataset) -> bool:
    """A fit of several days has a dimension `day` too, but no totals along it."""
    return "day_mean" in result and "day" in result.dims


def totals_in(run: xr.Dataset) -> list[str]:
    """The names of its figures for the whole run, by day or not."""
    return [str(name) for name, each in run.variables.items() if is_headline(each) or _AS_STATED in each.attrs]


def total_by_day(run: xr.Dataset, name: str) -> Floats:
    """All classes together. A run with no days has one value."""
    values = run[name].values
    return values.reshape(len(values) if "day" in run[name].dims else 1, -1).sum(axis=1)


def with_days(run: xr.Dataset, labels: Sequence[Any], days: Sequence[DayFigures]) -> xr.Dataset:
    """The run with its totals by `day`. All else stays that of the scenario as stated."""
    totals = [name for name in days[0].totals if name in run and all(name in day.totals for day in days)]
    by_day = {name: np.array([day.totals[name] for day in days], float) for name in totals}
    table = np.array([values.reshape(len(days), -1).sum(axis=1) for values in by_day.values()]).T
    data = {
        "day": names(labels) if isinstance(labels[0], str) else np.array(labels),
        "day_demand": np.array([day.demand for day in days]),
        "total": names(totals),
        "percentile": np.array(PERCENTILES),
        "day_mean": table.mean(axis=0),
        "day_sd": table.std(axis=0, ddof=1) if len(days) > 1 else np.full(len(totals), np.nan),
        "day_percentile": np.percentile(table, PERCENTILES, axis=0),
    }
    if all(day.pair_times is not None for day in days):
        data |= _reliability(np.array([day.pair_times for day in days]))
    declared = {name: Variable(VARIABLES[name][0], each, *VARIABLES[name][1:]) for name, each in data.items()}
    added = dict(as_dataset(declared).variables)
    for name, values in by_day.items():
        stated = run.variables[name]
        attrs = stated.attrs | {_AS_STATED: stated.values.ravel().astype(float)}
        added[name] = xr.Variable(("day", *stated.dims), values, attrs, fastpath=True)
    return run.assign(added)


def _reliability(times: Floats) -> dict[str, Floats]:
    """From times by [day, origin, destination], over the days on which a pair has trips."""
    counts = np.isfinite(times).sum(axis=0)
    place, ranked = 0.95 * (counts - 1).clip(0), np.sort(times, axis=0)  # NaN comes last
    below, above = (np.take_along_axis(ranked, end(place).astype(int)[None], 0)[0] for end in (np.floor, np.ceil))
    high = below + place % 1 * (above - below)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(times, axis=0) / counts
        return {
            "od_travel_time_mean": mean,
            "od_travel_time_sd": np.sqrt(np.nansum((times - mean) ** 2, axis=0) / (counts - 1).clip(0)),
            "od_travel_time_95": high,
            "od_buffer_index": high / mean - 1,
        }


def stated_day(result: xr.Dataset) -> xr.Dataset:
    """With the totals that belong to its maps and time series."""
    if not has_days(result):
        return result
    return _one_day(result, lambda total: np.reshape(total.attrs[_AS_STATED], total.shape[1:])).drop_dims("day")


def mean_day(result: xr.Dataset) -> xr.Dataset:
    """With each total's mean over the days."""
    return _one_day(result, lambda total: total.values.mean(axis=0))


def _one_day(result: xr.Dataset, value_of: Any) -> xr.Dataset:
    def single(total: xr.Variable) -> xr.Variable:
        attrs: Mapping[str, Any] = {key: value for key, value in total.attrs.items() if key != _AS_STATED}
        return xr.Variable(total.dims[1:], np.asarray(value_of(total)), attrs, fastpath=True)

    totals = {
        name: single(each) for name, each in result.variables.items() if _AS_STATED in each.attrs and "day" in each.dims
    }
    return result.assign(totals) if totals else result


def interval(changes: Floats) -> tuple[Floats, Floats]:
    """A 95% interval of the mean of paired changes, by [day, figure].

    Queues make changes skewed, and then Student's interval is too short on the side of the tail. So each end is the
    further of his, and of the one that Hall's cubic transformation (1992) corrects for the skewness.
    """
    from scipy.special import stdtrit

    count, mean = len(changes), changes.mean(axis=0)
    if count < 2:
        return mean * np.nan, mean * np.nan
    spread, t = changes.std(axis=0, ddof=1), stdtrit(count - 1, _CHANCE) * np.array([[1.0], [-1.0]])
    cubes = (((changes - mean) / np.where(spread > 0, spread, 1)) ** 3).sum(axis=0)
    skew = cubes * np.sqrt(count) / max((count - 1) * (count - 2), 1)  # the adjusted sample skewness, over √count
    root = np.cbrt(1 + skew * (t - skew / 6))
    hall = 3 * (t - skew / 6) / (root**2 + root + 1)  # 3 (root − 1) / skew, also where the skewness is 0
    error = spread / np.sqrt(count)
    return mean - error * np.maximum(t[0], hall[0]), mean - error * np.minimum(t[1], hall[1])


class Paired(NamedTuple):
    """Two runs' totals, by [day, figure]. Unless both have days, there is one row: of the scenarios as stated."""

    before: Floats
    after: Floats
    days: list[Any]  # none, or those that both have
    warnings: list[str]


def paired_days(before: xr.Dataset, after: xr.Dataset, figures: Sequence[str]) -> Paired:
    runs, warnings = [before, after], []
    own = [run["day"].values.tolist() for run in runs if has_days(run)]
    days = sorted(set(own[0]) & set(own[1]), key=own[0].index) if len(own) == 2 else []
    if own and not days:
        warnings.append(
            "The two runs have no day in common, so their scenarios are compared as stated, with no interval. Give "
            "both the same `variation`."
        )
    elif days and len(days) < max(map(len, own)):
        warnings.append(f"Only the {len(days):,} days that both runs have are compared.")

    def table(run: xr.Dataset) -> Floats:
        rows = run.get_index("day").get_indexer(days) if days else np.zeros(1, int)
        run = run if days else stated_day(run)
        return np.array([total_by_day(run, name).take(rows, mode="clip") for name in figures]).T

    return Paired(table(before), table(after), days, warnings)


def is_within(low: float, high: float) -> bool:
    """Whether an interval leaves it open that nothing changes."""
    return not (low > 0 or high < 0)
