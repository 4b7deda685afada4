"""Which roads are closed, and when, by the scenario that a result holds."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from trafficengine._core.units import quantity
from trafficengine._results.views import words
from trafficengine._results.views.report.markup import Html, joined, place, section, some, tag
from trafficengine._results.views.subject import Subject

Spans = tuple[tuple[float, float], ...]
_CLOSING = {"closed": ("", True), "capacity": ("flow", 0), "lanes": ("number", 0)}  # a key's kind, and its closed value
_STREETS = 8  # that are named before the rest unfold


def period(subject: Subject) -> tuple[float, float]:
    attrs = subject.result.attrs
    return float(attrs["start"]), float(attrs["start"] + attrs["duration"])


def closed_spans(road: Mapping[str, Any], start: float, end: float) -> Spans:
    schedules = []
    for key, (kind, closing) in _CLOSING.items():
        if (value := road.get(key)) is not None:
            steps = value if isinstance(value, list) else [(start, value)]
            schedules.append([(quantity(at, "time"), (quantity(v, kind) if kind else v) == closing) for at, v in steps])
    if not any(closed for steps in schedules for _, closed in steps):
        return ()

    def is_closed(span: tuple[float, float]) -> bool:
        return any([steps[0][1], *(closed for at, closed in steps if at <= span[0])][-1] for steps in schedules)

    times = sorted({start, end, *(at for steps in schedules for at, _ in steps if start < at < end)})
    runs = (list(spans) for closed, spans in groupby(pairwise(times), is_closed) if closed)
    return tuple((spans[0][0], spans[-1][1]) for spans in runs)


def closures(subject: Subject) -> dict[str, Spans]:
    during = period(subject)
    return {road["road"]: spans for road in subject.records.roads if (spans := closed_spans(road, *during))}


def streets_of(subject: Subject, names: Iterable[str], **looks: object) -> Html:
    """A button for each street of these roads, the longest first, which says how much of the street they are."""
    places, by_street = subject.places, defaultdict(list)
    for road in map(places.number.__getitem__, names):
        by_street[places.street[road]].append(road)
    buttons = []
    for street, roads in sorted(by_street.items(), key=lambda item: -places.lengths[item[1]].sum()):
        if len(roads) == np.count_nonzero(places.street == street):
            label = street
        else:
            label = places.stretch(roads[0]) if len(set(places.whole[roads])) == 1 else f"part of {street}"
        buttons.append(place(label, places.ids[roads], **looks))
    return some(buttons, _STREETS)


def closure_items(subject: Subject, closed: Mapping[str, Spans], **looks: object) -> list[Html]:
    """One for each time of closing."""
    items = []
    for spans in sorted(set(closed.values())):
        when = "throughout" if spans == (period(subject),) else " and ".join(words.span(*span) for span in spans)
        roads = (road for road in closed if closed[road] == spans)
        streets = streets_of(subject, roads, mark="closed", spans=json.dumps(spans), time=sum(spans[0]) / 2, **looks)
        items.append(tag("li", tag("strong", f"Closed {when}"), ": ", streets))
    return items


def closures_section(subject: Subject) -> Html:
    items = closure_items(subject, closures(subject))
    return section("closures", "Closures", tag("ul", joined(items))) if items else Html()
