import json

import numpy as np
import pytest
from click.testing import CliRunner
from commutes import EXAMPLES, bridge, commuters, example, hours, warnings_of
from scipy.integrate import quad
from scipy.optimize import brentq

import trafficengine as te
from networks import network
from trafficengine._cli import main


@pytest.fixture(scope="module")
def exact():
    return example("two_groups").departures("exact")


def test_bressans_two_groups_exactly(exact):
    assert exact["marginal_cost"].values == pytest.approx([5.198, 2.067], abs=0.005)
    assert exact["total_cost"] == pytest.approx(9.785, abs=0.005)
    leaving = exact["departure_time"][exact["departure_rate"].sum("group") > 0] / 3600
    assert leaving.values[[0, -1]] == pytest.approx([-5.18, 4.48], abs=0.005)
    sent = (exact["departure_rate"] * exact["departure_span"] / 3600).sum("departure_time")
    assert sent.values == pytest.approx([2.51, 2.51], abs=0.003)


def test_the_exact_departures_clear_the_simulated_road(exact):
    assert exact["vehicles_arrived"].sum() == pytest.approx(5.02)
    assert exact["queue"].max() < 1e-9


def test_a_driver_who_meets_nobody_pays_the_free_flow_cost(exact):
    alone = exact.isel(departure_time=exact["departure_rate"].sum("group").values == 0)
    t = alone["departure_time"].values / 3600
    assert t.min() < -5.2 and t.max() > 4.5
    assert alone["driver_cost"].values == pytest.approx(np.exp([t + 5 - 4, t + 5 - 7.6]) - t)


def test_one_group_of_trucks_matches_quadrature_when_the_run_misses_its_departures():
    """With Greenshields' flux, a wave that takes s times the free-flow time carries the capacity × (1 − 1/s²)."""
    costs = {"travel_cost": 0, "departure_cost": {"type": "linear", "slope": -1}}
    group = commuters(600, destination="b", arrival_cost={"type": "exponential", "rate": 2, "time": "5 h"}, **costs)
    road = {"ab": {"length": "12 km", "diagram": "greenshields", "jam_density": 100}}
    result = te.Model(network(road, classes={"truck": {"pce": 2}}, groups={"g": group})).departures()

    def arrivals(level):
        def crossing(arrival):
            return arrival - (np.exp(2 * (arrival - 5)) - level)

        best = 5 - np.log(2) / 2
        ends = (brentq(lambda arrival: crossing(arrival) - 0.2, best, far) for far in (0, 10))
        return quad(lambda arrival: 750 * (1 - (0.2 / crossing(arrival)) ** 2), *ends)[0]

    assert result["marginal_cost"].item() == pytest.approx(brentq(lambda c: arrivals(c) - 600, -3.95, -3), abs=1e-4)
    assert "the saved run crowds them" in warnings_of(result)


def test_two_like_groups_pay_what_one_of_their_joint_size_does():
    alike = {"arrival_cost": {"type": "exponential", "time": "4 h"}}
    two = example("two_groups", {"groups": {"late": alike | {"size": 1}}}).departures("exact")
    graph = te.load(EXAMPLES / "two_groups.graphml", {"groups": {"early": {"size": 3.51}}})
    del graph.graph["groups"]["late"]
    one = te.Model(graph).departures("exact")
    assert two["total_cost"].item() == pytest.approx(one["total_cost"].item(), rel=1e-5)
    assert two["marginal_cost"].values == pytest.approx(one["marginal_cost"].item(), abs=1e-3)


@pytest.mark.parametrize(
    ("scenario", "assumption"),
    [
        ({"diagram": "triangular"}, "strictly concave flux"),
        ({"groups": {"late": {"departure_cost": {"slope": -2}}}}, "one departure cost for all groups"),
        ({"groups": {name: {"departure_cost": {"slope": 1}} for name in ("early", "late")}}, "falls with time"),
        ({"groups": {"late": {"arrival_cost": {"rate": -1}}}}, "rises with time"),
        ({"groups": {"late": {"arrival_cost": {"type": "linear", "slope": 0.5}}}}, "grow without limit"),
        ({"nodes": {"home": {"inflow": 0.1}}}, "empty but for the groups"),
        ({"nodes": {"work": {"outflow": 0.5}}}, "a free end"),
        ({"roads": {"road": {"speed_limit": [[0, 1]]}}}, "do not change with time"),
    ],
)
def test_the_exact_method_names_the_assumption_that_fails(scenario, assumption):
    with pytest.raises(te.InputError, match=assumption):
        example("two_groups", scenario).departures("exact")


def test_the_adjoint_method_nears_the_exact_cost_as_the_grid_is_refined(exact):
    results = [example("two_groups", {"dt": dt}).departures("adjoint", evaluations=300) for dt in (360, 180, 90)]
    errors = [abs(result["total_cost"].item() / exact["total_cost"].item() - 1) for result in results]
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 0.01
    assert results[2]["marginal_cost"].values == pytest.approx(exact["marginal_cost"].values, rel=0.01)


def test_the_bottlenecks_optimum_has_no_queue_and_half_of_vickreys_cost(tmp_path):
    arguments = [str(EXAMPLES / "bottleneck.graphml"), "-o", str(tmp_path / "out.nc"), "--json"]
    plan = str(tmp_path / "plan.toml")
    best = json.loads(CliRunner().invoke(main, ["departures", *arguments, "--save-scenario", plan]).stdout)
    nash = json.loads(CliRunner().invoke(main, ["equilibrium", *arguments]).stdout)
    assert (best["total_cost"] - 360) / (nash["total_cost"] - 360) == pytest.approx(0.5, rel=0.03)
    assert best["marginal_cost"] == {"commuters": pytest.approx(0.9, rel=0.03)}
    assert "the exact one needs a strictly concave flux" in best["notes"][-1]
    assert hours(example("bottleneck", plan).run()) == pytest.approx(360, rel=0.02)


def test_groups_with_one_destination_keep_their_own_costs_through_a_buffer():
    """The strict group takes the quarter of an hour around 1:00, and the lax one an eighth on either side."""
    groups = {"lax": commuters(450, early=0.2, late=0.2), "strict": commuters(450, early=0.8, late=0.8)}
    result = te.Model(bridge(groups, {"b": {"junction": "buffer"}})).departures(evaluations=450)
    assert result["cost"].values == pytest.approx([0.05 + 0.2 * 3 / 16, 0.05 + 0.8 / 16], rel=0.02)


def test_a_group_takes_a_longer_path_where_that_beats_being_early():
    """Each road is full for as long as it costs no more than the margin: 1,800 (λ − 0.05 + λ − 0.1) / 0.4 = 1,125."""
    graph = bridge({"g": commuters(1125)})
    graph.add_edge("a", "c", road="ferry", length=6000, speed=60, capacity=1800)
    result = te.Model(graph).departures(evaluations=450)
    drivers = (result["path_flow"] * result["departure_span"] / 3600).sum("departure_time")
    assert list(result["path_roads"].values) == ["ab > bc", "ferry"]
    assert drivers.values == pytest.approx([675, 450], rel=0.03)
    assert result["total_cost"] == pytest.approx(675 * 0.125 + 450 * 0.15, rel=0.01)


def test_nobody_escapes_its_cost_by_not_arriving():
    result = te.Model(bridge({"g": commuters(time="10 min", late=5)}, duration="45 min")).departures(evaluations=150)
    assert result["vehicles_arrived"].sum() == pytest.approx(900, rel=1e-3)
    assert "leave as the run starts" in warnings_of(result)


def test_the_gradient_by_departures_matches_differences_and_its_optimum_replays():
    graph = bridge({"g": commuters(window=[0, "17 min"]), "h": commuters(100, origin="b")}, diagram="greenshields")
    model = te.Model(graph)
    result = model.gradient("total_travel_time", "departures", 6, check=12)
    assert result["check_agrees"].all()
    assert result["control_departures"].sum("interval").values == pytest.approx([1, 1])
    best = model.optimize("total_travel_time", "departures", 6, evaluations=10)
    graph.graph.update(model.scenario(best))
    assert hours(te.run(graph)) == pytest.approx(best["objective"].item(), rel=1e-9)
