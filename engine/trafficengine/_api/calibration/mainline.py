"""A freeway's through roads, and where measurements were taken on a network."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from trafficengine._core.errors import InputError, Problems, suggest
from trafficengine._network.detectors import read_detectors
from trafficengine._network.measurements.readings import BUSIEST_LANE, Floats, Measurements, listed
from trafficengine._network.scenario import Road, Scenario
from trafficengine._network.turning import onward_roads
from trafficengine.plugin._text import WARNING


class Mainline:
    """From the road that carries the most, each way along the unmetered roads of the highest capacity."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, roads = scenario, scenario.roads
        watched = {index for _, index, _ in read_detectors(scenario).values()}

        def rank(index: int) -> tuple[bool, float, float]:
            stated = roads[index].stated
            return stated.metering is None, roads[index].physics.capacity, stated.length

        def extend(chain: list[int], forward: bool) -> None:
            while True:
                end = roads[chain[-1]]
                before = (
                    k for k in scenario.nodes[end.source].incoming if chain[-1] in onward_roads(scenario, roads[k])
                )
                if not (choices := set(onward_roads(scenario, end) if forward else before) - set(chain)):
                    return
                chain.append(max(sorted(choices), key=rank))

        self.roads = [
            max(sorted(watched) or range(len(roads)), key=lambda k: roads[k].physics.capacity * roads[k].stated.length)
        ]
        for forward in (False, True):
            extend(self.roads, forward)
            if not forward:
                self.roads.reverse()
        self.borders: Floats = np.cumsum([0.0, *(roads[index].stated.length for index in self.roads)])  # m
        self.place = {index: place for place, index in enumerate(self.roads)}

    def distance(self, road: int, fraction: float) -> float:
        """From the start, in m. NaN on any other road."""
        return float(np.interp(self.place.get(road, np.nan) + fraction, range(len(self.borders)), self.borders))

    def joined_at(self, node: int) -> int | None:
        """The place of the first through road that traffic from this node reaches, if it has only one way there."""
        for _ in self.scenario.roads:
            outgoing = self.scenario.nodes[node].outgoing
            if places := [self.place[index] for index in outgoing if index in self.place]:
                return places[0]
            if len(outgoing) != 1:
                break
            node = self.scenario.roads[outgoing[0]].target
        return None


def places_of(measured: Measurements, scenario: Scenario) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """Each detector's road and position, and notes. One that the network names stays where the network has it."""
    stated, roads = read_detectors(scenario), {road.name: road for road in scenario.roads}
    places: dict[str, dict[str, Any]] = {}
    problems, by_position, notes = Problems(measured.source), {}, []
    for name, road, position in zip(measured.detectors, measured.roads, measured.position.tolist(), strict=True):
        if name in stated and road in ("", stated[name][0].road):
            places[name] = stated[name][0].model_dump(include={"road", "position"}, exclude_none=True)
        elif road in roads or (not road and np.isnan(position) and name in roads):
            along = measured.site(name).along
            places[name] = {"road": road or name} | ({} if along is None else {"position": along})
        elif road:
            problems.add(f"detector {name!r}", f"the network has no road {road!r}; {suggest(road, roads)}")
        elif np.isnan(position):
            problems.add(
                f"detector {name!r}", "it has no place; give a column `road` or `position_km`, or `lon` and `lat`"
            )
        else:
            by_position[name] = 1000 * position
    problems.raise_if_any()
    if by_road := [name for name, place in places.items() if "position" not in place]:
        notes.append(f"Taken to be at the middle of their roads: the detectors {listed(by_road, 4)}.")
    if by_position:
        line = Mainline(scenario)
        known = [
            1000 * position - line.distance(*stated[name][1:])
            for name, position in zip(measured.detectors, measured.position, strict=True)
            if name in stated
        ]
        offset = _offset(line, np.array(list(by_position.values())), np.array(known), measured.source)
        for name, position in by_position.items():
            place = int(np.searchsorted(line.borders[1:-1], position - offset))
            road = scenario.roads[line.roads[place]].name
            places[name] = {
                "road": road,
                "position": float(np.clip(position - offset, *line.borders[place : place + 2]) - line.borders[place]),
            }
        first, last = (scenario.roads[line.roads[end]].name for end in (0, -1))
        notes.append(
            f"Positions run along the roads from {first!r}, which starts at {offset / 1000:g} km, to {last!r}."
        )
    places = {name: places[name] for name in measured.detectors}
    return places, notes + _check_flows(measured, [roads[place["road"]] for place in places.values()])


def on_roads(measured: Measurements) -> Measurements:
    """Without the turning counts, which no detector reads."""
    turning = [name for name in measured.detectors if measured.site(name).next_road]
    if len(turning) == len(measured.detectors):
        raise InputError(
            f"{measured.source}: all are turning counts, which only `calibrate --fit trips` uses; add others"
        )
    notes = [f"{WARNING}Turning counts are used only by `calibrate --fit trips`: {listed(turning, 4)}."] * bool(turning)
    return measured.without(dict.fromkeys(turning, "is a turning count")).noting(*notes)


def _check_flows(measured: Measurements, roads: Sequence[Road]) -> list[str]:
    """If most flows are far beyond their `roads`, their unit or period is wrong. If a few are, a road may be."""
    most = np.array([max(BUSIEST_LANE * max(road.stated.lanes.values), 2 * road.physics.capacity) for road in roads])
    flow = np.where(measured.fitted[:, None], measured.flow, np.nan)
    if not (beyond := flow > most[:, None]).any():
        return []
    first = (over := np.flatnonzero(beyond.any(axis=(0, 2))))[0]
    example = (
        f"detector {measured.detectors[first]!r} has {np.nanmax(flow[:, first]):,.0f} veh/h, "
        f"on a road that carries {roads[first].physics.capacity:,.0f}"
    )
    if beyond.sum() > 0.5 * np.isfinite(flow).sum():
        raise InputError(
            f"{measured.source}: most flows are more than their roads could carry: {example}; "
            "give their true --unit flow=UNIT or --interval, or correct the roads' `lanes`"
        )
    names = listed(measured.detectors[k] for k in over)
    return [f"{WARNING}Some flows of {names} are more than their roads could carry: {example}. Check its `lanes`."]


def _offset(line: Mainline, positions: Floats, known: Floats, source: str) -> float:
    """The position at which the mainline starts: as the network's own detectors show, or 0, or its first node's x."""
    x = line.scenario.nodes[line.scenario.roads[line.roads[0]].source].stated.x
    for offset in [float(np.nanmedian(known))] if np.isfinite(known).any() else [0.0, x]:
        if offset - 1 <= positions.min() and positions.max() <= offset + line.borders[-1] + 1:
            return offset
    raise InputError(
        f"{source}: the positions from {positions.min() / 1000:g} to {positions.max() / 1000:g} km do not lie on the "
        f"network's {line.borders[-1] / 1000:g} km of mainline; count them from its start, or give a column `road`"
    )


def detector_tables(measured: Measurements, places: dict[str, dict[str, Any]], day: int | None) -> dict[str, Any]:
    """The graph's `detectors`, with one day's measurements or with none."""
    tables = {name: {**place, "period": measured.period} for name, place in places.items()}
    for k, table in enumerate(tables.values() if day is not None else ()):
        for key, values in (("flow", measured.flow[day, k]), ("speed", measured.speed[day, k])):
            if (known := np.isfinite(values)).any():
                table[key] = np.column_stack([measured.starts[known], values[known]]).tolist()
        if measured.detectors[k] in measured.left_out:
            table["weight"] = 0.0
    return tables
