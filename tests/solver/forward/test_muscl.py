"""The second-order scheme: its order, its bounds, and the plain step. Its gradients are tested beside Godunov's."""

import json

import networkx as nx
import numpy as np
import pytest
from click.testing import CliRunner

import trafficengine as te
from networks import DIAGRAMS, network, random_network, unaccounted
from reference import Plain
from trafficengine._cli import main
from trafficengine._solver.forward import muscl

LENGTH, SPEED, JAM, DURATION = 2.0, 72.0, 150.0, 150.0  # km, km/h, veh/km, s


def swell(time):
    """Rises smoothly from 0 to 1 and falls again."""
    return np.sin(np.pi * np.clip(time / DURATION, 0, 1)) ** 4


def schedule(function):
    return [[time, function(time + 0.125)] for time in np.arange(0, DURATION, 0.25)]


def greenshields(density):
    return SPEED * density * (1 - density / JAM)


def along_characteristics(entering, edge, places):
    """Each density that enters at the edge travels on at Q'(density), and none catches up with another."""
    times = np.linspace(-10 * DURATION, DURATION, 100_000)
    reached = edge + SPEED * (1 - 2 * entering(times) / JAM) * (DURATION - times) / 3600
    assert len(set(np.sign(np.diff(reached)))) == 1
    order = np.argsort(reached)
    return np.interp(places, reached[order], entering(times)[order])


def light_traffic():
    def density(time):
        return 20 + 8 * swell(time)

    road, nodes = {"initial_density": 20}, {"a": {"inflow": schedule(lambda time: greenshields(density(time)))}}
    return road, nodes, {"diagram": "greenshields"}, lambda x: along_characteristics(density, 0, x)


def a_queue():
    def density(time):
        return 130 - 8 * swell(time)

    nodes = {"a": {"inflow": 2700}, "b": {"outflow": schedule(lambda time: greenshields(density(time)))}}
    return {"initial_density": 130}, nodes, {"diagram": "greenshields"}, lambda x: along_characteristics(density, 2, x)


def two_classes():
    speeds, inflow = {"car": 55, "truck": 36}, schedule(lambda time: 300 * swell(time))
    road, nodes = {"speed_limit": speeds}, {"a": {"inflow": dict.fromkeys(speeds, inflow)}}
    classes = {"classes": {"car": {}, "truck": {"pce": 2}}}
    return road, nodes, classes, lambda x: [300 * swell(DURATION - 3600 * x / v) / v for v in speeds.values()]


def error_of(case, scheme, dt):
    road, nodes, settings, exact = case()
    roads = {"ab": {"length": 1000 * LENGTH, "speed": SPEED, "jam_density": JAM} | road}
    density = te.run(network(roads, nodes, scheme=scheme, dt=dt, duration=DURATION, **settings)).density.values[-1]
    return np.abs(density - exact((np.arange(density.shape[1]) + 0.5) * LENGTH / density.shape[1])).mean()


@pytest.mark.parametrize("case", [light_traffic, a_queue, two_classes])
def test_half_the_step_leaves_under_a_third_of_the_error(case):
    errors = np.array([error_of(case, "muscl", dt) for dt in (2, 1, 0.5, 0.25)])
    assert (errors[:-1] / errors[1:]).min() > 3
    assert 1.7 < error_of(case, "godunov", 2) / error_of(case, "godunov", 1) < 2.3


def platoons(limit, **settings):
    """They run 2 km into a bottleneck, where the exact mean wait is 15 s."""
    roads = {"ab": {"length": 2000, "lanes": 2, "capacity": 2000, "speed": 100, "speed_limit": limit}}
    roads["bc"] = {"length": 500, "speed": 90, "capacity": 900}
    inflow = [step for time in range(0, 1800, 120) for step in ([time, 1800], [time + 30, 0])]
    return network(roads, {"a": {"inflow": inflow}}, duration=2400, **settings)


def wait(result, limit):
    return result.total_travel_time.item() * 3600 / 225 - 7200 / limit - 20


@pytest.mark.parametrize(("limit", "least"), [(80, 12), (60, 10)])
def test_a_limit_does_not_erase_a_queue(limit, least):
    assert least <= wait(te.run(platoons(limit, dt=2, scheme="muscl")), limit) < 15


def test_free_flow_stays_exact_where_a_step_crosses_a_cell():
    assert wait(te.run(platoons(100, dt=2, scheme="muscl")), 100) == pytest.approx(15, abs=1e-6)


def test_the_warning_of_diffusion_goes_by_the_scheme():
    (first_order,), (second_order,) = (
        te.Model(platoons(50, dt=dt, scheme=scheme)).warnings for scheme, dt in (("godunov", 2), ("muscl", 10))
    )
    assert "muscl" in first_order
    assert "muscl" not in second_order
    assert not te.Model(platoons(50, dt=2, scheme="muscl")).warnings


@pytest.mark.parametrize("diagram", DIAGRAMS)
@pytest.mark.parametrize(("rule", "classes", "trips"), [("general", 1, False), ("signal", 1, True), ("fifo", 2, True)])
def test_the_engine_matches_the_plain_step(rule, diagram, classes, trips, small_blocks):
    graph = random_network(classes + trips, rule, diagram, classes, trips)
    graph.graph.update(duration=60, dt=2)
    first_order = te.run(graph).density.values[-1]
    model = te.Model(te.load(graph, {"scheme": "muscl"}))
    (hours, density), result = Plain(model).run(), model.run()
    assert float(result.total_travel_time.sum()) == pytest.approx(hours, rel=1e-10)
    assert result.density.values[-1] == pytest.approx(density, abs=1e-9 * density.max())
    assert np.abs(density - first_order).max() > 0.1


@pytest.mark.parametrize("seed", range(12))
def test_every_vehicle_is_kept_and_densities_stay_within_bounds(seed):
    graph = random_network(seed, "signal", DIAGRAMS[seed // 2 % 2], 1 + seed % 3, trips=seed > 5, harsh=True)
    for *_, road in graph.edges(data=True):  # waves that cross a whole cell in a step are the first to overfill it
        road["wave_speed"] = 60
    graph.graph.update(scheme="muscl", dt=1, save_every=1, demand_scale=2)
    result = te.run(graph)
    assert unaccounted(result) < 1e-12
    filled = (
        np.einsum("tcx,c->tx", result.density, result.pce) / result.road_jam_density.sel(road=result.cell_road).values
    )
    assert 0.9 < filled.max() <= 1 + 1e-11
    assert result.density.min() >= 0


def test_godunov_s_scheme_compiles_none_of_it(monkeypatch):
    monkeypatch.setattr(muscl, "_compiled", None)
    assert te.Model(platoons(80)).gradient("total_travel_time", "speed").gradient_speed.any()


def test_the_command_sets_the_scheme_and_a_result_keeps_it(tmp_path):
    graph = platoons(60, dt=2)
    graph.nodes["a"]["inflow"] = json.dumps(graph.nodes["a"]["inflow"])
    nx.write_graphml(graph, source := tmp_path / "road.graphml")
    arguments = ["run", str(source), "-o", str(tmp_path / "run.nc"), "--scheme"]
    assert CliRunner().invoke(main, [*arguments, "muscl"]).exit_code == 0
    assert wait(te.run(tmp_path / "run.nc"), 60) > 10
    refusal = CliRunner().invoke(main, [*arguments, "weno"])
    assert refusal.exit_code
    assert all(word in refusal.output for word in ("scheme", "godunov", "muscl"))


@pytest.mark.parametrize("classes", [{"car": {}}, {"car": {}, "truck": {"pce": 2, "max_speed": 25}}])
def test_a_platoon_that_meets_a_red_light_would_overfill_and_overdraw_cells(classes):
    """Both limits on a flux bind here, in values and in derivatives."""
    road = {"length": 200, "speed": 72, "initial_density": 10, "metering": [[0, 3000], [5, 0], [41, 3000]]}
    road["jam_density"] = dict(zip(classes, (140, 139), strict=False))
    settings = {"scheme": "muscl", "dt": 1, "duration": 70, "diagram": "greenshields", "classes": classes}
    model = te.Model(network({"ab": road}, {"a": {"inflow": [[0, 2300], [33, 0]]}}, save_every=1, **settings))
    result = model.run()
    assert float(result.total_travel_time.sum()) == pytest.approx(Plain(model).run()[0], rel=1e-11)
    assert 139 < np.einsum("tcx,c->tx", result.density, result.pce).max() <= 140 * (1 + 1e-11)
    for control in ("inflow", "jam_density"):
        problem = model.problem("total_travel_distance", control)
        for move in 1e-7 * np.diag(x := problem.initial):
            change = (problem.value(x + move) - problem.value(x - move)) / 2
            assert problem.value_and_gradient(x)[1] @ move == pytest.approx(change, rel=1e-5)


def test_the_number_of_threads_changes_no_digit(monkeypatch):
    monkeypatch.setattr("trafficengine._solver.discretize.net.BLOCK_CELLS", 2)
    graph = te.load(random_network(3, trips=True), {"scheme": "muscl", "dt": 2})
    one, two = (te.Model(graph, threads=threads).gradient("delay", "speed") for threads in (1, 2))
    np.testing.assert_array_equal(one.gradient_speed, two.gradient_speed)
