"""Dates and times of day, however they are spelt. A time is the clock's as it is written, whatever its zone."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Collection
from itertools import pairwise
from typing import NamedTuple

from trafficengine._errors import InputError
from trafficengine._measuring.measurements import DAY

DATE_ORDERS = ("day-first", "month-first")
UNDATED = 0
_EXCEL_EPOCH, _UNIX_EPOCH = datetime.date(1899, 12, 30).toordinal(), datetime.date(1970, 1, 1).toordinal()
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_CLOCK = re.compile(
    r"(?:^|[\st_,])(?P<h>\d{1,2})(?:[:h](?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d{1,9})?))?|(?=\s?[ap]\.?m))"
    r"\s?(?:(?P<half>[ap])\.?m\.?)?\s?(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$"
)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)|(\d{4})()(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])\s?(\d\d?)\2\s?(\d{4}|\d\d)")
_NAMED = re.compile(
    r"(?:(\d\d?)(?:st|nd|rd|th|\.)?[-\s]?([a-z]{3,9})\.?|([a-z]{3,9})\.?\s(\d\d?)(?:st|nd|rd|th)?),?[-\s]?(\d{4}|\d\d)"
)


class Moment(NamedTuple):
    day: int  # as `date.toordinal` counts, or UNDATED
    seconds: float | None  # from midnight; None for a date alone


class Calendar:
    """Reads the cells of one column, all of which help to tell days from months."""

    def __init__(self, cells: Collection[str], order: str | None, note: Callable[[str], None]) -> None:
        self._note = note
        dates = [match for cell in cells if (match := _YEAR_LAST.fullmatch(_parts(cell)[0]))]
        proofs = [any(int(date[group]) > 12 for date in dates) for group in (1, 3)]
        self._order = order or (DATE_ORDERS[proofs.index(True)] if any(proofs) else None)

    def moment(self, cell: str) -> Moment:
        date, time = _parts(cell)
        try:
            return Moment(self._day(date) if date else UNDATED, self._seconds(time) if time else None)
        except InputError:
            raise
        except ValueError:
            raise InputError(f"{cell[:40]!r} is no date or time; write one like 2024-03-05 07:15") from None

    def _seconds(self, time: re.Match[str]) -> float:
        hours = int(time["h"])
        if hours > (12 if time["half"] else 24):
            raise ValueError
        if time["half"]:
            hours = hours % 12 + 12 * (time["half"] == "p")
        if time["zone"] in ("z", "utc", "gmt", "+00:00"):
            self._note("The times are in UTC, and so are the days and the scenario's clock.")
        return 3600.0 * hours + 60 * int(time["m"] or 0) + float((time["s"] or "0").replace(",", "."))

    def _day(self, text: str) -> int:
        if match := _YEAR_FIRST.fullmatch(text):
            year, _, month, day = match.groups()[:4] if match[1] else match.groups()[4:]
        elif match := _YEAR_LAST.fullmatch(text):
            day, mark, month, year = match.groups()
            if not (self._order or mark == "." or int(day) == int(month)):
                raise InputError(
                    f"in {text!r} either number may be the month; give --date-order {' or '.join(DATE_ORDERS)}"
                )
            if self._order == "month-first":
                day, month = month, day
        elif match := _NAMED.fullmatch(text):
            day, month, year = match[1] or match[4], str(_MONTHS.index((match[2] or match[3])[:3]) + 1), match[5]
        else:
            raise ValueError
        century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
        return datetime.date(century + int(year), int(month), int(day)).toordinal()


def _parts(cell: str) -> tuple[str, re.Match[str] | None]:
    text = _WEEKDAY.sub("", " ".join(unicodedata.normalize("NFKC", cell[:80]).lower().lstrip("'").split()))
    time = _CLOCK.search(text)
    return (text[: time.start()].rstrip(" ,") if time else text), time


def counted_moments(numbers: Collection[float], unit: float | None, dates: bool) -> tuple[dict[float, Moment], str]:
    """Times that are plain numbers, and a note of how they were read. `unit` is the column's, in seconds."""
    ordered = sorted(set(numbers))
    low, high = ordered[0], ordered[-1]
    close = any(after - before <= 1 for before, after in pairwise(ordered))
    if 3e8 < low <= high < 5e9 or 3e11 < low <= high < 5e12:
        epoch, size, words = _UNIX_EPOCH, 1.0 if high < 5e9 else 1e-3, "Unix times, in UTC"
    elif not unit and 20_000 < low <= high < 80_000 and (close or dates):
        epoch, size, words = _EXCEL_EPOCH, DAY, "a spreadsheet's days"
    elif not unit and not dates and 0 <= low < high < 1:
        epoch, size, words = UNDATED, DAY, "a spreadsheet's parts of a day"
    elif not dates and max(-low, high) * (unit or 1) < 366 * DAY:
        epoch, size, words = UNDATED, unit or 1.0, "" if unit else "seconds on the scenario's clock"
    else:
        raise InputError(f"{high:.12g} is no date or time; write one like 2024-03-05 07:15")
    moments = {}
    for number in ordered:
        days, seconds = divmod(round(number * size), DAY) if epoch else (0, number * size)
        moments[number] = Moment(epoch + int(days), None if dates else seconds)
    return moments, words


def day_name(day: int) -> str:
    return datetime.date.fromordinal(min(day, datetime.date.max.toordinal())).isoformat() if day > UNDATED else ""
