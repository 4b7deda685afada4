"""A survey's links as streets on the ground: who meets whom, at what angle, and which turns are banned."""

import cmath
import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import count, pairwise

from trafficengine._network.io.crs import is_geographic, ruler
from trafficengine._network.io.survey import Link, Point, Survey
from trafficengine._network.io.values import bare_number

SIGHT = 25.0  # m: a road's direction at a junction is that of its last stretch of this length
_OWN_KEYS = frozenset(("turns", "banned_turns", "turn_lanes"))


class Streets:
    """Positions and headings are complex numbers, in metres east and north."""

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self.into: dict[str, list[Link]] = defaultdict(list)
        self.out: dict[str, list[Link]] = defaultdict(list)
        self.banned: dict[Link, set[Link]] = defaultdict(set)  # the links that may not follow each
        self.signs: dict[Link, str] = {}  # at its end
        self._links: dict[Link, None] = {}
        self._names: set[str] = set()
        self._headings: dict[tuple[Link, bool], complex] = {}
        for link in survey.links:
            self.add(link)
        x, y = survey.position(survey.links[0].source) or (0.0, 0.0)
        crs = survey.settings.get("crs")
        measure, step = ruler(crs, [x, y]), 1e-4 if is_geographic(crs) else 1.0
        self._scale = [measure([[x, y], end]) / step or 1.0 for end in ([x + step, y], [x, y + step])]

    @property
    def links(self) -> list[Link]:
        return list(self._links)

    def add(self, link: Link) -> None:
        self._links[link] = None
        self._names.add(link.values["road"])
        self.out[link.source].append(link)
        self.into[link.target].append(link)

    def remove(self, link: Link) -> None:
        del self._links[link]
        self.out[link.source].remove(link)
        self.into[link.target].remove(link)

    def move(self, link: Link, source: str, target: str) -> None:
        self.out[link.source].remove(link)
        self.into[link.target].remove(link)
        link.source, link.target = source, target
        self.add(link)

    def new_name(self, stem: str) -> str:
        return next(name for n in count() if (name := f"{stem}#{n}" if n else stem) not in self._names)

    def is_users(self, node: str) -> bool:
        """Whether the file says something of its own about a node or its turns, so that it must stay as it is."""
        return len(self.survey.nodes[node]) > 2 or any(_OWN_KEYS & link.values.keys() for link in self.into[node])

    def neighbours(self, node: str) -> set[str]:
        return {link.source for link in self.into[node]} | {link.target for link in self.out[node]}

    def is_crossing(self, node: str, counts: Callable[[Link], bool] = lambda link: True) -> bool:
        """Whether streams from different roads meet here."""
        sources = {link.source for link in self.into[node] if counts(link)}
        return len(sources) > 1 and len(sources.union(link.target for link in self.out[node] if counts(link))) > 2

    def ahead(self, link: Link) -> list[Link]:
        """The links that leave its end, but for the way back."""
        return [other for other in self.out[link.target] if other.target != link.source]

    def onward(self, link: Link) -> list[Link]:
        return [other for other in self.ahead(link) if other not in self.banned[link]]

    def drive(self, starts: Iterable[Link], reach: float) -> Iterator[tuple[float, tuple[Link, ...]]]:
        """The shortest path to the end of each link within `reach` metres, nearest first. Bans are not heeded."""
        order = count()
        queue: list[tuple[float, int, tuple[Link, ...]]] = sorted((self.length(s), next(order), (s,)) for s in starts)
        seen = set()
        while queue and queue[0][0] <= reach:
            distance, _, path = heapq.heappop(queue)
            if path[-1] not in seen:
                seen.add(path[-1])
                yield distance, path
                for link in self.ahead(path[-1]):
                    heapq.heappush(queue, (distance + self.length(link), next(order), (*path, link)))

    def metres(self, point: Point) -> complex:
        return complex(point[0] * self._scale[0], point[1] * self._scale[1])

    def place(self, node: str) -> complex:
        return self.metres(self.survey.position(node) or [0.0, 0.0])

    def line(self, link: Link) -> list[complex]:
        return [self.metres(point) for point in self.survey.shape(link) or ()]

    def length(self, link: Link) -> float:
        return bare_number(link.values.get("length")) or sum(abs(b - a) for a, b in pairwise(self.line(link)))

    def arm(self, link: Link, at_end: bool) -> complex:
        """From one end of the link to the point that is SIGHT along it."""
        line, left = self.line(link)[:: -1 if at_end else 1], SIGHT
        if link.source == link.target:
            left = min(left, self.length(link) / 4)
        for here, there in pairwise(line):
            if abs(there - here) > left:
                return here + (there - here) * left / abs(there - here) - line[0]
            left -= abs(there - here)
        return line[-1] - line[0]

    def heading(self, link: Link, at_end: bool) -> complex:
        """Of travel, with length 1. It stays as it was first asked for, though the link's end may be moved."""
        if (link, at_end) not in self._headings:
            self._headings[link, at_end] = cmath.rect(1, cmath.phase(self.arm(link, at_end)) + math.pi * at_end)
        return self._headings[link, at_end]

    def forget_headings(self) -> None:
        self._headings.clear()

    def angle(self, link: Link, onto: Link) -> float:
        """Of a turn in degrees, positive to the left."""
        return math.degrees(cmath.phase(self.heading(onto, False) / self.heading(link, True)))
