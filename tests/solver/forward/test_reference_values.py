"""Values from two independent implementations of the model."""

import numpy as np
import pytest

import trafficengine as te
from make_grid import grid
from networks import seven_roads
from trafficengine.testing import solve_junction


@pytest.mark.parametrize(
    ("alpha", "beta", "time", "distance"),
    [
        ((0.7, 0.4), (0.1, 0.7), 1385.774664289, 32495.92122935),
        ((1, 1), (0, 0), 1624.573392410, 16875.94625861),
        ((27 / 29, 1 / 3), (8 / 29, 1 / 3), 1396.419878340, 31542.19507380),
        ((0.5, 1), (0.5, 0), 1553.108123425, 20237.48094552),
    ],
)
def test_seven_roads(cases, alpha, beta, time, distance):
    result = te.run(seven_roads(cases, alpha, beta))
    assert float(result.total_travel_time.sum()) == pytest.approx(time, rel=1e-11)
    assert float(result.total_travel_distance.sum()) == pytest.approx(distance, rel=1e-11)


@pytest.mark.parametrize("suffix", ["graphml", "geojson"])
@pytest.mark.parametrize(
    ("speeds", "distance"),
    [
        ((1,) * 6, 5.239395097549),
        ((2, 2, 1, 2, 2, 2), 8.840404504082),
        ((0.25, 2, 0.25, 1.85, 0.25, 2), 3.270183579485),
    ],
)
def test_six_roads(cases, suffix, speeds, distance):
    roads = {f"r{k}": {"speed": speed} for k, speed in enumerate(speeds, 1)}
    result = te.run(cases / f"six_roads.{suffix}", {"roads": roads})
    assert float(result.total_travel_distance.sum()) == pytest.approx(distance, rel=1e-11)


def test_the_ten_by_ten_grid():
    assert float(te.run(grid(10)).total_travel_time.sum()) == pytest.approx(1979.99868077, rel=1e-11)


def test_tampere_s_four_by_four_junction():
    turns = np.array([(0, 50, 150, 300), (100, 0, 300, 1600), (100, 100, 0, 600), (100, 800, 800, 0)])
    demand, capacity = turns.sum(axis=1), [1000, 2000, 1000, 2000]
    served = solve_junction("general", demand, capacity, turns / demand[:, None], capacity)
    assert served == pytest.approx(np.tile([[1], [0.68483412], [1], [0.80568720]], 4), abs=5e-9)
