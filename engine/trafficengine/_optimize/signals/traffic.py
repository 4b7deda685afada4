"""The traffic under the stated plan: where and when it is busy, and which roads wait for which signal."""

import heapq
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trafficengine._network.signals import Signal
from trafficengine._optimize.problem import Problem
from trafficengine._solver.discretize.arrays import NONE, Floats, Ints
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.forward.simulator import Simulator
from trafficengine.plugin import Series, Term

_BUSY = 0.25  # of the most vehicles that are ever on the signals' approaches
_APPROACH = 60.0  # s at the free speed: how far back from a signal the delay counts as its own


class StatedTraffic:
    def __init__(self, problem: Problem, signals: Sequence[Signal]) -> None:
        layout, grid = problem.layout, problem.layout.grid
        roads, whole = layout.scenario.roads, [0, grid.steps]
        free_speed = np.array([max(road.physics.free_speed) for road in roads])
        seconds = 3.6 * grid.counts * grid.cell_length / free_speed
        signal = _next_signals(layout, signals, seconds)
        near, every = signal != NONE, np.arange(len(roads))
        # The vehicles before each signal, and last all others.
        self.approaches = Series("vehicles", every, gauge=np.where(near, signal, len(signals)), edges=whole)
        series = Series("flow", every, edges=whole), Series("vehicles", every, gauge=~near * 1)
        objective = problem.objectives[0]
        timed = _by_the_hour([term for _, term in objective.terms])
        own: list[Term | Series] = [*timed, *series]
        simulator = Simulator(layout, [*objective.terms, *(("the traffic", each) for each in own)])
        if problem.state is not None:
            simulator.initial_state = problem.state
        *sums, flow, vehicles = simulator.simulate()
        self.sums, timed_sums = sums[: len(objective.terms)], sums[len(objective.terms) :]  # of the objective's terms
        self.free_hours: Floats = seconds / 3600  # by road
        self.flow: Floats = flow[:, 0]  # by road
        self.busy_steps: Ints = np.flatnonzero(vehicles[0] >= _BUSY * vehicles[0].max())
        self.hourly: float | None = None  # what a vehicle hour adds to the objective, if that is alike everywhere
        if timed and vehicles.any():
            added = np.dot(objective.gradient(self.sums), [each.sum() for each in timed_sums])
            self.hourly = float(added) / (vehicles.sum() * layout.net.dt)
        self.duration = grid.steps * layout.net.dt  # h
        # By signal: the vehicle hours that its approaches would take with no delay.
        self.moving = np.bincount(signal[near], (self.flow * self.free_hours)[near], len(signals)) * self.duration


def _by_the_hour(terms: Sequence[Term | Series]) -> list[Term]:
    """The part of each that grows with the time on the way. None at all, unless all count every place alike."""
    sums = [term for term in terms if isinstance(term, Term) and not np.ptp(np.asarray(term.weight, float))]
    if len(sums) < len(terms) or not any(term.rate for term in sums):
        return []
    return [replace(term, arriving=0.0, driving=0.0, free_flow=0.0, paying=0.0) for term in sums]


def _next_signals(layout: Layout, signals: Sequence[Signal], seconds: Floats) -> Ints:
    """By road: the nearest signal ahead, or NONE. This is Dijkstra's search, back from all stop lines at once."""
    roads, nodes = layout.scenario.roads, layout.scenario.nodes
    found = np.full(len(roads), NONE)
    ahead = [(0.0, road, k) for k, each in enumerate(signals) for node in each.nodes for road in nodes[node].incoming]
    heapq.heapify(ahead)
    while ahead:
        time, road, signal = heapq.heappop(ahead)
        if found[road] == NONE and time < _APPROACH:
            found[road] = signal
            for before in nodes[roads[road].source].incoming:
                if road not in roads[before].banned:
                    heapq.heappush(ahead, (time + seconds[road], before, signal))
    return found
