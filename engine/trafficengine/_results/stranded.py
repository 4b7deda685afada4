"""Counts the vehicles that are stuck when a run ends."""

import numpy as np
import xarray as xr

from trafficengine._results.days import stated_day

_LONG = 300.0  # s: longer than any red light
_TRICKLE = 0.05  # of its capacity: a road that lets out less stands still


def stranded(result: xr.Dataset) -> list[str]:
    """A warning, or none. The stranded have stood on a road for the last minutes, or have as long to wait to enter."""
    if "road_vehicles" not in result or result.sizes["time"] < 2:
        return []
    result = stated_day(result)
    times = result["time"].values
    earlier = max(int(np.searchsorted(times, times[-1] - _LONG, side="right")) - 1, 0)

    def at(name: str, frame: int = -1) -> np.ndarray:
        return result[name][frame].values.sum(axis=0) if name in result else np.zeros(result.sizes["road"])

    entering, leaving = ((at(name) - at(name, earlier)) / (times[-1] - times[earlier]) for name in ("entries", "exits"))
    crossing, present, waiting = (
        result["free_flow_time"].values.max(axis=0),
        at("road_vehicles"),
        at("queue") + at("buffer"),
    )
    is_slow = (result["travel_time"][-1].values.max(axis=0) > 2 * crossing) & (times[-1] - times[0] >= _LONG)
    stands = (3600 * leaving <= _TRICKLE * result["road_capacity"].values) & (present > leaving * (crossing + _LONG))
    on_roads = present * (is_slow & stands)
    outside = waiting * (waiting > entering * _LONG)
    if (stuck := on_roads + outside).sum() < 1:
        return []
    worst = int(stuck.argmax())
    road, street = str(result["road"].values[worst]), str(result["road_name"].values[worst])
    everyone = float(result["vehicles_initial"].sum() + result["vehicles_demanded"].sum())
    return [
        f"{stuck.sum():,.0f} of {everyone:,.0f} vehicles are stranded when the run ends: {on_roads.sum():,.0f} "
        f"stand still on the roads and {outside.sum():,.0f} wait to enter one, the most at {road!r}"
        f"{f' ({street})' * bool(street)}. The totals leave out the rest of their trips. The table of bottlenecks "
        "shows what holds them; a longer `duration` lets a queue clear."
    ]
