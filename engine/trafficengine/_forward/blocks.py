"""Shares a stage's blocks among the threads. Each takes its own, and then helps those that lag."""

from collections.abc import Callable
from itertools import count

from trafficengine._compiler.jit import inline, kernel
from trafficengine._compiler.team import Team, claim, meet
from trafficengine._forward.workspace import Member, Run, Span, Step
from trafficengine._layout.arrays import Net

_MOST_STAGES = 8
_stages = count(1)


def by_block(stage: Callable[[Run, Member, Span, Step], None]) -> Callable[[Team, Run, Member, Step], None]:
    """From a stage for one block, to a kernel that returns when the team has done all blocks."""
    on_block, turn = kernel(stage), next(_stages)

    def on_all_blocks(team: Team, run: Run, member: Member, step: Step) -> None:
        for block in member.order:
            if not claim(team, block, step.number * _MOST_STAGES + turn):
                break
            on_block(run, member, span_of(run.net, block), step)
        meet(team)

    on_all_blocks.__qualname__ = f"all_{stage.__name__}"  # compiled symbols need names of their own
    return inline(on_all_blocks)


@inline
def leads(member: Member) -> bool:
    """One thread does what is not by block."""
    return member.first_block == 0


@inline
def span_of(net: Net, block: int) -> Span:
    first_node, end_node = net.blocks.node_start[block], net.blocks.node_start[block + 1]
    first_road, end_road = net.nodes.road_start[first_node], net.nodes.road_start[end_node]
    first_cell, end_cell = net.roads.cell_start[first_road], net.roads.cell_start[end_road]
    return Span(block, first_node, end_node, first_road, end_road, first_cell, end_cell - first_cell)
