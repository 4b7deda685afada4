"""Keeps the garbage collector out of the way while much is built and little thrown away."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def uncollected() -> Iterator[None]:
    """It would spend as long again searching a growing network."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def lasting() -> Iterator[None]:
    """For imports. What they build joins the oldest generation at once, and is not searched on its way there."""
    with uncollected():
        yield
        if not gc.get_freeze_count():  # else the program has frozen objects of its own
            gc.freeze()
            gc.unfreeze()
