"""Whatever a file holds is used or named, and what may change the traffic is a warning."""

import json
import shutil
import xml.etree.ElementTree as ET

import networkx as nx
import pytest
from made_files import AWKWARD, GMNS, TNTP, TNTP_NET, geojson, line, noted, roads, saved, warned

import trafficengine as te
from networks import network
from trafficengine.plugin import Junction, TripReader, Trips, hookimpl


def street(tmp_path, way=(), node=(), more="", **options):
    """A two-way street from node 1 by 2 to 3."""

    def tags(stated):
        return "".join(ET.tostring(ET.Element("tag", k=k, v=v), "unicode") for k, v in dict(stated).items())

    text = f"""<osm version="0.6"><node id="1" lon="10" lat="50"/><node id="2" lon="10.004" lat="50">{tags(node)}</node>
        <node id="3" lon="10.008" lat="50"/>
        <way id="10"><nd ref="1"/><nd ref="2"/><nd ref="3"/>
        {tags({"highway": "primary", **dict(way)})}</way>{more}</osm>"""
    return te.load(saved(tmp_path, {"street.osm": text}), **options)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("osm_b_junction", "barrier=block (1)"),
        ("osm_b_xsig", "crossing:signals (1)"),
        ("osm_stop_far", "highway=stop (1)"),
        ("osm_r_cond_none", "restriction:conditional (1)"),
        ("osm_ferry", "route=ferry (1)"),
        ("osm_remark", "Overpass may have cut the map short"),
        ("gmns_zone_missing", "no zone 4,"),
    ],
)
def test_what_would_change_the_traffic_is_warned_of(name, words):
    assert warned(te.load(AWKWARD / name), words)


@pytest.mark.parametrize("name", ["osm_b_guard", "osm_b_locked"])
def test_a_barrier_cuts_the_road(name):
    graph = te.load(AWKWARD / name)
    assert not nx.has_path(graph, "1", "3") and not warned(graph, "")


def test_tags_that_nobody_foresaw_are_named_and_used_ones_are_not(tmp_path):
    way = {"toad_season": "yes", "lit": "yes", "lanes": "4", "maxspeed": "60", "maxspeed:forward": "70"}
    relation = '<relation id="1"><member type="way" ref="10" role=""/><tag k="type" v="cordon"/></relation>'
    graph = street(tmp_path, way, {"drawbridge": "often"}, relation)
    assert all(warned(graph, f"not used: {name} (1).") for name in ("toad_season", "drawbridge", "cordon relations"))
    assert noted(graph, "not used: lit (1).") and not warned(graph, "lit")


def test_only_the_tags_of_roads_count(tmp_path):
    path = '<node id="4" lon="10" lat="50.1"><tag k="barrier" v="gate"/></node><way id="11"><nd ref="1"/><nd ref="4"/>'
    assert not warned(street(tmp_path, more=f'{path}<tag k="highway" v="footway"/><tag k="odd" v="1"/></way>'), "")


def test_overpass_json_may_be_cut_short_too(tmp_path):
    shape = [{"lon": 10, "lat": 50}, {"lon": 10.01, "lat": 50}]
    way = {"type": "way", "id": 1, "nodes": [1, 2], "geometry": shape, "tags": {"highway": "primary"}}
    path = saved(tmp_path, {"map.json": json.dumps({"elements": [way], "remark": "runtime error: out of memory"})})
    assert warned(te.load(path), "out of memory")


@pytest.mark.parametrize(
    ("tag", "value", "day", "key", "hours"),
    [
        ("maxspeed", "30 @ (Mo-Fr 07:00-17:00)", "friday", "speed", [[0, 50], [7, 30], [17, 50]]),
        ("maxspeed", "30 @ (Fr 22:00-06:00)", "saturday", "speed", [[0, 30], [6, 50]]),
        ("maxspeed", "30 @ (Su-Tu 7:00-9:00; Mo off); 40 @ Su 8:00-10:00", "sunday", "speed",
         [[0, 50], [7, 30], [8, 40], [10, 50]]),
        ("motor_vehicle", "no @ (Tu 08:00-09:00,15:00-16:00)", "tuesday", "lanes",
         [[0, 1], [8, 0], [9, 1], [15, 0], [16, 1]]),
    ],
)  # fmt: skip
def test_conditions_by_the_clock_become_schedules(tmp_path, tag, value, day, key, hours):
    graph = street(tmp_path, {f"{tag}:conditional": value}, day=day)
    assert [road[key] for road in roads(graph).values()] == [[[3600 * hour, held] for hour, held in hours]] * 2
    assert not warned(graph, "")


@pytest.mark.parametrize(
    "value", ["30 @ wet", "30 @ (07:00-09:00 AND weight>7.5)", "30 @ (7:00-9:00); 20 @ snow", "30"]
)
def test_other_conditions_are_warned_of(tmp_path, value):
    graph = street(tmp_path, {"maxspeed:conditional": value})
    assert roads(graph)["1-3"]["speed"] == 50 and warned(graph, "maxspeed:conditional (1)")


@pytest.mark.parametrize(("hours", "vehicles"), [("00:00-02:00", 0), ("00:00-24:00", 0), ("07:00-09:00", 100)])
def test_nobody_enters_a_way_while_its_condition_closes_it(tmp_path, hours, vehicles):
    scenario = {"nodes": {"1": {"inflow": [[0, 200], [1800, 0]]}}}
    result = te.run(street(tmp_path, {"access:conditional": f"no @ ({hours})"}, scenario=scenario))
    assert result.vehicles_arrived.item() == pytest.approx(vehicles)


def test_gmns_names_its_other_tables_and_columns(tmp_path):
    links = "link_id,from_node_id,to_node_id,length,free_speed,row_width,ice\na,11,12,1,30,9,1\nb,12,14,1,30,9,\n"
    graph = te.load(saved(tmp_path, GMNS | {"link.csv": links, "lane_tod.csv": "lane_id\n1\n"}).parent)
    assert warned(graph, "of link.csv are not used: ice (1).") and warned(graph, "not used: lane_tod.csv.")
    assert noted(graph, "not used: row_width (2)")


def test_a_movements_own_control_is_warned_of(tmp_path):
    shutil.copytree(AWKWARD / "gmns_coord", tmp_path, dirs_exist_ok=True)
    saved(tmp_path, {"movement.csv": "mvmt_id,ib_link_id,ob_link_id,ctrl_type\n1,sx,xn,yield\n2,wx,xe,\n"})
    assert warned(te.load(tmp_path), "of movement.csv are not used: ctrl_type (1).")


def test_tntp_names_its_other_columns_and_metadata(tmp_path):
    text = "<TOLL FACTOR> 0.02\n" + TNTP_NET.replace("power\t;", "power\tramp\t;").replace("\t2\t;", "\t2\t7\t;")
    graph = te.load(saved(tmp_path, TNTP | {"town_net.tntp": text}))
    assert warned(graph, "not used: ramp (1).") and warned(graph, "not used: <toll factor>.")


def test_graphml_names_values_outside_its_data(tmp_path):
    text = (
        (AWKWARD / "od_corner" / "net.graphml")
        .read_text()
        .replace('target="2"/>', 'target="2" lanes="3"><shut/></edge>')
    )
    assert warned(te.load(saved(tmp_path, {"net.graphml": text})), "not used: <shut> (1), lanes of <edge> (1).")


def test_geojson_names_its_other_properties_and_members(tmp_path):
    graph = te.load(geojson(tmp_path, line([10, 50], [10.01, 50], SPEED_LIM=30, OBJECTID=1), closures=[1]))
    assert warned(graph, "not used: speed_lim (1).") and warned(graph, "not used: closures (1).")
    assert noted(graph, "not used: objectid (1).")


def test_a_trip_table_names_the_columns_that_others_overrule(tmp_path):
    table = saved(
        tmp_path, {"od.csv": "origin,destination,trips,start,end,hour,pce\n1,2,5,0:00,1:00,7,\n1,3,5,0:00,1:00,8,2\n"}
    )
    assert warned(te.load(AWKWARD / "od_corner" / "net.graphml", demand=table), "not used: hour (2), pce (1).")


def test_an_unknown_key_of_the_graph_is_named():
    graph = network({"ab": {}}, {"a": {"inflow": 100}})
    graph.graph["weather"] = "rain"
    model = te.Model(graph)
    assert any("weather" in sentence for sentence in [*model.notes, *model.warnings])


class Mine:
    @hookimpl
    def trafficengine_junctions(self):
        return [Junction("mine", lambda node, served: None, assume=lambda crossing: {})]

    @hookimpl
    def trafficengine_readers(self):
        def read(source, places):
            return [Trips("1", "2", 7.0)]

        return [TripReader("tickets", lambda opening: opening.startswith("tickets"), read, columns=("fare",))]


def test_the_callers_plugins_are_asked_at_every_stage_of_reading(tmp_path):
    text = (AWKWARD / "osm_stop_far" / "osm_stop_far.osm").read_text().replace("50.0004946", "50.0001")
    assert te.load(saved(tmp_path, {"stop.osm": text}), plugins=[Mine()]).nodes["1"]["junction"] == {"type": "mine"}

    path, tickets = AWKWARD / "od_corner" / "net.graphml", saved(tmp_path, {"tickets.txt": "tickets"})
    graph = te.load(path, demand=tickets, attribute={"fare": "price"}, plugins=[Mine()])
    graph.graph["demand"] = str(tickets)
    assert te.Model(graph, plugins=[Mine()]).run().vehicles_demanded.item() == pytest.approx(7)
