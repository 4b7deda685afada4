"""Threads that run one kernel side by side and meet at barriers.

They stay inside compiled code for many steps, so a meeting costs a fraction of a microsecond.
"""

import ctypes
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trafficengine._compiler.jit import kernel
from trafficengine._compiler.machine import address_of, atomic_add, atomic_peek, call_c

_ARRIVED, _STOPPED = 0, 16  # a cache line apart
_SPINS_BEFORE_YIELD = 4000


class Team(NamedTuple):
    size: int
    signals: NDArray[np.int64]
    give_way: int  # the address of the system's call that yields the processor


@kernel
def meet(team: Team) -> bool:
    """Wait for the other threads. False means that one has failed, and all should return."""
    if team.size == 1:
        return True
    arrived, stopped = address_of(team.signals, _ARRIVED), address_of(team.signals, _STOPPED)
    everyone = (atomic_add(arrived, 1) // team.size + 1) * team.size
    spins = 0
    while atomic_peek(arrived) < everyone:
        spins += 1
        if spins > _SPINS_BEFORE_YIELD:
            if atomic_peek(stopped):
                return False
            call_c(team.give_way)
    return True


@cache
def _give_way() -> int:
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0


class Crew:
    """Calls `function(team, member, *arguments)` once for each member, all at the same time."""

    def __init__(self, members: Sequence[Any]) -> None:
        self.members = members
        self.team = Team(len(members), np.zeros(2 * _STOPPED, np.int64), _give_way())
        self.pool = ThreadPoolExecutor(max(1, len(members) - 1))  # it starts threads only when used
        self.compiled: dict[Any, Callable[..., None]] = {}

    def run(self, function: Any, *arguments: Any) -> None:
        """The argument types of a function must not change from call to call: they are checked only once."""
        if function not in self.compiled:
            kinds = tuple(map(function.typeof_pyval, (self.team, self.members[0], *arguments)))
            self.compiled[function] = function.compile(kinds)
        self.team.signals[:] = 0
        others = []
        try:
            for member in self.members[1:]:
                others.append(self.pool.submit(self._work, function, member, arguments))
            self._work(function, self.members[0], arguments)
            for other in others:
                other.result()
        except BaseException:
            self.team.signals[_STOPPED] = 1
            for other in others:
                other.exception()
            raise

    def _work(self, function: Any, member: Any, arguments: tuple[Any, ...]) -> None:
        try:
            self.compiled[function](self.team, member, *arguments)
        except BaseException:
            self.team.signals[_STOPPED] = 1
            raise
