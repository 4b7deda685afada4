"""Turns the frames that the kernels keep into a result's arrays over time."""

import numpy as np

from trafficengine._forward.workspace import Frames
from trafficengine._layout.arrays import Floats, Net
from trafficengine._layout.layout import Layout
from trafficengine._results.gridlock import GridlockWatch

_NOBODY = 1e-7  # vehicle-hours; with less, a speed would be all rounding


def frame_bytes(net: Net) -> int:
    """Of what `Traffic.read` gives for one moment. A single class's arrays are the totals too."""
    return 8 * (3 * (net.classes + (net.classes > 1)) * net.cells + 11 * net.classes * len(net.roads.source))


class Traffic:
    def __init__(self, layout: Layout, free_flow_time: Floats, free_speed: Floats) -> None:
        """`free_speed` is the run's own input, which a control may set."""
        self.layout, self.watch, self.free_speed = layout, GridlockWatch(layout, free_flow_time), free_speed
        self.first: dict[str, Floats] = {}  # some counts of the first frame
        self.latest: dict[str, Floats] = {}  # and of the last so far

    def read(self, times: Floats, frames: Frames) -> dict[str, Floats]:
        """Give it each of a run's frames once, in order. It works in their own arrays, and makes three more."""
        if not self.first:
            self.first = {name: getattr(frames, name)[0].copy() for name in ("on_road", "entries", "passages")}
        for name in ("entries", "passages"):
            if self.first[name].any():
                getattr(frames, name)[:] -= self.first[name]
        spent = self._gains("hours", frames.hours)
        by_road = self._by_road(times, frames, spent)
        exits = np.add(self.first["on_road"], frames.entries, out=spent)
        np.maximum(np.subtract(exits, frames.on_road, out=exits), 0, out=exits)
        self.watch.see(times, exits, frames.travel_time, frames.density)
        density, flow, speed = _totals(frames)
        return {
            "density": frames.density,
            "flow": frames.flow,
            "speed": frames.speed,
            "total_density": density,
            "total_flow": flow,
            "average_speed": speed,
            "entries": frames.entries,
            "exits": exits,
            "travel_time": frames.travel_time,
            "queue": frames.queue,
            **({"buffer": frames.buffer} if self.layout.net.nodes.stores.any() else {}),
            **by_road,
        }

    def _by_road(self, times: Floats, frames: Frames, spent: Floats) -> dict[str, Floats]:
        """By the fluxes. Flow and speed are the means since the frame before, by Edie's definitions."""
        grid, net = self.layout.grid, self.layout.net
        free_speed = self.free_speed.reshape(net.classes, -1)[:, net.roads.cell_start[:-1]]
        km, period = grid.cell_length / 1000, self._gains("time", times / 3600)
        passed = self._gains("passages", frames.passages)
        np.maximum(passed, 0, out=passed)

        delay = np.add(frames.waited, frames.hours, out=frames.waited)
        delay -= (scratch := frames.passages * (km / free_speed))
        speed = np.divide(3600 * grid.counts, frames.travel_time, out=scratch)  # of the moment, where nobody drove
        np.divide(passed, spent, out=speed, where=spent > _NOBODY)
        speed *= km
        passed /= grid.counts
        passed /= np.where(period > 0, period, np.inf)[:, None, None]
        return {
            "road_vehicles": frames.on_road,
            "road_flow": passed,
            "road_mean_speed": speed,
            "road_hours": frames.hours,
            "road_delay": delay,
            "road_distance": np.multiply(frames.passages, grid.true_length / grid.counts / 1000, out=frames.passages),
        }

    def _gains(self, name: str, counts: Floats) -> Floats:
        """From each frame's predecessor. The run's first frame has none, and gains nothing."""
        gains = np.empty_like(counts)
        gains[0] = counts[0] - self.latest.get(name, counts[0])
        np.subtract(counts[1:], counts[:-1], out=gains[1:])
        self.latest[name] = counts[-1].copy()
        return gains


def _totals(frames: Frames) -> tuple[Floats, Floats, Floats]:
    if frames.density.shape[1] == 1:
        return frames.density[:, 0], frames.flow[:, 0], frames.speed[:, 0]
    density, flow = frames.density.sum(axis=1), frames.flow.sum(axis=1)
    return density, flow, np.divide(flow, density, out=frames.speed.mean(axis=1), where=density > 0)
