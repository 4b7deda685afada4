"""Edits, new roads, and the keys `closed`, `access` and `reserved_lanes`."""

import json

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely

import trafficengine as te
from networks import network

CLASSES = {"car": {}, "bus": {}}
ROUTINGS = ["equilibrium", "shortest", "reactive", "departure"]
GROUP = {"origin": "o", "destination": "z", "size": 50, "travel_cost": 1}


def diamond(nodes=None, **settings):
    """From o to z by way of b, along Mill Lane, or the longer way by c."""
    roads = {name: {"length": 300} for name in ("oa", "ab", "bd", "dz")} | {
        "ac": {"length": 500},
        "cd": {"length": 500},
    }
    roads["ab"]["name"], roads["bd"]["name"], roads["ac"]["name"] = "Mill Lane", "Mill Lane", "Yrjönkatu / Søndre Vej"
    places = {"o": (0, 0), "a": (300, 0), "b": (600, 0), "d": (900, 0), "z": (1200, 0), "c": (600, 400)}
    nodes = {name: {"x": x, "y": y} | (nodes or {}).get(name, {}) for name, (x, y) in places.items()}
    return network(roads, nodes, **{"duration": 600, "dt": 3} | settings)


def trips(**row):
    return [{"origin": "o", "destination": "z", "flow": [[0, 600], [300, 0]]} | row]


def edited(graph, where):
    graph = te.load(graph, {"edits": [{"where": where, "speed": 25}]})
    return {road["road"] for *_, road in graph.edges(data=True) if road["speed"] == 25}


def entries(result, road, vehicle_class=None):
    last = result.entries.sel(road=road).isel(time=-1)
    return float(last.sel(vehicle_class=vehicle_class) if vehicle_class else last.sum())


@pytest.mark.parametrize(
    ("where", "roads"),
    [
        ({"name": "mill  LANE"}, "ab bd"),
        ({"name": ["yrjonkatu", "Mill*"]}, "ab bd ac"),
        ({"name": "*sondre*"}, "ac"),
        ({"name": "Mill Lane", "source": "b"}, "bd"),
        ({"length": "0.5 km"}, "ac cd"),
        ({"within": [[400, -50], [1000, -50], [1000, 50], [400, 50]]}, "ab bd"),
    ],
)
def test_an_edit_changes_the_roads_that_it_describes(where, roads):
    assert edited(diamond(), where) == set(roads.split())


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"edits": [{"where": {"name": "Mil Lane"}, "speed": 30}]}, "edit 1.*did you mean 'Mill Lane'"),
        ({"edits": [{"where": {"nmae": "Mill Lane"}, "speed": 30}]}, "did you mean 'name'"),
        ({"edits": [{"where": {"name": "Mill Lane", "road": "oa"}, "speed": 30}]}, "no road matches all"),
        ({"edits": [{"where": {"name": "Mill Lane"}, "sped": 30}]}, "did you mean 'speed'"),
        ({"edits": [{"where": {"within": [[0, 900], [9, 900], [9, 909]]}, "speed": 30}]}, "no road lies in it"),
        ({"edits": [{"where": {"within": {"type": "Point"}}, "speed": 30}]}, "no polygon"),
        ({"edits": [{"speed": 30}]}, "which roads"),
        ({"edits": {"where": {"name": "Mill Lane"}}}, r"\[\[edits\]\]"),
        ({"roads": {"abb": {"length": 30}}}, "did you mean 'ab'"),
        ({"roads": {"new": {"source": "a"}}}, "both `source` and `target`"),
        ({"roads": {"new": {"source": "a", "target": "dd"}}}, "no node 'dd'; did you mean 'd'"),
        ({"roads": {"ab": {"source": "a", "target": "d"}}}, "its ends cannot move"),
        ({"roads": {"ab": {"closed": "perhaps"}}}, "neither true nor false"),
        ({"roads": {"ab": {"access": ["cars"]}}}, "did you mean 'car'"),
        ({"roads": {"ab": {"reserved_lanes": {"bus": 2}}}}, "reserves 2 of only 1"),
        ({"roads": {"ab": {"reserved_lanes": 1}}}, "names no class"),
    ],
)
def test_a_faulty_scheme_is_refused_with_its_remedy(scenario, message):
    with pytest.raises(te.InputError, match=message):
        te.Model(te.load(diamond(demand=trips()), scenario))


def test_edits_come_in_order_after_roads_and_say_what_they_matched():
    edits = [{"where": {"name": "Mill Lane"}, "speed": 30}, {"where": {"speed": 30, "target": "d"}, "speed": 20}]
    graph = te.load(diamond(demand=trips()), {"edits": edits, "roads": {"ab": {"speed": 70}}})
    assert [graph.edges[*ends, 0]["speed"] for ends in ("ab", "bd", "cd")] == [30, 20, 60]
    assert "Edit 1 set `speed` on 2 roads (0.60 km): Mill Lane." in graph.graph["notes"]


def projected_diamond():
    graph = diamond(crs="EPSG:32635")
    for node in graph.nodes.values():
        node.update(x=node["x"] + 385000, y=node["y"] + 6672000)
    return graph


def test_a_polygon_in_degrees_beside_its_scenario_works_on_a_projected_network(tmp_path):
    graph = projected_diamond()
    to_degrees = pyproj.Transformer.from_crs(32635, 4326, always_xy=True).transform
    ring = [to_degrees(385000 + x, 6672000 + y) for x, y in [(350, 100), (850, 100), (600, 500), (350, 100)]]
    zone = {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [ring]}}
    (tmp_path / "zone.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [zone]}))
    (tmp_path / "zone.toml").write_text('[[edits]]\nwhere = { within = "zone.geojson" }\nspeed = 25\n')
    graph = te.load(graph, tmp_path / "zone.toml")
    assert {road["road"] for *_, road in graph.edges(data=True) if road["speed"] == 25} == {"ac", "cd"}


@pytest.mark.parametrize("name", ["zone.gpkg", "zone.shp"])
def test_a_polygon_may_come_from_a_gis_in_a_system_of_its_own(tmp_path, name):
    graph = projected_diamond()
    to_web = pyproj.Transformer.from_crs(32635, 3857, always_xy=True).transform
    zone = shapely.Polygon([to_web(385000 + x, 6672000 + y) for x, y in [(350, 100), (850, 100), (600, 500)]])
    edits = {"edits": [{"where": {"within": str(tmp_path / name)}, "speed": 25}]}

    def draw(layer, shape):
        shapes = np.array([shape.wkb], object)
        pyogrio.raw.write(tmp_path / name, shapes, [], [], layer=layer, geometry_type=shape.geom_type, crs="EPSG:3857")

    if name.endswith("gpkg"):
        draw("stops", zone.centroid)
    draw("zone", zone)
    assert {road["road"] for *_, road in te.load(graph, edits).edges(data=True) if road["speed"] == 25} == {"ac", "cd"}
    if name.endswith("gpkg"):
        draw("parks", zone)
        with pytest.raises(te.InputError, match="both hold polygons"):
            te.load(graph, edits)


@pytest.mark.parametrize("routing", ROUTINGS)
def test_trips_go_round_a_closure_and_cars_round_a_bus_gate(routing):
    graph = diamond(classes=CLASSES, demand=trips(), routing=routing)
    closed = te.run(te.load(graph, {"roads": {"bd": {"closed": True}}}))
    assert (entries(closed, "ab"), entries(closed, "dz")) == pytest.approx((0, 50), abs=1e-3)
    gate = te.run(te.load(graph, {"roads": {"bd": {"access": ["bus"]}}}))
    assert entries(gate, "bd", "car") == 0
    assert entries(gate, "bd", "bus") > 15
    assert entries(gate, "dz") == pytest.approx(50, abs=1e-3)


@pytest.mark.parametrize(
    "traffic",
    [
        {"demand": trips(route=["oa", "ab", "bd", "dz"], **{"class": "car"})},
        {"groups": {"g": GROUP | {"routes": [["oa", "ab", "bd", "dz"], ["oa", "ac", "cd", "dz"]]}}},
        {"groups": {"g": GROUP | {"plan": [{"route": ["oa", "ab", "bd", "dz"], "flow": [[0, 600], [300, 0]]}]}}},
        {"nodes": {"o": {"inflow": {"car": [[0, 600], [300, 0]]}}}},
    ],
)
@pytest.mark.parametrize("key", [{"closed": True}, {"access": ["bus"]}])
def test_stated_routes_groups_and_turning_shares_go_round_too(traffic, key):
    scheme = {"roads": {"bd": key, "oa": {"turns": {"ab": 1}}}}
    result = te.run(te.load(diamond(classes=CLASSES, **traffic), scheme))
    assert (entries(result, "ab"), entries(result, "dz")) == pytest.approx((0, 50), abs=1e-3)


@pytest.mark.parametrize("routing", ["shortest", "departure"])
def test_routes_that_are_kept_from_a_result_do_not_pass_a_new_gate(routing):
    graph = diamond(classes=CLASSES, demand=trips(), routing=routing)
    graph.graph["routing"] = {"type": routing, "routes": te.run(graph)}
    graph.edges["b", "d", 0]["access"] = ["bus"]
    assert entries(te.run(graph), "cd", "car") == pytest.approx(25, abs=1e-3)


def test_turning_shares_leave_out_a_road_only_while_it_is_closed():
    scheme = {"roads": {"oa": {"turns": {"ab": 0.75, "ac": 0.25}}, "bd": {"closed": [[120, True], [240, False]]}}}
    result = te.run(te.load(diamond({"o": {"inflow": 600}}, save_every=60), scheme))
    flow = result.entries.sel(road="ac").sum("vehicle_class").diff("time") * 60
    assert flow.sel(time=[120, 180, 240, 300]).values == pytest.approx([150, 600, 600, 150])


def test_an_inflow_that_has_no_way_is_counted_as_unreachable():
    result = te.run(te.load(diamond({"o": {"inflow": 600}}, classes=CLASSES), {"roads": {"dz": {"access": "bus"}}}))
    assert result.vehicles_unreachable.values == pytest.approx([50, 0])
    assert "unreachable" in result.attrs["warnings"]


def jammed_street(**settings):
    """The cars' queue for the road `cy` fills both roads before it. Buses turn off into `cz`."""
    roads = {name: {"length": 600, "lanes": 2, "name": "High Street"} for name in ("ab", "bc")}
    roads |= {"cy": {"length": 300, "capacity": 300}, "cz": {"length": 300}}
    roads["bc"]["turns"] = {"cy": {"car": 1, "bus": 0}, "cz": {"car": 0, "bus": 1}}
    return network(roads, classes=CLASSES, duration=1200, dt=3, **settings)


JAM = [
    {"origin": "a", "destination": "y", "class": "car", "flow": 2500},
    {"origin": "a", "destination": "z", "class": "bus", "flow": [[600, 60], [900, 0]]},
]
BUS_LANE = {"edits": [{"where": {"name": "High Street"}, "reserved_lanes": {"bus": 1}}]}


@pytest.mark.parametrize(
    "traffic",
    [
        *({"demand": JAM, "routing": routing} for routing in ROUTINGS),
        {"demand": [JAM[0], JAM[1] | {"route": ["ab", "bc", "cz"]}]},
        {"demand": [JAM[0], JAM[1] | {"first_road": "ab", "last_road": "cz"}], "routing": "departure"},
        {"nodes": {"a": {"inflow": {row["class"]: row["flow"] for row in JAM}}}},
    ],
)
def test_a_reserved_lane_keeps_buses_moving_beside_a_queue(traffic):
    result = te.run(te.load(jammed_street(**traffic), BUS_LANE))
    assert float(result.total_travel_time.sel(vehicle_class="bus")) == pytest.approx(5 * 90 / 3600, rel=0.05)
    assert float(result.road_vehicles.sel(road="ab", vehicle_class="car")[-1]) > 0.6 * 100
    assert float(result.road_jam_density.sel(road="ab")) == 150


def test_a_reserved_lane_counts_with_its_road_and_can_be_taken_away_from_a_result(tmp_path):
    graph = jammed_street(demand=JAM, detectors={"loop": "bc"})
    graph.edges["b", "c", 0]["turn_lanes"] = {"length": 60, "lanes": ["cy", "cz"]}
    graph.nodes["c"]["junction"] = {
        "type": "signal",
        "phases": [{"duration": 30, "green": [["bc", "cy"], ["bc", "cz"]]}],
    }
    te.save(before := te.run(graph), tmp_path / "before.nc")
    model = te.Model(te.load(tmp_path / "before.nc", BUS_LANE))
    te.save(after := model.run(), tmp_path / "after.nc")
    assert float(after.vehicles_arrived.sel(vehicle_class="bus")) == pytest.approx(5, abs=1e-3)
    assert float(before.vehicles_arrived.sel(vehicle_class="bus")) < 1
    assert np.ptp(after.detector_flow.values.ravel()[-3:]) > 30
    (simulation := model.start()).advance()
    assert simulation.observe().inflow["ab"] / 3 == pytest.approx(entries(after, "ab") + 5)
    assert float(te.select_link(after, "ab").od_trips.sel(origin="a", destination="z")) == pytest.approx(5, rel=1e-3)
    removal = {"edits": [{"where": {"name": "High Street"}, "reserved_lanes": {}}]}
    again = te.run(te.load(tmp_path / "after.nc", removal))
    np.testing.assert_allclose(again.total_travel_time, before.total_travel_time, rtol=1e-9)


def test_a_new_road_takes_the_greens_of_its_neighbour_and_draws_trips():
    plan = [{"duration": 20, "green": [[road, "dz"]]} for road in ("bd", "cd")]
    graph = diamond({"d": {"junction": {"type": "signal", "phases": plan}}}, demand=trips(), routing="shortest")
    scheme = {"roads": {"bypass": {"source": "a", "target": "d", "speed": 100}}}
    result = te.run(te.load(graph, scheme))
    assert (entries(result, "bypass"), entries(result, "dz")) == pytest.approx((50, 50), abs=1e-3)
    assert float(result.road_length.sel(road="bypass")) == 600
    assert "the greens and the right of way of 'bd'" in result.attrs["warnings"]


def test_a_new_road_with_no_turning_share_is_warned_of():
    scheme = {"roads": {"spur": {"source": "a", "target": "e"}, "oa": {"turns": {"ab": 1}}}}
    result = te.run(te.load(diamond({"o": {"inflow": 600}}), scheme | {"nodes": {"e": {"x": 300, "y": -200}}}))
    assert "No `turns` give a share to the new road 'spur'" in result.attrs["warnings"]


def test_a_scheme_leaves_a_bare_network_s_synthetic_demand_as_it_was():
    before = te.run(diamond())
    after = te.run(te.load(diamond(), {"edits": [{"where": {"name": "Mill Lane"}, "speed": 20}]}))
    assert float(after.vehicles_demanded.sum()) == pytest.approx(float(before.vehicles_demanded.sum()), rel=1e-12)
    assert float(after.total_travel_time.sum()) > 1.1 * float(before.total_travel_time.sum())
    assert "nobody looks for another route" in after.attrs["warnings"]


def test_made_up_trips_start_elsewhere_when_their_street_is_closed():
    before, after = te.run(diamond()), te.run(te.load(diamond(), {"roads": {"bd": {"closed": True}}}))
    assert float(after.vehicles_demanded.sum()) == pytest.approx(float(before.vehicles_demanded.sum()), rel=1e-12)
    assert entries(after, "bd") == 0
    assert entries(after, "cd") > entries(before, "cd")


def test_an_edit_does_the_same_over_a_result_as_over_its_network(tmp_path):
    graph = diamond(demand=trips(), routing="shortest")
    graph.edges["b", "d", 0]["capacity"] = 900
    te.save(te.run(graph), tmp_path / "before.nc")
    scheme = {"edits": [{"where": {"name": "Mill Lane"}, "speed": 10}]}
    direct, later = (te.run(te.load(each, scheme)).road_capacity for each in (graph, tmp_path / "before.nc"))
    np.testing.assert_allclose(later, direct)
    assert float(later.sel(road="bd")) == pytest.approx(900)


def test_the_report_tells_a_reserved_lane_as_no_new_road(tmp_path):
    graph = jammed_street(demand=JAM)
    te.report(te.run(graph), te.run(te.load(graph, BUS_LANE)), output=tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "Reserved lanes 1 for bus" in page
    assert "New road" not in page


def test_a_sweep_varies_an_edit():
    graph = diamond(demand=trips(), routing="shortest")
    graph = te.load(graph, {"edits": [{"where": {"name": "Mill Lane"}, "speed": 30}]})
    hours = te.sweep(graph, {"edits.0.speed": [40, 60]}, workers=1).total_travel_time
    assert hours.values.ravel() == pytest.approx([50 * (0.6 / 60 + 0.6 / speed) for speed in (40, 60)], rel=0.01)


def test_other_programs_attributes_of_these_names_are_not_taken_for_keys():
    graph = diamond(demand=trips(), routing="shortest", edits=3)
    graph.edges["a", "b", 0].update(access="private", closed="2019-05-01", reserved_lanes="none")
    assert entries(te.run(graph), "ab") == pytest.approx(50, abs=1e-3)
