"""Maps, layers and tables whose meaning is easy to mistake, and files as Windows treats them."""

import io
import os
import shutil
import sqlite3
import subprocess
import sys
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from made_files import AWKWARD, noted, roads, saved, warned

import trafficengine as te
from networks import network


def layer(path, **fields):
    """Two lines, end to end."""
    import pyogrio
    import shapely

    shapes = shapely.to_wkb([shapely.LineString([(x, 5e6), (x + 500, 5e6)]) for x in (5e5, 5e5 + 500)])
    columns = [np.array(values, object if isinstance(values[0], str) else None) for values in fields.values()]
    pyogrio.raw.write(str(path), shapes, columns, list(fields), geometry_type="LineString", crs="EPSG:32632")
    return path


def trips(graph):
    return {(row["origin"], row["destination"]): row["flow"][0][1] for row in graph.graph["demand"]}


def test_what_was_deleted_in_josm_is_gone():
    assert list(roads(te.load(AWKWARD / "osm_josm_deleted"))) == ["1-2", "2-1"]


@pytest.mark.parametrize(
    ("name", "lanes"),
    [
        ("osm_lanes_reverse_left", [{"1-2", "1-4"}, {"1-3"}, {"1-3", "1-5"}]),
        ("osm_lanes_reverse_only", [{"1-2"}, {"1-4"}, {"1-3", "1-5"}]),
    ],
)
def test_a_reverse_arrow_is_a_u_turn(name, lanes):
    graph = te.load(AWKWARD / name)
    assert list(map(set, roads(graph)["2-1"]["turn_lanes"]["lanes"])) == lanes
    assert te.run(graph).vehicles_arrived.item() > 0


def test_only_a_roundabout_has_the_right_of_way(tmp_path):
    text = (AWKWARD / "osm_circular" / "osm_circular.osm").read_text()
    circular, roundabout = (
        te.load(saved(tmp_path, {"ring.osm": text.replace("circular", kind)})) for kind in ("circular", "roundabout")
    )
    assert "junction" not in circular.nodes["1"] and roundabout.nodes["1"]["junction"]["type"] == "give_way"


@pytest.mark.parametrize(
    ("fields", "edges"),
    [
        ({"from_node": [1, 2], "to_node": [2, 3], "oneway": ["B", "TF"]}, {("1", "2"), ("2", "1"), ("3", "2")}),
        ({"oneway": ["FT", "TF"], "aadt_ab": [100, 100]}, {("n1", "n2"), ("n3", "n2")}),
    ],
)
def test_oneway_holds_in_a_models_links(tmp_path, fields, edges):
    graph = te.load(layer(tmp_path / "links.gpkg", speed=[50, 50], **fields))
    assert sorted(graph.edges()) == sorted(edges)
    assert warned(graph, "not used: aadt_ab (2).") == ("aadt_ab" in fields)


def test_visums_r_fields_are_the_way_back():
    graph = te.load(AWKWARD / "gis_visum")
    found = {name: (road["speed"], road["lanes"] * road["capacity"]) for name, road in roads(graph).items()}
    assert found == {"1-2": ("100km/h", 3600), "2-1": ("100km/h", 3600), "3-2": ("30km/h", 900)}


def test_edits_in_a_geopackages_log_are_read_and_the_files_left_alone(tmp_path):
    folder = tmp_path / "copy"
    folder.mkdir()
    with closing(sqlite3.connect(layer(tmp_path / "roads.gpkg", speed=[50, 50]))) as database:
        for (trigger,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'trigger'").fetchall():
            database.execute(f"DROP TRIGGER {trigger}")  # they call GDAL's functions
        database.executescript("PRAGMA journal_mode = WAL; UPDATE roads SET speed = 30")
        for name in ("roads.gpkg", "roads.gpkg-wal"):
            shutil.copy(tmp_path / name, folder)
    before = {file: file.read_bytes() for file in folder.iterdir()}
    assert {road["speed"] for road in roads(te.load(folder)).values()} == {30}
    assert {file: file.read_bytes() for file in folder.iterdir()} == before


@pytest.mark.parametrize(("moment", "green"), [("begin_of_green", 10), ("begin_of_yellow", 38), ("begin_of_red", 34)])
def test_a_gmns_offset_is_that_of_the_coordinated_phase(tmp_path, moment, green):
    shutil.copytree(AWKWARD / "gmns_coord", tmp_path, dirs_exist_ok=True)
    table = tmp_path / "signal_coordination.csv"
    table.write_text(table.read_text().replace("begin_of_green", moment))
    graph = te.load(tmp_path)
    signal = graph.nodes["X"]["junction"]
    assert signal["phases"][2]["green"] == [["wx", "xe"]] and not warned(graph, "")
    assert (signal["offset"] + sum(phase["duration"] for phase in signal["phases"][:2])) % 60 == green


def test_gmns_walk_times_and_limits_bind_a_search(tmp_path):
    shutil.copytree(AWKWARD / "gmns_coord", tmp_path, dirs_exist_ok=True)
    header = "timing_phase_id,timing_plan_id,signal_phase_num,min_green,max_green,clearance,walk_time,position"
    saved(tmp_path, {"signal_timing_phase.csv": f"{header}\na,p,1,20,,4,7,1\nb,p,2,8,32,4,,2\n"})
    graph = te.load(tmp_path)
    first, _, second, _ = graph.nodes["X"]["junction"]["phases"]
    assert first["walk"] and "walk" not in second and (second["min_green"], second["max_green"]) == (8, 32)
    assert te.run(graph).vehicles_arrived.item() > 0


def test_a_railway_is_no_road():
    assert list(roads(te.load(AWKWARD / "gmns_railway"))) == ["b"]


def test_a_lookup_with_repeats_numbers_no_zones_unless_it_is_chosen():
    path, demand = AWKWARD / "omx_district" / "net.geojson", AWKWARD / "omx_district" / "district.omx"
    graph = te.load(path, demand=demand)
    assert trips(graph) == {("1", "3"): 100} and warned(graph, "district has repeats")
    assert trips(te.load(path, demand=demand, lookup="district")) == {("1", "2"): 100}


@pytest.mark.parametrize("name", ["", "x_flow.tntp"])
def test_a_tntp_file_of_flows_is_no_network(name):
    graph = te.load(AWKWARD / "tntp_flow_file" / name, length_unit="km", time_unit="min")
    assert list(roads(graph)) == ["1-2"] and noted(graph, "not used: x_flow.tntp")


def test_a_matrix_may_have_the_count_of_its_zones_in_its_corner():
    folder = AWKWARD / "od_corner"
    assert sum(trips(te.load(folder / "net.graphml", demand=folder / "od_corner_n.csv")).values()) == 680


@pytest.mark.parametrize(
    ("name", "edits"),
    [
        ("spreadsheet_repeats/trips.ods", {}),
        (
            "spreadsheet_repeats/trips.ods",
            {b'"1000000"': b'"10000"', b'"1"/>': b'"1"><text:s text:c="999999"/></table:table-cell>'},
        ),
        ("spreadsheet_stray_cell/trips.xlsx", {}),
        ("spreadsheet_stray_cell/trips.xlsx", {b'<c r="AU1048576"': b"<c/>" * 46 + b"<c"}),
    ],
)
def test_a_small_workbook_that_spans_a_vast_sheet_is_refused_unopened(tmp_path, monkeypatch, name, edits):
    monkeypatch.delattr("python_calamine.CalamineWorkbook")
    packed = io.BytesIO()
    with zipfile.ZipFile(AWKWARD / name) as original, zipfile.ZipFile(packed, "w") as edited:
        for part in original.namelist():
            data = original.read(part)
            for old, new in edits.items():
                data = data.replace(old, new)
            edited.writestr(part, data)
    with pytest.raises(te.InputError, match=r"spans more than.*delete what lies beyond"):
        te.load(AWKWARD / "od_corner" / "net.graphml", demand=saved(tmp_path, {"trips": packed.getvalue()}))


def test_names_that_the_terminal_cannot_show_are_printed_as_escapes():
    command = [sys.executable, "-m", "trafficengine", "check", AWKWARD / "win_cp1252" / "pl.geojson"]
    done = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True, check=True)
    assert rb"szeroko\u015b\u0107" in done.stdout + done.stderr


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="it lists the open files as Linux does")
def test_a_result_is_closed_before_it_is_replaced_and_keeps_its_values(tmp_path, monkeypatch):
    replace, held = Path.replace, []

    def as_windows_does(path, target):
        held.extend({str(path), str(target)}.intersection(map(os.path.realpath, Path("/proc/self/fd").iterdir())))
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", as_windows_does)
    flows = [
        te.Model(network({"ab": {}}, {"a": {"inflow": flow}})).run(output=tmp_path / "run.nc").road_flow.isel(time=-1)
        for flow in (100, 200)
    ]
    assert not held and [flow.sum().item() for flow in flows] == pytest.approx([100, 200])
