"""For `make lint`, not pytest: mypy must see the fields that a kernel reads. If it does not, the ignore is an error."""

from trafficengine._core.jit.compiler import kernel
from trafficengine._solver.forward.workspace import Run


@kernel
def slip(run: Run) -> float:
    right = run.ports.demand[0]
    return right + run.ports.suply[0]  # type: ignore[attr-defined]
