"""However a file is damaged, its reader raises only the input error."""

import contextlib
import shutil

import numpy as np
import osmium
import pyogrio.raw
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from made_files import AWKWARD, omx, workbook

import trafficengine as te

OSM = b"""<osm version="0.6"><node id="1" lat="50" lon="8"/><node id="2" lat="50.002" lon="8">
<tag k="highway" v="traffic_signals"/></node><node id="3" lat="50.004" lon="8"/><node id="4" lat="50.002" lon="8.003"/>
<way id="5"><nd ref="1"/><nd ref="2"/><nd ref="3"/><tag k="highway" v="primary"/><tag k="lanes" v="4"/>
<tag k="turn:lanes:forward" v="through|right"/><tag k="maxspeed" v="50"/></way>
<way id="6"><nd ref="2"/><nd ref="4"/><tag k="highway" v="residential"/></way>
<relation id="7"><member type="way" ref="6" role="from"/><member type="node" ref="2" role="via"/>
<member type="way" ref="5" role="to"/><tag k="type" v="restriction"/><tag k="restriction" v="no_left_turn"/></relation>
</osm>"""
SUMO = b"""<net version="1.20"><location netOffset="0,0" convBoundary="0,0,200,0" origBoundary="0,0,200,0"
projParameter="!"/>
<edge id="a" from="1" to="2" priority="1"><lane id="a_0" index="0" speed="10" length="100" shape="0,0 100,0"/></edge>
<edge id="b" from="2" to="3" priority="1"><lane id="b_0" index="0" speed="10" length="100" shape="100,0 200,0"/></edge>
<tlLogic id="2" type="static" programID="0" offset="0"><phase duration="30" state="G"/><phase duration="9" state="r"/>
</tlLogic><junction id="1" type="dead_end" x="0" y="0" incLanes="" intLanes="" shape="0,0"/>
<junction id="2" type="traffic_light" x="100" y="0" incLanes="a_0" intLanes="" shape="100,0">
<request index="0" response="0" foes="0"/></junction>
<junction id="3" type="dead_end" x="200" y="0" incLanes="b_0" intLanes="" shape="200,0"/>
<connection from="a" to="b" fromLane="0" toLane="0" tl="2" linkIndex="0" dir="s" state="O"/></net>"""
NETWORKS = {"map.osm": OSM, "city.net.xml": SUMO}
TRIPS = {
    "trips.xlsx": workbook(trips=[["origin", "destination", "trips"], [1, 2, 600]]),
    "trips.omx": omx({"cars": [[0, 5, 0], [3, 0, 0], [0, 0, 0]]}),
    "trips.mtx": (AWKWARD / "od_visumO.csv").read_bytes(),
}
JUNK = st.sampled_from([b"", b"-1", b"0", b"nan", b"1e999", b"x", b",", b"\n", b'"', b"\xff", b"9" * 30])
DAMAGE = st.tuples(st.floats(0, 1), st.integers(0, 5), JUNK)


def damaged(data, damage):
    where, removed, inserted = damage
    at = int(where * len(data))
    return data[:at] + inserted + data[at + removed :]


def tried(path, data, network=None):
    path.write_bytes(data)
    options = {"demand": path} if path.name in TRIPS else {}
    return te.Model(te.load(network or path, **options))


@pytest.mark.parametrize("name", NETWORKS | TRIPS)
def test_a_damaged_file(tmp_path, name):
    whole, network = (NETWORKS | TRIPS)[name], AWKWARD / "net.graphml" if name in TRIPS else None
    assert tried(tmp_path / name, whole, network).graph.number_of_edges() > 1

    @settings(max_examples=120)
    @given(DAMAGE)
    def check(damage):
        with contextlib.suppress(te.InputError):
            tried(tmp_path / name, damaged(whole, damage), network)

    check()


@pytest.mark.parametrize(
    "name", ["gmns_movement/movement", "gmns_link_tod/link_tod", "gmns_lanetable/lane", "gmns_wkt/link"]
)
def test_a_damaged_gmns_table(tmp_path, name):
    folder = shutil.copytree((whole := AWKWARD / f"{name}.csv").parent, tmp_path / "gmns")

    @settings(max_examples=80)
    @given(DAMAGE)
    def check(damage):
        with contextlib.suppress(te.InputError):
            tried(folder / whole.name, damaged(whole.read_bytes(), damage), folder)

    check()


def write_layer(path):
    lines = shapely.to_wkb(shapely.linestrings([[(8, 50), (8, 50.01)], [(8, 50.01), (8.01, 50.01)]]))
    pyogrio.raw.write(path, lines, [np.array([50.0, 30.0])], ["speed"], geometry_type="LineString", crs="EPSG:4326")


def write_pbf(path):
    with osmium.SimpleWriter(str(path)) as writer:
        for item in osmium.FileProcessor(osmium.io.FileBuffer(OSM, "osm")):
            writer.add(item)


@pytest.mark.parametrize(
    ("name", "part", "write"),
    [
        ("roads.shp", "roads.shp", write_layer),
        ("roads.shp", "roads.dbf", write_layer),
        ("roads.gpkg", "roads.gpkg", write_layer),
        ("map.osm.pbf", "map.osm.pbf", write_pbf),
    ],
)
def test_a_damaged_binary_network(tmp_path, name, part, write):
    write(tmp_path / name)
    whole = (tmp_path / part).read_bytes()
    assert tried(tmp_path / part, whole, tmp_path / name).graph.number_of_edges() > 1

    @settings(max_examples=60)
    @given(DAMAGE)
    def check(damage):
        with contextlib.suppress(te.InputError):
            tried(tmp_path / part, damaged(whole, damage), tmp_path / name)

    check()
