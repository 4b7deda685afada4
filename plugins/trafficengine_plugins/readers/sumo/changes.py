"""What changes on the edges during a run: rerouters' closures, and the limits of speed signs and calibrators."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from trafficengine_plugins.readers.sumo.files import Element
from trafficengine_plugins.readers.sumo.network import Access, Edge, Lane, Network, read_access
from trafficengine_plugins.readers.sumo.options import Options
from trafficengine_plugins.readers.sumo.places import edge_of

_AUTHORITIES = Access(frozenset(["authority"]), True)


class Closure(NamedTuple):
    start: float
    end: float
    edge: Edge
    lanes: tuple[Lane, ...]
    access: Access | None  # who may still pass. With None it is only advice, and those with no other way drive on
    signs: frozenset[Edge]  # where drivers learn of it
    heeded: float  # by this share of them


class Limit(NamedTuple):
    start: float
    end: float
    lanes: tuple[Lane, ...]
    speed: float


class Changes:
    def __init__(self, network: Network, files: Sequence[Element], options: Options) -> None:
        self.network, self.options = network, options
        self.closures: dict[Edge, list[Closure]] = defaultdict(list)
        self.limits: dict[Edge, list[Limit]] = defaultdict(list)
        readers = {"rerouter": self._rerouter, "variableSpeedSign": self._sign, "calibrator": self._calibrator}
        for file in files:
            for element in file.find(*readers):
                element.get("id", "")
                readers[element.tag](element)

    def times(self, *edges: Edge) -> list[float]:
        """The start of the run, and each later moment in it at which one of the edges changes."""
        changes: list[Closure | Limit] = [
            change for edge in edges for table in (self.closures, self.limits) for change in table.get(edge, ())
        ]
        moments = {time for change in changes for time in (change.start, change.end)}
        return [self.options.begin, *sorted(time for time in moments if self.options.begin < time < self.options.end)]

    def speed(self, edge: Edge, lane: Lane, time: float) -> float:
        limits = [each for each in self.limits.get(edge, ()) if each.start <= time < each.end and lane in each.lanes]
        return limits[-1].speed if limits else lane.speed

    def closed(self, edge: Edge, time: float) -> list[Closure]:
        return [each for each in self.closures.get(edge, ()) if each.start <= time < each.end]

    def is_open(self, edge: Edge, lane: Lane, time: float, vehicle_class: str) -> bool:
        rules = [each.access for each in self.closed(edge, time) if lane in each.lanes and each.access]
        return self.speed(edge, lane, time) > 0 and all(rule.allows(vehicle_class) for rule in rules)

    def _rerouter(self, element: Element) -> None:
        names = element.get("edges").replace(";", " ").split()
        signs = frozenset(element.known(name, self.network.edges) for name in names)
        heeded = min(element.number("probability", 1.0), 1.0) * (not element.flag("off"))
        for interval in element.find("interval"):
            start, end = interval.signed("begin", self.options.begin), interval.signed("end", math.inf)
            for each in interval.find("closingReroute", "closingLaneReroute"):
                access = read_access(each) if "allow" in each or "disallow" in each else None
                if each.tag == "closingReroute":
                    edge = each.known(each.get("id"), self.network.edges)
                    lanes = tuple(edge.lanes)
                else:
                    edge, lane = each.known(each.get("id"), self.network.lanes)
                    lanes, access = (lane,), access or _AUTHORITIES
                self.closures[edge].append(Closure(start, end, edge, lanes, access, signs, heeded))

    def _sign(self, element: Element) -> None:
        """A step with no speed, or a negative one, lifts the limit."""
        steps = sorted((step.signed("time"), step.signed("speed", -1.0)) for step in element.find("step"))
        for name in element.get("lanes").split():
            edge, lane = element.known(name, self.network.lanes)
            for (start, speed), (end, _) in zip(steps, [*steps[1:], (math.inf, 0.0)], strict=False):
                if speed >= 0:
                    self.limits[edge].append(Limit(start, end, (lane,), speed))

    def _calibrator(self, element: Element) -> None:
        edge = edge_of(element, self.network)
        lanes = (self.network.lanes[element.get("lane")][1],) if "lane" in element else tuple(edge.lanes)
        for flow, start, end in calibrated_periods(element, self.options):
            if (speed := flow.signed("speed", -1.0)) >= 0:
                self.limits[edge].append(Limit(start, end, lanes, speed))


def calibrated_periods(calibrator: Element, options: Options) -> list[tuple[Element, float, float]]:
    """A <flow> with no end lasts until the next."""
    flows = list(calibrator.find("flow"))
    starts = [flow.signed("begin", options.begin) for flow in flows]
    return [
        (flow, start, flow.signed("end", following))
        for flow, start, following in zip(flows, starts, [*starts[1:], options.end], strict=False)
    ]
