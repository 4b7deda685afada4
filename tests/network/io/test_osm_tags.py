import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_files import content, geojson, line, noted, osm_street, roads

from trafficengine import load

MPH = 1.609344


@pytest.mark.parametrize(
    ("maxspeed", "speed"),
    [
        ("30 km/h", 30), ("25 mph", 25 * MPH), ("25MPH", 25 * MPH), ("50;60", 55), ("none", 130), ("walk", 7),
        ("RU:urban", 60), ("DE:urban", 50), ("DE:zone:20", 20), (70, 70), (["40", "60"], 50),
        ("[u'40 mph', u'30 mph']", 35 * MPH), ("['50', 'signals']", 50),
        ("signals", 30), ("nan", 30), (float("nan"), 30), ("0", 30), ("-5", 30),
    ],
)  # fmt: skip
def test_speed_limit_as_mappers_spell_it(maxspeed, speed):
    assert osm_street(maxspeed=maxspeed)["1-2"]["speed"] == pytest.approx(speed)


@pytest.mark.parametrize(
    ("tags", "forward", "backward"),
    [
        ({"lanes": "4"}, 2, 2), ({"lanes": "3.0"}, 1, 1), ({"lanes": "1"}, 1, 1),
        ({"lanes": "['6', '4']"}, 2, 2), ({"lanes": "3", "lanes:forward": "2"}, 2, 1),
        ({"lanes:forward": "1", "lanes:backward": "3"}, 1, 3), ({"highway": "trunk"}, 2, 2),
    ],
)  # fmt: skip
def test_two_way_street_shares_its_lanes(tags, forward, backward):
    street = osm_street(two_way=True, **tags)
    assert (street["1-2"]["lanes"], street["2-1"]["lanes"]) == (forward, backward)


def test_one_way_street_keeps_all_its_lanes_and_loses_its_raw_tags():
    street = osm_street(lanes="3.0", width="32'6\"", name=["B", "A"], surface="paved", priority="forward")
    assert street == {
        "1-2": {"road": "1-2", "highway": "residential", "name": "A / B", "length": 76, "speed": 30,
                "lanes": 3, "width": pytest.approx(9.906)}
    }  # fmt: skip


def test_slip_of_the_pen_on_an_osm_road_is_left_for_the_schema():
    assert osm_street(capacty=900)["1-2"]["capacty"] == 900


def test_direction_comes_from_oneway_or_from_the_kind_of_way(tmp_path):
    tags = [{"oneway": "-1"}, {"junction": "roundabout"}, {"oneway": "false"}, {}, {"oneway": "yes"}]
    ways = [line([9, 47 + i], [9.001, 47 + i], highway="primary", **tag) for i, tag in enumerate(tags)]
    assert set(roads(load(geojson(tmp_path, *ways)))) == {
        "n2-n1", "n3-n4", "n5-n6", "n6-n5", "n7-n8", "n8-n7", "n9-n10",
    }  # fmt: skip


def test_ways_meet_at_shared_vertices_but_not_at_crossings_or_footways(tmp_path):
    one_way = {"highway": "residential", "oneway": "yes"}
    graph = load(
        geojson(
            tmp_path,
            line([0, 0], [0.001, 0], [0.002, 0], [0.004, 0], **one_way),
            line([0.001, -0.001], [0.001, 0], [0.001, 0.001], **one_way),
            line([0.003, -0.001], [0.003, 0.001], **one_way),
            line([0.002, 0], [0.002, 0.001], highway="footway"),
        )
    )
    assert sorted(len(part) for part in nx.weakly_connected_components(graph)) == [2, 5]
    metres = sorted(road["length"] for road in roads(graph).values())
    assert metres == pytest.approx([110.574, 110.574, 111.319, 221.149, 333.958], abs=1e-3)  # on WGS 84
    assert noted(graph, "1 way not for cars")


def test_undirected_graph_shows_one_way_streets_by_their_geometry():
    from shapely import LineString

    graph = nx.MultiGraph()
    graph.add_nodes_from((n, {"x": 100.0 * n, "y": 0.0, "junction": "yes"}) for n in range(4))
    graph.add_edge(0, 1, osmid=1, oneway=True, geometry=LineString([(100, 0), (50, 9), (0, 0)]))
    graph.add_edge(1, 2, osmid=2, oneway=True, **{"from": 2, "to": 1})
    graph.add_edge(2, 3, osmid=3, oneway=True, lanes="2")
    tidied = load(graph)
    assert set(roads(tidied)) == {"1-0", "2-1", "2-3", "3-2"}
    assert roads(tidied)["1-0"]["geometry"] == [[100, 0], [50, 9], [0, 0]]
    assert noted(tidied, "Opened 1 one-way road both ways")
    assert tidied.nodes["0"] == {"x": 0, "y": 0}
    assert content(load(tidied)) == content(tidied)


WORDS = st.sampled_from(
    [
        "50",
        "2",
        "-1",
        "1e999",
        "0",
        ";",
        "|",
        ":",
        "[",
        "]",
        "'",
        '"',
        ",",
        " ",
        "mph",
        "zone",
        "DE",
        "nan",
        ".",
    ]
)
TAG = st.one_of(st.text(max_size=12), st.lists(WORDS, max_size=6).map("".join), st.floats(), st.integers())
TAG_NAMES = ["maxspeed", "maxspeed:forward", "lanes", "lanes:backward", "width", "oneway", "junction", "name"]


@given(st.dictionaries(st.sampled_from(TAG_NAMES), TAG | st.lists(TAG, max_size=3)), st.booleans())
def test_any_tags_give_a_usable_road(tags, two_way):
    for road in osm_street(two_way, **tags).values():
        assert 1 <= road["speed"] <= 400
        assert 1 <= road["lanes"] < 50
        assert road.get("width", 1) > 0
