import numpy as np
import pytest

import trafficengine as te
from networks import DIAGRAMS, RULES, network, random_network, seven_roads

CONTROLS = ["turns", "priority", "speed", "inflow", "metering"]
OBJECTIVES = ["total_travel_time", "total_travel_distance", "delay", "throughput", "mean_speed"]


def derivatives(model, objective, control, intervals=None):
    """The problem, its value, and the derivatives in the order of `jacobians`."""
    problem = model._setup.problem([objective], control, intervals, None)
    stated = problem.controls.stated
    (value,), gradient = problem.gradient(stated, as_stated=True)
    return problem, value, problem.controls.along_directions(stated, gradient)


def smooth_slope(problem, value, move):
    """A central difference and its rounding error. A step that spans a kink shows as two unequal sides."""
    for step in (1e-7, 1e-9):
        points = (problem.controls.stated + sign * step * move for sign in (1, -1))
        up, down = ((problem.values(point, as_stated=True)[0] - value) / step for point in points)
        rounding = 3e-14 * abs(value) / step
        if abs(up + down) <= 1e-4 * abs(up) + rounding:
            return (up - down) / 2, rounding
    raise AssertionError("the network sits on a kink")


def splits(result):
    return result.gradient_turns.sel(turn=["r1 -> r2", "r2 -> r4"]).values.ravel()


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        ("total_travel_time", [-10.263468, -97.970973, -4.663896, -21.260797]),
        ("total_travel_distance", [753.54821, 9521.37397, -639.15770, -275.30052]),
    ],
)
def test_the_reference_derivatives(cases, objective, expected):
    assert splits(te.Model(seven_roads(cases)).gradient(objective, "turns")) == pytest.approx(expected, rel=1e-7)


def test_the_reference_derivatives_toward_empty_roads(cases):
    result = te.Model(seven_roads(cases, (1, 1), (0, 0))).gradient("total_travel_time", "turns", check=True)
    assert splits(result)[[1, 3]] == pytest.approx([323.37389, -167.22459], rel=1e-7)


@pytest.mark.parametrize(("classes", "trips"), [(1, False), (2, False), (2, True)])
@pytest.mark.parametrize("diagram", DIAGRAMS)
@pytest.mark.parametrize("rule", RULES)
def test_the_sweep_agrees_with_finite_differences(rule, diagram, classes, trips):
    assert_differences(rule, diagram, classes, trips)


@pytest.mark.parametrize("diagram", DIAGRAMS)
@pytest.mark.parametrize(
    ("rule", "classes", "trips"), [("general", 1, False), ("fifo", 2, False), ("buffer", 1, True), ("signal", 2, True)]
)
def test_the_second_order_sweep_agrees_with_finite_differences(rule, diagram, classes, trips):
    assert_differences(rule, diagram, classes, trips, scheme="muscl", dt=2)


def assert_differences(rule, diagram, classes, trips, **settings):
    """Along a random direction in each kind of control, for each objective."""
    seed = RULES.index(rule) + 10 * classes + 3 * trips
    graph, random = random_network(seed, rule, diagram, classes, trips), np.random.default_rng(seed)
    graph.graph.update(settings)
    halfway = graph.graph["dt"] * np.ceil(150 / graph.graph["dt"])
    for *_, road in graph.edges(data=True):  # a road at capacity is on a kink if two intervals have one speed
        road["speed_limit"] = {name: [[halfway, 0.95 * speed]] for name, speed in road["speed"].items()}
    model = te.Model(graph)
    for objective in OBJECTIVES:
        problem, value, gradient = derivatives(model, objective, CONTROLS, 2)
        controls = problem.controls
        for block in controls.blocks:
            indices = np.arange(controls.size)[block.span]
            amounts = random.normal(size=len(indices)) * controls.stated[indices]
            move = sum(size * controls.direction(controls.stated, k) for k, size in zip(indices, amounts, strict=True))
            slope, rounding = smooth_slope(problem, value, move)
            assert gradient[indices] @ amounts == pytest.approx(slope, rel=1e-4, abs=rounding), (
                objective,
                block.kind,
            )


@pytest.mark.parametrize("diagram", DIAGRAMS)
@pytest.mark.parametrize(("rule", "scheme"), [*((rule, "godunov") for rule in RULES), ("general", "muscl")])
def test_the_sweep_agrees_with_the_sparse_solve(rule, scheme, diagram):
    graph = random_network(RULES.index(rule), rule, diagram, trips=diagram == "triangular")
    graph.graph.update(duration=48, scheme=scheme)
    model = te.Model(graph)
    for objective in OBJECTIVES:
        *_, gradient = derivatives(model, objective, CONTROLS, 2)
        solved = model.jacobians(objective, CONTROLS, 2).gradient()
        assert solved == pytest.approx(gradient, rel=1e-10, abs=1e-12 * np.abs(gradient).max())


def test_the_sparse_matrices_of_free_flow_are_a_shift():
    model = te.Model(network({"ab": {"length": 300}}, {"a": {"inflow": 360}}, dt=6, duration=12))
    jacobians = model.jacobians("total_travel_time", "inflow")
    step = np.zeros((5, 5))  # three cells, the origin queue and the sink
    step[[0, 1, 2, 4], [3, 0, 1, 2]] = 1
    assert jacobians.dE_dy.toarray() == pytest.approx(np.block([[np.eye(5), np.zeros((5, 5))], [-step, np.eye(5)]]))
    assert jacobians.dE_du.toarray().ravel() * 600 == pytest.approx([-1, 0, 0, 0, 0] * 2)
    assert jacobians.dJ_dy * 600 == pytest.approx([1, 1, 1, 1, 0] * 2)
    assert jacobians.controls == ["inflow a"]


def test_sparse_matrices_are_refused_for_a_large_run():
    with pytest.raises(te.InputError, match="reverse sweep"):
        te.Model(network({"ab": {"length": 1e5}}, {"a": {"inflow": 1}}, dt=1)).jacobians("delay", "speed")


@pytest.mark.parametrize("rule", ["general", "merge", "priority"])
@pytest.mark.parametrize("second_inflow", [1500, 900])  # both queue; or the second needs exactly its half
def test_equal_priorities_on_a_congested_merge(rule, second_inflow):
    roads = {name: {"capacity": 1800} for name in ("am", "bm", "mx")}
    nodes = {"a": {"inflow": 1500}, "b": {"inflow": second_inflow}}
    result = te.Model(network(roads, nodes, junction=rule)).gradient("delay@roads=am", "priority", check=True)
    assert result.check_agrees.all()
    assert max(abs(result.check_below).max(), abs(result.check_above).max()) > 0.01


def test_a_corridor_at_exactly_its_capacity():
    roads = {"ab": {"lanes": 2}, "bc": {}, "cd": {}, "de": {}}
    graph = network(roads, {"a": {"inflow": [[0, 3000], [900, 0]]}})
    result = te.Model(graph).gradient("total_travel_time", ["inflow", "speed"], 4, check=20)
    assert result.check_agrees.all()
    assert float(result.gradient_speed.sel(road="bc").sum()) < -0.7  # the bottleneck's capacity counts


@pytest.mark.parametrize("memory", [0.006, 0.01, 0.04])
def test_less_memory_changes_no_digit(memory):
    model = te.Model(random_network(3))
    assert memory * 2**20 / 8 / model._layout.state_size < model._layout.grid.steps
    assert model.gradient("delay", CONTROLS, 5, memory=memory).identical(model.gradient("delay", CONTROLS, 5))


def test_intervals_add_up_to_the_constant_control(cases):
    model = te.Model(seven_roads(cases))
    whole, parts = (model.gradient("delay", ["speed", "inflow"], count) for count in (1, 7))
    for name in ("gradient_speed", "gradient_inflow"):
        assert parts[name].sum("interval", skipna=False).values == pytest.approx(
            whole[name].values[..., 0], nan_ok=True
        )
    assert float(whole.objective) == pytest.approx(float(model.run(objective="delay").delay), rel=1e-12)


def test_objectives_add_up_by_weight_class_and_road(cases):
    model = te.Model(seven_roads(cases))

    def gradient(objective):
        result = model.gradient(objective, "speed")
        return np.append(result.gradient_speed, result.objective)

    first, others = "r1", ["r2", "r3", "r4", "r5", "r6", "r7"]
    for name in ("total_travel_time", "throughput"):
        pieces = [
            f"{name}@classes=fast",
            f"{name}@class=slow@road={first}",
            {"name": name, "classes": "slow", "roads": others},
        ]
        assert gradient(pieces) == pytest.approx(gradient(name))
    mixed = gradient(["2*delay", "max:0.5*throughput"])
    assert mixed == pytest.approx(2 * gradient("delay") - 0.5 * gradient("max:throughput"))


@pytest.mark.parametrize("rule", ["general", "priority", "max_flow", "buffer"])
@pytest.mark.parametrize("side_inflow", [0, 40])
def test_a_first_vehicle_toward_a_full_exit_delays_the_others(rule, side_inflow):
    """The side road is empty, or sends nobody that way. Trips that start after the end give it a second stream."""
    roads = {
        "am": {"turns": {"mx": 1}},
        "bm": {"turns": {"mx": 0 if side_inflow else 1, "my": 1 if side_inflow else 0}},
    }
    roads |= {"mx": {"capacity": 900}, "my": {}}
    roads["bm"]["priority"], roads["am"]["priority"] = 2, 1
    late = [{"origin": "b", "destination": "y", "flow": [["2 h", 100]]}]
    graph = network(roads, {"a": {"inflow": 1400}, "b": {"inflow": side_inflow}}, junction=rule, demand=late, dt=7)
    result = te.Model(graph).gradient("total_travel_time@roads=am", ["inflow", "turns"], check=True)
    checked = result.sel(check="turns bm -> mx" if side_inflow else "inflow b")
    assert float(checked.check_adjoint) == pytest.approx(float(checked.check_above), rel=1e-4)
    assert float(checked.check_adjoint) > 0.1


def test_a_first_vehicle_of_a_class_takes_its_own_turn():
    roads = {"am": {"turns": {"mx": 1}}, "bm": {"turns": {"mx": {"truck": 1}, "my": {"car": 1}}}}
    nodes = {"a": {"inflow": {"car": 1400}}, "b": {"inflow": 0}}
    graph = network(roads | {"mx": {"capacity": 900}, "my": {}}, nodes, classes={"car": {}, "truck": {"pce": 2}}, dt=7)
    result = te.Model(graph).gradient("total_travel_time@roads=am", "inflow", check=True)
    assert result.check_agrees.all()
    car, truck = result.gradient_inflow.sel(node="b").values.ravel()
    assert (car, truck > 0.5) == (pytest.approx(0, abs=1e-12), True)


@pytest.mark.parametrize(
    ("seed", "rule", "classes", "trips"), [(831304, "max_flow", 2, False), (246379, "signal", 1, True)]
)
def test_a_gridlock_does_not_blow_rounding_up_into_the_gradient(seed, rule, classes, trips):
    graph = random_network(seed, rule, "greenshields", classes, trips)
    graph.graph["duration"] = 1500
    model = te.Model(graph)
    assert "Gridlock" in model.run().warnings
    assert model.gradient("total_travel_time", ["speed", "inflow"], check=True).check_agrees.all()
