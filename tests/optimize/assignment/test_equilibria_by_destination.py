"""Many pairs with few destinations choose by shares at each fork."""

import json

import networkx as nx
import numpy as np
import pytest
from commutes import hours, replayed, warnings_of

import trafficengine as te
from figures.equilibria import gap_from_counts

SIDE = 6
NODES = [f"{i}{j}" for i in range(SIDE) for j in range(SIDE)]


def town(names=(None,), **settings):
    """All 1,260 pairs have trips. The middle street is fast, and has too little room for those whom it draws."""
    graph, dice = (
        nx.MultiDiGraph(**{"duration": 1500, "dt": 10, "routing": "shortest"} | settings),
        np.random.default_rng(1),
    )
    for (i, j), (k, m) in nx.grid_2d_graph(SIDE, SIDE).to_directed().edges:
        own = {"speed": 72, "capacity": 900} if j == m == 2 else {"speed": 36, "capacity": 1800}
        graph.add_edge(f"{i}{j}", f"{k}{m}", road=f"{i}{j}-{k}{m}", length=200 * dice.integers(1, 4), **own)
    for name in NODES:
        graph.nodes[name].update(x=400.0 * int(name[0]), y=400.0 * int(name[1]))
    graph.graph["origin_priority"] = 0.5
    graph.graph["demand"] = [
        {"origin": a, "destination": b, "flow": [[0, 8 / len(names)], [450, 0]]} | ({"class": c} if c else {})
        for a in NODES
        for b in NODES
        for c in names
        if a != b
    ]
    return graph


@pytest.fixture(scope="module")
def model():
    return te.Model(town(save_every=10))


@pytest.fixture(scope="module")
def nash(model):
    return model.equilibrium(gap=0.01, intervals=50)


def test_the_gap_is_that_of_the_saved_counts(model, nash):
    first = model.equilibrium(iterations=1, intervals=50)
    assert hours(first) == pytest.approx(hours(model.run()), rel=1e-9)
    assert first["relative_gap"] > 0.1 and not first["converged"]
    assert first["relative_gap"] == pytest.approx(gap_from_counts(first), abs=0.01)
    assert nash["converged"]
    assert nash["relative_gap"] == pytest.approx(gap_from_counts(nash), abs=0.005)
    assert nash["total_cost"] == pytest.approx(hours(nash), rel=0.005)


def test_the_listed_paths_carry_each_pair_and_load_the_roads_as_the_run_does(nash):
    assert nash["group_size"].values == pytest.approx(np.ones(1260))
    vehicles = (nash["path_flow"] * nash["departure_span"] / 3600).sum("departure_time").values
    loads = dict.fromkeys(nash["road"].values, 0.0)
    for group, path, count in zip(nash["path_group"].values, nash["path_roads"].values, vehicles, strict=True):
        assert group == f"{path[:2]} to {path[-2:]}"
        for road in path.split(" > "):
            loads[road] += count
    entries = nash["entries"].isel(time=-1, vehicle_class=0).values
    assert vehicles.sum() == pytest.approx(1260)
    assert np.abs(list(loads.values()) - entries).sum() < 0.02 * entries.sum()


def test_a_plain_run_repeats_it_and_a_search_goes_on_from_it(model, nash, tmp_path):
    te.save(nash, tmp_path / "nash.nc")
    assert hours(te.run(tmp_path / "nash.nc")) == pytest.approx(hours(nash), rel=1e-9)
    planned = te.Model(te.load(town(), model.scenario(tmp_path / "nash.nc")))
    assert hours(planned.run()) == pytest.approx(hours(nash), rel=1e-9)
    again = planned.equilibrium(iterations=1, intervals=50)
    assert again["relative_gap"] == pytest.approx(nash["relative_gap"].item(), rel=1e-6)


def test_a_road_that_is_closed_later_strands_nobody(model, nash):
    closed = te.run(town(duration=3000), [model.scenario(nash), {"roads": {"22-32": {"capacity": 0}}}])
    assert closed["vehicles_arrived"].sum() == pytest.approx(1260)
    assert "take the cheapest open path" in warnings_of(closed)


def test_damaged_or_missing_shares_are_refused(model, nash):
    settings = json.loads(json.dumps(model.scenario(nash)))
    settings["routing"]["shares"]["weights"][3][2] = "AAAA"
    with pytest.raises(te.InputError, match="are damaged"):
        te.run(town(), settings)
    with pytest.raises(te.InputError, match="needs the `shares`"):
        te.run(town(routing="timed"))


def test_classes_tolls_bans_and_stated_routes_count():
    graph = town(["rich", "poor"], classes={"rich": {"value_of_time": 1000}, "poor": {"value_of_time": 5}}, dt=10)
    graph.edges["22", "32", 0]["toll"] = 1
    graph.edges["11", "12", 0]["banned_turns"] = ["12-22"]
    graph.graph["demand"].append(
        {
            "origin": "02",
            "destination": "22",
            "class": "rich",
            "route": ["02-12", "12-22"],
            "flow": [[0, 240], [450, 0]],
        }
    )
    result = te.Model(graph).equilibrium(gap=0.02, intervals=10)
    tolled = result["entries"].isel(time=-1).sel(road="22-32")
    assert result["converged"]
    assert tolled.sel(vehicle_class="poor") < 1e-6 and tolled.sel(vehicle_class="rich") > 20
    assert result["toll_cost"] == pytest.approx(tolled.sel(vehicle_class="rich").item() / 1000, rel=0.02)
    assert not any("11-12 > 12-22" in path for path in result["path_roads"].values)
    assert result["vehicles_arrived"].sum() == pytest.approx(1260 + 30)


def test_trips_that_would_choose_as_they_set_out_start_from_static_routes():
    result = te.Model(town(routing="departure")).equilibrium(gap=0.03, intervals=10)
    assert result["converged"]
    assert result["vehicles_arrived"].sum() == pytest.approx(1260)
    assert hours(replayed(result)) == pytest.approx(hours(result), rel=1e-9)
