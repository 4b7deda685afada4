import csv
import json

import networkx as nx
import numpy as np
import pytest
import shown

import trafficengine as te


def rows(result, path, **options):
    te.export(result, path, **options)
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_bottleneck_has_the_delay_of_a_point_queue(tmp_path):
    eastbound, westbound, _ = rows(shown.street(), tmp_path / "roads.csv")
    assert float(eastbound["delay_vehicle_hours"]) == pytest.approx(200 * 5 / 60, rel=0.005)
    assert float(eastbound["vehicle_km"]) == pytest.approx(200)
    assert float(eastbound["exits"]) == pytest.approx(200)
    assert (float(westbound["delay_vehicle_hours"]), westbound["mean_speed_km_h"]) == (0, "")


def test_a_spreadsheet_takes_no_name_for_a_formula(tmp_path):
    names = ["=1+2", "+A1", "-A1", "@SUM(A1)", "\t=A1", "  =A1", "a;=A1", 'say "hi",\n=A1', "Đường Láng"]
    result = shown.gradient().assign(road_name=("road", np.array(names[:7], object)))
    found = rows(result, tmp_path / "roads.csv")
    assert [row["name"] for row in found] == [*(f"'{name}" for name in names[:6]), names[6]]
    assert '"a;=A1"' in (tmp_path / "roads.csv").read_text("utf-8")
    assert float(found[0]["gradient_speed_fast_interval0"]) == pytest.approx(float(result.gradient_speed[0, 0, 0]))
    result = shown.street().assign(road_name=("road", np.array(names[6:], object)))
    assert [row["name"] for row in rows(result, tmp_path / "roads.csv")] == names[6:]


def test_the_roads_add_up_to_the_runs_totals(tmp_path):
    result = shown.town()
    both, trucks = (rows(result, tmp_path / "roads.csv", vehicle_class=name) for name in (None, "truck"))
    assert sum(float(row["emission_g"]) for row in both) == pytest.approx(float(result.emitted))
    assert [float(row["entries"]) for row in trucks] == pytest.approx(
        result.entries.sel(vehicle_class="truck")[-1].values
    )


def test_over_time_each_road_holds_what_entered_and_has_not_left(tmp_path):
    found = rows(shown.street(), tmp_path / "roads.csv", over_time=True)
    assert len(found) == 3 * 151
    for row in found:
        assert float(row["vehicles"]) == pytest.approx(float(row["entries"]) - float(row["exits"]), abs=1e-6)


def test_geojson_of_a_projected_network_is_in_longitude_and_latitude(tmp_path):
    graph = nx.MultiDiGraph(crs="EPSG:32631", duration=60)
    graph.add_nodes_from([("a", {"x": 500_000, "y": 0, "inflow": 0}), ("b", {"x": 501_000, "y": 0})])
    graph.add_edge("a", "b", road=shown.FORMULA, speed=50)
    te.export(te.run(graph), tmp_path / "roads.geojson")
    (feature,) = json.loads((tmp_path / "roads.geojson").read_text("utf-8"), parse_constant=pytest.fail)["features"]
    assert feature["geometry"]["coordinates"][0] == [3, 0]  # the zone's central meridian, on the equator
    assert (feature["properties"]["road"], feature["properties"]["mean_speed_km_h"]) == (shown.FORMULA, None)


@pytest.mark.parametrize(
    ("result", "name", "over_time", "words"),
    [
        (shown.street, "roads.ods", False, "end it with .csv, .xlsx, .geojson or .gpkg"),
        (shown.street, "roads.geojson", True, "end it with .csv or .xlsx$"),
        (shown.gradient, "roads.csv", True, "holds no roads over time"),
        (shown.sweep, "roads.csv", False, "holds no roads"),
    ],
)
def test_a_refused_export_leaves_the_earlier_file(result, name, over_time, words, tmp_path):
    (tmp_path / name).write_text("earlier")
    with pytest.raises(te.InputError, match=words):
        te.export(result(), tmp_path / name, over_time=over_time)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
