import itertools
import json
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import trafficengine as te
from make_grid import grid
from networks import DIAGRAMS, RULES, network, random_network, unaccounted
from trafficengine._core.jit import team


def assert_sound(result, pce):
    assert unaccounted(result) < 1e-10
    for name, variable in result.data_vars.items():
        has_gaps = name.startswith("od_")  # for the pairs with no trips
        assert variable.dtype.kind != "f" or (np.isfinite(variable) | (has_gaps & np.isnan(variable))).all(), name
    assert float(result.density.min()) >= 0
    assert float(result.queue.min()) >= 0
    filled = np.einsum("tcx,c->tx", result.density, pce) / result.road_jam_density.sel(road=result.cell_road).values
    assert filled.max() <= 1 + 1e-12


@pytest.mark.parametrize("rule", RULES)
@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from(DIAGRAMS), st.integers(1, 3), st.booleans(), st.booleans())
def test_vehicles_are_conserved_and_densities_bounded(rule, seed, diagram, classes, trips, harsh):
    graph = random_network(seed, rule, diagram, classes, trips, harsh)
    graph.graph.update(duration=1200, save_every=20)
    assert_sound(te.run(graph), 1 + 0.8 * np.arange(classes))


def test_opposite_priorities_by_class_do_not_overfill_a_merge():
    roads = {
        "am": {"priority": {"car": 1, "truck": 0}, "initial_density": {"car": 150}},
        "bm": {"priority": {"car": 0, "truck": 1}, "initial_density": {"truck": 150}},
        "mx": {"initial_density": {"car": 140}},
    }
    nodes = {"m": {"junction": "merge"}, "x": {"outflow": 0}}
    result = te.run(
        network(roads, nodes, classes=["car", "truck"], diagram="greenshields", dt=6, save_every=6, duration=300)
    )
    assert_sound(result, [1, 1])


@pytest.mark.parametrize("rule", RULES)
def test_a_ring_that_locks_stays_sound_and_is_reported(rule):
    roads = {"ab": {}, "bc": {}, "ca": {}, "oa": {"priority": 1e6}}
    result = te.run(network(roads, {"o": {"inflow": 2000}}, junction=rule, duration="3 h"))
    assert_sound(result, [1])
    (warning,) = json.loads(result.attrs["warnings"])
    assert warning.startswith("Gridlock from ")
    assert all(f"'{road}'" in warning for road in ("ab", "bc", "ca"))
    since = float(warning.split()[2])
    moved = result.exits.sel(road="bc").sum("vehicle_class").diff("time")
    assert float(moved.sel(time=slice(since + 1, None)).max()) < 1 < float(moved.max())


def test_a_gridlock_is_dated_alike_in_memory_and_in_a_file(tmp_path):
    model = te.Model(network({"ab": {}, "bc": {}, "ca": {}, "oa": {"priority": 1e6}}, {"o": {"inflow": 2000}}))
    with model.run(output=tmp_path / "ring.nc") as stored:
        assert "Gridlock" in stored.attrs["warnings"]
        assert stored.attrs["warnings"] == model.run().attrs["warnings"]


def test_a_closed_exit_is_a_blockage_and_a_queue_is_nothing():
    def warnings(outflow):
        return te.run(network({"ab": {}}, {"a": {"inflow": 900}, "b": {"outflow": outflow}})).attrs["warnings"]

    assert "blocked" in warnings(0)
    assert warnings(100) == "[]"


@pytest.mark.parametrize("mode", ["split", "od"])
def test_the_thread_count_changes_no_digit(small_blocks, mode):
    graph = grid(9, mode)
    graph.graph.update(demand_scale=6, duration=900)
    one, three = (te.Model(graph, threads=threads) for threads in (1, 3))
    assert float(one.run().queue.max()) > 0
    assert one.run().identical(three.run())
    arguments = ("delay", ["speed", "priority"], 3)
    assert one.gradient(*arguments).identical(three.gradient(*arguments))


def test_a_closed_road_that_nobody_uses_is_no_blockage():
    roads = {"ab": {"turns": {"bc": 1}}, "bc": {}, "bd": {"capacity": 0}}
    assert te.run(network(roads, {"a": {"inflow": 900}})).attrs["warnings"] == "[]"


def test_settings_that_change_nothing_are_warned_of():
    roads = {"ab": {"diagram": "greenshields", "capacity": 3000}, "bc": {}}
    capacity, outflow = te.Model(network(roads, {"a": {"inflow": 900}, "b": {"outflow": 10}})).warnings
    assert "'ab'" in capacity
    assert "`outflow` there limits nothing" in outflow


def test_a_few_cars_under_a_low_speed_limit_are_no_blockage():
    assert te.run(network({"ab": {"speed_limit": 10}}, {"a": {"inflow": 5}})).attrs["warnings"] == "[]"


@pytest.mark.parametrize(("seconds", "lengths"), [(0.001, [10, 20, 40, 30]), (5, [10] * 10)])
def test_calls_grow_only_while_ctrl_c_need_not_wait(monkeypatch, seconds, lengths):
    monkeypatch.setattr(team, "time", SimpleNamespace(monotonic=itertools.count(step=seconds).__next__))
    assert [end - first for first, end in team.ThreadPool([None]).spans(100, 10)] == lengths


@pytest.mark.parametrize(("busy_until", "first_call"), [(0, 8), (np.inf, 50)])
def test_only_threads_on_trial_take_short_calls(monkeypatch, busy_until, first_call):
    monkeypatch.setattr(team._Load, "trusted_steps", 8)
    monkeypatch.setattr(team._Load, "busy_until", busy_until)
    assert next(team.ThreadPool(["one", "two"], alone="all").spans(100, 50)) == (0, first_call)
