"""Timing signals, turn lanes, and the plans' way out to tables, pictures and SUMO."""

import copy

import numpy as np
import pandas as pd
import pytest

import trafficengine as te

FREE_FLOW = 41.833  # h on the arterial


def hours(graph, scenario=None):
    return te.run(graph, scenario).total_travel_time.sum().item()


@pytest.fixture(scope="module")
def arterial(cases):
    return te.load(cases / "arterial.graphml")


@pytest.fixture(scope="module")
def best(arterial):
    return te.Model(arterial).optimize("total_travel_time", "signals")


def test_the_reference_plans_of_the_arterial(arterial, cases):
    delays = [hours(arterial, plan) - FREE_FLOW for plan in (None, cases / "arterial_wave.toml")]
    assert delays == pytest.approx([26.86, 13.97], abs=0.01)


def test_the_search_beats_differential_evolution_s_plan_and_replays(arterial, best):
    replayed = hours(arterial, te.Model(arterial).scenario(best))
    assert replayed == pytest.approx(best.objective.item(), rel=1e-9)
    assert replayed - FREE_FLOW < 11.09


def test_gradients_by_greens_and_offsets_match_finite_differences(arterial):
    graph, random = copy.deepcopy(arterial), np.random.default_rng(0)
    for signal in (junction for _, junction in graph.nodes(data="junction") if junction):
        signal["offset"], shift = random.uniform(1, 59), random.uniform(-5, 5)
        signal["phases"][0]["duration"] += shift
        signal["phases"][2]["duration"] -= shift
    result = te.Model(graph).gradient("total_travel_time", "signals", check=15)
    assert result.check_agrees.all()
    assert np.count_nonzero(result.check_adjoint) == 15


def test_a_plan_is_drawn_and_listed(best, tmp_path):
    for kind in ("signals", "timings", "greens"):
        assert te.plot(best, kind, output=tmp_path / f"{kind}.png").axes
    te.export(best, tmp_path / "plan.csv", signals=True)
    assert len(pd.read_csv(tmp_path / "plan.csv")) == 5 * 4


def test_turn_lanes_are_the_bays_that_one_would_draw(cases):
    drawn = te.load(cases / "turn_bay.graphml")
    graph = copy.deepcopy(drawn)
    graph.add_edge("J", "L", **graph["JL"]["L"][0])
    graph.add_edge("J", "T", **graph["JT"]["T"][0])
    graph.remove_nodes_from(["JL", "JT"])
    graph["O"]["J"][0]["length"] = 900.0
    bays = {"roads": {"in": {"turn_lanes": {"length": 90, "lanes": ["left", "thru"]}}}}
    through = [run.entries.sel(road="thru")[-1].item() for run in (te.run(drawn), te.run(graph, bays), te.run(graph))]
    assert through == pytest.approx([714.583, 714.583, 688.333], abs=1e-3)


@pytest.mark.parametrize("name", ["helsinki.osm.pbf", "austin_downtown.osm.xml.gz", "bad_hersfeld.osm.xml.gz"])
def test_a_raw_map_runs_with_its_signals_and_no_gridlock(field, name):
    graph = te.load(field / "osm" / name)
    result = te.run(graph)
    assert sum(isinstance(rule, dict) and rule["type"] == "signal" for _, rule in graph.nodes(data="junction")) > 20
    assert any(banned for *_, banned in graph.edges(data="banned_turns"))
    assert "gridlock" not in result.attrs["warnings"].lower()
    assert result.vehicles_arrived.sum() > 0.8 * result.vehicles_demanded.sum()


@pytest.mark.parametrize("law", ["actuated", "max_pressure"])
def test_feedback_beats_the_best_fixed_plan_when_the_cross_streets_fill(arterial, best, law):
    streets = [node for node in arterial if node[0] in "NS"]
    busier = {"nodes": {node: {"inflow": _doubled(arterial.nodes[node]["inflow"])} for node in streets}}
    fixed = hours(arterial, [te.Model(arterial).scenario(best), busier])
    assert hours(arterial, [busier, {"controllers": {"all": {"type": law}}}]) < fixed


def _doubled(inflow):
    first, last = inflow
    return [first, [last[0] / 2, 2 * first[1]], last]
