"""Flattens the events and the feedback laws into the arrays that the control stage reads."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trafficengine._core.jit.compiler import address
from trafficengine._solver.discretize.arrays import Events, Ints
from trafficengine._solver.discretize.feedback_laws import SETS, FeedbackLaw
from trafficengine._solver.discretize.inputs import TABLE
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.discretize.net import starts
from trafficengine._solver.forward.plugin_kernels import LAW_ARGUMENTS, compiling
from trafficengine._solver.forward.workspace import FeedbackLaws, Timetable

_STALE = np.array([row.stale for row in TABLE.values()], np.int8)


def _joined(arrays: Iterable[Any], kind: type) -> tuple[Ints, Any]:
    parts = list(arrays)
    return starts([len(part) for part in parts]), np.concatenate([np.empty(0, kind), *parts], dtype=kind)


def _stale(layout: Layout, inputs: Ints) -> int:
    return int(np.bitwise_or.reduce(_STALE[layout.inputs.rows_of(inputs)]))


def _due(law: FeedbackLaw, events: Events) -> NDArray[np.int8]:
    due = law.due.copy()
    due[events.step[np.isin(events.low, law.heeds) & (events.step < len(due))]] = SETS
    return due


def flatten_laws(layout: Layout, events: Events) -> FeedbackLaws:
    laws, addresses = layout.laws, []
    for law in laws:
        with compiling(law.name):
            addresses.append(address(law.act, LAW_ARGUMENTS))
    set_start, low = _joined((law.low for law in laws), np.int64)
    return FeedbackLaws(
        np.array(addresses, np.int64),
        np.array([_due(law, events) for law in laws], np.int8).reshape(len(laws), layout.grid.steps + 1),
        _stale(layout, low),
        layout.net.memory_slot + starts([len(law.memory) for law in laws]),
        set_start,
        low,
        _joined((law.high for law in laws), np.int64)[1],
        *_joined((law.integers for law in laws), np.int64),
        *_joined((law.numbers for law in laws), np.float64),
    )


def timetable_of(layout: Layout, events: Events, laws: FeedbackLaws) -> Timetable:
    event_start = np.searchsorted(events.step, np.arange(layout.grid.steps + 2))
    sets, stale = np.diff(event_start) > 0, np.zeros(layout.grid.steps + 1, np.int8)
    np.bitwise_or.at(stale, events.step, _STALE[layout.inputs.rows_of(events.low)])
    for law, due in zip(layout.laws, laws.due, strict=True):
        sets |= due == SETS
        stale[due == SETS] |= _stale(layout, law.low)
    low, (inflows, queues) = events.low.copy(), layout.inputs.among("inflow", events.low)
    wished = np.isin(low[inflows], laws.low)
    low[inflows[wished]] = layout.inputs.offset("wished") + queues[wished]
    reach = np.where(np.isin(low, laws.low), 0, events.high - events.low)
    return Timetable(event_start, sets, stale, low, reach)
