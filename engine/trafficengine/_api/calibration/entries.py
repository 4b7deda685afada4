"""The entries of a trip table that is to be estimated: made from the map, or those of a table that is stated."""

from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from trafficengine._api.calibration.job import Job, Settings
from trafficengine._core.errors import InputError
from trafficengine._core.writing import PathLike
from trafficengine._network.io.demand import read_trip_table
from trafficengine._network.io.load import load
from trafficengine._network.io.survey import counted
from trafficengine._network.measurements.columns import words
from trafficengine._network.measurements.readings import Measurements, listed
from trafficengine._network.measurements.sites import kind_of_vehicle
from trafficengine._network.measurements.streets import Streets
from trafficengine._network.measurements.zone_files import read_zones
from trafficengine._network.scenario import Scenario
from trafficengine._optimize.estimation.counts import Counts
from trafficengine._optimize.estimation.fit import Errors, most_probable
from trafficengine._optimize.estimation.loading import routed_loading
from trafficengine._optimize.estimation.prior import Pairs, gravity, prior_for, thinned
from trafficengine._optimize.estimation.tuning import EstimateTuning
from trafficengine._optimize.estimation.zones import Zones, stated_zones, zones_of_map
from trafficengine._solver.discretize.arrays import Floats, Ints
from trafficengine.plugin._text import WARNING

HEAVY = 2.0  # car equivalents of a truck or bus that only the counts name, as in the Highway Capacity Manual
_MOST_ADDED = 50  # counted roads that get zones of their own


@dataclass
class Entries:
    pairs: Pairs
    whole: Pairs  # the same before any was dropped, and so before any count had a say
    times: Floats  # the periods' borders
    heads: list[dict[str, Any]]  # the rows of the demand, without their flows
    rows: tuple[Ints, Floats]  # each one's pair, and its share of that
    courses: Floats | None = None  # by [pair, period]: the stated flows
    settings: Settings = field(default_factory=dict)  # what else the scenario needs
    notes: list[str] = field(default_factory=list)

    def scenario(self, flows: Floats) -> Settings:
        """With these flows by [pair, period]."""
        return self.settings | _demand(self.heads, self.times, flows[self.rows[0]] * self.rows[1][:, None])


def _demand(heads: list[dict[str, Any]], times: Floats, flows: Floats) -> Settings:
    rows = [
        head | {"flow": [list(step) for step in zip(times.tolist(), [*values, 0.0], strict=True)]}
        for head, values in zip(heads, flows.round(4).clip(1e-4).tolist(), strict=True)
    ]
    return {"demand": rows, "demand_scale": 1.0}


def users_zones(job: Job, path: PathLike, table: Any, options: dict[str, Any], tuning: EstimateTuning) -> Zones:
    """Their nodes get their names, as `trip_zone`. A trip `table` between them becomes the graph's demand."""
    streets = Streets(scenario := job.resolved())
    zones, empty = stated_zones(streets, read_zones(Path(path), streets, job.notes), tuning)
    job.notes += [f"{WARNING}These zones hold no street, and get no trips: {listed(empty)}."] * bool(empty)
    districts: dict[str, Any] = {name: ({}, {}) for name in zones.names}
    for node, zone, weights in zip(zones.node, zones.zone, zones.weights.T.tolist(), strict=True):
        if zone < len(zones.names):
            job.graph.nodes[name := scenario.nodes[node].name]["trip_zone"] = zones.names[zone]
            for side, weight in zip(districts[zones.names[zone]], weights, strict=True):
                side.update({name: weight} if weight else {})
    if isinstance(table, str | Path):
        settings = {
            "demand": table,
            "notes": job.notes,
            "classes": list(scenario.classes),
            "start": scenario.settings.start,
        }
        read_trip_table(settings, list(job.graph), options, {}, scenario.registry, zones.names, districts)
        job.notes[:] = [note for note in job.notes if not note.startswith("Trips depart from")]
        table = settings["demand"]
    if table is not None:
        job.graph = load(job.graph, {"demand": table}, plugins=job.plugins)
    return zones


def made_entries(
    streets: Streets, counts: Counts, measured: Measurements, stated: Zones | None, tuning: EstimateTuning
) -> Entries:
    zones, scenario, errors = stated or zones_of_map(streets, tuning), streets.scenario, counts.pooled()
    whole = gravity(streets, zones, counts.turns, tuning)
    unused = np.flatnonzero(((whole.loading @ whole.flow)[counts.link] == 0) & (errors.counts > 0))
    if len(unused) and not stated and all(node.stated.through for node in scenario.nodes):
        unused = unused[np.argsort(-errors.counts[unused], kind="stable")[:_MOST_ADDED]]
        last = [
            counts.turns[link - len(scenario.roads)][1] if link >= len(scenario.roads) else link
            for link in counts.link[unused]
        ]
        zones = zones.with_nodes([*streets.source[counts.road[unused]], *streets.target[last]])
        whole = gravity(streets, zones, counts.turns, tuning)
    loading = sparse.csr_array(whole.loading[counts.link])
    if not (loading @ whole.flow)[errors.counts > 0].any():
        raise InputError(f"{measured.source}: no trip between the zones passes a count; give other zones or counts")
    pairs = thinned(
        whole,
        most_probable(prior_for(whole, loading, errors.counts, tuning, True), loading, errors).flows,
        tuning.pairs,
    )

    classes, shares = _class_shares(scenario, pairs, counts, measured, tuning)
    pair, vehicle = np.nonzero(shares)
    nodes, called = [node.name for node in scenario.nodes], list(classes)
    heads = [
        {"origin": nodes[origin], "destination": nodes[destination]} | ({"class": called[c]} if len(called) > 1 else {})
        for origin, destination, c in zip(pairs.origin[pair], pairs.destination[pair], vehicle, strict=True)
    ]
    entries = Entries(pairs, whole, counts.times, heads, (pair, shares[pair, vehicle]))
    made = "your zones" if stated else "zones at the map's edge and on its inner streets"
    entries.notes.append(
        f"The prior is a gravity model between {made}: {counted(len(np.unique(zones.zone)), 'zone')} in all. "
        "Many trip tables meet the same counts, and the prior decides among them."
    )
    if len(classes) > 1 and not any(site.mix for site in measured.sites.values()):
        parts = ", ".join(f"{share:.0%} {name}" for name, share in scenario.class_shares.items())
        entries.notes.append(f"The counts name no class, so the trips are {parts}; set `share` under `classes`.")
    if added := [name for name in classes if name not in scenario.classes]:
        entries.settings["classes"] = classes
        entries.notes.append(f"Added the counts' classes {listed(added)}, each of {HEAVY:g} car equivalents.")
    return entries


def _class_shares(
    scenario: Scenario, pairs: Pairs, counts: Counts, measured: Measurements, tuning: EstimateTuning
) -> tuple[dict[str, Any], Floats]:
    """The classes' tables, and their shares by [pair, class]. Each counted class is fitted to its own counts.

    A counted class is the network's of that name or kind. A network of one class gets the heavy ones that it lacks.
    """
    classes: dict[str, Any] = {name: {} for name in scenario.classes}
    mixes = [measured.site(name).mix for name in measured.detectors]
    known = {key: name for name in reversed(classes) for key in (kind_of_vehicle(name), words(name)) if key}
    taken = {}
    for name in dict.fromkeys(name for mix in mixes for name in mix):
        kind = kind_of_vehicle(name) or "car"
        taken[name] = known.get(words(name)) or known.get(kind) or scenario.classes[0]
        if kind not in (*known, "car") and len(scenario.classes) == 1:
            taken[name], classes[kind] = kind, {"pce": HEAVY}
    if not taken or len(classes) == 1:
        return classes, np.tile(list(scenario.class_shares.values()), (len(pairs.flow), 1))
    loading, errors, flows = sparse.csr_array(pairs.loading[counts.link]), counts.pooled(), []
    total = pairs._replace(
        flow=most_probable(prior_for(pairs, loading, errors.counts, tuning, True), loading, errors).flows
    )
    for own in classes:
        share = [sum(part for name, part in mix.items() if taken[name] == own) if mix else np.nan for mix in mixes]
        of_class = Errors(errors.counts * share, errors.hours, errors.relative)
        fit = most_probable(prior_for(total, loading, of_class.counts, tuning, True), loading, of_class)
        flows.append(fit.flows * (own in taken.values()))
    return classes, (np.array(flows) / np.sum(flows, axis=0)).T


def stated_entries(job: Job, scenario: Scenario, counts: Counts, zones: Zones | None) -> Entries:
    """A table for another time than the counts', such as one with no times, is taken to hold throughout theirs."""
    trips, spans = scenario.trips, list(pairwise(counts.times.tolist()))
    levels = np.array([[each.integral(*span) / counts.period for span in spans] for each in trips.flow.courses])
    courses = levels[trips.flow.course] * trips.flow.peak[:, None]
    idle = ~courses.any(axis=0)
    courses[:, idle] = (trips.flow.peak if idle.all() else courses[:, ~idle].mean(axis=1))[:, None]
    trips, courses = trips.take(kept := np.flatnonzero(courses.any(axis=1))), courses[kept]
    heads = [
        {key: value for key, value in scenario.settings.demand[row].items() if key != "flow"} | {"class": name}
        for row, name in zip(trips.row.tolist(), np.array(scenario.classes)[trips.vehicle_class].tolist(), strict=True)
    ]
    layout = job.setup(_demand(heads, counts.times, courses)).layout
    loading = routed_loading(layout.scenario, layout.routing.commodities, counts.turns)
    zone = np.arange(len(scenario.nodes))
    if zones:
        zone[zones.node] = len(zone) + zones.zone
    ends = np.unique(zone[np.append(trips.origin, trips.destination)], return_inverse=True)[1].reshape(2, -1)
    pairs = Pairs(trips.origin, trips.destination, ends, courses.mean(axis=1), loading)
    notes = ["The prior is the stated trip table." + " Where it has no trips, it is taken to go on." * bool(idle.any())]
    return Entries(pairs, pairs, counts.times, heads, (np.arange(len(kept)), np.ones(len(kept))), courses, notes=notes)
