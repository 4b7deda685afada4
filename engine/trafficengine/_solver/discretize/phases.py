"""A signal's `phase_requests`, as schedules of its rule's parameters."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

from trafficengine._network.phases import Plan, Request, stated_requests
from trafficengine._network.scenario import Scenario
from trafficengine._network.signals import Signal
from trafficengine._network.values import Schedule
from trafficengine._solver.discretize.cells import Grid
from trafficengine._solver.discretize.net import starts


def plans_of(signal: Signal, requests: Iterable[Request], grid: Grid) -> Iterator[tuple[float, Plan]]:
    """Each with the time from which it holds. A request within a step acts when that ends."""
    yield -math.inf, (plan := Plan.stated(signal))
    for time, phase in requests:
        time = grid.time(math.ceil((time - grid.start) / grid.dt - 1e-9))
        yield time, (plan := plan.after(signal, time, phase))


def phase_schedules(scenario: Scenario, grid: Grid) -> dict[int, Schedule]:
    values: dict[int, dict[float, float]] = defaultdict(dict)
    for signal, requests in stated_requests(scenario):
        first = starts([len(node.parameters) for node in scenario.nodes])
        for time, plan in plans_of(signal, requests, grid):
            for place, value in plan.parameters(signal, first).items():
                values[place][time] = value
    return {place: Schedule(tuple(steps), tuple(steps.values())) for place, steps in values.items()}
