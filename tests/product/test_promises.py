"""What later releases must keep: the public names, and files of every format version. Only ever add here."""

from pathlib import Path

import pytest
import xarray as xr

import trafficengine as te
from trafficengine import plugin, testing
from trafficengine._cli import main

STORED = Path(__file__).parent / "stored"

OFFERED = {
    "trafficengine": te.__all__,
    "testing": testing.__all__,
    "plugin": plugin.__all__,
    "Model": [name for name in dir(te.Model) if not name.startswith("_")],
    "commands": list(main.commands),
}
RELEASED = {
    "trafficengine": "InputError Model PluginError export load plot report route_travel_time run save sweep",
    "testing": "Report assert_plugin check_plugin solve_junction",
    "plugin": "AddOn Array Cell CostForm Diagram Draft EmissionModel Fleet InputError Junction Network Node Objective "
    "Observer Partials Reader Road Source StatedRoad Term Variable hookimpl quantity suggest",
    "Model": "departures equilibrium gradient graph jacobians notes optimize pareto run scenario warnings",
    "commands": "check convert departures equilibrium examples export gradient optimize pareto plot plugins report run "
    "sweep",
}
# These join the others at the next release.
NEW = {
    "trafficengine": "bottlenecks calibrate compare junctions read_measurements select_link skims",
    "testing": "",
    "plugin": "Actuator Controller Crossing Link Loop Names RoadNames Sensor Series Site Stage Table Timing "
    "ReadOption Tracked TripReader Trips Wiring",
    "Model": "control problem start",
    "commands": "calibrate compare control",
}


@pytest.mark.parametrize("place", OFFERED)
def test_every_released_name_is_still_offered(place):
    assert set(RELEASED[place].split()) <= set(OFFERED[place])


@pytest.mark.parametrize("place", OFFERED)
def test_no_name_is_public_by_accident(place):
    assert set(OFFERED[place]) - set(RELEASED[place].split()) == set(NEW[place].split())


@pytest.mark.parametrize("module", [te, testing, plugin], ids=lambda module: module.__name__)
def test_the_public_names_are_described(module):
    assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []


def test_files_of_format_1_are_read_run_again_continued_and_shown(tmp_path):
    graph = te.load(STORED / "format_1.graphml", STORED / "format_1.toml")
    with xr.open_dataset(STORED / "format_1.nc") as stored:
        for again in (te.run(graph), te.run(STORED / "format_1.nc")):
            assert set(stored.variables) <= set(again.variables)
            assert again.density.values == pytest.approx(stored.density.values, abs=1e-9)
    continued = te.Model(graph).run(continue_from=STORED / "format_1.nc")
    graph.graph["duration"] = "8 min"
    assert continued.density[-1].values == pytest.approx(te.run(graph).density[-1].values, abs=1e-9)
    te.export(STORED / "format_1.nc", tmp_path / "roads.csv")
    assert len((tmp_path / "roads.csv").read_text("utf-8-sig").splitlines()) == 4
