"""Flattens the changes and the actors into the arrays that the control stage reads."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trafficengine._core.jit.compiler import address
from trafficengine._solver.discretize.actors import SETS, Actor
from trafficengine._solver.discretize.arrays import Changes, Ints
from trafficengine._solver.discretize.inputs import TABLE
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.discretize.net import starts
from trafficengine._solver.forward.plugin_kernels import ACTOR_ARGUMENTS, compiling
from trafficengine._solver.forward.workspace import Actors, Timetable

_STALE = np.array([row.stale for row in TABLE.values()], np.int8)


def _joined(arrays: Iterable[Any], kind: type) -> tuple[Ints, Any]:
    parts = list(arrays)
    return starts([len(part) for part in parts]), np.concatenate([np.empty(0, kind), *parts], dtype=kind)


def _stale(layout: Layout, inputs: Ints) -> int:
    return int(np.bitwise_or.reduce(_STALE[layout.inputs.rows_of(inputs)]))


def _due(actor: Actor, changes: Changes) -> NDArray[np.int8]:
    due = actor.due.copy()
    due[changes.step[np.isin(changes.low, actor.heeds) & (changes.step < len(due))]] = SETS
    return due


def flatten_actors(layout: Layout, changes: Changes) -> Actors:
    actors, addresses = layout.actors, []
    for actor in actors:
        with compiling(actor.name):
            addresses.append(address(actor.act, ACTOR_ARGUMENTS))
    set_start, low = _joined((actor.low for actor in actors), np.int64)
    return Actors(
        np.array(addresses, np.int64),
        np.array([_due(actor, changes) for actor in actors], np.int8).reshape(len(actors), layout.grid.steps + 1),
        _stale(layout, low),
        layout.net.memory_slot + starts([len(actor.memory) for actor in actors]),
        set_start,
        low,
        _joined((actor.high for actor in actors), np.int64)[1],
        *_joined((actor.integers for actor in actors), np.int64),
        *_joined((actor.numbers for actor in actors), np.float64),
    )


def timetable_of(layout: Layout, changes: Changes, actors: Actors) -> Timetable:
    change_start = np.searchsorted(changes.step, np.arange(layout.grid.steps + 2))
    sets, stale = np.diff(change_start) > 0, np.zeros(layout.grid.steps + 1, np.int8)
    np.bitwise_or.at(stale, changes.step, _STALE[layout.inputs.rows_of(changes.low)])
    for actor, due in zip(layout.actors, actors.due, strict=True):
        sets |= due == SETS
        stale[due == SETS] |= _stale(layout, actor.low)
    low, (inflows, queues) = changes.low.copy(), layout.inputs.among("inflow", changes.low)
    wished = np.isin(low[inflows], actors.low)
    low[inflows[wished]] = layout.inputs.offset("wished") + queues[wished]
    reach = np.where(np.isin(low, actors.low), 0, changes.high - changes.low)
    return Timetable(change_start, sets, stale, low, reach)
