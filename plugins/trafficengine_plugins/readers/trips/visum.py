"""The text matrices of PTV Visum, which SUMO reads too: `$O` has a row for each pair, and `$V` is a full matrix.

After the first line come the mode (if the type has an M), then the period and a factor (unless it has an N).
"""

import math
import re
from collections import Counter
from itertools import product, takewhile

from trafficengine.plugin import InputError, Names, Source, TripReader, Trips
from trafficengine_plugins.readers import clock

Line = tuple[int, list[str]]

_TYPE = re.compile(r"\$([ov][mnr]{0,3})\s*(;|\n|\r|$)")


def _read(source: Source, places: Names) -> list[Trips]:
    numbered = enumerate(source.text().split("\n"), 1)
    lines = [(line, words) for line, text in numbered if (words := text.partition("*")[0].split())]
    kind = lines[0][1][0].lower().partition(";")[0]
    blocks = Counter(words[0] for _, words in lines[1:] if words[0].startswith("$"))
    source.unread("blocks", blocks, harmless=re.compile(r"\$(names|end)"))
    if "m" in kind and len(lines) > 1:
        source.note(f"The matrix names the mode {' '.join(lines[1][1])[:40]}, which is not taken for a vehicle class.")
    lines = list(takewhile(lambda line: not line[1][0].startswith("$"), lines[1:]))[("m" in kind) :]
    try:
        period, factor = None, 1.0
        if "n" not in kind:
            if len(lines) < 2:
                raise InputError("it ends before its period and its factor; export it again")
            period, factor = _period(lines[0]), _number(lines[1][0], lines[1][1][0])
            lines = lines[2:]
        entries = _pairs(lines) if "o" in kind else _matrix(lines)
    except InputError as error:
        raise InputError(f"{source.name}: {error}") from None
    return [entry._replace(amount=entry.amount * factor, period=period) for entry in entries if entry.amount]


def _period(line: Line) -> clock.Period | None:
    """Its times are hours, a point, and minutes."""
    if set(line[1]) <= {"-", "0", "0.00"}:
        return None
    times = [clock.hours_and_minutes(f"{word}.00" if word.isdigit() else word) for word in line[1]]
    if len(times) == 2 and times[0] is not None and times[1] is not None:
        start, end = clock.over_midnight(times[0], times[1])
        if start < end:
            return start, end
    raise InputError(f"line {line[0]}: {' '.join(line[1])[:40]!r} is not a period; write 7.00 8.30 for 7:00 to 8:30")


def _pairs(lines: list[Line]) -> list[Trips]:
    for line, words in lines:
        if len(words) != 3:
            raise InputError(f"line {line}: {' '.join(words)[:40]!r} is not an origin, a destination and its trips")
    return [Trips(origin, to, _number(line, amount), line) for line, (origin, to, amount) in lines]


def _matrix(lines: list[Line]) -> list[Trips]:
    words = [(line, word) for line, each in lines for word in each]
    count = int(_number(*words[0])) if words else 0
    if count < 1 or len(words) != 1 + count + count**2:
        raise InputError("it does not hold a count of zones, their numbers and a value for each pair; export it again")
    pairs = product([zone for _, zone in words[1 : count + 1]], repeat=2)
    cells = zip(pairs, words[count + 1 :], strict=True)
    return [Trips(start, end, _number(*cell), cell[0]) for (start, end), cell in cells]


def _number(line: int, word: str) -> float:
    try:
        if math.isfinite(number := float(word.replace(",", "."))):
            return number
    except ValueError:
        pass
    raise InputError(f"line {line}: {word[:40]!r} is not a number; write one like 12.5")


READER = TripReader("visum", lambda opening: _TYPE.match(opening) is not None, _read)
