"""What a plugin's author may rely on."""

import importlib
import math
import os
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import trafficengine as te
from networks import network
from trafficengine.plugin import Diagram, Junction, Objective, Term, _registry, hookimpl
from trafficengine.testing import assert_plugin, check_plugin

ROOT = Path(__file__).parents[2]


def offering(kind, *items):
    return SimpleNamespace(**{f"trafficengine_{kind}s": hookimpl(lambda: items)})


def merge_with(rule):
    roads = {"am": {"speed": 55}, "bm": {"speed": 47}, "mx": {"capacity": 900, "speed": 41}}
    nodes = {"a": {"inflow": 800}, "b": {"inflow": 500}, "m": {"junction": rule.name}}
    return te.Model(network(roads, nodes, duration=900), plugins=[offering("junction", rule)])


def scalar(node, served):
    asked = 0.0
    for i in range(len(node.demand)):
        asked += node.demand[i]
    served[:, :] = min(1.0, node.supply[0] / asked)


def with_arrays(node, served):
    served[:, :] = np.minimum(np.ones(1), node.supply[:1] / node.demand.sum())[0]


def partials(node, out):
    asked = node.demand.sum()
    if node.supply[0] < asked:
        out.supply[:, :, 0] = 1 / asked
        out.demand[:] = -node.supply[0] / asked**2


def test_traced_written_and_differenced_partials_agree():
    rules = [Junction("a", scalar), Junction("b", with_arrays, partials), Junction("c", with_arrays)]
    traced, written, differenced = (merge_with(rule).gradient("delay@roads=am", "speed", check=True) for rule in rules)
    assert traced.check_agrees.all()
    assert written.gradient_speed.values == pytest.approx(traced.gradient_speed.values, rel=1e-10)
    assert differenced.gradient_speed.values == pytest.approx(traced.gradient_speed.values, rel=1e-6)
    assert ["finite differences" in result.notes for result in (traced, written, differenced)] == [False, False, True]


def gives_parameter(node, served):
    served[0, 0] = node.parameters[0]


@pytest.mark.parametrize("value", [math.nan, 1.5, -0.2])
def test_a_fraction_out_of_range_names_the_plugin_and_the_node(value):
    rule = Junction("careless", gives_parameter, prepare=lambda *_: [value])
    with pytest.raises(te.PluginError, match=r"'careless'.* node 'm', at 0 s"):
        merge_with(rule).run()
    assert "outside [0, 1]" in str(check_plugin(rule))


def fails_later(node, served):
    served[0, 0] = 2.0 if node.time >= 300 else 1.0


def test_the_first_of_a_rule_s_faults_is_the_one_named():
    with pytest.raises(te.PluginError, match="at 300 s"):
        merge_with(Junction("careless", fails_later)).run()


def test_a_rule_that_ignores_supply_is_caught_and_still_cannot_overfill():
    rule = Junction("greedy", gives_parameter, prepare=lambda *_: [1.0])
    with pytest.raises(AssertionError, match="more than its supply"):
        assert_plugin(rule)
    assert float(merge_with(rule).run().density.max()) <= 150 * (1 + 1e-12)


def test_a_false_claim_to_pass_free_flow_is_caught():
    assert "passes_free_flow" in str(
        check_plugin(Junction("x", gives_parameter, prepare=lambda *_: [0], passes_free_flow=True))
    )


def test_wrong_partials_are_caught():
    def halved(node, out):
        partials(node, out)
        out.demand[:] = 0.5 * out.demand[0, 0, 0]

    assert "by demand[0]" in str(check_plugin(Junction("halved", scalar, halved, max_outgoing=1)))


def test_code_that_does_not_compile_names_the_plugin():
    with pytest.raises(te.PluginError, match="the junction 'talkative' failed to compile"):
        merge_with(Junction("talkative", lambda node, served: open("log"))).run()  # noqa: SIM115


def test_code_that_raises_names_the_plugin():
    def refuse(node, served):
        if node.time > 100:
            raise ValueError("too late")

    with pytest.raises(te.PluginError, match=r"'touchy'.*too late"):
        merge_with(Junction("touchy", refuse)).run()


def test_an_objective_that_gives_nan_is_named():
    objective = Objective("per_vehicle", [Term(lambda cell: cell.speed / cell.vehicles)])
    assert "'per_vehicle' gave NaN or infinity" in str(check_plugin(objective))


def test_every_function_that_a_rate_may_use_is_differentiated():
    def rate(cell):
        x = cell.speed / 100 + cell.density / 300
        smooth = math.exp(-x) + np.log(1 + x) * math.sqrt(x) + math.tanh(x) - math.sin(x) / math.cos(x / 2) + 2**x
        return cell.vehicles * (smooth + abs(x - 9) + max(x, 0.01, -x) ** 1.5)

    assert_plugin(Objective("everything", [Term(rate)]))


def cubic(critical):
    def flow(density, road):
        return road.speed * density * (1 - (density / road.jam_density) ** 2)

    return Diagram("cubic", flow, lambda road: critical * road.jam_density, lambda road: (math.inf, 2 * road.speed))


def test_a_third_party_diagram_is_checked():
    assert_plugin(cubic(3**-0.5))
    assert "critical_density" in str(check_plugin(cubic(0.5)))


@pytest.mark.parametrize("name", ["triangular", "greenshields", "delay", "mean_speed", "throughput"])
def test_built_ins_pass_the_same_checks(name):
    assert_plugin(name)


def test_a_name_claimed_twice_fails_only_the_runs_that_use_it():
    rival = offering("junction", Junction("fifo", scalar))
    te.Model(network({"ab": {}, "bc": {}}), plugins=[rival])
    with pytest.raises(te.PluginError, match="'fifo' comes from both"):
        te.Model(network({"ab": {}, "bc": {}}, junction="fifo"), plugins=[rival])


def test_a_broken_installed_plugin_fails_only_the_runs_that_need_it(monkeypatch):
    known = _registry._entry_points()
    broken = SimpleNamespace(name="rotten", load=lambda: 1 / 0)
    monkeypatch.setattr(_registry, "_entry_points", lambda: [*known, (broken, "rotten 1.0")])
    te.Model(network({"ab": {}}))
    with pytest.raises(te.InputError, match=r"rotten 1\.0 failed to load: ZeroDivisionError"):
        te.Model(network({"ab": {}}, junction="rotten"))


def test_a_misspelt_hook_is_refused():
    with pytest.raises(te.PluginError, match="trafficengine_junktions"):
        te.Model(network({"ab": {}}), plugins=[offering("junktion")])


@pytest.mark.parametrize("kind", _registry.KINDS)
def test_every_hook_has_docs_and_a_built_in(kind):
    assert f"trafficengine_{kind}s" in (ROOT / "docs" / "plugins.md").read_text("utf-8")
    assert _registry.load_registry(()).all(kind)


def test_a_plugin_runs_after_its_file_is_renamed(tmp_path):
    source = "def solve(node, served):\n    served[0, 0] = 0.375\n"
    for name in ("before", "after"):
        (tmp_path / f"{name}.py").write_text(source)
        script = (
            f"from {name} import solve\n"
            "from trafficengine.plugin import Junction\n"
            "from trafficengine.testing import solve_junction\n"
            "print(solve_junction(Junction('x', solve), 1, 1, 1)[0, 0])\n"
        )
        environment = os.environ | {"TRAFFICENGINE_CACHE": str(tmp_path / "cache")}
        assert (
            float(subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, env=environment)) == 0.375
        )
        (tmp_path / f"{name}.py").unlink()


def test_an_edit_in_a_helper_file_reaches_the_compiled_kernel(tmp_path, monkeypatch):
    (tmp_path / "main.py").write_text(
        "import helper\n"
        "from helper import half\n"
        "from trafficengine.plugin import Junction\n"
        "from trafficengine.testing import solve_junction\n"
        "def solve(node, served):\n"
        "    served[0, 0] = half(helper.PART)\n"
        "served = solve_junction(Junction('x', solve), 1, 1, 1)[0, 0]\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def served(part, divisor):
        (tmp_path / "helper.py").write_text(f"PART = {part}\ndef half(x):\n    return x / {divisor}\n")
        importlib.invalidate_caches()
        try:
            return runpy.run_path(str(tmp_path / "main.py"))["served"]
        finally:
            sys.modules.pop("helper", None)

    assert [served(0.5, 2), served(0.5, 4), served(0.25, 4)] == [0.25, 0.125, 0.0625]
