"""Turns the frames that the kernels keep into a result's arrays over time."""

import numpy as np

from trafficengine._forward.workspace import Frames
from trafficengine._layout.arrays import Floats, Net
from trafficengine._layout.layout import Layout
from trafficengine._results.gridlock import GridlockWatch


def frame_bytes(net: Net) -> int:
    """Of what `Traffic.read` gives for one moment. A single class's arrays are the totals too."""
    return 8 * (3 * (net.classes + (net.classes > 1)) * net.cells + 4 * net.classes * len(net.roads.source))


class Traffic:
    def __init__(self, layout: Layout, free_flow_time: Floats) -> None:
        self.layout, self.watch = layout, GridlockWatch(layout, free_flow_time)
        self.at_first: Floats | None = None  # the vehicles on each road

    def read(self, times: Floats, frames: Frames) -> dict[str, Floats]:
        """Give it each of a run's frames once, in order. Most arrays that it gives are the frames' own."""
        if self.at_first is None:
            self.at_first = frames.on_road[0].copy()
        exits = self.at_first + frames.entries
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
        }


def _totals(frames: Frames) -> tuple[Floats, Floats, Floats]:
    if frames.density.shape[1] == 1:
        return frames.density[:, 0], frames.flow[:, 0], frames.speed[:, 0]
    density, flow = frames.density.sum(axis=1), frames.flow.sum(axis=1)
    return density, flow, np.divide(flow, density, out=frames.speed.mean(axis=1), where=density > 0)
