"""The links that cars may use, with their lanes and their changes by the time of day."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from trafficengine.plugin import Names
from trafficengine_plugins.readers.gmns.tables import Folder, Row
from trafficengine_plugins.readers.gmns.times import Calendar, schedule
from trafficengine_plugins.readers.headings import listed
from trafficengine_plugins.readers.uses import (
    BUS,
    CARS,
    NO_CARS,
    SOME_VEHICLES,
    UNKNOWN,
    has_buses,
    is_for_buses,
    kind_of_use,
    note_without_buses,
)

Road = dict[str, Any]
_TIMED = {"free_speed": "speed", "lanes": "lanes", "capacity": "capacity", "toll": "toll"}
_NUMBERS = {**_TIMED, "length": "length", "vdf_alpha": "bpr_b", "vdf_beta": "bpr_power"}
_NO_ROAD = re.compile(
    r"walk|(bike|foot|cycle|bridle|bus|sub|water)way"
    r"|(?<![a-z])(\w*rail(way|road)?|tram(way)?|train|metro|(foot|bike)?path|steps|pedestrian|bike|bicycle)(?![a-z])"
)
_BUS_LANES = "@bus lanes"  # in a link's row: those beside its `lanes`
_BETWEEN_USES = re.compile(r"\s*[,;|+/]\s*")


class Links:
    """`roads` are by link_id, if each link has its own."""

    def __init__(self, folder: Folder, nodes: Iterable[str]) -> None:
        self.folder, self.calendar, rows = folder, Calendar(folder), folder.rows("link")
        self.groups = {row["use_group"].lower(): row.get("uses", "") for row in folder.rows("use_group")}
        self.ids = Names(row["link_id"] for row in rows if "link_id" in row)
        self.nodes = Names(list(nodes))
        self.classes = list(folder.source.option("classes") or ())
        self._count_lanes(rows)
        self.rows = self._for_cars(rows)
        self.named = len({row.get("link_id") for row in self.rows} - {None}) == len(self.rows)
        shapes = {row["geometry_id"]: row.get("geometry") for row in folder.rows("geometry")}
        shape_ids, changes = Names(list(shapes)), self._by_link("link_tod")
        self.roads: dict[str, Road] = {}
        for number, row in enumerate(self.rows):
            shape = row.get("geometry") or shapes.get(shape_ids.find(row.get("geometry_id", "")))
            road = self._road(row, changes.get(row.get("link_id", ""), [])) | {"geometry": shape}
            self.roads[row["link_id"] if self.named else str(number)] = road
        if changes:
            folder.source.note(
                f"link_tod.csv is read for a {self.calendar.day}, in seconds from midnight; set --day, and `start`."
            )

    def node(self, stated: str) -> str:
        return self.nodes.find(stated) or stated.removesuffix(".0")

    def _uses(self, row: Row) -> list[str]:
        names = _BETWEEN_USES.split(row.get("allowed_uses", "all").lower())
        for name in names:  # it grows by the members of each group, which may be groups
            names += [use for use in _BETWEEN_USES.split(str(self.groups.get(name, name)).lower()) if use not in names]
        return names

    def _admitted(self, row: Row) -> list[str]:
        """The scenario's classes that may use a link or lane which is not for cars."""
        uses = self._uses(row) if "allowed_uses" in row and self.use_of(row) != CARS else []
        return [name for name in self.classes if name.lower() in uses or (name == BUS and any(map(is_for_buses, uses)))]

    def use_of(self, row: Row) -> str:
        """The widest of its `allowed_uses`."""
        kinds = {kind_of_use(name) for name in self._uses(row) if name not in self.groups or kind_of_use(name) == CARS}
        return next((kind for kind in (CARS, SOME_VEHICLES, UNKNOWN) if kind in kinds), NO_CARS)

    def _by_link(self, table: str) -> dict[str, list[Row]]:
        rows = defaultdict(list)
        for row in self.folder.rows(table):
            rows[self.ids.find(row["link_id"]) or row["link_id"]].append(row)
        if unknown := rows.keys() - self.ids.exact.keys():
            self.folder.source.warn(f"{table}.csv names links that link.csv lacks: {listed(sorted(unknown))}.")
        return rows

    def _count_lanes(self, rows: list[Row]) -> None:
        """Those numbered below 1 are pockets for turning. A table that lists only some lanes tells no count."""
        lanes = self._by_link("lane")
        for row in rows:
            through = [lane for lane in lanes.get(row.get("link_id", ""), ()) if lane.get("lane_num", 1) > 0]
            if through and len(through) >= row.get("lanes", 0):
                for_cars = sum(self.use_of(lane) != NO_CARS for lane in through)
                row["lanes"] = min(for_cars, row.get("lanes", for_cars))
                others = [lane for lane in through if self.use_of(lane) == NO_CARS]
                row[_BUS_LANES] = sum(any(map(is_for_buses, self._uses(lane))) for lane in others)

    def _for_cars(self, rows: list[Row]) -> list[Row]:
        note = self.folder.source.note

        def is_no_road(row: Row) -> bool:
            return "allowed_uses" not in row and bool(_NO_ROAD.search(_kind(row)))

        def is_for_cars(row: Row) -> bool:
            return row.get("lanes") != 0 and self.use_of(row) != NO_CARS and not is_no_road(row)

        for_buses = [
            row for row in rows
            if row.get(_BUS_LANES) or (not is_for_cars(row) and any(map(is_for_buses, self._uses(row))))
        ]  # fmt: skip
        if not has_buses(self.folder.source):
            note_without_buses(self.folder.source, len(for_buses))
        kept = [
            row
            for row in rows
            if is_for_cars(row) or (self._admitted(row) and row.get("lanes") != 0) or self._bus_lanes(row)
        ]
        if len(kept) < len(rows):
            note(f"Left out the links that are no roads, have no lanes or allow no cars: {len(rows) - len(kept):,}.")
        if limited := [row["allowed_uses"] for row in kept if self.use_of(row) != CARS and not self._admitted(row)]:
            note(f"Opened to all traffic the links that allow only some ({len(limited):,}): {listed(limited)}.")
        return kept

    def _bus_lanes(self, row: Row) -> int:
        return int(row.get(_BUS_LANES, 0)) if BUS in self.classes else 0

    def _road(self, row: Row, changes: list[Row]) -> Road:
        road = {ours: row[theirs] for theirs, ours in _NUMBERS.items() if theirs in row}
        for key in ("speed", "capacity"):
            if road.get(key) == 0:
                del road[key]
        if admitted := self._admitted(row):
            road["access"] = admitted
        if bus_lanes := self._bus_lanes(row):
            road |= {"lanes": road["lanes"] + bus_lanes, "reserved_lanes": {BUS: bus_lanes}}
        self._set_times(road, changes, bus_lanes)
        if isinstance(road.get("capacity"), float) and not isinstance(road.get("lanes"), list):
            road["total_capacity"] = road.pop("capacity") * road.get("lanes", 1)  # GMNS states it for one lane
        if self.named:  # without a name, a road with a type would pass for a way of OpenStreetMap
            road.update(road=row["link_id"], highway=row.get("facility_type"))
        if str(row.get("directed", row.get("dir_flag", ""))).lower().removesuffix(".0") in ("false", "0", "no", "f"):
            road["directed"] = False
        ends = {"source": self.node(row["from_node_id"]), "target": self.node(row["to_node_id"])}
        return road | ends | {"name": row.get("name")}

    def _set_times(self, road: Road, changes: list[Row], bus_lanes: int) -> None:
        timed = []
        for row in changes:
            stated = {key: row[key] for key in _TIMED if key in row}
            if self.use_of(row) == NO_CARS and not (self._admitted(row) and (bus_lanes or "access" in road)):
                stated["lanes"] = 0.0
            elif self.use_of(row) == NO_CARS and bus_lanes:
                stated["lanes"] = float(bus_lanes)
            if period := self.calendar.period(row):
                timed.append((period, stated))
        for theirs, ours in _TIMED.items():
            usual = road.get(ours, {"lanes": 1.0, "toll": 0.0}.get(ours))
            if values := [(period, row[theirs]) for period, row in timed if theirs in row]:
                if usual is None:
                    self.folder.unused["link_tod"][f"{theirs} where link.csv has none"] += len(values)
                else:
                    road[ours] = schedule(usual, values)
        if road.get("lanes") == 0:
            road.update(lanes=1, capacity=0)


def _kind(row: Row) -> str:
    return f"{row.get('facility_type', '')} {row.get('link_type', '')}".lower()


def is_connector(row: Row) -> bool:
    return "connector" in _kind(row) or "centroid" in _kind(row)
