"""Optima over days, and the check that every optimum gets."""

import numpy as np
import pytest
from ramps import motorway

import trafficengine as te
from trafficengine._api.days.optimum import Request, problem_over_days

TIME = "total_travel_time"
DAYS = {"days": 5, "seed": 1, "demand": 0.1, "capacity": 0.03, "arrivals": "poisson"}


def metered(variation=DAYS, meter=1800):
    return motorway(meter, duration=3600, dt=10, variation=variation, controls={"metering": {"roads": "ramp"}})


def worst(result, count):
    return np.sort(result[TIME].sum("vehicle_class").values)[-count:].mean()


@pytest.mark.parametrize(("risk", "constraints"), [(None, ()), (0.3, ()), (0.3, ("delay@roads=ramp <= 1",))])
@pytest.mark.parametrize("control", ["metering", "inflow", "capacity"])
def test_the_gradient_over_days_matches_differences(risk, constraints, control):
    request = Request(TIME, control, 2, None, constraints, risk, False)
    problem = problem_over_days(te.Model(metered(meter=700), threads=2)._setup, request)
    random = np.random.default_rng(0)
    vector = problem.controls.stated * random.uniform(0.95, 1, problem.controls.size)
    way = 1e-7 * vector * random.normal(size=len(vector))
    _, gradient = problem.gradient(vector)
    difference = (problem.values(vector + way) - problem.values(vector - way)).sum() / 2
    assert gradient @ way == pytest.approx(difference, rel=1e-4)
    assert difference != 0


def test_the_objective_is_the_mean_of_the_worst_days_and_replays():
    model = te.Model(metered())
    best = model.optimize(TIME, "metering", 2, risk=0.4, evaluations=25)
    assert best.initial_objective == pytest.approx(worst(model.run(), 2))
    assert best.objective == pytest.approx(worst(best, 2))
    assert best.objective == pytest.approx(worst(te.run(metered(), model.scenario(best)), 2))
    assert best.objective < best.initial_objective
    assert abs(best.checked_initial_objective / best.initial_objective - 1) > 0.01  # the days are others
    threaded = te.Model(metered(), threads=2).optimize(TIME, "metering", 2, risk=0.4, evaluations=25)
    assert (threaded.objective, threaded.checked_objective) == (best.objective, best.checked_objective)


def test_a_day_scales_a_capacity_that_only_the_control_sets():
    graph = te.load(metered(), {"controls": {"wave_speed": {"roads": "down"}}})
    best = te.Model(graph).optimize(TIME, "wave_speed", evaluations=3, check=False)
    assert best.objective == pytest.approx(worst(best, 5), rel=1e-9)


def test_a_constraint_holds_on_every_day():
    days = {"days": [{"name": "calm", "demand_scale": 0.95}, {"name": "busy", "demand_scale": 1.1}]}
    model = te.Model(metered(days))
    best = model.optimize(TIME, "metering", 2, constraints="delay@roads=ramp <= 80", evaluations=60)
    delays = te.Model(te.load(metered(days), model.scenario(best))).run(objective="delay@roads=ramp").delay_roads_ramp
    assert best.constraint_value.values == pytest.approx([float(delays.max())])
    assert 70 < delays.max() <= 80
    assert best.objective == pytest.approx(worst(best, 2))


@pytest.mark.judge
def test_a_plan_for_the_worst_days_is_best_on_other_bad_days():
    def ramp(days, seed):
        return te.load(metered({"days": days, "seed": seed, "demand": 0.1} if days else False), {"duration": 5400})

    plans = [None]
    for model, risk in ((te.Model(ramp(0, 0)), None), (te.Model(ramp(20, 1)), 0.1)):
        plans.append(model.scenario(model.optimize(TIME, "metering", 9, risk=risk, check=False)))
    no_control, for_the_mean_day, robust = (worst(te.run(ramp(200, 2), plan), 20) for plan in plans)
    assert robust < min(no_control, for_the_mean_day)


def test_signals_are_timed_for_the_days(cases):
    settings = {"duration": 600, "controls": {"signals": {"cycles": []}}, "variation": {"days": 2, "demand": 0.1}}
    model = te.Model(te.load(cases / "arterial.graphml", settings))
    best = model.optimize(TIME, "signals", risk=0.5, starts=1, evaluations=10, check=False)
    assert best.objective == pytest.approx(worst(best, 1))
    assert best.objective < best.initial_objective


def test_an_optimum_is_checked_at_a_finer_step():
    graph = metered(False)
    best = (model := te.Model(graph)).optimize(TIME, "metering", 2, evaluations=20)
    finer = {"dt": best.checked_objective.attrs["dt"]}
    assert finer["dt"] < 10
    assert best.checked_initial_objective == pytest.approx(te.run(graph, finer)[TIME].sum())
    assert best.checked_objective == pytest.approx(te.run(graph, [model.scenario(best), finer])[TIME].sum())
    assert "gain is gone" not in best.attrs["warnings"]
    assert "checked_objective" not in model.optimize(TIME, "metering", evaluations=2, check=False)


def test_a_gain_that_is_only_of_its_own_day_is_warned_of():
    """The one day of the search is a busy one, and the unseen day is so calm that nobody waits."""
    model = te.Model(metered({"days": 1, "seed": 5, "demand": 0.3}))
    best = model.optimize(TIME, "metering", 2, evaluations=20)
    assert best.objective < best.initial_objective
    assert best.checked_objective >= best.checked_initial_objective
    assert "nothing is left" in best.attrs["warnings"]


@pytest.mark.parametrize(("variation", "risk", "words"), [(DAYS, 10, "such as 0.1"), (False, 0.1, "has none")])
def test_a_bad_risk_is_refused(variation, risk, words):
    with pytest.raises(te.InputError, match=words):
        te.Model(metered(variation)).optimize(TIME, "metering", risk=risk)
