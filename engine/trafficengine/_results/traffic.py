"""Turns the frames that the kernels keep into a result's arrays over time."""

import numpy as np

from trafficengine._forward.workspace import Frames
from trafficengine._layout.arrays import Floats, Net
from trafficengine._layout.layout import Layout
from trafficengine._results.gridlock import GridlockWatch

_NOBODY = 1e-7  # vehicle-hours; with less, a speed would be all rounding


def frame_bytes(net: Net) -> int:
    """Of what `Traffic.read` gives for one moment. A single class's arrays are the totals too."""
    return 8 * (3 * (net.classes + (net.classes > 1)) * net.cells + 10 * net.classes * len(net.roads.source))


class Traffic:
    def __init__(self, layout: Layout, free_flow_time: Floats) -> None:
        self.layout, self.watch = layout, GridlockWatch(layout, free_flow_time)
        self.first: dict[str, Floats] = {}  # some counts of the first frame
        self.latest: tuple[Floats, ...] = ()  # the last frame's time, and its vehicle-hours and distance so far

    def read(self, times: Floats, frames: Frames) -> dict[str, Floats]:
        """Give it each of a run's frames once, in order. Most arrays that it gives are the frames' own."""
        if not self.first:
            self.first = {name: getattr(frames, name)[0].copy() for name in ("on_road", "entries", "passages")}
        entries = frames.entries - self.first["entries"] if self.first["entries"].any() else frames.entries
        exits = self.first["on_road"] + entries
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
            "entries": entries,
            "exits": exits,
            "travel_time": frames.travel_time,
            "queue": frames.queue,
            **({"buffer": frames.buffer} if self.layout.net.nodes.stores.any() else {}),
            **self._by_road(times, frames),
        }

    def _by_road(self, times: Floats, frames: Frames) -> dict[str, Floats]:
        """By the fluxes. Flow and speed are the means since the frame before, by Edie's definitions."""
        grid, net = self.layout.grid, self.layout.net
        speed = self.layout.inputs.free_speed.reshape(net.classes, -1)[:, net.roads.cell_start[:-1]]
        passages = frames.passages - self.first["passages"]
        now = times[:, None, None] / 3600, frames.hours, passages
        before = self.latest or tuple(each[:1] for each in now)
        period, hours, passed = (np.diff(each, axis=0, prepend=last) for each, last in zip(now, before, strict=True))
        self.latest = tuple(each[-1:].copy() for each in now)
        mean_speed = grid.counts * grid.cell_length * 3.6 / frames.travel_time  # of the moment, where nobody drove
        np.divide(passed.clip(0) * (grid.cell_length / 1000), hours, out=mean_speed, where=hours > _NOBODY)
        return {
            "road_vehicles": frames.on_road,
            "road_flow": passed.clip(0) / (grid.counts * np.where(period > 0, period, np.inf)),
            "road_mean_speed": mean_speed,
            "road_delay": frames.hours + frames.waited - passages * (grid.cell_length / 1000 / speed),
            "road_distance": passages * (grid.true_length / grid.counts / 1000),
        }


def _totals(frames: Frames) -> tuple[Floats, Floats, Floats]:
    if frames.density.shape[1] == 1:
        return frames.density[:, 0], frames.flow[:, 0], frames.speed[:, 0]
    density, flow = frames.density.sum(axis=1), frames.flow.sum(axis=1)
    return density, flow, np.divide(flow, density, out=frames.speed.mean(axis=1), where=density > 0)
