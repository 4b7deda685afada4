import json

import numpy as np
import pytest
from click.testing import CliRunner
from made_files import GMNS, TNTP, geojson, line, roads, saved

import trafficengine as te
from trafficengine._cli import main

BRIEF = {"duration": "10 min"}
REAL = [
    "graphml/paris_undirected.gml", "graphml/hanoi.graphml.gz", "geojson/hacettepe_edges_geojson",
    "tntp/Anaheim",
]  # fmt: skip


def converted(network, output, *flags):
    arguments = [str(network), "-o", str(output), "--json", *flags]
    summary = json.loads(CliRunner().invoke(main, ["convert", *arguments], catch_exceptions=False).stdout)
    assert summary["output"] == str(output)
    return output


def assert_same_traffic(result, original):
    assert result["road"].values.tolist() == original["road"].values.tolist()
    assert result.attrs["demand"] == original.attrs["demand"]
    assert float(original["total_travel_time"].sum()) > 0
    for name in ("density", "total_travel_time", "total_travel_distance", "vehicles_demanded"):
        np.testing.assert_allclose(result[name], original[name], rtol=1e-9, atol=1e-12)


def assert_converts(network, folder):
    original = te.run(network, BRIEF)
    for suffix in ("graphml", "geojson"):
        output = converted(network, folder / f"converted.{suffix}", "--duration", BRIEF["duration"])
        assert_same_traffic(te.run(output), original)


def overpass_grid(folder):
    steps = [0, 0.003, 0.006, 0.009]
    across = [line(*([9 + x, 47 + y] for x in steps), highway="primary", lanes="4", name="Ὁδός") for y in steps]
    along = [line(*([9 + x, 47 + y] for y in steps), highway="residential") for x in steps]
    return geojson(folder, *across, *along)


@pytest.mark.parametrize("name", ["seven_roads.graphml", "six_roads.geojson", "tntp", "gmns", "overpass"])
def test_converted_network_gives_the_same_result(cases, tmp_path, name):
    if name == "overpass":
        network = overpass_grid(tmp_path)
    else:
        network = cases / name if "." in name else saved(tmp_path, TNTP if name == "tntp" else GMNS)
    assert_converts(network, tmp_path)


@pytest.mark.parametrize("name", REAL)
def test_converted_real_network_gives_the_same_result(shared_data, tmp_path, name):
    assert_converts(shared_data / name, tmp_path)


def test_assumed_values_and_synthetic_demand_are_written_out(tmp_path):
    graph = te.load(converted(overpass_grid(tmp_path), tmp_path / "town.graphml"))
    assert all({"speed", "lanes", "capacity", "jam_density"} <= road.keys() for road in roads(graph).values())
    assert graph.graph["synthetic"] is True
    assert "demand" in graph.graph or any(inflow for _, inflow in graph.nodes(data="inflow"))


def test_result_runs_again_and_keeps_names_in_any_script(cases, tmp_path):
    names = {"r5": "Проспект Мира", "r6": "中山路 🚗"}
    scenario = {"roads": {old: {"road": new} for old, new in names.items()}}
    with te.run(cases / "six_roads.graphml", scenario, output=tmp_path / "old.nc") as original:
        assert set(names.values()) <= set(original["road"].values)
        assert_same_traffic(te.run(tmp_path / "old.nc"), original)
        assert_same_traffic(te.run(converted(tmp_path / "old.nc", tmp_path / "again.geojson")), original)


@pytest.mark.parametrize(("output", "message"), [("roads.geojson", "overwrite"), ("roads.shp", "suffix")])
def test_convert_refuses_its_own_input_and_unknown_formats(tmp_path, output, message):
    done = CliRunner().invoke(main, ["convert", str(overpass_grid(tmp_path)), "-o", str(tmp_path / output)])
    assert done.exit_code == 2 and message in done.stderr
