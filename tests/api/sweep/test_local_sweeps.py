import json
import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import trafficengine as te
from networks import network
from trafficengine._cli import main


def one_road():
    """With a step of 1 s, a case's duration is its number of steps."""
    return network({"ab": {"length": 100}}, {"a": {"inflow": 600}}, dt=1, duration=60)


def test_a_grid_of_turning_shares_gives_the_reference_values(cases, tmp_path):
    table = {"r1.turns.r2.fast": [0.7, 1], "r1.turns.r2.slow": [0.4, 1], "r2.turns.r4": [0]}
    result = te.sweep(
        cases / "seven_roads.graphml", {f"roads.{key}": values for key, values in table.items()}, workers=1
    )
    parameters = json.loads(result.attrs["parameters"])
    assert result.total_travel_time.dims == (*parameters, "vehicle_class")
    corner = result.sel(dict(zip(parameters, (1, 1, 0), strict=True)))
    assert corner.total_travel_time.sum() == pytest.approx(1624.573392410, rel=1e-10)
    assert corner.total_travel_distance.sum() == pytest.approx(16875.94625861, rel=1e-10)

    te.save(result, tmp_path / "grid.nc")
    base = te.load(tmp_path / "grid.nc")
    assert te.run(base).total_travel_time.sum() == pytest.approx(1385.774664289, rel=1e-10)
    for *_, road in base.edges(data=True):
        if road["road"] == "r1":
            road["turns"] = {"r2": {"fast": 0.7, "slow": 1}, "r3": {"fast": 0.3, "slow": 0}}
        elif road["road"] == "r2":
            road["turns"] = {"r5": 1}
    across = result.sel(dict(zip(parameters, (0.7, 1, 0), strict=True)))
    np.testing.assert_allclose(across.total_travel_time, te.run(base).total_travel_time, rtol=1e-12)


def test_cases_that_fail_or_crash_lose_no_others_and_are_tried_again(probe, tmp_path):
    def run():
        vary = {"duration": [10, 20, -5, 30]}
        return te.sweep(one_road(), vary, output=tmp_path / "out.nc", workers=1, **probe.options)

    (probe.folder / "crash-20").touch()
    first = run()
    assert "signal 9" in first.error.values[1] and "above zero" in first.error.values[2]
    assert list(first.error.values[[0, 3]]) == ["", ""]
    np.testing.assert_allclose(first.vehicles_demanded[:, 0], [10 / 6, np.nan, np.nan, 30 / 6])
    assert [line.split(" failed")[0] for line in json.loads(first.attrs["warnings"])] == [
        "The case duration=20",
        "The case duration=-5",
    ]

    (probe.folder / "crash-20").unlink()
    second = run()
    assert [entry.steps for entry in probe.log()] == [10, 20, 30, 20]
    np.testing.assert_allclose(second.vehicles_demanded[:, 0], [10 / 6, 20 / 6, np.nan, 30 / 6])
    np.testing.assert_allclose(second.probe, second.vehicles_arrived[:, 0])
    with xr.open_dataset(tmp_path / "out.nc", decode_timedelta=False) as saved:
        xr.testing.assert_identical(saved.load(), second)


@pytest.mark.judge
def test_an_interrupted_sweep_stops_its_workers_and_resumes_with_what_is_left(probe, tmp_path):
    def interrupt(done, total, words):
        if done == 2:
            raise KeyboardInterrupt

    def run(graph, **more):
        vary = {"duration": [10, 20, 30]}
        return te.sweep(graph, vary, output=tmp_path / "out.nc", workers=1, **probe.options, **more)

    (probe.folder / "hold-30").touch()
    with pytest.raises(KeyboardInterrupt):
        run(one_road(), progress=interrupt)
    with pytest.raises(ProcessLookupError):
        os.kill(probe.log()[0].process, 0)
    (probe.folder / "hold-30").unlink()
    (probe.folder / "log").unlink()
    max((tmp_path / "out.nc.cases").iterdir(), key=os.path.getmtime).write_bytes(b"damaged")
    assert run(one_road()).attrs["reused"] == 1
    assert [entry.steps for entry in probe.log()] == [20, 30]

    busier = one_road()
    busier.nodes["a"]["inflow"] = 720
    np.testing.assert_allclose(run(busier).vehicles_demanded[:, 0], [2, 4, 6])


@pytest.mark.judge
def test_a_changed_trip_table_is_run_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    graph = network({"ab": {}}, duration=3600, dt=10, demand=[{"origin": "a", "destination": "b", "flow": 1}])
    for flow, reused in ((200, 0), (300, 1)):
        (tmp_path / "fixed.csv").write_text("origin,destination,flow\na,b,100\n")
        (tmp_path / "edited.csv").write_text(f"origin,destination,flow\na,b,{flow}\n")
        result = te.sweep(graph, {"demand": ["fixed.csv", "edited.csv"]}, output="out.nc", workers=1)
        np.testing.assert_allclose(result.vehicles_demanded[:, 0], [100, flow])
        assert result.attrs["reused"] == reused


@pytest.mark.judge
def test_the_command_runs_a_table_whose_cases_differ_in_shape(cases, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cases.csv").write_text(
        "case,duration,cell_length,nodes.e2.junction\nstated,,,\nshort,900,500,\nbad,,,fifi\n"
    )
    words = ["sweep", str(cases / "seven_roads.graphml"), "--table", "cases.csv", "--workers", "1"]
    words += ["--variable", "queue", "--variable", "density"]
    summary = json.loads(CliRunner().invoke(main, [*words, "--json"], catch_exceptions=False).stdout)
    stated, short, bad = summary["cases"]
    assert stated["total_travel_time"] == pytest.approx(1385.774664289, rel=1e-10)
    assert short["parameters"]["duration"] == 900 and short["vehicles"]["demanded"] == pytest.approx(5000 / 4)
    assert bad["total_travel_time"] is None and "did you mean 'fifo'" in bad["error"]
    assert any("Left out 'density'" in warning for warning in summary["warnings"])
    with xr.open_dataset("seven_roads.nc", decode_timedelta=False) as saved:
        assert saved.queue.dims == ("case", "time", "vehicle_class", "road")
        assert saved.queue.sel(case="short").dropna("time").time[-1] == 900

    again = CliRunner().invoke(main, words, catch_exceptions=False)
    assert again.exit_code == 0 and "2 had run before and 1 failed" in again.stdout and "1,385.77" in again.stdout


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ([], "either --vary"),
        (["--vary", "demand_scale"], "KEY=V1,V2"),
        (["--vary", "dt=1", "--objective", "total_travel_tim"], "'total_travel_time'?"),
        (["--vary", "dt=1", "--variable", "queues"], "'queue'?"),
        (["--vary", "dt=1", "--workers", "0"], "1 or more"),
        (["--vary", "roads.r1.speed=-1"], "every case failed"),
        (["--table", "none.csv"], "no such file"),
    ],
)
def test_a_bad_command_says_what_to_do(cases, tmp_path, monkeypatch, words, remedy):
    monkeypatch.chdir(tmp_path)
    done = CliRunner().invoke(main, ["sweep", str(cases / "seven_roads.graphml"), *words], catch_exceptions=False)
    assert done.exit_code == 2 and remedy in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_script_needs_no_main_guard(cases, tmp_path):
    script = tmp_path / "study.py"
    script.write_text(
        "import sys, trafficengine as te\n"
        "print(float(te.sweep(sys.argv[1], {'demand_scale': [1]}).total_travel_distance.sum()))\n"
    )
    done = subprocess.run([sys.executable, script, cases / "six_roads.graphml"], capture_output=True, text=True)
    assert float(done.stdout) == pytest.approx(5.239395097549, rel=1e-10), done.stderr


@pytest.mark.parametrize("words", [["--help"], ["sweep", "--help"]])
def test_help_imports_nothing_heavy(words):
    command = [sys.executable, "-X", "importtime", "-m", "trafficengine", *words]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported and "Usage" in done.stdout
    assert not imported & {"numba", "xarray", "numpy", "networkx", "distributed"}
