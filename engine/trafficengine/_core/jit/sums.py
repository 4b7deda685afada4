"""Whole arrays summed, searched, copied and cleared, in loops that the compiler vectorises."""

from typing import Any

from trafficengine._core.jit.compiler import kernel, summing


@summing
def sum_of(values: Any) -> float:
    total = 0.0
    for k in range(len(values)):
        total += values[k]
    return total


@kernel
def any_in(values: Any) -> bool:
    found = False
    for k in range(len(values)):
        found |= values[k] != 0
    return found


@kernel
def copy_to(target: Any, source: Any) -> None:
    for k in range(len(target)):
        target[k] = source[k]


@kernel
def clear(values: Any) -> None:
    for k in range(len(values)):
        values[k] = 0.0
