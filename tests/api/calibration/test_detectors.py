"""Detectors in a run, and the objective `misfit`."""

import math

import pytest

import trafficengine as te
from networks import network


def lane_drop(**detectors):
    """1,800 veh/h meet a capacity of 1,200. In the queue the density is 150 − 1,200 / 20, so the speed is 40 / 3."""
    roads = {"ab": {"length": 2000, "capacity": 2000, "wave_speed": 20}, "bc": {"capacity": 1200}}
    return network(roads, {"a": {"inflow": 1800}}, duration=1800, dt=6, detectors=detectors)


def test_detectors_read_the_queue_and_the_flow_that_leaves_it():
    result = te.run(lane_drop(queue={"road": "ab", "position": "1.8 km"}, beyond="bc"))
    assert result.period.values.tolist() == [0, 300, 600, 900, 1200, 1500]
    assert result.detector_flow.isel(period=-1).values == pytest.approx([1200, 1200])
    assert result.detector_speed.isel(period=-1).values == pytest.approx([40 / 3, 60])
    assert "measured_flow" not in result


def test_an_empty_road_has_its_free_speed():
    graph = lane_drop(loop="bc")
    graph.nodes["a"]["inflow"] = [[0, 0], [900, 600]]
    assert te.run(graph).detector_speed.values == pytest.approx(60)


def test_the_misfit_is_the_relative_error_and_its_gradient_is_exact():
    queue = {"road": "ab", "position": 1800, "flow": [[1500, 1500]], "speed": [[1200, 20], [1500, 20]]}
    model = te.Model(lane_drop(queue=queue, ignored={"road": "bc", "flow": [[1500, 1]], "weight": 0}))
    result = model.gradient("misfit", ["capacity", "jam_density", "free_speed"], check=True)
    errors = math.log(1600 / 1300), math.log(21 / (40 / 3 + 1))
    assert float(result.objective) == pytest.approx(sum(math.hypot(error, 0.02) - 0.02 for error in errors))
    assert result.check_agrees.all()
    assert result.gradient_capacity.sel(road="bc") < 0


@pytest.mark.parametrize(
    ("detector", "words"),
    [
        ({"road": "ba"}, "there is no road 'ba'"),
        ({"road": "bc", "position": 1200}, "past the end of road 'bc'"),
        ({"road": "bc", "period": "1 h"}, "no period of 3600 s fits the run"),
        ({"road": "bc", "flow": [[0, 5], [100, 5]]}, "the reading at 100 s starts no period"),
        ({"road": "bc", "flow": 1200}, "no list of readings"),
        ({"road": "bc"}, "no detector has a measured"),
    ],
)
def test_faults_are_named(detector, words):
    with pytest.raises(te.InputError, match=words):
        te.Model(lane_drop(loop=detector)).run(objective="misfit")
