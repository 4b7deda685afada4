"""The phases that signals are told to show while a simulation runs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from trafficengine._api.live import Course
from trafficengine._core.errors import InputError
from trafficengine._network.keys import PLAN
from trafficengine._network.phases import Plan, Request, checked_phase, stated_requests
from trafficengine._network.signals import Signal, signals_of
from trafficengine._network.values import Schedule
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.discretize.phases import plans_of


class Told(NamedTuple):
    """All that one signal has been told so far, and the plan that follows from it."""

    requests: tuple[Request, ...]
    plan: Plan


class LivePhases:
    def __init__(self, layout: Layout) -> None:
        self.layout, nodes = layout, layout.scenario.nodes
        self.signals = {nodes[node].name: signal for signal in signals_of(layout.scenario) for node in signal.nodes}
        self.told: dict[str, Told] = {}  # by the signal's name

    def read(self, settings: Any, time: float) -> tuple[Any, list[tuple[str, Told, list[Course]]]]:
        """The other settings; and for each node whose `phase` is new, its name, what to keep, and the inputs."""
        nodes = settings.get("nodes") if isinstance(settings, Mapping) else None
        if not isinstance(nodes, Mapping):
            return settings, []
        others, items = dict(nodes), []
        for name, patch in nodes.items():
            if isinstance(patch, Mapping) and "phase" in patch:
                others[name] = {key: value for key, value in patch.items() if key != "phase"}
                try:
                    items += self._request(str(name), patch["phase"], time)
                except InputError as error:
                    raise InputError(f"node {name!r}, phase: {error}") from None
        return {**settings, "nodes": others}, items

    def _request(self, node: str, phase: Any, time: float) -> list[tuple[str, Told, list[Course]]]:
        if not (signal := self.signals.get(node)):
            raise InputError(f"it has no signal; those that have one are {list(self.signals)[:8]}")
        phase, told = checked_phase(signal, phase), self.told.get(signal.name)
        if told and told.requests[-1][1] == phase:
            return []
        requests, plan = told or self._stated(signal, time)
        plan = plan.after(signal, time, phase)
        values = plan.parameters(signal, self.layout.net.nodes.parameter_start)
        courses = [Course("parameters", k, k + 1, Schedule.constant(value)) for k, value in values.items()]
        return [(node, Told((*requests, (time, phase)), plan), courses)]

    def _stated(self, signal: Signal, time: float) -> Told:
        stated = {each.name: requests for each, requests in stated_requests(self.layout.scenario)}
        requests = tuple(request for request in stated.get(signal.name, ()) if request[0] <= time)
        return Told(requests, list(plans_of(signal, requests, self.layout.grid))[-1][1])

    def keep(self, node: str, told: Told) -> None:
        self.told[self.signals[node].name] = told

    def added_to(self, scenario: dict[str, Any]) -> dict[str, Any]:
        """The tables that make a plain run do the same."""
        for node, signal in self.signals.items():
            if told := self.told.get(signal.name):
                requests = [[time, PLAN if phase is None else phase] for time, phase in told.requests]
                scenario.setdefault("nodes", {}).setdefault(node, {})["phase_requests"] = requests
        return scenario
