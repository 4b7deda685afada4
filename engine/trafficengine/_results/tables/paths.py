"""Who went where: select-link analysis, and the trips, time and distance between places.

The engine carries flows, not vehicles. So a trip's way is traced through the whole run's flows from stream to stream,
as a Markov chain: those on one stream are taken to go on alike, wherever they came from.
"""

from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.sparse.linalg import splu

from trafficengine._core.errors import InputError, suggest
from trafficengine._optimize.assignment.passage import departed
from trafficengine._results.dataset import names
from trafficengine._results.tables.survey import Survey
from trafficengine._solver.discretize.arrays import NONE, Floats, Ints

_LEAK = 1e-9  # of the flow at each turn, so that a ring with no way out has an answer
_NOBODY = 1e-9  # vehicles
_FEW = 1e-3  # trips: turning shares lead a trace to every exit


def _solve(chain: sparse.csr_array, values: Floats) -> Floats:
    """x = values + chain x."""
    return splu(sparse.csc_matrix(sparse.identity(chain.shape[0]) - chain)).solve(values)


class Paths:
    """It takes the survey's run. Arrays are by stream, in vehicles over the whole run."""

    def __init__(self, survey: Survey) -> None:
        self.survey, layout = survey, survey.layout
        tables, (slots, owner) = layout.tables, layout.stream_slots()
        self.count = len(tables.stream_road_class)
        self.road, self.vehicle_class = np.divmod(tables.stream_road_class, layout.net.classes)
        ends = [NONE if each.destination is None else each.destination for each in layout.routing.commodities]
        self.destination = np.array(ends)[tables.stream_commodity]
        self.origin = layout.net.roads.source[self.road].astype(int)  # of those who start on it

        self.initial = np.bincount(owner, survey.state[slots], self.count)
        for _ in survey.windows():
            pass
        self.moved, self.inside = survey.counts.moved.clip(0), tables.move_target < self.count
        self.left = np.bincount(tables.move_source, self.moved, self.count)
        self.entered = (self.left + np.bincount(owner, survey.state[slots], self.count) - self.initial).clip(0)

    def _chain(self, shares: Floats) -> sparse.csr_array:
        tables = self.survey.layout.tables
        pairs = tables.move_source[self.inside], tables.move_target[self.inside]
        return sparse.csr_array((shares[self.inside], pairs), shape=(self.count, self.count))

    @cached_property
    def shares(self) -> Floats:
        """By movement, of those who left its stream; or as stated, if nobody did."""
        tables = self.survey.layout.tables
        left = self.left[tables.move_source]
        return (1 - _LEAK) * np.where(left > _NOBODY, self.moved / (left + 1e-300), tables.move_share)

    def _exits(self, streams: Ints) -> tuple[Ints, sparse.csr_array]:
        """The nodes at which traffic leaves from these streams, and the shares that do by [node, stream]."""
        tables = self.survey.layout.tables
        moves = np.flatnonzero(~self.inside & np.isin(tables.move_source, streams))
        nodes, row = np.unique(tables.sink_node[tables.move_target[moves] - self.count], return_inverse=True)
        pairs = row, np.searchsorted(streams, tables.move_source[moves])
        return nodes, sparse.csr_array((self.shares[moves], pairs), shape=(len(nodes), len(streams)))

    def select_link(self, road: int) -> tuple[Floats, pd.DataFrame]:
        """By road, the entries of the trips that enter this one; and those trips by origin and destination."""
        tables = self.survey.layout.tables
        came = np.bincount(tables.move_target[self.inside], self.moved[self.inside], self.count)
        got_in = np.minimum(self.entered / (came + 1e-300), 1.0)  # the others are still inside a junction
        passed = self.moved * got_in[tables.move_target.clip(max=self.count - 1)]
        main = np.array([self.survey.scenario.main_road(k) for k in range(len(self.survey.whole_road))])[self.road]
        own = np.flatnonzero(np.isin(tables.stream_commodity, tables.stream_commodity[main == road]))
        if not len(own):
            return np.zeros(len(self.survey.whole_road)), _pairs([], [], [], [])
        chain = self._chain(passed / (self.entered + self.initial + _NOBODY)[tables.move_source])[own][:, own]
        chosen, initial, started = main[own] == road, self.initial[own], (self.entered - came).clip(0)[own]

        until = sparse.diags_array(~chosen * 1.0) @ chain
        will = _solve(until, chosen * 1.0)  # the chance of reaching it
        yet_to = _solve(until.T, started + chain.T @ initial)  # entries by those who have not used it so far
        flow = (self.entered[own] - yet_to * (1 - will)).clip(0)

        visits = _solve(chain, chosen * 1.0)
        trips = started * visits + initial * (chain @ visits)
        bound = self.destination[own] != NONE
        rows = [_pairs(self.origin[own], self.destination[own], self.vehicle_class[own], trips)[bound]]
        for c in np.unique(self.vehicle_class[own][~bound]):
            mine = ~bound & (self.vehicle_class[own] == c)
            nodes, exits = self._exits(streams := own[mine])
            ending = exits @ _solve(self._chain(self.shares)[streams][:, streams].T, chosen[mine] * 1.0)
            if ending.sum() <= _NOBODY:
                nodes, ending = self.survey.end_node[[road]], np.ones(1)
            starts = mine & (trips > _NOBODY)
            table = np.outer(trips[starts], ending / ending.sum())
            rows.append(
                _pairs(np.repeat(self.origin[own][starts], len(nodes)), np.tile(nodes, len(table)), c, table.ravel())
            )
        return np.bincount(main[own], flow, len(self.survey.whole_road)).astype(float), pd.concat(rows)

    def skims(self) -> pd.DataFrame:
        """Rows of `_pairs` for all who set out, each with the `metres` and `seconds` of a trip at the mean speeds."""
        layout, chain = self.survey.layout, self._chain(self.shares)
        steps, streams = np.array([0, layout.grid.steps]), layout.tables.queue_stream
        demanded = departed(self.survey.simulator, steps, streams, self.count)[:, -1]
        on_road, to_enter = self._mean_seconds(demanded)
        costs = np.stack([layout.grid.true_length[self.road], on_road], axis=1)
        starts, bound = demanded > _NOBODY, self.destination != NONE
        metres, seconds = _solve(chain, costs * bound[:, None]).T
        table = _pairs(self.origin, self.destination, self.vehicle_class, demanded)
        rows = [table.assign(metres=metres, seconds=seconds + to_enter, follows_shares=False)[starts & bound]]
        if (starts & ~bound).any():
            (nodes, exits), own = self._exits(np.flatnonzero(~bound)), np.flatnonzero(~bound)
            forward = splu(sparse.csc_matrix(sparse.identity(len(own)) - chain[own][:, own].T))
            for stream in np.flatnonzero(starts & ~bound):
                visits = forward.solve(1.0 * (own == stream))
                ending = exits @ visits
                metres, seconds = (exits @ forward.solve(visits[:, None] * costs[own])).T / (ending + 1e-300)
                table = _pairs(self.origin[stream], nodes, self.vehicle_class[stream], demanded[stream] * ending)
                table = table.assign(metres=metres, seconds=seconds + to_enter[stream], follows_shares=True)
                rows.append(table[table["trips"] >= _FEW])
        return pd.concat(rows, ignore_index=True)

    def _mean_seconds(self, demanded: Floats) -> tuple[Floats, Floats]:
        """By Little's law: on the stream's road, and waiting at its origin."""
        net, record = self.survey.layout.net, self.survey.simulator.run.record
        road_class = self.survey.layout.tables.stream_road_class
        hours = np.add.reduceat(record.hours.reshape(net.classes, -1), net.roads.cell_start[:-1], axis=1).T.ravel()
        waited, in_buffer = record.waited.T.ravel(), np.repeat(net.nodes.stores[net.roads.source], net.classes)
        passed, set_out = (
            np.bincount(road_class, each, len(hours)) + _NOBODY
            for each in ((self.initial + self.entered + self.left) / 2, demanded)
        )
        return (3600 * (hours + waited * in_buffer) / passed)[road_class], (3600 * waited * ~in_buffer / set_out)[
            road_class
        ]


def _pairs(origin: object, destination: object, vehicle_class: object, trips: object) -> pd.DataFrame:
    columns = {"origin": origin, "destination": destination, "vehicle_class": vehicle_class, "trips": trips}
    return pd.DataFrame(columns).astype({"origin": int, "destination": int, "vehicle_class": int, "trips": float})


def selected_link(survey: Survey, name: str) -> xr.Dataset:
    scenario = survey.scenario
    if name not in scenario.road_numbers:
        street = [
            road.name
            for road in scenario.roads
            if road.stated.name == name and survey.whole_road[road.index] == road.index
        ]
        remedy = (
            f"that street has the roads {', '.join(street[:12])}" if street else suggest(name, scenario.road_numbers)
        )
        raise InputError(f"there is no road {name!r}; {remedy}")
    road = survey.whole_road[scenario.road_numbers[name]]
    flow, pairs = Paths(survey).select_link(road)
    # Trips that travelled by zones are carried one by one here, so a few more or fewer get there before the end.
    entries = survey.stored_entries[[road, *scenario.lanes.get(road, ())]].sum()
    scale = entries / flow[road] if flow[road] > _NOBODY and not survey.warnings() else 1.0
    trips = pairs[pairs["trips"] > _NOBODY].groupby(["origin", "destination"])["trips"].sum().unstack(fill_value=0.0)
    whole = np.flatnonzero(survey.whole_road == np.arange(len(flow)))
    return xr.Dataset(
        {
            "flow": ("road", scale * flow[whole], {"units": "1", "long_name": "vehicles that use both roads"}),
            "od_trips": (
                ("origin", "destination"),
                scale * trips.to_numpy(float),
                {"units": "1", "long_name": "vehicles that entered the selected road"},
            ),
        },
        {
            "road": names(scenario.roads[index].name for index in whole),
            "origin": names(scenario.nodes[node].name for node in trips.index),
            "destination": names(scenario.nodes[node].name for node in trips.columns),
        },
        {"selected_road": scenario.roads[road].name},
    )
