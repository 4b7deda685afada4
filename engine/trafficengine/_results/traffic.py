"""Turns the frames that the kernels keep into a result's arrays over time."""

import numpy as np

from trafficengine._results.gridlock import GridlockWatch
from trafficengine._solver.discretize.arrays import Floats, Net
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.forward.workspace import Frames


def frame_bytes(net: Net) -> int:
    """Of what `Traffic.read` gives for one moment. A single class's arrays are the totals too."""
    return 8 * (3 * (net.classes + (net.classes > 1)) * net.cells + 11 * net.classes * len(net.roads.source))


class Traffic:
    def __init__(self, layout: Layout, free_flow_time: Floats) -> None:
        self.layout, self.watch = layout, GridlockWatch(layout, free_flow_time)

    def read(self, times: Floats, frames: Frames) -> dict[str, Floats]:
        """Give it each of a run's frames once, in order. It works in their own arrays."""
        grid, net = self.layout.grid, self.layout.net
        self.watch.see(times, frames.exits, frames.travel_time, frames.density)
        density, flow, speed = _totals(frames)
        return {
            "density": frames.density,
            "flow": frames.flow,
            "speed": frames.speed,
            "total_density": density,
            "total_flow": flow,
            "average_speed": speed,
            "entries": frames.entries,
            "exits": frames.exits,
            "travel_time": frames.travel_time,
            "queue": frames.queue,
            **({"buffer": frames.buffer} if net.nodes.stores.any() else {}),
            "road_vehicles": frames.on_road,
            "road_flow": frames.road_flow,
            "road_mean_speed": frames.road_speed,
            "road_hours": frames.hours,
            "road_delay": frames.delay,
            "road_distance": np.multiply(frames.passages, grid.true_length / grid.counts / 1000, out=frames.passages),
        }


def _totals(frames: Frames) -> tuple[Floats, Floats, Floats]:
    if frames.density.shape[1] == 1:
        return frames.density[:, 0], frames.flow[:, 0], frames.speed[:, 0]
    density, flow = frames.density.sum(axis=1), frames.flow.sum(axis=1)
    return density, flow, np.divide(flow, density, out=frames.speed.mean(axis=1), where=density > 0)
