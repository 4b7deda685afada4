"""Small cases whose answers are known by hand, and on which a plausible engine is silently wrong."""

import csv
import warnings

import networkx as nx
import numpy as np
import pytest

import trafficengine as te
from trafficengine._core.jit.compiler import entry
from trafficengine.plugin import Objective, Term, hookimpl


@pytest.mark.parametrize(("rule", "hours"), [("fifo", 287.5), ("non_fifo", 269.7)])
@pytest.mark.parametrize("end", [1800, 1800.001])
def test_the_only_road_to_a_destination_carries_all_its_trips(rule, hours, end):
    """Flows that end together have a steady mix, which tempts the engine to carry them as one."""
    demand = [
        {"origin": "a", "destination": "p", "flow": [[0, 2100], [1800, 0]]},
        {"origin": "a", "destination": "q", "flow": [[0, 900], [end, 0]]},
    ]
    graph = nx.DiGraph(duration=7200, dt=5, demand=demand)
    graph.add_node("f", junction=rule)
    graph.add_edge("a", "f", length=5000, speed=90, lanes=2, capacity=2000)
    graph.add_edge("f", "p", length=1000, speed=90, lanes=2, capacity=2000)
    graph.add_edge("f", "q", road="off", length=500, speed=45, capacity=600)
    result = te.run(graph)
    assert result.exits.sel(road="off")[-1].item() == pytest.approx(450, abs=0.01)
    assert result.arrivals.to_series().to_dict() == pytest.approx({"p": 1050, "q": 450}, abs=0.01)
    assert result.total_travel_time.item() == pytest.approx(hours, abs=0.05)


def signal(cycle, green, speed, flow):
    """An hour's traffic on 1.2 km, at the default step. The saturation flow is 1,800 veh/h."""
    graph = nx.DiGraph(duration=4500)
    graph.add_node("a", inflow=[[0, flow], [3600, 0]])
    phases = [{"duration": green, "green": ["in"]}, {"duration": cycle - green, "green": []}]
    graph.add_node("s", junction={"type": "signal", "phases": phases})
    graph.add_edge("a", "s", road="in", length=1000, speed=speed, capacity=1800)
    graph.add_edge("s", "e", road="out", length=200, speed=speed, capacity=1800)
    return te.run(graph)


@pytest.mark.parametrize(("cycle", "green"), [(40, 17), (60, 15), (75, 45), (90, 40), (120, 83)])
@pytest.mark.parametrize(("speed", "saturation"), [(30, 0.9), (50, 0.3), (80, 0.75)])
def test_delay_at_a_signal_is_webster_s_uniform_delay(cycle, green, speed, saturation):
    flow = saturation * 1800 * green / cycle
    webster = (cycle - green) ** 2 / (2 * cycle * (1 - flow / 1800))
    assert 3600 * signal(cycle, green, speed, flow).delay.item() / flow == pytest.approx(webster, rel=0.03)


def test_the_summary_the_table_and_the_report_of_a_signal_go_by_the_fluxes(tmp_path):
    """600 vehicles drive 1.2 km in 86.4 s, and wait 20.83 s."""
    result = signal(90, 40, 50, 600)
    assert (result.distance_driven.item(), result.mean_speed.item()) == pytest.approx((720, 40.3), rel=0.002)
    te.export(result, tmp_path / "roads.csv")
    approach, _ = csv.DictReader((tmp_path / "roads.csv").read_text("utf-8-sig").splitlines())
    found = [float(approach[name]) for name in ("vehicle_km", "delay_vehicle_hours", "mean_speed_km_h")]
    assert found == pytest.approx([600, 20.83 / 6, 3600 / (72 + 20.83)], rel=0.01)
    te.report(result, output=tmp_path / "page.html")
    leading = (tmp_path / "page.html").read_text("utf-8").partition("<dl class=main>")[2].partition("</dl>")[0]
    assert all(f"<strong>{figure}" in leading for figure in ("720", "3.4", "40.3"))
    assert "travel distance" not in leading


def vehicles(cell):
    return cell.vehicles


@pytest.mark.parametrize("misfit", [1e-1, 1e-4, 1e-8])
def test_the_gradient_of_a_misfit_is_exact_however_good_the_fit(misfit):
    """Below its target, the misfit falls as fast as the time rises."""
    graph = nx.DiGraph(duration=1800, dt=5, cell_length=200)
    graph.add_node("a", inflow=1000)
    graph.add_edge("a", "b", length=2000, speed=90, speed_limit=70)
    target = te.run(graph).total_travel_time.item() * (1 + misfit)

    class Misfit:
        @hookimpl
        def trafficengine_objectives(self):
            return [Objective("misfit", [Term(vehicles)], combine=lambda hours: ((hours - target) ** 2) ** 0.5)]

    gradient = te.Model(graph, plugins=[Misfit()]).gradient("misfit", "speed")
    assert gradient.gradient_speed.item() == pytest.approx(0.19182, abs=1e-5)


def test_the_last_of_a_platoon_is_as_fast_as_the_first():
    graph = nx.DiGraph(duration=7200, demand=[{"origin": "a", "destination": "d", "flow": [[600, 1000], [1800, 0]]}])
    graph.add_weighted_edges_from([("a", "b", 10100), ("b", "c", 2100), ("c", "d", 1100)], "length", speed=90)
    seconds = te.route_travel_time(te.run(graph), ["a-b", "b-c", "c-d"])
    assert seconds.sel(departure_time=slice(0, 6000)).values == pytest.approx(532, abs=0.5)


def incident(**site):
    """3,000 veh/h for 90 minutes take 562.5 h in free flow. Gives the delay and the warnings."""
    graph, road = nx.DiGraph(duration=7200, dt=5), {"speed": 90, "lanes": 2, "capacity": 2000}
    graph.add_node("a", inflow=[[0, 3000], [5400, 0]])
    graph.add_edge("a", "b", length=10000, **road)
    graph.add_edge("b", "c", length=250, **road | site)
    graph.add_edge("c", "d", length=1000, **road)
    result = te.run(graph)
    return result.total_travel_time.item() - 562.5, result.attrs["warnings"]


@pytest.mark.parametrize(
    "site",
    [
        {"lanes": [[0, 2], [1200, 1], [2400, 2]]},
        {"capacity": [[0, 2000], [1200, 1000], [2400, 2000]]},
        {"metering": [[1200, 2000], [2400, 4000]]},
    ],
)
def test_a_lane_that_is_closed_for_20_minutes_costs_what_a_point_queue_does(site):
    assert incident(**site) == (pytest.approx(111.1, rel=0.02), "[]")


def test_a_first_value_that_holds_before_its_start_is_warned_of():
    delay, said = incident(capacity=[[1200, 1000], [2400, 2000]])
    assert delay == incident(capacity=[[0, 1000], [2400, 2000]])[0]
    assert all(words in said for words in ("`capacity`", "'b-c'", "holds from 0 s"))


def test_a_scenario_is_laid_over_a_graph_and_leaves_it_as_it_is():
    graph = nx.DiGraph(duration=600)
    graph.add_node("a", inflow=1000)
    graph.add_edge("a", "b", length=1000, speed=50, metering=[[0, np.float32(600)]])
    before = repr(nx.node_link_data(graph, edges="edges"))
    with warnings.catch_warnings(action="error"):
        model = te.Model(graph)
    best = model.optimize("total_travel_time", "metering", evaluations=3)
    scenario = model.scenario(best)
    for result in (te.run(graph, scenario), te.run(te.load(graph, [scenario, {"save_every": 60}]))):
        assert result.total_travel_time.item() == pytest.approx(best.objective.item())
    assert best.objective < best.initial_objective
    assert repr(nx.node_link_data(graph, edges="edges")) == before


def add(x):
    return x + 1234.5


def test_a_damaged_kernel_is_compiled_again(tmp_path, monkeypatch):
    """The damage is to a constant in the machine code, which would load and give a wrong answer."""
    monkeypatch.setenv("TRAFFICENGINE_CACHE", str(tmp_path))
    assert entry(add)(1.0) == 1235.5
    (kernel,) = tmp_path.iterdir()
    whole, right, wrong = kernel.read_bytes(), np.float64(1234.5).tobytes(), np.float64(7).tobytes()
    assert right in whole
    kernel.write_bytes(whole.replace(right, wrong))
    assert entry(add)(1.0) == 1235.5
    assert wrong not in kernel.read_bytes()
