import pytest
from made_files import roads, saved

from trafficengine import InputError, load


def test_scenarios_apply_in_order_and_tables_merge(cases):
    first = {
        "duration": "1 h",
        "controls": {"speed": {"min": 1, "max": 2}},
        "junction": {"type": "a", "size": 1},
    }
    second = {"Duration": "2 h", "controls": {"speed": {"max": 3}}, "junction": {"type": "b"},
              "roads": {"r1": {"turns": {"r2": 1}}}, "nodes": {"b": {"through": "false"}}}  # fmt: skip
    graph = load(cases / "six_roads.graphml", [first, second])
    assert graph.graph["duration"] == "2 h"
    assert graph.graph["controls"] == {"speed": {"min": 1, "max": 3}}
    assert graph.graph["junction"] == {"type": "b"}
    assert roads(graph)["r1"]["turns"] == {"r2": 1}
    assert graph.nodes["b"]["through"] is False
    assert first["controls"] == {"speed": {"min": 1, "max": 2}}


def test_every_misspelling_is_reported_with_a_remedy(cases, tmp_path):
    text = "duraton = 5\nspeed = 3\n[roads.r1]\nsped = 4\ndt = 1\n[roads.r11]\nspeed = 1\n[nodes.q]\ninflow = 1"
    with pytest.raises(InputError) as error:
        load(cases / "six_roads.graphml", saved(tmp_path, {"rush.toml": text}))
    remedies = [
        "'duration'?",
        "under [roads.NAME]",
        "'speed'?",
        "above the first table",
        "'r1'?",
        "no such node",
    ]
    for problem, remedy in zip(error.value.problems, remedies, strict=True):
        assert "rush.toml" in problem and remedy in problem


def test_paths_start_from_the_scenario_and_trips_from_its_start(cases, tmp_path):
    files = {"rush.toml": 'demand = "od.csv"\nstart = "-10 min"\n[air]', "od.csv": "o,d,trips\na,f,90"}
    graph = load(cases / "six_roads.graphml", saved(tmp_path, files))
    assert graph.graph["demand"] == [{"origin": "a", "destination": "f", "flow": [[-600, 90], [3000, 0]]}]
    assert graph.graph["folder"] == str(tmp_path)


def test_keywords_beat_the_read_table(cases):
    scenario = {"read": {"length-unit": "km", "speed_unit": "mph"}}
    road = roads(load(cases / "six_roads.graphml", scenario, length_unit="ft"))["r1"]
    assert (road["length"], road["speed"]) == pytest.approx((304.8, 1.609344))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lenght_unit": "m"}, "did you mean 'length_unit'"),
        ({"length_unit": "yards"}, r"--length-unit \(or length_unit under \[read\]\).*unknown unit"),
        ({"direction": "up"}, "one-way or two-way"),
        ({"encoding": "klingon"}, "not a code page"),
        ({"attribute": ["speed"]}, "NAME=VALUE"),
        ({"attribute": {"speed": "limit"}}, "no attribute 'limit'"),
        ({"format": "graphmll"}, "did you mean 'graphml'"),
        ({"crs": "EPSG:4326"}, "not a longitude and a latitude"),
        ({"crs": "EPSG:99999"}, "not a known coordinate system"),
    ],
)
def test_bad_option_is_named(cases, options, message):
    with pytest.raises(InputError, match=message):
        load(cases / "six_roads.graphml", **options)


def test_real_demand_replaces_the_synthetic_demand_of_a_converted_file(cases):
    demand = [{"origin": "a", "destination": "f", "flow": 1}]
    graph = load(cases / "six_roads.graphml", [{"synthetic": True}, {"demand": demand}])
    assert "synthetic" not in graph.graph and "inflow" not in graph.nodes["a"]
