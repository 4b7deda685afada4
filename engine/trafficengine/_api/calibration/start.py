"""The initial guess of a freeway's fit, from the measurements alone."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from trafficengine._api.calibration.mainline import Mainline
from trafficengine._api.calibration.stations import QUEUED, Station, stations
from trafficengine._api.calibration.tuning import CalibrationTuning
from trafficengine._network.measurements.readings import Floats, Measurements, interpolated
from trafficengine._optimize.controls.vector import Controls


class Start:
    """Changes a vector of controls in place. Its arrays are by the fitted detectors along the mainline."""

    def __init__(self, controls: Controls, measured: Measurements, vector: Floats, tuning: CalibrationTuning) -> None:
        self.tuning = tuning
        self.layout, self.measured, detectors = controls.layout, measured, controls.layout.network.detectors
        assert detectors
        self.line, self.blocks = Mainline(self.layout.scenario), {each.kind: each for each in controls.blocks}
        self.tables = {kind: block.table(vector) for kind, block in self.blocks.items()}
        distance = np.array(
            [self.line.distance(*place) for place in zip(detectors.road, detectors.position, strict=True)]
        )
        usable = np.flatnonzero(measured.fitted & np.isfinite(distance) & np.isfinite(measured.flow).any(axis=(0, 2)))
        self.order = usable[np.argsort(distance[usable], kind="stable")]
        self.distance, self.road = distance[self.order], detectors.road[self.order]
        self.stations = [stations(measured)[k] for k in self.order]

    def _nearest(self, road: int) -> Station | None:
        if road not in self.line.place or not self.stations:
            return None
        away = np.abs(self.distance - self.line.distance(road, 0.5))
        return self.stations[int(np.lexsort([away, self.road != road])[0])]

    def set_roads(self) -> None:
        for kind in self.tables.keys() & {"capacity", "free_speed", "jam_density"}:
            for index, row in zip(self.blocks[kind].variables.item, self.tables[kind], strict=True):
                if station := self._nearest(index):
                    road = self.layout.scenario.roads[index]
                    lanes, wave_speed = max(road.stated.lanes.values), max(road.physics.wave_speed[0].values)
                    seen = {
                        "capacity": np.minimum(row[0], self.tuning.start_capacity * station.peak_flow / lanes),
                        "free_speed": station.free_speed if self.layout.net.classes == 1 else np.nan,
                        "jam_density": station.jam_density(wave_speed) / lanes,
                    }[kind]
                    row[:] = seen if np.isfinite(seen) else row

    def set_ramps(self, day: int) -> None:
        """By conservation, the net ramp flow between two detectors is q_down − q_up + dN/dt, for N vehicles."""
        if not self.stations or np.isnan(self.measured.flow[day, self.order]).all():
            return
        flow, period = self._filled(self.measured.flow[day]), self.measured.period or 1.0
        density = np.nan_to_num(self._filled(self.measured.flow[day] / self.measured.speed[day]))
        stored = np.diff(self.distance)[:, None] / 1000 * (density[1:] + density[:-1]) / 2
        growth = np.gradient(stored, period / 3600, axis=1) if flow.shape[1] > 1 else 0.0
        gain = gaussian_filter1d(np.diff(flow, axis=0) + growth, self.tuning.smoothing / period, axis=1, mode="nearest")
        places = [-1, *(self.line.place[road] for road in self.road)]
        for k, (arriving, gained) in enumerate(zip([0 * flow[0], *flow], [flow[0], *gain], strict=False)):
            self._share_out(range(places[k], places[k + 1]), arriving, gained)
        if block := self.blocks.get("initial_density"):
            along = np.array([self.line.distance(road, 0.5) for road in block.variables.item])
            seen = np.interp(along, self.distance, density[:, 0]) / self.layout.net.classes
            self.tables["initial_density"][np.isfinite(along), 0] = seen[np.isfinite(along)]

    def set_limit(self, day: int) -> None:
        """While the last detector stands in a queue, no more may leave than it counts. Otherwise there is no limit."""
        if not (block := self.blocks.get("outflow")) or not self.stations:
            return
        last, end = self.stations[-1], self.layout.scenario.roads[self.line.roads[-1]].target
        if np.isfinite(last.speed[day]).any():
            slow = last.speed[day] < (1 + QUEUED) / 2 * last.free_speed
            rows = block.variables.item == end
            limit = np.where(slow, self._filled(self.measured.flow[day])[-1] / max(rows.sum(), 1), np.inf)
            self.tables["outflow"][rows] = np.fmin(limit, block.variables.upper[rows, None])

    def _filled(self, values: Floats) -> Floats:
        """Gaps are bridged in time, and a detector that has nothing takes its neighbours' values."""
        starts, everywhere = self.measured.starts, np.ones(max(values.shape), bool)
        values = interpolated(values[self.order].T, starts, everywhere[: len(starts)]).T
        return np.where(np.isnan(values), interpolated(values, self.distance, everywhere[: len(values)]), values)

    def _share_out(self, places: range, arriving: Floats, gained: Floats) -> None:
        """Among the ramps at the ends of these through roads. They keep as much of their stated traffic as fits."""
        classes, (entries, exits) = self.layout.net.classes, self._ramps(places)
        stated_on = sum(entries, np.zeros(len(gained)))
        stated_off = arriving * sum((share for share, _ in exits), np.zeros(len(gained))) / classes
        by_entries = (len(entries) > 0) / max((len(entries) > 0) + (len(exits) > 0), 1)
        on = np.maximum(stated_on + by_entries * (gained - stated_on + stated_off), gained).clip(0) * bool(entries)
        _scale(entries, on)
        before = [share.copy() for share, _ in exits]
        _scale([share for share, _ in exits], classes * ((on - gained) / np.maximum(arriving, 1)).clip(0, 0.9))
        for (share, through), earlier in zip(exits, before, strict=True):
            through -= share - earlier

    def _ramps(self, places: range) -> tuple[list[Floats], list[tuple[Floats, Floats]]]:
        """Rows of the vector: the inflows, and the shares that leave, each with the share that stays if that is one."""
        entries, exits, line = [], [], self.line
        if block := self.blocks.get("inflow"):
            joins = (line.joined_at(node) for node in block.variables.item)
            entries = [
                row for row, at in zip(self.tables["inflow"], joins, strict=True) if at is not None and at - 1 in places
            ]
        if block := self.blocks.get("exit_share"):
            rows = zip(self.tables["exit_share"], block.variables.item, strict=True)
            exits = [(row, row.copy()) for row, road in rows if line.place.get(road, -2) in places]
        if (block := self.blocks.get("turns")) and block.variables.group is not None:
            keys = (block.variables.keys[k] for k in block.variables.item)
            turns = list(zip(self.tables["turns"], keys, block.variables.group, strict=True))
            turns = [each for each in turns if line.place.get(each[1][0], -2) in places]
            through = {group: row for row, (_, onward), group in turns if onward in line.place}
            exits += [(row, through[k]) for row, (_, onward), k in turns if k in through and onward not in line.place]
        return entries, exits


def _scale(rows: list[Floats], total: Floats) -> None:
    """To this sum: in proportion, or equally where all are zero."""
    whole = sum(rows, np.zeros(len(total)))
    for row in rows:
        row[:] = total * np.where(whole > 0, row / np.maximum(whole, 1e-300), 1 / len(rows))
