"""Networks as other programs leave them: each is read as it is meant, or refused with its cause."""

import shutil

import networkx as nx
import pytest
from made_files import AWKWARD, noted, roads, saved, warned

import trafficengine as te
from networks import network


def read(name, scenario=None, **options):
    units = {"length_unit": "km", "time_unit": "min"} if name.startswith("tntp") else {}
    return te.load(AWKWARD / name, scenario, **units | options)


def column(graph, key):
    return [road.get(key) for road in roads(graph).values()]


def extended(tmp_path, name, **tables):
    shutil.copytree(AWKWARD / name, tmp_path / name)
    saved(tmp_path / name, {f"{table}.csv": text for table, text in tables.items()})
    return tmp_path / name


@pytest.mark.parametrize(
    ("name", "key", "values"),
    [
        ("tntp_per_lane", "lanes", [3]),
        ("tntp_per_lane", "capacity", [1800]),
        ("tntp_inf", "length", [1000, 0]),
        ("gmns_lanetable", "lanes", [3]),
        ("gmns_len_degrees", "length", [746.25]),
        ("gmns_wkt", "length", [1000] * 3),
        ("gmns_geojson_geom", "length", [1000]),
        ("gmns_unitwords", "speed", [50]),
        ("gmns_linkperf", "length", [1000] * 3),
        ("gmns_uses", "length", [1000] * 3),
        ("gmns_use_group", "length", [1000]),
        ("osm_no_cars.geojson", "lanes", [1, 1]),
        ("osm_bus_lanes.geojson", "lanes", [2, 1, 2, 1, 1, 1, 1]),
        ("osm_directions.geojson", "lanes", [1, 1, 0.5, 0.5, 2, 2, 3]),
        ("osm_road_tag.geojson", "lanes", [1] * 6),
        ("geojson_long.geojson", "length", [107_544] * 4),
        ("graphml_port.graphml", "speed", [30]),
    ],
)
def test_roads_are_read_as_they_are_meant(name, key, values):
    assert column(read(name), key) == pytest.approx(values, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "trips", "km"),
    [
        ("tntp_total", 600, 1.0),
        ("gmns_zonethru", 100, 3.2),
        ("gmns_movement", 100, 3.5),
        ("gmns_nodeOD", 100, 2.0),
        ("gmns_float_ids", 100, 2.0),
    ],
)
def test_trips_arrive_by_the_way_that_is_open_to_them(name, trips, km):
    result = te.run(read(name, {"duration": "2 h"}))
    assert result.vehicles_arrived.item() == pytest.approx(trips)
    assert result.distance_driven.item() / trips == pytest.approx(km, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("gmns_zonethru", "No trip cuts through the zones"),
        ("gmns_linkperf", "not used: link_performance.csv"),
        ("gmns_uses", "hov2, truck"),
        ("osm_directions.geojson", "oneway=reversible"),
        ("osmnx_no_reversed.graphml", "Cannot tell which direction is forward"),
    ],
)
def test_what_is_assumed_or_left_out_is_named(name, words):
    assert noted(read(name), words)


@pytest.mark.parametrize(
    ("name", "cause", "remedy"),
    [
        ("tntp_capacity_one", "placeholder.*--capacity-unit", {"capacity_unit": "1800"}),
        ("geojson_length_km.geojson", "their unit is km.*--length-unit", {"length_unit": "km"}),
        ("gmns_cut_headers", "--length-unit.*--speed-unit", {"length_unit": "km", "speed_unit": "km/h"}),
    ],
)
def test_a_doubtful_file_asks_for_the_option_that_mends_it(name, cause, remedy):
    with pytest.raises(te.InputError, match=cause):
        read(name)
    assert min(column(read(name, **remedy), "length")) > 100


def test_a_node_that_is_given_twice_is_refused():
    with pytest.raises(te.InputError, match="line 6: a second node is named '2'"):
        read("gmns_dupnode")


def test_speeds_in_words_and_in_other_tags():
    assert column(read("osm_speeds.geojson"), "speed")[:3] == [90, 100, 30]
    result = te.run(read("gmns_speedtext", {"nodes": {"1": {"inflow": 100}}}))
    assert (result.distance_driven / result.total_travel_time).item() == pytest.approx(25 * 1.609344, rel=0.01)


def test_parking_spaces_are_no_capacity():
    assert column(read("osm_capacity.geojson"), "capacity") == [None] * 4


def test_directions_and_levels():
    assert list(read("geofabrik.geojson").edges()) == [("n1", "n2"), ("n3", "n2")]
    assert list(read("graphml_nested.graphml").edges()) == [("a", "b"), ("b", "c"), ("c", "b")]
    assert len(read("z_levels.geojson")) == 6


def test_a_gmns_signal_without_timings_gets_a_plan():
    assert read("gmns_signal").nodes["2"]["junction"]["type"] == "signal"


def test_gmns_rings_and_barriers_become_phases(tmp_path):
    folder = extended(
        tmp_path,
        "gmns_signal",
        movement="mvmt_id,node_id,ib_link_id,ob_link_id\n1,2,a,b\n2,2,a,c\n",
        signal_timing_plan="timing_plan_id,controller_id,cycle_length\np,2,60\n",
        signal_timing_phase="timing_phase_id,timing_plan_id,min_green,clearance,ring,barrier,position\n"
        "x,p,36,4,1,1,1\ny,p,16,4,1,2,1\n",
        signal_phase_mvmt="timing_phase_id,mvmt_id\nx,1\ny,2\n",
        signal_coordination="timing_plan_id,offset\np,7\n",
    )
    signal = te.load(folder).nodes["2"]["junction"]
    assert (signal["offset"], [phase["duration"] for phase in signal["phases"]]) == (7, [36, 4, 16, 4])
    assert te.run(folder).vehicles_arrived.item() > 0


def test_a_gmns_time_of_day_changes_a_link_while_it_lasts(tmp_path):
    folder = extended(tmp_path, "gmns_nodeOD", link_tod="link_id,time_day,capacity\nb,11111111_0010_0030,60\n")
    flow = te.run(folder, {"save_every": 300}).road_flow.sel(road="b").squeeze()
    assert flow.sel(time=[1500, 3300]).values == pytest.approx([60, 100], rel=0.01)


@pytest.mark.parametrize(
    ("road", "words"),
    [
        ({"speed": 5000}, "km/h"),
        ({"capacity": 1}, "capacity"),
        ({"capacity": 40_000}, "day"),
        ({"lanes": 68_000}, "lanes"),
    ],
)
def test_what_no_road_has_is_warned_of(tmp_path, road, words):
    nx.write_graphml(network({"ab": road}), tmp_path / "odd.graphml")
    assert warned(te.load(tmp_path / "odd.graphml"), words)


def test_sioux_falls_from_a_geopackage_and_omx_is_its_tntp_twin(field, shared_data):
    def pairs(graph):
        return {(str(row["origin"]), str(row["destination"])): row["flow"][0][1] for row in graph.graph["demand"]}

    units = {"length_unit": "km", "time_unit": "min"}
    twin = te.load(shared_data / "tntp" / "SiouxFalls", **units)
    graph = te.load(field / "gis" / "siouxfalls_aequilibrae.gpkg", demand=field / "trips" / "siouxfalls.omx", **units)
    assert {(str(a), str(b)) for a, b in graph.edges()} == {(str(a), str(b)) for a, b in twin.edges()}
    assert pairs(graph) == pytest.approx(pairs(twin))


@pytest.mark.parametrize("name", ["piedmont_osmnx.gpkg", "aequilibrae_network.shp.zip"])
def test_layers_from_the_field_load(field, name):
    assert min(column(te.load(field / "gis" / name), "length")) > 0
