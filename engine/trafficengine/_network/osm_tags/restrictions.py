"""Turn restrictions, as the turns that each link bans.

One that runs via ways bans a path of three links or more, which no single link can know of. So those who enter such a
path get their own copy of its inner links, and it is the last copy that bans the turn.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from trafficengine._network.io.survey import Link
from trafficengine._network.osm_tags.access import MODES
from trafficengine._network.osm_tags.harmless import OF_WAYS, by_family
from trafficengine._network.osm_tags.streets import Streets
from trafficengine._network.osm_tags.tags import Tags, first
from trafficengine.plugin import Tracked
from trafficengine.plugin._text import unread_notes

Path = tuple[Link, ...]

_KEYS = (*(f"restriction:{mode}" for mode in MODES[:3]), "restriction")
_OF_NO_EFFECT = re.compile("not for cars|with a part that is missing or closed to cars")
_ANGLES = {"left_turn": 90, "right_turn": -90, "straight_on": 0}
_MOST_STEPS = 1000  # in search of one restriction's path


@dataclass
class Restriction:
    tags: Tracked
    links: dict[str, list[Link]] = field(default_factory=lambda: defaultdict(list))  # by role
    via: str | None = None  # the node, unless it runs via ways

    @property
    def kind(self) -> str:
        return "".join(first(self.tags, *_KEYS)[:1])

    def why_unused(self) -> str | None:
        for_others = self.tags.get("type", "restriction") not in _KEYS
        if for_others or set(MODES).intersection(first(self.tags, "except")):
            return "not for cars"
        if not self.kind:
            return "conditional" if any(f"{key}:conditional" in self.tags for key in _KEYS) else "not for cars"
        if not self.kind.startswith(("no_", "only_")) or self.kind.endswith("_on_red"):
            return self.kind[:40]
        return None


def ban_restricted_turns(streets: Streets) -> None:
    banned: list[Path] = []
    unused, used = Counter[str](), list[Tracked]()
    for restriction in _restrictions(streets):
        if why := restriction.why_unused():
            unused[why] += 1
        elif not (paths := _meant(streets, restriction)):
            unused["with a part that is missing or closed to cars"] += 1
        else:
            banned += paths if restriction.kind.startswith("no_") else _departures(streets, paths)
            used.append(restriction.tags)
    copies = _ban(streets, [_shortened(streets, path) for path in banned])
    survey = streets.survey
    survey.note(len(used), "turn restriction", "Banned turns by {}.")
    survey.notes += unread_notes("turn restrictions", unused, _OF_NO_EFFECT, "Their turns are open all day.")
    survey.notes += unread_notes(
        "tags of turn restrictions", by_family(Tracked.unread(used)), OF_WAYS, "The bans hold all day."
    )
    survey.note(copies, "road", "Doubled {} on which a restriction runs, to keep those that it concerns apart.")


def _restrictions(streets: Streets) -> list[Restriction]:
    found: dict[str, Restriction] = {}

    def memberships(tags: Tags) -> Iterator[tuple[Restriction, str]]:
        listed: Any = tags.get("@relations")
        for member in listed if isinstance(listed, list) else ():
            own = member.get("reltags") if isinstance(member, Mapping) else None
            if isinstance(own, Mapping) and str(own.get("type")).startswith("restriction"):
                yield found.setdefault(str(member.get("rel")), Restriction(Tracked(own))), str(member.get("role"))

    for link in streets.links:
        for restriction, role in memberships(link.tags):
            restriction.links[role].append(link)
    for node, tags in streets.survey.marks.items():
        for restriction, role in memberships(tags):
            if role == "via":
                restriction.via = node
    return list(found.values())


def _meant(streets: Streets, restriction: Restriction) -> list[Path]:
    """The paths from its `from` to its `to`. Where a way runs on past the junction, its name tells which is meant."""
    paths = list(_paths(streets, restriction))
    turn = restriction.kind.partition("_")[2]
    if turn == "u_turn":
        return [path for path in paths if abs(streets.angle(path[0], path[-1])) > 135] or paths[: len(paths) == 1]
    if turn in _ANGLES and len(paths) > 1:
        misfit = [abs(streets.angle(path[0], path[-1]) - _ANGLES[turn]) for path in paths]
        return [path for path, angle in zip(paths, misfit, strict=True) if angle < min(misfit) + 45]
    return paths


def _paths(streets: Streets, restriction: Restriction) -> Iterator[Path]:
    starts, via, ends = (restriction.links[role] for role in ("from", "via", "to"))
    if not via:
        arriving = [link for link in starts if link.target == restriction.via]
        yield from ((link, onto) for link in arriving for onto in ends if onto.source == link.target)
        return
    ways = {id(link.tags) for link in via}  # the pieces and directions of a way share its tags
    open_paths: list[Path] = [(link,) for link in starts]
    for _ in range(_MOST_STEPS):
        if not open_paths:
            return
        path = open_paths.pop()
        if ways <= {id(link.tags) for link in path[1:]}:
            yield from ((*path, link) for link in streets.out[path[-1].target] if link in ends)
        open_paths += [(*path, link) for link in streets.ahead(path[-1]) if link in via and link not in path]


def _departures(streets: Streets, only: list[Path]) -> list[Path]:
    """Every way of leaving the paths that must be taken."""
    allowed = dict.fromkeys(path[:end] for path in only for end in range(1, len(path) + 1))
    unfinished = [start for start in allowed if start not in only]
    return [
        path
        for start in unfinished
        for link in streets.out[start[-1].target]
        if (path := (*start, link)) not in allowed
    ]


def _shortened(streets: Streets, path: Path) -> Path:
    """Without those first links that everyone on the rest of it has come by."""
    while len(path) > 2 and all(
        link is path[0] or link.source == path[1].target for link in streets.into[path[1].source]
    ):
        path = path[1:]
    return path


def _ban(streets: Streets, paths: list[Path]) -> int:
    """Returns the number of copies. A driver is on the copy for the longest start of a path just driven."""
    banned = set(paths)
    starts = dict.fromkeys(path[:end] for path in paths for end in range(2, len(path)))
    copies: dict[Path, Link] = {}
    versions: dict[Link, list[Link]] = defaultdict(list)
    for start in starts:
        link = start[-1]
        copies[start] = replace(link, values=link.values | {"road": streets.new_name(link.values["road"])})
        versions[link].append(copies[start])
        streets.add(copies[start])
    made = set(copies.values())
    feeders = [link for copy in copies.values() for link in streets.into[copy.source] if link not in made]
    for driven in dict.fromkeys([*starts, *(path[:1] for path in paths), *((link,) for link in feeders)]):
        for onto in [link for link in streets.out[driven[-1].target] if link not in made]:
            endings = [(*driven[start:], onto) for start in range(len(driven))]
            taken = next((copies[ending] for ending in endings if ending in copies), onto)
            closed = not banned.isdisjoint(endings)
            streets.banned[copies.get(driven, driven[0])].update(
                link for link in (onto, *versions[onto]) if closed or link is not taken
            )
    return len(copies)
