"""The readers' `access` and `reserved_lanes`."""

import json

import pytest

import trafficengine as te

WITH_BUSES = {"classes": {"car": {}, "bus": {"share": 0.05}}}


def kinds(graph):
    return sorted(
        (road["lanes"], road.get("reserved_lanes", {}).get("bus", 0), road.get("access", []))
        for *_, road in graph.edges(data=True)
    )


@pytest.mark.parametrize(
    ("tags", "without", "with_buses"),
    [
        ({"oneway": "yes", "lanes": "3", "lanes:bus": "1"}, [(2, 0, [])], [(3, 1, [])]),
        ({"oneway": "yes", "lanes": "2", "psv:lanes": "|designated"}, [(1, 0, [])], [(2, 1, [])]),
        ({"lanes": "4", "busway": "lane"}, [(1, 0, [])] * 2, [(2, 1, [])] * 2),
        (
            {"lanes:forward": "1", "lanes:backward": "1", "lanes:psv:backward": "1"},
            [(1, 0, [])],
            [(1, 0, []), (1, 0, ["bus"])],
        ),
        ({"highway": "busway", "oneway": "yes"}, [], [(1, 0, ["bus"])]),
        ({"oneway": "yes", "access": "no", "psv": "yes"}, [], [(1, 0, ["bus"])]),
        ({"oneway": "yes", "access": "no"}, [], []),
        ({"oneway": "yes", "access": "destination", "bus": "yes"}, [(1, 0, [])], [(1, 0, [])]),
    ],
)
def test_a_map_s_bus_lanes_are_read_if_there_are_buses(tags, without, with_buses, tmp_path):
    ways = [({"highway": "primary", "oneway": "yes", "lanes": "9"}, 0.0), ({"highway": "primary"} | tags, 0.01)]
    features = [
        {
            "type": "Feature",
            "properties": own,
            "geometry": {"type": "LineString", "coordinates": [[x, 50], [x + 0.01, 50]]},
        }
        for own, x in ways
    ]
    (path := tmp_path / "map.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    plain = te.load(path)
    assert kinds(plain)[:-1] == without
    assert kinds(te.load(path, WITH_BUSES))[:-1] == with_buses
    assert without == with_buses or without == with_buses[:1] or "no class is called 'bus'" in str(plain.graph["notes"])


def test_gmns_s_uses_give_access_and_bus_lanes(tmp_path):
    tables = {
        "config": "long_length,speed\nm,kph",
        "node": "node_id,x_coord,y_coord\n1,0,0\n2,500,0\n3,1000,0",
        "link": "link_id,from_node_id,to_node_id,length,lanes,free_speed,allowed_uses\n"
        "a,1,2,500,2,50,all\nb,2,3,500,1,50,bus",
        "lane": "lane_id,link_id,lane_num,allowed_uses\n1,a,1,all\n2,a,2,bus",
    }
    for name, text in tables.items():
        (tmp_path / f"{name}.csv").write_text(text)
    assert kinds(te.load(tmp_path)) == [(1, 0, [])]
    assert kinds(te.load(tmp_path, WITH_BUSES)) == [(1, 0, ["bus"]), (2, 1, [])]


def test_sumo_s_bus_lanes_and_edges_are_read_if_there_are_buses(tmp_path):
    def lane(name, index, allow):
        return f'<lane id="{name}_{index}" index="{index}" allow="{allow}" speed="14" length="500" shape="0,0 500,0"/>'

    (path := tmp_path / "street.net.xml").write_text(
        f'<net><edge id="a" from="1" to="2">{lane("a", 0, "bus")}{lane("a", 1, "all")}</edge>'
        f'<edge id="b" from="2" to="3">{lane("b", 0, "bus taxi")}</edge>'
        + "".join(f'<junction id="{k}" type="priority" x="{500 * k}" y="0"/>' for k in (1, 2, 3))
        + '<connection from="a" to="b" fromLane="0" toLane="0" dir="s" state="M"/></net>'
    )
    assert kinds(te.load(path)) == [(1, 0, [])]
    graph = te.load(path, WITH_BUSES)
    assert kinds(graph) == [(1, 0, ["bus"]), (2, 1, [])]
    entries = te.run(te.load(graph, {"duration": 200, "nodes": {"1": {"inflow": 900}}})).entries.sel(road="b")[-1]
    assert entries.sel(vehicle_class="car") == 0 < entries.sel(vehicle_class="bus")
