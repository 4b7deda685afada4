"""Cuts the run into the detectors' periods."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from trafficengine._core.errors import InputError
from trafficengine._network.detectors import read_detectors
from trafficengine._network.scenario import Scenario
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.discretize.cells import Grid
from trafficengine.plugin._detectors import Detectors

PERIOD = 300.0  # s
_ROUNDING = 1e-6  # of a period


def lay_out_detectors(scenario: Scenario, grid: Grid) -> Detectors | None:
    """The periods are those that lie within the run, in step with the measurements or else with its start."""
    if not scenario.settings.detectors:
        return None
    found = read_detectors(scenario)
    stated, road, position = zip(*found.values(), strict=True)
    period = next((each.period for each in stated if each.period), min(max(PERIOD, grid.dt), grid.end - grid.start))
    anchor = next((start for each in stated for start in (*each.flow, *each.speed)), grid.start)
    first = math.ceil((grid.start - anchor) / period - _ROUNDING)
    end = math.floor((grid.end - anchor) / period + _ROUNDING)
    if end <= first or period < grid.dt:
        raise InputError(
            f"the graph, detectors: no period of {period:g} s fits the run from {grid.start:g} to {grid.end:g} s in "
            f"steps of {grid.dt:g} s; change their `period`, or the run's `start` and `duration`"
        )
    borders = anchor + period * np.arange(first, end + 1)
    return Detectors(
        names=tuple(found),
        road=np.array(road),
        position=np.array(position),
        edges=np.floor((borders - grid.start) / grid.dt + 0.5).astype(int),
        starts=borders[:-1],
        period=period,
        free_speed=np.array([max(scenario.roads[index].physics.free_speed) for index in road]),
        measured_flow=_by_period([each.flow for each in stated], borders, list(found)),
        measured_speed=_by_period([each.speed for each in stated], borders, list(found)),
        weight=np.array([each.weight for each in stated]),
    )


def _by_period(readings: Sequence[Mapping[float, float]], borders: Floats, names: Sequence[str]) -> Floats:
    table, period = np.full((len(readings), len(borders) - 1), np.nan), borders[1] - borders[0]
    for row, measured, name in zip(table, readings, names, strict=True):
        place = (np.array(list(measured)) - borders[0]) / period
        if (astray := np.abs(place - place.round()) > _ROUNDING).any():
            raise InputError(
                f"detector {name!r}: the reading at {list(measured)[astray.argmax()]:g} s starts no period of "
                f"{period:g} s; correct it, or the `period`"
            )
        within = (place.round() >= 0) & (place.round() < len(row))
        row[place.round().astype(int)[within]] = np.array(list(measured.values()))[within]
    return table
