"""Fits roads, and each day's inflows, exit shares and downstream limit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from trafficengine._api.calibration.background import expected_speeds, lacks_speeds
from trafficengine._api.calibration.bounds import bound_notes
from trafficengine._api.calibration.descent import OF_ROADS, Fit, descend, of_roads
from trafficengine._api.calibration.job import Fitted, Job, Settings
from trafficengine._api.calibration.mainline import Mainline
from trafficengine._api.calibration.start import Start
from trafficengine._network.measurements.readings import listed
from trafficengine._network.schema import Control
from trafficengine._optimize.controls.kinds import checked_variables
from trafficengine._optimize.controls.replay import scenario_of
from trafficengine._optimize.controls.vector import Controls
from trafficengine._optimize.optimum import feasible_start
from trafficengine._solver.discretize.arrays import Flags
from trafficengine._solver.discretize.layout import Layout

OF_A_DAY = ("inflow", "exit_share", "turns", "outflow")
STEPS = 750  # a gradient here costs up to 3.8 runs
SHORTEST_INTERVAL = 300.0  # s, in which a day's inputs are constant
_OPEN_EXIT = 1e-12  # a share of 0 would take the exit out of the run, whose state would then fit no other day's
_INSENSITIVE = 1e-4  # of the misfit, by a parameter's logarithm


def usual_kinds(layout: Layout, has_speeds: bool) -> list[str]:
    """Those that the network has, and that the measurements say anything about."""
    roads, controls = layout.scenario.roads, layout.scenario.settings.controls
    kinds = [*OF_ROADS, *OF_A_DAY, "initial_density"] if has_speeds else ["inflow", "exit_share", "turns"]
    if not any(road.stated.exit_share for road in roads):
        kinds.remove("exit_share")
    return [kind for kind in kinds if len(checked_variables(kind, layout, controls.get(kind) or Control()).item)]


def fit_days(job: Job, layout: Layout, kinds: Sequence[str], steps: int | None) -> Fitted:
    """A count in a queue is what got through, not what wanted to. So a day that lacks the speeds to show its queues
    comes second, keeps the roads, and is fitted to the speeds that other days lead one to expect.
    """
    lacking, settings = lacks_speeds(job.measured), _controls(job, layout, kinds)
    whole, partial = np.flatnonzero(~lacking), np.flatnonzero(lacking)
    speed = expected_speeds(job.measured, job.measured if len(whole) else job.earlier or job.measured, job.tuning)
    if guessed := int((np.isfinite(speed) & np.isnan(job.measured.speed)).sum()):
        job.notes.append(
            f"Estimated {guessed:,} missing speeds from the other days, by regression, and fitted those too."
        )
    job = replace(job, measured=(measured := replace(job.measured, speed=speed)))
    problems = [job.problem(day, kinds, settings, guided=True) for day in range(len(measured.days))]
    controls = problems[0].controls
    vectors, free = np.tile(feasible_start(controls), (len(problems), 1)), np.ones(controls.size, bool)
    fits: list[Fit] = []

    def start_from_readings(days: np.ndarray) -> None:
        for day in days.tolist():
            start = Start(controls, measured, vectors[day], job.tuning)
            if free.all():
                start.set_roads()
            start.set_ramps(day)
            start.set_limit(day)

    def fit(days: np.ndarray) -> None:
        fits.append(descend([problems[day] for day in days], vectors[days], free, steps or STEPS, job))
        vectors[days] = fits[-1].vectors

    has_traffic = len(whole) or (layout.tables.queue_flow.peak.any() and not layout.scenario.settings.synthetic)
    if len(whole):
        start_from_readings(whole)
        fit(whole)
        vectors[partial] = vectors[whole].mean(axis=0)
        if idle := _named(controls, fits[0].sensitivity < _INSENSITIVE):
            job.notes.append(f"Not determined by the measurements: {idle}.")
    if len(partial) and not any(each.interrupted for each in fits):
        if has_traffic and (shared := of_roads(controls)).any():
            free &= ~shared
            job.notes.append("Where most speeds are missing, a day's inputs are fitted, but not the roads.")
        if guessed or not has_traffic:
            start_from_readings(partial)
        fit(partial)
    determined = np.any([each.sensitivity >= _INSENSITIVE for each in fits], axis=0)
    job.notes += bound_notes(controls, vectors, ~of_roads(controls) | (determined & (len(whole) > 0 or free)))
    job.notes.append(f"Fitted: {', '.join(kinds)}, which makes {_unknowns(controls, len(problems)):,} unknowns.")
    for block in (block for block in controls.blocks if block.kind == "exit_share"):
        vectors[:, block.span] = vectors[:, block.span].clip(np.minimum(_OPEN_EXIT, controls.upper[block.span]))
    scenarios = [scenario_of(controls.layout, controls.blocks, vector) for vector in (*vectors, vectors.mean(axis=0))]
    _cap_capacities(job, scenarios)
    history = [value for each in fits for value in each.history]
    return Fitted(scenarios[:-1], scenarios[-1], history, any(each.interrupted for each in fits))


def _cap_capacities(job: Job, scenarios: list[Settings]) -> None:
    """One that is above its diagram's peak has no effect, and would mislead."""
    for road in job.setup(scenarios[0]).layout.scenario.roads:
        for table in (settings.get("roads", {}).get(road.name, {}) for settings in scenarios):
            if isinstance(table.get("capacity"), float):
                table["capacity"] = min(table["capacity"], road.physics.capacity / max(road.stated.lanes.values))


def _unknowns(controls: Controls, days: int) -> int:
    return int(np.where(of_roads(controls), 1, days).sum())


def speed_roads(job: Job, layout: Layout, kinds: Sequence[str]) -> list[str]:
    """The roads whose free speed a fit may move. No `kinds` stands for the usual ones."""
    if not ("free_speed" in kinds if kinds else np.isfinite(job.measured.speed).any()):
        return []
    roads = _controls(job, layout, ["free_speed"])["controls"]["free_speed"]["roads"]
    return [roads] if isinstance(roads, str) else list(map(str, roads))


def _controls(job: Job, layout: Layout, kinds: Sequence[str]) -> Settings:
    """The network's own `controls` beat these."""
    scenario, line = layout.scenario, Mainline(layout.scenario)
    period = max(job.measured.period or 0.0, SHORTEST_INTERVAL)
    intervals = max(1, min(round(scenario.settings.duration / period), layout.grid.steps))
    usual: dict[str, dict[str, Any]] = {kind: {"intervals": intervals} for kind in OF_A_DAY}
    usual["outflow"]["nodes"] = [scenario.nodes[scenario.roads[line.roads[-1]].target].name]
    usual |= {kind: {"roads": [scenario.roads[road].name for road in line.roads]} for kind in OF_ROADS}
    stated = job.graph.graph.get("controls", {})
    return {"controls": {kind: usual.get(kind, {}) | dict(stated.get(kind, {})) for kind in kinds}}


def _named(controls: Controls, flags: Flags) -> str:
    parts = []
    for block in (block for block in controls.blocks if block.kind in OF_ROADS):
        items = dict.fromkeys(block.variables.item[block.table(flags).all(axis=1)])
        parts += [f"`{block.kind}` of {listed((block.variables.labels[item] for item in items), 40)}"] * bool(items)
    return "; ".join(parts)
