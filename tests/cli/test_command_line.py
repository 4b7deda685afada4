import json
import shutil
import subprocess
import sys

import pytest
from click.testing import CliRunner

from trafficengine._cli import main


@pytest.fixture
def cli(tmp_path, monkeypatch, cases):
    """Runs a command line in an empty folder that holds seven.graphml."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(cases / "seven_roads.graphml", "seven.graphml")
    return lambda line: CliRunner().invoke(main, line.split(), catch_exceptions=False)


def test_run_prints_one_json_object(cli, tmp_path):
    summary = json.loads(cli("run seven.graphml --json --objective throughput").stdout)
    assert summary["total_travel_time"] == pytest.approx(1385.774664289)
    assert (summary["roads"], summary["dt"], summary["warnings"]) == (7, 4.5, [])
    assert list(summary["vehicles"]) == ["initial", "demanded", "arrived", "on_roads", "queued"]
    assert summary["throughput"] == pytest.approx(2500 - summary["vehicles"]["on_roads"])
    assert (tmp_path / "seven.nc").is_file()


def test_a_run_continues_into_the_same_file(cli):
    cli("run seven.graphml --duration 1800")
    summary = json.loads(cli("run seven.graphml --duration 1800 --continue-from seven.nc --json").stdout)
    assert summary["vehicles"]["initial"] == pytest.approx(
        summary["vehicles"]["arrived"] + summary["vehicles"]["on_roads"]
    )
    whole = json.loads(cli("run seven.graphml --json").stdout)
    assert summary["vehicles"]["on_roads"] == pytest.approx(whole["vehicles"]["on_roads"])


def test_the_gradient_is_checked_and_ranked(cli):
    summary = json.loads(
        cli("gradient seven.graphml --objective total_travel_time --control turns --check --json").stdout
    )
    assert summary["check_passed"]
    assert abs(summary["largest"][0]["derivative"]) == pytest.approx(97.970973)


def test_an_optimum_is_saved_as_a_scenario_that_run_replays(cli):
    line = "optimize seven.graphml --objective total_travel_time --control turns --intervals 3 --evaluations 8"
    best = json.loads(cli(f"{line} --save-scenario best.toml --json").stdout)
    assert (best["evaluations"], best["converged"]) == (8, False)
    replayed = json.loads(cli("run seven.graphml --scenario best.toml --json").stdout)
    assert replayed["total_travel_time"] == pytest.approx(best["objective"], rel=1e-12)
    assert best["objective"] < best["initial"]


def test_a_maximised_objective_keeps_its_sign(cli):
    line = "pareto seven.graphml --objective max:throughput --objective total_travel_distance --control turns"
    points = json.loads(cli(f"{line} --points 2 --evaluations 1 --json").stdout)["points"]
    assert points[0]["throughput"] > points[1]["throughput"] > 0


def test_check_says_what_was_read_and_assumed(cli, tmp_path):
    result = cli("check seven.graphml")
    assert all(words in result.stdout for words in ("fast, slow", "2,500", "No `capacity`"))
    assert not (tmp_path / "seven.nc").exists()


def test_plugins_are_listed_and_checked(cli):
    assert json.loads(cli("plugins --json").stdout)["broken"] == {}
    assert "stop_sign" in cli("plugins").stdout
    assert "fifo passed" in cli("plugins --check fifo").stdout
    assert cli("plugins --check fiffo").exit_code == 2


def test_an_example_never_overwrites_an_edited_file(cli, tmp_path):
    assert "six_roads" in cli("examples").stdout
    assert cli("examples six_roads").stdout.split() == ["six_roads.graphml", "six_roads_air.toml"]
    (tmp_path / "six_roads_air.toml").write_text("mine")
    assert cli("examples six_roads").exit_code == 2
    assert (tmp_path / "six_roads_air.toml").read_text() == "mine"


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        ("roads.r1.length = -5", ["road 'r1', length", "-5", "zero or more"]),
        ("nodes.e1.inflow = -1", ["node 'e1', inflow", "negative"]),
        ("roads.r1.turns = {r2 = 0.3, r3 = 0.3}", ["road 'r1', turns", "0.6", "sum to 1"]),
        ("roads.r1.turns = {r2 = 0.5, r9 = 0.5}", ["road 'r1', turns", "'r9'", "r3"]),
        ("nodes.e2.junction = 'fiffo'", ["node 'e2'", "did you mean 'fifo'"]),
        ("nodes.e2.junction = 'merge'", ["node 'e2'", "2 out", "general"]),
        ("nodes.e4.junction = {type = 'buffer', sise = 3}", ["node 'e4'", "did you mean 'size'"]),
        ("nodes.e4.junction = {type = 'signal', phases = [{duration = 9, green = ['r7']}]}", ["'r7'", "r3"]),
        ("roads.r1.length = '3 furlongs'", ["road 'r1', length", "'furlongs'", "km"]),
        ("duraton = 60", ["duraton", "did you mean 'duration'"]),
        ("dt = 10", ["CFL", "road 'r1'", "4.5 s"]),
        ("roads.r1.speed = {fast = 80}", ["road 'r1', speed", "'slow'"]),
        ("roads.r1.speed = nan", ["[roads.r1]", "speed is nan"]),
        ("roads.r1.initial_density = 200", ["road 'r1'", "150"]),
        ("roads.r1 = {diagram = 'triangular', capacity = 20000}", ["road 'r1'", "speed × jam_density"]),
        ("nodes.e1.inflow = [[60, 1], [0, 2]]", ["node 'e1', inflow", "in order"]),
        ("nodes.e6.inflow = 5", ["node 'e6', inflow", "no road leaves"]),
        ("demand = [{origin = 'e1', destination = 'e9', flow = 1}]", ["demand row 1", "'e9'"]),
        ("demand = [{origin = 'e1', destination = 'e4', flow = 1, route = ['r1', 'r4']}]", ["'r4' does not start"]),
        ("controls.speed.intervalls = 2", ["controls.speed.intervalls", "did you mean 'intervals'"]),
        ("controls.sped.intervals = 2", ["controls", "did you mean 'speed'"]),
        ("controls.speed = {min = 70, max = 50}", ["controls.speed", "`min` is above `max`"]),
        ("controls.turns.roads = ['r9']", ["controls.turns", "no road 'r9'"]),
        ("duration = '1e6 h'", ["steps", "limit"]),
        ("cell_length = 1e-5\ndt = 1e-7\nduration = 1e-6", ["cells", "limit"]),
        ("format_version = 2", ["format_version", "upgrade"]),
        ("roads.r1.length = -1\nroads.r7.lanes = 0", ["road 'r1', length", "road 'r7', lanes"]),
    ],
)
def test_bad_input_is_explained_and_loses_nothing(cli, tmp_path, scenario, words):
    (tmp_path / "bad.toml").write_text(scenario)
    (tmp_path / "seven.nc").write_text("old")
    result = cli("run seven.graphml --scenario bad.toml --json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert all(word in result.stderr for word in words), result.stderr
    assert (tmp_path / "seven.nc").read_text() == "old"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run nowhere.graphml", "nowhere.graphml"),
        ("run empty.graphml", "empty"),
        ("run misspelt.graphml", "did you mean 'jam_density'"),
        ("run seven.graphml -o seven.graphml", "overwrite"),
        ("run seven.graphml -o nowhere/a.nc", "no folder"),
        ("run seven.graphml --continue-from seven.graphml", "not NetCDF"),
        ("gradient seven.graphml --objective dely --control turns", "did you mean 'delay'"),
        ("gradient seven.graphml --objective delay@roads=r9 --control turns", "no road 'r9'"),
        ("gradient seven.graphml --objective delay --control turn", "did you mean 'turns'"),
        ("gradient seven.graphml --objective delay --control turns --intervals 0", "1 to 800"),
        ("gradient seven.graphml --objective delay --control turns --memory 0.001", "at least"),
        ("pareto seven.graphml --objective delay --control turns", "exactly two"),
    ],
)
def test_bad_arguments_are_explained(cli, tmp_path, line, words):
    (tmp_path / "empty.graphml").touch()
    text = (tmp_path / "seven.graphml").read_text()
    (tmp_path / "misspelt.graphml").write_text(text.replace("jam_density", "jam_densty"))
    result = cli(line)
    assert result.exit_code == 2
    assert words in result.stderr


def test_a_second_run_compiles_nothing(cli):
    line = "gradient seven.graphml --objective delay --control speed"
    cli(line)
    cli("run seven.graphml")
    script = (
        "from numba.core import event\n"
        "from trafficengine._cli import main\n"
        "with event.install_recorder('numba:run_pass') as passes:\n"
        f"    main({line.split()}, standalone_mode=False)\n"
        "    main(['run', 'seven.graphml'], standalone_mode=False)\n"
        "assert not passes.buffer\n"
    )
    second = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (second.returncode, second.stderr) == (0, "")
