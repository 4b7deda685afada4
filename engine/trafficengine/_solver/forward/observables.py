"""Series, and the objectives' terms that depend on fluxes, as *observables*: linear functions y = C x of the state.

The time loop only sums those over periods. The rest is arithmetic on the sums and on the events' values, which
`_core/tracing.py` differentiates.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from trafficengine._core.errors import PluginError
from trafficengine._core.tracing import sum_by
from trafficengine._solver.discretize.arrays import NONE, Events, Floats, Ints
from trafficengine._solver.discretize.events import durations
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.discretize.net import starts
from trafficengine._solver.discretize.sensors import Entries, Sensors, joined
from trafficengine._solver.forward.workspace import Observables
from trafficengine.plugin._objective import Series, Term

Measure = Callable[[Any, Any], Any]  # of the readings and the events' values, as arrays or Traced


class Probe(NamedTuple):
    """A term that the engine makes itself. It adds its own observables, and its measure gives any array."""

    measure_by: Callable[["Observer"], Measure]


class Observer:
    """Gathers the observables that some terms need. `measures` has a function for each term, or None."""

    def __init__(self, layout: Layout, events: Events, terms: Sequence[tuple[str, Term | Series | Probe]]) -> None:
        self.layout, self.events, self.net = layout, events, layout.net
        self.sensors = Sensors(layout.net, layout.grid)
        self._groups: list[tuple[int, Entries, Ints]] = []  # with the observables' sizes, and their entries in order
        self._size = 0
        self._passages: Callable[[Any], Any] | None = None
        self.measures: list[Measure | None] = []
        for name, term in terms:
            try:
                self.measures.append(self._measure(term))
            except (ValueError, IndexError) as error:
                raise PluginError(f"{name} has a series or a weight that does not fit the network: {error}") from error

    def observables(self) -> Observables:
        group_start = starts([count for count, *_ in self._groups])
        sizes, slot, weight = joined([rows for _, rows, _ in self._groups])
        place = np.array([place for *_, place in self._groups], np.int64).reshape(-1, self.layout.grid.steps + 2)
        return Observables(group_start, starts(sizes), slot, weight, place, np.zeros(self._size))

    def _measure(self, term: Term | Series | Probe) -> Measure | None:
        if isinstance(term, Probe):
            return term.measure_by(self)
        return self.series(term) if isinstance(term, Series) else self._fluxes(term)

    def add(self, count: int, entries: Entries, states: Ints, periods: Ints) -> Callable[[Any], Any]:
        """Add `count` observables, whose values in these `states` are summed into these `periods`.

        Gives the function that picks their sums out of all readings, by [period, observable].
        """
        place, first, size = np.full(self.layout.grid.steps + 2, NONE), self._size, count * (periods.max() + 1)
        place[states] = first + periods * count
        observable, slot, weight = entries
        order = slice(None) if (observable[1:] >= observable[:-1]).all() else np.argsort(observable, kind="stable")
        self._groups.append((count, (np.bincount(observable, minlength=count), slot[order], weight[order]), place))
        self._size += size
        return lambda readings: readings[first : first + size].reshape(-1, count)

    def _growth(self, count: int, entries: Entries, edges: Ints) -> Callable[[Any], Any]:
        """As `add`, for the differences y(edges[p + 1]) − y(edges[p]) of cumulative counts."""
        read = self.add(count, entries, edges, np.arange(len(edges)))
        return lambda readings: (counts := read(readings))[1:] - counts[:-1]

    def series(self, series: Series) -> Measure:
        net, grid = self.net, self.layout.grid
        roads = np.arange(len(grid.counts))[np.atleast_1d(series.road)]
        observables = (
            np.arange(len(roads)) if series.gauge is None else np.broadcast_to(series.gauge, len(roads)).astype(int)
        )
        edges = np.arange(grid.steps + 1) if series.edges is None else np.asarray(series.edges, np.int64)
        lengths = np.diff(edges)
        if not (
            len(lengths) and lengths.min() > 0 and edges[0] >= 0 and edges[-1] <= grid.steps and observables.min() >= 0
        ):
            raise ValueError(f"edges must rise from 0 or more to at most {grid.steps}, and gauges count from 0")
        count = int(observables.max()) + 1
        states, periods = np.arange(edges[0], edges[-1]), np.repeat(np.arange(len(lengths)), lengths)

        if series.quantity == "flow":
            read = self._growth(count, self.sensors.passed(observables, roads, series.position), edges)
            return lambda readings, _: read(readings).T / (lengths * net.dt)
        if series.quantity == "density":
            read = self.add(count, self.sensors.density(observables, roads, series.position), states, periods)
        elif series.quantity == "vehicles":
            read = self.add(count, self.sensors.vehicles(observables, roads), states + 1, periods)
        else:
            raise ValueError(f"{series.quantity!r} is none of vehicles, flow and density")
        return lambda readings, _: read(readings).T / lengths

    def _fluxes(self, term: Term) -> Measure | None:
        """By class. Like a rate, the driving is that out of the states after each step."""
        grid, shape = self.layout.grid, (self.net.classes, len(self.net.roads.source))
        weights = [np.asarray(each) for each in (term.driving, term.free_flow, term.paying)]
        if not any(each.ndim or each for each in weights):
            return None
        driving, free_flow, paying = (np.broadcast_to(each, shape) for each in weights)
        parts = [self._paid(paying)] if np.any(term.paying) else []
        if np.any(term.driving) or np.any(term.free_flow):
            passed = self._cells_passed()
        if np.any(term.driving):
            kilometres = driving * grid.true_length / grid.counts / 1000
            parts.append(lambda readings, _: (passed(readings) * kilometres).sum(axis=1))
        if np.any(term.free_flow):
            speed, simulated = self.free_speed(), free_flow * grid.cell_length / 1000
            parts.append(lambda readings, values: (passed(readings) * simulated / speed(values)).sum(axis=1))
        return (lambda *numbers: sum(part(*numbers) for part in parts)) if parts else None

    def _cells_passed(self) -> Callable[[Any], Any]:
        """How often a vehicle has left a cell, by [class, road]. All terms share these observables."""
        if self._passages is None:
            grid, classes = self.layout.grid, self.net.classes
            read = self._growth(classes * len(grid.counts), self.sensors.passages(), np.array([1, grid.steps + 1]))
            self._passages = lambda readings: read(readings).reshape(classes, -1)
        return self._passages

    def free_speed(self) -> Callable[[Any], Any]:
        """By [class, road], from the events' values. It holds for the whole run."""
        net, inputs = self.net, self.layout.inputs
        first = (np.arange(net.classes)[:, None] * net.cells + net.roads.cell_start[:-1]).ravel()
        found, cell = inputs.among("free_speed", self.events.low)
        source = np.arange(len(first))
        source[np.searchsorted(first, cell)] = len(first) + np.arange(len(found))
        return lambda values: np.concatenate([inputs.free_speed[first], values[found]])[source].reshape(net.classes, -1)

    def _paid(self, weight: Floats) -> Measure:
        """Each toll, times the entries while it holds."""
        net, inputs, steps = self.net, self.layout.inputs, self.layout.grid.steps
        found, varying = inputs.among("toll", self.events.low)
        steady = np.setdiff1d(np.flatnonzero(inputs.toll), varying)
        road_class, begin = np.append(steady, varying), np.append(0 * steady, self.events.step[found])
        end = begin + np.append(np.full(len(steady), steps), durations(self.events, steps)[found])
        if not len(road_class):
            return lambda *_: np.zeros(net.classes)
        tolled, observable = np.unique(road_class, return_inverse=True)
        edges = np.union1d(begin, end)
        entries = self.sensors.entered(np.arange(len(tolled)), *np.divmod(tolled, net.classes))
        read, (road, c) = (
            self.add(len(tolled), entries, edges, np.arange(len(edges))),
            np.divmod(road_class, net.classes),
        )

        def paid(readings: Any, values: Any) -> Any:
            counts, toll = read(readings), np.concatenate([inputs.toll[steady], values[found]])
            vehicles = (
                counts[np.searchsorted(edges, end), observable] - counts[np.searchsorted(edges, begin), observable]
            )
            return sum_by(c, weight[c, road] * toll * vehicles, net.classes)

        return paid
