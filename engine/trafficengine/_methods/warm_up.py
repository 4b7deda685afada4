"""Compiles the reverse sweep and nothing of the time loop, on a made-up road. See `_compiler/ahead.py`."""

import networkx as nx

from trafficengine._adjoint.step import retreat
from trafficengine._forward.workspace import NO_TRAJECTORY
from trafficengine._methods.setup import Setup
from trafficengine._studies.controls import Controls, sections_of
from trafficengine._studies.problem import Problem


def main() -> None:
    graph = nx.DiGraph(duration=60)
    graph.add_edge("a", "b", length=100, speed=50)
    graph.nodes["a"]["inflow"] = 100
    layout = Setup(graph, (), 1).layout
    adjoint = Problem([], Controls(layout, sections_of(layout, "speed", 1)), threads=1).adjoint
    adjoint.simulator.call(
        adjoint.crew, retreat, NO_TRAJECTORY, adjoint._packed, adjoint.by_state, adjoint._spare, 0, 0
    )


if __name__ == "__main__":
    main()
