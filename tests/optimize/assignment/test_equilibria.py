import numpy as np
import pytest
from commutes import EXAMPLES, bridge, commuters, example, hours, warnings_of

import trafficengine as te
from figures.equilibria import sioux_falls
from networks import network

FREEWAY = ["approach", "freeway", "site", "onward"]
ARTERIAL = ["approach", "arterial_west", "arterial_east", "onward"]


def test_vickreys_bottleneck():
    result = example("bottleneck").equilibrium()
    assert result["converged"] and result["relative_gap"] < 0.01
    assert result["cost"].item() == pytest.approx(0.8 + 0.1, rel=0.02)
    # Early drivers leave at the capacity / (1 − 0.5), and late ones at the capacity / (1 + 2).
    rate = result["departure_rate"].sel(departure_time=[6.7 * 3600, 7.7 * 3600], method="nearest")
    assert rate.values.ravel() == pytest.approx([3600, 600], rel=0.02)
    assert hours(result) == pytest.approx(3600 * (0.1 + 0.4), rel=0.02)


@pytest.mark.parametrize("nodes", [{}, {"b": {"junction": "buffer"}}])
def test_a_queue_on_the_road_costs_what_one_at_the_origin_does(nodes):
    result = te.Model(bridge({"g": commuters()}, nodes)).equilibrium()
    assert result["cost"].item() == pytest.approx(0.4 * 0.5 + 0.05, rel=0.02)
    assert result["queue"].max() < 1e-6


def test_the_flexible_group_takes_the_shoulders_of_the_peak():
    """Its cost is 0.2 × the whole peak. The other's adds (0.4 − 0.2) × its own half."""
    groups = {"strict": commuters(450), "flexible": commuters(450, early=0.25, late=1)}
    result = te.Model(bridge(groups)).equilibrium()
    assert result["converged"]
    assert result["cost"].values == pytest.approx([0.05 + 0.1 + 0.05, 0.05 + 0.1], rel=0.02)


def test_braess_shortcut_harms_the_selfish_and_not_the_optimum():
    closed = example("braess", EXAMPLES / "braess_closed.toml", {"dt": 18})
    opened = example("braess", {"dt": 18, "routing": "shortest"})
    before, after = closed.equilibrium(), opened.equilibrium()
    assert before["converged"] and after["converged"]
    assert after["total_cost"] > 1.1 * before["total_cost"]
    best = [model.optimize("total_travel_time", "routes", 4, evaluations=60)["objective"] for model in (closed, opened)]
    assert best[1] <= best[0] <= hours(before)


def test_the_gap_counts_a_path_that_nobody_has_tried():
    model = example(
        "incident",
        {"save_every": 6, "demand": [{"origin": "west", "destination": "east", "flow": [[0, 4800], [4800, 0]]}]},
    )
    result = model.equilibrium(iterations=1)
    freeway, arterial = (te.route_travel_time(result, route)[:801] for route in (FREEWAY, ARTERIAL))
    assert result.sizes["path"] == 1
    gap = float(freeway.sum() / np.minimum(freeway, arterial).sum()) - 1
    assert result["relative_gap"] == pytest.approx(gap, rel=0.01)
    assert not result["converged"]
    assert "Not converged" in warnings_of(result)


def test_drivers_divert_until_both_routes_take_as_long_and_a_plain_run_repeats_it():
    model = example("incident", {"save_every": 6})
    result = model.equilibrium(gap=2e-4, compare=True)
    freeway, arterial = (te.route_travel_time(result, route).sel(departure_time=2100) for route in (FREEWAY, ARTERIAL))
    assert freeway.item() == pytest.approx(arterial.item(), rel=0.005)
    assert result["total_cost"] == pytest.approx(hours(result), rel=1e-3)
    assert result["optimum_cost"] < 0.9 * result["total_cost"]
    assert hours(example("incident", model.scenario(result)).run()) == pytest.approx(hours(result), rel=1e-9)


@pytest.mark.parametrize("limit", [{"speed_limit": [[0, 20]]}, {"capacity": [[0, 0], ["1 h", 1800]]}])
def test_an_empty_road_tempts_nobody_while_it_is_slowed_or_closed(limit):
    roads = {"ab": {"length": 2000}, "ac": {"length": 500} | limit, "cb": {"length": 1000}}
    trips = [{"origin": "a", "destination": "b", "flow": [[0, 600], [1800, 0]]}]
    result = te.Model(network(roads, demand=trips, dt=5, duration="1.5 h")).equilibrium(gap=1e-4)
    assert result["converged"]
    assert hours(result) == pytest.approx(300 / 30, rel=1e-3)


def test_a_class_that_avoids_a_road_still_sees_the_queue_on_it():
    roads = {"ab": {"length": 2000, "lanes": 2}, "bc": {"capacity": 600}, "ac": {"length": 4000}}
    trips = [
        {"origin": "a", "destination": "c", "class": "truck", "flow": [[0, 900], [1200, 0]], "route": ["ab", "bc"]},
        {"origin": "a", "destination": "c", "class": "car", "flow": [[600, 100], [1200, 0]]},
    ]
    result = te.Model(network(roads, demand=trips, classes=["car", "truck"], dt=5)).equilibrium()
    assert result["converged"]
    assert result["cost"].item() == pytest.approx(4 / 60)


def test_groups_and_trips_choose_together_and_the_result_runs_again(tmp_path):
    trips = [{"origin": "a", "destination": "c", "flow": [[0, 300], [3600, 0]]}]
    graph = bridge({"g": commuters(600)}, demand=trips, demand_scale=1.5)
    graph.add_edge("a", "c", road="ferry", length=9000, speed=60, capacity=900)
    result = te.Model(graph).equilibrium(gap=0.02)
    assert result["converged"]
    assert result["group_size"].values == pytest.approx([450, 900])
    te.save(result, tmp_path / "nash.nc")
    assert hours(te.run(tmp_path / "nash.nc")) == pytest.approx(hours(result), rel=1e-9)


def test_ctrl_c_gives_the_best_iteration_so_far():
    def interrupt(done, total, words):
        if done == 3:
            raise KeyboardInterrupt

    result = example("incident").equilibrium(gap=0, progress=interrupt)
    assert result["relative_gap"] == result["gap_history"].min()
    assert result.sizes["iteration"] == 3
    assert "Interrupted" in warnings_of(result)


def test_sioux_falls_reaches_its_equilibrium_and_the_optimum_is_below_it(shared_data):
    model = sioux_falls(shared_data / "tntp" / "SiouxFalls")
    nash = model.equilibrium(gap=0.01)
    assert nash["relative_gap"] < 0.01
    assert nash["queue"].sum("road").max() > 1000
    assert nash["vehicles_arrived"].sum() == pytest.approx(0.35 * 360_600)
    assert nash["total_cost"] == pytest.approx(hours(nash), rel=1e-3)
    assert model.optimize("total_travel_time", "routes", evaluations=15)["objective"] < 0.97 * hours(nash)
