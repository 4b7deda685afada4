"""When SUMO's vehicles and flows set out."""

import math
import re
from typing import NamedTuple

from trafficengine_plugins.readers.sumo.files import Element
from trafficengine_plugins.readers.sumo.options import Options

PULSE = 5.0  # s: a vehicle sets out as a flow over the stretch of this length in which it departs
SPARSE = 300.0  # s: the vehicles of a flow that are so far apart set out one by one
DAY = 86400.0  # s: how long a flow lasts where nothing ends it
_MOST_PULSES = 1000


class Span(NamedTuple):
    """So many vehicles set out evenly from the start to the end."""

    start: float
    end: float
    vehicles: float

    def within(self, start: float, end: float) -> "Span":
        start, end = max(start, self.start), min(end, self.end)
        return Span(start, end, self.vehicles * max(end - start, 0.0) / (self.end - self.start))

    def times(self, factor: float) -> "Span":
        return Span(self.start, self.end, self.vehicles * factor)


def is_triggered(element: Element) -> bool:
    """Whether it waits for a passenger or another vehicle, and not for a time."""
    return element.get("begin" if element.tag == "flow" else "depart", "").endswith(("riggered", "split"))


def departures(element: Element, parent: Element, options: Options) -> list[Span]:
    """Those within the run. A flow may have its times from the <interval> that is its parent."""
    if element.tag == "flow":
        return _flow(element, parent, options)
    return _pulse(_time(element, "depart", options), 1.0, options)


def _time(element: Element, key: str, options: Options, default: float | None = None) -> float:
    return options.begin if element.get(key, "") in ("begin", "now") else element.number(key, default)


def _pulse(time: float, vehicles: float, options: Options) -> list[Span]:
    start = options.begin + (time - options.begin) // PULSE * PULSE
    end = min(start + PULSE, options.end)
    return [Span(start, end, vehicles)] if options.begin <= time < options.end and vehicles and end > start else []


def _flow(element: Element, parent: Element, options: Options) -> list[Span]:
    start = _time(element, "begin", options, parent.signed("begin", options.begin))
    end = element.signed("end", parent.signed("end", options.end))
    period, random = _period(element)
    if period is None or not period or "number" in element:
        number = element.number("number")
        if period is None:
            period = max((start + DAY if end == math.inf else end) - start, 0.0) / (number or 1.0)
        last = start + number * period if number else start
        end = min(end, last) if "end" in element else last
        if not period:
            return _pulse(start, number, options)
    elif end == math.inf:
        end = start + DAY
    first, end = max(start, options.begin), min(end, options.end)
    if end <= first or period == math.inf:
        return []
    if random:
        return [Span(first, end, (end - first) / period)]
    if "number" not in element:
        period = round(period, 3) or period  # SUMO counts in ms, which may fit one more vehicle in
    if (end - start) / period > 1e12:
        element.fail("it has more vehicles than any road carries; check its period and times")
    skipped, total = (math.ceil((time - start) / period - 1e-9) for time in (first, end))
    if total - skipped <= (_MOST_PULSES if period >= SPARSE else 1):
        return [span for k in range(skipped, total) for span in _pulse(start + k * period, 1.0, options)]
    return [Span(first, end, total - skipped)]


def _period(element: Element) -> tuple[float | None, bool]:
    """The mean seconds between a flow's vehicles, if it says, and whether they come at random."""
    for key, seconds in (("vehsPerHour", 3600), ("perHour", 3600), ("probability", 1)):
        if key in element:
            rate = element.number(key)
            return seconds / rate if rate else math.inf, key == "probability"
    if poisson := re.fullmatch(r"exp\((.*)\)", element.get("period", "")):
        rate = element.parsed("period", poisson[1])
        return 1 / rate if rate > 0 else math.inf, True
    return element.number("period") if "period" in element else None, False
