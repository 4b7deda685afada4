"""The optimal departures of several groups on one road, by characteristics: section 5 of Bressan's survey.

For marginal costs C, let ψ = min (ψ_i − C_i). The characteristic that leaves at t arrives at the T with
φ(t) + ψ(T) = 0, and carries the flow whose waves take T − t to cross the road. Whoever arrives at T belongs to the
group that attains the minimum. The C are those that give each group its size.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trafficengine._core.errors import InputError
from trafficengine._optimize.assignment.od_classes import ODClass
from trafficengine._optimize.assignment.paths import Alternatives
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.discretize.layout import Layout

_DENSITIES, _TIMES = 4001, 40_001  # in the tables
_WIDENINGS = 8  # of the span of time searched, each of which doubles it
_BLURS = np.geomspace(0.3, 1e-4, 9)  # of the border between groups, as parts of their range of costs


class NotApplicable(InputError):
    def __init__(self, assumption: str) -> None:
        super().__init__(f"the exact method needs {assumption}; use the method 'adjoint', which takes any network")
        self.assumption = assumption


class _Waves(NamedTuple):
    """The road's uncongested states. Flows are in vehicles each second."""

    crossing: Floats  # the time that a wave takes from end to end, s; it rises
    flow: Floats
    vehicles: Floats  # on the whole road


@dataclass(frozen=True, eq=False)
class ExactOptimum:
    marginal_cost: Floats  # by group, like the next
    paid: Floats
    times: Floats  # of departure, s, from a little before the first to a little after the last
    rate: Floats  # by [group, time], like the next two; vehicles each second
    departed: Floats
    driver_cost: Floats


def solve(base: Layout, od_classes: Sequence[ODClass]) -> ExactOptimum:
    waves = _waves(base, _only_road(base, od_classes), od_classes[0].pair.vehicle_class)
    first, last = base.grid.start, base.grid.end + waves.crossing[0]
    for _ in range(_WIDENINGS):
        fan = _Fan(waves, od_classes, first, last)
        if (costs := fan.marginal_costs()) is not None:
            earliest, latest = fan.span(costs)
            margin = 0.05 * (latest - earliest)
            closer = _Fan(waves, od_classes, earliest - margin, latest + margin)
            if (costs := closer.marginal_costs()) is not None:
                return closer.optimum(costs)
        first, last = first - (last - first) / 2, last + (last - first) / 2
    raise NotApplicable("costs φ(t) + ψ(t) that grow without limit toward early and late times (A2)")


def _only_road(base: Layout, od_classes: Sequence[ODClass]) -> int:
    scenario, (first, *_) = base.scenario, od_classes
    if any(od_class.pair != first.pair for od_class in od_classes):
        raise NotApplicable("groups of one class that share their origin and their destination")
    finder = Alternatives(base)
    routes = {route for od_class in od_classes for route in finder.widened(od_class, 2).flows}
    if len(routes) > 1 or len(route := routes.pop()) > 1:
        raise NotApplicable("a single road from the origin to the destination")
    others = not scenario.trips.tag.all() or any(node.inflow for node in scenario.nodes)
    if others or base.initial_state.any():
        raise NotApplicable("a road that is empty but for the groups")
    road = scenario.roads[route[0]]
    ends, physics = (scenario.nodes[road.source], scenario.nodes[road.target]), road.physics
    if road.stated.metering or ends[1].stated.outflow or any(node.stated.junction for node in ends):
        raise NotApplicable("a free end of the road, with no `metering`, `outflow` or `junction`")
    if any(len(each.values) > 1 for each in (*physics.speed, *physics.flow_cap, *physics.wave_speed)):
        raise NotApplicable("a road whose speed and capacity do not change with time")
    return route[0]


def _waves(base: Layout, index: int, c: int) -> _Waves:
    road, pce = base.scenario.roads[index], base.net.pce[c]
    physics, diagram, kilometres = road.physics, road.physics.diagram, road.stated.length / 1000
    own = physics.road(c)
    density = np.linspace(0, diagram.critical_density(own), _DENSITIES)
    flow = np.array([diagram.flow(each, own) for each in density.tolist()])
    speed = np.gradient(flow, density, edge_order=2) if flow[-1] else flow
    if not (np.diff(speed) < -1e-11 * speed[0]).all():
        raise NotApplicable(f"a strictly concave flux (A1), which the diagram {diagram.name!r} of {road.name!r} is not")
    if not kilometres:
        raise NotApplicable("a road with a length")
    crossing = 3600 * kilometres / np.maximum(speed, 1e-9 * speed[0])
    return _Waves(crossing, flow / 3600 / pce, density * kilometres / pce)


class _Fan:
    """The characteristics that arrive at each of the `times`, none of which may leave before the first of those."""

    def __init__(self, waves: _Waves, od_classes: Sequence[ODClass], first: float, last: float) -> None:
        self.waves, self.od_classes = waves, od_classes
        self.times, self.step = np.linspace(first, last, _TIMES, retstep=True)
        self.blur = 0.0  # that of the last `marginal_costs`
        self.size = np.array([od_class.group.size for od_class in od_classes if od_class.group])
        departing = np.array([od_class.departure_cost(self.times).clip(-1e100, 1e100) for od_class in od_classes])
        arriving = np.array([od_class.arrival_cost(self.times).clip(-1e100, 1e100) for od_class in od_classes])
        self.departing, offset = departing[0], (departing - departing[0])[:, -1:]
        self.arriving = arriving + offset  # with each group's constant part of φ
        for od_class, own, constant, later in zip(od_classes, departing, offset, arriving, strict=True):
            if not np.allclose(own - constant, self.departing, rtol=1e-9, atol=1e-9):
                raise NotApplicable(
                    f"one departure cost for all groups, but for a constant; {od_class.name!r} has another"
                )
            if (np.diff(own) > 0).any() or own[0] == own[-1]:
                raise NotApplicable(
                    f"a departure cost that falls with time (A2), which that of {od_class.name!r} does not"
                )
            if (np.diff(later) < -1e-12 * np.abs(later[1:])).any() or later[0] == later[-1]:
                raise NotApplicable(
                    f"an arrival cost that rises with time (A2), which that of {od_class.name!r} does not"
                )

    def _starts(self, envelope: Floats) -> Floats:
        """When each characteristic leaves."""
        return np.interp(envelope, -self.departing, self.times)

    def _flow(self, envelope: Floats) -> Floats:
        return np.interp(self.times - self._starts(envelope), self.waves.crossing, self.waves.flow)

    def _arrivals(self, costs: Floats, blur: float) -> Floats:
        """By [group, time]. A border that is a little blurred makes the sizes smooth functions of the costs."""
        excess = self.arriving - costs[:, None]
        envelope = excess.min(axis=0)
        weight = np.exp(-np.minimum((excess - envelope) / blur, 600))
        return self._flow(envelope) * weight / weight.sum(axis=0) * self.step

    def marginal_costs(self) -> Floats | None:
        """None if the departures and arrivals do not fit into the times."""
        from scipy.optimize import brentq, root

        alone, ranges = [], []  # the marginal cost that each group would have by itself, and how far above the least
        for arriving, size in zip(self.arriving, self.size, strict=True):
            free = np.interp(self.times - self.waves.crossing[0], self.times, self.departing, left=np.nan) + arriving
            least, most = np.nanmin(free), min(free[np.isfinite(free)][[0, -1]])

            def surplus(cost: float, arriving: Floats = arriving, size: float = size) -> float:
                return self._flow(arriving - cost).sum() * self.step - size

            if surplus(most) <= 0:
                return None
            alone.append(brentq(surplus, least, most, maxiter=1000))
            ranges.append(alone[-1] - least)

        def misfit(scaled: Floats, blur: float) -> Floats:
            return np.log(self._arrivals(alone + scaled * ranges, blur).sum(axis=1) / self.size + 1e-300)

        scaled, misfits = np.zeros(len(alone)), np.ones(1)
        for blur in _BLURS * min(ranges):
            found = root(misfit, scaled, args=(blur,), method="lm", options={"eps": 1e-16})
            if np.abs(found.fun).max() > 1e-6 and blur < _BLURS[-4] * min(ranges):
                break  # the last border was sharp enough
            scaled, misfits, self.blur = found.x, found.fun, blur
        costs = alone + scaled * ranges
        earliest, latest = self.span(costs)
        if earliest <= self.times[0] or latest >= self.times[-1]:
            return None
        if np.abs(misfits).max() > 1e-6:
            raise NotApplicable("marginal costs that give each group its size (5.4), and none were found")
        return costs

    def span(self, costs: Floats) -> tuple[float, float]:
        """The first departure and the last arrival."""
        envelope = (self.arriving - costs[:, None]).min(axis=0)
        flowing = self._flow(envelope) > 0
        return self._starts(envelope)[flowing].min(initial=np.inf), self.times[flowing].max(initial=-np.inf)

    def optimum(self, costs: Floats) -> ExactOptimum:
        """Drivers keep their order, so the n-th to leave is the n-th to arrive."""
        waves, envelope = self.waves, (self.arriving - costs[:, None]).min(axis=0)
        starts, flow, arrivals = self._starts(envelope), self._flow(envelope), self._arrivals(costs, self.blur)
        arrived = arrivals.cumsum(axis=1) - arrivals / 2
        # The Lax formula: along a characteristic the count grows by flow × time, less the vehicles on the road.
        crossing = self.times - starts
        count = arrived.sum(axis=0) - flow * crossing + np.interp(crossing, waves.crossing, waves.vehicles)
        times = np.linspace(self.times[0], max(self.times[-1] - waves.crossing[0], starts[flow > 0].max()), 4001)
        count = np.interp(times, starts, np.maximum.accumulate(count)).clip(0, arrived[:, -1].sum()) * (1 - 1e-12)
        rate = np.interp(times, starts, flow)

        turn = np.searchsorted(arrived.sum(axis=0), count).clip(max=_TIMES - 1)
        arrival = np.where(rate > 0, np.interp(count, arrived.sum(axis=0), self.times), times)
        arrival = np.maximum(arrival, times + waves.crossing[0])
        departed = np.array([np.interp(count, arrived.sum(axis=0), own) for own in arrived])
        share = arrivals[:, turn] / np.maximum(arrivals[:, turn].sum(axis=0), 1e-300)
        share = np.where(share > 1e-6, share, 0.0)
        cost = np.array(
            [od_class.departure_cost(times) + od_class.arrival_cost(arrival) for od_class in self.od_classes]
        )
        paid = (np.diff(departed) * (cost[:, 1:] + cost[:, :-1]) / 2).sum(axis=1)
        return ExactOptimum(costs, paid, times, rate * share, departed, cost)
