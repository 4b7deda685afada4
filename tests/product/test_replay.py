"""A result holds what it ran with: it runs again to its own figures, and a what-if on it starts from the same place."""

import json

import networkx as nx
import numpy as np
import pytest
import tomli_w

import trafficengine as te

OBJECTIVE = "total_travel_time"


def hours(result):
    return float(result[OBJECTIVE].sum())


def again(result, folder, scenario=None):
    te.save(result, folder / "result.nc")
    return te.run(folder / "result.nc", scenario)


def entered(result, road):
    return result.entries.sel(road=road).isel(time=-1).sum().item()


def warned(result, *words):
    return any(all(word in text for word in words) for text in json.loads(result.attrs["warnings"]))


def two_ways(flow=3000, **settings):
    demand = [{"origin": "o", "destination": "z", "flow": [[0, flow], [1800, 0]]}]
    graph = nx.DiGraph(**{"duration": 3600, "dt": 5, "demand": demand} | settings)
    graph.add_edge("o", "a", road="in", length=1000, speed=72, lanes=3, capacity=1800)
    graph.add_edge("b", "z", road="out", length=1000, speed=72, lanes=3, capacity=1800)
    graph.add_edge("a", "b", road="fast", length=2000, speed=72, capacity=1500)
    graph.add_edge("a", "c", road="slow1", length=2000, speed=72, capacity=1500)
    graph.add_edge("c", "b", road="slow2", length=1500, speed=72, capacity=1500)
    return graph


def continued(graph):
    model = te.Model(graph)
    return model.run(continue_from=model.run())


def neck(capacity):
    graph = nx.DiGraph(duration="30 min", dt=5)
    graph.add_node("a", inflow=2400)
    graph.add_edge("a", "b", road="up", length=3000, speed=72, lanes=2, capacity=1800)
    graph.add_edge("b", "c", road="neck", length=1000, speed=72, capacity=capacity)
    return graph


def test_a_worse_bottleneck_after_a_continued_run_costs_what_continuing_with_it_does(tmp_path):
    later = continued(neck(1500))
    assert hours(again(later, tmp_path)) == pytest.approx(hours(later), rel=1e-12)
    change = te.compare(later, scenario={"roads": {"neck": {"capacity": 1400}}}).sel(figure=OBJECTIVE)
    assert change.after.item() > 379
    assert change.after.item() == pytest.approx(hours(te.Model(neck(1400)).run(continue_from=te.run(neck(1500)))))
    empty = again(later, tmp_path, {"ran_with": {"state": False}})
    assert empty.vehicles_initial.sum() == 0
    assert warned(again(later, tmp_path, {"start": 0}), "another `start`")


@pytest.mark.parametrize("routing", ["shortest", "equilibrium", "reactive"])
@pytest.mark.parametrize(
    "what_if", [{"roads": {"fast": {"speed": 20}}}, {"roads": {"slow1": {"capacity": 0}}}, {"dt": 2}], ids=str
)
def test_other_cells_and_routes_take_over_every_vehicle(routing, what_if, tmp_path):
    later = continued(two_ways(6000 if routing == "equilibrium" else 2400, duration=600, routing=routing))
    changed = again(later, tmp_path, what_if | {"duration": 5 * 3600})
    assert changed.vehicles_initial.item() == pytest.approx(later.vehicles_initial.item(), rel=1e-12)
    first, second = (each.road_vehicles.isel(time=0).values for each in (later, changed))
    assert second == pytest.approx(first, abs=1e-9)
    shut_in = changed.road_vehicles.sel(road="slow1").isel(time=-1).item()
    if "slow1" not in what_if.get("roads", ()):
        assert changed.vehicles_arrived.item() == pytest.approx(
            (changed.vehicles_initial + changed.vehicles_demanded).item()
        )
        assert shut_in == pytest.approx(0, abs=1e-6)
    assert hours(again(changed, tmp_path)) == pytest.approx(hours(changed), rel=1e-9)


def test_vehicles_on_a_route_that_is_given_up_still_arrive(tmp_path):
    later = continued(two_ways(1000, duration=600, routing="shortest"))
    changed = again(later, tmp_path, {"roads": {"fast": {"speed": 20}}, "duration": 3600})
    on_it = later.road_vehicles.sel(road="fast").isel(time=0).item()
    assert on_it > 20 and entered(changed, "fast") == 0
    assert changed.exits.sel(road="fast").isel(time=-1).item() == pytest.approx(on_it)


@pytest.mark.parametrize("kind", ["capacity", "free_speed", "speed", "demand"])
def test_an_optimum_replays_from_its_result_and_from_its_scenario(kind, tmp_path):
    model = te.Model(two_ways(controls={"demand": {"min": 2200}}))
    best = model.optimize(OBJECTIVE, kind, evaluations=20)
    (tmp_path / "best.toml").write_text(tomli_w.dumps(model.scenario(best)), "utf-8")
    for replay in (again(best, tmp_path), te.run(two_ways(), tmp_path / "best.toml")):
        assert hours(replay) == pytest.approx(best.objective.item(), rel=1e-9)
    assert hours(again(again(best, tmp_path), tmp_path)) == pytest.approx(best.objective.item(), rel=1e-9)


def test_a_what_if_on_an_optimum_moves_drivers_only_as_it_would_on_the_network(tmp_path):
    best = te.Model(two_ways()).optimize(OBJECTIVE, "capacity", evaluations=20)
    assert best.objective.item() == pytest.approx(167, abs=1)
    assert warned(best, "keep the routes", "ran_with.planned = []")
    roads = {
        road["road"]: road for *_, road in te.load(two_ways(), te.Model(two_ways()).scenario(best)).edges(data=True)
    }
    same = {"roads": {"fast": {"capacity": roads["fast"]["capacity"]}, "in": {"length": 1000}}}
    assert hours(again(best, tmp_path, same)) == pytest.approx(hours(best), rel=1e-9)
    assert hours(again(best, tmp_path, {"roads": {"out": {"length": 1001}}})) == pytest.approx(hours(best), rel=2e-3)
    closed = again(best, tmp_path, {"roads": {"fast": {"capacity": 0}}})
    assert entered(closed, "fast") == 0 and closed.assigned_flow.sel(road="slow1") == pytest.approx(3000)
    assert hours(again(best, tmp_path, {"ran_with": {"planned": []}})) == pytest.approx(271, abs=1)


def test_a_controller_keeps_the_defaults_that_it_ran_with(tmp_path):
    graph = neck(1500)
    graph.graph["controllers"] = {"meter": {"type": "alinea", "road": "up", "watch": "neck"}}
    best = (model := te.Model(graph)).optimize(OBJECTIVE, ["capacity", "parameters"], evaluations=6)
    assert best.objective < best.initial_objective and not warned(best, "routes")
    for replay in (again(best, tmp_path), te.run(graph, model.scenario(best))):
        assert hours(replay) == pytest.approx(best.objective.item(), rel=1e-9)


def test_a_point_of_a_front_replays(tmp_path):
    front = te.Model(two_ways()).pareto([OBJECTIVE, "max:delay@roads=slow1"], "capacity", points=2, evaluations=3)
    for point in (front.isel(point=k) for k in range(front.sizes["point"])):
        assert hours(again(point, tmp_path)) == pytest.approx(point.objective[0].item(), rel=1e-9)
    assert hours(again(front, tmp_path)) == pytest.approx(front.initial_objective[0].item(), rel=1e-9)


def test_a_live_toll_on_fixed_routes_is_warned_of_and_replays(tmp_path):
    model = te.Model(two_ways(600, classes={"car": {"value_of_time": 20}}))
    live = model.start()
    live.set({"roads": {"fast": {"toll": 5}}})
    live.advance()
    for result in (live.result(), again(live.result(), tmp_path)):
        assert entered(result, "fast") == pytest.approx(300)
        assert warned(result, "fast", "reactive")
    assert not warned(model.run(), "fast")


def test_an_equilibrium_replays_and_a_closure_on_it_reroutes(tmp_path):
    found = te.Model(two_ways()).equilibrium(iterations=3)
    assert "origin_priority" not in te.Model(two_ways()).scenario(found)
    assert hours(again(found, tmp_path)) == pytest.approx(hours(found), rel=1e-9)
    closed = again(found, tmp_path, {"roads": {"slow1": {"capacity": 0}}, "duration": "2 h"})
    assert entered(found, "slow1") > 100 and entered(closed, "fast") == pytest.approx(1500)
    assert warned(closed, "closed road")


@pytest.mark.parametrize(
    "settings",
    [
        {"routing": {"type": "reactive", "detour": 10}},
        {"controls": {"routes": {"plan": [{"route": ["in", "slow1", "slow2", "out"], "share": 1}]}}},
    ],
    ids=["a detour that nobody knows", "a plan"],
)
def test_a_live_closure_that_drivers_cannot_avoid_is_warned_of_and_replays(settings, tmp_path):
    road = "fast" if "routing" in settings else "slow1"
    live = te.Model(two_ways(600, **settings)).start()
    live.set({"roads": {road: {"capacity": 0}}})
    for result in (live.result(), again(live.result(), tmp_path)):
        assert result.vehicles_arrived.item() == 0 and warned(result, "keep the routes", road)


def test_control_of_another_day_replays_and_a_closure_on_it_reroutes(tmp_path):
    plant = {"roads": {"fast": {"capacity": 900}}}
    day = te.Model(two_ways()).control(OBJECTIVE, "metering", every="30 min", plant=plant, evaluations=2)
    assert hours(again(day, tmp_path)) == pytest.approx(day.objective.item(), rel=1e-9)
    closed = again(day, tmp_path, {"roads": {"slow1": {"capacity": 0}}})
    assert day.assigned_flow.sel(road="fast") < 2500 and closed.assigned_flow.sel(road="fast") == pytest.approx(3000)


def test_an_interrupted_control_gives_the_day_under_its_last_plan(tmp_path):
    def interrupt(done, total, words):
        if done >= total / 2:
            raise KeyboardInterrupt

    day = te.Model(two_ways()).control("max:delay", "metering", every="10 min", evaluations=12, progress=interrupt)
    assert warned(day, "Interrupted", "1800 s")
    assert day.sizes["interval"] == 6 and np.count_nonzero(day.computing_time) == 3
    assert day.objective.item() > day.initial_objective.item()
    assert again(day, tmp_path).delay.item() == pytest.approx(day.objective.item(), rel=1e-9)


def test_the_air_of_a_continued_run_replays(tmp_path):
    graph = neck(1500)
    nx.set_node_attributes(graph, {name: {"x": x, "y": 0} for name, x in zip("abc", (0, 3000, 4000), strict=True)})
    graph.graph.update(duration=300, air={"cell_size": 200, "wind": [1, 0]})
    later = continued(graph)
    assert later.concentration[0].sum() > 0
    assert again(later, tmp_path).concentration.values == pytest.approx(later.concentration.values)


def test_a_search_on_a_continued_result_starts_from_its_state(tmp_path):
    te.save(later := continued(two_ways(duration=600)), tmp_path / "later.nc")
    model = te.Model(te.load(tmp_path / "later.nc"))
    best = model.optimize(OBJECTIVE, "capacity", evaluations=5)
    assert best.initial_objective.item() == pytest.approx(hours(later), rel=1e-9)
    assert hours(again(best, tmp_path)) == pytest.approx(best.objective.item(), rel=1e-9)
    with pytest.raises(te.InputError, match="cannot continue"):
        model.equilibrium()


@pytest.mark.parametrize("held", [{"state": "AAAA"}, {"state": 3}, {"planned": [1]}, {"routes": []}, 5], ids=str)
def test_a_damaged_ran_with_is_refused(held):
    with pytest.raises(te.InputError, match="ran_with"):
        te.run(two_ways(ran_with=held))
