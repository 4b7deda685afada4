"""Finds the road of each count that gives only coordinates, a street or a junction. A doubtful match is refused."""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from trafficengine._core.errors import InputError, suggest
from trafficengine._network.io.survey import counted
from trafficengine._network.measurements.readings import Floats, Measurements, listed
from trafficengine._network.measurements.sites import Compass, Site, number, same_street, street_words
from trafficengine._network.measurements.streets import Streets, angle_between
from trafficengine.plugin._text import WARNING

FARTHEST = 40.0  # m from a count to its road or junction
WIDEST = 67.5  # degrees between its direction and its road's: a city may call north-east either north or east
CLEARLY = 4.0  # m: by how much the best road must beat another
MOST_UNKNOWN = 0.25  # of the counts. If more name roads that the network lacks, the names are another network's
_METRES_A_DEGREE = 0.2  # what an error of direction weighs beside one of place
_TURNS = {"t": 0.0, "r": 90.0, "l": -90.0, "u": 180.0}
_BETWEEN_STREETS = re.compile(r"\s*[&@/]\s*|\s+(?:and|at)\s+", re.IGNORECASE)


class Spot(NamedTuple):
    road: int
    next_road: int | None = None
    along: float | None = None  # m
    moved: float | None = None


def placed(measured: Measurements, streets: Streets, settled: Collection[str] = ()) -> Measurements:
    """With a road for each detector that has a site, and is not `settled` by name. The refused ones are left out."""
    finder, names = _Finder(streets, measured), [road.name for road in streets.scenario.roads]
    roads, sites, refused, idle = list(measured.roads), dict(measured.sites), dict[str, str](), dict[str, str]()
    for k, name in enumerate(measured.detectors):
        if roads[k] or name in settled or name in streets.scenario.road_numbers or np.isfinite(measured.position[k]):
            continue
        try:
            if spot := finder.find(site := measured.site(name)):
                roads[k], onward = names[spot.road], "" if spot.next_road is None else names[spot.next_road]
                sites[name] = site._replace(next_road=onward or site.next_road, along=spot.along, moved=spot.moved)
        except InputError as error:  # a sheet also has columns for the turns that a junction lacks
            is_idle = measured.site(name).movement and not np.nansum(measured.flow[:, k])
            (idle if is_idle else refused)[name] = f"has no place: {error}"
    if refused and len(refused | idle) == len(roads):
        raise InputError(*(f"{measured.source}: the count {name!r} {why}" for name, why in list(refused.items())[:10]))
    notes = [f"{WARNING}Left out: {name}, which {why}." for name, why in list(refused.items())[:20]]
    notes += [f"{WARNING}Also left out for want of a place: {listed(list(refused)[20:])}."] * (len(refused) > 20)
    notes += [f"Left out, as no such turn was found and none was counted: {listed(idle)}."] * bool(idle)
    if moved := {name: site.moved for name, site in sites.items() if site.moved is not None}:
        farthest = max(moved, key=moved.__getitem__)
        notes.append(
            f"Placed {counted(len(moved), 'count')} by coordinates. They were moved "
            f"{np.median([*moved.values()]):.0f} m at the median, and at most {moved[farthest]:.0f} m, for {farthest}."
        )
    return replace(measured, roads=tuple(roads), sites=sites).without(refused | idle).noting(*notes)


def on_known_roads(measured: Measurements, streets: Streets) -> Measurements:
    """Without the few counts on roads or turns that the network lacks, as a map of streets for cars does bus lanes."""
    numbers, lacking, empty = streets.scenario.road_numbers, dict[str, str](), dict[str, str]()
    for k, (name, road) in enumerate(zip(measured.detectors, measured.roads, strict=True)):
        onward, own = measured.site(name).next_road, lacking if np.nansum(measured.flow[:, k]) else empty
        if unknown := [each for each in (road, onward) if each and each not in numbers]:
            advice = f"; {suggest(unknown[0], numbers)}" if own is lacking and len(lacking) < 10 else ""
            own[name] = f"the network has no road {unknown[0]!r}{advice}"
        elif road and onward and numbers[onward] not in streets.onward(numbers[road]):
            own[name] = f"the network has no turn from {road!r} into {onward!r}; check the two, and `banned_turns`"
    problems = [f"detector {name!r}: {why}" for name, why in (lacking or empty).items()][:10]
    if problems and len(lacking) >= MOST_UNKNOWN * (len(measured.detectors) - len(empty)):
        raise InputError(*(f"{measured.source}: {problem}" for problem in problems))
    notes = [
        f"{WARNING}Left out: {listed(lacking)}. {problem[0].upper()}{problem[1:]}."
        for problem in problems[:1]
        if lacking
    ]
    notes += [f"Left out, as the network lacks their roads and they counted nothing: {listed(empty, 4)}."] * bool(empty)
    return measured.without({name: f"has no place: {why}" for name, why in (lacking | empty).items()}).noting(*notes)


class _Finder:
    """Each method raises InputError with the doubt that it has."""

    def __init__(self, streets: Streets, measured: Measurements) -> None:
        self.streets, self.compass = streets, Compass(site.direction for site in measured.sites.values())

    def find(self, site: Site) -> Spot | None:
        """None if the site says nothing of its place."""
        point = self._point(site)
        if movement := site.movement:
            return self._at_junction(site, point, self.compass.bearing(movement[0]), movement[1])
        if point is not None:
            return self._near(point, self.compass.bearing(site.direction), site.street)
        return self._on_street(site, self.compass.bearing(site.direction)) if site.street else None

    def _point(self, site: Site) -> Floats | None:
        streets, own = self.streets, [number(site.x), number(site.y)]
        if (degrees := site.degrees()) and streets.crs:
            return min(streets.from_degrees(degrees), key=lambda point: np.hypot(*point))
        if None not in own:
            return streets.from_own(own)
        if degrees:
            raise InputError("the network's own coordinates are in no known system; give --crs, or a column `road`")
        return None

    @cached_property
    def _tree(self) -> Any:
        import shapely

        return shapely.STRtree(self.streets.lines[self.streets.roads])

    @cached_property
    def _names(self) -> dict[int, list[frozenset[str]]]:
        """Of the roads that have any."""
        stated = {k: self.streets.scenario.roads[k].stated.name for k in self.streets.roads.tolist()}
        several = {k: name if isinstance(name, list | tuple) else [name] for k, name in stated.items() if name}
        return {k: [street_words(str(name)) for name in names] for k, names in several.items()}

    def _called(self, street: str, among: Collection[int]) -> list[int]:
        """Those of just that name, or else those of a longer or shorter form of it."""
        wanted = street_words(street)
        alike = [k for k in among if any(same_street(wanted, name) for name in self._names.get(k, ()))]
        return [k for k in alike if wanted in self._names[k]] or alike

    def _name(self, road: int) -> str:
        return repr(self.streets.scenario.roads[road].name)

    def _near(self, place: Floats, bearing: float | None, street: str) -> Spot:
        import shapely

        streets, point = self.streets, shapely.Point(place)
        near = streets.roads[self._tree.query(point, "dwithin", FARTHEST)].tolist()
        if not near:
            away = streets.lines[streets.roads[self._tree.nearest(point)]].distance(point) if point.is_valid else np.inf
            raise InputError(f"the nearest road is {away:,.0f} m away; check its coordinates, or give its `road`")
        if street and not (near := self._called(street, near) or [k for k in near if k not in self._names]):
            raise InputError(f"no road near it is called {street[:40]!r}; check its `street`, or give its `road`")
        along = {k: streets.lines[k].project(point) for k in near}
        askew = {k: 0.0 if bearing is None else angle_between(streets.bearing(k, along[k]), bearing) for k in near}
        away = {k: streets.lines[k].distance(point) for k in near}
        scores = {k: away[k] + _METRES_A_DEGREE * askew[k] for k in near if askew[k] <= WIDEST}
        if not scores:
            raise InputError(f"no road near it heads {bearing:g}°; check its `direction`, or give its `road`")
        best = min(scores, key=scores.__getitem__)
        for other in scores.keys() - {best}:
            ends = {streets.source[best], streets.target[best]} == {streets.source[other], streets.target[other]}
            in_line = streets.target[best] == streets.source[other] or streets.source[best] == streets.target[other]
            same = streets.stretch[best] == streets.stretch[other] or (in_line and not ends)
            if (scores[other] < scores[best] + CLEARLY and not same) or (ends and in_line and bearing is None):
                remedy = "`direction`" if bearing is None else "`road`" if street or not self._names else "`street`"
                raise InputError(f"it may be on {self._name(best)} or on {self._name(other)}; give its {remedy}")
        part = along[best] / (streets.lines[best].length or 1)
        return Spot(best, None, part * streets.length[best], away[best])

    def _street(self, street: str) -> list[int]:
        if not (roads := self._called(street, self._names)):
            names = {str(self.streets.scenario.roads[k].stated.name) for k in self._names}
            advice = suggest(street, sorted(names)) if names else "give its coordinates, or its `road`"
            raise InputError(f"the network has no street {street[:40]!r}; {advice}")
        return roads

    def _nodes_of(self, street: str) -> set[int]:
        roads = self._street(street)
        return {*self.streets.source[roads].tolist(), *self.streets.target[roads].tolist()}

    def _on_street(self, site: Site, bearing: float | None) -> Spot:
        """With a `cross_street`, it is the approach to that."""
        streets, roads = self.streets, self._street(site.street)
        if site.cross_street:
            crossing = self._nodes_of(site.cross_street)
            roads = [k for k in roads if streets.target[k] in crossing and streets.source[k] not in crossing]
        if bearing is not None:
            roads = [
                k for k in roads if angle_between(streets.bearing(k, streets.lines[k].length / 2), bearing) <= WIDEST
            ]
        if not roads:
            raise InputError(
                f"no road of {site.street[:40]!r} leads that way; check its `direction` and `cross_street`"
            )
        if len(set(streets.stretch[roads])) > 1:
            remedy = "`direction`" if bearing is None else "`cross_street`, or its coordinates"
            raise InputError(f"it may be on any of {listed(map(self._name, roads), 4)}; give its {remedy}")
        return Spot(max(roads, key=streets.length.__getitem__))

    def _junction(self, site: Site, point: Floats | None) -> list[int]:
        """Its nodes. Where carriageways are divided, it has several."""
        streets, numbers = self.streets, self.streets.scenario.node_numbers
        if point is not None:
            away = np.where(self._is_junction, np.hypot(*(streets.points - point).T), np.inf)
            if not away.min() <= FARTHEST:
                raise InputError(f"the nearest junction is {away.min():,.0f} m away; check its coordinates")
            return np.flatnonzero(away <= min(away.min() + FARTHEST / 2, FARTHEST)).tolist()
        if site.junction in numbers and not site.cross_street:
            return [numbers[site.junction]]
        names = [site.street, site.cross_street] if site.cross_street else _BETWEEN_STREETS.split(site.junction)
        if len(names) != 2:
            raise InputError(
                f"the network has no node {site.junction[:40]!r}; name the junction as its node or as 'A Street & "
                "B Street', or give its `lon` and `lat`"
            )
        nodes = sorted(self._nodes_of(names[0]) & self._nodes_of(names[1]))
        if not nodes or np.ptp(streets.points[nodes], axis=0).max() > 2 * FARTHEST:
            raise InputError(f"{names[0][:40]!r} and {names[1][:40]!r} do not meet just once; give its `lon` and `lat`")
        return nodes

    @cached_property
    def _is_junction(self) -> np.ndarray:
        streets, arms = self.streets, defaultdict(set)
        for source, target in zip(streets.source[streets.roads], streets.target[streets.roads], strict=True):
            arms[source].add(target)
            arms[target].add(source)
        return np.array([len(arms[node]) > 2 for node in range(len(streets.points))])

    def _at_junction(self, site: Site, point: Floats | None, bearing: float | None, turn: str) -> Spot:
        if bearing is None:
            raise InputError("its approach is not stated; give its `direction`")
        streets, nodes = self.streets, self._junction(site, point)
        into = streets.roads[np.isin(streets.target[streets.roads], nodes)].tolist()
        heading = {k: streets.bearing(k, streets.lines[k].length) for k in into}
        outer = {k: angle_between(heading[k], bearing) for k in into if streets.source[k] not in nodes}
        road = self._clearest(outer, "approach")
        moved = None if point is None else float(np.hypot(*(streets.points[streets.target[road]] - point)))
        if not turn:
            return Spot(road, None, float(streets.length[road]), moved)
        way = [road]  # straight on through the junction: the turn leaves this at one of its nodes
        while ahead := [
            k
            for k in streets.onward(way[-1])
            if k in into and k not in way and angle_between(heading[k], heading[road]) < 30
        ]:
            way.append(ahead[0])
        turns = {
            (before, after): angle_between(streets.bearing(after, 0), heading[road] + _TURNS[turn])
            for before in way
            for after in streets.onward(before)
            if after not in way and (turn == "u") == (streets.target[after] == streets.source[before])
        }
        before, after = self._clearest(turns, "turn")
        return Spot(before, after, float(streets.length[before]), moved)

    def _clearest(self, angles: dict[Any, float], noun: str) -> Any:
        ranked = sorted((each for each in angles if angles[each] <= WIDEST - 10), key=angles.__getitem__)
        if not ranked:
            raise InputError(f"its junction has no such {noun}; check the junction, or give `road` and `next_road`")
        if len(ranked) > 1 and angles[ranked[1]] - angles[ranked[0]] < 10:
            raise InputError(f"its junction has two such {noun}s; give `road` and `next_road`")
        return ranked[0]
