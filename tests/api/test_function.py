"""`Model.function`: its values are a run's, and its products are those of finite differences."""

import pickle
import sys

import numpy as np
import pytest
from ramps import most_vehicles, motorway
from scipy.optimize import minimize

import trafficengine as te
from networks import random_network
from random_networks import Mix

BY_ROAD = ["road_vehicles", "queue", "entries", "exits", "road_flow", "road_hours", "road_delay", "road_distance"]
SERIES = [*BY_ROAD, "density", "total_density", "road_mean_speed", "detector_flow", "detector_speed"]
OUTPUTS = [*SERIES, "buffer", "total_travel_time", "mean_speed"]


def jammed(rule="general"):
    graph = random_network(3, rule, trips=True)
    graph.graph.update(save_every=44, detectors={"one": {"road": "bc1", "period": 60}, "two": "ef5"})
    return te.Model(graph)


def metered():
    detectors = {"before": {"road": "main", "period": 300}, "after": "down"}
    return te.Model(motorway(700, duration=2400, dt=10, detectors=detectors))


def inside(f, seed=0):
    low, high = f.bounds.T
    return low + (high - low) * np.random.default_rng(seed).uniform(0.3, 0.7, len(low))


def assert_same(found, result):
    for name, values in found.items():
        expected = result[name].values if "time" in result[name].dims or name in SERIES else result[name].values.sum()
        if name == "road_mean_speed":  # on an empty road the two differ by design
            driven = np.diff(result.road_hours.values, axis=0, prepend=0) > 1e-4
            values, expected = values[driven], expected[driven]
        assert values.shape == np.shape(expected), name
        np.testing.assert_allclose(values, expected, rtol=1e-8, atol=1e-8, err_msg=name)


def test_its_values_are_those_of_the_run():
    f = jammed("buffer").function(OUTPUTS[:-1], ["metering", "turns", "free_speed"], 2)
    found = f(x := inside(f))
    assert {name: values.shape for name, values in found.items()} == f.shapes
    assert found["buffer"].any() and found["queue"].any()
    assert_same(found, f.run(x))


@pytest.mark.parametrize("seed", range(6))
def test_its_values_are_those_of_the_run_however_features_are_mixed(seed):
    f = te.Model(Mix(seed).graph()).function([*BY_ROAD, "density", "road_mean_speed"], "jam_density")
    assert_same(f(f.initial), f.run(f.initial))


@pytest.mark.parametrize("name", OUTPUTS)
def test_each_product_is_that_of_finite_differences(name):
    f = jammed("buffer").function(name, ["metering", "turns", "free_speed", "initial_density"], 2)
    random, x = np.random.default_rng(1), inside(f)
    weights, step = random.normal(size=f.shapes[name]), 1e-7 * np.ptp(f.bounds, axis=1) * random.normal(size=len(x))
    difference = ((f(x + step)[name] - f(x - step)[name]) * weights).sum() / 2
    assert difference != 0
    assert f.vjp(x, {name: weights}) @ step == pytest.approx(difference, rel=1e-5)


def test_the_product_is_the_same_from_stored_states_and_from_checkpoints():
    model, weights = jammed(), {"road_flow": 0.01, "delay": 2.0}
    f, frugal = (model.function(list(weights), "metering", 3, memory=memory) for memory in (None, 0.05))
    x, other = inside(f), inside(f, 1)
    expected = f.vjp(x, weights)
    for function in (f, frugal):
        for before in (x, x, other):  # the second call stores the run that is wanted, and the third another
            values = function(before)
            np.testing.assert_array_equal(function.vjp(x, weights), expected)
            np.testing.assert_array_equal(function.vjp(x, weights), expected)
            np.testing.assert_array_equal(values["road_flow"], function(before)["road_flow"])
            function.vjp(other, weights)
    parts = [f.vjp(x, {name: weight}) for name, weight in weights.items()]
    np.testing.assert_allclose(sum(parts), expected, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(parts[1], 2 * model.problem("delay", "metering", 3).value_and_gradient(x)[1], atol=1e-12)


def test_outputs_take_roads_and_names_of_ones_own():
    outputs = {"all": "road_delay", "some": "road_delay@roads=ramp,up", "cells": "density@roads=off"}
    f = metered().function(outputs | {"cost": ["delay", "0.5*total_travel_time"]}, "metering")
    found, run = f(f.initial), f.run(f.initial)
    np.testing.assert_allclose(found["some"], run.road_delay.sel(road=["ramp", "up"]), atol=1e-9)
    np.testing.assert_allclose(found["cells"], run.density[..., (run.cell_road == "off").values], atol=1e-9)
    assert found["cost"] == pytest.approx(float(run.delay.sum() + run.total_travel_time.sum() / 2))


def test_an_empty_road_has_its_stated_speed():
    f = metered().function("road_mean_speed@roads=down,off", "metering")
    assert f(f.initial)["road_mean_speed@roads=down,off"][:2].tolist() == [[[90, 45]]] * 2


def test_it_can_be_pickled():
    f = metered().function("detector_flow", "metering", 2)
    expected = f.vjp(x := inside(f), {"detector_flow": 1})
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(f)).vjp(x, {"detector_flow": 1}), expected)


def test_a_problem_over_days_has_their_mean_and_can_be_pickled():
    model = te.Model(motorway(700, dt=10, variation={"days": 3, "demand": 0.1}))
    problem = pickle.loads(pickle.dumps(model.problem("delay", "metering", constraints="delay <= 900", risk=1)))
    (value, gradient), days = problem.value_and_gradient([700]), model.run().delay
    assert value == pytest.approx(days.mean().item())
    assert gradient == pytest.approx((problem.value([700.001]) - problem.value([699.999])) / 2e-3, rel=1e-5)
    assert problem.constraints[0]["fun"]([700]) == pytest.approx(1 - days.max().item() / 900)
    assert model.problem("delay", "metering").value([700]) != pytest.approx(value)


def test_it_continues_a_run():
    model = metered()
    f = model.function(["entries", "road_delay"], "metering", continue_from=(first := model.run()))
    assert_same(f(f.initial), model.run(continue_from=first))


@pytest.mark.parametrize(
    ("outputs", "words"),
    [
        ("road_flows", "road_flow"),
        ("travel_time", "no derivative"),
        ("queue@roads=rmp", "ramp"),
        ("queue@roads=up,up", "twice"),
        ("2*queue", "no weight"),
        ("detector_flow@roads=up", "leave out @roads"),
        ([], "give a list"),
    ],
)
def test_a_wrong_output_is_explained(outputs, words):
    with pytest.raises(te.InputError, match=words):
        metered().function(outputs, "metering")


def test_wrong_weights_and_missing_detectors_are_explained(monkeypatch):
    with pytest.raises(te.InputError, match="no detectors"):
        te.Model(motorway()).function("detector_flow", "metering")
    f = metered().function("detector_flow", "metering")
    wrong = {"no output": {"flow": 1}, r"shape \(2, 8\)": {"detector_flow": np.ones(3)}, "no dict": np.ones(3)}
    for words, weights in (wrong | {"NaN": {"detector_flow": np.nan}}).items():
        with pytest.raises(te.InputError, match=words):
            f.vjp(f.initial, weights)
    monkeypatch.setitem(sys.modules, "jax", None)
    with pytest.raises(te.InputError, match="pip install"):
        f.jax()


@pytest.fixture(params=[True, False], ids=["float64", "float32"])
def jax(request):
    jax = pytest.importorskip("jax")
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", request.param)
    yield jax
    jax.config.update("jax_enable_x64", before)


def test_a_loss_in_jax_has_the_gradient_of_finite_differences_under_jit_and_vmap(jax):
    f = metered().function(["detector_flow", "detector_speed", "total_travel_time"], "metering", 4)
    simulate, measured = f.jax(), f(np.full(4, 450.0))

    def loss(found):
        flow, speed = (found[name] - measured[name] for name in ("detector_flow", "detector_speed"))
        return (flow**2).mean() / 100 + ((1 + speed**2) ** 0.5).sum() + found["total_travel_time"]

    def differences(x):
        return [(loss(f(x + step)) - loss(f(x - step))) / 2e-3 for step in 1e-3 * np.eye(4)]

    batch = np.random.default_rng(0).uniform(300, 1000, (2, 3, 4)).round(1)
    expected, rtol = np.apply_along_axis(differences, 2, batch), 1e-5 if jax.config.jax_enable_x64 else 1e-3
    assert expected.all()
    both = jax.value_and_grad(lambda x: loss(simulate(x)))
    values, gradients = jax.jit(jax.vmap(jax.vmap(both)))(batch)
    np.testing.assert_allclose(values[1, 2], loss(f(batch[1, 2])), rtol=rtol)
    np.testing.assert_allclose(gradients, expected, rtol=rtol)
    np.testing.assert_allclose(jax.jit(both)(batch[0, 0])[1], expected[0, 0], rtol=rtol)
    summed = jax.grad(lambda rows: jax.vmap(lambda x: loss(simulate(x)))(rows).sum())
    np.testing.assert_allclose(jax.jit(summed)(batch[0]), expected[0], rtol=rtol)
    jacobian = jax.jit(jax.jacrev(lambda x: simulate(x)["detector_flow"][1, :3]))(batch[0, 0])
    step = np.array([1e-3, 0, 0, 0])
    column = (f(batch[0, 0] + step)["detector_flow"] - f(batch[0, 0] - step)["detector_flow"])[1, :3] / 2e-3
    np.testing.assert_allclose(jacobian[:, 0], column, rtol=rtol, atol=1e-7)
    with pytest.raises(te.InputError, match="vmap"):
        simulate(batch[0])


def test_a_problem_gives_its_constraints_to_scipy():
    model = te.Model(motorway(500, dt=10))
    problem = model.problem("total_travel_time", "metering", constraints=["vehicles@roads=ramp <= 100", "delay >= 1"])
    x = np.array([820.0])
    assert problem.constraints[0]["fun"](x) == pytest.approx(1 - problem.run(x).constraint_value[0].item() / 100)
    for each in problem.constraints:
        assert each["jac"](x) == pytest.approx((each["fun"](x + 1e-3) - each["fun"](x - 1e-3)) / 2e-3, rel=1e-5)
    free = model.problem("total_travel_time", "metering")
    np.testing.assert_allclose(problem.value_and_gradient(x)[1], free.value_and_gradient(x)[1])
    options = {"jac": True, "bounds": problem.bounds, "constraints": problem.constraints, "method": "SLSQP"}
    found = minimize(problem.value_and_gradient, problem.initial, **options)
    assert most_vehicles(problem.run(problem.initial), "ramp") > 300
    assert problem.run(found.x).constraint_value[0] == pytest.approx(100, rel=1e-3)
