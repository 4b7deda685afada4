"""movement.csv: at a node that it lists, every other turn is banned."""

from collections import defaultdict
from typing import NamedTuple

from trafficengine.plugin import InputError
from trafficengine_plugins.readers.gmns.links import Links, Road
from trafficengine_plugins.readers.gmns.tables import Folder, Row
from trafficengine_plugins.readers.uses import NO_CARS


class Movement(NamedTuple):
    node: str
    turn: tuple[str, str]  # a road in, and a road out
    kind: str  # such as left or thru


def read_movements(folder: Folder, links: Links) -> dict[str, Movement]:
    """Sets the roads' `banned_turns`, and gives the movements of cars by their mvmt_id."""
    rows = folder.rows("movement")
    if not rows:
        return {}
    if not links.named:
        raise InputError(f"{folder.source.name}: movement.csv names links, so give each a link_id of its own")
    sides = {name: _directions(road) for name, road in links.roads.items()}
    links.roads = {road["road"]: road for pair in sides.values() for road in pair}
    movements = {row.get("mvmt_id") or row["place"]: found for row in rows if (found := _movement(row, links, sides))}
    allowed, nodes = {each.turn for each in movements.values()}, {each.node for each in movements.values()}
    leaving = defaultdict(list)
    for name, road in links.roads.items():
        leaving[road["source"]].append(name)
    for name, road in links.roads.items():
        if road["target"] in nodes:
            road["banned_turns"] = [onto for onto in leaving[road["target"]] if (name, onto) not in allowed] or None
    banned = sum(len(road.get("banned_turns") or ()) for road in links.roads.values())
    folder.source.note(f"Banned the turns that movement.csv leaves out at the nodes that it lists: {banned:,}.")
    return movements


def _directions(road: Road) -> list[Road]:
    """Each direction bans turns of its own, so the two must be records of their own."""
    if road.pop("directed", True):
        return [road]
    return [road, road | {"road": f"{road['road']}-back", "source": road["target"], "target": road["source"]}]


def _movement(row: Row, links: Links, sides: dict[str, list[Road]]) -> Movement | None:
    """None if it is not for cars."""
    names = [links.ids.find(row[column]) for column in ("ib_link_id", "ob_link_id")]
    if None in names:
        links.folder.source.warn("movement.csv names links that link.csv lacks; those rows are left out.")
    arriving, leaving = (sides.get(name or "", []) for name in names)
    if not (arriving and leaving) or links.use_of(row) == NO_CARS:
        return None
    for road in arriving:
        for onto in leaving:
            if road["target"] == onto["source"] == links.node(row.get("node_id") or road["target"]):
                return Movement(road["target"], (road["road"], onto["road"]), row.get("type", "").lower())
    links.folder.source.warn("movement.csv joins links that do not meet at its node; those rows are left out.")
    return None
