"""The tape (Wengert list) of reverse-mode differentiation, behind Taped numbers.

A tape is an array of 8-byte words, known by its address. The first word is the address of the next free entry and the
second that of the end. An entry is one result y = f(a, b): its adjoint y_bar, then the address of a_bar and ∂f/∂a, and
the same for b. The sweep adds y_bar × ∂f/∂a to a_bar, from the last entry to the first.
"""

from typing import Any

import numpy as np

from trafficengine._core.jit.compiler import inline, kernel
from trafficengine._core.jit.machine import address_of, peek, poke

WORDS_PER_ENTRY = 5
_HEADER, _ENTRY = 16, 8 * WORDS_PER_ENTRY  # bytes


@kernel
def start(memory: Any) -> int:
    """An empty tape in an array of floats."""
    tape = address_of(memory, 0)
    poke(tape, tape + _HEADER)
    poke(tape + 8, address_of(memory, len(memory) - WORDS_PER_ENTRY))
    return tape


@inline
def record(tape: int, slot_a: int, a_bar: float, slot_b: int, b_bar: float) -> int:
    """Log one operation, and give the address where its result's derivative collects."""
    if tape == 0:  # both operands are constants
        return 0
    entry = peek(tape, np.int64)
    if entry >= peek(tape + 8, np.int64):
        return 0
    poke(tape, entry + _ENTRY)
    poke(entry, 0.0)
    poke(entry + 8, slot_a)
    poke(entry + 16, a_bar)
    poke(entry + 24, slot_b)
    poke(entry + 32, b_bar)
    return entry


@inline
def collect(slot: int, amount: float) -> None:
    if slot != 0:
        poke(slot, peek(slot, np.float64) + amount)


@kernel
def sweep(tape: int) -> bool:
    """Pass the derivatives back from results to operands, and empty the tape. False if it had overflowed."""
    entry = peek(tape, np.int64)
    complete = entry < peek(tape + 8, np.int64)
    while entry > tape + _HEADER:
        entry -= _ENTRY
        derivative = peek(entry, np.float64)
        if derivative != 0:
            collect(peek(entry + 8, np.int64), derivative * peek(entry + 16, np.float64))
            collect(peek(entry + 24, np.int64), derivative * peek(entry + 32, np.float64))
    poke(tape, entry)
    return complete
