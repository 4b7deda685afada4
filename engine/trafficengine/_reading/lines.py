"""Makes a network of lines: they meet at their ends and at shared vertices, never at mere crossings."""

from collections import Counter
from dataclasses import replace
from itertools import count, pairwise

from trafficengine._errors import InputError
from trafficengine._reading.crs import ruler
from trafficengine._reading.survey import Link, Point, Survey
from trafficengine._units import quantity

Spot = tuple[float, float]


class Joiner:
    """Finds or makes the node at a position, to about a centimetre."""

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self.loose = [link for link in survey.links if not link.source]
        starts = (link.values["geometry"][0] for link in self.loose)
        self.digits = 7 if all(abs(x) <= 360 and abs(y) <= 90 for x, y in starts) else 2
        self.names = (name for number in count(1) if (name := f"n{number}") not in survey.nodes)
        self.nodes: dict[Spot, str] = {}

    def join_ends(self) -> None:
        if not self.loose:
            return
        for name in self.survey.nodes:
            if position := self.survey.position(name):
                self.nodes.setdefault(self._spot(position), name)
        for link in self.loose:
            line = link.values["geometry"]
            link.source, link.target = self._node(line[0]), self._node(line[-1])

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
            stops[-1] = len(line) - 1
            pieces = [line[start : end + 1] for start, end in pairwise(stops)]
            links += self._pieces(link, pieces, [measure(piece) for piece in pieces])
            cut += 1
        self.survey.links = links
        self.survey.note(cut, "line", "Split {} at vertices shared with other lines.")

    def _pieces(self, link: Link, lines: list[list[Point]], lengths: list[float]) -> list[Link]:
        try:
            stretch = quantity(link.values["length"], "length") / (sum(lengths) or 1)
        except InputError:
            return [link]  # the schema reports its length
        pieces = []
        for number, (line, length) in enumerate(zip(lines, lengths, strict=True), 1):
            values = link.values | {"geometry": line, "length": length * stretch}
            if "road" in values:
                values["road"] = f"{values['road']}.{number}"
            pieces.append(replace(link, source=self._node(line[0]), target=self._node(line[-1]), values=values))
        return pieces

    def _spot(self, position: Point) -> Spot:
        return round(position[0], self.digits), round(position[1], self.digits)

    def _spots(self, link: Link) -> dict[int, Spot]:
        """The vertices by their index, without those that repeat the one before."""
        spots = [self._spot(position) for position in link.values["geometry"]]
        return {index: spot for index, spot in enumerate(spots) if not index or spot != spots[index - 1]}

    def _node(self, position: Point) -> str:
        spot = self._spot(position)
        if spot not in self.nodes:
            self.nodes[spot] = name = next(self.names)
            self.survey.nodes[name] = {"x": position[0], "y": position[1]}
        return self.nodes[spot]
