"""How many states a gradient may keep, and which, when the whole trajectory does not fit."""

import math

from trafficengine._core.errors import InputError
from trafficengine._solver.discretize.layout import Layout

DEFAULT_MEMORY = 384  # MiB, or LEAST_DEFAULT_STATES if that is more
LEAST_DEFAULT_STATES = 16
_WORKING_STATES = 3  # the one that runs forward, the derivative by it, and a spare
_LEAST_ROWS = 2  # the first state, and one to work from
_MIB = 2**20


def rows_within(memory: float | None, layout: Layout) -> int:
    """The rows of a `Trajectory` that fit so many MiB. Each is a state, and a flag for each node."""
    state = 8 * layout.state_size
    working, row = _WORKING_STATES * state, state + len(layout.net.nodes.rule)
    if memory is None:
        return max((DEFAULT_MEMORY * _MIB - working) // row, LEAST_DEFAULT_STATES)
    least = (working + _LEAST_ROWS * state) / _MIB
    if not least <= memory < math.inf:
        raise InputError(
            f"memory = {memory:g} MiB cannot hold this network's states; give at least {1.002 * least:.3g}"
        )
    return max(int(memory * _MIB - working) // row, _LEAST_ROWS)


def next_checkpoint(steps: int, rows: int) -> int:
    """How far to go before storing a state, to reverse `steps` steps with the least recomputation.

    With s rows and each step computed at most t times, C(s + t − 1, t) steps can be reversed
    (Griewank and Walther 2000, doi:10.1145/347837.347846).
    """

    def reach(rows: int, times: int) -> int:
        return math.comb(rows + times - 1, times)

    times = 2
    while reach(rows, times) < steps:
        times += 1
    return min(reach(rows, times - 1), steps - reach(rows - 1, times - 1))
