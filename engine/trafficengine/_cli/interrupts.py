"""Being told to end, by a job scheduler or a closed terminal, is the same as Ctrl-C."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def as_ctrl_c() -> Iterator[None]:
    """A signal that is ignored, as under nohup, or that the calling program handles, is left alone."""
    terminals = [stream for stream in (1, 2) if os.isatty(stream)]

    def interrupt(number: int, frame: object) -> None:
        for stream in terminals:
            if not os.isatty(stream):  # it has closed, and printing to it would fail before the best so far is saved
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        raise KeyboardInterrupt

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (each for each in signal.Signals if each.name in ("SIGTERM", "SIGHUP")):
                if signal.getsignal(number) == signal.SIG_DFL:
                    stack.callback(signal.signal, number, signal.signal(number, interrupt))
        yield
