"""A day as factors on the events of one layout. So it costs one simulation, and its drivers keep their routes."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trafficengine._network.variation import Variation
from trafficengine._optimize.controls.blocks import Target
from trafficengine._optimize.controls.vector import Controls, cut
from trafficengine._optimize.days import draws
from trafficengine._solver.discretize.arrays import NONE, Events, Flags, Floats, Ints
from trafficengine._solver.discretize.events import durations, turning_steps
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.discretize.net import places_in

PERIOD = 20.0  # s: those who set out from one origin in so long a time are one Poisson draw, a *bunch*
_MOST_BUNCHES = 2_000_000  # over all origin queues; with more, the period is doubled
_ONCE = np.zeros(1, np.int64)


class Day(NamedTuple):
    number: int  # with the seed, it settles the draws
    demand: float = 1.0  # a measured factor
    scenario: int = 0  # which of the days' scenarios it has: 0 is the stated one


class VariedEvents:
    """The `events` that any day needs: the given ones, and one wherever a day may change an input.

    Demand varies by one factor for the whole day. A road's capacity varies as its width would: with its jam density,
    so that no wave gets faster and the cells stay valid.
    """

    def __init__(
        self,
        layout: Layout,
        variation: Variation,
        controls: Controls | None = None,
        *,
        period: float = PERIOD,
        fixed_total: bool = False,
    ) -> None:
        """With `fixed_total`, Poisson arrivals are scaled so that a day has just as many vehicles as its demand."""
        self.variation, inputs, scenario = variation, layout.inputs, layout.scenario
        given, queues = controls.events if controls else layout.events, np.arange(len(inputs.inflow))
        targets = [Target(inputs.offset("inflow") + queues, inputs.offset("inflow") + queues + 1, _ONCE)]
        widths = _widths(layout) if variation.capacity else []
        events = cut(replace(layout, events=given), targets + widths)
        self.source = _places(events, given, layout)  # by event: the given one whose value it has, or NONE
        self._bunches = None
        if variation.arrivals == "poisson":
            controlled = np.isin(self.source, controls.controlled if controls else [])
            self._bunches = _Bunches(layout, events, controlled | (events.value > 0), period, fixed_total)
            self.source, events = self.source[self._bunches.source], self._bunches.events
            layout = _without_random_delay(layout)
        self.layout, self.events = layout, events
        self._inflows = inputs.among("inflow", events.low)[0]
        lows = np.concatenate([_ONCE[:0], *(target.low for target in widths)])
        self._widened = np.flatnonzero(np.isin(events.low, lows))
        self._road = np.searchsorted(lows, events.low[self._widened]) % len(scenario.roads)
        whole_roads = (scenario.roads[scenario.whole_road(road)].name for road in range(len(scenario.roads)))
        self._road_keys = draws.keys_of(("capacity", name) for name in (whole_roads if widths else ()))

    def demand(self, day: Day) -> float:
        chance = draws.uniform(draws.keys_of(["demand"]), self.variation.seed, day.number)
        return day.demand * float(draws.lognormal(chance, self.variation.demand)[0])

    def factors(self, day: Day) -> Floats:
        """By event."""
        factors, demand, key = np.ones(len(self.source)), self.demand(day), (self.variation.seed, day.number)
        factors[self._inflows] = self._bunches.factors(demand, key) if self._bunches else demand
        widths = draws.lognormal(draws.uniform(self._road_keys, *key), self.variation.capacity)
        factors[self._widened] = widths[self._road]
        return factors

    def on(self, day: Day) -> Events:
        return self.events._replace(value=self.events.value * self.factors(day))

    def first_state(self, state: Floats | None) -> Floats | None:
        """Of the given layout, for its own. What `random_delay` remembers comes last, and may be left off."""
        return None if state is None else state[: self.layout.state_size]


class ControlsOnADay(Controls):
    """The same controls, setting the events of one day. `varied` was made for them."""

    def __init__(self, controls: Controls, varied: VariedEvents, day: Day) -> None:
        vars(self).update(vars(controls), layout=varied.layout, events=varied.events)
        self._plain, self._factors = controls, varied.factors(day)
        self._given = np.flatnonzero(varied.source != NONE)
        self._origin = varied.source[self._given]

    def linearised(self, vector: Floats, *, as_stated: bool = False) -> tuple[Floats, Callable[[Floats], Floats]]:
        given, pull_back = self._plain.linearised(vector, as_stated=as_stated)
        values = self.events.value.copy()
        values[self._given] = given[self._origin]

        def day_pull_back(event_bar: Floats) -> Floats:
            given_bar = np.bincount(self._origin, (event_bar * self._factors)[self._given], len(given))
            return pull_back(given_bar.astype(float))

        return values * self._factors, day_pull_back


class _Bunches:
    """Poisson arrivals, by origin and class. The periods lie on the clock, so the step does not change the draws."""

    def __init__(self, layout: Layout, events: Events, active: Flags, period: float, fixed_total: bool) -> None:
        """`events` are cut at the periods' edges, where they are of inflows and `active`."""
        grid, net, tables = layout.grid, layout.net, layout.tables
        ends, found = events.step + durations(events, grid.steps), layout.inputs.among("inflow", events.low)[0]
        found, self._fixed_total = found[active[found]], fixed_total
        while (ends - events.step)[found].sum() * grid.dt > _MOST_BUNCHES * period:
            period *= 2
        numbers = np.arange(np.floor(grid.start / period), np.ceil(grid.end / period) + 1)
        edges = (numbers * period).clip(grid.start, grid.end)
        steps = turning_steps(grid, edges)
        first = np.searchsorted(steps, events.step[found], side="right")
        counts = np.searchsorted(steps, ends[found]) - first
        source = np.append(np.arange(len(ends)), np.repeat(found, counts))
        step = np.append(events.step, steps[np.repeat(first, counts) + places_in(counts)])
        order = np.lexsort((events.low[source], step))
        self.source = source[order]
        self.events = Events._make(column[self.source] for column in events)._replace(step=step[order])

        road, c = np.divmod(tables.stream_road_class[tables.queue_stream], net.classes)
        origins, origin = np.unique(net.roads.source[road].astype(np.int64) * net.classes + c, return_inverse=True)
        nodes, classes = layout.scenario.nodes, layout.scenario.classes
        keys = draws.keys_of((nodes[k // net.classes].name, classes[k % net.classes]) for k in origins.tolist())
        self._keys = draws.numbered(keys[:, None], numbers[:-1].astype(np.int64))
        self._expected, self._lengths = _vehicles(layout, origin, edges), np.diff(edges)
        found, queue = layout.inputs.among("inflow", self.events.low)
        begins, lasts = self.events.step[found], durations(self.events, grid.steps)[found]
        span = grid.start + grid.dt * np.stack([begins, begins + lasts])
        self._origin, self._bunch = origin[queue], (np.searchsorted(edges, span, "right") - 1).clip(0, len(edges) - 2)
        self._into, self._lasts = span - edges[self._bunch], span[1] - span[0]

    def factors(self, demand: float, key: tuple[int, ...]) -> Floats:
        """By event of an inflow: the vehicles drawn over those stated, as a mean over the event's time."""
        expected, drawn = self._expected, np.full(self._expected.shape, demand)
        some = expected > 0
        drawn[some] = draws.poisson(draws.uniform(self._keys[some], *key), demand * expected[some]) / expected[some]
        if self._fixed_total:
            drawn[some] *= demand * expected.sum() / max((drawn * expected).sum(), 1)
        first, last = self._bunch
        factors = drawn[self._origin, first] * np.minimum(self._lengths[first] - self._into[0], self._lasts)
        for later in range(1, (last - first).max(initial=0) + 1):
            on = np.flatnonzero(first + later <= last)
            bunch = first[on] + later
            seconds = np.where(bunch == last[on], self._into[1, on], self._lengths[bunch])
            factors[on] += drawn[self._origin[on], bunch] * seconds
        return factors / self._lasts


def _vehicles(layout: Layout, origin: Ints, edges: Floats) -> Floats:
    """Those that are stated to set out, by [origin, period]. `origin` is by queue."""
    from scipy.sparse import coo_array

    flows, by_course = layout.tables.queue_flow, []
    for course in flows.courses:
        corners = np.clip([*course.starts, edges[-1]], edges[0], edges[-1])
        by_course.append(np.diff(np.interp(edges, corners, [0, *np.cumsum(np.diff(corners) * course.values)])) / 3600)
    peaks = coo_array((flows.peak, (origin, flows.course)), (origin.max(initial=-1) + 1, len(by_course)))
    return peaks.tocsr() @ np.reshape(by_course, (len(by_course), len(edges) - 1))


def _widths(layout: Layout) -> list[Target]:
    """The inputs that grow with a road's width. They are in order, and each target is by road."""
    net, offset = layout.net, layout.inputs.offset
    firsts = sorted(offset(name) + c * net.cells for name in ("jam_density", "capacity") for c in range(net.classes))
    edges = [first + net.roads.cell_start for first in firsts]
    edges.append(offset("road_capacity") + np.arange(len(net.roads.cell_start)))
    return [Target(each[:-1], each[1:], _ONCE) for each in edges]


def _places(events: Events, among: Events, layout: Layout) -> Ints:
    """Where each event stands among the others, or NONE."""
    keys, known = (each.low * (layout.grid.steps + 1) + each.step for each in (events, among))
    places, (_, own, theirs) = np.full(len(keys), NONE), np.intersect1d(keys, known, return_indices=True)
    places[own] = theirs
    return places


def _without_random_delay(layout: Layout) -> Layout:
    """Its formula stands for the very queues that Poisson arrivals make."""
    scenario = layout.scenario
    if not scenario.settings.random_delay:
        return layout
    settings = scenario.settings.model_copy(update={"random_delay": False})
    plain = replace(layout, scenario=replace(scenario, settings=settings))
    vars(plain)["network"] = layout.network  # add-ons keep in it what they have resumed
    return plain
