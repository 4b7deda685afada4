"""`calibrate` on a network that states no demand: from counts to trips, their run, and how far to trust it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from trafficengine._api.calibration.entries import Entries, made_entries, stated_entries
from trafficengine._api.calibration.job import Job, Settings
from trafficengine._api.calibration.mainline import detector_tables
from trafficengine._core.errors import InputError
from trafficengine._network.io.load import load
from trafficengine._network.io.survey import counted
from trafficengine._network.measurements.contradictions import contradictions
from trafficengine._network.measurements.readings import Measurements, clock, listed, mean_of
from trafficengine._network.measurements.streets import Streets
from trafficengine._optimize.estimation.counts import Counts
from trafficengine._optimize.estimation.green import Plans
from trafficengine._optimize.estimation.scores import CrossValidation, cross_validation, uncertainty
from trafficengine._optimize.estimation.search import Search, Trial
from trafficengine._optimize.estimation.zones import Zones
from trafficengine._results.dataset import names
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.discretize.layout import Layout
from trafficengine.plugin import Variable
from trafficengine.plugin._text import WARNING

EVALUATIONS = 30
DETERMINED = 0.25  # a road's standard deviation, as a part of its flow, below which the counts determine it
_CHOICES = 120  # the most times that drivers choose their routes in a run, unless `routing.every` is stated
_PAIR_BY_PAIR = {"zone_spread": 0.0, "end_spread": 0.0}
_READINGS = ("flow", "speed", "observed")
_COUNT, _ROAD = ("count",), ("road",)


def estimated(job: Job, zones: Zones | None, evaluations: int | None) -> tuple[Settings, dict[str, Variable], bool]:
    """The scenario with the trips, the variables that score it, and whether the search was interrupted."""
    frame, tuning = _frame(job), job.tuning
    job.graph = load(job.graph, frame, plugins=job.plugins)
    streets = Streets(job.resolved())
    counts = _counts(job, streets)
    if not np.nansum(counts.flow):
        raise InputError(f"{job.measured.source}: no vehicle was counted, and speeds alone give no trips; add counts")
    job.notes += [WARNING + sentence for sentence in contradictions(job.measured, streets)]
    if streets.scenario.settings.demand:
        entries = stated_entries(job, streets.scenario, counts, zones)
    else:
        entries = made_entries(streets, counts, job.measured, zones, tuning)
    job.notes += entries.notes

    def lay_out(flows: Floats, plans: Plans) -> Layout:
        return job.setup(entries.scenario(flows) | {"nodes": plans}).layout

    search = Search(entries.pairs, counts, tuning, lay_out, entries.rows, streets.hours, entries.courses, job.progress)
    best = search.best(evaluations or EVALUATIONS)
    score = cross_validation(entries.whole, counts, streets, tuning, rescale=entries.courses is None)
    variables = count_variables(job.measured, counts, score) | _road_variables(search, best, streets, job.notes)
    modelled = np.where(np.isfinite(counts.flow) | ~job.measured.fitted[:, None], best.modelled, np.nan)
    variables |= {
        "count_modelled": Variable(_COUNT, mean_of(modelled, 1), "h-1", "the run's mean flow while it was counted"),
        "objective_history": Variable(("evaluation",), search.history, "1", "misfit"),
        "converged": Variable((), search.is_met(best), None, "whether the run meets the counts within their error"),
    }
    job.notes += _remarks(job.measured, counts, best, entries) + score_notes(score)
    on_roads = job.measured.without({job.measured.detectors[k]: "" for k in np.flatnonzero(counts.is_turn)})
    job.measured = replace(on_roads, days=("",), **{key: mean_of(getattr(on_roads, key), 0)[None] for key in _READINGS})
    detectors = detector_tables(job.measured, {name: job.places[name] for name in on_roads.detectors}, 0)
    return (
        frame | entries.scenario(best.flows) | {"detectors": detectors, "nodes": best.plans},
        variables,
        search.interrupted,
    )


def static_score(job: Job, layout: Layout) -> dict[str, Variable]:
    """For a stated table that is scaled pair by pair: the cross-validation of a static fit that does the same."""
    measured, settings = job.measured, layout.scenario.settings
    assert measured.period
    within = (measured.starts >= settings.start) & (measured.starts + measured.period <= layout.grid.end + 1e-6)
    if not within.any() or not np.nansum(measured.flow[:, measured.fitted][..., within]):
        return {}
    own = replace(job, measured=measured.between(settings.start, layout.grid.end))
    counts = _counts(own, streets := Streets(layout.scenario))
    pairs = stated_entries(job, layout.scenario, counts, None).pairs
    score = cross_validation(pairs, counts, streets, job.tuning.model_copy(update=_PAIR_BY_PAIR), rescale=False)
    job.notes += [note.removeprefix(WARNING) for note in score_notes(score)]
    return count_variables(own.measured, counts, score)


def _frame(job: Job) -> Settings:
    """The run covers the counts' time."""
    stated, measured = job.graph.graph.pop("routing", "departure"), job.measured
    job.graph.graph.pop("ran_with", None)
    if measured.period is None:
        settings = job.resolved().settings
        job.notes.append(f"Each count is one reading, which is taken for the whole run from {settings.start:g} s.")
        job.measured = measured = replace(measured, starts=np.array([settings.start]), period=settings.duration)
    start, routing = float(measured.starts[0]), dict(stated) if isinstance(stated, Mapping) else {"type": stated}
    if routing.get("type") == "departure" and measured.end - start > 60 * _CHOICES:
        routing.setdefault("every", 60 * np.ceil((measured.end - start) / _CHOICES / 60).item())
    return {"start": start, "duration": measured.end - start, "routing": routing}


def _counts(job: Job, streets: Streets) -> Counts:
    places = [job.places[name] for name in job.measured.detectors]
    job.measured = replace(job.measured, roads=tuple(place["road"] for place in places))
    along = np.array([place.get("position", np.nan) for place in places])
    return Counts.of(job.measured, streets, along, job.tuning.count_error)


def count_variables(measured: Measurements, counts: Counts, score: CrossValidation) -> dict[str, Variable]:
    sites, flow = [measured.site(name) for name in measured.detectors], mean_of(mean_of(measured.flow, 0), 1)
    moved = [np.nan if site.moved is None else site.moved for site in sites]
    errors, meaning = [score.model, score.plain_guess], "sum of absolute errors over the sum of the counts left out"
    return {
        "count": Variable(_COUNT, names(measured.detectors), None, "a count of a road or of a turn"),
        "count_road": Variable(_COUNT, names(measured.roads), None, "the road that it is on"),
        "count_next_road": Variable(_COUNT, names(site.next_road for site in sites), None, "that of a turning count"),
        "count_moved": Variable(_COUNT, moved, "m", "distance from its coordinates to its road"),
        "count_measured": Variable(_COUNT, flow, "h-1", "mean counted flow"),
        "count_fitted": Variable(_COUNT, np.isfinite(counts.mean), None, "whether the fit had it"),
        "count_left_out": Variable(
            _COUNT, score.predicted * flow / (counts.mean + 1e-12), "h-1", "the same, as predicted without it"
        ),
        "predictor": Variable(("predictor",), names(["model", "plain_guess"]), None, "what predicts a count"),
        "cross_validation": Variable(("predictor",), errors, "1", meaning),
    }


def score_notes(score: CrossValidation) -> list[str]:
    if np.isnan(score.model):
        return [f"{WARNING}With counts on only one road, nothing checks the fit. Count more roads."]
    figures = (
        f"At counts left out, a static fit errs by {score.model:.0%}, and a plain guess by {score.plain_guess:.0%}"
    )
    if score.model < score.plain_guess:
        return [f"{figures}."]
    return [f"{WARNING}{figures}. So do not trust the flows of roads that were not counted."]


def _road_variables(search: Search, best: Trial, streets: Streets, notes: list[str]) -> dict[str, Any]:
    fit = best.fits[0] if len(best.fits) == 1 else search.pooled(best.loading.tocsr())
    deviation, to_count = uncertainty(fit, best.loading, search.counts, streets)
    flow, rank = (best.loading @ fit.flows)[: len(deviation)], np.zeros(len(deviation), np.int32)
    relative = np.divide(deviation, flow, out=np.full(len(flow), np.nan), where=flow > 0)
    rank[to_count], determined = np.arange(1, len(to_count) + 1), relative < DETERMINED
    determined[search.counts.road[np.isfinite(search.counts.mean) & ~search.counts.is_turn]] = True
    roads = (streets.scenario.roads[k].name for k in to_count[:5])
    notes.append(
        f"The counts determine {determined[streets.roads].sum():,} of the {counted(len(streets.roads), 'road')}."
        + f" More would help most on {listed(roads)}." * bool(len(to_count))
    )
    return {
        "flow_uncertainty": Variable(_ROAD, relative, "1", "standard deviation of the estimated flow, over that flow"),
        "determined": Variable(_ROAD, determined, None, "whether the counts determine its flow"),
        "next_count": Variable(_ROAD, rank, None, "its rank among the roads where a count would help most, or 0"),
    }


def _remarks(measured: Measurements, counts: Counts, best: Trial, entries: Entries) -> list[str]:
    periods, start, hours = counts.flow.shape[1], float(measured.starts[0]), counts.period
    notes = [
        f"Estimated {best.flows.sum() * hours:,.0f} trips of {counted(len(entries.pairs.flow), 'pair')}, in "
        f"{counted(periods, 'period')} from {clock(start)} to {clock(measured.end)}."
        + f" They are those of the mean of {len(measured.days)} days."
        * (len(measured.days) > 1)
    ]
    timed = [
        node.name for node in best.layout.scenario.nodes if node.name in best.plans and node.rule and node.rule.timing
    ]
    dark = [name for name in best.plans if name not in timed]
    if best.plans:
        notes.append(
            f"{WARNING}Some signals could not pass the counted traffic."
            + f" The green times were changed at the nodes {listed(timed, 6)}." * bool(timed)
            + f" No timing of its phases would do at {listed(dark, 6)}, so the lights there are off." * bool(dark)
            + " State the true plans, or give --tune retime=false."
        )
    if (unseen := np.flatnonzero(np.isnan(counts.flow).all(axis=0))).size:
        notes.append(
            f"{WARNING}Nothing was counted in {counted(len(unseen), 'period')}, the first at "
            f"{clock(start + 3600 * hours * unseen[0])}, whose trips are interpolated. --from and --to choose one peak."
        )
    model, count = (mean_of(np.where(np.isnan(counts.flow), np.nan, each), 1) for each in (best.modelled, counts.flow))
    if (unmet := np.flatnonzero(2 * (model - count) ** 2 > 100 * (model + count))).size:
        worst = unmet[np.argsort(-np.abs(model - count)[unmet])]
        examples = listed((f"{measured.detectors[k]} ({model[k]:,.0f} for {count[k]:,.0f} veh/h)" for k in worst), 5)
        notes.append(
            f"{WARNING}The run misses {counted(len(unmet), 'count')} by a GEH over 10: {examples}. Check their places, "
            "and the lanes and signals that lead to them."
        )
    return notes
