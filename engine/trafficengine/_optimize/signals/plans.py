"""Plans to start from, and the arithmetic that keeps a plan legal. A plan is a vector of the control `signals`."""

from typing import NamedTuple

import numpy as np

from trafficengine._network.signals import Signal, stages_for
from trafficengine._optimize.controls.vector import Controls
from trafficengine._solver.discretize.arrays import NONE, Floats

_HALVINGS = 40


class Link(NamedTuple):
    """A busy way from one signal's stop line to another's."""

    signals: tuple[int, int]
    greens: tuple[list[bool], list[bool]]  # by stage
    seconds: float
    flow: float


class Plans:
    def __init__(self, controls: Controls) -> None:
        self.controls, dials = controls, controls.blocks[0].variables.keys
        self.offsets, self.greens = np.flatnonzero(controls.group == NONE), np.flatnonzero(controls.group != NONE)
        self.signals: list[Signal] = [dials[k].signal for k in self.offsets.tolist()]
        self.signal = np.searchsorted(self.offsets, np.arange(controls.size), "right") - 1  # by control
        self.owner = self.signal[self.greens]
        self.lower, self.upper = controls.lower[self.greens], controls.upper[self.greens]
        self.clearance = np.array([signal.cycle for signal in self.signals]) - self.summed(controls.stated[self.greens])

    def summed(self, by_green: Floats) -> Floats:
        return np.bincount(self.owner, by_green, len(self.signals)).astype(float)

    def mean(self, by_green: Floats) -> Floats:
        """By green: the mean over its signal."""
        return (self.summed(by_green) / np.bincount(self.owner, minlength=len(self.signals)).clip(1))[self.owner]

    def at_fixed_cycles(self, gradient: Floats) -> Floats:
        """Without the part that would change a cycle."""
        gradient = gradient.copy()
        gradient[self.greens] -= self.mean(gradient[self.greens])
        return gradient

    def cycles(self, plan: Floats) -> Floats:
        return self.clearance + self.summed(plan[self.greens])

    def within(self, plan: Floats, cycles: Floats) -> Floats:
        """The Euclidean projection on plans with these cycles, or with the nearest that the greens' bounds allow."""
        greens, plan = plan[self.greens], plan.copy()
        low, high = np.full((2, len(cycles)), [[-1.0], [1.0]]) * (np.abs(greens).max(initial=0) + cycles.max())
        for _ in range(_HALVINGS):
            shift = (low + high) / 2
            short = self.summed((greens + shift[self.owner]).clip(self.lower, self.upper)) < cycles - self.clearance
            low, high = np.where(short, shift, low), np.where(short, high, shift)
        plan[self.greens] = (greens + high[self.owner]).clip(self.lower, self.upper)
        return plan

    def stretched(self, plan: Floats, cycles: Floats | float) -> Floats:
        """To other cycles, with the greens in the same proportions."""
        wanted, plan = np.broadcast_to(cycles, len(self.signals)), plan.copy()
        plan[self.greens] *= ((wanted - self.clearance) / self.summed(plan[self.greens]).clip(1e-9))[self.owner]
        return self.within(plan, wanted)

    def rounded(self, plan: Floats) -> Floats:
        """In whole seconds, as a controller takes them, where the bounds and the cycle allow."""
        plan, cycles = plan.copy(), self.cycles(plan).round(6)
        for signal in range(len(cycles)):
            own = self.owner == signal
            ends = np.cumsum(plan[self.greens[own]])
            whole = np.diff(np.append(ends[:-1].round(), ends[-1:].round(6)), prepend=0)
            if (whole >= self.lower[own]).all() and (whole <= self.upper[own]).all():
                plan[self.greens[own]] = whole
        plan[self.offsets] = (plan[self.offsets] % cycles).round() % cycles
        return plan

    def links(self, flow: Floats, farthest: float) -> list[Link]:
        """From each stop line back along the busiest roads, to a signal within `farthest` s. `flow` is by road."""
        scenario, links = self.controls.layout.scenario, []
        roads, timed = scenario.roads, {node: k for k, signal in enumerate(self.signals) for node in signal.nodes}
        for last in (road for each in timed for road in scenario.nodes[each].incoming if flow[road] > 0):
            node, way, seconds = roads[last].target, [last], 0.0
            while seconds < farthest and (len(way) == 1 or roads[way[-1]].target not in timed):
                road = roads[way[-1]]
                seconds += 3.6 * max(road.stated.length, 1) / max(road.physics.free_speed)
                if not (feeders := [k for k in scenario.nodes[road.source].incoming if way[-1] in roads[k].turns]):
                    break
                way.append(max(feeders, key=flow.__getitem__))
            before = roads[way[-1]].target
            if len(way) > 1 and timed.get(before, timed[node]) != timed[node]:
                leaving = stages_for(scenario, self.signals[timed[before]].nodes[before], way[-1], way[-2])
                arriving = stages_for(scenario, self.signals[timed[node]].nodes[node], last)
                links.append(Link((timed[before], timed[node]), (leaving, arriving), seconds, float(flow[way].min())))
        return links

    def green_wave(self, plan: Floats, links: list[Link]) -> Floats:
        """Each link in turn, if it still can, has the middles of its two greens a trip apart."""
        plan, part = plan.copy(), np.arange(len(self.signals))
        for (first, second), greens, seconds, _ in links:
            if part[first] != part[second]:
                lag = self._middle(plan, first, greens[0]) + seconds - self._middle(plan, second, greens[1])
                plan[self.offsets[part == part[second]]] += lag
                part[part == part[second]] = part[first]
        plan[self.offsets] %= self.cycles(plan)
        return plan

    def _middle(self, plan: Floats, signal: int, is_green: list[bool]) -> float:
        """A time at the centre of these stages, as they lie around the cycle."""
        greens = iter(plan[self.greens[self.owner == signal]])
        lengths = np.array(
            [each.duration if each.least is None else next(greens) for each in self.signals[signal].stages]
        )
        turns = np.exp(2j * np.pi * (lengths.cumsum() - lengths / 2) / lengths.sum())
        return plan[self.offsets[signal]] + lengths.sum() * np.angle(turns @ (lengths * is_green)) / (2 * np.pi)
