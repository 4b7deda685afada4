"""Queues against the closed forms of point queues and kinematic waves."""

from pathlib import Path

import numpy as np
import pytest

import trafficengine as te
from networks import network, random_network

EXAMPLES = Path(__file__).parents[3] / "networks"
ROAD = {"capacity": 1800, "jam_density": 150}


def narrowing(length, **settings):
    """1,500 veh/h for 20 minutes meet 1,200. The backlog of 100 vehicles takes 5 minutes to clear."""
    roads = {"ab": ROAD | {"length": length}, "bc": ROAD | {"length": 200}, "cd": {"capacity": 1200}, "de": ROAD}
    return te.run(network(roads, {"a": {"inflow": [[0, 1500], [1200, 0]]}}, duration=2400, dt=2, **settings))


@pytest.mark.parametrize("length", [100, 3000])
def test_a_queue_has_one_row_at_its_head_wherever_it_stands(length):
    head, rest = te.bottlenecks(narrowing(length)).itertuples()
    assert (head.road, head.node, head.cause) == ("cd", "c", "capacity")
    assert head.delay_h == pytest.approx(100 * 25 / 60 / 2, rel=0.005)
    assert rest.delay_h == pytest.approx(0, abs=0.1)
    arrival = (length + 200) * 3.6 / 60
    assert (head.start, head.end) == pytest.approx((arrival, arrival + 1500), abs=20)
    queue_density = 150 - 1200 / (1800 / (150 - 30))
    assert head.longest_queue_m == pytest.approx(min(100 / (queue_density - 20) * 1000, length + 200), rel=0.05)
    assert (head.most_waiting > 50) == (length == 100)


def test_the_towns_queue_is_put_down_to_its_bridge(tmp_path):
    result = te.run(EXAMPLES / "town.graphml", output=tmp_path / "town.nc")
    table = te.bottlenecks(tmp_path / "town.nc")
    assert table.name[0] == "Town Bridge"
    assert table.delay_h[0] > 0.95 * float(result.delay)
    assert set(table.cause[1:-1]) == {"signal"}
    assert table.delay_h.sum() == pytest.approx(float(result.delay))


def test_an_incidents_backlog_stays_its_own_at_the_next_merge():
    table = te.bottlenecks(te.run(EXAMPLES / "incident.graphml"))
    assert (table.road[0], table.start[0]) == ("site", 1200)
    assert table.delay_h[0] > 0.99 * table.delay_h.sum()


def test_a_signal_inside_a_closures_queue_is_not_its_cause():
    signal = {"type": "signal", "phases": [{"duration": 30, "green": ["ab"]}, {"duration": 30, "green": []}]}
    roads = {"ab": {}, "bc": {"length": 100}, "cd": {"capacity": [[0, 1800], [600, 0]]}}
    result = te.run(network(roads, {"a": {"inflow": 600}, "b": {"junction": signal}}, duration=2400))
    closure, lights, _ = te.bottlenecks(result).itertuples()
    assert (closure.road, closure.cause, lights.road, lights.node, lights.cause) == (
        "cd",
        "closure",
        "ab",
        "b",
        "signal",
    )
    websters = 60 * 0.5**2 / (2 * (1 - 600 / 1800))  # s for each of the 90 vehicles that came before the closure
    assert lights.delay_h == pytest.approx(90 * websters / 3600, rel=0.3)


@pytest.mark.parametrize(("seed", "rule", "trips"), [(1, "general", True), (2, "buffer", False), (3, "signal", True)])
def test_queues_never_cost_more_than_the_run_lost(seed, rule, trips):
    result = te.run(random_network(seed, rule, trips=trips, harsh=seed == 3))
    costs = te.bottlenecks(result).delay_h.to_numpy()
    assert costs.sum() == pytest.approx(float(result.delay))
    assert (np.diff(costs[:-1]) <= 0).all()
    assert 0 <= costs[-1] / costs.sum() < 0.5


def test_a_result_that_another_run_would_not_give_is_warned_of():
    result = narrowing(100)
    with pytest.warns(UserWarning, match="other flows than the result holds"):
        table = te.bottlenecks(result.assign(entries=2 * result.entries, road_delay=2 * result.road_delay))
    assert table.delay_h.sum() == pytest.approx(float(result.delay))


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_continued_run_starts_with_its_queue():
    model = te.Model(network({"ab": ROAD, "bc": {"capacity": 1200}}, {"a": {"inflow": 1500}}, duration=600))
    head, _ = te.bottlenecks(model.run(continue_from=model.run())).itertuples()
    assert (head.road, head.start, head.end) == ("bc", 600, 1200)
    assert head.delay_h == pytest.approx(300 * 900 / 3600 / 6, rel=0.01)  # the mean excess so far, for ten minutes


def test_a_result_with_no_run_is_refused():
    gradient = te.Model(network({"ab": {}}, {"a": {"inflow": 100}}, duration=60)).gradient("delay", "speed")
    with pytest.raises(te.InputError, match="gradient result holds no run"):
        te.bottlenecks(gradient)
