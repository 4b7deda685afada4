"""What the files say of each vehicle, trip and flow, as plain records. No path is sought here."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from trafficengine_plugins.readers.sumo.departures import PULSE, Span, departures, is_triggered
from trafficengine_plugins.readers.sumo.drivers import BUILT_IN, NOT_ON_ROADS, Driver, read_driver, speed_factor
from trafficengine_plugins.readers.sumo.files import Element
from trafficengine_plugins.readers.sumo.network import Edge, Route
from trafficengine_plugins.readers.sumo.options import Options
from trafficengine_plugins.readers.sumo.places import Place, Places

EVEN = 300.0  # s: the usual period of a count
_AT_SPEED = ("max", "desired", "speedLimit", "last", "avg")
_ANYWHERE = ("random", "random_free", "center")

Mix = list[tuple[Any, float]]  # drivers or routes, each with its share


class Ends(NamedTuple):
    """Where on its edges a trip starts and ends: in m, from the far end if negative, or None for midway."""

    depart: float | None = 0.0
    arrival: float | None = math.inf
    speed: float = 0.0  # m/s, as it sets out

    def skipped(self, first: Edge, last: Edge) -> tuple[float, float]:
        """The metres of the two edges that it does not drive."""
        return _position(self.depart, first), last.length - _position(self.arrival, last)


class Trip(NamedTuple):
    """Vehicles of one type that go the same way. It has a `route`, or the `places` through which one must be found."""

    driver: Driver
    span: Span
    route: Route = ()
    places: tuple[Place, ...] = ()  # its origin, any vias, and its destination
    ends: Ends = Ends()

    @property
    def chooses(self) -> bool:
        """Whether the engine is to find its route. The reader's then only tells which lanes and turns are used."""
        return len(self.places) == 2


class Demand:
    def __init__(self, places: Places, files: Sequence[Element], options: Options) -> None:
        self.places, self.options = places, options
        self.types: dict[str, Mix] = {name: [(driver, 1.0)] for name, driver in BUILT_IN.items()}
        self.routes: dict[str, Mix] = {}
        self._weights: dict[str, float] = {}  # the `probability` that a type gives itself; a route's counts only inline
        self.trips: list[Trip] = []
        self.left_out: Counter[str] = Counter()
        self.outside = 0  # vehicles and flows that do not depart during the run
        parents = [parent for file in files for parent in (file, *file.find("interval"))]
        for parent in parents:
            for element in parent.find("vType", "vTypeDistribution", "route", "routeDistribution"):
                self._define(element)
        for parent in parents:
            for element in parent.find("vehicle", "trip", "flow"):
                self._add(element, parent)

    def drivers(self, element: Element) -> Mix:
        mix = element.known(element.get("type", "DEFAULT_VEHTYPE"), self.types)
        if "speedFactor" in element:
            return [(each._replace(speed_factor=speed_factor(element, each)), share) for each, share in mix]
        return mix

    def stated_routes(self, element: Element) -> Mix:
        stated = [self._define(child) for child in element.find("route", "routeDistribution")]
        if "route" in element:
            stated.append(element.known(element.get("route"), self.routes))
        return stated[0] if stated else []

    def _define(self, element: Element) -> Mix:
        """Record a type, a route or a distribution of either, and return it."""
        kind = element.tag.removesuffix("Distribution")
        table = self.types if kind == "vType" else self.routes
        like = element.known(element.get("refId"), table) if "refId" in element else None
        if element.tag == "vType":
            mix: Mix = [(read_driver(element, driver), share) for driver, share in like or [(None, 1.0)]]
        elif like:
            mix = like
        elif element.tag == "route":
            mix = [(self.places.edges(element, "edges") or element.fail("it names no edges; give it `edges`"), 1.0)]
        else:
            parts = [(self._define(part), part.number("probability", 1.0)) for part in element.find(kind)]
            names = element.get(f"{kind}s", "").split()
            weights = [element.parsed("probabilities", text) for text in element.get("probabilities", "").split()]
            weights += [self._weights.get(name, 1.0) if kind == "vType" else 1.0 for name in names[len(weights) :]]
            parts += [(element.known(name, table), weight) for name, weight in zip(names, weights, strict=False)]
            parts = [(part, weight) for part, weight in parts if weight > 0]
            whole = sum(weight for _, weight in parts) or element.fail("it is empty; give it members")
            mix = [(item, share * weight / whole) for part, weight in parts for item, share in part]
        element.get("last", "")  # duarouter's latest choice among a distribution's routes, which SUMO draws anew
        table[element.get("id", "")] = mix
        if kind == "vType":
            self._weights[element.get("id", "")] = element.number("probability", 1.0)
        return mix

    def _add(self, element: Element, parent: Element) -> None:
        element.get("id", "")
        element.accept("departLane", "best", "best_prob", "free", "random", "allowed")
        element.accept("arrivalLane", "current")
        element.accept("arrivalSpeed", "current")
        triggered = is_triggered(element)
        spans = [] if triggered else departures(element, parent, self.options)
        if triggered:
            self.left_out["that wait for a passenger or a load"] += 1
        elif not spans:
            self.outside += 1
        ends, routes = self._ends(element), list(self._routes(element))
        for driver, share in self.drivers(element):
            stated = "route" in element or any(child.tag.startswith("route") for child in element.children)
            places = () if stated else self.places.of_trip(element, driver.vehicle_class)
            if driver.vehicle_class in NOT_ON_ROADS:
                self.left_out[f"of the class {driver.vehicle_class}"] += bool(spans)
            elif driver.scale:
                for route, part in routes if stated else [((), 1.0)]:
                    factor = share * part * driver.scale
                    self.trips += [Trip(driver, span.times(factor), route, places, ends) for span in spans]

    def _routes(self, element: Element) -> Iterator[tuple[Route, float]]:
        for route, share in self.stated_routes(element):
            for label in ("fromTaz", "toTaz"):  # beside a route they only say where it was drawn from
                element.get(label, "")
            if gap := next((turn for turn in pairwise(route) if turn[0] not in turn[1].entries), None):
                if not self.options.skip_bad_routes:
                    element.fail(f"no connection leads from {gap[0].name!r} to {gap[1].name!r}; mend the route")
                self.left_out["whose route has a gap"] += 1
                continue
            first, last = _index(element, "departEdge", 0), _index(element, "arrivalEdge", len(route) - 1)
            yield route[first : last + 1] or element.fail("`departEdge` is past its last edge; lower it"), share

    def _ends(self, element: Element) -> Ends:
        speed = element.get("departSpeed", self.options.depart_speed)
        element.accept("departPos", "base", "free", "last")
        element.accept("arrivalPos", "max")
        return Ends(
            _stated_position(element, "departPos", 0.0),
            _stated_position(element, "arrivalPos", math.inf),
            math.inf
            if speed in _AT_SPEED
            else 0.0
            if speed == "random"
            else max(element.parsed("departSpeed", speed), 0.0),
        )


def evened_out(trips: Sequence[Trip], begin: float) -> list[Trip]:
    """Single vehicles that set out from one place in the same few minutes become one even flow.

    Their bunching is one draw of random arrivals, whose delay `random_delay` adds already.
    """
    bunches: dict[tuple[Place, float], list[int]] = defaultdict(list)
    for number, trip in enumerate(trips):
        if trip.span.end - trip.span.start <= PULSE:
            bunches[trip.route[:1] or trip.places[0], (trip.span.start - begin) // EVEN].append(number)
    evened, last = list(trips), max((trip.span.end for trip in trips), default=begin)
    for (_, period), numbers in bunches.items():
        times = {trips[number].span.start for number in numbers}
        if len(times) > 1:
            margin = (max(times) - min(times)) / (len(times) - 1) // PULSE * PULSE  # their usual headway
            start = max(min(times) - margin, begin + period * EVEN)
            end = min(max(times) + PULSE + margin, begin + (period + 1) * EVEN, last)
            for number in numbers:
                evened[number] = trips[number]._replace(span=Span(start, end, trips[number].span.vehicles))
    return evened


def _index(element: Element, key: str, default: int) -> int:
    """`random` is left unused."""
    return default if element.stated.get(key) == "random" else int(element.number(key, default))


def _stated_position(element: Element, key: str, default: float) -> float | None:
    """Other words than those for anywhere are left unused."""
    text = element.stated.get(key, "")
    if text in _ANYWHERE:
        element.get(key)
        return None
    return default if not text or text[0].isalpha() else element.signed(key)


def _position(stated: float | None, edge: Edge) -> float:
    if stated is None:
        return edge.length / 2
    return min(stated, edge.length) if stated >= 0 else max(edge.length + stated, 0.0)
