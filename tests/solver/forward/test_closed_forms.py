"""Situations that can be worked by hand."""

import numpy as np
import pytest

import trafficengine as te
from networks import DIAGRAMS, network, on_road, unaccounted


def riemann_error(left, right, cell_length, exact):
    """The mean error after 30 s of a jump at the middle of 2 km, with V = 60 km/h and R = 100 veh/km."""
    roads = {"ab": {"initial_density": left}, "bc": {"initial_density": right}}
    flow = [60 * density * (1 - density / 100) for density in (left, right)]
    nodes = {"a": {"inflow": flow[0]}, "c": {"outflow": flow[1] if right > 50 else 1e9}}
    settings = {"diagram": "greenshields", "cell_length": cell_length, "dt": cell_length * 0.05, "duration": 30}
    result = te.run(network({name: road | {"jam_density": 100} for name, road in roads.items()}, nodes, **settings))
    kilometres = (result.cell_position - 1000 * (result.cell_road == "ab")).values / 1000
    return np.abs(result.total_density[-1].values - exact(kilometres * 120)).mean()


def test_a_shock_converges_at_first_order():
    errors = [riemann_error(20, 90, size, lambda speed: np.where(speed < -6, 20, 90)) for size in (50, 12.5, 3.125)]
    assert errors[0] > 3.5 * errors[1] > 3.5**2 * errors[2]
    assert errors[2] < 0.05


def test_a_rarefaction_converges():
    errors = [
        riemann_error(80, 10, size, lambda speed: np.clip(50 * (1 - speed / 60), 10, 80)) for size in (50, 12.5, 3.125)
    ]
    assert errors[0] > 2 * errors[1] > 4 * errors[2]  # order one half is what the theory of monotone schemes promises
    assert errors[2] < 0.2


@pytest.mark.parametrize("length", [6000, 500])  # the queue fits the road, or spills into the origin
def test_a_bottleneck_delays_as_the_queueing_formula_says(length):
    roads = {"ab": {"length": length, "capacity": 2000}, "bc": {"capacity": 1200}}
    graph = network(roads, {"a": {"inflow": [[0, 1800], ["30 min", 0]]}}, dt=3)
    result = te.Model(graph).run(objective=["delay", "throughput", "mean_speed"])
    delay = (1800 - 1200) * 0.5 * (900 / 1200) / 2  # the longest queue × how long there is one / 2
    kilometres = 900 * (length + 1000) / 1000
    assert float(result.total_travel_time.sum()) - kilometres / 60 == pytest.approx(delay, rel=1e-9)
    # These two use each cell's own speed, which is first-order accurate in the cell that holds the shock.
    assert float(result.delay) == pytest.approx(delay, rel=0.005)
    assert float(result.mean_speed) == pytest.approx(kilometres / (kilometres / 60 + delay), rel=0.005)
    assert float(result.throughput) == pytest.approx(900)
    assert (float(result.queue.max()) > 100) == (length == 500)


@pytest.mark.parametrize("diagram", DIAGRAMS)
@pytest.mark.parametrize("length", [1, 0])
def test_a_very_short_road_keeps_the_corridor_s_capacity(diagram, length):
    def discharge(roads):
        result = te.run(network(roads, {"a": {"inflow": 5000}}, diagram=diagram, dt=5))
        return float(result.exits.sel(road="cd").diff("time")[-1].sum()), result

    short, result = discharge({"ab": {}, "bc": {"length": length}, "cd": {}})
    assert short == pytest.approx(discharge({"ab": {}, "bc": {"length": 250 / 3}, "cd": {}})[0], rel=1e-12)
    assert short * 3600 / float(result.time[1]) == pytest.approx(float(result.road_capacity[0]), rel=2e-3)
    assert "adds 4." in result.attrs["warnings"]


def test_a_short_road_counts_its_true_length_in_distance():
    result = te.run(network({"ab": {}, "bc": {"length": 1}}, {"a": {"inflow": [[0, 600], [600, 0]]}}, dt=5))
    assert float(result.total_travel_distance.sum()) == pytest.approx(100 * 1.001, rel=1e-12)


def test_the_default_step_is_the_largest_that_adds_under_two_percent():
    def step(short):
        return te.Model(network({"ab": {}, "bc": {"length": short}}, {"a": {"inflow": 1}})).graph.graph["dt"]

    assert step(1000) == 10
    assert step(50) == pytest.approx(60 / 15)  # 66.7 m adds 1.6%, and the next larger, 71.4 m, adds 2.04%


def test_a_schedule_that_changes_inside_a_step_keeps_its_total():
    inflow = [[-50, 100], [7.3, 900], [8.1, 300], [1000.01, 0]]
    result = te.run(network({"ab": {}}, {"a": {"inflow": inflow}}, dt=5, start=-20))
    expected = (27.3 * 100 + 0.8 * 900 + 991.91 * 300) / 3600
    assert float(result.vehicles_arrived.sum()) == pytest.approx(expected, rel=1e-12)


def test_an_exit_limit_holds_by_class():
    nodes = {"a": {"inflow": {"car": 600, "bus": 600}}, "b": {"outflow": {"bus": 100}}}
    result = te.run(network({"ab": {}}, nodes, classes=["car", "bus"], save_every=600))
    assert float(result.exits.sel(vehicle_class="bus").diff("time")[-1].sum()) == pytest.approx(100 / 6)


def test_two_classes_share_an_origin_equally_once_both_queue():
    nodes = {"a": {"inflow": {"car": 3000, "truck": 1000}}}
    result = te.run(network({"ab": {"capacity": 1800}}, nodes, classes={"car": {}, "truck": {"pce": 2}}))
    assert result.entries[-1].values.ravel() == pytest.approx([900, 450])


def test_an_origin_yields_to_through_traffic():
    nodes = {"a": {"inflow": 1500}, "b": {"inflow": 1000}}
    result = te.run(network({"ab": {"capacity": 1800}, "bc": {"capacity": 1800}}, nodes, save_every=600))
    assert float(result.queue.sel(road="bc").diff("time")[-1].sum()) == pytest.approx(700 / 6)
    assert float(result.queue.sel(road="ab").max()) == 0


def test_a_stated_wave_speed_and_capacity_make_a_trapezoid():
    road = {"capacity": 1200, "wave_speed": 20, "jam_density": 150}
    result = te.run(network({"ab": road}, {"a": {"inflow": 2000}, "b": {"outflow": [[1800, 600]]}}, save_every=1800))
    assert result.total_density[1].values == pytest.approx(1200 / 60)
    assert result.total_density[2].values == pytest.approx(150 - 600 / 20)


def test_a_speed_limit_changes_the_speed_and_leaves_the_wave():
    result = te.run(
        network({"ab": {"wave_speed": 20, "speed_limit": [[1800, 30]]}}, {"a": {"inflow": 5000}}, save_every=900)
    )
    assert result.entries.diff("time").values.ravel()[[0, 3]] * 4 == pytest.approx(
        [60 * 20 * 150 / 80, 30 * 20 * 150 / 50]
    )


def test_a_closure_stops_a_road_and_it_recovers():
    roads = {"ab": {}, "bc": {"capacity": [[0, 1800], [600, 0], [1200, 1800]]}}
    result = te.run(network(roads, {"a": {"inflow": [[0, 900], [1800, 0]]}}, save_every=600))
    assert float(result.exits.sel(road="bc").diff("time")[1].sum()) == pytest.approx(0, abs=1e-9)
    assert float(result.vehicles_arrived.sum()) == pytest.approx(450)


def test_a_meter_caps_its_road():
    result = te.run(network({"ab": {"metering": 400}, "bc": {}}, {"a": {"inflow": 900}}, save_every=900))
    assert float(result.entries.sel(road="bc").diff("time")[-1].sum()) == pytest.approx(100)


def test_a_walking_pace_street_gets_a_capacity_that_it_can_carry():
    result = te.run(network({"ab": {"speed": 5}}, {"a": {"inflow": 100}}))
    assert float(result.road_capacity[0]) < 5 * 150
    assert on_road(result, "average_speed", "ab")[-1].values == pytest.approx(5)
    assert unaccounted(result) < 1e-12


def test_roads_with_different_diagrams_each_keep_their_own():
    roads = {"ab": {"diagram": "greenshields"}, "bc": {}, "cd": {"diagram": "greenshields"}}
    result = te.run(network(roads, {"a": {"inflow": 1440}}))
    speeds = [float(on_road(result, "average_speed", road)[-1, -1]) for road in roads]
    assert speeds == pytest.approx([48, 60, 48])


def test_a_constant_share_stands_beside_scheduled_ones():
    turns = {"bc": 0.2, "bd": [[0, 0.8], [660, 0.2]], "be": [[0, 0], [660, 0.6]]}
    roads = {"ab": {"turns": turns}, "bc": {}, "bd": {}, "be": {}}
    result = te.run(network(roads, {"a": {"inflow": [[0, 600], [1200, 0]]}}))
    assert result.entries[-1].values.ravel() == pytest.approx([200, 40, 100, 60])
