"""Signals that are switched live, copies and pickles of a simulation, and the Gymnasium environment."""

import pickle

import networkx as nx
import numpy as np
import pytest

import trafficengine as te

ARMS = "abc"


def crossing(**settings):
    """Three saturated arms, each with a green of 20 s and then 4 s of red for all. So the greens are 0, 2 and 4."""
    graph = nx.DiGraph(duration=200, dt=2, save_every=2, **settings)
    phases = [phase for arm in ARMS for phase in ({"duration": 20, "green": [arm]}, {"duration": 4})]
    graph.add_node("j", junction={"type": "signal", "phases": phases, "min_green": 7})
    for arm in ARMS:
        graph.add_node(arm, inflow=1800)
        graph.add_edge(arm, "j", road=arm, length=100, speed=45, capacity=1800, initial_density=100)
    graph.add_edge("j", "e", road="out", length=100, speed=45, capacity=1800, lanes=2)
    return graph


def phase(number):
    return {"nodes": {"j": {"phase": number}}}


def green_seconds(result):
    return (2 * result.exits.isel(time=-1).sel(road=list(ARMS)).sum("vehicle_class")).values


def steered(simulation, requests):
    for seconds, number in requests:
        simulation.advance(seconds)
        simulation.set(phase(number))
    return simulation


@pytest.mark.parametrize(
    ("requests", "greens"),
    [
        ([(2, 0)], [200, 0, 0]),
        ([(2, 4)], [7, 0, 189]),  # the least green runs out, and the second green is skipped
        ([(10, 2)], [10, 186, 0]),
        ([(22, 0)], [196, 0, 0]),  # during a clearance, back to the green before it
        ([(2, 2), (2, 0)], [200, 0, 0]),  # taken back in time
        ([(10, 4), (6, 2)], [10, 175, 7]),
        ([(2, 0), (98, None)], [120, 40, 20]),
    ],
)
def test_a_signal_keeps_its_least_greens_and_clearances(requests, greens, tmp_path):
    simulation = steered(te.Model(crossing()).start(), requests)
    result = simulation.result()
    assert green_seconds(result) == pytest.approx(greens, abs=1e-6)
    te.save(result, tmp_path / "live.nc")
    assert green_seconds(te.run(tmp_path / "live.nc")) == pytest.approx(greens, abs=1e-6)
    simulation.advance()
    assert simulation.observe().vehicles.sum() == pytest.approx(result.road_vehicles.isel(time=-1).sum().item())


def test_a_live_request_replaces_the_stated_ones_that_are_yet_to_come():
    graph = te.load(crossing(), {"nodes": {"j": {"phase_requests": [[9, 2], [150, 0]]}}})
    assert green_seconds(te.run(graph)) == pytest.approx([56, 136, 0], abs=1e-6)
    assert green_seconds(steered(te.Model(graph).start(), [(100, 4)]).result()) == pytest.approx([10, 86, 96], abs=1e-6)


def test_a_wrong_request_is_refused():
    simulation = te.Model(crossing()).start()
    for wrong in (1, 6, -1, 0.5, "a", True, [0]):
        with pytest.raises(te.InputError, match=r"node 'j', phase: .* \[0, 2, 4\]"):
            simulation.set(phase(wrong))
    with pytest.raises(te.InputError, match="no signal"):
        simulation.set({"nodes": {"a": {"phase": 0}}})
    with pytest.raises(te.InputError, match="phase_requests"):
        te.run(crossing(), {"nodes": {"j": {"phase_requests": [[0, 1]]}}})
    controlled = crossing(controllers={"law": {"type": "actuated"}})
    with pytest.raises(te.InputError, match="sets this already"):
        te.Model(controlled).start().set(phase(0))
    with pytest.raises(te.InputError, match="controller"):
        te.run(controlled, {"nodes": {"j": {"phase_requests": [[0, 2]]}}})


@pytest.mark.parametrize("twin", [lambda it: it.copy(), lambda it: pickle.loads(pickle.dumps(it))])
def test_a_copy_goes_on_by_itself_and_alike(twin):
    graph = crossing(random_delay=True)
    graph.nodes["b"]["inflow"] = [[0, 900], [20, 100], [120, 600]]
    first = steered(te.Model(graph).start(), [(10, 2)])
    first.set({"roads": {"out": {"speed_limit": [[0, 30], [90, 10]]}}})
    first.advance(30)
    same, other = twin(first), twin(first)
    assert same.observe().to_dataframe().equals(first.observe().to_dataframe())
    steered(other, [(10, 0)]).advance()
    for simulation in (first, same):
        steered(simulation, [(30, 4)]).advance()
    assert same.observe().to_dataframe().equals(first.observe().to_dataframe())
    assert same.result().exits.equals(first.result().exits)
    assert other.observe().flow["a"] > 100 > first.observe().flow["a"]


def test_a_pickled_model_gives_the_same_run():
    model = te.Model(crossing(), plugins=[np])  # any module will do as a plugin with no hooks
    again = pickle.loads(pickle.dumps(model))
    assert again.run().exits.equals(model.run().exits)
    assert again.notes == model.notes


@pytest.mark.parametrize(("signals", "meters"), [(None, None), ([], ["out"]), (None, ["a", "out"])])
@pytest.mark.filterwarnings("ignore:.*not having a spec")
def test_the_environment_passes_the_checker_and_its_rewards_are_the_travel_time(signals, meters):
    checker = pytest.importorskip("gymnasium.utils.env_checker")
    from trafficengine.gym import TrafficEnv

    env = TrafficEnv([te.Model(crossing()), te.Model(crossing(demand_scale=0.5))], signals, meters)
    checker.check_env(env)
    env.reset(seed=1)
    env.action_space.seed(1)
    steps = [env.step(env.action_space.sample()) for _ in range(20)]
    assert [step[3] for step in steps] == [False] * 19 + [True]
    assert -sum(step[1] for step in steps) == pytest.approx(env.simulation.result().total_travel_time.sum().item())
