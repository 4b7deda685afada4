"""No command destroys a file: neither one that it reads, nor one that took long to make, nor by failing halfway."""

import gc
import json
import os
import resource
import shutil
import signal
import stat
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import trafficengine as te
from networks import network
from trafficengine._cli import main
from trafficengine._cli.interrupts import as_ctrl_c
from trafficengine._results.recorder import Recorder

TEXTS = {
    "gmns/config.csv": "long_length,speed\nkm,kph\n",
    "gmns/node.csv": "node_id,x_coord,y_coord,zone_id\n1,0,0,1\n2,1000,0,2\n",
    "gmns/link.csv": "link_id,from_node_id,to_node_id,length,free_speed\na,1,2,1,60\n",
    "gmns/demand.csv": "o_zone_id,d_zone_id,volume\n1,2,300\n",
    "trips.csv": "origin,destination,trips\n1,2,300\n",
    "plans/trips.csv": "origin,destination,trips\n1,2,200\n",
    "plans/trips.toml": 'duration = 120\ndemand = "trips.csv"\n',
    "plans/air.toml": 'duration = 120\n[air]\ncell_size = 250\nweights = {geojson = "homes.geojson"}\n',
    "plans/homes.geojson": '{"type": "Point", "coordinates": [500, 0]}',
    "cases.csv": "demand_scale\n1\n",
    "counts.csv": "detector,road,time,flow_veh_h,speed_km_h\nd,a,0,300,60\nd,a,60,300,60\n",
}
GMNS = [name for name in TEXTS if name.startswith("gmns/")]
# The ways to give a network, and the files that each reads.
NETWORKS = {
    "map.geojson": ["map.geojson"],
    "gmns": GMNS,
    "gmns/link.csv": ["gmns/node.csv"],
    "gmns.zip": ["gmns.zip"],
    "gmns --demand trips.csv": ["trips.csv"],
    "gmns --scenario plans/trips.toml": ["plans/trips.toml", "plans/trips.csv"],
    "gmns --scenario plans/air.toml": ["plans/homes.geojson"],
    "map.nc": ["map.nc", "map.geojson"],
}
STUDY = "--objective delay --control speed"
# Each command that takes a network, up to the option for a file to write, and the other files that it reads.
COMPUTING = {
    "run {} -o": [],
    "run {} --continue-from gmns.nc -o": ["gmns.nc"],
    f"gradient {{}} {STUDY} -o": [],
    f"optimize {{}} {STUDY} -o": [],
    f"optimize {{}} {STUDY} -o new.nc --save-scenario": [],
    f"pareto {{}} {STUDY} --objective throughput -o": [],
    "departures {} -o": [],
    "departures {} -o new.nc --save-scenario": [],
    "equilibrium {} -o": [],
    "equilibrium {} -o new.nc --save-scenario": [],
    "sweep {} --table cases.csv -o": ["cases.csv"],
    "sweep {} --vary demand=trips.csv -o": ["trips.csv"],
    "convert {} -o": [],
    f"control {{}} {STUDY} -o": [],
    f"control {{}} {STUDY} --plant plans/trips.toml -o": ["plans/trips.toml"],
    "calibrate {} --measurements counts.csv -o": ["counts.csv"],
    "calibrate {} --measurements counts.csv -o new.nc --save-scenario": ["counts.csv"],
}
BEHIND_GMNS = [*GMNS[:3], "plans/trips.toml", "plans/trips.csv"]
VIEWING = {
    "export map.nc -o": ["map.nc", "map.geojson"],
    "export gmns.nc -o": BEHIND_GMNS,
    "export again.nc -o": BEHIND_GMNS,
    "compare gmns.nc again.nc -o": ["gmns.nc", "again.nc", *BEHIND_GMNS],
    "compare gmns.nc --measurements counts.csv -o": ["counts.csv"],
    "compare gmns.nc --scenario plans/air.toml -o": ["plans/air.toml"],
    "plot gmns.nc -o": ["gmns.nc", *BEHIND_GMNS],
    "report map.nc gmns.nc -o": ["map.nc", "gmns.nc", "map.geojson", *BEHIND_GMNS],
}
WRITE_NOTHING = {"check", "plugins", "examples"}  # but for copies of examples, which replace no file
SUFFIXES = {"convert": ".geojson", "export": ".csv", "plot": ".png", "report": ".html"}


def cli(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prepared")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for name, text in TEXTS.items():
            Path(name).parent.mkdir(exist_ok=True)
            Path(name).write_text(text)
        shutil.make_archive("gmns", "zip", "gmns")
        for line in (
            "convert gmns --duration 120 -o map.geojson",
            "run map.geojson",
            "run gmns --scenario plans/trips.toml",
            "run gmns.nc -o again.nc",
        ):
            assert cli(line).exit_code == 0
    return folder


@pytest.fixture
def folder(prepared, tmp_path, monkeypatch):
    """A copy, so the results in it were made in another folder."""
    monkeypatch.chdir(shutil.copytree(prepared, tmp_path / "work"))


def refuses(line, inputs):
    """By their own names, and by hard links whose suffix gives no reason to."""
    alias = Path("alias" + (".toml" if line.endswith("scenario") else SUFFIXES.get(line.split()[0], ".nc")))
    for name in inputs:
        assert cli(f"{line} {name}").exit_code == 2, f"{line} {name}"
        if name.endswith(".nc") or not {"map.nc", "gmns.nc", "again.nc"} & set(line.split()):
            alias.hardlink_to(name)
            assert "would overwrite" in cli(f"{line} {alias}").stderr, f"{line} {name}"
            alias.unlink()


def test_every_command_is_tried():
    assert {line.split()[0] for line in COMPUTING | VIEWING} | WRITE_NOTHING == set(main.commands)


@pytest.mark.parametrize("line", COMPUTING)
def test_no_command_overwrites_a_file_of_its_network(folder, line):
    before = contents()
    for given, inputs in NETWORKS.items():
        refuses(line.format(given), inputs)
    refuses(line.format("gmns"), COMPUTING[line])
    assert contents() == before


@pytest.mark.parametrize("line", VIEWING)
def test_no_view_overwrites_a_result_or_what_it_was_made_from(folder, line):
    before = contents()
    refuses(line, VIEWING[line])
    assert contents() == before


def test_the_map_behind_a_result_is_known_after_an_edit_and_from_another_folder(folder):
    cli("run map.geojson")
    Path("map.geojson").write_text("edited")
    os.chdir("plans")
    assert "was made from" in cli("export ../map.nc -o ../map.geojson").stderr
    assert [cli("export ../map.nc -o map.geojson").exit_code for _ in range(2)] == [0, 0]


def test_the_python_twins_refuse_too(folder):
    before = contents()
    for attempt in (
        lambda: te.run("map.nc", output="map.nc"),
        lambda: te.sweep("map.nc", {"demand_scale": [1]}, output="map.nc"),
        lambda: te.export(te.Model(te.load("map.geojson")).run(), "map.geojson"),
        lambda: te.export("gmns.nc", "gmns/link.csv"),
        lambda: te.save(te.run("gmns"), "trips.csv"),
    ):
        with pytest.raises(te.InputError, match=r"overwrite|another format"):
            attempt()
    assert contents() == before


def test_results_and_conversions_may_lie_in_a_network_s_folder(folder):
    for line in ("run gmns --duration 60 -o gmns/run.nc", "convert gmns -o gmns/all.graphml") * 2:
        assert cli(line).exit_code == 0


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run gmns -o roads.CSV", ".csv is the suffix of another format; end it with .nc"),
        ("run gmns -o city.osm.pbf", "another format"),
        (f"optimize gmns {STUDY} --save-scenario best.graphml", "end it with .toml"),
        (f"optimize gmns {STUDY} -o best --save-scenario ./best", "two outputs"),
        (f"optimize gmns {STUDY} --save-scenario gmns.nc", "two outputs"),
        ("run gmns -o plans", "not a regular file"),
    ],
)
def test_a_wrong_name_is_refused_before_the_work(folder, line, words):
    before = contents()
    result = cli(line)
    assert (result.exit_code, contents()) == (2, before)
    assert words in result.stderr


def test_a_search_s_result_is_moved_aside_for_another_kind(folder):
    def kinds():
        return {path.name: xr.load_dataset(path).attrs["kind"] for path in Path().glob("map*.nc")}

    optimize = f"optimize map.geojson {STUDY} --evaluations 1"
    assert [cli(optimize).stderr.count("Moved") for _ in range(2)] == [0, 0]
    best = Path("map.nc").read_bytes()
    assert cli("run map.geojson --save-every 0").exit_code == 2
    assert kinds() == {"map.nc": "optimize"}
    result = cli("run map.geojson --json")
    assert "to map.optimize.nc" in result.stderr
    assert json.loads(result.stdout)["output"] == "map.nc"
    assert Path("map.optimize.nc").read_bytes() == best
    cli(optimize)
    cli(f"gradient map.geojson {STUDY}")
    assert kinds() == {"map.nc": "gradient", "map.optimize.nc": "optimize", "map.optimize-2.nc": "optimize"}


def test_a_run_that_continues_under_its_own_name_keeps_the_earlier_one(folder):
    earlier = Path("map.nc").read_bytes()
    assert cli("run map.geojson --continue-from map.nc").exit_code == 0
    assert Path("map.run.nc").read_bytes() == earlier
    assert xr.load_dataset("map.nc").attrs["start"] == 120


@pytest.mark.parametrize(
    ("line", "name"),
    [("run gmns --duration 60", "a.nc"), ("convert gmns", "a.graphml"), ("export map.nc", "a.csv")],
)
def test_links_modes_and_read_only_files_are_respected(folder, line, name):
    real, link = Path("plans", name), Path(name)
    real.write_text("old")
    link.symlink_to(real)
    real.chmod(0o444)
    assert "read-only" in cli(f"{line} -o {link}").stderr
    assert real.read_text() == "old"
    real.chmod(0o640)
    assert cli(f"{line} -o {link}").exit_code == 0
    assert (link.is_symlink(), stat.S_IMODE(real.stat().st_mode)) == (True, 0o640)
    assert real.stat().st_size > 100


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_being_told_to_end_is_ctrl_c_and_leaves_no_partial_file(folder, monkeypatch, name):
    def told_to_end(*_):
        assert list(Path().glob(".*partial*"))
        signal.raise_signal(signal.Signals[name])

    before, handler = contents(), signal.signal(signal.Signals[name], signal.SIG_DFL)
    monkeypatch.setattr(Recorder, "_objectives", told_to_end)
    result = cli("run map.geojson")
    assert signal.signal(signal.Signals[name], handler) == signal.SIG_DFL
    assert (result.exit_code, result.stderr.strip(), contents()) == (1, "Aborted!", before)


def test_nohup_keeps_its_meaning():
    handler = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with as_ctrl_c():
        assert signal.signal(signal.SIGHUP, handler) == signal.SIG_IGN


def test_a_failed_write_is_one_line_and_leaves_the_old_file(folder):
    """In a process of its own, which may write only small files."""
    lines = ["run map.geojson -o map.nc", "convert gmns -o map.geojson", "export gmns.nc --over-time -o trips.csv"]
    script = (
        "import contextlib, sys\nfrom trafficengine._cli import main\n"
        f"for line in {lines}:\n    with contextlib.suppress(SystemExit): main(line.split())"
    )
    before = contents()
    done = subprocess.run(
        [sys.executable, "-B", "-c", script],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500)),
        capture_output=True,
        text=True,
    )
    wanted = "Error: {}: could not be written (File too large); make room, or write elsewhere"
    assert done.stderr.splitlines() == [wanted.format(line.split()[-1]) for line in lines]
    assert (done.returncode, contents()) == (0, before)


def test_a_result_can_be_open_many_times_at_once(tmp_path):
    """HDF5 crashes on strings of variable length, once the first of two openings is closed."""
    result = te.run(network({"ab": {"name": "Высотная 街"}}, notes=["ü"], duration=60))
    te.save(result, tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        assert not [name for name, variable in file.variables.items() if variable.dtype is str]
        assert file["road_name"][:].tolist() == ["Высотная 街"]
    opened = [xr.open_dataset(tmp_path / "a.nc") for _ in range(3)]
    for _ in range(3):
        opened.pop(0).close()
        gc.collect(0)
        opened.append(xr.open_dataset(tmp_path / "a.nc"))
    xr.testing.assert_identical(opened[-1], result)


def test_save_keeps_what_a_user_adds_to_a_result(tmp_path):
    result = te.run(network({"ab": {}}, duration=60)).isel(road=0)
    result = result.assign(late=result.time > 30, gap=np.nan).assign_coords(day=np.datetime64("2025-06-01", "ns"))
    te.save(result, tmp_path / "a.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.nc"), result)


@pytest.mark.parametrize(
    ("options", "environment"),
    [("--save-every 1 --dt 1 --duration 200000", {}), ("", {"TRAFFICENGINE_THREADS": "many"})],
)
def test_check_refuses_what_run_would(folder, monkeypatch, options, environment):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    checked, ran = (cli(f"{command} gmns {options}") for command in ("check", "run"))
    assert (checked.exit_code, checked.stderr) == (2, ran.stderr)
