"""Keeps the garbage collector out of the way while much is built and little thrown away."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_MANY = 500_000  # objects; the collector would search them three times, for a second in all


@contextmanager
def uncollected(lasting: bool = False) -> Iterator[None]:
    """It would spend as long again searching a growing network.

    What is `lasting`, as imports are, or is very much, joins the oldest generation at once. No network refers to
    itself, so one is freed without the collector.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
        if (lasting or gc.get_count()[0] > _MANY) and not gc.get_freeze_count():  # else the program froze its own
            gc.freeze()
            gc.unfreeze()
    finally:
        if was_enabled:
            gc.enable()
