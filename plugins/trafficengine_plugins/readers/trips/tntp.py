"""TNTP's trip table: a block for each origin."""

import math
import re

from trafficengine.plugin import InputError, Names, Source, TripReader, Trips


def _read(source: Source, places: Names) -> list[Trips]:
    trips, problems, origin = [], [], None
    for line, content in enumerate(source.text().split("\n"), 1):
        words = content.partition("~")[0].replace(";", " ").replace(":", " : ").split()
        if not words or words[0].startswith("<"):
            continue
        if words[0].lower() == "origin" and len(words) > 1:
            origin, words = words[1], words[2:]
        try:
            amounts = list(map(float, words[2::3]))
        except ValueError:
            amounts = [math.nan]
        if origin is None or len(words) % 3 or set(words[1::3]) - {":"} or not math.isfinite(sum(amounts)):
            problems.append(f"{source.name}: line {line}: {content.strip()[:60]!r} is not 'Origin 1' or '2 : 9.5;'")
        else:
            trips += [Trips(origin, to, amount, line) for to, amount in zip(words[::3], amounts, strict=True) if amount]
    if problems:
        raise InputError(*problems)
    total = sum(entry.amount for entry in trips)
    stated = re.search(r"<total od flow>[ \t]*(\d{1,15}(?:\.\d*)?(?:e[-+]?0*\d{1,2})?)", source.opening)
    if stated and not math.isclose(total, float(stated[1]), rel_tol=1e-4, abs_tol=1):
        source.note(f"The trip table holds {total:,.0f} trips, but its header says {float(stated[1]):,.0f}.")
    return trips


def _recognises(opening: str) -> bool:
    marks = re.search(r"<end of metadata>|<number of zones>|^\s*origin\s+\d+\s+\d+\s*:", opening)
    return marks is not None and "<number of links>" not in opening and "<first thru node>" not in opening


READER = TripReader("tntp_trips", _recognises, _read)
