"""Makes a network of lines: they meet at their ends and at shared vertices, never at mere crossings."""

from collections import Counter
from dataclasses import replace
from itertools import count, pairwise

from trafficengine._core.errors import InputError
from trafficengine._core.units import quantity
from trafficengine._network.io.crs import ruler
from trafficengine._network.io.survey import Link, Point, Survey
from trafficengine._network.io.values import label

Spot = tuple[float, float, str | None] | str  # a position and its level, or OpenStreetMap's number of a node
GROUND = "0"
# The attributes in which cities' files give the levels of a line's ends, so that a bridge passes over a street.
_LEVELS = (
    ("f_zlev", "t_zlev"), ("f_zlevel", "t_zlevel"), ("from_zlev", "to_zlev"), ("f_elev", "t_elev"),
    ("f_level", "t_level"), ("from_level", "to_level"), ("fromlevel", "tolevel"), ("from_elev", "to_elev"),
    ("fromelev", "toelev"), ("frm_lvl_co", "to_lvl_co"), ("nodelevelf", "nodelevelt"),
)  # fmt: skip


class Joiner:
    """Finds or makes the node at a position, to about a centimetre."""

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self.loose = [link for link in survey.links if not link.source]
        starts = (link.values["geometry"][0] for link in self.loose)
        self.digits = 7 if all(abs(x) <= 360 and abs(y) <= 90 for x, y in starts) else 2
        self.names = (name for number in count(1) if (name := f"n{number}") not in survey.nodes)
        self.nodes: dict[Spot, str] = {}
        keys = {key for link in self.loose for key in link.tags}
        self.levels = next((pair for pair in _LEVELS if keys.issuperset(pair)), None)

    def join_ends(self) -> None:
        if not self.loose:
            return
        for name in self.survey.nodes:
            if position := self.survey.position(name):
                self.nodes[name] = name
                self.nodes.setdefault(self._spot(position, GROUND), name)
        for link in self.loose:
            line, spots = link.values["geometry"], self._all_spots(link)
            link.source, link.target = self._node(spots[0], line[0]), self._node(spots[-1], line[-1])
        if self.levels:
            self.survey.notes.append("Joined lines only on the same level, by {!r} and {!r}.".format(*self.levels))

    def split_at_junctions(self) -> None:
        """Cut a map's lines where another ends, and OpenStreetMap's ways at every vertex they share."""
        if not (self.survey.draft.centrelines and self.loose):
            return
        visits = Counter(spot for link in self.loose if link.osm for spot in self._spots(link).values())
        junctions = {spot for spot, times in visits.items() if times > 1} | self.nodes.keys()
        measure = ruler(self.survey.settings.get("crs"), self.loose[0].values["geometry"][0])
        loose, links, cut = set(map(id, self.loose)), [], 0
        for link in self.survey.links:
            spots = self._spots(link) if id(link) in loose else {}
            stops = [index for index, spot in spots.items() if spot in junctions]
            if len(stops) <= 2:
                links.append(link)
                continue
            line = link.values["geometry"]
            ends = [(spots[index], line[index]) for index in stops]
            stops[-1] = len(line) - 1
            pieces = [line[start : end + 1] for start, end in pairwise(stops)]
            links += self._pieces(link, pieces, [measure(piece) for piece in pieces], ends)
            cut += 1
        self.survey.links = links
        self.survey.note(cut, "line", "Split {} at vertices shared with other lines.")

    def _pieces(
        self, link: Link, lines: list[list[Point]], lengths: list[float], ends: list[tuple[Spot, Point]]
    ) -> list[Link]:
        try:
            stretch = quantity(link.values["length"], "length") / (sum(lengths) or 1)
        except InputError:
            return [link]  # the schema reports its length
        pieces = []
        for number, (line, length) in enumerate(zip(lines, lengths, strict=True), 1):
            values = link.values | {"geometry": line, "length": length * stretch}
            if "road" in values:
                values["road"] = f"{values['road']}.{number}"
            source, target = self._node(*ends[number - 1]), self._node(*ends[number])
            pieces.append(replace(link, source=source, target=target, values=values))
        return pieces

    def _spot(self, position: Point, level: str | None) -> Spot:
        return round(position[0], self.digits), round(position[1], self.digits), level

    def _all_spots(self, link: Link) -> list[Spot]:
        line, numbers = link.values["geometry"], link.tags.get("@nodes")
        if isinstance(numbers, list) and len(numbers) == len(line):
            return list(map(label, numbers))
        start, end = (label(link.tags.get(key, GROUND)) for key in self.levels) if self.levels else (GROUND, GROUND)
        levels = [start, *[start if start == end else None] * (len(line) - 2), end]
        return list(map(self._spot, line, levels))

    def _spots(self, link: Link) -> dict[int, Spot]:
        """The vertices by their index, without those that repeat the one before."""
        spots = self._all_spots(link)
        return {index: spot for index, spot in enumerate(spots) if not index or spot != spots[index - 1]}

    def _node(self, spot: Spot, position: Point) -> str:
        if spot not in self.nodes:
            self.nodes[spot] = name = spot if isinstance(spot, str) else next(self.names)
            self.survey.nodes[name] = {"x": position[0], "y": position[1]}
        return self.nodes[spot]
