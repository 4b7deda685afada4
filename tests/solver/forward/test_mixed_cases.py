"""Faults that random mixes of the features have shown, each on the least network that has it."""

import pytest

import trafficengine as te
from networks import network


def two_ways(**settings):
    """Drivers who react, between a short way with a bottleneck and a longer one."""
    roads = {"oa": {}, "ab": {"capacity": 1800}, "bz": {"capacity": 600}, "ac": {"length": 400}, "cz": {"length": 400}}
    roads = {name: {"length": 300} | road for name, road in roads.items()}
    demand = [{"origin": "o", "destination": "z", "flow": 1500}]
    usual = {"duration": 360, "dt": 2, "save_every": 10, "demand": demand, "routing": "reactive"}
    return network(roads, **usual | settings)


def metered(**settings):
    meter = {"type": "alinea", "road": "ab", "watch": "bc", "set_point": 10}
    usual = {"duration": 360, "dt": 2, "save_every": 10, "controllers": {"meter": meter}}
    return network({"ab": {"length": 200}, "bc": {"length": 200}}, {"a": {"inflow": 1500}}, **usual | settings)


@pytest.mark.parametrize("start", [-7, 0.5, 25213.7])
def test_a_controller_does_the_same_at_any_time_of_day(start):
    assert te.run(metered(start=start)).exits.values == pytest.approx(te.run(metered()).exits.values)


@pytest.mark.parametrize("graph", [two_ways, metered])
def test_drivers_and_controllers_keep_their_beat_through_continued_runs(graph):
    whole, part, result = te.run(graph(duration=330)), te.Model(graph(duration=110)), None
    for _ in range(3):
        result = part.run(continue_from=result)
    assert result.road_vehicles.values == pytest.approx(whole.road_vehicles.sel(time=result.time).values)


def test_drivers_turn_away_as_soon_as_a_road_is_closed_live():
    simulation = te.Model(two_ways()).start()
    simulation.advance(70)
    assert simulation.observe().inflow["ab"] > 500
    simulation.set({"roads": {"ab": {"capacity": 0}}})
    simulation.advance(40)
    seen = simulation.observe()
    assert seen.flow["oa"] == pytest.approx(1500)
    assert seen.vehicles.values == pytest.approx(simulation.result().road_vehicles.sel(time=110).values[0])


@pytest.mark.parametrize("kind", ["free_speed", "wave_speed", "jam_density"])
@pytest.mark.parametrize("works", [{"lanes": [[0, 2], [61, 0], [120.5, 1]]}, {"capacity": [[0, 1800], [61, 400]]}])
def test_a_diagram_under_control_is_the_stated_one_where_a_schedule_changes_inside_a_step(kind, works):
    roads = {"ab": {"length": 200}, "bc": {"length": 200} | works, "cd": {"length": 100, "capacity": 500}}
    graph = network(roads, {"a": {"inflow": 1800}}, duration=200, dt=4, controls={kind: {"roads": list(roads)}})
    problem = te.Model(graph).problem("distance_driven", kind)
    stated = te.Model(te.load(graph, te.Model(graph).scenario(problem.run(problem.initial)))).run()
    assert problem.value(problem.initial) == pytest.approx(float(stated.distance_driven), rel=1e-10)


@pytest.mark.parametrize("diagram", ["triangular", "greenshields"])
def test_jam_densities_that_a_control_sets_apart_by_class_replay(diagram):
    roads, nodes = {"ab": {"length": 200}, "bc": {"length": 200, "capacity": 600}}, {"a": {"inflow": 2500}}
    graph = network(roads, nodes, duration=200, dt=4, classes=["car", "truck"], diagram=diagram)
    model = te.Model(graph)
    result = model.problem("delay", "jam_density").run([150, 130, 150, 150])
    assert te.run(graph, model.scenario(result)).density.values == pytest.approx(result.density.values)


def test_a_result_states_the_diagram_that_its_controls_gave():
    model = te.Model(network({"ab": {"lanes": 2, "capacity": 1800}}, {"a": {"inflow": 900}}, duration=60))
    result = model.problem("delay", ["capacity", "jam_density"]).run([1500, 170])
    assert [result.road_capacity.item(), result.road_jam_density.item()] == pytest.approx([3000, 340])
    assert model.run().road_capacity.item() == pytest.approx(3600)


def opening_late():
    return network({"ab": {}, "bc": {"lanes": [[0, 0], [100, 2]]}}, {"a": {"inflow": 900}}, duration=200, dt=4)


def test_a_road_that_is_kept_closed_live_has_a_result():
    simulation = te.Model(opening_late()).start()
    simulation.advance(60)
    simulation.set({"roads": {"bc": {"lanes": 0}}})
    assert float(simulation.result().entries.sel(road="bc").max()) == 0


def test_a_closure_does_not_lower_the_wave_speed_that_a_search_starts_from():
    assert te.Model(opening_late()).problem("delay", "wave_speed").initial == pytest.approx([18, 18])
