"""Speed limits and closures by the clock, such as `maxspeed:conditional=30 @ (Mo-Fr 07:00-17:00)`, as schedules.

A tag with any other condition, such as the weather, a date or a weight, is left unread, and so is warned of.
"""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from trafficengine._network.io.survey import Link, Survey
from trafficengine._network.io.values import bare_number
from trafficengine._network.osm_tags import access
from trafficengine._network.osm_tags.tags import speed
from trafficengine._network.osm_tags.ways import sides
from trafficengine.plugin import Tracked
from trafficengine.plugin._text import option

Span = tuple[float, float]  # in s from the midnight that starts the day
Changes = list[tuple[Span, float]]

DAY = 86400.0
_WEEK = ("mo", "tu", "we", "th", "fr", "sa", "su")
_KEPT = "@conditions"  # among a link's values while junctions are made, so that only links that are alike are merged
_RULE = re.compile(r"\s*([^@;()]+)@\s*(?:\(([^()]*)\)|([^;()]+))\s*(?:;|$)")
_DAY = rf"(?:{'|'.join(_WEEK)})"
_DAYS, _HOURS = rf"(?:{_DAY}(?:-{_DAY})?|ph)", r"(\d\d?):([0-5]\d)-(\d\d?):([0-5]\d)"
_TIMES = re.compile(rf"(?P<days>{_DAYS}(?:,{_DAYS})*)?(?P<hours>{_HOURS}(?:,{_HOURS})*|off)?")


def read_conditions(survey: Survey) -> bool:
    """Whether any were read."""
    day, timed = str(survey.options.get("day") or "tuesday"), 0
    for link in survey.links if survey.osm and day[:2] in _WEEK else ():
        if link.osm and (stated := [key for key in link.tags if key.endswith(":conditional")]):
            limits = _changes(link, ("maxspeed",), day[:2], speed)
            closures = _changes(link, access.MODES, day[:2], _share_open)
            if limits or closures:
                link.values[_KEPT] = {"speed": limits, "lanes": closures}
            timed += isinstance(link.tags, Tracked) and not link.tags.read.isdisjoint(stated)
    survey.note(
        timed,
        "road",
        f"The conditional limits and closures of {{}} are those of a {day.title()}, in seconds from midnight; "
        f"set `start`, and {option('day')}.",
    )
    return timed > 0


def schedule_conditions(survey: Survey) -> None:
    for link in survey.links:
        for key, changes in link.values.pop(_KEPT, {}).items():
            if changes and (usual := bare_number(link.values[key])):
                factor = usual if key == "lanes" else 1.0
                steps = _schedule(usual, [(span, value * factor) for span, value in changes])
                if steps == [[0.0, 0.0]]:
                    link.values["capacity"] = 0
                else:
                    link.values[key] = steps if len(steps) > 1 else steps[0][1]


def _share_open(value: str) -> float | None:
    return 0.0 if value in access.CLOSED else 1.0 if value in access.OPEN else None


def _changes(link: Link, keys: tuple[str, ...], day: str, meaning: Callable[[str], float | None]) -> Changes:
    """By the most specific of the keys. One that is stated with no condition overrules those after it."""
    tags = link.tags
    for key in keys:
        own = [f"{key}:{sides(link)[0]}:conditional"] if link.against is not None else []
        name = next((name for name in (*own, f"{key}:conditional") if name in tags), None)
        if name and isinstance(tags, Tracked):
            rules = _rules(str(dict.get(tags, name)), day)  # it counts as read only once it is understood
            changes = [(span, value) for word, spans in rules if (value := meaning(word)) is not None for span in spans]
            if not rules or any(meaning(word) is None for word, _ in rules):
                return []
            tags.read.add(name)
            return changes
        if key in tags:
            break
    return []


@lru_cache(maxsize=1024)
def _rules(text: str, day: str) -> list[tuple[str, list[Span]]]:
    """Each value and when it holds. Empty unless all of the text is understood."""
    rules = []
    for value, bracketed, bare in _RULE.findall(text := text.lower()) if len(text) < 256 else ():
        if (spans := _spans(bracketed or bare, day)) is None:
            return []
        rules.append((value.strip(), spans))
    return rules if rules and not _RULE.sub("", text).strip() else []


def _spans(condition: str, day: str) -> list[Span] | None:
    """From the eve of the day to the day after. A later part takes the place of earlier ones on its days."""
    hours: dict[int, list[Span]] = {}
    for part in re.sub(r"\s", "", condition).strip(";").split(";"):
        stated: dict[int, list[Span]] = {}
        for piece in re.split(r"(?<=\d),(?=[a-z])", part):
            if not piece or not (match := _TIMES.fullmatch(piece)):
                return None
            times = [list(map(int, found)) for found in re.findall(_HOURS, match["hours"] or "0:00-24:00")]
            spans = [(3600.0 * a + 60 * b, 3600.0 * c + 60 * d) for a, b, c, d in times]
            for weekday in _weekdays(match["days"] or "mo-su"):
                stated.setdefault(weekday, []).extend((start, end + DAY * (end <= start)) for start, end in spans)
        hours |= stated
    return [
        (start + shift * DAY, end + shift * DAY)
        for shift in (-1, 0, 1)
        for start, end in hours.get((_WEEK.index(day) + shift) % 7, ())
        if end + shift * DAY > 0
    ]


def _weekdays(text: str) -> list[int]:
    """The day is taken to be no public holiday."""
    ranges = [(_WEEK.index(days[:2]), _WEEK.index(days[-2:])) for days in text.split(",") if days != "ph"]
    return [(first + step) % 7 for first, last in ranges for step in range((last - first) % 7 + 1)]


def _schedule(usual: float, changes: Changes) -> list[list[Any]]:
    """Over two days. A later change beats an earlier one."""
    steps: list[list[Any]] = []
    for time in sorted({0.0, *(time for span, _ in changes for time in span if 0 < time < 2 * DAY)}):
        value = next((value for (start, end), value in reversed(changes) if start <= time < end), usual)
        if not steps or value != steps[-1][1]:
            steps.append([time, value])
    return steps
