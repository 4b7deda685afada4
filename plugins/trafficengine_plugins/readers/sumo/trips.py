"""SUMO's vehicles, trips and flows, as rows of `demand` that each keep to one route."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any
from xml.etree.ElementTree import Element

from trafficengine.plugin import suggest
from trafficengine_plugins.readers.sumo.drivers import ATTRIBUTES, NOT_ON_ROADS, Driver, read_driver
from trafficengine_plugins.readers.sumo.files import Document
from trafficengine_plugins.readers.sumo.network import CARS, Edge, Route, Streets

PULSE = 5.0  # s: a vehicle sets out as a flow over the stretch of this length in which it departs
DAY = 86400.0  # s: where SUMO ends a flow that states no end
LAST_TRIP = 900.0  # s that a run with no stated end goes on after the last departure

Mix = list[tuple[Any, float]]  # drivers or routes, each with its share


class Demand:
    def __init__(self, streets: Streets, documents: Sequence[Document], begin: float, end: float | None) -> None:
        self.streets, self.begin, self.end = streets, begin, end
        self.types: dict[str, Mix] = {
            "DEFAULT_VEHTYPE": [(Driver(), 1.0)],
            "DEFAULT_BIKETYPE": [(Driver("bicycle"), 1.0)],
        }
        self.routes: dict[str, Mix] = {}
        self.drivers: dict[Driver, float] = defaultdict(float)  # how many of each
        # By route and class: when the vehicles set out, as (from, to, how many).
        self.departures: dict[tuple[Route, str], list[tuple[float, float, float]]] = defaultdict(list)
        self.doubts: Counter[str] = Counter()
        self.found: dict[tuple[Edge, Edge, str], Route] = {}
        for file in documents:
            for element in file.root:
                self._define(file, element)
        for file in documents:
            for element in file.root.iter():
                if element.tag in ("vehicle", "trip", "flow"):
                    self._add(file, element)
                elif element.tag in ("person", "personFlow", "container", "stop"):
                    self.doubts[f"Left out each <{element.tag}>"] += 1
        for doubt, count in self.doubts.items():
            streets.document.source.note(f"{doubt} ({count:,}).")

    @property
    def car(self) -> Driver:
        """The mean of the commonest class, which is what a car equivalent stands for."""
        return next(iter(self._classes().values()), Driver())

    def by_route(self) -> dict[Route, float]:
        """The count of vehicles."""
        counts: dict[Route, float] = defaultdict(float)
        for (route, _), spans in self.departures.items():
            counts[route] += sum(vehicles for _, _, vehicles in spans)
        return counts

    def settings(self) -> dict[str, Any]:
        """The graph's keys."""
        last = max((end for spans in self.departures.values() for _, end, _ in spans), default=None)
        settings: dict[str, Any] = {"start": self.begin}
        if self.end is not None:
            settings["duration"] = self.end - self.begin
        elif last is not None:
            settings["duration"] = math.ceil(last + LAST_TRIP - self.begin)
            self.streets.document.source.note(f"No <end>: the run stops {LAST_TRIP:g} s after the last departure.")
        if last is None:
            return settings
        car = self.car
        settings["classes"] = {
            _class_name(name): {
                "pce": round(driver.spacing / car.spacing, 3),
                "max_speed": round(driver.max_speed * 3.6),
            }
            for name, driver in self._classes().items()
        }
        settings["demand"] = [
            {
                "origin": route[0].getFromNode().getID(),
                "destination": route[-1].getToNode().getID(),
                "class": _class_name(vehicle_class),
                "route": [edge.getID() for edge in route],
                "flow": _schedule(spans),
            }
            for (route, vehicle_class), spans in self.departures.items()
        ]
        return settings

    def _classes(self) -> dict[str, Driver]:
        """The mean driver of each class, the commonest class first."""
        members: dict[str, dict[Driver, float]] = defaultdict(dict)
        for driver, count in self.drivers.items():
            members[driver.vehicle_class][driver] = count
        means = {}
        for name, counts in sorted(members.items(), key=lambda item: -sum(item[1].values())):
            whole = sum(counts.values())
            mean = {key: sum(getattr(each, key) * n for each, n in counts.items()) / whole for key in ATTRIBUTES}
            means[name] = Driver(name, **mean)
        return means

    def _define(self, file: Document, element: Element) -> Mix:
        """Record a type, a route or a distribution of either, and return it."""
        kind = element.tag.removesuffix("Distribution")
        if kind not in ("vType", "route"):
            return []
        table = self.types if kind == "vType" else self.routes
        if element.tag == "vType":
            mix: Mix = [(read_driver(file, element), 1.0)]
        elif "refId" in element.attrib:
            mix = self._known(file, element, element.attrib["refId"], table)
        elif element.tag == "route":
            mix = [(self._edges(file, element, element.get("edges", "")), 1.0)]
        else:
            parts = [
                (self._define(file, part), file.number(part, "probability", 1.0)) for part in element.findall(kind)
            ]
            names = element.get(f"{kind}s", "").split()
            stated = [Element(element.tag, probabilities=text) for text in element.get("probabilities", "").split()]
            weights = [file.number(each, "probabilities") for each in stated] + [1.0] * len(names)
            parts += [(self._known(file, element, name, table), w) for name, w in zip(names, weights, strict=False)]
            whole = sum(weight for _, weight in parts) or file.fail(element, "it is empty; give it members")
            mix = [(item, share * weight / whole) for part, weight in parts for item, share in part if weight]
        table[element.get("id", "")] = mix
        return mix

    def _known(self, file: Document, element: Element, name: str, table: dict[str, Any]) -> Any:
        if name not in table:
            file.fail(element, f"it names {name!r}, which is not defined; {suggest(name, table)}")
        return table[name]

    def _edges(self, file: Document, element: Element, names: str) -> Route:
        edges = tuple(self._known(file, element, name, self.streets.edges) for name in names.split())
        return edges or file.fail(element, "it names no edges; give `from` and `to`, or a route's `edges`")

    def _add(self, file: Document, element: Element) -> None:
        start, end, vehicles = self._flow(file, element) if element.tag == "flow" else self._departure(file, element)
        first, last = max(start, self.begin), min(end, self.end or math.inf)
        if last <= first or not vehicles:
            self.doubts["Left out trips that depart outside the run"] += 1
            return
        vehicles *= (last - first) / (end - start)
        for driver, share in self._known(file, element, element.get("type", "DEFAULT_VEHTYPE"), self.types):
            if driver.vehicle_class in NOT_ON_ROADS:
                self.doubts[f"Left out trips of the class {driver.vehicle_class}"] += 1
                continue
            for route, part in self._routes(file, element, driver.vehicle_class):
                self.drivers[driver] += vehicles * share * part
                self.departures[self._without_loops(route), driver.vehicle_class].append(
                    (first, last, vehicles * share * part)
                )

    def _departure(self, file: Document, element: Element) -> tuple[float, float, float]:
        if element.get("depart", "").endswith(("riggered", "split")):
            return 0.0, 0.0, 0.0
        depart = self.begin if element.get("depart") in ("begin", "now") else file.number(element, "depart")
        start = self.begin + (depart - self.begin) // PULSE * PULSE
        return start, min(start + PULSE, self.end or math.inf), 1.0

    def _flow(self, file: Document, element: Element) -> tuple[float, float, float]:
        start, rate = file.number(element, "begin", self.begin), None  # vehicles a second
        if random := re.fullmatch(r"exp\((.*)\)", element.get("period", "")):
            rate = file.number(Element("flow", element.attrib, period=random[1]), "period")
        elif "period" in element.attrib:
            rate = 1 / (file.number(element, "period") or file.fail(element, "`period` is 0; give one above zero"))
        for key, seconds in (("vehsPerHour", 3600), ("perHour", 3600), ("probability", 1)):
            if key in element.attrib:
                rate = file.number(element, key) / seconds
        end = file.number(element, "end", self.end or start + DAY)
        if rate is None:
            return start, max(end, start + PULSE), file.number(element, "number")
        if "number" in element.attrib and rate:
            end = start + file.number(element, "number") / rate
        return start, end, rate * (end - start)

    def _routes(self, file: Document, element: Element, vehicle_class: str) -> Mix:
        stated = [mix for child in element if child.tag.startswith("route") and (mix := self._define(file, child))]
        if "route" in element.attrib:
            stated.append(self._known(file, element, element.attrib["route"], self.routes))
        if stated:
            for before, after in (turn for route, _ in stated[0] for turn in pairwise(route)):
                if after not in before.getOutgoing():
                    file.fail(
                        element, f"no connection leads from {before.getID()!r} to {after.getID()!r}; mend the route"
                    )
            return stated[0]
        if not {"from", "to"} <= element.attrib.keys():
            file.fail(element, "it has no route, nor `from` and `to` edges; give it a route with SUMO's duarouter")
        stops = self._edges(file, element, " ".join(element.get(key, "") for key in ("from", "via", "to")))
        route = stops[:1]
        for here, there in pairwise(stops):
            if (here, there, vehicle_class) not in self.found:
                self.found[here, there, vehicle_class] = self.streets.net.getFastestPath(
                    here, there, vClass=vehicle_class
                )[0]
            if not (leg := self.found[here, there, vehicle_class]):
                self.doubts["Left out trips whose edges no route joins"] += 1
                return []
            route += tuple(leg[1:])
        self.doubts["Trips with no route take the fastest one through empty streets"] += 1
        return [(route, 1.0)]

    def _without_loops(self, route: Route) -> Route:
        kept: list[Edge] = []
        for edge in route:
            kept = [*kept[: kept.index(edge)], edge] if edge in kept else [*kept, edge]
        if len(kept) < len(route):
            self.doubts["Cut the loops out of routes that use an edge twice"] += 1
        return tuple(kept)


def _class_name(vehicle_class: str) -> str:
    return "car" if vehicle_class == CARS else vehicle_class


def _schedule(spans: Sequence[tuple[float, float, float]]) -> list[list[float]]:
    """The sum of the spans' flows, as steps in veh/h."""
    changes: dict[float, float] = defaultdict(float)
    for start, end, vehicles in spans:
        changes[start] += 3600 * vehicles / (end - start)
        changes[end] -= 3600 * vehicles / (end - start)
    steps, flow = [], 0.0
    for time, change in sorted(changes.items()):
        flow += change
        if abs(change) > 1e-9:
            steps.append([time, max(round(flow, 9), 0.0)])
    return steps
