import numpy as np
import pytest
from commutes import example, hours, replayed, warnings_of

import trafficengine as te
from figures.incident import TOLERANCE, largest_rise, least_travel_time
from networks import network


def corridor(**routes):
    """Trips that vary within the intervals, of two classes, among traffic that follows shares or a stated route."""
    roads = {
        "ab": {"lanes": 2},
        "bc": {"capacity": 900},
        "bd": {"length": 700},
        "dc": {"length": 500, "capacity": 1000},
    }
    trips = [
        {"origin": "a", "destination": "c", "flow": [[0, 1700], [333, 1100], [700, 0]]},
        {"origin": "b", "destination": "c", "flow": [[0, 200], [500, 0]], "class": "car"},
        {"origin": "a", "destination": "c", "flow": 50, "class": "truck", "route": ["ab", "bd", "dc"]},
    ]
    classes = {"car": {"share": 4}, "truck": {"pce": 2, "max_speed": 50}}
    settings = {"demand": trips, "classes": classes, "duration": 1200, "dt": 5, "controls": {"routes": routes}}
    return network(roads, {"d": {"inflow": 100}}, **settings)


def test_more_compliance_never_costs_more():
    least = [least_travel_time(share) for share in (0, 0.1, 0.3, 0.6, 1)]
    assert largest_rise(least) <= TOLERANCE
    assert least[-1] < least[2] < least[1] < least[0]


def test_the_route_gradient_matches_plain_runs_with_other_shares():
    def travel_time(share):
        arterial = [[0, 0], [1200, share], [2400, 0]]
        plan = [
            {"route": ["approach", "freeway", "site", "onward"], "share": [[t, 1 - part] for t, part in arterial]},
            {"route": ["approach", "arterial_west", "arterial_east", "onward"], "share": arterial},
        ]
        return example("incident", {"controls": {"routes": {"plan": plan}}})

    for share in (0.0, 0.37):  # on an unused path too
        slope = travel_time(share).gradient("total_travel_time", "routes", 6)["gradient_routes"][1, 0, 1]
        difference = (hours(travel_time(share + 1e-6).run()) - hours(travel_time(share).run())) / 1e-6
        assert slope.item() == pytest.approx(difference, rel=1e-4)


def test_guidance_starts_from_the_plain_run_and_its_gradient_is_right():
    model = te.Model(corridor(compliance=0.6))
    result = model.gradient("total_travel_time", ["routes", "speed"], 3, check=30)
    assert result["objective"] == pytest.approx(hours(model.run()), rel=1e-9)
    assert result["check_agrees"].all()


def test_a_plain_run_repeats_the_optimum_with_the_others_on_their_old_routes():
    graph = corridor(compliance=0.6)
    model = te.Model(graph)
    result = model.optimize("total_travel_time", "routes", 3, evaluations=25)
    assert result["objective"] < result["initial_objective"]
    assert result["vehicles_demanded"].values == pytest.approx(model.run()["vehicles_demanded"].values)
    graph.graph["controls"]["routes"] |= model.scenario(result)["controls"]["routes"]
    assert hours(te.run(graph)) == pytest.approx(result["objective"].item(), rel=1e-9)


def test_only_the_given_paths_and_classes_are_guided():
    model = te.Model(corridor(paths=[["bc"], ["bd", "dc"]], classes="car"))
    shares = model.gradient("total_travel_time", "routes")["control_routes"]
    assert sorted(shares["path"].values) == ["bc", "bd > dc"]
    assert shares.sel(vehicle_class="car").sum() == pytest.approx(1)
    assert shares.sel(vehicle_class="truck").isnull().all()


def test_a_horizon_that_cuts_trips_short_is_warned_of():
    def warnings(duration):
        model = example("incident", {"duration": duration})
        return warnings_of(model.optimize("total_travel_time", "routes", evaluations=2))

    assert "biases the optimum" in warnings("45 min")
    assert "biases the optimum" not in warnings("2 h")


@pytest.mark.parametrize("nodes", [{}, {"b": {"junction": "buffer"}}])
@pytest.mark.parametrize("lanes", [1, 3])
def test_the_time_along_a_route_grows_with_the_queue_wherever_that_stands(nodes, lanes):
    """At 1.5 times the capacity, each driver waits for half as long as the rush has lasted."""
    roads = {"ab": {"capacity": 1200, "lanes": lanes}, "bc": {"capacity": 1200}}
    rush = {"a": {"inflow": [[0, 1800], [1200, 0]]}}
    result = te.run(network(roads, rush | nodes, dt=5, save_every=5))
    seconds = te.route_travel_time(result, ["ab", "bc"])
    during = np.array([100, 600, 1100])
    assert seconds.sel(departure_time=during).values == pytest.approx(120 + during / 2, abs=1)
    assert seconds.sel(departure_time=3000) == pytest.approx(120)
    assert seconds.sel(departure_time=3500).isnull()


def test_the_time_along_a_route_counts_those_who_start_on_it_and_each_classs_speed(tmp_path):
    road = {"ab": {"capacity": 1200, "initial_density": {"car": 100}}}
    classes = {"car": {}, "truck": {"max_speed": 30}}
    te.run(network(road, {"b": {"outflow": 600}}, classes=classes, dt=5, save_every=5), output=tmp_path / "run.nc")
    assert te.route_travel_time(tmp_path / "run.nc", "ab")[0] == pytest.approx(600, abs=5)
    assert te.route_travel_time(tmp_path / "run.nc", "ab", "truck").sel(departure_time=1800) == pytest.approx(120)


@pytest.mark.parametrize(
    ("route", "message"), [([], "is empty"), (["bc", "ab"], "does not start where"), (["abb"], "did you mean 'ab'")]
)
def test_a_broken_route_is_refused(route, message):
    with pytest.raises(te.InputError, match=message):
        te.route_travel_time(te.run(network({"ab": {}, "bc": {}}, duration=60)), route)


@pytest.mark.parametrize(
    "settings", [{"routing": "reactive"}, {"controls": {"routes": {"paths": [["ab", "bc"], ["ac"], ["ad", "dc"]]}}}]
)
def test_guidance_offers_no_path_over_a_closed_road(settings):
    roads = {
        "ab": {},
        "bc": {"capacity": [[0, 0]]},
        "ac": {"length": 3000, "capacity": 600},
        "ad": {"length": 3000},
        "dc": {},
    }
    trips = [{"origin": "a", "destination": "c", "flow": [[0, 1200], [600, 0]]}]
    best = te.Model(network(roads, demand=trips, duration=900, dt=10, **settings)).optimize(
        "total_travel_distance", "routes", evaluations=5
    )
    assert sorted(best["path_roads"].values) == ["ac", "ad > dc"]
    assert hours(replayed(best)) == pytest.approx(hours(best), rel=1e-9)
