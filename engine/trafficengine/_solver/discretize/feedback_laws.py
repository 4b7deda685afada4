"""Feedback laws, u = k(x), make inputs depend on the state: controllers, and drivers who choose their route.

The control stage calls each by address, so each is compiled by itself, and only when it is used:

    act(state, memory, inputs, integers, numbers, step) -> float
    pull_back(state, memory, inputs, integers, numbers, step, memory_bar, state_bar, inputs_bar) -> float

`act` updates its `memory`, which is part of the state, so a checkpoint holds it. It may read the state up to
`Net.memory_slot`, and `Inputs.all`. The memory starts with what it sets, which changes only in a step that SETS.
`pull_back` gets the memory from before the step. It turns `memory_bar`, the derivative by the new memory, into that by
the old, and adds to the other two. Neither's result is used.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from trafficengine._solver.discretize.arrays import Floats, Ints

IDLE, LOOKS, SETS = range(3)  # what a feedback law does in a step: nothing, update its memory, or set its inputs too


@dataclass(frozen=True, eq=False)
class FeedbackLaw:
    name: str  # words that name it in an error
    act: Callable[..., float]  # plain functions, which may call kernels
    pull_back: Callable[..., float]
    due: NDArray[np.int8]  # by step, with one more for the last state: IDLE, LOOKS or SETS
    low: Ints  # memory[k] goes to the inputs from low[k] up to high[k], in place of any schedule; see `wished`
    high: Ints
    memory: Floats  # at the start
    integers: Ints  # its own tables and scratch; each simulator has a copy
    numbers: Floats
    switches: bool = False  # what it sets jumps with the state, which a gradient does not see
    # Where its `numbers` hold a factor on the derivatives by the state, and a sum that measures those; see `chaos.py`.
    dials: tuple[int, int] | None = None
    heeds: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # it SETS whenever one of these inputs changes
