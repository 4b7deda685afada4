"""Hands a result's memory on to the next run, once nothing refers to it. Fresh memory takes a tenth of a short run."""

import weakref
from collections import deque

import numpy as np

from trafficengine._layout.arrays import Floats

_MOST_KEPT = 2**28  # bytes
_spare: deque[Floats] = deque(maxlen=1)


def recycled(size: int) -> Floats:
    """Like `np.empty`."""
    try:
        memory = _spare.pop()
    except IndexError:
        memory = np.empty(0)
    if len(memory) != size:
        memory = np.empty(size)
    lent = np.frombuffer(memory.data)  # its views refer to it, and not past it to `memory`
    if memory.nbytes <= _MOST_KEPT:
        weakref.finalize(lent, _spare.append, memory)
    return lent
