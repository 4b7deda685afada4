"""Keeps what the reverse sweep needs of each step: the state that it started from, and which nodes it solved."""

from trafficengine._core.jit.compiler import kernel
from trafficengine._core.jit.machine import view
from trafficengine._core.jit.sums import copy_to
from trafficengine._solver.forward.blocks import by_block
from trafficengine._solver.forward.nodes import solved_in
from trafficengine._solver.forward.workspace import Run, Scratch, Span, Step


@by_block
def keep_state(run: Run, scratch: Scratch, span: Span, step: Step) -> None:
    """Each block copies an equal part of the state."""
    kept = step.trajectory.states[step.number - step.trajectory.first_step]
    blocks = len(run.net.blocks.node_start) - 1
    first, end = len(kept) * span.block // blocks, len(kept) * (span.block + 1) // blocks
    copy_to(view(kept, first, end - first), view(step.state, first, end - first))


@kernel
def keep_solved(run: Run, span: Span, step: Step) -> None:
    kept, solved = step.trajectory.solved[step.number - step.trajectory.first_step], solved_in(run, span)
    copy_to(view(kept, span.first_node, len(solved)), solved)
