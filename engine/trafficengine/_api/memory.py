"""Says what to do when a gradient does not fit the machine."""

from collections.abc import Iterator
from contextlib import contextmanager

from trafficengine._core.errors import InputError


class TooLarge(InputError, MemoryError):
    pass


@contextmanager
def explaining_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        detail = f" ({error})" if str(error) else ""
        raise TooLarge(
            f"this machine's memory is too small for the gradient{detail}; give a lower `memory` so that fewer states "
            "are stored, fewer `intervals`, fewer roads under `controls`, or a longer `dt`, which makes fewer cells"
        ) from error
