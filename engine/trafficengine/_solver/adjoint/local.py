"""One junction rule by itself, compiled just as the time loop has it. For checkers and tests."""

from typing import Any

import numpy as np

from trafficengine._core.jit import tape
from trafficengine._core.jit.compiler import entry, inline
from trafficengine._core.jit.machine import address_of, call, view
from trafficengine._core.jit.numbers import taped, taped_array
from trafficengine._solver.adjoint.plugin_kernels import taped_rule
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.forward.plugin_kernels import compiling, rule_kernel
from trafficengine.plugin import Junction, Node

# The order of a node's numbers in one vector. The work array and the served fractions follow them.
FIELDS = ("demand", "supply", "share", "priority", "capacity", "stored")


def flat(node: Node) -> Floats:
    return np.concatenate([getattr(node, name).ravel() for name in FIELDS])


def served_by(rule: Junction, node: Node, numbers: Floats | None = None) -> Floats:
    """`numbers` replace the node's own."""
    with compiling(f"the junction {rule.name!r}"):
        address = rule_kernel(rule.solve)
    memory = _memory(node, flat(node) if numbers is None else numbers)
    _solve(address, memory, node)
    return memory[-node.share.size :].reshape(node.share.shape)


def derivatives(rule: Junction, node: Node, weights: Floats) -> Floats:
    """Of Σ weights × served, by each of the node's numbers."""
    memory = _memory(node, flat(node))
    gradient, log = np.zeros(len(memory)), np.empty(10**6 * tape.WORDS_PER_ENTRY)
    _differentiate(taped_rule(rule)[0], memory, node, weights.ravel(), gradient, np.empty(3 * len(memory)), log)
    return gradient[: len(flat(node))]


def _memory(node: Node, numbers: Floats) -> Floats:
    return np.concatenate([numbers, np.zeros(node.work.size), np.ones(node.share.size)])


@inline
def _call(address: int, memory: Any, like: Node) -> None:
    n, m = like.share.shape
    rest = n + m + n * m
    node = Node(
        view(memory, 0, n), view(memory, n, m), view(memory, n + m, (n, m)), view(memory, rest, n),
        view(memory, rest + n, n), view(memory, rest + 2 * n, m), view(memory, rest + 2 * n + m, like.work.shape),
        like.parameters, like.time, like.dt,
    )  # fmt: skip
    call(address, (node, view(memory, len(memory) - n * m, (n, m)), view(memory, 0, 0)))


@entry
def _solve(address: int, memory: Floats, like: Node) -> None:
    _call(address, memory, like)


@entry
def _differentiate(
    address: int, values: Floats, like: Node, weights: Floats, gradient: Floats, room: Floats, log_memory: Floats
) -> None:
    log, memory = tape.start(log_memory), taped_array(room)
    for k in range(len(values)):
        memory[k] = taped(values[k], address_of(gradient, k), log)
    _call(address, memory, like)
    for k in range(len(weights)):
        tape.collect(memory[len(values) - len(weights) + k].slot, weights[k])
    tape.sweep(log)
