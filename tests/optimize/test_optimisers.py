import _thread
import json
import signal

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

import trafficengine as te
from networks import network, random_network, seven_roads
from trafficengine._optimize.controls.box import Box
from trafficengine._optimize.problem import Problem
from trafficengine.plugin import Objective, Term, hookimpl

CONTROLS = ["turns", "priority", "speed", "inflow", "metering"]


@pytest.mark.parametrize(
    ("intervals", "target"), [(1, 1378.0), (4, 1373.1), (16, 1367.0), pytest.param(64, 1366.5, marks=pytest.mark.judge)]
)
def test_the_best_routing_of_the_seven_roads(cases, intervals, target):
    result = te.Model(seven_roads(cases)).optimize("total_travel_time", "turns", intervals)
    assert result.converged
    assert float(result.objective) <= target
    assert float(result.total_travel_time.sum()) == pytest.approx(float(result.objective), rel=1e-12)


def three_ways(shares, **settings):
    roads = {"af": {"turns": dict(zip(("fz1", "fz2", "fz3"), shares, strict=True))}}
    roads |= {f"fz{k}": {"length": 500 * k} for k in (1, 2, 3)}
    return network(roads, {"a": {"inflow": 600}}, duration=600, **settings)


def test_a_share_comes_back_from_zero_and_reaches_exactly_one():
    result = te.Model(three_ways((0, 0, 1))).optimize("total_travel_time", "turns")
    assert result.control_turns.values.ravel().tolist() == [1, 0, 0]


def test_bounds_and_sums_hold_at_every_evaluation(monkeypatch):
    seen, gradient = [], Problem.gradient
    monkeypatch.setattr(
        Problem, "gradient", lambda self, vector, *more: seen.append(vector) or gradient(self, vector, *more)
    )
    model = te.Model(three_ways((0, 0, 1), controls={"turns": {"min": 0.1, "max": 0.6}}))
    result = model.optimize("total_travel_time", "turns", starts=3)
    assert np.sum(seen, axis=1) == pytest.approx(1, abs=1e-14)
    assert 0.1 - 1e-14 <= np.min(seen) <= np.max(seen) <= 0.6 + 1e-14
    assert result.control_turns.values.ravel() == pytest.approx([0.6, 0.3, 0.1], abs=1e-3)


def test_the_box_pulls_gradients_back_exactly():
    graph = random_network(4)
    graph.graph["controls"] = {"turns": {"min": 0.05, "max": 0.6}, "speed": {"max_difference": 8}}
    box = Box(te.Model(graph)._setup.problem(["delay"], CONTROLS, 2, None).controls)
    point, weights, move = np.random.default_rng(0).random((3, len(box.top)))
    difference = (box.controls_at(point + 1e-7 * move)[0] - box.controls_at(point - 1e-7 * move)[0]) / 2e-7
    assert box.controls_at(point)[1](weights) @ move == pytest.approx(weights @ difference, rel=1e-6)


def test_successive_speeds_stay_close_and_are_still_the_best(cases):
    limits = {"controls": {"speed": {"min": 0.25, "max": 2, "max_difference": 0.3}}}
    model, objective = (
        te.Model(te.load(cases / "six_roads.graphml", limits)),
        ["total_travel_time", "3*total_travel_distance@roads=r3"],
    )
    result = model.optimize(objective, "speed", starts=3)
    steps = np.zeros((6, 6))
    steps[range(6), [0, 0, 1, 2, 3, 4]], steps[range(6), [1, 2, 3, 4, 5, 5]] = 1, -1
    assert np.abs(steps @ result.control_speed.values.ravel()).max() == pytest.approx(0.3)
    problem = model.problem(objective, "speed")
    exact = minimize(
        problem.value_and_gradient,
        np.ones(6),
        jac=True,
        bounds=[(0.25, 2)] * 6,
        constraints=LinearConstraint(steps, -0.3, 0.3),
    )
    assert float(result.objective) <= exact.fun * (1 + 1e-4)


def test_a_jump_under_first_in_first_out_is_survived():
    roads = {
        "af": {"turns": {"fx": 0, "fy": 0.1, "fz": 0.9}},
        "fx": {"initial_density": 150},
        "fy": {},
        "fz": {"length": 3000},
    }
    graph = network(roads, {"a": {"inflow": 900}, "x": {"outflow": 0}}, junction="fifo", duration=900)
    result = te.Model(graph).optimize("max:throughput", "turns", starts=2)
    assert result.control_turns.values.ravel() == pytest.approx([0, 1, 0], abs=1e-9)
    assert float(result.objective) == pytest.approx(900 * 780 / 3600)


@pytest.mark.parametrize("synthetic", [False, True])
def test_the_optimised_controls_replay_exactly(tmp_path, synthetic):
    graph = (
        network({name: {} for name in ("ab", "bc", "bd", "cd", "de")}, duration=300) if synthetic else random_network(2)
    )
    graph.graph["controls"] = {"speed": {"max": 70}} | (
        {} if synthetic else {kind: {"classes": "c1"} for kind in CONTROLS[:2]}
    )
    model = te.Model(graph)
    result = model.optimize("delay", CONTROLS, 3, evaluations=6)
    assert float(result.objective) < float(result.initial_objective)
    te.save(result, tmp_path / "best.nc")
    for replayed in (te.load(graph, model.scenario(tmp_path / "best.nc")), te.load(tmp_path / "best.nc")):
        assert te.run(replayed).density.values == pytest.approx(result.density.values, abs=1e-9)


def test_ten_thousand_controls(cases):
    result = te.Model(seven_roads(cases)).optimize("total_travel_time", ["turns", "speed"], 500, evaluations=25)
    assert result.control_turns.size + result.control_speed.size == 11_000
    assert float(result.objective) < 1375


@pytest.fixture
def hears_ctrl_c():
    """A shell starts its background jobs with SIGINT ignored, and then Python sets no handler."""
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, handler)


def test_ctrl_c_gives_the_best_so_far(cases, hears_ctrl_c):
    def interrupt(done, total, words):
        if done == 4:
            _thread.interrupt_main()

    result = te.Model(seven_roads(cases)).optimize("total_travel_time", "turns", 16, progress=interrupt)
    assert not result.converged
    assert float(result.objective) == float(result.objective_history.min()) < float(result.initial_objective)
    assert json.loads(result.attrs["warnings"])[-1].startswith("Interrupted")


class Circle:
    """With an inflow q, `throughput` is proportional to q, and `rest` closes a quarter circle with it."""

    @hookimpl
    def trafficengine_objectives(self):
        return [Objective("rest", [Term(arriving=1.0)], combine=lambda arrived: (101**2 - arrived**2) ** 0.5)]


def test_a_front_that_is_nowhere_convex_is_covered_evenly():
    graph = network({"ab": {}}, {"a": {"inflow": 300}}, duration=660, controls={"inflow": {"max": 600}})
    model = te.Model(graph, plugins=[Circle()])
    front = model.pareto(["throughput", "rest"], "inflow", points=9)
    values = front.objective.values
    assert values[[0, -1], 0] == pytest.approx([0, 100])
    gaps = np.hypot(*np.diff(values / np.ptp(values, axis=0), axis=0).T)
    assert len(gaps) == 8
    assert gaps.max() < 1.3 * gaps.min()
    replayed = te.run(te.load(graph, model.scenario(front.isel(point=3))))
    assert float(replayed.vehicles_arrived.sum()) == pytest.approx(values[3, 0])


def test_the_seven_roads_front_spans_both_optima(cases):
    front = te.Model(seven_roads(cases)).pareto(["total_travel_time", "total_travel_distance"], "turns", points=4)
    time, distance = front.objective.values.T
    assert time[0] <= 1378.0
    assert distance[-1] <= 16875.95
    assert (np.diff(time) > 0).all()
    assert (np.diff(distance) < 0).all()
