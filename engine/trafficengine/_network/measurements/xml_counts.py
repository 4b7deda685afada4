"""SUMO's counts, as its routeSampler takes them: `edge` for a road and `edgeRelation` for a turn, by `interval`."""

import csv
import io
from collections import Counter
from xml.etree.ElementTree import Element, ParseError, fromstring

from trafficengine._core.errors import InputError
from trafficengine.plugin import Source

# The first that an element states is its count, with the trips that start or end on the edge.
_COUNTS = {"count": "", "entered": "departed", "left": "arrived"}
_CLOCK = (1, 60, 3600, 86_400)


def xml_root(source: Source) -> Element:
    text = source.text().lstrip()
    if "<!ENTITY" in text:
        raise InputError(f"{source.name}: XML entities are never expanded or fetched; remove the DOCTYPE")
    try:
        return fromstring(text)
    except ParseError as error:
        raise InputError(f"{source.name}: not valid XML: {error}; if it is cut short, export it again") from None


def as_table(source: Source, refusal: type[InputError]) -> Source:
    """The same counts as CSV. A file that has none raises the `refusal`."""
    try:
        intervals = list(xml_root(source).iter("interval"))
    except InputError as error:
        raise refusal(str(error)) from None
    rows, unused = [], Counter[str]()
    for interval in intervals:
        span = [_number(source, interval, key) for key in ("begin", "end")]
        for each in interval:
            keys = ("from", "to") if each.tag == "edgeRelation" else ("id", "")
            road, onward = (each.get(key, "") for key in keys)
            key = next((key for key in _COUNTS if key in each.attrib), None)
            if each.tag not in ("edge", "edgeRelation") or not key or "via" in each.attrib:
                unused[f"<{each.tag}>"] += 1
            elif not road or (keys[1] and not onward):
                raise InputError(
                    f"{source.name}: an <{each.tag}> lacks its `{'` or `'.join(filter(None, keys))}`; add it"
                )
            elif not road.startswith(":"):  # within a junction
                count = sum(_number(source, each, name) for name in (key, _COUNTS[key]) if name in each.attrib)
                rows.append((f"{road} to {onward}" if onward else road, road, onward, *span, count))
    if not rows:
        raise refusal(
            f"{source.name}: no <interval> has an <edge> or <edgeRelation> with a `count`, `entered` or `left`; "
            "give SUMO's edgeData or turn counts, or a table"
        )
    source.unread("elements", unused)
    if any("speed" in each.attrib for interval in intervals for each in interval):
        source.note("An edge's `speed` is not used: it includes the waits at its end, which no detector would measure.")
    text = io.StringIO()
    csv.writer(text).writerows([("detector", "road", "next_road", "time_s", "end_s", "flow_veh"), *rows])
    table = source.holding(text.getvalue().encode())
    table._options = {"decimal": "point"}
    return table


def _number(source: Source, element: Element, key: str) -> float:
    """Or a time such as 7:30:00."""
    try:
        return sum(
            float(part) * unit for part, unit in zip(element.get(key, "").split(":")[::-1], _CLOCK, strict=False)
        )
    except ValueError:
        raise InputError(
            f"{source.name}: <{element.tag}> {element.get('id', '')[:40]}: `{key}` is {element.get(key, '')[:40]!r}; "
            "write a number"
        ) from None
