"""A crossing that SUMO's own tools build: read, timed, and judged in SUMO."""

import re
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

import trafficengine as te

sumo = pytest.importorskip("sumo")
in_sumo = pytest.importorskip("figures.signals").in_sumo
ENDS = {"w": (-300, 0), "e": (300, 0), "s": (0, -300), "n": (0, 300)}
FLOWS = {"we": 450, "ew": 350, "sn": 90, "ns": 70, "wn": 40}  # veh/h


@pytest.fixture(scope="module")
def crossing(tmp_path_factory):
    nodes = "".join(f'<node id="{name}" x="{x}" y="{y}"/>' for name, (x, y) in ENDS.items())
    edges = "".join(
        f'<edge id="{a}{b}" from="{a}" to="{b}" speed="13.9"/>' for end in ENDS for a, b in (end + "c", "c" + end)
    )
    flows = "".join(
        f'<flow id="{a}{b}" from="{a}c" to="c{b}" end="1200" probability="{flow / 3600}"/>'
        for (a, b), flow in FLOWS.items()
    )
    files = {
        "c.nod.xml": f'<nodes><node id="c" x="0" y="0" type="traffic_light"/>{nodes}</nodes>',
        "c.edg.xml": f"<edges>{edges}</edges>",
        "c.rou.xml": f"<routes>{flows}</routes>",
        "c.sumocfg": '<configuration><input><net-file value="c.net.xml"/><route-files value="c.rou.xml"/></input>'
        '<time><begin value="0"/><end value="1200"/></time></configuration>',
    }
    folder = tmp_path_factory.mktemp("crossing")
    for name, text in files.items():
        (folder / name).write_text(text)
    options = "-n c.nod.xml -e c.edg.xml -o c.net.xml --no-turnarounds --xml-validation never"
    subprocess.run([Path(sumo.SUMO_HOME, "bin", "netconvert"), *options.split()], cwd=folder, check=True)
    return folder / "c.sumocfg"


def test_a_trip_takes_about_as_long_as_in_sumo(crossing):
    result = te.run(crossing, {"duration": 3600})
    assert result.vehicles_arrived.sum().item() == pytest.approx(sum(FLOWS.values()) / 3)
    seconds = 3600 * (result.total_travel_time.sum() / result.vehicles_arrived.sum()).item()
    assert seconds == pytest.approx(in_sumo(crossing)[1], rel=0.15)


@pytest.mark.judge
def test_sumo_loads_our_plan_and_finds_it_better(crossing, tmp_path):
    te.export(te.Model(te.load(crossing)).optimize("total_travel_time", "signals"), plan := tmp_path / "plan.add.xml")
    assert in_sumo(crossing, plan)[0] < 0.8 * in_sumo(crossing)[0]


def test_the_manual_s_command_runs_a_plan_that_keeps_the_walk_beside_the_city_s_own_files(crossing, tmp_path):
    options = "-n c.nod.xml -e c.edg.xml --no-turnarounds --sidewalks.guess --crossings.guess"
    options += " --sidewalks.guess.max-speed 20 --crossings.guess.speed-threshold 20 -X never -o"
    netconvert = [Path(sumo.SUMO_HOME, "bin", "netconvert"), *options.split(), tmp_path / "c.net.xml"]
    subprocess.run(netconvert, cwd=crossing.parent, check=True)
    logic = ElementTree.parse(tmp_path / "c.net.xml").find("tlLogic")
    letters = len(logic[0].get("state"))
    logic.set("programID", "city")
    logic.append(ElementTree.Element("phase", duration="25", state="r" * (letters - 4) + "GGGG"))
    flow = '<flow id="own" from="wc" to="ce" end="600" number="50"/>'
    (tmp_path / "own.add.xml").write_text(f"<additional>{ElementTree.tostring(logic, 'unicode')}{flow}</additional>")
    (tmp_path / "city.sumocfg").write_text(
        '<configuration><net-file value="c.net.xml"/><additional-files value="own.add.xml"/><end value="900"/>'
        "</configuration>"
    )
    best = te.Model(te.load(tmp_path / "city.sumocfg")).optimize("total_travel_time", "signals", evaluations=5)
    te.export(best, tmp_path / "plan.add.xml")
    phases = zip(logic.iter("phase"), ElementTree.parse(tmp_path / "plan.add.xml").iter("phase"), strict=True)
    walks = [[float(each.get("duration")) for each in pair] for pair in phases if "G" in pair[0].get("state")[-4:]]
    assert walks[-1] == [25, 25] and all(ours >= stated for stated, ours in walks)

    manual = (Path(__file__).parents[3] / "docs" / "signals.md").read_text("utf-8")
    command = re.search(r"^sumo (.*)", manual, re.MULTILINE)[1] + " -X never --duration-log.statistics"
    said = subprocess.check_output([Path(sumo.SUMO_HOME, "bin", "sumo"), *command.split()], cwd=tmp_path, text=True)
    assert "Inserted: 50" in said


@pytest.mark.parametrize(("city", "seconds"), [("cologne1", 65.9), ("cologne8", 115.9)])
def test_cologne_s_trips_take_about_as_long_as_in_sumo(field, city, seconds):
    (config,) = field.rglob(f"{city}.sumocfg")
    result = te.run(config, {"duration": "2 h"})
    assert 3600 * (result.total_travel_time.sum() / result.vehicles_demanded.sum()).item() == pytest.approx(
        seconds, rel=0.15
    )
