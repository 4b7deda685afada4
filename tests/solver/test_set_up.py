"""What reading a network a column at a time, and keeping its compiled code, must not change."""

import gc
import weakref
from typing import NamedTuple

import networkx as nx
import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import trafficengine as te
from networks import network, random_network
from trafficengine._core.jit.fingerprint import _parts
from trafficengine._core.jit.packing import Packed
from trafficengine._network.io.records import Records
from trafficengine._network.turning import onward_roads
from trafficengine._routing.en_route import drivers
from trafficengine._solver.adjoint.step import retreat
from trafficengine._solver.discretize import net
from trafficengine._solver.forward.step import advance
from trafficengine.plugin import Objective, Term, hookimpl

ENDS = st.lists(st.tuples(*[st.sampled_from("abcde")] * 2), min_size=1, max_size=14)


@given(ENDS)
def test_records_list_roads_in_the_order_of_networkx(ends):
    roads, graph = [{"road": k} for k in range(len(ends))], nx.MultiDiGraph()
    graph.add_nodes_from("edcba")
    graph.add_edges_from((*pair, road) for pair, road in zip(ends, roads, strict=True))
    records = Records.between({}, {name: {} for name in graph}, roads, *zip(*ends, strict=True))
    assert list(records.parts().edges) == list(graph.edges(data=True))


@given(ENDS, st.sets(st.sampled_from("abcde")), st.sets(st.integers(0, 13)))
def test_unstated_turns_are_the_onward_roads_by_capacity(ends, zones, banned):
    roads = {f"{a}{b}{k}": {"capacity": 500 + 100 * k} for k, (a, b) in enumerate(ends)}
    for name, road in list(roads.items())[::2]:
        road["banned_turns"] = [other for other in roads if other[0] == name[1] and int(other[2:]) in banned]
    nodes = {name: {"through": False} for name in zones} | {ends[0][0]: {"inflow": 1}}
    scenario = te.Model(network(roads, nodes))._layout.scenario
    for road in scenario.roads:
        capacities = {index: scenario.roads[index].physics.capacity for index in onward_roads(scenario, road)}
        shares = {index: by_class[0].values[0] for index, by_class in road.turns.items()}
        assert shares == pytest.approx({index: own / sum(capacities.values()) for index, own in capacities.items()})


def test_faults_come_together_road_by_road_and_equal_values_are_told_apart():
    roads = {"ab": {"lanes": 1, "turns": {"bc": 2.0}}, "bc": {"lanes": True, "speed": -1}, "cd": {"capacty": 5}}
    with pytest.raises(te.InputError) as caught:
        te.Model(network(roads))
    places = [problem.partition(":")[0] for problem in caught.value.problems]
    assert places == ["road 'ab', turns.bc", "road 'bc', speed", "road 'bc', lanes", "road 'cd'"]


@pytest.mark.parametrize("routing", ["equilibrium", "reactive"])
def test_a_model_is_freed_without_the_collector(routing):
    """So a large one gives its memory back at once."""
    graph = te.load(random_network(1, trips=True), {"routing": routing})
    gc.disable()
    try:
        model = te.Model(graph)
        model.run(), model.gradient("delay", "speed")
        scenario = weakref.ref(model._layout.scenario)
        del model
        assert scenario() is None
    finally:
        gc.enable()


@pytest.mark.parametrize("function", [advance, retreat, drivers.act, drivers.pull_back])
def test_a_kernel_s_fingerprint_holds_no_address(function):
    """Else every process would compile it again."""
    assert [part for part in _parts(function, (), {}) if " at 0x" in part] == []


def last_parameter(cell):
    return cell.vehicles * cell.parameters[int(cell.parameters[0])]


def test_a_plugin_may_count_from_the_end():
    class Plugin:
        @hookimpl
        def trafficengine_objectives(self):
            return [Objective("thrice", [Term(last_parameter, parameters=[-1.0, 5.0, 3.0])])]

    result = te.Model(network({"ab": {}}, {"a": {"inflow": 100}}), plugins=[Plugin()]).run(objective="thrice")
    assert result.thrice.item() == pytest.approx(3 * result.total_travel_time.item())


def test_threads_that_share_out_blocks_change_no_digit_of_a_frame_or_a_gradient(monkeypatch):
    monkeypatch.setattr(net, "BLOCK_CELLS", 2)
    graph = te.load(random_network(3, trips=True), {"save_every": 4, "demand_scale": 3})
    one, two = (te.Model(graph, threads=threads) for threads in (1, 2))
    assert one.run().queue.any()
    assert one.run().equals(two.run())
    np.testing.assert_array_equal(*(model.gradient("delay", "speed").gradient_speed for model in (one, two)))


def test_batches_change_neither_the_scenario_nor_where_a_fault_is_said_to_be(monkeypatch):
    graph = random_network(4)
    whole = te.Model(graph).run()
    for module in ("columns", "turning"):
        monkeypatch.setattr(f"trafficengine._network.{module}.BATCH", 3)
    assert te.Model(graph).run().identical(whole)

    *_, last = list(graph.edges(data=True))[-1]
    last["lanes"] = -1
    with pytest.raises(te.InputError, match=f"road '{last['road']}', lanes"):
        te.Model(graph)


class Inner(NamedTuple):
    table: np.ndarray
    last: bool


class Outer(NamedTuple):
    first: bool
    second: bool
    inner: Inner
    after: bool
    count: int
    level: float


def test_a_kernel_finds_each_member_of_a_packed_tuple():
    @numba.njit
    def read(outer):
        outer.inner.table[1, 2] += 1
        return (
            outer.first,
            outer.second,
            outer.inner.table.shape,
            outer.inner.last,
            outer.after,
            outer.count,
            outer.level,
        )

    table = np.zeros((2, 3), np.int8)
    packed = Packed(Outer(False, True, Inner(table, False), True, -7, 0.25))
    assert read(packed) == (False, True, (2, 3), False, True, -7, 0.25)
    assert table.tolist() == [[0, 0, 0], [0, 0, 1]]
