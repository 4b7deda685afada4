"""Signals that are told which phase to show. Each request rewrites the plan, from the phase that is showing on.

That phase runs out its least green, its clearances follow, and the requested one then stays. Those between are skipped.
"""

from typing import Any, NamedTuple

import numpy as np

from trafficengine._core.errors import InputError
from trafficengine._network.keys import PLAN
from trafficengine._network.scenario import Scenario
from trafficengine._network.signals import Signal, set_by_controllers, signals_of

HELD, SKIPPED = 1e6, 1e-9  # s. Rules may divide by a duration
Request = tuple[float, int | None]  # a time, and a phase; or None for the stated durations


class Plan(NamedTuple):
    offset: float
    durations: tuple[float, ...]

    @classmethod
    def stated(cls, signal: Signal) -> "Plan":
        return cls(signal.offset, tuple(stage.duration for stage in signal.stages))

    def showing(self, time: float) -> tuple[int, float]:
        """The phase that shows just after this time, and since when."""
        ends = np.cumsum(self.durations)
        within = (time + 1e-6 - self.offset) % ends[-1]
        phase = min(int(ends.searchsorted(within, "right")), len(ends) - 1)
        return phase, float(time + 1e-6 - within + ends[phase] - self.durations[phase])

    def after(self, signal: Signal, time: float, wanted: int | None) -> "Plan":
        stages, (phase, since) = signal.stages, self.showing(time)
        durations = list(Plan.stated(signal).durations)
        if wanted is None:
            since = max(since, time - durations[phase])
        else:
            is_skipping = False
            for k in ((phase + ahead) % len(stages) for ahead in range(1, len(stages))):
                is_skipping |= stages[k].least is not None
                if k == wanted or phase == wanted:
                    break
                if is_skipping:
                    durations[k] = SKIPPED
            if (least := stages[phase].least) is not None:
                durations[phase] = max(least, time - since, SKIPPED)
            durations[wanted] = HELD
        return Plan(since - sum(durations[:phase]), tuple(durations))

    def parameters(self, signal: Signal, first: np.ndarray) -> dict[int, float]:
        """By place among all nodes' parameters. `first` is where each node's begin."""
        values = {}
        for node, timing in signal.nodes.items():
            values[int(first[node]) + timing.parameter] = self.offset
            for stage, duration in zip(timing.stages, self.durations, strict=True):
                values[int(first[node]) + stage.parameter] = duration
        return values


def greens_of(signal: Signal) -> list[int]:
    """The phases that may be requested. The others are clearances."""
    return [k for k, stage in enumerate(signal.stages) if stage.least is not None]


def checked_phase(signal: Signal, phase: Any) -> int | None:
    if phase is None or (isinstance(phase, str) and phase == PLAN):
        return None
    if isinstance(phase, bool) or not np.isscalar(phase) or phase not in greens_of(signal):
        raise InputError(
            f"{phase!r} is none of its greens; counting from 0, and without fixed phases, they are {greens_of(signal)}"
        )
    return next(green for green in greens_of(signal) if green == phase)


def stated_requests(scenario: Scenario) -> list[tuple[Signal, list[Request]]]:
    """The `phase_requests` of any node of a signal hold for all of its nodes."""
    stating = [k for k, node in enumerate(scenario.nodes) if node.stated.phase_requests]
    signals = {node: signal for signal in signals_of(scenario) for node in signal.nodes} if stating else {}
    found: dict[str, tuple[Signal, list[Request]]] = {}
    for index in stating:
        node = scenario.nodes[index]
        try:
            if not (signal := signals.get(index)):
                raise InputError("it has no signal; give it a `junction` with phases")
            if not set_by_controllers(scenario).isdisjoint(scenario.nodes[each].name for each in signal.nodes):
                raise InputError("a controller runs this signal; take one of the two out")
            requests = [(time, checked_phase(signal, phase)) for time, phase in node.stated.phase_requests]
            if found.setdefault(signal.name, (signal, requests))[1] != requests:
                raise InputError(f"another node of the signal {signal.name!r} has others; state them at one node")
        except InputError as error:
            raise InputError(f"node {node.name!r}, phase_requests: {error}") from None
    return list(found.values())
