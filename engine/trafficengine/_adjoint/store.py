"""Shares a gradient's memory between checkpoints and the trail, and says where the checkpoints go."""

import math

import numpy as np

from trafficengine._adjoint.trail import expected_sizes
from trafficengine._errors import InputError
from trafficengine._forward.trail import INNER
from trafficengine._forward.workspace import Trail
from trafficengine._layout.arrays import NONE, Floats
from trafficengine._layout.layout import Layout

DEFAULT_MEMORY = 384  # MiB, or LEAST_DEFAULT_STATES if that is more
LEAST_DEFAULT_STATES = 16
_WORKING_STATES = 3  # one that runs forward, one backward, and the derivative by that
_WORDS_PER_MIB = 2**20 // 8


class Store:
    """Its rows each hold a checkpoint, or the trail of at least one step. The first state needs no checkpoint."""

    def __init__(self, layout: Layout, memory: float | None) -> None:
        self.size, row = expected_sizes(layout)  # by step; each run of it corrects the guess
        self.rows = np.empty((min(_rows(layout.state_size, row, memory), len(self.size)), row))
        self.checkpoints: list[int] = []  # the step of each row's
        self.kept_below = np.empty(0)  # for the run at hand
        self._state_size = layout.state_size
        self._stacks = len(layout.net.blocks.node_start) - 1 + len(layout.actors), INNER + layout.net.classes

    def trail(self, start: int, end: int, kept: bool = True) -> Trail:
        """An empty one for these steps, in the free rows."""
        self.size[start:end] = 0
        words = self.rows[len(self.checkpoints) if kept else len(self.rows) :].reshape(-1)
        return Trail(words, np.zeros(1, np.int64), np.full(self._stacks, NONE), self.size, self.kept_below)

    def resume(self, state: Floats, end: int) -> int:
        """Load the last checkpoint before `end`, and give its step, or 0 if there is none."""
        self.checkpoints = [step for step in self.checkpoints if step < end]
        if not self.checkpoints:
            return 0
        state[: self._state_size] = self.rows[len(self.checkpoints) - 1, : self._state_size]
        return self.checkpoints[-1]

    def offer(self, state: Floats, step: int, end: int) -> None:
        """Make this a checkpoint, if the sweep will come back to it and a row can be spared."""
        if self.way_to_go(step, end) and len(self.checkpoints) < len(self.rows) - 1:
            self.rows[len(self.checkpoints), : self._state_size] = state[: self._state_size]
            self.checkpoints.append(step)

    def way_to_go(self, start: int, end: int) -> int:
        """The steps to the next checkpoint, or 0 if the trail to `end` should fit."""
        words, row = np.cumsum(self.size[start:end]), self.rows.shape[1]
        free = len(self.rows) - len(self.checkpoints)
        if words[-1] <= free * row:
            return 0
        rest_fits = int(np.searchsorted(words, words[-1] - free * row)) + 1
        if free == 1:
            return rest_fits
        rows = next_checkpoint(math.ceil(words[-1] / row), free)
        return min(rest_fits, int(np.searchsorted(words, rows * row, "right")))


def next_checkpoint(steps: int, slots: int) -> int:
    """How far to go before storing a state, to reverse `steps` steps with the least recomputation.

    With s slots and each step computed at most t times, C(s + t − 1, t) steps can be reversed
    (Griewank and Walther 2000, doi:10.1145/347837.347846).
    """

    def reach(slots: int, times: int) -> int:
        return math.comb(slots + times - 1, times)

    times = 2
    while reach(slots, times) < steps:
        times += 1
    return min(reach(slots, times - 1), steps - reach(slots - 1, times - 1))


def _rows(state_size: int, row: int, memory: float | None) -> int:
    working = _WORKING_STATES * state_size
    if memory is None:
        return max((DEFAULT_MEMORY * _WORDS_PER_MIB - working) // row, LEAST_DEFAULT_STATES)
    least = (working + 2 * state_size) / _WORDS_PER_MIB
    if not least <= memory < math.inf:
        raise InputError(
            f"memory = {memory:g} MiB cannot hold this network's states; give at least {1.002 * least:.3g}"
        )
    return max(int(memory * _WORDS_PER_MIB - working) // row, 1)
