import copy
import math
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from made_files import content, noted, roads, saved

from networks import random_network
from trafficengine import InputError, load
from trafficengine._network.io.load import from_json
from trafficengine._network.io.write import to_json, write


def test_a_loaded_graph_is_as_networkx_would_build_it():
    graph = load(random_network(4))  # with parallel roads and a loop
    built = nx.MultiDiGraph()
    built.add_nodes_from(graph)
    built.add_edges_from(graph.edges(data=True))
    for view in ("out_edges", "in_edges"):
        assert list(getattr(graph, view)(keys=True, data=True)) == list(getattr(built, view)(keys=True, data=True))
    assert graph.pred["e"]["c"][1] is graph.succ["c"]["e"][1]
    assert graph.add_edge("c", "e") == 2


def test_own_undirected_graph_gets_both_directions_and_is_not_changed():
    graph = nx.Graph(Demand=[{"Origin": 1, "destination": 2.0, "flow": "5 veh/min"}])
    graph.add_nodes_from([(1, {"pos": np.array([0, 0])}), (2, {"x": "300", "y": np.int64(400)}), 3])
    graph.add_edge(1, 2, Lanes="2.0", speed="25 mph", lenght=4, metering="[[0, 600]]")
    before = copy.deepcopy(dict(graph.edges[1, 2]))
    tidied = load(graph)
    stated = {"lanes": 2, "speed": "25 mph", "lenght": 4, "metering": [[0, 600]], "length": 500}
    assert roads(tidied) == {name: {"road": name, **stated} for name in ("1-2", "2-1")}
    assert tidied.graph["demand"] == [{"origin": "1", "destination": "2", "flow": "5 veh/min"}]
    assert list(tidied) == ["1", "2"]
    assert graph.edges[1, 2] == before and "notes" not in graph.graph


def test_road_added_to_a_loaded_graph_is_completed_and_the_others_are_untouched(cases):
    graph = load(cases / "six_roads.graphml")
    before = roads(graph)
    graph.add_edge("a", "f")
    graph.add_edge("a", "f", speed=80)
    after = roads(load(graph))
    assert after.pop("a-f") == {"road": "a-f", "length": math.hypot(3000, 1000), "speed": 50, "lanes": 1}
    assert after.pop("a-f#1")["speed"] == 80
    assert after == before


def test_schematic_layout_separates_nodes_and_never_gives_a_length():
    graph = nx.disjoint_union(nx.star_graph(30), nx.grid_2d_graph(5, 5))
    nx.set_edge_attributes(graph, 200, "length")
    tidied = load(graph)
    assert len({(node["x"], node["y"]) for node in tidied.nodes.values()}) == 56
    assert content(load(graph)) == content(tidied)
    tidied.add_edge("1", "2")
    with pytest.raises(InputError, match=r"1 road \(1-2\): no length"):
        load(tidied)


def test_node_without_roads_stays_only_if_trips_name_it():
    graph = nx.DiGraph(demand=[{"origin": "a", "destination": "island", "flow": 5}])
    graph.add_edge("a", "b", length=5)
    graph.add_nodes_from(["island", "rock"])
    assert list(load(graph)) == ["a", "b", "island"]


def test_all_faults_come_together_with_their_places():
    graph = nx.DiGraph()
    graph.add_node("a", x="east", y=0)
    graph.add_edge("a", "b", road="r1", turns="{r2: 1}", geometry="POINT (1 2)")
    with pytest.raises(InputError) as error:
        load(graph)
    places = {problem.split(": ")[0] + " " + problem.split(": ")[1] for problem in error.value.problems}
    assert places == {"node a x", "road r1 turns", "road r1 geometry"}


def test_two_roads_of_one_name_are_refused():
    with pytest.raises(InputError, match="road r: 2 roads have this name"):
        load(nx.DiGraph([("a", "b", {"road": "r"}), ("b", "c", {"road": "r"})]))


@pytest.mark.parametrize(
    "crs",
    ["epsg:4326", "{'init': 'epsg:4326'}", {"init": "epsg:4326"}, "+init=epsg:4326", 4326, "WGS84",
     "+proj=longlat +ellps=WGS84 +datum=WGS84 +no_defs", "urn:ogc:def:crs:EPSG::4326", "OGC:CRS84"],
)  # fmt: skip
def test_spellings_of_longitude_and_latitude(crs):
    graph = nx.DiGraph([("a", "b", {"length": 9})], crs=crs)
    graph.add_nodes_from("ab", x=1, y=2)
    assert load(graph).graph["crs"] == "EPSG:4326"


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "EPSG:2249", "EPSG:32619"])
def test_length_is_on_the_ground_whatever_the_projection(crs):
    import pyproj

    ends = (-71.1, 42.37), (-71.09, 42.375)
    project = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    graph = nx.DiGraph([(0, 1)], crs=pyproj.CRS(crs))
    graph.add_nodes_from((n, {"pos": project(*end)}) for n, end in enumerate(ends))
    metres = pyproj.Geod(ellps="WGS84").inv(*ends[0], *ends[1])[2]
    assert roads(load(graph))["0-1"]["length"] == pytest.approx(metres, rel=1e-3)


@pytest.mark.parametrize("stated", [{"length": 100}, {"length": "1 km"}, {}])
def test_small_round_coordinates_are_not_degrees(stated):
    graph = nx.DiGraph([("a", "b", stated)])
    graph.add_nodes_from([("a", {"x": 0, "y": 0}), ("b", {"x": 1, "y": 0})])
    assert "crs" not in load(graph).graph


def awkward_graph():
    graph = nx.MultiDiGraph(crs="EPSG:32632", air={"wind": [1, 0.1 + 0.2]}, synthetic=True, duration="2 h")
    graph.add_node("z <&>", x=5e5 + 1 / 3, y=5.2e6, inflow={"car": [[0, 1e-7]]})
    graph.add_node("Красный 路", x=5e5, y=5.2e6 + 0.1, through=False)
    graph.add_edge("Красный 路", "z <&>", road='007 "a"', length=0.1 + 0.2, name="[1]\nline")
    graph.add_edge("z <&>", "Красный 路", length="3 km", geometry=[[5e5, 5.2e6], [1, 2], [5e5, 5.2e6 + 0.1]])
    graph.add_edge("z <&>", "z <&>", length=0, speed=[[0, 30], [60, 50.5]], lanes=1.5)
    graph.add_edge("z <&>", "Красный 路", length=7, highway="footway", speed=5)
    return load(graph)


@pytest.mark.parametrize("suffix", [".graphml", ".geojson"])
def test_written_graph_loads_back_the_same(tmp_path, suffix):
    graph = awkward_graph()
    write(graph, tmp_path / f"net{suffix}")
    assert content(load(tmp_path / f"net{suffix}")) == content(graph)
    assert [file.name for file in tmp_path.iterdir()] == [f"net{suffix}"]


def test_json_and_networkx_read_what_was_written(tmp_path):
    graph = awkward_graph()
    assert content(from_json(to_json(graph))) == content(graph)
    write(graph, tmp_path / "net.graphml")
    assert list(nx.read_graphml(tmp_path / "net.graphml").edges()) == list(graph.edges())


def test_failed_write_leaves_the_old_file(tmp_path):
    graph, path = awkward_graph(), saved(tmp_path, {"net.graphml": "old"})
    graph.nodes["z <&>"]["junction"] = "\x00"
    with pytest.raises(InputError, match="write GeoJSON instead"):
        write(graph, path)
    assert path.read_text() == "old"


def test_units_are_not_applied_again_to_a_converted_file(tmp_path, cases):
    graph = load(cases / "six_roads.graphml", length_unit="ft")
    write(graph, tmp_path / "net.graphml")
    again = load(tmp_path / "net.graphml", length_unit="ft")
    assert roads(again)["r1"]["length"] == pytest.approx(304.8)
    assert noted(again, "already converted")


def test_small_network_loads_without_the_heavy_libraries(cases):
    script = (
        "import sys, trafficengine._network.io.load as reading; reading.load(sys.argv[1]);"
        "print(sorted({'scipy', 'shapely', 'pyproj', 'netCDF4'} & set(sys.modules)))"
    )
    output = subprocess.check_output([sys.executable, "-c", script, cases / "six_roads.graphml"], text=True)
    assert output.strip() == "[]"
