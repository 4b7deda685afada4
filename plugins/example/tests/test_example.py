import networkx as nx
import pytest

import trafficengine as te
from trafficengine.testing import assert_plugin, solve_junction


@pytest.mark.parametrize("name", ["proportional", "crawling_time", "speed_sign"])
def test_contract_and_derivatives(name):
    assert_plugin(name)


def test_a_full_exit_is_shared_in_proportion_to_demand():
    served = solve_junction("proportional", demand=[1500, 500], supply=[1000], share=[[1], [1]])
    assert served.ravel() == pytest.approx([0.5, 0.5])


def test_a_congested_merge_has_a_checked_gradient():
    graph = nx.DiGraph(junction="proportional", duration="10 min")
    graph.add_nodes_from([("west", {"inflow": 1500}), ("south", {"inflow": 900})])
    graph.add_edges_from([("west", "merge"), ("south", "merge")], length=500, speed=50)
    graph.add_edge("merge", "east", length=500, speed=30, capacity=900)
    result = te.Model(graph).gradient("crawling_time", ["speed", "inflow"], check=True)
    assert result["check_agrees"].all()
    assert (result["gradient_inflow"].sel(node=["west", "south"]) > 0).all()
