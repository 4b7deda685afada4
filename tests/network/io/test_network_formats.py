import re
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_files import GMNS, TNTP, TNTP_NET, content, geojson, line, noted, roads, saved

from trafficengine import InputError, load
from trafficengine.plugin import Draft, Reader, hookimpl

MILE = 1609.344


@pytest.mark.parametrize("extra", ["", '<!-- <data key="s">9</data> -->', '<?x <data key="s">9</data> ?>'])
def test_graphml_data_read_alike_however_they_are_written(tmp_path, extra):
    def written(end=""):
        (tmp_path / "a.graphml").write_text(
            f"""<graphml><key id="s" attr.name="speed" attr.type="double"/><key id="y" yfiles.type="edgegraphics"/>
            <graph><node id="a"/><node id="b"/>
            <edge source="a" target="b">{extra}<data key="y">ignored</data><data key="s">30</data>
              <data key="s">40</data><data key="name">A &amp; B</data><data key='lanes'>2</data>
              <data key="y"><data key="width">9</data></data>
              <data key="length">100</data>
            </edge>{end}</graph></graphml>"""
        )
        return tmp_path / "a.graphml"

    road = load(written()).edges["a", "b", 0]
    assert road == {"road": "a-b", "speed": 30, "name": "A & B", "lanes": 2, "length": 100}
    with pytest.raises(InputError, match="line 7: a second node"):
        load(written('<node id="a"/>'))
    with pytest.raises(InputError, match="line 7, column 43"):
        load(written('<data key="s">1</data></node>'))


def test_geojson_and_graphml_carry_the_same_network(cases):
    assert content(load(cases / "six_roads.geojson")) == content(load(cases / "six_roads.graphml"))


def test_own_lines_are_one_direction_and_find_their_nodes_by_position(tmp_path):
    point = line(0, 0, kind="Point", node="west", inflow=100)
    graph = load(geojson(tmp_path, line([0, 0], [300, 400], road="r1"), line([300, 400], [900, 400], road="r2"), point))
    assert list(graph.edges(data="length")) == [("west", "n1", 500), ("n1", "n2", 600)]


def test_city_centrelines_with_their_own_names_units_and_codes(tmp_path):
    path = geojson(
        tmp_path,
        line([5e5, 5e6, 12], [5e5 + 100, 5e6, 13], LIMIT="25", FLOW="A", OBJECTID=1),
        line([[5e5 + 100, 5e6], [5e5 + 150, 5e6]], [[5e5 + 150, 5e6], [5e5 + 300, 5e6]],
             kind="MultiLineString", LIMIT=0, FLOW="B", Lanes=4),
        line(5e5, 5e6, kind="Point", sign="stop"),
        line([[0, 0], [1, 1], [1, 0], [0, 0]], kind="Polygon"),
        crs={"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32632"}},
    )  # fmt: skip
    options = {"attribute": {"speed": "LIMIT", "oneway": "FLOW"}, "speed_unit": "mph"}
    with pytest.raises(InputError, match=r"'A'.*--direction-code"):
        load(path, **options)
    graph = load(path, direction_code=["A=backward"], **options)
    assert {name: (road["length"], road["speed"]) for name, road in roads(graph).items()} == {
        "n2-n1": (100, 25 * 1.609344), "n2-n3": (200, 50), "n3-n2": (200, 50),
    }  # fmt: skip
    assert [road["lanes"] for road in roads(graph).values()] == [1, 2, 2]
    assert graph.graph["crs"] == "EPSG:32632" and noted(graph, "point (1)") and noted(graph, "polygon (1)")
    assert noted(load(path), "no stated direction as two-way")
    assert len(roads(load(path, direction="one-way"))) == 2


def test_lengths_in_another_unit_than_metres_are_pointed_out(tmp_path):
    path = geojson(tmp_path, *(line([i / 100, 0], [(i + 1) / 100, 0], length=1.113) for i in range(6)))
    with pytest.raises(InputError, match=r"only if their unit is km.*--length-unit"):
        load(path)
    assert roads(load(path, length_unit="km"))["n1-n2"]["length"] == pytest.approx(1113)


IGRAPH = """<graphml><key id="v_name" for="node" attr.name="name" attr.type="string"/>
<key id="e_length" for="edge" attr.name="length" attr.type="double"><default>70</default></key>
<graph edgedefault="undirected"><node id="n0"><data key="v_name">mill</data></node>
<node id="n1"><data key="v_name">farm</data></node><edge id="0" source="n0" target="n1"/>
<edge id="0" source="n0" target="n1" directed="true"><data key="e_length">9</data></edge>
</graph></graphml>"""
YED = """<graphml xmlns:y="y"><key id="d" for="node" yfiles.type="nodegraphics"/>
<graph edgedefault="directed">
<node id="n0"><data key="d"><y:ShapeNode><y:Geometry x="0" y="0" width="20" height="20"/>
<y:NodeLabel>A<y:LabelModel> </y:LabelModel></y:NodeLabel></y:ShapeNode></data></node>
<node id="n1"><data key="d"><y:ShapeNode><y:Geometry x="30" y="40" width="20" height="20"/>
<y:NodeLabel>B</y:NodeLabel></y:ShapeNode></data></node><edge source="n0" target="n1"/></graph></graphml>"""


def test_igraph_names_defaults_and_mixed_directions(tmp_path):
    graph = load(saved(tmp_path, {"net.graphml": IGRAPH}))
    lengths = {name: road["length"] for name, road in roads(graph).items()}
    assert lengths == {"mill-farm": 70, "farm-mill": 70, "mill-farm#1": 9}


def test_drawing_needs_its_scale_or_its_lengths(tmp_path):
    path = saved(tmp_path, {"net.graphml": YED})
    with pytest.raises(InputError, match=r'\[roads."A-B"\].*--length-unit'):
        load(path)
    assert roads(load(path, length_unit="2 m"))["A-B"]["length"] == 100
    assert roads(load(path, {"roads": {"A-B": {"length": "1 km"}}}))["A-B"]["length"] == "1 km"


def test_edge_to_a_missing_node_is_refused(tmp_path):
    with pytest.raises(InputError, match="'n7', which is not a node"):
        load(saved(tmp_path, {"net.graphml": YED.replace('target="n1"', 'target="n7"')}))


def test_tntp_keeps_times_and_total_capacities_on_believable_lanes(tmp_path):
    graph = load(saved(tmp_path, TNTP))
    found = roads(graph)
    assert found["3-4"] == pytest.approx(
        {"road": "3-4", "length": 2 * MILE, "speed": 40 * 1.609344, "lanes": 3, "capacity": 5000 / 3,
         "bpr_b": 0.25, "bpr_power": 2}
    )  # fmt: skip
    for name, total in (("1-3", 999999), ("3-4#1", 900), ("4-2", 1500)):
        assert found[name]["lanes"] * found[name]["capacity"] == pytest.approx(total, rel=1e-15)
        assert found[name]["capacity"] <= min(2000, 75 * found[name]["speed"])
    assert dict(graph.nodes(data="through", default=True)) == {"1": False, "2": False, "3": True, "4": True}
    assert [row["flow"][0][1] for row in graph.graph["demand"]] == [10, 600.5, 5]


def test_tntp_without_units_asks_for_them(tmp_path):
    path = saved(tmp_path, {"a_net.tntp": re.sub(r"\(\w+\)", "", TNTP_NET)})
    with pytest.raises(InputError, match=r"--length-unit.*--time-unit.*64 km/h in mi and min"):
        load(path)
    assert roads(load(path, length_unit="km", time_unit="0.01 h"))["4-2"]["speed"] == pytest.approx(100)


def test_gmns_links_zones_and_units(tmp_path):
    graph = load(saved(tmp_path, GMNS))
    found = {name: (r["length"], r["lanes"], r["lanes"] * r["capacity"]) for name, r in roads(graph).items()}
    assert found == {
        "a": (1000, 2, 3400),
        "a-back": (1000, 2, 3400),
        "b": (1000, 1, 1500),
        "c": (1000, 3, 5000),
    }
    assert roads(graph)["c"]["speed"] == pytest.approx(50 * 1.609344)
    assert [(row["origin"], row["destination"]) for row in graph.graph["demand"]] == [
        ("12", "14"),
        ("11", "14"),
    ]


@pytest.mark.parametrize("files", [TNTP, GMNS])
def test_network_of_several_files_opens_from_any_of_them(tmp_path, files):
    saved(tmp_path, files)
    for name in files:
        assert content(load(tmp_path / name)) == content(load(tmp_path))


def test_third_party_reader(tmp_path):
    def read(source):
        rows = source.table().records(["start", "stop"])
        return Draft(roads=[{"source": r["start"], "target": r["stop"], "length": r["km"]} for _, r in rows],
                     units={"length": "km"})  # fmt: skip

    class Plugin:
        @hookimpl
        def trafficengine_readers(self):
            return [Reader("legs", lambda opening: opening.startswith("start"), read)]

    graph = load(saved(tmp_path, {"legs.csv": "Start;Stop;km\nx;y;2"}), plugins=[Plugin()])
    assert roads(graph)["x-y"]["length"] == 2000


JUNK = st.one_of(
    st.text(max_size=5),
    st.sampled_from(["", "-1", "0", "nan", "inf", "1e308", "1e-320", "9" * 5000, "²", ":", ";", ",",
                     "~", "<", "\n", "Origin", "[", "{}", "[]", "null", '"', "true", "(", "()"]),
)  # fmt: skip


@pytest.mark.parametrize("kind", ["tntp", "gmns", "six_roads.geojson", "seven_roads.graphml"])
@given(edits=st.lists(st.tuples(st.integers(0, 9), st.integers(0, 10_000), JUNK), min_size=1, max_size=3))
def test_damaged_file_is_read_or_refused_but_never_crashes(tmp_path, cases, kind, edits):
    files = dict({"tntp": TNTP, "gmns": GMNS}.get(kind) or {kind: (cases / kind).read_text()})
    for file, place, junk in edits:
        name = list(files)[file % len(files)]
        pieces = re.split(r"([\w.]+)", files[name])
        pieces[place % len(pieces)] = junk
        files[name] = "".join(pieces)
    saved(tmp_path, files)
    with suppress(InputError):
        assert all("length" in road and "speed" in road for road in roads(load(tmp_path)).values())
