"""Controllers with arrays of weights, and parameters that are left at their defaults."""

import math
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import trafficengine as te
from networks import ramp
from trafficengine.plugin import Actuator, Controller, Sensor, Wiring, hookimpl
from trafficengine.testing import assert_plugin

ROOT = Path(__file__).parents[2]
SCRIPT = ROOT / "examples" / "neural_meter.py"
RANDOM = np.random.default_rng(0)
START = {"w": RANDOM.normal(size=(4, 3)), "b": RANDOM.normal(size=4), "v": RANDOM.normal(size=4) / 3}


def wire(settings, site):
    reads = [Sensor("density", "down"), Sensor("vehicles", "ramp"), Sensor("flow", "down")]
    sets, tuned = [Actuator("metering", "ramp", 900)], {"mean": settings.get("mean", 700)}
    return Wiring(reads, sets, tuned, constants=[50, 100, 4000], memory=[0.1, 0.2], weights=START)


def recurrent(loop, weights):
    hidden = np.tanh(weights["w"] @ (loop.reading / loop.constants) + weights["b"] + loop.memory[0])
    loop.memory[:] = loop.memory[1], hidden.mean()
    loop.output[0] = loop.parameters[0] + 300 * math.tanh(weights["v"] @ hidden + loop.time / 3600)


def model_with(act, settings=None, controls=None, **graph):
    plugins = [SimpleNamespace(trafficengine_controllers=hookimpl(lambda: [Controller("net", act, wire, ["mean"])]))]
    graph = ramp(**{"duration": 1200, "dt": 10, "save_every": 60} | graph)
    graph.graph.update(
        controllers={"meter": {"type": "net", **(settings or {})}}, controls={"parameters": controls or {}}
    )
    return te.Model(graph, plugins=plugins), plugins


def test_a_traced_law_does_what_it_does_on_plain_arrays():
    def plain(loop):
        w, b, v, hidden = START_W, START_B, START_V, 0.0
        total = loop.time / 3600
        for i in range(4):
            unit = b[i] + loop.memory[0]
            for j in range(3):
                unit += w[i, j] * loop.reading[j] / loop.constants[j]
            hidden, total = hidden + math.tanh(unit) / 4, total + v[i] * math.tanh(unit)
        loop.memory[0], loop.memory[1] = loop.memory[1], hidden
        loop.output[0] = loop.parameters[0] + 300 * math.tanh(total)

    def bare(settings, site):
        return Wiring(**vars(wire(settings, site)) | {"weights": {}})

    hooks = SimpleNamespace(trafficengine_controllers=hookimpl(lambda: [Controller("net", plain, bare, ["mean"])]))
    expected = te.Model(ramp(duration=1200, dt=10, save_every=60, controllers={"meter": "net"}), plugins=[hooks]).run()
    found = model_with(recurrent)[0].run()
    assert np.ptp(found.road_flow.sel(road="ramp")[3:].values) > 30
    np.testing.assert_allclose(found.exits, expected.exits, rtol=1e-11, atol=1e-9)


START_W, START_B, START_V = START.values()
EXPRESSIONS = {
    "relu": lambda w, b, v: np.maximum(w.T @ b, 0).sum() + np.minimum(v, b).prod(),
    "softmax": lambda w, b, v: (e := np.exp(b - b.max())) @ v / np.sum(e),
    "where": lambda w, b, v: np.where((b > 0) & (v <= 0) | ~(b >= -1), b * v, np.where(b[0] < 9, -b, 2)).sum(),
    "clip": lambda w, b, v: np.clip(w, -0.5, 0.6).mean(axis=0) @ w[1].clip(0, 1) + np.clip(b[0], -9, 9),
    "joined": lambda w, b, v: np.maximum(np.concatenate([b, v, [1.0]]), 0.1)[::2].sum() * np.stack([b[0], v[1]]).min(),
    "products": lambda w, b, v: np.einsum("ij,i->j", w, b).dot(np.outer(b, v)[0, :3]) + np.dot(np.ones(4), w)[1],
    "moments": lambda w, b, v: b.std() + np.var(w, axis=1, keepdims=True).sum() + np.cumsum(v)[2] + np.linalg.norm(b),
    "smooth": lambda w, b, v: (np.logaddexp(0, b) + np.log1p(v**2) + np.sqrt(abs(b)) + np.sin(b) * np.cos(v)).sum() / 9,
    "plain objects": lambda w, b, v: np.tanh(np.array([b[0], v[1]])).sum() + 2 ** b[2] + np.sign(b[1]) * (v[0] % 0.07),
}


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_an_array_expression_has_numpys_value_and_its_derivatives(name):
    def act(loop, weights):
        loop.output[:] = 600
        loop.output[:] += 20 * EXPRESSIONS[name](**weights)

    def rate(x):
        return 600 + 20 * EXPRESSIONS[name](x[:12].reshape(4, 3), x[12:16], x[16:])

    f = model_with(act, controls={"names": ["weights"]}, duration=300)[0].function("exits@roads=ramp", "parameters")
    x, last_minute = f.initial, np.array([0, 0, 0, 0, -60, 60])[:, None, None]
    assert (f(x)["exits@roads=ramp"] * last_minute).sum() == pytest.approx(rate(x), rel=1e-10)
    differences = [(rate(x + step) - rate(x - step)) / 2e-6 for step in 1e-6 * np.eye(len(x))]
    np.testing.assert_allclose(f.vjp(x, {"exits@roads=ramp": last_minute}), differences, atol=1e-5)


def test_the_gradient_through_feedback_and_memory_is_that_of_finite_differences():
    result = model_with(recurrent)[0].gradient("total_travel_time", "parameters", check=21)
    assert result.check_agrees.all() and result.gradient_parameters.all()
    assert result.parameter.values[[0, 1, -1]].tolist() == ["meter.mean", "meter.weights.w.0.0", "meter.weights.v.3"]
    assert_plugin(Controller("net", recurrent, wire, ["mean"]))


def test_weights_have_no_bounds_but_those_that_are_stated():
    bounds = model_with(recurrent, controls={"min": {"b": -5}, "max": {"meter.weights.v.3": 2}})[0]
    low, high = bounds.problem("delay", "parameters").bounds.T
    assert low.tolist() == [175, *[-np.inf] * 12, *[-5] * 4, *[-np.inf] * 4]
    assert high.tolist() == [2800, *[np.inf] * 19, 2]


@pytest.mark.parametrize(("controls", "lowest"), [({}, -12.0), ({"min": -4}, -4.0)])
def test_a_search_takes_a_weight_far_from_its_start_and_replays(controls, lowest, tmp_path):
    def act(loop, weights):
        loop.output[0] = 900 - (weights["b"][0] + 12) ** 2

    model, plugins = model_with(act, controls={"names": ["meter.weights.b.0"], **controls})
    best = model.optimize("max:throughput@roads=down", "parameters", starts=2, evaluations=25, constraints=[])
    assert np.nanmax(best.control_parameters) == pytest.approx(lowest, abs=0.05)
    te.save(best, tmp_path / "best.nc")
    for again in (
        te.run(tmp_path / "best.nc", plugins=plugins),
        te.run(model.graph, model.scenario(best), plugins=plugins),
    ):
        np.testing.assert_allclose(again.exits, best.exits, atol=1e-9)


@pytest.mark.parametrize(
    ("weights", "words"),
    [({"b": [1, 2]}, r"shape \(4,\)"), ({"bb": [1]}, "no weights 'bb'"), ([1], "no table"), ({"b": "x"}, "finite")],
)
def test_wrong_weights_are_explained(weights, words):
    with pytest.raises(te.InputError, match=words):
        model_with(recurrent, {"weights": weights})


def branches(loop, weights):
    loop.output[0] = max(loop.reading[0], 1)


def fills_floats(loop, weights):
    np.zeros(3)[0] = loop.reading[0]


def rounds(loop, weights):
    loop.output[0] = np.arctan(loop.reading[0])


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (branches, r"max\(loop.*np.where"),
        (fills_floats, "np.stack"),
        (rounds, "np.arctan is not"),
        (lambda *_: 1, "returns"),
    ],
)
def test_what_cannot_be_traced_is_explained(act, words):
    with pytest.raises(te.PluginError, match=words):
        model_with(act)[0].run()


def test_a_junctions_default_can_be_tuned():
    def gradient(junction, **controls):
        graph = ramp(duration=1200, dt=10, controls={"parameters": controls})
        graph.nodes["m"]["junction"] = {"type": "capacity_drop", **junction}
        return (
            te.Model(graph).gradient("delay", "parameters").gradient_parameters.squeeze("interval").to_series().dropna()
        )

    stated = gradient({"drop": 0.1, "onset": 0.1})
    assert stated["m.drop"] > 0
    assert gradient({}).to_dict() == pytest.approx(stated.to_dict())
    assert gradient({"onset": 0.1}, names=["drop"]).to_dict() == pytest.approx({"m.drop": stated["m.drop"]})
    assert gradient({"onset": 0.1}).index.tolist() == ["m.onset"]
    graph = ramp(duration=1200, dt=10, controls={"parameters": {"names": ["drop"]}})
    graph.nodes["m"]["junction"] = "capacity_drop"
    best = (model := te.Model(graph)).optimize("delay", "parameters", evaluations=5)
    assert model.scenario(best)["nodes"]["m"]["junction"]["drop"] == pytest.approx(0.025)


def test_the_manual_shows_the_neural_meter_as_it_is():
    assert SCRIPT.read_text("utf-8") in (ROOT / "docs" / "learning.md").read_text("utf-8")


@pytest.mark.judge
def test_the_neural_meter_beats_tuned_alinea_on_unseen_days():
    assert runpy.run_path(str(SCRIPT), run_name="__main__")["change"].change_high < 0
