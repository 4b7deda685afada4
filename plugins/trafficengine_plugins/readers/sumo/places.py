"""The places that a trip may name: edges, zones, junctions, stops and coordinates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from pyproj import Transformer

from trafficengine_plugins.readers.sumo.files import Element
from trafficengine_plugins.readers.sumo.network import Edge, Network, points

_STOPPING_PLACES = ("busStop", "trainStop", "containerStop", "parkingArea", "chargingStation")

Place = tuple[Edge, ...]  # any one of these edges will do


class Zone(NamedTuple):
    """The edges on which its trips start and end, with their weights."""

    sources: dict[Edge, float]
    sinks: dict[Edge, float]


class Places:
    def __init__(self, network: Network, files: Sequence[Element], zones_first: bool) -> None:
        self.network, self.zones_first = network, zones_first
        self.zones = {each.get("id"): self._zone(each) for file in files for each in file.find("taz")}
        self._junctions = {
            name: Zone(dict.fromkeys(junction.outgoing, 1.0), dict.fromkeys(junction.incoming, 1.0))
            for name, junction in network.junctions.items()
        }
        self._zones_or_junctions = self._junctions | self.zones
        self._maps: dict[str, tuple[list[Edge], shapely.STRtree]] = {}
        self._stops: dict[str, dict[str, Element]] = {kind: {} for kind in _STOPPING_PLACES}
        self._stops["trainStop"] = self._stops["busStop"]
        for element in (each for file in files for each in file.find(*_STOPPING_PLACES)):
            self._stops[element.tag][element.get("id")] = element

    def edges(self, element: Element, key: str) -> tuple[Edge, ...]:
        return tuple(element.known(name, self.network.edges) for name in element.get(key, "").split())

    def of_trip(self, element: Element, vehicle_class: str) -> tuple[Place, ...]:
        """Where it starts, what it passes, and where it ends. With no `via`, it passes its stops."""
        start, via, end = (self._named(element, word, vehicle_class) for word in ("from", "via", "to"))
        places = (*start, *(via or [self._stop(each) for each in element.find("stop")]), *end)
        if not places or (len(places) == 1 and len(places[0]) != 1):
            element.fail("it has no route, nor `from` and `to`; give it edges, zones or junctions")
        return places

    def _named(self, element: Element, word: str, vehicle_class: str) -> list[Place]:
        zones = [key for key in (f"{word}Taz", f"{word}Junction", f"{word}Junctions") if key in element]
        names = [element.get(key) for key in zones]  # beside edges, they only say where those were drawn from
        edges = self.edges(element, word)
        if zones and (self.zones_first or not edges):
            table = self._zones_or_junctions if zones[0].endswith("Taz") else self._junctions
            found = [element.known(name, table) for name in (names[0].split() if word == "via" else names[:1])]
            return [tuple(zone.sources if word == "from" else zone.sinks) for zone in found]
        return [(edge,) for edge in edges or self._nearest(element, word, vehicle_class)]

    def _nearest(self, element: Element, word: str, vehicle_class: str) -> list[Edge]:
        """The edges whose lanes for the class are nearest to the coordinates that a trip gives."""
        found = points(element, f"{word}XY") if f"{word}XY" in element else []
        if f"{word}LonLat" in element:
            if not self.network.crs:
                element.fail("the network has no UTM projection for its longitude and latitude; name edges instead")
            project = Transformer.from_crs("EPSG:4326", self.network.crs, always_xy=True).transform
            found += [tuple(np.add(project(*each), self.network.offset)) for each in points(element, f"{word}LonLat")]
        if not found:
            return []
        edges, tree = self._map(vehicle_class)
        nearest = [tree.nearest(shapely.Point(point)) if np.isfinite(point).all() else None for point in found]
        return [
            element.fail("no edge for it is near its coordinates; check them") if k is None else edges[k]
            for k in nearest
        ]

    def _map(self, vehicle_class: str) -> tuple[list[Edge], shapely.STRtree]:
        if vehicle_class not in self._maps:
            lanes = [pair for pair in self.network.lanes.values() if pair[1].access.allows(vehicle_class)]
            lines = [points(lane.element, "shape") or edge.shape for edge, lane in lanes]
            tree = shapely.STRtree([shapely.LineString(line + line[-1:]) for line in lines])
            self._maps[vehicle_class] = [edge for edge, _ in lanes], tree
        return self._maps[vehicle_class]

    def _zone(self, element: Element) -> Zone:
        zone = Zone(*(dict.fromkeys(self.edges(element, "edges"), 1.0) for _ in range(2)))
        for tag, weights in zip(("tazSource", "tazSink"), zone, strict=True):
            for each in element.find(tag):
                weights[each.known(each.get("id"), self.network.edges)] = each.number("weight", 1.0)
        return zone

    def _stop(self, element: Element) -> Place:
        for kind in _STOPPING_PLACES:
            if kind in element:
                return (edge_of(element.known(element.get(kind), self._stops[kind]), self.network),)
        return (edge_of(element, self.network),)


def edge_of(element: Element, network: Network) -> Edge:
    """Of something that stands on an `edge` or a `lane`."""
    if "lane" in element:
        return element.known(element.get("lane"), network.lanes)[0]
    return element.known(element.get("edge"), network.edges)
