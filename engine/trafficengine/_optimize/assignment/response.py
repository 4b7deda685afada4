"""One iteration of the equilibrium: a Newton step for each OD class, with each path as a Vickrey point queue.

Stepping against the costs alone circles around an equilibrium, since a driver delays all who follow. So the
step goes forward in time, and foresees what its own changes do to the queue. That model only shapes the step:
where the true costs are level, it changes nothing.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from trafficengine._core.jit.compiler import allocating
from trafficengine._optimize.assignment.drives import drive
from trafficengine._optimize.assignment.passage import Passage
from trafficengine._optimize.assignment.problem import Assignment
from trafficengine._solver.discretize.arrays import Floats

_HALVINGS = 48
_INERTIA = 3.0  # a vehicle counts 1 + this times in its own interval, which keeps the step smooth


class _Queues(NamedTuple):
    """One OD class's paths. The first four are by [path, interval], for the interval's last driver. Times are in s."""

    vehicles: Floats
    arrival: Floats
    queueing: Floats  # the most that fewer vehicles could save
    idle: Floats  # the time in the interval for which the path could serve more, if it has no queue
    rate: Floats  # by path: the vehicles that it serves each second, of the OD class's fair share


@njit
def _sent(queues: _Queues, path: int, k: int, carried: float, arrival: float) -> float:
    """The vehicles that make the last one arrive at `arrival`, if the queue is longer by `carried` already."""
    wanted = arrival - queues.arrival[path, k]
    behind_queue = (wanted - carried + queues.idle[path, k]) / (1 + _INERTIA)
    added = min(behind_queue, (wanted + queues.queueing[path, k]) / _INERTIA)
    return max(0.0, queues.vehicles[path, k] + queues.rate[path] * added)


@njit
def _carry(queues: _Queues, path: int, k: int, carried: float, vehicles: float) -> float:
    added = (vehicles - queues.vehicles[path, k]) / queues.rate[path]
    return max(carried + added - queues.idle[path, k], -queues.queueing[path, k])


@allocating
def _choose_paths(queues: _Queues) -> Any:
    """In each interval, equalise the arrival times of the used paths (Wardrop's condition), by bisection."""
    paths, intervals = queues.vehicles.shape
    vehicles, carried = np.zeros((paths, intervals)), np.zeros(paths)
    for k in range(intervals):
        demand = queues.vehicles[:, k].sum()
        reach = np.abs(carried).max() + 1.0
        low, high = queues.arrival[:, k].min() - reach, queues.arrival[:, k].max() + reach
        for _ in range(_HALVINGS if demand > 0 else 0):
            level, sent = (low + high) / 2, 0.0
            for path in range(paths):
                sent += _sent(queues, path, k, carried[path], level)
            low, high = (level, high) if sent < demand else (low, level)
        for path in range(paths):
            vehicles[path, k] = _sent(queues, path, k, carried[path], high) if demand > 0 else 0.0
            carried[path] = _carry(queues, path, k, carried[path], vehicles[path, k])
    return vehicles


@allocating
def _meet_arrivals(queues: _Queues, arrivals: Any) -> Any:
    """The vehicles that make each interval's last driver arrive at these times."""
    vehicles = np.zeros(queues.vehicles.shape)
    for path in range(len(vehicles)):
        carried = 0.0
        for k in range(arrivals.shape[1]):
            vehicles[path, k] = _sent(queues, path, k, carried, arrivals[path, k])
            carried = _carry(queues, path, k, carried, vehicles[path, k])
    return vehicles


def _choose_departures(queues: _Queues, departure_cost: Floats, clock: Floats, arrival_cost: Floats) -> Floats:
    """Level the costs over all paths and intervals. `arrival_cost` rises, and is tabulated at `clock`."""

    def at_level(level: float) -> Floats:
        return _meet_arrivals(queues, np.interp(level - departure_cost, arrival_cost, clock))

    costs = departure_cost + np.interp(queues.arrival, clock, arrival_cost)
    low, high, size = costs.min() - 1e-9, costs[queues.vehicles > 0].max() + 1e-9, queues.vehicles.sum()
    for _ in range(_HALVINGS + 16):
        level = (low + high) / 2
        low, high = (level, high) if at_level(level).sum() < size else (low, level)
    return at_level(high)


def _fair_rates(assignment: Assignment, choice: Floats) -> Floats:
    """By path. All who may use a road answer its delay at once, so each counts on its own part of the capacity."""
    net, users = assignment.layout.net, np.zeros(len(assignment.layout.grid.counts))
    for od_class, size in zip(assignment.od_classes, assignment.size, strict=True):
        users[list(set().union(*od_class.flows))] += size * net.pce[od_class.pair.vehicle_class]
    each = np.maximum(net.roads.capacity, 1e-3) / 3600 / np.maximum(users, 1e-300)
    return assignment.size[assignment.owner] * [each[list(route)].min() for route in assignment.routes]


def respond(assignment: Assignment, choice: Floats, passage: Passage, step_size: Floats) -> Floats:
    """The next choice. `step_size` is by OD class; at 1 it is the whole Newton step."""
    ends, length = passage.times[assignment.edges[1:]], np.diff(passage.times[assignment.edges])
    vehicles, rate = assignment.vehicles(choice), step_size[assignment.owner] * _fair_rates(assignment, choice)
    for od_class, span, (hours, per_toll) in zip(
        assignment.od_classes, assignment.spans, assignment.toll_rates, strict=True
    ):
        arrival, toll, queueing, spare = drive(passage, list(od_class.flows), od_class.pair.vehicle_class, ends)
        queues = _Queues(vehicles[span], arrival, queueing, np.where(queueing > 0, 0.0, spare * length), rate[span])
        if od_class.group:
            clock = np.append(passage.times[0] - length[0], passage.times)
            clock = np.append(clock, np.linspace(clock[-1], max(clock[-1], arrival.max()) + np.ptp(clock), 500)[1:])
            cost = np.maximum.accumulate(od_class.arrival_cost(clock).clip(-1e100, 1e100))
            vehicles[span] = _choose_departures(queues, od_class.departure_cost(ends) + per_toll * toll, clock, cost)
        else:
            vehicles[span] = _choose_paths(queues._replace(arrival=arrival + 3600 * hours * toll))
    return assignment.choice_of(vehicles)
