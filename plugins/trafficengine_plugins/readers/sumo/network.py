"""What a .net.xml says: edges, lanes, junctions, and the connections between them."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from trafficengine_plugins.readers.sumo.files import Element

CARS = "passenger"
_MOST_INSIDE = 9  # lanes in a row within one junction
_REBUILD = "write the network again with netconvert"

Point = tuple[float, float]


class Access(NamedTuple):
    """The vehicle classes that may pass: those listed, or all but those."""

    listed: frozenset[str]
    only: bool

    def allows(self, vehicle_class: str) -> bool:
        return vehicle_class == "ignoring" or (vehicle_class in self.listed or "all" in self.listed) == self.only


@dataclass(eq=False, slots=True)
class Junction:
    name: str
    point: Point
    responses: list[str]  # for each link, a digit for each other one, from the right: 1 if that goes first
    incoming: list["Edge"] = field(default_factory=list)
    outgoing: list["Edge"] = field(default_factory=list)


@dataclass(eq=False, slots=True)
class Lane:
    index: int
    speed: float
    length: float
    access: Access
    element: Element
    links: list["Link"] = field(default_factory=list)


@dataclass(eq=False, slots=True, repr=False)
class Edge:
    name: str
    street: str
    source: Junction
    target: Junction
    lanes: list[Lane]
    shape: list[Point]
    speed: float
    length: float
    links: list["Link"] = field(default_factory=list)  # those that leave it
    entries: dict["Edge", "Link"] = field(default_factory=dict)  # the first link from each edge before it


@dataclass(eq=False, slots=True, repr=False)
class Link:
    """A connection from a lane of one edge to a lane of the next."""

    before: Edge
    after: Edge
    from_lane: Lane
    to_lane: Lane
    access: Access
    direction: str
    state: str
    signal: str
    signal_index: int
    inside: list[Lane]  # on which it crosses the junction
    number: int = -1  # among its junction's responses

    @property
    def gives_way(self) -> bool:
        """Where there is no signal."""
        return self.state in ("m", "=", "s", "w")

    def allows(self, vehicle_class: str) -> bool:
        return all(part.access.allows(vehicle_class) for part in (self, self.from_lane, self.to_lane))

    def slowest(self, top_speed: float) -> float:
        """The least speed across the junction."""
        return min([top_speed, *(lane.speed for lane in self.inside)])

    def goes_after(self, others: Sequence["Link"]) -> list["Link"]:
        """Those of the others at its junction to which it gives way."""
        responses = self.before.target.responses
        first = responses[self.number][::-1] if 0 <= self.number < len(responses) else ""
        return [other for other in others if first[other.number : other.number + 1] == "1"]


Route = tuple[Edge, ...]


class Network:
    def __init__(self, root: Element) -> None:
        if root.tag != "net":
            root.fail("this is no SUMO network; build one with netconvert")
        self.source = root.source
        self.junctions = {each.get("id"): _junction(each) for each in root.find("junction")}
        self.edges: dict[str, Edge] = {}
        self.lanes: dict[str, tuple[Edge, Lane]] = {}  # of those edges
        self.crossings: dict[str, set[int]] = defaultdict(set)  # by signal, the letters of a state that are for walkers
        self._read_links(root, *self._read_edges(root))
        self.ring_edges = {name for each in root.find("roundabout") for name in each.get("edges", "").split()}
        for _ in root.find("type"):  # the lanes repeat its attributes, but not what is inside it
            pass
        location = next(root.find("location"), Element(root.source, "location", {}))
        self.projection = location.get("projParameter", "!")
        self.offset = (points(location, "netOffset") or [(0.0, 0.0)])[0]
        zone = re.search(r"\+proj=utm \+zone=(\d+)", self.projection)
        self.crs = f"EPSG:{(32700 if '+south' in self.projection else 32600) + int(zone[1])}" if zone else None

    def placed(self, point: Point) -> list[float]:
        shift = self.offset if self.crs else (0.0, 0.0)
        return [round(point[0] - shift[0], 2), round(point[1] - shift[1], 2)]

    def _read_edges(self, root: Element) -> tuple[dict[str, str], dict[str, Lane]]:
        """Returns each edge's function and all lanes, with those inside junctions."""
        functions, all_lanes = {}, {}
        for element in root.find("edge"):
            name, lanes = element.get("id"), list[Lane]()
            for each in element.find("lane"):
                each.get("index", "")  # SUMO goes by their order
                speed = each.number("speed") or each.fail("its speed is zero; give one above zero")
                lanes.append(Lane(len(lanes), speed, each.number("length"), read_access(each), each))
                all_lanes[f"{name}_{len(lanes) - 1}"] = all_lanes[each.get("id")] = lanes[-1]
            functions[name] = element.get("function", "normal")
            if functions[name] in ("internal", "crossing", "walkingarea"):
                continue
            source, target = (self.junctions.get(element.get(end)) for end in ("from", "to"))
            if not (source and target and lanes):
                element.fail(f"it lacks its lanes or a junction; {_REBUILD}")
            shape = points(element, "shape") or [source.point, target.point]
            speed = max(lane.speed for lane in lanes)
            edge = self.edges[name] = Edge(
                name, element.get("name", ""), source, target, lanes, shape, speed, lanes[-1].length
            )
            source.outgoing.append(edge)
            target.incoming.append(edge)
            self.lanes |= {each.get("id"): (edge, lane) for each, lane in zip(element.find("lane"), lanes, strict=True)}
        return functions, all_lanes

    def _read_links(self, root: Element, functions: dict[str, str], lanes: dict[str, Lane]) -> None:
        onward: dict[Lane, Lane] = {}  # inside a junction
        numbered: dict[Lane | None, list[Link | None]] = defaultdict(list)  # all that a junction's responses count
        links = []
        for element in root.find("connection"):
            before, after = element.get("from"), element.get("to")
            ends = lanes.get(f"{before}_{element.get('fromLane')}"), lanes.get(f"{after}_{element.get('toLane')}")
            via = lanes.get(element.get("via", ""))
            if not (ends[0] and ends[1] and before in functions and after in functions) or (
                "via" in element and not via
            ):
                element.fail(f"a lane on the way from {before!r} to {after!r} is missing; {_REBUILD}")
            signal, index = element.get("tl", ""), int(element.signed("linkIndex", -1))
            stated = read_access(element), element.get("dir", "s"), element.get("state", "M"), signal, index
            link = None
            if before in self.edges and after in self.edges:
                link = Link(self.edges[before], self.edges[after], ends[0], ends[1], *stated, [via] if via else [])
                links.append(link)
                ends[0].links.append(link)
                if index >= 0 and link.allows("pedestrian") and not any(map(link.allows, (CARS, "bus"))):
                    self.crossings[signal].add(index)
                link.after.entries.setdefault(link.before, link)
            elif via:
                onward[ends[0]] = via
            elif "crossing" in (functions[before], functions[after]) and index >= 0:
                self.crossings[signal].add(index)
            if functions[after] == "crossing" or "walkingarea" not in (functions[before], functions[after]):
                numbered[ends[0]].append(link)
        for link in links:
            while 0 < len(link.inside) < _MOST_INSIDE and link.inside[-1] in onward:
                link.inside.append(onward[link.inside[-1]])
        for edge in self.edges.values():
            edge.links = [link for lane in edge.lanes for link in lane.links]
        for element in root.find("junction"):
            names = element.get("incLanes", "").split() if element.get("type", "") != "internal" else []
            for number, link in enumerate(each for name in names for each in numbered[lanes.get(name)]):
                if link:
                    link.number = number


def _junction(element: Element) -> Junction:
    responses = [request.get("response", "") for request in element.find("request")]
    return Junction(element.get("id"), (element.signed("x"), element.signed("y")), responses)


def read_access(element: Element) -> Access:
    return _access(element.get("allow", ""), element.get("disallow", ""))


@cache
def _access(allow: str, disallow: str) -> Access:
    return Access(frozenset((allow or disallow).split()), bool(allow))


def points(element: Element, key: str) -> list[Point]:
    pairs = (text.partition(",") for text in element.get(key, "").split())
    return [(element.parsed(key, x), element.parsed(key, rest.partition(",")[0])) for x, _, rest in pairs]
