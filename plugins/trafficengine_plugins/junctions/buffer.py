"""A junction that holds vehicles, like a roundabout: Bressan's survey, equations (2.17) to (2.19).

Road i sends min(D_i, c_i (M − q)), where M is the buffer's size and q its content. Here c_i = p_i K / M, with
K such that a half-full buffer throttles no road. q is taken at the end of the step, which keeps any size
stable and makes a shrinking buffer tend to the `priority` rule.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from trafficengine.plugin import Array, InputError, Junction, Node, quantity
from trafficengine_plugins.junctions.common import serve

DEFAULT_SIZE = 10.0  # car equivalents
_HALVINGS = 60


def prepare(settings: Mapping[str, Any], roads: Sequence[str]) -> list[float]:
    size = quantity(settings.get("size", DEFAULT_SIZE), "number")
    if size <= 0:
        raise InputError(f"a buffer's size is {size:g}; give a number of vehicles above zero, or use `priority`")
    return [size]


def solve(node: Node, served: Array) -> None:
    """Find the level s = K (1 − q/M) at which road i sends min(D_i, p_i s)."""
    size, top = node.parameters[0], 1e-9
    for i in range(len(node.demand)):
        top = max(top, 2 * node.capacity[i] / max(node.priority[i], 1e-3))
    # The overfill is piecewise linear and rising. Newton's method, kept in a bracket, lands on its root.
    low, high, level = 0.0, top, top
    for _ in range(_HALVINGS):
        content, slope = content_after(node, level)
        overfill = content + size * level / top - size
        root = level - overfill / (slope + size / top)
        if abs(root - level) <= 1e-13 * top:
            level = root
            break
        low, high = (low, level) if overfill > 0 else (level, high)
        level = root if low < root < high else (low + high) / 2
    for i in range(len(node.demand)):
        serve(node, served, i, node.priority[i] * level)


def content_after(node: Node, level: float) -> tuple[float, float]:
    """What the buffer holds after the step at this level, and the slope of that by the level."""
    hours, content, slope = node.dt / 3600, 0.0, 0.0
    for j in range(len(node.supply)):
        queue, growth = node.stored[j] - node.supply[j] * hours, 0.0
        for i in range(len(node.demand)):
            queue += min(node.demand[i], node.priority[i] * level) * node.share[i, j] * hours
            if node.priority[i] * level < node.demand[i]:
                growth += node.priority[i] * node.share[i, j] * hours
        if queue > 0:
            content, slope = content + queue, slope + growth
    return content, slope


BUFFER = Junction(
    "buffer",
    solve,
    prepare=prepare,
    settings=["size"],
    physics=["size"],
    mixes_classes=True,
    stores=True,
    first_in_first_out=True,
)
