"""What later releases must keep: the public names, and files of every format version. Only ever add here."""

import pickle
from pathlib import Path

import networkx as nx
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
    "Model": "control function problem start",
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


# Programs unpack these, so none may gain a field.
TUPLES = {
    "Actuator": "key place initial parameter",
    "Cell": "vehicles speed density free_speed parameters",
    "Crossing": "has_lights approaches turns conflicts",
    "Link": "length lanes speed capacity critical_density jam_density",
    "Loop": "reading output memory parameters constants time every",
    "Node": "demand supply share priority capacity stored work parameters time dt",
    "Partials": "demand supply share priority stored",
    "Road": "speed jam_density capacity wave_speed",
    "Sensor": "quantity place position",
    "Stage": "duration least green state parameter",
    "StatedRoad": "speed jam_density capacity wave_speed",
    "Timing": "name stages offset parameter retimed",
    "Trips": "origin destination amount line hourly period vehicle_class route between_nodes",
    "Report": "name checked failures",
}


def test_every_public_tuple_keeps_its_fields():
    public = {name: getattr(module, name) for module in (te, testing, plugin) for name in module.__all__}
    assert {name: " ".join(public[name]._fields) for name in TUPLES} == TUPLES


def test_a_stage_is_five_values_and_carries_its_limits():
    stage = plugin.Stage(30.0, 5.0, frozenset(), "G", 2, most=45.0, walk=True)
    for same in (stage, stage._replace(state="G"), pickle.loads(pickle.dumps(stage))):
        duration, least, _, state, parameter = same
        assert (duration, least, state, parameter, same.most, same.walk) == (30, 5, "G", 2, 45, True)
    assert (plugin.Stage(*stage).most, plugin.Stage(*stage).walk) == (float("inf"), False)
    assert stage._replace(most=60.0).most == 60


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


@pytest.mark.parametrize("key", ["scheme", "variation"])
def test_a_file_may_use_a_later_key_s_name_for_a_label_of_its_own(key):
    graph = nx.DiGraph(duration=60, **{key: "30 zone"})
    graph.add_edge("a", "b", length=100, speed=50, initial_density=10)
    assert f"`{key}` is '30 zone'" in te.run(graph).attrs["notes"]
    for wrong in ("muscle" if key == "scheme" else {"day": 3}, "30 zone", 20):  # but a scenario may not
        with pytest.raises(te.InputError, match=key):
            te.run(graph, {key: wrong})
