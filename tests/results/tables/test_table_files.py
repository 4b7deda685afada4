"""The tables as files, read back by other programs and by our own readers."""

import csv
import json
import sys

import h5py
import numpy as np
import openpyxl
import pyogrio
import pytest
from click.testing import CliRunner

import trafficengine as te
from networks import network
from trafficengine._cli import main

NAMES = ["=1+2", "#N/A", "Đường\x07Láng"]


def merge(**settings):
    roads = {"13": {"name": NAMES[0]}, "23": {"name": NAMES[1]}, "34": {"name": NAMES[2], "capacity": 1000}}
    return network(roads, classes={"car": {}, "van": {}}, duration=1800, crs="EPSG:32631", **settings)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    demand = [
        {"origin": "1", "destination": "4", "flow": {"car": [[0, 900], [600, 300], [1200, 0]]}},
        {"origin": "2", "destination": "4", "flow": {"van": [[0, 600], [600, 0]]}},
    ]
    path = tmp_path_factory.mktemp("tables") / "merge.nc"
    te.save(te.run(merge(demand=demand)), path)
    return path


def test_one_workbook_holds_every_table_and_its_text_is_text(result, tmp_path):
    te.export(result, tmp_path / "all.xlsx")
    book = openpyxl.load_workbook(tmp_path / "all.xlsx")
    assert book.sheetnames == ["bottlenecks", "junctions", "roads", "skims", "trips", "about"]
    names = [row[1] for row in book["roads"].iter_rows(min_row=2)]
    assert sorted(cell.value for cell in names) == sorted(name.replace("\x07", "\ufffd") for name in NAMES)
    assert {cell.data_type for cell in names} == {"s"}
    headings, *rows = book["bottlenecks"].values
    assert [row[headings.index("delay_h")] for row in rows] == pytest.approx(te.bottlenecks(result).delay_h.tolist())


def test_a_geopackage_has_a_layer_for_each_table(result, tmp_path):
    (tmp_path / "all.gpkg").write_text("earlier")
    te.export(result, tmp_path / "all.gpkg", junctions=True, bottlenecks=True, select_link="34")
    layers = dict(pyogrio.list_layers(tmp_path / "all.gpkg"))
    assert layers == {"junctions": "Point"} | dict.fromkeys(
        ["bottlenecks", "select_link", "select_link_trips"], "LineString"
    )
    meta, _, shapes, fields = pyogrio.raw.read(tmp_path / "all.gpkg", layer="bottlenecks")
    assert (meta["crs"], fields[0].tolist(), shapes[1]) == ("EPSG:32631", ["34", None], None)


def test_omx_has_square_matrices_by_zone(result, tmp_path):
    te.export(result, tmp_path / "skims.omx", skims=True)
    with h5py.File(tmp_path / "skims.omx") as file:
        assert (file["lookup/zone"][:].tolist(), file.attrs["SHAPE"].tolist()) == ([1, 2, 4], [3, 3])
        assert file["data/trips"][:, 2] == pytest.approx([200, 100, 0])
        assert file["data/distance_m"][:, 2] == pytest.approx([2000, 2000, np.nan], nan_ok=True)
        assert file["data/time_s"][0, 2] > 120


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_an_exported_trip_table_gives_the_same_run(result, suffix, tmp_path):
    te.export(result, tmp_path / f"trips{suffix}", trips=True)
    again = te.run(merge(), demand=tmp_path / f"trips{suffix}")
    assert again.vehicles_demanded.values == pytest.approx([200, 100])
    assert float(again.delay) == pytest.approx(te.bottlenecks(result).delay_h.sum())


def test_nodes_of_one_zone_are_summed(tmp_path):
    graph = merge(demand=[{"origin": origin, "destination": "4", "flow": {"car": 100}} for origin in "12"])
    graph.nodes["1"]["trip_zone"] = graph.nodes["2"]["trip_zone"] = "<west>"
    te.export(te.run(graph), tmp_path / "trips.xml", trips=True)
    assert '<tazRelation from="&lt;west&gt;" to="4" count="100" />' in (tmp_path / "trips.xml").read_text()


def test_the_command_names_its_file_after_the_table(result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert CliRunner().invoke(main, ["export", str(result), "--junctions", "--end", "0:10"]).exit_code == 0
    with open("merge.junctions.csv", encoding="utf-8-sig") as file:
        *_, whole = csv.DictReader(file)
    assert (whole["level"], whole["road"], whole["name"][:5]) == ("junction", "", "'=1+2")
    assert float(whole["flow_veh_h"]) == pytest.approx(1000 * 9 / 10, rel=0.01)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("t.omx", {"junctions": True}, "end it with .csv, .xlsx, .geojson or .gpkg"),
        ("t.csv", {"skims": True, "trips": True}, "together; end it with .xlsx, .gpkg or .omx"),
        ("t.csv", {"junctions": True, "vehicle_class": "van"}, "for all classes"),
        ("t.csv", {"skims": True, "vehicle_class": "bus"}, "no vehicle class 'bus'"),
        ("t.csv", {"start": 60}, "only the junction table has a period"),
        ("t.csv", {"junctions": True, "start": "7:00"}, "outside the run"),
        ("t.csv", {"junctions": True, "start": 60, "end": 60}, "later than its start"),
        ("t.xlsx", {}, r'pip install "trafficengine\[formats\]"'),
    ],
)
def test_a_refusal_says_what_would_do(result, name, options, words, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(te.InputError, match=words):
        te.export(result, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("capacity", "stranded"), [(1800, None), ([[0, 1800], [660, 0]], "310 of 400")])
def test_the_summary_has_one_distance_and_counts_the_stranded(capacity, stranded, tmp_path):
    graph = network({"ab": {}, "bc": {"capacity": capacity}}, {"a": {"inflow": 600}}, duration=2400)
    te.save(te.run(graph), tmp_path / "first.nc")
    command = ["run", str(tmp_path / "first.nc"), "-o", str(tmp_path / "second.nc")]
    printed = CliRunner().invoke(main, command).stdout
    assert ("distance_driven" in printed, "total_travel_distance" in printed) == (True, False)
    summary = json.loads(CliRunner().invoke(main, [*command, "--json"]).stdout)
    assert summary["total_travel_distance"] > 0
    found = [text.partition(" vehicles")[0] for text in summary["warnings"] if "stranded" in text]
    assert found == [stranded] * bool(stranded)
