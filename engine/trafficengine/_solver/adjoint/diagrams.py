"""The transpose of `forward.roads.evaluate_at`."""

from trafficengine._core.jit.compiler import inline
from trafficengine._core.jit.machine import call
from trafficengine._solver.adjoint.workspace import Gradient
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.forward.roads import cells_of, diagram_run
from trafficengine._solver.forward.workspace import Run, Span, Traffic


@inline
def evaluate_vjp(
    run: Run, gradient: Gradient, span: Span, c: int, density: Floats, inverse: Floats, bar: Traffic
) -> None:
    """Add to `bar.density`, and to the derivatives by the diagrams' numbers."""
    blocks, inputs_bar = run.net.blocks, cells_of(run.net, gradient.inputs.speed, span, c)
    for index in range(blocks.run_start[span.block], blocks.run_start[span.block + 1]):
        diagram, at, cells = diagram_run(run, span, c, index)
        own_bar = Traffic(bar.density[at:], bar.demand[at:], bar.supply[at:], bar.speed[at:])
        arguments = cells, density[at:], inverse[at:], own_bar, inputs_bar[at:]
        call(gradient.diagram_kernels[diagram], arguments)
        if len(gradient.shape_kernels):
            call(gradient.shape_kernels[diagram], arguments)
