import json

import numpy as np
import pytest
from ramps import motorway

import trafficengine as te
from networks import network, random_network, unaccounted


def present(result):
    return (result.road_vehicles + result.queue + result.get("buffer", 0)).sum("vehicle_class")


def test_stepping_with_nothing_set_is_a_run():
    model = te.Model(motorway())
    simulation, hours = model.start(), 0.0
    while not simulation.done:
        simulation.advance("7 min")
        hours += simulation.observe().hours.sum()
    assert simulation.time == 5400
    assert simulation.result().identical(run := model.run())
    assert hours == pytest.approx(float(run.total_travel_time.sum()), rel=1e-12)


def test_what_is_observed_behind_a_meter():
    simulation = te.Model(motorway()).start()
    simulation.set({"roads": {"ramp": {"metering": 600}}, "nodes": {"a": {"inflow": 1800}}})
    simulation.advance("15 min")
    simulation.advance("5 min")
    seen = simulation.observe()
    assert seen.time == 1200
    assert seen.flow.to_dict() == pytest.approx({"up": 1800, "off": 540, "main": 1260, "ramp": 600, "down": 1860})
    assert [seen.density["up"], seen["mean_density"]["up"]] == pytest.approx([1800 / 90] * 2)
    assert seen.speed["down"] == pytest.approx(90)
    assert seen.speed["ramp"] == pytest.approx(600 / seen.density["ramp"], rel=1e-3)
    assert seen.vehicles["ramp"] + seen.queue["ramp"] == pytest.approx((1200 * 1200 - 600 * (1200 - 40)) / 3600)


@pytest.mark.parametrize(("seed", "trips"), [(1, False), (2, True)])
def test_whatever_is_set_replays(tmp_path, seed, trips):
    graph = random_network(seed, trips=trips)
    graph.graph["save_every"] = 20
    graph.nodes["a"]["inflow"] = [[0, 900], [130, 300]]
    graph.edges["c", "e", 0]["lanes"] = [[0, 2], [150, 1]]
    del graph.edges["d", "e", 0]["metering"]
    changes = [
        {"roads": {"de4": {"metering": "5 veh/min"}, "ab0": {"speed_limit": {"c1": 20}, "toll": 2}}},
        {"nodes": {"a": {"inflow": np.float32(200)}, "z": {"outflow": 50}}, "roads": {"ce3": {"capacity": 400}}},
        {"roads": {"ab0": {"turns": {"bc1": 0.2, "bd2": 0.8}}, "ef5": {"exit_share": [[0, 0.5], [210, 0]]}}},
        {"roads": {"de4": {"metering": None, "priority": 5}, "ab0": {"speed_limit": None}, "hd8": {"lanes": 0}}},
        {"nodes": {"a": {"inflow": None}}, "roads": {"hd8": {"lanes": 1}}},
    ]
    model = te.Model(graph)
    simulation, seen = model.start(), []
    for settings in changes:
        simulation.set(settings)
        simulation.advance(60)
        seen.append((now := simulation.observe()).vehicles + now.queue)
    te.save(result := simulation.result("revenue"), tmp_path / "stepped.nc")
    assert present(result).sel(time=[60, 120, 180, 240, 300]).values == pytest.approx(np.array(seen), abs=1e-9)
    replayed = te.Model(te.load(tmp_path / "stepped.nc")).run(objective="revenue")
    assert replayed.density.values == pytest.approx(result.density.values, abs=1e-8)
    assert float(replayed.revenue) == pytest.approx(float(result.revenue))
    assert float(result.revenue) > 0
    assert unaccounted(result) < 1e-12
    assert abs(present(result) - present(model.run())).max() > 1


def test_an_early_result_goes_on_to_the_end_and_leaves_the_simulation_be():
    simulation = te.Model(motorway()).start()
    simulation.advance(300)
    simulation.set({"roads": {"ramp": {"metering": 600}}})
    early = simulation.result()
    assert early.density.equals(te.run(motorway([[0, 1800], [300, 600]])).density)
    assert "stood at 300 s" in json.loads(early.attrs["notes"])[-1]
    simulation.advance()
    assert simulation.result().density.equals(early.density)
    with pytest.raises(te.InputError, match="at its end"):
        simulation.advance(60)


def test_advances_that_are_no_whole_steps_do_not_drift():
    simulation = te.Model(motorway()).start()
    for _ in range(10):
        simulation.advance(7)
    assert simulation.time == 70


def test_a_simulation_continues_a_run():
    first = te.run(motorway(duration=900))
    simulation = te.Model(motorway(duration=900)).start(continue_from=first)
    simulation.advance()
    whole = present(te.run(motorway(duration=1800)))[-1].values
    assert (simulation.observe().vehicles + simulation.observe().queue).to_numpy() == pytest.approx(whole)
    assert present(simulation.result())[-1].values == pytest.approx(whole)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"roads": {"rmp": {"metering": 1}}}, "did you mean 'ramp'"),
        ({"ramp": {"metering": 1}}, "roads, nodes"),
        ({"roads": {"ramp": 600}}, "give a table"),
        ({"roads": {"up": {"length": 1}}}, "'length' is none that can be set"),
        ({"roads": {"up": {"metering": -1}}}, "road 'up', metering: -1 is negative"),
        ({"roads": {"up": {"metering": float("nan")}}}, "not a flow"),
        ({"roads": {"up": {"speed_limit": 130}}}, "cell_speed"),
        ({"roads": {"up": {"lanes": 4}}}, "more than the road ever has"),
        ({"roads": {"up": {"turns": {"main": 0.5}}}}, "sum to 1"),
        ({"roads": {"up": {"exit_share": 0.5}}}, "no trips end on this road"),
        ({"nodes": {"m": {"inflow": 100}}}, "no origin"),
        ({"nodes": {"m": {"outflow": 100}}}, "no trip ends here"),
    ],
)
def test_a_setting_that_cannot_be_changes_nothing(settings, words):
    model = te.Model(motorway(duration=300))
    simulation = model.start()
    with pytest.raises(te.InputError, match=words):
        simulation.set({"nodes": {"r": {"inflow": 0}}, "roads": {"off": {"metering": 0}}} | settings)
    simulation.advance()
    assert simulation.observe().vehicles.to_numpy() == pytest.approx(model.run().road_vehicles[-1, 0].values)


def test_the_air_carries_on_in_a_continued_run_and_in_a_simulation():
    def street(duration):
        air = {"cell_size": 100, "wind": {"speed": "1 m/s", "from": 200}}
        return te.Model(network({"ab": {}}, {"a": {"inflow": 900}}, duration=duration, air=air))

    whole, first = street(600).run(), street(300).run()
    second = street(300).run(objective="2*air_pollution", continue_from=first)
    assert second.final_concentration.values == pytest.approx(whole.final_concentration.values, rel=1e-9)
    assert float(first.air_pollution + second.air_pollution) / 2 == pytest.approx(float(whole.air_pollution))
    assert float(second["2_air_pollution"]) == pytest.approx(2 * float(second.air_pollution))
    simulation = street(600).start()
    simulation.advance(250)
    simulation.advance()
    assert simulation.result().concentration.equals(whole.concentration)
