"""A SUMO network as sumolib sees it: edges, lanes, and the connections between them."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import Any, TypeAlias
from xml.etree.ElementTree import Element

from trafficengine.plugin import InputError
from trafficengine_plugins.readers.sumo.files import Document

CARS = "passenger"
GIVES_WAY = "m=sw"  # the states of a connection that does, where there is no signal
_MOST_INSIDE = 9  # lanes in a row within one junction

Edge: TypeAlias = Any  # these three are sumolib's
Connection: TypeAlias = Any
Lane: TypeAlias = Any
Route = tuple[Edge, ...]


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
        for name, edge in self.edges.items():
            if (
                not all(node and node.getCoord3D() for node in (edge.getFromNode(), edge.getToNode()))
                or not edge.getLanes()
            ):
                raise InputError(
                    f"{document.source.name}: the edge {name!r} lacks its lanes or a junction; write the network "
                    "again with netconvert"
                )
        self.kept: dict[Edge, list[Lane]] = {}  # the edges that become roads, with the lanes that count
        self.uses: Counter[tuple[Edge | None, Edge]] = Counter()  # vehicles by turn; from None where they set out
        self._number = cache(lambda link: link.getJunction().getLinkIndex(link))
        self._responses = {
            junction.get("id"): [request.get("response", "") for request in junction.iter("request")]
            for junction in document.root.iter("junction")
        }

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

    def keep(self, routes: Mapping[Route, float]) -> None:
        """Edges that are closed to cars are left out, unless a trip takes them."""
        for route, vehicles in routes.items():
            self.uses.update(dict.fromkeys(pairwise((None, *route)), vehicles))
        used = {edge for _, edge in self.uses}
        for edge in self.edges.values():
            lanes = [lane for lane in edge.getLanes() if lane.allows(CARS)]
            if edge in used and not lanes:
                lanes = [lane for lane in edge.getLanes() if lane.allows("bus")] or edge.getLanes()
            if lanes:
                self.kept[edge] = lanes
        if closed := len(self.edges) - len(self.kept):
            self.document.source.note(f"Left out {closed:,} of {len(self.edges):,} edges, which are closed to cars.")

    def connections(self, edge: Edge) -> list[Connection]:
        """Those that lead from one road to another."""
        links = [link for lane in edge.getLanes() for link in lane.getOutgoing() if link.getTo() in self.kept]
        for_cars = [k for k in links if k.getFromLane() in self.kept[edge] and k.getToLane() in self.kept[k.getTo()]]
        reached = {link.getTo() for link in for_cars}
        return for_cars + [link for link in links if link.getTo() not in reached and self.uses[edge, link.getTo()]]

    def goes_after(self, link: Connection, others: Sequence[Connection]) -> list[Connection]:
        """Those of the others at its junction to which a connection gives way."""
        responses = self._responses.get(link.getJunction().getID(), ())
        if not 0 <= self._number(link) < len(responses):
            return []
        first = responses[self._number(link)][::-1]  # a digit for each link: 1 if that one goes first
        return [other for other in others if first[self._number(other) :].startswith("1")]

    def inside(self, link: Connection) -> list[Lane]:
        """The lanes on which a connection crosses its junction."""
        lanes: list[Lane] = []
        while link and link.getViaLaneID() and len(lanes) < _MOST_INSIDE:
            lanes.append(self.net.getLane(link.getViaLaneID()))
            link = next(iter(lanes[-1].getOutgoing()), None)
        return lanes

    def _crs(self) -> str | None:
        location = self.document.root.find("location")
        projection = "" if location is None else location.get("projParameter", "")
        zone = re.search(r"\+proj=utm \+zone=(\d+)", projection)
        return f"EPSG:{(32700 if '+south' in projection else 32600) + int(zone[1])}" if zone else None

    def placed(self, point: Sequence[float]) -> list[float]:
        shift = self.net.getLocationOffset() if self.crs else (0.0, 0.0)
        return [round(point[0] - shift[0], 2), round(point[1] - shift[1], 2)]
