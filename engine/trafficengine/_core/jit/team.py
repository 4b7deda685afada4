"""Threads that run one kernel side by side and meet at barriers.

They stay inside compiled code for many steps, so a meeting costs a fraction of a microsecond.
"""

import ctypes
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trafficengine._core.jit.compiler import inline, kernel, specialised
from trafficengine._core.jit.machine import address_of, atomic_add, atomic_peek, atomic_swap, call_c

_APART = 16  # signals, so that each has its cache line
_ARRIVED, _STOPPED, _CLAIMED = 0, _APART, 2 * _APART
_SPINS_BEFORE_YIELD = 4000
_FIRST_STEPS = 8
_BRIEF = 0.1  # s; Ctrl-C has its chance only between calls, and each costs up to a millisecond
_PATIENCE = 0.02  # s; even an idle machine can keep a thread waiting for a few ms


class Team(NamedTuple):
    size: int
    signals: NDArray[np.int64]
    give_way: int  # the address of the system's call that yields the processor


class _Stopped(Exception):
    """Another thread has failed."""


@kernel
def meet(team: Team) -> None:
    """A spinning barrier: wait for the other threads."""
    if team.size == 1:
        return
    arrived, stopped = address_of(team.signals, _ARRIVED), address_of(team.signals, _STOPPED)
    everyone = (atomic_add(arrived, 1) // team.size + 1) * team.size
    spins = 0
    while atomic_peek(arrived) < everyone:
        spins += 1
        if spins > _SPINS_BEFORE_YIELD:
            if atomic_peek(stopped):
                raise _Stopped
            call_c(team.give_way)


@inline
def turn_of(team: Team) -> int:
    """The number of the next barrier, from 1. It cannot change until this thread has reached that barrier."""
    return atomic_peek(address_of(team.signals, _ARRIVED)) // team.size + 1


@inline
def claim(team: Team, piece: int, turn: int) -> bool:
    """Whether this thread is the first to ask for a piece of work since the last meeting."""
    return team.size == 1 or atomic_swap(address_of(team.signals, _CLAIMED + piece * _APART), turn) != turn


@cache
def _give_way() -> int:
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0


class _Load:
    """What this process has learnt of the machine's other work.

    Threads that meet every few microseconds crawl once one of them has to share its core. So calls start
    short, and calls in which a thread is kept waiting send the work back to one thread for a while.
    """

    trusted_steps = _FIRST_STEPS
    busy_until = 0.0
    lost = 0.0  # s that the latest calls kept a thread waiting, beyond 40% of their time

    @classmethod
    def busy(cls) -> bool:
        return time.monotonic() < cls.busy_until

    @classmethod
    def learn(cls, elapsed: float, least_worked: float) -> None:
        cls.lost = min(max(0.0, cls.lost + 0.6 * elapsed - least_worked), _PATIENCE)
        if cls.lost == _PATIENCE:
            cls.trusted_steps, cls.busy_until = _FIRST_STEPS, time.monotonic() + 20 * elapsed
        else:
            cls.trusted_steps = min(2 * cls.trusted_steps, sys.maxsize)


class ThreadPool:
    """Calls `function(team, scratch, *arguments)` once for each thread's scratch, all at the same time.

    `alone` is the scratch of one thread that does all the work, for when the machine is busy.
    """

    def __init__(self, scratches: Sequence[Any], alone: Any = None, pieces: int = 0) -> None:
        self.scratches, self.alone = scratches, alone if len(scratches) > 1 else None
        self.pieces = pieces  # how many there are to `claim`
        self.executor = ThreadPoolExecutor(max(1, len(scratches) - 1))  # it starts threads only when used
        self.compiled: dict[Any, Callable[..., None]] = {}

    def spans(self, steps: int, length: int) -> Iterator[tuple[int, int]]:
        """Cut a number of steps into the ranges to take in one call each. They grow from `length` while brief."""
        done = 0
        while done < steps:
            allowed = length if self.alone is None or _Load.busy() else min(length, _Load.trusted_steps)
            began = time.monotonic()
            yield done, (done := min(done + allowed, steps))
            if allowed == length and time.monotonic() - began < _BRIEF:
                length *= 2

    def run(self, function: Any, *arguments: Any) -> None:
        """The argument types of a function must not change from call to call: they are checked only once."""
        scratches = [self.alone] if self.alone and _Load.busy() else self.scratches
        team = Team(len(scratches), np.zeros(_CLAIMED + self.pieces * _APART, np.int64), _give_way())
        if function not in self.compiled:
            self.compiled[function] = specialised(function, team, scratches[0], *arguments)

        def work(scratch: Any) -> float:
            """Gives the processor time that it took."""
            before = time.thread_time()
            try:
                self.compiled[function](team, scratch, *arguments)
            except _Stopped:
                pass  # the thread that failed says why
            except BaseException:
                team.signals[_STOPPED] = 1
                raise
            return time.thread_time() - before

        others: list[Future[float]] = []
        began = time.monotonic()
        try:
            others.extend(self.executor.submit(work, scratch) for scratch in scratches[1:])
            worked = [work(scratches[0]), *(other.result() for other in others)]
        except BaseException:
            team.signals[_STOPPED] = 1
            wait(others)
            raise
        if others and self.alone:
            _Load.learn(time.monotonic() - began, min(worked))
