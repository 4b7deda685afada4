"""Looks at what any reader gave for values that no road has, and names their likely cause."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trafficengine._core.errors import InputError
from trafficengine._network.io.records import Records, column
from trafficengine._network.io.survey import counted
from trafficengine.plugin._text import WARNING, option

FASTEST, SLOWEST_TYPICAL = 300.0, 4.0  # km/h
LEAST_CAPACITY, MOST_FOR_A_LANE, MOST_TYPICAL = 10.0, 4000.0, 12_000.0  # veh/h
MOST_LANES = 30
SHORTEST_TYPICAL, LONGEST_TYPICAL = 2.0, 300_000.0  # m
MOST_FLOW = 100_000.0  # veh/h, from one node or between two


def check_plausible(records: Records, foreign: bool) -> None:
    """Add warnings to the notes. Our own files may hold a paper's toy numbers, so a `foreign` one is held to more."""
    length, speed, lanes, capacity = (
        np.array([*map(_highest, column(records.roads, key))]) for key in ("length", "speed", "lanes", "capacity")
    )
    zone = np.array([through is False for through in column(records.nodes.values(), "through")])
    real = ~zone[records.source] & ~zone[records.target]  # no connectors
    warnings = []

    def doubt(wrong: NDArray[np.bool_], values: NDArray[np.float64], finding: str, remedy: str) -> None:
        if wrong.any():
            first = int(wrong.argmax())
            example = f"{records.roads[first]['road']!r} has {values[first]:,.6g}"
            warnings.append(f"{counted(int(wrong.sum()), 'road')} with {finding} ({example}): {remedy}.")

    def if_most(wrong: NDArray[np.bool_]) -> NDArray[np.bool_]:
        return wrong & real & ((wrong & real).sum() > real.sum() / 2)

    placeholders = if_most((capacity > 0) & (capacity * lanes < LEAST_CAPACITY))
    in_thousands = f"it may be a placeholder, or in thousands; give its worth in veh/h with {option('capacity_unit')}"
    doubt(placeholders, capacity * lanes, f"a capacity under {LEAST_CAPACITY:g} veh/h", in_thousands)
    if foreign and warnings:
        raise InputError(f"{records.settings.get('source', '')}: {warnings[0]}")
    units = f"the units may be others; set {option('speed_unit')}, or --length-unit and --time-unit"
    doubt(real & (speed > FASTEST), speed, f"a speed over {FASTEST:g} km/h", units)
    doubt(if_most(speed < SLOWEST_TYPICAL) & foreign, speed, f"a speed under {SLOWEST_TYPICAL:g} km/h", units)
    daily = f"if it is a day's, set {option('capacity_unit')} to the peak hour's part, such as 0.1"
    finding = f"a capacity over {MOST_FOR_A_LANE:,g} veh/h a lane"
    doubt(
        real & (capacity > MOST_FOR_A_LANE), capacity, finding, f"`capacity` is for one lane, so give `lanes`; {daily}"
    )
    finding = f"a capacity over {MOST_TYPICAL:,g} veh/h"
    doubt(if_most(capacity * lanes > MOST_TYPICAL) & foreign, capacity * lanes, finding, daily)
    remedy = f"a capacity may stand for no limit, or another column for the lanes, which {option('attribute')} mends"
    doubt(real & (lanes > MOST_LANES), lanes, f"over {MOST_LANES} lanes", remedy)
    remedy = f"lengths or coordinates may be in another unit; set {option('length_unit')} or --crs"
    doubt(if_most((length > 0) & (length < SHORTEST_TYPICAL)), length, f"a length under {SHORTEST_TYPICAL:g} m", remedy)
    doubt(if_most(length > LONGEST_TYPICAL), length, f"a length over {LONGEST_TYPICAL:,g} m", remedy)
    if (flow := _highest_flow(records)) > MOST_FLOW:
        warnings.append(
            f"A flow of {flow:,.0f} veh/h is more than any road carries: its times or its unit may be others; "
            f"set {option('trip_times')} or --flow-unit, or scale a day's trips with --demand-scale."
        )
    records.settings["notes"] += [WARNING + warning for warning in warnings]


def _highest_flow(records: Records) -> float:
    rows = records.settings.get("demand")
    flows = [row.get("flow") for row in rows if type(row) is dict] if isinstance(rows, list) else []
    flows += filter(None, column(records.nodes.values(), "inflow"))
    scale = _highest(records.settings.get("demand_scale", 1))
    return scale * max((flow for flow in map(_highest, flows) if flow > 0), default=0.0)


def _highest(value: Any) -> float:
    """Of a bare number, or a schedule of them. NaN for anything else: a value with its unit is as it is meant."""
    if type(value) is float or (type(value) is int and abs(value) < 1e300):
        return float(value)
    if type(value) is list and value and all(type(step) is list and len(step) == 2 for step in value):
        return max(_highest(step[1]) for step in value)
    return math.nan
