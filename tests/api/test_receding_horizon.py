"""Constraints, and control by a receding horizon."""

import pytest
from ramps import most_vehicles, motorway

import trafficengine as te

LIMIT = "vehicles@roads=ramp <= 100"
ONLY_THE_RAMP = {"controls": {"metering": {"roads": ["ramp"]}}}
INCIDENT = {"roads": {"down": {"capacity": [[0, 2000], [900, 1500], [2400, 2000]]}}}


def hours(result):
    return result.total_travel_time.sum().item()


@pytest.fixture(scope="module")
def model():
    return te.Model(motorway(save_every=15, **ONLY_THE_RAMP))


@pytest.fixture(scope="module")
def optimum(model):
    return model.optimize("total_travel_time", "metering", 18)


def test_from_an_open_meter_the_search_finds_where_it_binds(optimum):
    assert optimum.initial_objective.item() == pytest.approx(319.1, abs=0.05)
    assert optimum.objective.item() < 290.3


def test_a_limit_on_the_ramp_holds_and_metering_still_pays(model, optimum):
    best = model.optimize("total_travel_time", "metering", 18, constraints=[LIMIT])
    run = te.run(model.graph, model.scenario(best))
    assert most_vehicles(te.run(model.graph, model.scenario(optimum)), "ramp") > 150
    assert most_vehicles(run, "ramp") <= 102
    assert optimum.objective.item() < hours(run) < hours(model.run()) - 5


def test_half_an_hour_ahead_gains_most_of_what_the_optimum_does_and_replays(model, optimum, tmp_path):
    result, free = model.control("total_travel_time", "metering", horizon="30 min"), hours(model.run())
    assert free - hours(result) >= 0.8 * (free - optimum.objective.item())
    assert result.objective.item() == pytest.approx(hours(result), rel=1e-10)
    te.save(result, tmp_path / "day.nc")
    assert hours(te.run(tmp_path / "day.nc")) == pytest.approx(hours(result), rel=1e-10)


def test_an_unforeseen_incident_is_met_better_than_by_the_plan(model, optimum):
    planned = te.run(model.graph, [model.scenario(optimum), INCIDENT])
    assert hours(model.control("total_travel_time", "metering", plant=INCIDENT)) < hours(planned)


def test_the_horizon_keeps_a_limit(model):
    result = model.control("total_travel_time", "metering", constraints=LIMIT, evaluations=60)
    assert most_vehicles(result, "ramp") <= 102


def test_compiled_alinea_is_the_same_law_stepped_from_outside():
    meter = {"type": "alinea", "road": "ramp", "watch": "down", "gain": 30, "set_point": 40}
    simulation, rate = te.Model(motorway()).start(), 1800.0
    while not simulation.done:
        simulation.advance(60)
        rate = min(max(rate + 30 * (40 - simulation.observe().density["down"]), 240), 1800)
        simulation.set({"roads": {"ramp": {"metering": rate}}})
    compiled = te.run(motorway(controllers={"meter": meter}))
    assert hours(simulation.result()) == pytest.approx(hours(compiled), rel=1e-9)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"control": "routes"}, "cannot be changed during a run"),
        ({"horizon": 60}, "a `horizon` no shorter"),
        ({"plant": {"duration": 600}}, "the plant has other times"),
        ({"constraints": "vehicles@roads=rmap <= 5"}, "ramp"),
        ({"constraints": "vehicles"}, "<="),
    ],
)
def test_what_cannot_be_controlled_is_explained(model, options, words):
    with pytest.raises(te.InputError, match=words):
        model.control("total_travel_time", **{"control": "metering"} | options)
