"""The network while it is being interpreted: between a reader's draft and the tidy graph."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from trafficengine._core.errors import Problems
from trafficengine.plugin import Draft, Tracked
from trafficengine.plugin._registry import Registry
from trafficengine.plugin._text import unread_notes

Point = list[float]


@dataclass(slots=True, eq=False)
class Link:
    """A record of the file that becomes a road, or one for each direction."""

    source: str  # empty until a line is joined to its nodes
    target: str
    values: dict[str, Any]  # what goes into the graph
    tags: dict[str, Any]  # what only informs those values; Tracked, unless there is nothing
    osm: bool = False
    two_way: bool = False  # OpenStreetMap's lanes and width are then shared with the other direction
    against: bool | None = False  # it runs against its OpenStreetMap way; None if the file does not tell

    @property
    def place(self) -> str:
        if "road" in self.values:
            return f"road {self.values['road']}"
        if self.source:
            return f"road {self.source}-{self.target}"
        return f"the road from {self.values['geometry'][0]}" if "geometry" in self.values else "a road"

    def turned(self) -> "Link":
        values = dict(self.values)
        if "geometry" in values:
            values["geometry"] = values["geometry"][::-1]
        return replace(self, source=self.target, target=self.source, values=values, against=not self.against)


@dataclass
class Survey:
    draft: Draft
    registry: Registry
    options: Mapping[str, Any]
    problems: Problems
    notes: list[str]
    tidied: bool  # it has been through here before, so its units and coordinates are settled
    settings: dict[str, Any] = field(default_factory=dict)
    nodes: dict[str, dict[str, Any]] = field(default_factory=dict)
    links: list[Link] = field(default_factory=list)
    node_tags: dict[str, Tracked] = field(default_factory=dict)
    marks: dict[str, Tracked] = field(default_factory=dict)  # of those, the nodes with a signal, sign or barrier
    used_marks: set[str] = field(default_factory=set)  # and of these, the ones that had an effect
    osm: bool = False
    in_degrees: bool = False  # the names of its coordinates say so

    def note(self, count: int, noun: str, sentence: str) -> None:
        """Note `sentence`, with `{}` standing for the counted noun, unless there are none."""
        if count:
            self.notes.append(sentence.replace("{}", counted(count, noun), 1))

    def unread(self, what: str, counts: Mapping[str, int], remedy: str = "") -> None:
        """Warn of what would change the traffic, and is not used."""
        self.notes += unread_notes(what, counts, False, remedy)

    def position(self, node: str) -> Point | None:
        values = self.nodes[node]
        return [values["x"], values["y"]] if "x" in values else None

    def shape(self, link: Link) -> list[Point] | None:
        """The link's geometry, or the straight line between its ends if they have positions."""
        if "geometry" in link.values:
            return list(link.values["geometry"])
        start, end = self.position(link.source), self.position(link.target)
        return [start, end] if start and end else None


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
