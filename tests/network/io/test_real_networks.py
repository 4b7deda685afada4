"""Public networks, as they are published: each runs, and loses no vehicle."""

import math

import networkx as nx
import pytest
from made_files import content, noted, roads

import trafficengine as te
from trafficengine import InputError

COMPLETE = [
    "graphml/manhattan_0x.graphml.zip", "graphml/atlanta_mph_0x.graphml", "graphml/liechtenstein_utm.graphml",
    "graphml/krasnoyarsk_unsimplified.graphml", "graphml/tiny_tamagusko.graphml", "graphml/hanoi.graphml.gz",
    "graphml/paris_undirected.gml", "graphml/piedmont_gephi_mode.graphml",
    "graphml/networkx_hanoi_latlon.graphml", "geojson/overpass_providence.geojson",
    "geojson/hacettepe_edges_geojson", "geojson/osmnx_jodhpur_edges.geojson",
    "geojson/cambridge_ma_centerlines.geojson", "tntp/Anaheim", "tntp/Chicago-Sketch", "tntp/Sydney",
    "gmns/Lima",
]  # fmt: skip
LACKING = {
    "graphml/yed_toy_roads.graphml": {"length_unit": "1 m"},
    "tntp/Eastern-Massachusetts": {"length_unit": "mi", "time_unit": "h"},
    "tntp/SiouxFalls": {"length_unit": "mi", "time_unit": "min"},
    "tntp/Berlin-Center": {"length_unit": "m", "time_unit": "3 s"},
    "gmns/Sioux_Falls": {"length_unit": "mi", "speed_unit": "mph"},
}
BRIEF = {"duration": "2 min", "routing": "shortest"}


def assert_no_vehicle_is_lost(graph):
    result = te.run(graph)
    initial, demanded, arrived, on_roads, queued = (
        float(result[f"vehicles_{name}"].sum()) for name in ("initial", "demanded", "arrived", "on_roads", "queued")
    )
    assert set(result.road.values) >= {name for *_, name in graph.edges(data="road")}
    assert on_roads > 0
    assert arrived + on_roads + queued == pytest.approx(initial + demanded, rel=1e-10)


def test_every_network_is_listed(shared_data):
    present = {path.relative_to(shared_data).as_posix() for path in shared_data.glob("*/*")}
    assert present == {*COMPLETE, *LACKING}


@pytest.mark.parametrize("name", COMPLETE)
def test_complete_network_runs_as_it_is(shared_data, name):
    assert_no_vehicle_is_lost(te.load(shared_data / name, BRIEF))


@pytest.mark.parametrize("name", LACKING)
def test_network_that_lacks_units_asks_for_them_and_then_runs(shared_data, name):
    with pytest.raises(InputError) as error:
        te.load(shared_data / name)
    for option in LACKING[name]:
        assert "--" + option.replace("_", "-") in str(error.value)
    assert_no_vehicle_is_lost(te.load(shared_data / name, BRIEF, **LACKING[name]))


def test_overpass_ways_are_joined_into_a_city(shared_data):
    graph = te.load(shared_data / "geojson/overpass_providence.geojson")
    assert max(map(len, nx.strongly_connected_components(graph))) > 0.95 * len(graph)
    assert content(te.load(graph)) == content(graph)


def test_edge_list_with_both_directions_is_neither_split_nor_doubled(shared_data):
    graph = te.load(shared_data / "geojson/hacettepe_edges_geojson")
    assert noted(graph, f"Left out {2040 - graph.number_of_edges():,} ways not for cars")


def test_edge_list_with_streets_listed_once_is_doubled_and_follows_from_and_to(shared_data):
    graph = te.load(shared_data / "geojson/osmnx_jodhpur_edges.geojson")
    assert graph.number_of_edges() == 2483 + 2 * 1455
    assert max(map(len, nx.strongly_connected_components(graph))) > 0.9 * len(graph)


def test_lima_is_read_in_feet_although_its_config_says_miles(shared_data):
    graph = te.load(shared_data / "gmns/Lima")
    assert roads(graph)["1 100002"]["length"] == pytest.approx(277 * 0.3048)
    assert noted(graph, "ft, not mile")


def test_chicago_keeps_every_trip(shared_data):
    rows = te.load(shared_data / "tntp/Chicago-Sketch").graph["demand"]
    assert math.fsum(row["flow"][0][1] for row in rows) == pytest.approx(1260907.44, abs=1e-3)
    within = math.fsum(row["flow"][0][1] for row in rows if row["origin"] == row["destination"])
    assert round(within) == 123414
