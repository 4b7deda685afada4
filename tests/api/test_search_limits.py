"""What a search may move, and what it says of where it ended."""

import json

import networkx as nx
import numpy as np
import pytest

import trafficengine as te
from trafficengine._optimize.problem import Problem
from trafficengine.plugin import Objective, Series, hookimpl

OBJECTIVE = "total_travel_time"


def said(result, words):
    return any(words in text for name in ("notes", "warnings") for text in json.loads(result.attrs[name]))


def freeway(**settings):
    meter = {"meter": {"type": "alinea", "road": "ramp", "watch": "main"}}
    graph = nx.DiGraph(**{"duration": "90 min", "dt": 5, "controllers": meter} | settings)
    graph.add_node("a", inflow=[[0, 5000], ["30 min", 0]])
    graph.add_node("r", inflow=[[0, 1200], ["30 min", 0]])
    graph.add_edge("a", "x", road="up", length=5000, speed=90, lanes=3, capacity=2000, turns={"main": 0.7, "off": 0.3})
    graph.add_edge("x", "q", road="off", length=500, speed=45, capacity=1800)
    graph.add_edge("x", "m", road="main", length=500, speed=90, lanes=2, capacity=2000)
    graph.add_edge("r", "m", road="ramp", length=500, speed=45, capacity=1800, metering=1800)
    graph.add_edge("m", "e", road="down", length=1000, speed=90, lanes=2, capacity=2000)
    graph.nodes["m"]["junction"] = {"type": "capacity_drop", "drop": 0.15}
    return graph


def test_physics_is_moved_only_when_named():
    model = te.Model(freeway())
    best = model.optimize(OBJECTIVE, "parameters", evaluations=10)
    assert model.scenario(best)["nodes"]["m"]["junction"]["drop"] == 0.15
    assert 0.005 < 1 - best.objective.item() / best.initial_objective.item() < 0.02
    assert model.gradient(OBJECTIVE, "parameters").gradient_parameters.sel(parameter="m.drop").item() > 0

    named = te.Model(freeway(controls={"parameters": {"names": ["drop"]}})).optimize(
        OBJECTIVE, "parameters", evaluations=10
    )
    assert named.control_parameters.sel(parameter="m.drop").item() == pytest.approx(0.15 / 4)
    assert said(named, "bound `min`") and said(named, "m.drop")
    with pytest.raises(te.InputError, match=r"controls\.parameters\.names"):
        te.Model(freeway(controllers={})).optimize(OBJECTIVE, "parameters")


def crossing(**settings):
    """The west wants all the green that it can get."""
    phases = [
        {"duration": 20, "green": ["wx"], "min_green": 10, "max_green": 25},
        {"duration": 3},
        {"duration": 20, "green": ["sx"], "walk": True},
        {"duration": 15, "green": ["nx"]},
        {"duration": 12, "walk": True},
    ]
    graph = nx.DiGraph(duration=600, dt=1, **settings)
    for node, flow in {"w": 900, "s": 30, "n": 30}.items():
        graph.add_node(node, inflow=flow)
        graph.add_edge(node, "x", road=f"{node}x", length=300, speed=50, capacity=1800)
    graph.add_edge("x", "e", road="xe", length=100, speed=50, capacity=1800)
    graph.nodes["x"]["junction"] = {"type": "signal", "lost_time": 2, "phases": phases}
    return graph


@pytest.mark.parametrize("control", ["signals", ["signals", "metering"], "parameters"], ids=str)
def test_no_search_shortens_a_walk_or_passes_a_maximum(control):
    model = te.Model(crossing(controls={"signals": {"cycles": [40, 70]}}))
    best = model.optimize(OBJECTIVE, control, evaluations=15, starts=2)
    signal = model.scenario(best)["nodes"]["x"]["junction"]
    west, amber, south, north, walk = (phase["duration"] for phase in signal["phases"])
    assert best.objective < best.initial_objective
    assert west <= 25 + 1e-9 and south >= 20 - 1e-9 and 5 - 1e-9 <= north < 15
    assert (amber, walk, signal["lost_time"], signal["phases"][0]["max_green"]) == (3, 12, 2, 25)
    assert said(best, "ended on")
    if control == ["signals", "metering"]:
        assert west + south + north == pytest.approx(55)


def test_a_controller_keeps_a_walk_and_a_maximum():
    result = te.run(crossing(controllers={"c": {"type": "actuated", "min_green": 4}}, save_every=1))
    going = np.diff(result.exits.sel(road="wx").values.ravel()[100:]) > 1e-9
    lengths = np.diff(np.flatnonzero(np.diff(going)))
    greens, reds = lengths[int(going[0]) :: 2], lengths[1 - int(going[0]) :: 2]
    assert set(greens) == {25 - 2}
    assert reds.min() >= 3 + 20 + 4 + 12 + 2


def test_the_signal_search_has_converged_only_if_no_step_gains():
    graph = crossing(controls={"signals": {"cycles": []}})
    graph.nodes["x"]["junction"]["phases"] = [
        {"duration": 20, "green": ["wx"]},
        {"duration": 40, "green": ["sx", "nx"]},
    ]
    model = te.Model(graph)
    assert not model.optimize(OBJECTIVE, "signals", evaluations=1).converged
    assert model.optimize(OBJECTIVE, "signals", evaluations=100).converged
    assert not said(model.run(), "timed for random arrivals")


class Spreads:
    @staticmethod
    @hookimpl
    def trafficengine_objectives():
        series = [Series("vehicles", [0, 1])]
        return [
            Objective("variance", series, combine=lambda each: np.var(each) + np.std(each, axis=1).min()),
            Objective("median", series, combine=lambda each: np.median(each[:, :3]) + each[0, 0]),
        ]


def test_a_variance_is_exact_and_a_note_on_differences_stays_with_its_objective():
    model = te.Model(freeway(duration=300, controllers={}), plugins=[Spreads])
    assert said(model.gradient("median", "inflow"), "finite differences")
    exact = model.gradient("variance", "inflow", check=True)
    assert exact.check_agrees.all() and np.abs(exact.check_adjoint).max() > 0
    assert not said(exact, "finite differences") and not said(model.run(), "finite differences")


def test_too_little_memory_is_explained(monkeypatch):
    def refuse(*_, **__):
        raise MemoryError

    monkeypatch.setattr(Problem, "gradient", refuse)
    for study in (te.Model(freeway()).gradient, te.Model(freeway()).optimize):
        with pytest.raises(te.InputError, match="fewer `intervals`"):
            study(OBJECTIVE, "speed")


def test_the_signal_search_takes_its_settings():
    model = te.Model(crossing(controls={"signals": {"cycles": [65, 70]}}))

    def whole_runs(**tuning):
        return model.optimize(OBJECTIVE, "signals", evaluations=10, tuning=tuning).sizes["evaluation"]

    assert whole_runs(finalists=2) - whole_runs(finalists=1) == 1
    with pytest.raises(te.InputError, match="did you mean 'finalists'"):
        whole_runs(finalist=1)
    with pytest.raises(te.InputError, match="`tuning` is for"):
        model.optimize(OBJECTIVE, "speed", tuning={"finalists": 1})
