import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import trafficengine as te
from networks import network, random_network, unaccounted


def town():
    graph = network(
        {"ab": {"name": "Высотная 街"}, "bc": {"geometry": [[7.01, 50], [7.01, 50.01], [7.02, 50.01]]}}, crs="EPSG:4326"
    )
    for name, place in {"a": (7, 50), "b": (7.01, 50), "c": (7.02, 50.01)}.items():
        graph.nodes[name].update(x=place[0], y=place[1])
    return graph


def test_the_file_holds_what_the_dataset_does(tmp_path):
    model = te.Model(random_network(1, "buffer", trips=True))
    with model.run(output=tmp_path / "a.nc"), xr.open_dataset(tmp_path / "a.nc") as stored:
        xr.testing.assert_identical(stored, model.run())
        assert stored.density.encoding["zlib"]
    assert [path.name for path in tmp_path.iterdir()] == ["a.nc"]


def test_the_file_is_a_valid_mesh_on_the_roads(tmp_path):
    import xugrid

    te.run(town(), output=tmp_path / "a.nc").close()
    checker = subprocess.run([sys.executable, "-m", "ugrid_checks", tmp_path / "a.nc"], capture_output=True, text=True)
    assert checker.returncode == 0
    assert "No problems found" in checker.stdout
    with xugrid.open_dataset(tmp_path / "a.nc") as mesh:
        grid = mesh["total_density"].ugrid.grid
        assert grid.n_edge == mesh.sizes["cell"] == 12
        assert grid.edge_node_coordinates[[0, 5, 8, 11], 1] == pytest.approx(
            np.array([[7 + 0.01 / 6, 50], [7.01, 50], [7.01, 50.01], [7.02, 50.01]])
        )
        assert mesh["road_name"].values[0] == "Высотная 街"


def test_every_unit_parses():
    from cf_units import Unit

    model = te.Model(random_network(1, "buffer", trips=True))
    for result in (model.run(), model.gradient("mean_speed", ["speed", "inflow", "turns"])):
        units = {variable.attrs["units"] for variable in result.variables.values() if "units" in variable.attrs}
        assert all(Unit(text).is_udunits() for text in units)
    assert Unit(result.gradient_inflow.units) == Unit("km")


def test_densities_counts_and_speeds_tell_one_story():
    result = te.run(random_network(2, trips=True))
    held = (result.density * result.cell_length / 1000).groupby("cell_road").sum().sel(cell_road=result.road)
    assert (held - held[0]).values == pytest.approx((result.entries - result.exits).values, abs=1e-9)
    assert result.total_flow.values == pytest.approx((result.total_density * result.average_speed).values)
    free = te.run(network({"ab": {}}, {"a": {"inflow": 100}}))
    assert free.travel_time.values == pytest.approx(60)


@pytest.mark.parametrize("trips", [False, True])
def test_a_continued_run_is_the_second_half_of_a_long_one(tmp_path, trips):
    graph = random_network(3, "buffer", trips=trips)
    graph.nodes["a"]["inflow"] = [[0, 900], [450, 100]]
    graph.graph["save_every"] = 100
    te.run(graph, output=tmp_path / "first.nc").close()
    second = te.Model(graph).run(continue_from=tmp_path / "first.nc")
    graph.graph["duration"] = 600
    whole = te.run(graph)
    assert second.density.values == pytest.approx(whole.density.sel(time=second.time).values, abs=1e-9)
    assert second.time.values.tolist() == [300, 400, 500, 600]
    assert unaccounted(second) < 1e-12


def test_another_network_s_state_is_refused():
    with pytest.raises(te.InputError, match="does not fit"):
        te.Model(network({"ab": {}, "bc": {}})).run(continue_from=te.run(network({"ab": {}})))


def test_an_interrupted_run_leaves_the_old_file(tmp_path):
    def interrupt(done, total, words):
        if done > 50:
            raise KeyboardInterrupt

    (tmp_path / "a.nc").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        te.Model(town()).run(output=tmp_path / "a.nc", progress=interrupt)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_synthetic_demand_is_labelled_repeatable_and_scales():
    first, again = te.run(town()), te.run(town())
    graph = town()
    graph.graph["demand_scale"] = 0.5
    assert first.attrs["demand"] == "synthetic"
    assert "synthetic" in first.attrs["warnings"]
    assert first.identical(again)
    assert float(te.run(graph).vehicles_demanded.sum()) == pytest.approx(float(first.vehicles_demanded.sum()) / 2)


def test_manhattan_runs_with_no_other_input(shared_data):
    path = shared_data / "graphml" / "manhattan_0x.graphml.zip"
    assert te.load(path, junction_tags="ignore").size() == 9626 - 13  # those are tagged access=no
    result = te.run(path)
    assert float(result.time[-1]) == pytest.approx(3600)
    assert float((result.entries[-1] > 10).mean()) > 0.9
    assert len(json.loads(result.attrs["warnings"])) == 1  # that the demand is synthetic
    assert unaccounted(result) < 1e-10


def test_results_that_are_open_are_opened_again(cases, tmp_path):
    """In a process of its own, since HDF5 can crash at this."""
    model = te.Model(te.load(cases / "seven_roads.graphml"))
    study = "total_travel_time", "turns"
    results = (
        te.run(cases.parent.parent / "networks" / "town.graphml"),
        model.gradient(*study),
        model.optimize(*study, evaluations=3),
    )
    for number, result in enumerate(results):
        te.save(result, tmp_path / f"{number}.nc")
    code = "import xarray, xugrid\nfor k in '0120' * 2: both = [x.open_dataset(k + '.nc') for x in (xugrid, xarray)]"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
