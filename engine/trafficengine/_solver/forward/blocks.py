"""Shares a stage's blocks among the threads, by work stealing: each takes its own, then those that others have left."""

from collections.abc import Callable
from typing import Any, TypeVar

from trafficengine._core.jit.compiler import inline, kernel
from trafficengine._core.jit.team import Team, claim, meet, turn_of
from trafficengine._solver.discretize.arrays import Net
from trafficengine._solver.forward.workspace import Run, Span

M = TypeVar("M")  # a `Scratch` and a `Step`, or those of the reverse sweep
S = TypeVar("S")


def by_block(stage: Callable[[Run, M, Span, S], None]) -> Callable[[Team, Run, M, S], None]:
    """From a stage for one block, to a kernel that returns when the team has done all blocks."""
    on_block = kernel(stage)

    def on_all_blocks(team: Team, run: Run, scratch: Any, step: Any) -> None:
        share, turn = scratch.share, turn_of(team)
        for piece in share.order:
            if not claim(team, piece, turn):
                break
            for block in range(share.piece_start[piece], share.piece_start[piece + 1]):
                on_block(run, scratch, span_of(run.net, block), step)
        meet(team)

    on_all_blocks.__qualname__ = f"all_{stage.__name__}"  # compiled symbols need names of their own
    return inline(on_all_blocks)


@inline
def leads(scratch: Any) -> bool:
    """Whether this is the one thread that does the serial parts of a step."""
    return scratch.share.order[0] == 0


@inline
def span_of(net: Net, block: int) -> Span:
    first_node, end_node = net.blocks.node_start[block], net.blocks.node_start[block + 1]
    first_road, end_road = net.nodes.road_start[first_node], net.nodes.road_start[end_node]
    first_cell, end_cell = net.roads.cell_start[first_road], net.roads.cell_start[end_road]
    return Span(block, first_node, end_node, first_road, end_road, first_cell, end_cell - first_cell)
