"""The search under `random_delay`, and the stated plans that it keeps."""

import json

import networkx as nx
import numpy as np
import pytest

import trafficengine as te
from trafficengine._solver.adjoint.sweep import Excerpt

OBJECTIVE = "total_travel_time"


def crossings(greens, cycles=(), **settings):
    """Separate crossings with a cycle of 60 s, by the green of their main street. That has twice the other's flow."""
    controls = {"signals": {"cycles": list(cycles)}}
    graph = nx.DiGraph(duration=1500, dt=2, random_delay=True, controls=controls, **settings)
    for name, green in greens.items():
        for side, flow in {"w": 800, "s": 400}.items():
            road = {"length": 300, "speed": 50, "capacity": 1800}
            graph.add_node(side + name, inflow=flow)
            graph.add_edge(side + name, name, road=side + name, turns={f"from {side}{name}": 1}, **road)
            graph.add_edge(name, f"past {side}{name}", road=f"from {side}{name}", **road)
        main, cross = {"duration": green, "green": ["w" + name]}, {"duration": 52 - green, "green": ["s" + name]}
        graph.nodes[name]["junction"] = {"type": "signal", "phases": [main, {"duration": 4}, cross, {"duration": 4}]}
    return graph


def timed(graph, objective=OBJECTIVE, **options):
    """Each signal's offset and first green, and the notes."""
    model = te.Model(graph)
    best = model.optimize(objective, "signals", **options)
    signals = {name: node["junction"] for name, node in model.scenario(best)["nodes"].items()}
    plans = {name: (each["offset"], each["phases"][0]["duration"]) for name, each in signals.items()}
    return plans, " ".join(json.loads(best.attrs["notes"]))


@pytest.fixture(scope="module")
def best_green():
    """By trying each."""
    return min(range(31, 39), key=lambda green: te.run(crossings({"a": green}))[OBJECTIVE].sum().item())


@pytest.mark.parametrize("objective", [OBJECTIVE, "delay", "max:mean_speed"])
def test_a_poor_plan_is_mended_and_a_good_one_is_kept(best_green, objective):
    plans, notes = timed(crossings({"poor": 24, "good": best_green - 0.5}), objective)
    assert plans["poor"][1] == pytest.approx(best_green, abs=1)
    assert plans["good"] == (0, best_green - 0.5)
    assert "kept at 1 signal ('good')" in notes and "timed for random arrivals" not in notes


def test_with_no_error_every_gain_is_taken(best_green):
    graph = crossings({"a": best_green - 0.5})
    assert "kept at every signal" in timed(graph)[1]
    plans, notes = timed(graph, tuning={"model_error": 0})
    assert plans["a"][1] == pytest.approx(best_green) and "is kept" not in notes


def test_a_stated_plan_is_not_kept_if_its_cycle_or_its_greens_are_ruled_out(best_green):
    assert "cycles of 62 s" in timed(crossings({"a": best_green}, cycles=[62]), evaluations=10)[1]
    bounded = crossings({"a": best_green})
    bounded.graph["controls"]["signals"]["max"] = best_green - 1
    plans, notes = timed(bounded, evaluations=10)
    assert plans["a"][1] <= best_green - 1 + 1e-6 and "is kept" not in notes


def test_signals_under_a_controller_are_named_with_the_remedy():
    graph = crossings({"a": 24}, controllers={"lights": {"type": "actuated"}})
    with pytest.raises(te.InputError, match=r"drives 1 signal \('a'\).*controllers = \[\]"):
        timed(graph)
    assert timed(te.load(graph, {"controllers": []}), evaluations=10)[0]["a"][1] > 24


@pytest.mark.parametrize("memory", [None, 0.05])
def test_an_excerpt_s_gradient_matches_finite_differences(memory):
    problem = te.Model(crossings({"a": 29.3}))._setup.problem([OBJECTIVE], "signals", None, memory)
    simulator, controls, steps = problem.simulator, problem.controls, range(107, 209)
    plan, way = controls.stated + [0.4, 0, 0], np.array([0.3, 1, -1])  # noqa: RUF005

    def hours(plan, state, steps):
        simulator.restart(controls.values(plan))
        simulator.advance(state, steps.start, steps.stop)
        return problem.objectives[0].value(simulator.sums(state))

    hours(plan, before := simulator.first_state(), range(steps.start))
    values, pull_back = controls.linearised(plan)
    excerpt = Excerpt(steps, before, simulator.first_state())
    gradient = pull_back(problem.adjoint.differentiate(values, problem.objectives[0].gradient, excerpt))
    above, below = (hours(plan + step * way, before.copy(), steps) for step in (1e-5, -1e-5))
    assert gradient @ way == pytest.approx((above - below) / 2e-5, rel=1e-4)
    hours(plan, before, steps)
    assert excerpt.after == pytest.approx(before)


def with_a_bypass(**settings):
    """The main street's green is too short for its 900 veh/h, and a way round the signal is a minute longer."""
    graph = crossings({"a": 12}, routing="departure", **settings)
    del graph.nodes["wa"]["inflow"]
    for source, target, length in (("home", "wa", 100), ("wa", "past wa", 1450), ("past wa", "work", 100)):
        graph.add_edge(source, target, road=f"to {target}", length=length, speed=50, capacity=1800)
    graph.graph["demand"] = [{"origin": "home", "destination": "work", "flow": 900}]
    return graph


def bypassing(result):
    return result.entries[-1].sel(road="to past wa").sum().item() / result.entries[-1].sel(road="to wa").sum().item()


def test_a_plan_is_for_the_drivers_who_come_back_once_the_queue_has_gone():
    model = te.Model(with_a_bypass())
    before, best = model.run(), model.optimize(OBJECTIVE, "signals")
    assert bypassing(before) > 0.4 and bypassing(best) < 0.05
    assert "drivers have adapted" in best.attrs["notes"] and "ran_with" not in model.scenario(best)
    assert best.initial_objective == pytest.approx(before[OBJECTIVE].sum().item())
    for again in (best, te.run(with_a_bypass(), model.scenario(best))):
        assert again[OBJECTIVE].sum().item() == pytest.approx(best.objective.item(), rel=1e-9)
    each = [te.run(with_a_bypass(), plan_with(green))[OBJECTIVE].sum().item() for green in range(20, 44, 2)]
    assert best.objective <= 1.01 * min(each)


def plan_with(green):
    return {"nodes": {"a": {"junction": crossings({"a": green}).nodes["a"]["junction"]}}}


def test_drivers_who_are_held_to_earlier_routes_do_not_adapt():
    before = te.run(with_a_bypass(), plan_with(14))
    held = te.load(with_a_bypass(), {"routing": {"type": "departure", "routes": before}})
    best = te.Model(held).optimize(OBJECTIVE, "signals", evaluations=10)
    assert bypassing(best) == pytest.approx(bypassing(before), abs=0.01) and "adapted" not in best.attrs["notes"]
