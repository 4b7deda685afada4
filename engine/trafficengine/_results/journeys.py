"""The travel times by origin and destination in a run's result. They are worked out when they are first read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing

from trafficengine._core.jit.compiler import entry, specialised
from trafficengine._core.jit.machine import keep_rolled, view
from trafficengine._optimize.assignment.passage import departed
from trafficengine._results.catalogue import CATALOGUE, declared
from trafficengine._results.dataset import names
from trafficengine._results.remaining import Counts, Traces
from trafficengine._solver.discretize.arrays import NONE, Floats, Ints
from trafficengine._solver.forward.simulator import Simulator
from trafficengine._solver.forward.workspace import Frames
from trafficengine.plugin import Variable

_MOST_PAIRS = 4_000_000  # origins × destinations
_MOST_BY_DEPARTURE = 600_000  # periods × pairs
# A large network uses fewer of the frames, so that this costs little beside the run, and the memory is bounded.
_CHEAP, _MOST_KEPT = 150_000, 1_000_000  # frames × streams, and frames × roads
_NAMES = ("od_trips", "od_travel_time", "od_travel_time_by_departure")
_STEPS_PER_FRAME, _LEAST_FRAMES = 18, 20


class Journeys:
    """Show it each frame of a run once, in order. With no trips it does nothing."""

    def __init__(self, simulator: Simulator, saves: Sequence[int]) -> None:
        self.simulator, self.layout, net = simulator, simulator.layout, simulator.layout.net
        members, commodities = self.layout.convoys.members, self.layout.routing.commodities
        ends = np.array([NONE if each.destination is None else each.destination for each in commodities])
        self.destinations, column = np.unique(ends[ends != NONE]), np.full(len(ends), NONE)
        column[ends != NONE] = np.searchsorted(self.destinations, ends[ends != NONE])
        column = column[members.stream_commodity[members.queue_stream]]
        source = net.roads.source[members.stream_road_class[members.queue_stream] // net.classes]
        is_origin = np.bincount(source[column != NONE], minlength=len(self.layout.scenario.nodes)) > 0
        self.origins = np.flatnonzero(is_origin)
        self.pair = np.where(column != NONE, (is_origin.cumsum() - 1)[source] * len(self.destinations) + column, NONE)
        self.pairs = len(self.origins) * len(self.destinations)
        if self.pairs > _MOST_PAIRS:
            self.pairs = 0
            self.layout.scenario.note(
                f"With {len(self.origins):,} origins and {len(self.destinations):,} destinations, the result has "
                "travel times only by destination; `route_travel_time` gives those of a route."
            )

        affordable = max(_CHEAP // len(members.stream_road_class), saves[-1] // _STEPS_PER_FRAME)
        most = max(_LEAST_FRAMES, min(affordable, _MOST_KEPT // (net.classes * len(net.roads.source))))
        used = [*range(0, len(saves) - 1, -(-(len(saves) - 1) // most)), len(saves) - 1] if self.pairs else []
        self.steps, self._used = np.array(saves)[used], np.array(used, np.int64)
        self._kept = np.empty((len(Counts._fields), len(used), len(net.roads.source), net.classes))
        self._seen = 0

    def see(self, frames: Frames) -> None:
        """Take in all rows of `frames`."""
        grid, rows = self.layout.grid, self._used - self._seen
        if len(rows):
            arguments = frames, rows, self.layout.net.roads.cell_start, 3.6 * grid.counts * grid.cell_length, self._kept
            specialised(_keep, *arguments)(*arguments)
        self._seen += len(frames.entries)

    def variables(self) -> dict[str, Variable]:
        if not self.pairs:
            return {}
        traces = self._traces()
        periods, origins = traces.times[: -1 : traces.period], names(self.layout.network.nodes[k] for k in self.origins)
        shape = len(periods), len(self.origins), len(self.destinations)
        later = {name: _unread(traces, name, shape[-len(CATALOGUE[name][0]) :]) for name in _NAMES}
        return declared(origin=origins, departure_period=periods, **later)

    def _traces(self) -> Traces:
        net, grid, convoys = self.layout.net, self.layout.grid, self.layout.convoys
        members, queues = convoys.members, len(self.layout.tables.queue_stream)
        return Traces(
            times=grid.start + grid.dt * self.steps.astype(float),
            dt=float(grid.dt),
            counts=Counts(*self._kept.reshape(len(self._kept), len(self.steps), -1)),
            cells=np.repeat(grid.counts, net.classes).astype(np.int64),
            capacity=(np.maximum(net.roads.capacity, 1e-3)[:, None] / 3600 / net.pce).ravel(),
            stream_road_class=members.stream_road_class,
            stream_commodity=members.stream_commodity,
            move_source=members.move_source,
            move_target=members.move_target,
            move_share=members.move_share,
            queue_stream=members.queue_stream,
            queue_pair=self.pair,
            queue_part=convoys.queue_part,
            queue_convoy=convoys.queue,
            departed=departed(self.simulator, self.steps, np.arange(queues), queues),
            pairs=self.pairs,
            period=-(-(len(self.steps) - 1) // max(1, _MOST_BY_DEPARTURE // self.pairs)),
        )


@entry
def _keep(frames: Frames, rows: Ints, cell_start: Ints, at_unit_speed: Floats, kept: Floats) -> None:
    """Write `Counts` by [place, road, class], from those of the `rows` that the frames have."""
    saved = frames.entries, frames.on_road, frames.queue, frames.buffer, frames.travel_time
    for place, row in enumerate(rows):
        for c in range(kept.shape[3] if 0 <= row < len(frames.entries) else 0):
            for k, values in enumerate(saved):
                for road in range(kept.shape[2]):
                    kept[k, place, road, c] = values[row, c, road]
            for road in range(kept.shape[2]):
                fastest = 1e-9
                for speed in view(frames.speed[row, c], cell_start[road], cell_start[road + 1] - cell_start[road]):
                    keep_rolled()
                    fastest = max(fastest, speed)
                kept[len(saved), place, road, c] = at_unit_speed[road] / fastest


def _unread(traces: Traces, name: str, shape: tuple[int, ...]) -> Any:
    later: Any = indexing.LazilyIndexedArray(_Later(traces, name, shape))
    return indexing.MemoryCachedArray(indexing.CopyOnWriteArray(later))


@dataclass(eq=False)
class _Later(BackendArray):
    """One of the variables, in the form in which xarray takes those that it has yet to read from a file."""

    traces: Traces
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any] = np.dtype(float)  # noqa: RUF009

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        values = self._values().reshape(self.shape)
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, values.__getitem__)

    def _values(self) -> Floats:
        trips, seconds, unfinished = self.traces.sums
        if self.name == "od_trips":
            return trips.sum(axis=0)
        with np.errstate(invalid="ignore"):
            if self.name == "od_travel_time":
                return seconds.sum(axis=0) / trips.sum(axis=0)
            return np.where(unfinished, np.nan, seconds / trips)
