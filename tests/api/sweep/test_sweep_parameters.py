"""What a dotted key means, and how values are read. Nothing here simulates."""

import numpy as np
import pandas as pd
import pytest

import trafficengine as te
from networks import network
from trafficengine._api.sweep.design import design_of
from trafficengine._api.sweep.parameters import Parameters


def scenario_of(graph, case):
    return Parameters(case, te.Model(graph)._layout.scenario).scenario_of(case)


def fork(turns, **settings):
    roads = {"ab": {"turns": turns}, "bc": {}, "bd": {}, "be": {}}
    return network(roads, {"a": {"inflow": 900}}, **settings)


@pytest.mark.parametrize(
    ("turns", "case", "expected"),
    [
        ({"bc": 0.2, "bd": 0.6, "be": 0.2}, {"bc": 0.6}, {"bc": 0.6, "bd": 0.3, "be": 0.1}),
        ({"bc": 1}, {"bc": "40%"}, {"bc": 0.4, "bd": 0.3, "be": 0.3}),
        ({"bc": 0.2, "bd": 0.6, "be": 0.2}, {"bc": 0.5, "bd": 0.1}, {"bc": 0.5, "bd": 0.1, "be": 0.4}),
        (None, {"bd": 1}, {"bc": 0, "bd": 1, "be": 0}),
    ],
)
def test_the_other_turning_shares_make_up_the_rest(turns, case, expected):
    settings = scenario_of(fork(turns), {f"roads.ab.turns.{road}": share for road, share in case.items()})
    assert settings["roads"]["ab"]["turns"] == pytest.approx(expected)


def test_the_other_shares_keep_their_schedule():
    turns = {"bc": [[0, 0.2]], "bd": [[0, 0.8], [600, 0.2]], "be": [[0, 0], [600, 0.6]]}
    shares = scenario_of(fork(turns), {"roads.ab.turns.bc": 0.6})["roads"]["ab"]["turns"]
    assert np.array(shares["bd"])[-2:, 1] == pytest.approx([0.4, 0.1])
    assert np.array(shares["be"])[-2:, 1] == pytest.approx([0, 0.3])
    assert shares["be"][-1][0] == 600
    assert not te.Model(fork(shares)).warnings


def test_one_class_changes_and_the_other_keeps_its_value():
    graph = fork({"bc": 0.5, "bd": 0.5}, classes=["car", "h.g.v"])
    case = {"roads.ab.speed.h.g.v": 40, "nodes.a.inflow.car": 100, "classes.h.g.v.pce": 2, "roads.ab.turns.bc.car": 1}
    settings = scenario_of(graph, case)
    assert settings["roads"]["ab"]["speed"] == {"car": 60, "h.g.v": 40}
    assert settings["nodes"]["a"]["inflow"] == {"car": 100, "h.g.v": 450}
    assert settings["classes"] == {"car": {}, "h.g.v": {"pce": 2}}
    assert settings["roads"]["ab"]["turns"]["bd"] == {"car": 0, "h.g.v": 0.5}


def test_names_may_hold_dots_and_a_star_means_every_road():
    graph = network({"ab": {"road": "A1"}, "bc": {"road": "A1.speed"}, "cd": {"road": "St. Mary"}})
    case = {"roads.A1.speed.speed": 1, 'roads."A1".speed': 2, "roads.St. Mary.lanes": 3, "roads.*.width": 4}
    assert scenario_of(graph, case)["roads"] == {
        "A1.speed": {"speed": 1, "width": 4},
        "A1": {"speed": 2, "width": 4},
        "St. Mary": {"lanes": 3, "width": 4},
    }
    assert scenario_of(graph, {"roads.A1.speed": 5})["roads"] == {"A1": {"speed": 5}}


def test_one_part_of_a_list_or_of_a_plugins_table_changes(cases):
    graph = te.load(cases / "six_roads.graphml", cases / "six_roads_air.toml")
    air = scenario_of(graph, {"air.wind.1": 7, "air.emission.theta": 2})["air"]
    assert (air["wind"], air["emission"], air["cell_size"]) == ([1, 7], {"type": "linear", "theta": 2}, 50)
    assert graph.graph["air"]["wind"] == [1, 1]


def test_all_bad_keys_are_reported_together_with_their_remedies():
    keys = ["demand_scal", "speed", "roads.abb.speed", "roads.ab.sped", "roads.ab.turns.cd", "roads.ab.speed.bus"]
    with pytest.raises(te.InputError) as raised:
        te.sweep(fork(None), {key: [1] for key in [*keys, "roads.bc.length.x", "roads.bd.lanes", "roads.*.lanes"]})
    remedies = [
        "'demand_scale'?",
        "roads.NAME.speed",
        "'ab'?",
        "'speed'?",
        "no 'cd'",
        "'bus'",
        "no parts",
        "same thing",
    ]
    for remedy, problem in zip(remedies, raised.value.problems, strict=True):
        assert remedy in problem


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.8, 1,1.2", [0.8, 1, 1.2]),
        ("0:0.4:5", [0, 0.1, 0.2, 0.3, 0.4]),
        ("-0.3:0.6:4", [-0.3, 0, 0.3, 0.6]),
        ("20 mph:40 mph:3", ["20 mph", "30 mph", "40 mph"]),
        ('[1,0],{"speed": 2, "from": 90},"a,b"', [[1, 0], {"speed": 2, "from": 90}, "a,b"]),
        ("fifo,non_fifo", ["fifo", "non_fifo"]),
    ],
)
def test_values_as_the_command_line_gives_them(text, values):
    assert design_of({"key": text}).columns["key"] == values


@pytest.mark.parametrize("values", ["1,,2", "1,1.0", "0:1:0.1", "0:1", "1 h:90 min:3", "0:1:999999999", "[1,", [], 3])
def test_bad_values_name_their_parameter(values):
    with pytest.raises(te.InputError, match="parameter 'key'"):
        design_of({"key": values})


def test_a_spreadsheets_table_reads_like_a_data_frame(tmp_path):
    path = tmp_path / "cases.csv"
    path.write_text("Case;demand_scale;roads.Ab.speed\r\nlow;0,5;\r\n\r\nslow;1;20 mph\r\n", "utf-8-sig")
    frame = pd.DataFrame({"case": ["low", "slow"], "demand_scale": [0.5, 1], "roads.Ab.speed": [np.nan, "20 mph"]})
    assert design_of(path) == design_of(frame)
    assert design_of(path).cases == [{"demand_scale": 0.5}, {"demand_scale": 1, "roads.Ab.speed": "20 mph"}]
