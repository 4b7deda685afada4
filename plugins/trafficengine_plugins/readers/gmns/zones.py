"""The node at which each zone's trips start and end."""

import math
from collections import defaultdict
from statistics import fmean

from trafficengine.plugin import Draft, Source
from trafficengine_plugins.readers.gmns.links import Links, is_connector
from trafficengine_plugins.readers.gmns.tables import Row
from trafficengine_plugins.readers.links import close_zones


def read_zones(draft: Draft, nodes: list[Row], links: Links, source: Source) -> None:
    """Where no node is called a centroid, those that bear their zone's number or end a connector may be such."""
    draft.zones = _zones(source, nodes, draft.roads)
    if centroids := [node["node_id"] for node in nodes if _is_centroid(node)]:
        for name in centroids:
            draft.nodes[name]["through"] = False
        return
    ends = {links.node(row[end]) for row in links.rows if is_connector(row) for end in ("from_node_id", "to_node_id")}
    namesakes = {node["node_id"] for node in nodes if links.nodes.find(node.get("zone_id", "")) == node["node_id"]}
    if zones := namesakes | ends.intersection(node for zone, node in draft.zones.items() if zone != node):
        close_zones(draft, sorted(zones), source)


def _is_centroid(node: Row) -> bool:
    return "centroid" in node.get("node_type", "").lower()


def _zones(source: Source, nodes: list[Row], roads: list[Row]) -> dict[str, str]:
    """One node for each zone."""
    members: dict[str, list[Row]] = defaultdict(list)
    for node in nodes:
        if "zone_id" in node:
            members[node["zone_id"].removesuffix(".0")].append(node)
    namesakes = sum(any(node["node_id"] == zone for node in group) for zone, group in members.items())
    if namesakes > len(members) / 2:
        if any(len(group) > 1 for group in members.values()):
            source.note("Zones hold several nodes; a zone's trips use the node whose node_id is the zone's.")
        ids = {node["node_id"]: node for node in nodes}
        members = {zone: [ids[zone]] if zone in ids else group for zone, group in members.items()}
    elif spread := sum(len(group) > 1 and not any(map(_is_centroid, group)) for group in members.values()):
        source.note(f"Zones with several nodes and no centroid ({spread:,}) use their most central node.")
    passable = {road["source"] for road in roads} & {road["target"] for road in roads}
    return {zone: _central(group, passable) for zone, group in members.items()}


def _central(group: list[Row], passable: set[str]) -> str:
    centre = [fmean(node.get(axis, 0) for node in group) for axis in ("x_coord", "y_coord")]

    def rank(node: Row) -> tuple[bool, bool, float]:
        distance = math.dist(centre, (node.get("x_coord", 0), node.get("y_coord", 0)))
        return not _is_centroid(node), node["node_id"] not in passable, distance

    return str(min(group, key=rank)["node_id"])
