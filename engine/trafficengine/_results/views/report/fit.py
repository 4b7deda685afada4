"""The answer of a fit, or of a run against measurements: how far off it is, where, and whether to trust it."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from trafficengine._network.measurements.readings import mean_of
from trafficengine._results.fit_errors import GOOD_GEH, good_hours, hourly_geh, percentage_error
from trafficengine._results.views import words
from trafficengine._results.views.detector_charts import readings
from trafficengine._results.views.layers import Layer, on_cells, steady
from trafficengine._results.views.report.figures import Figure, cards
from trafficengine._results.views.report.markup import ROWS, Answer, Html, alert, place, section, table, tag, verdict
from trafficengine._results.views.subject import Subject
from trafficengine._solver.discretize.arrays import Floats

_GOOD_SHARE, _GOOD_SPEED = 85.0, 15.0  # %: of the hours with a good GEH, at least; the error of speeds, at most


class Sites(NamedTuple):
    """Where something was measured. Flows and speeds are [modelled or measured, day, site, period]."""

    names: list[str]
    roads: list[int]
    at: Floats  # the fraction of the way along the road
    fitted: np.ndarray
    flow: Floats
    speed: Floats
    period: float


def is_fit(result: xr.Dataset) -> bool:
    return result.attrs["kind"] in ("calibrate", "compare") and (
        "measured_flow" in result or "count_measured" in result
    )


def answer(subject: Subject) -> Answer:
    result = subject.result
    sites = _counts(subject) if "count_measured" in result else _detectors(subject)
    flow_error, speed_error, good = _errors(result, sites)
    errors = {"flows": round(flow_error, 1), "speeds": round(speed_error, 1)}
    shown = {
        "Error of flows": Figure(errors["flows"], "%", note="mean, of each reading"),
        "Error of speeds": Figure(errors["speeds"], "%", note=f"at most {_GOOD_SPEED:g}% is good"),
        f"Counts with a GEH under {GOOD_GEH:g}": Figure(good, "%", note=f"at least {_GOOD_SHARE:g}% is good"),
    }
    faults = [f"only {good:.0f}% of the hourly counts are met, where {_GOOD_SHARE:g}% should be"] * (good < _GOOD_SHARE)
    faults += [f"speeds are off by more than {_GOOD_SPEED:g}%"] * (errors["speeds"] > _GOOD_SPEED)
    off = " and ".join(f"{name} by {words.number(value)}%" for name, value in errors.items() if np.isfinite(value))
    text = (
        f"The model misses the measured {off}, on average." if off else "No measurement can be set against the model."
    )
    cautions = [
        alert(f"The fit is poor: {', and '.join(faults)}. Check the worst places below before you rely on it.")
    ] * bool(faults)
    if "cross_validation" in result:
        model, guess = (
            100 * float(result["cross_validation"].sel(predictor=name)) for name in ("model", "plain_guess")
        )
        shown["Error at counts left out"] = Figure(model, "%", note=f"a plain guess has {words.number(guess)}%")
        text += f" At counts that it was not given, it is off by {words.number(model)}%." * bool(np.isfinite(model))
        cautions += [alert("Where nothing was counted, the model is no better than a plain guess.")] * (model >= guess)
    layers = _layers(subject, sites)
    return Answer(
        "How well does the model fit?",
        [verdict(text), *cautions, cards({title: each for title, each in shown.items() if np.isfinite(each.value)})],
        tables=[_sites_section(subject, sites)],
        details=[_next_counts(subject)],
        charts=("detectors", "counts", "diagrams", *["convergence"] * (result.sizes.get("evaluation", 0) > 1)),
        layer=next(iter(layers), ""),
        layers=layers,
    )


def _errors(result: xr.Dataset, sites: Sites) -> list[float]:
    """Of flows, of speeds, and the share of good hours. A comparison holds its own, first of what was fitted."""
    if "flow_error" in result:
        table = result[["flow_error", "speed_error", "geh_under_5"]].sel(guess="model", drop=True).to_pandas()
        return table.loc[table.notna().any(axis=1).idxmax()].tolist()
    flow, speed = sites.flow[:, :, sites.fitted], sites.speed[:, :, sites.fitted]
    return [float(percentage_error(*flow)), float(percentage_error(*speed)), good_hours(flow[0], flow[1], sites.period)]


def _detectors(subject: Subject) -> Sites:
    result = subject.result
    roads = [subject.places.number[name] for name in result["detector_road"].values]
    flow, speed = (
        np.array([readings(result, f"{side}_{name}") for side in ("detector", "measured")])
        for name in ("flow", "speed")
    )
    at = result["detector_position"].values / np.maximum(subject.places.lengths[roads], 1e-9)
    fitted = result["detector_weight"].values > 0
    return Sites(result["detector"].values.tolist(), roads, at, fitted, flow, speed, result["period"].attrs["length"])


def _counts(subject: Subject) -> Sites:
    """Those of an estimate of trips, each as one hourly flow."""
    result, places = subject.result, subject.places
    roads = [places.number[name] for name in result["count_road"].values]
    names = [
        f"{name}: " * (name != places.ids[road])
        + places.stretch(road)
        + (f", into {places.street[places.number[onward]]}" if onward else "")
        for name, road, onward in zip(result["count"].values, roads, result["count_next_road"].values, strict=True)
    ]
    flow = np.array([result[f"count_{side}"].values for side in ("modelled", "measured")])[:, None, :, None]
    fitted = result["count_fitted"].values.astype(bool)
    return Sites(names, roads, np.full(len(roads), 0.5), fitted, flow, flow * np.nan, 3600.0)


def _means(pair: Floats) -> Floats:
    """Modelled and measured by site, over the readings that have both."""
    return mean_of(np.where(np.isnan(pair.sum(axis=0)), np.nan, pair), (1, 3))


def _sites_section(subject: Subject, sites: Sites) -> Html:
    """Worst first: by how far its GEH, or its error of speeds, is from good."""
    geh = mean_of(hourly_geh(sites.flow[0], sites.flow[1], sites.period), (0, 2))
    columns: dict[str, Floats] = {}
    for name, units, pair in (("flow", "veh/h", sites.flow), ("speed", "km/h", sites.speed)):
        if np.isfinite(pair[1]).any():
            modelled, measured = _means(pair).round(0 if name == "flow" else 1)
            columns |= {f"Measured ({units})": measured, f"Modelled ({units})": modelled}
            columns[f"Error of {name}s (%)"] = percentage_error(pair[0], pair[1], (0, 2)).round(1)
            columns |= {"GEH": geh.round(1)} if name == "flow" else {}
    badness = np.nan_to_num(
        np.fmax(geh / GOOD_GEH, percentage_error(sites.speed[0], sites.speed[1], (0, 2)) / _GOOD_SPEED), nan=-1
    )
    rows = []
    for rank, k in enumerate(np.argsort(-badness, kind="stable"), 1):
        road, name = sites.roads[k], sites.names[k]
        street = subject.places.names[road]
        label = name + f", {street}" * bool(street and street not in name) + " (left out)" * (not sites.fitted[k])
        looks = {"at": round(float(sites.at[k]), 3), "dot": rank > ROWS, "poor": bool(badness[k] > 1)}
        rows.append(
            [place(label, [subject.places.ids[road]], rank, **looks), *(float(each[k]) for each in columns.values())]
        )
    about = "Means over the measured periods. A red number marks a poor fit. Those left out count in no figure above."
    return section("detectors", "Measured and modelled, worst first", table(["Place", *columns], rows), about=about)


def _layers(subject: Subject, sites: Sites) -> dict[str, Layer]:
    result, layers = subject.result, {}
    if "determined" in result:
        unknown = on_cells(result, 100 * np.minimum(result["flow_uncertainty"].values, 1))
        layers["uncertainty"] = steady("uncertainty of the flow", "% of the flow", "heat", unknown, top=100)
        layers["undetermined"] = steady(
            "not determined by the counts",
            "1 if so",
            "heat",
            on_cells(result, 1.0 - result["determined"].values),
            top=1,
        )
    for name, pair in (("flow", sites.flow), ("speed", sites.speed)):
        modelled, measured = _means(pair)
        known, by_road = measured > 0, np.full(result.sizes["road"], np.nan)
        errors = 100 * (modelled[known] / measured[known] - 1)
        order = np.argsort(np.abs(errors))  # the worst of a road's sites comes last, and stays
        by_road[np.array(sites.roads)[known][order]] = errors[order]
        if known.any():
            layers[f"{name}_error"] = steady(f"error of the model's {name}", "%", "signed", on_cells(result, by_road))
    return layers


def _next_counts(subject: Subject) -> Html:
    if "next_count" not in subject.result:
        return Html()
    result, places = subject.result, subject.places
    ranks = result["next_count"].values
    roads = sorted(np.flatnonzero(ranks).tolist(), key=ranks.__getitem__)
    items = (
        tag("li", place(places.stretch(road), [places.ids[road]], chr(ord("A") + k), at=0.5))
        for k, road in enumerate(roads)
    )
    unknown = places.lengths[~result["determined"].values.astype(bool)].sum() / places.lengths.sum()
    about = f"The counts do not determine the traffic on {unknown:.0%} of the roads' length. These would help most."
    return section("next-counts", "Where to count next", tag("ul", *items), about=about)
