"""What must hold however the features are mixed.

TRAFFICENGINE_MIXES chooses the seeds: "300" for the first 300, or "17:18" for seed 17 alone. A failure names its seed,
and the fewest features with which it still fails.
"""

import os
import re
from functools import cached_property

import numpy as np
import pytest

import trafficengine as te
from networks import unaccounted
from random_networks import DURATION, FEATURES, MINUTES, Mix

USUAL_COUNT = 24
SEEDS = range(*map(int, os.environ.get("TRAFFICENGINE_MIXES", str(USUAL_COUNT)).split(":")))
OBJECTIVES = ["total_travel_time", "delay", "distance_driven", "throughput", "total_travel_distance", "revenue"]
CONTROLS = [
    *("turns", "priority", "speed", "inflow", "metering", "exit_share", "outflow", "demand", "initial_density", "toll"),
    *("capacity", "free_speed", "wave_speed", "jam_density", "signals", "parameters", "routes"),
]
# Why a kind of control, and a live change, may be refused.
CANNOT_BE_CONTROLLED = "there is nothing to control|sets what is to be controlled|is for people to change"
CANNOT_BE_SET = "sets this already|no trip ends here|no traffic goes on from this road|more than the road ever has"


class Case:
    """A mix, with the runs that several checks need."""

    def __init__(self, mix):
        self.mix, self.model = mix, te.Model(mix.graph())

    @cached_property
    def run(self):
        return self.model.run()

    @cached_property
    def live(self):
        """The result of making the mix's changes during the run, those that were made, and the vehicles observed."""
        simulation, made, seen = self.model.start(), [], {}
        for after in MINUTES:
            simulation.advance(60)
            seen[simulation.time] = (now := simulation.observe()).vehicles.sum() + now.queue.sum()
            for change in (change for change in self.mix.changes if change.after == after):
                try:
                    simulation.set({change.table: {change.name: {change.key: change.value}}})
                    made.append(change)
                except te.InputError as refusal:
                    assert re.search(CANNOT_BE_SET, str(refusal)), refusal
        simulation.advance()
        return simulation.result(), made, seen

    def problems(self, purpose):
        """The objective, kind and problem of each kind of control that the network has, in a random order."""
        dice = self.mix.dice(purpose)
        for kind, objective in [(kind, dice.choice(OBJECTIVES)) for kind in dice.sample(CONTROLS, len(CONTROLS))]:
            try:
                yield objective, kind, self.model.problem(objective, kind, 2)
            except te.InputError as refusal:
                assert re.search(CANNOT_BE_CONTROLLED, str(refusal)), refusal


def assert_same_traffic(result, expected, shift=0.0):
    """On every road and at every origin, at the times that both have saved."""
    ours, theirs = np.nonzero(abs(result.time.values[:, None] - shift - expected.time.values) < 1e-6)
    assert ours[-1] == result.sizes["time"] - 1
    assert list(result.road.values) == list(expected.road.values)
    for name in ("road_vehicles", "queue"):
        np.testing.assert_allclose(result[name].values[ours], expected[name].values[theirs], atol=1e-6, err_msg=name)


def assert_replays(result, folder):
    te.save(result, folder / "result.nc")
    again = te.run(folder / "result.nc")
    assert_same_traffic(again, result)
    for name in ("total_travel_time", "delay", "distance_driven", "vehicles_arrived"):
        np.testing.assert_allclose(again[name], result[name], rtol=1e-7, atol=1e-9, err_msg=name)


def assert_closed(result, closures):
    for road, key, since, until in closures:
        entries = result.entries.sel(road=road, time=slice(since, until)).sum("vehicle_class").values
        assert entries[-1] - entries[0] < 1e-9, f"{entries[-1] - entries[0]} enter {road}, which has no {key}"


def assert_barred(result, mix):
    for part in result.road.values:
        road, _, lane = part.partition("|")
        classes, keys = list(mix.settings["classes"]), mix.roads[road]
        allowed = {lane} if lane in classes else set(classes).difference(keys.get("reserved_lanes", ()))
        for name in set(classes) - allowed.intersection(keys.get("access", classes)):
            started_on_it = lane.isdigit() and "initial_density" in keys
            assert started_on_it or result.entries.sel(road=part, vehicle_class=name)[-1] == 0, f"{name} enters {part}"


def assert_conserved(result):
    assert unaccounted(result) < 1e-10
    on_roads = result.road_vehicles.values
    np.testing.assert_allclose(on_roads - on_roads[0], result.entries.values - result.exits.values, atol=1e-8)
    filled = np.einsum("tcx,c->tx", result.density, result.pce)
    assert (filled <= result.road_jam_density.sel(road=result.cell_road).values * (1 + 1e-9)).all()
    assert min(result.density.values.min(), result.queue.values.min()) >= -1e-12


def vehicles_in(flow):
    if isinstance(flow, dict):
        return sum(map(vehicles_in, flow.values()))
    starts, rates = np.transpose(flow if isinstance(flow, list) else [[0, flow]])
    return np.diff([*starts, DURATION]) @ rates / 3600


def spliced(stated, after, value, original):
    """A schedule that is as `stated` until `after`. From then on it is the `value`, or for None the `original`."""
    if isinstance(original, dict):
        values = value if isinstance(value, dict) else dict.fromkeys(original, value)
        return {name: spliced(stated[name], after, values[name], original[name]) for name in original}
    before, later = (
        each if isinstance(each, list) else [[0, each]] for each in (stated, original if value is None else value)
    )
    now = [each for time, each in later if time <= after][-1]
    return [*(step for step in before if step[0] < after), [after, now], *(step for step in later if step[0] > after)]


def nothing_enters_a_closed_road(case, folder):
    assert_closed(case.run, case.mix.closures)
    result, made, _ = case.live
    for k, change in enumerate(made):
        if (change.key, change.value) in (("capacity", 0), ("lanes", 0), ("closed", True)):
            until = [later.after for later in made[k + 1 :] if (later.name, later.key) == (change.name, change.key)]
            assert_closed(result, [(change.name, change.key, change.after, min([*until, DURATION]))])


def no_class_enters_a_barred_road(case, folder):
    assert_barred(case.run, case.mix)
    assert_barred(case.live[0], case.mix)


def no_vehicle_is_lost(case, folder):
    assert_conserved(case.run)
    assert_conserved(case.live[0])
    flows = [node.get("inflow", 0) for node in case.mix.nodes.values()]
    flows += [trip["flow"] for trip in case.mix.settings.get("demand", [])]
    counted = case.run.vehicles_demanded.sum() + case.run.vehicles_unreachable.sum()
    assert float(counted) == pytest.approx(
        case.mix.settings.get("demand_scale", 1) * sum(map(vehicles_in, flows)), rel=1e-9
    )


def stepping_is_running(case, folder):
    simulation, hours = case.model.start(), 0.0
    while not simulation.done:
        simulation.advance(47)
        hours += simulation.observe().hours.sum()
    assert hours == pytest.approx(float(case.run.total_travel_time.sum()), rel=1e-9)
    result, _, seen = case.live
    for time in set(seen) & set(result.time.values):
        then = result.sel(time=time)
        assert seen[time] == pytest.approx(
            float((then.road_vehicles + then.queue + then.get("buffer", 0)).sum()), abs=1e-6
        )


def two_halves_are_the_whole(case, folder):
    half = te.Model(case.mix.graph(duration=DURATION / 2, dt=case.run.attrs["dt"], **routes_of(case)))
    first = half.run()
    second = half.run(continue_from=first)
    if gone_around(first) != gone_around(case.run):  # stated routes avoid a road that is closed for all of the half
        assert any(since == 0 and DURATION / 2 <= until < DURATION for *_, since, until in case.mix.closures)
        return assert_conserved(second)
    assert_same_traffic(first, case.run)
    assert_same_traffic(second, case.run)
    np.testing.assert_allclose(
        first.total_travel_time + second.total_travel_time, case.run.total_travel_time, rtol=1e-7
    )
    assert_replays(second, folder)


def gone_around(result):
    return re.findall("Stated routes [^.]*|no path joins [^.]*", result.attrs["notes"] + result.attrs["warnings"])


def routes_of(case):
    """The setting that keeps the routes of the plain run, which are chosen for all that it states and only for that."""
    choosing = any("route" not in trip for trip in case.mix.settings.get("demand", []))
    return {"routing": case.mix.settings.get("routing", {}) | {"routes": case.run}} if choosing else {}


def a_result_replays(case, folder):
    assert_replays(case.run, folder)
    assert_replays(case.live[0], folder)


def a_live_change_is_a_schedule(case, folder):
    result, made, _ = case.live
    twin = Mix(case.mix.number, case.mix.features)
    for after, table, name, key, value in made:
        stated, item = getattr(case.mix, table)[name], getattr(twin, table)[name]
        original = stated.get(key, stated.get("speed"))  # a road with no limit is driven at its own speed
        item[key] = spliced(item.get(key, original), after, value, original)
        if key in ("capacity", "lanes"):  # defaults go by the road at its best, so it is that again after the run
            best = max(each for _, each in original) if isinstance(original, list) else original
            item[key] = spliced(item[key], DURATION, best, original)
    assert_same_traffic(te.run(twin.graph(**routes_of(case))), result)


def the_clock_does_not_matter(case, folder):
    shift = case.mix.dice("shift").choice([0.5, -1000.25, 25213.7])
    shifted = te.run(Mix(case.mix.number, case.mix.features, start=shift).graph())
    assert_same_traffic(shifted, case.run, shift)


def an_optimum_replays(case, folder):
    objective, kind, _ = next(case.problems("optimum"))
    best = case.model.optimize(objective, kind, 2, evaluations=3)
    assert_conserved(best)
    if kind != "initial_density":
        assert_barred(best, case.mix)
    assert_closed(best, [closure for closure in case.mix.closures if closure[1] != kind])
    assert_replays(best, folder)
    again = te.Model(te.load(case.mix.graph(), case.model.scenario(best))).run(objective=objective)
    assert float(again[objective].sum()) == pytest.approx(float(best.objective), rel=1e-7, abs=1e-9), kind


def gradients_match_differences(case, folder):
    """At a random point and in a random direction. A kink may be near, so one side at one step has to agree."""
    dice = np.random.default_rng(case.mix.number)
    for _, (objective, kind, problem) in zip(range(3), case.problems("gradient"), strict=False):
        low, high = problem.bounds.T
        span = np.minimum(high - low, 2 * abs(problem.initial) + 100)
        x = problem.initial + dice.uniform(0.05, 0.3, len(low)) * (low + span * dice.random(len(low)) - problem.initial)
        direction = span * dice.uniform(-1, 1, len(x))
        value, gradient = problem.value_and_gradient(x)
        assert value == pytest.approx(problem.value(x), rel=1e-12)
        slope, differences = gradient @ direction, []
        for step in (1e-7, -1e-7, 1e-9, -1e-9):
            differences.append((problem.value(x + step * direction) - value) / step)
            if abs(differences[-1] - slope) <= 1e-4 * abs(slope) + 1e-14 * (1 + abs(value)) / abs(step):
                break
        else:
            raise AssertionError(f"{objective} by {kind}: the adjoint gives {slope}, and differences {differences}")


CHECKS = [
    nothing_enters_a_closed_road,
    no_class_enters_a_barred_road,
    no_vehicle_is_lost,
    stepping_is_running,
    two_halves_are_the_whole,
    a_result_replays,
    a_live_change_is_a_schedule,
    the_clock_does_not_matter,
    an_optimum_replays,
    gradients_match_differences,
]


def shrunk(check, mix, error, folder):
    """Leave out one feature after another, as long as the check fails in the same way."""
    for feature in reversed(mix.features):
        smaller = Mix(mix.number, [name for name in mix.features if name != feature])
        try:
            check(Case(smaller), folder)
        except Exception as other:
            if type(other) is type(error):
                mix = smaller
    return mix


@pytest.mark.parametrize("seed", SEEDS)
def test_mixed_features(seed, tmp_path):
    case = Case(Mix(seed))
    for check in CHECKS:
        try:
            check(case, tmp_path)
        except Exception as error:
            error.add_note(f"Run it again with TRAFFICENGINE_MIXES={seed}:{seed + 1}.")
            error.add_note(f"{check.__name__} also fails on {shrunk(check, case.mix, error, tmp_path)}.")
            raise


def test_the_usual_seeds_have_every_feature():
    assert {name for seed in range(USUAL_COUNT) for name in Mix(seed).features} == set(FEATURES)
