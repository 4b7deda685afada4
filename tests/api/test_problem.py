import numpy as np
import pytest
from ramps import motorway
from scipy.optimize import minimize

import trafficengine as te
from networks import random_network


def test_the_gradient_is_that_of_the_value_even_where_shares_do_not_sum_to_1():
    problem = te.Model(random_network(2)).problem("delay", ["turns", "priority", "speed", "metering", "inflow"], 2)
    random, (low, high) = np.random.default_rng(0), problem.bounds.T
    x = low + (high - low) * random.uniform(0.2, 0.8, len(low))
    value, gradient = problem.value_and_gradient(x)
    move = 1e-7 * (high - low) * random.normal(size=len(x))
    assert gradient @ move == pytest.approx((problem.value(x + move) - problem.value(x - move)) / 2, rel=1e-5)
    assert value == problem.value(x) == pytest.approx(float(problem.run(x).delay), rel=1e-12)


def test_scipy_finds_a_plan_that_replays(tmp_path):
    model = te.Model(motorway(1000))
    problem = model.problem("total_travel_time", control="metering", intervals=6)
    assert problem.initial.tolist() == [1000] * 6
    assert problem.bounds.tolist() == [[0, 1800]] * 6
    assert problem.names[1] == "metering ramp, from 900 s"
    assert problem.value(problem.initial) == pytest.approx(float(model.run().total_travel_time.sum()), rel=1e-12)
    best = minimize(problem.value_and_gradient, problem.initial, jac=True, bounds=problem.bounds, tol=1e-9)
    assert best.fun == pytest.approx(float(model.optimize("total_travel_time", "metering", 6).objective), rel=0.01)
    at_best = problem.value(best.x)
    te.save(problem.run(best.x), tmp_path / "best.nc")
    assert float(te.run(tmp_path / "best.nc").total_travel_time.sum()) == pytest.approx(at_best, rel=1e-12)


def test_a_problem_starts_from_a_given_state():
    first = te.run(motorway(duration=900))
    problem = te.Model(motorway(duration=900)).problem("total_travel_time", "metering", continue_from=first)
    whole = te.run(motorway([[0, 1800], [900, 700]], duration=1800))
    value, gradient = problem.value_and_gradient([700])
    assert value == pytest.approx(float((whole.total_travel_time - first.total_travel_time).sum()), rel=1e-12)
    assert gradient[0] == pytest.approx((problem.value([700.001]) - problem.value([699.999])) / 0.002, rel=1e-5)
    assert problem.run([700]).density[-1].values == pytest.approx(whole.density[-1].values)


@pytest.mark.parametrize(
    ("control", "x", "words"),
    [
        ("metering", [1, 2], "shape"),
        ("metering", "fast", "no array of numbers"),
        ("metering", [-50], "metering ramp: -50 cannot be simulated"),
        ("metering", [np.nan], "nan cannot be simulated"),
        ("speed", [200] * 5, "cannot be simulated"),
        ("turns", [0, 0], "no share above 0"),
    ],
)
def test_controls_that_cannot_be_simulated_are_refused(control, x, words):
    with pytest.raises(te.InputError, match=words):
        te.Model(motorway()).problem("delay", control).value(x)
