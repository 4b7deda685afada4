"""SUMO's edges as roads: their lanes and connections, and the diagram that its drivers make of them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element

from trafficengine.plugin import Draft, InputError
from trafficengine_plugins.readers.sumo.files import Document

CARS = "passenger"
# A queue moves off no faster than this, in m/s, and each driver takes this much longer than `tau` to follow, in s.
DISCHARGE_SPEED, HESITATION = 13.9, 0.4
LOOKING_SPEED = 6.0  # m/s, at which a driver who must give way can stop within sight of the junction
UNCOUNTED = {"s": 1e-3, "t": 1e-6}  # the weights of going straight on and of turning back

Edge = Connection = Any  # sumolib's
Uses = Counter[tuple[Edge | None, Edge]]  # vehicles, by the edge that they come from, if any, and the one they enter


@dataclass(frozen=True)
class Driver:
    """What matters here of a vehicle type, in m and s. The defaults are those of SUMO's car."""

    vehicle_class: str = CARS
    length: float = 5.0
    gap: float = 2.5
    tau: float = 1.0
    sigma: float = 0.5
    accel: float = 2.6
    decel: float = 4.5
    max_speed: float = 55.56

    @property
    def spacing(self) -> float:
        return self.length + self.gap

    def cruise(self, limit: float) -> float:
        """Krauss's driver dawdles by a random part of sigma × accel in each second."""
        limit = min(limit, self.max_speed)
        return limit - self.sigma * min(self.accel, limit) / 2

    def loses(self, before: float, slowest: float, after: float) -> float:
        """The seconds lost in braking from one speed to the slowest, and speeding up to another."""
        changes = ((before, self.decel), (after, self.accel * (1 - self.sigma / 2)))
        return sum((speed - slowest) ** 2 / (2 * rate * speed) for speed, rate in changes if speed > slowest)


class Streets:
    def __init__(self, document: Document) -> None:
        try:
            from sumolib.net import NetReader
        except ImportError:
            raise InputError(
                f'{document.source.name}: reading SUMO needs sumolib; run: pip install "trafficengine[formats]"'
            ) from None
        self.document, reader = document, NetReader(withInternal=True)
        if document.root.tag != "net":
            document.fail(document.root, "this is no SUMO network; build one with netconvert")
        document.root.attrib.setdefault("version", "1.0")
        self._feed(reader, document.root)
        self.net = reader.getNet()
        self.crs = self._crs()
        self.net.initRoutingCache(1000)
        self.edges: dict[str, Edge] = {edge.getID(): edge for edge in self.net.getEdges(withInternal=False)}
        self.kept: dict[Edge, list[Any]] = {}  # the edges that become roads, with the lanes that count
        self.uses: Uses = Counter()

    def _feed(self, reader: Any, element: Element) -> None:
        for key in ("speed", "length") if element.tag == "lane" else ():
            if not self.document.number(element, key) and key == "speed":
                self.document.fail(element, "its speed is zero; give one above zero")
        try:
            reader.startElement(element.tag, element.attrib)
            for child in element:
                self._feed(reader, child)
            reader.endElement(element.tag)
        except InputError:
            raise
        except (LookupError, ValueError, AttributeError, TypeError, AssertionError, RecursionError) as error:
            self.document.fail(element, f"{error} is missing or wrong; write the network again with netconvert")

    def draft(self, uses: Uses, car: Driver) -> Draft:
        """Edges that are closed to cars are left out, unless a trip takes them."""
        self.uses, used = uses, {edge for _, edge in uses}
        for edge in self.edges.values():
            lanes = [lane for lane in edge.getLanes() if lane.allows(CARS)]
            if edge in used and not lanes:
                lanes = [lane for lane in edge.getLanes() if lane.allows("bus")] or edge.getLanes()
            if lanes:
                self.kept[edge] = lanes
        if closed := len(self.edges) - len(self.kept):
            self.document.source.note(f"Left out {closed:,} of {len(self.edges):,} edges, which are closed to cars.")
        self.document.source.note(
            "Capacities and speeds follow from SUMO's car-following model, and a road includes the junction before it."
        )
        draft = Draft(roads=[self._road(edge, car) for edge in self.kept])
        for node in dict.fromkeys(end for edge in self.kept for end in (edge.getFromNode(), edge.getToNode())):
            if node.getCoord3D() is None:
                raise InputError(f"{self.document.source.name}: junction {node.getID()!r} is missing; run netconvert")
            draft.nodes[node.getID()] = dict(zip("xy", self._placed(node.getCoord()), strict=True))
        if self.crs:
            draft.settings["crs"] = self.crs
        for road, edge in zip(draft.roads, self.kept, strict=True):
            road["geometry"] = [self._placed(point) for point in edge.getRawShape()]
        return draft

    def connections(self, edge: Edge) -> list[Connection]:
        """Those that lead from one road to another."""
        links = [link for lane in edge.getLanes() for link in lane.getOutgoing() if link.getTo() in self.kept]
        for_cars = [k for k in links if k.getFromLane() in self.kept[edge] and k.getToLane() in self.kept[k.getTo()]]
        reached = {link.getTo() for link in for_cars}
        return for_cars + [link for link in links if link.getTo() not in reached and self.uses[edge, link.getTo()]]

    def _road(self, edge: Edge, car: Driver) -> dict[str, Any]:
        lanes, limit = self.kept[edge], max(lane.getSpeed() for lane in self.kept[edge])
        length, seconds = self._way_in(edge, car)
        length, seconds = length + edge.getLength(), seconds + edge.getLength() / car.cruise(limit)
        speed = length / seconds if seconds else car.cruise(limit)
        headway = car.tau + HESITATION + car.spacing * self._pace_out(edge, min(speed, DISCHARGE_SPEED))
        road = {
            "road": edge.getID(),
            "source": edge.getFromNode().getID(),
            "target": edge.getToNode().getID(),
            "length": round(length, 2),
            "speed": round(speed * 3.6, 2),
            "lanes": len(lanes),
            "capacity": round(3600 / headway),
            "jam_density": round(1000 / car.spacing, 1),
        }
        if edge.getName():
            road["name"] = edge.getName()
        return road | self._turns(edge, lanes)

    def _turns(self, edge: Edge, lanes: Sequence[Any]) -> dict[str, Any]:
        links, keys = self.connections(edge), dict[str, Any]()
        reached = {link.getTo(): self._weight(link) for link in links}
        if reached:
            keys["turns"] = {out.getID(): weight / sum(reached.values()) for out, weight in reached.items()}
        if banned := [out for out in edge.getToNode().getOutgoing() if out in self.kept and out not in reached]:
            keys["banned_turns"] = [out.getID() for out in banned]
        by_lane = [sorted({link.getTo().getID() for link in links if link.getFromLane() is lane}) for lane in lanes]
        if len({tuple(exits) for exits in by_lane if exits}) > 1:
            keys["turn_lanes"] = {"length": max(edge.getLength(), 1), "lanes": [exits for exits in by_lane if exits]}
        return keys

    def _way_in(self, edge: Edge, car: Driver) -> tuple[float, float]:
        """The mean length and time of the way across the junction, over those who enter the edge."""
        limit = edge.getSpeed()
        ways = [(self.uses[None, edge], 0.0, car.loses(0.0, 0.0, limit))]  # a trip starts from rest
        for before, links in edge.getIncoming().items():
            if before in self.kept:
                lanes = self._inside(links[0])
                slowest = min([limit, before.getSpeed(), *(lane.getSpeed() for lane in lanes)])
                if links[0].getState() in "m=sw":
                    slowest = min(slowest, LOOKING_SPEED)
                seconds = sum(lane.getLength() / car.cruise(lane.getSpeed()) for lane in lanes)
                length = sum(lane.getLength() for lane in lanes)
                ways.append((self._weight(links[0]), length, seconds + car.loses(before.getSpeed(), slowest, limit)))
        whole = sum(weight for weight, _, _ in ways) or 1.0
        return sum(w * length for w, length, _ in ways) / whole, sum(w * time for w, _, time in ways) / whole

    def _pace_out(self, edge: Edge, top_speed: float) -> float:
        """The mean seconds a metre at which a queue leaves the edge: turns slow it."""
        ways = [(1e-9, top_speed)]
        for link in {link.getTo(): link for link in self.connections(edge)}.values():
            ways.append((self._weight(link), min([top_speed, *(lane.getSpeed() for lane in self._inside(link))])))
        return sum(weight / speed for weight, speed in ways) / sum(weight for weight, _ in ways)

    def _inside(self, link: Connection) -> list[Any]:
        """The lanes on which a connection crosses its junction."""
        lanes: list[Any] = []
        while link and (name := link.getViaLaneID()) and self.net.hasEdge(name.rpartition("_")[0]) and len(lanes) < 9:
            lanes.append(self.net.getLane(name))
            link = next(iter(lanes[-1].getOutgoing()), None)
        return lanes

    def _crs(self) -> str | None:
        location = self.document.root.find("location")
        projection = "" if location is None else location.get("projParameter", "")
        zone = re.search(r"\+proj=utm \+zone=(\d+)", projection)
        return f"EPSG:{(32700 if '+south' in projection else 32600) + int(zone[1])}" if zone else None

    def _placed(self, point: Sequence[float]) -> list[float]:
        shift = self.net.getLocationOffset() if self.crs else (0.0, 0.0)
        return [round(point[0] - shift[0], 2), round(point[1] - shift[1], 2)]

    def _weight(self, link: Connection) -> float:
        """How many take a turn. Where no trips are known, most go straight on."""
        return self.uses[link.getFrom(), link.getTo()] + UNCOUNTED.get(link.getDirection(), UNCOUNTED["s"] / 5)
