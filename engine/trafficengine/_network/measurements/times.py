"""Dates and times of day, however they are spelt."""

import datetime
import re
import unicodedata
from collections.abc import Collection
from typing import NamedTuple

from trafficengine._core.errors import InputError

DATE_ORDERS = ("day-first", "month-first")
UNDATED = 0
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_CLOCK = re.compile(
    r"(?:^|[\st_,])(?P<h>\d{1,2})(?:[:h](?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d{1,9})?))?|(?=\s?[ap]\.?m))"
    r"\s?(?:(?P<half>[ap])\.?m\.?)?\s?(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$"
)
_TIME = r"\d\d?(?:[:h]\d\d(?::\d\d)?(?:\s?[ap]\.?m\.?)?|\s?[ap]\.?m\.?)"
_RANGE = re.compile(
    rf"(?P<start>(?P<date>.*\s)?{_TIME}|\d{{1,4}})(?P<mark>\s?[-–—]\s?|\sto\s)(?P<end>{_TIME}|\d{{1,4}})", re.IGNORECASE
)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)|(\d{4})()(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])\s?(\d\d?)\2\s?(\d{4}|\d\d)")
_NAMED = re.compile(
    r"(?:(\d\d?)(?:st|nd|rd|th|\.)?[-\s]?([a-z]{3,9})\.?|([a-z]{3,9})\.?\s(\d\d?)(?:st|nd|rd|th)?),?[-\s]?(\d{4}|\d\d)"
)


class Moment(NamedTuple):
    day: int  # as `date.toordinal` counts, or UNDATED
    seconds: float | None  # from midnight; None for a date alone
    offset: float | None = None  # of its clock from UTC, in seconds; None if it names no zone


class Calendar:
    """Reads the cells of one column, all of which help to tell days from months."""

    def __init__(self, cells: Collection[str], order: str | None) -> None:
        dates = [match for cell in cells if (match := _YEAR_LAST.fullmatch(_parts(cell)[0]))]
        proofs = [any(int(date[group]) > 12 for date in dates) for group in (1, 3)]
        self._order = order or (DATE_ORDERS[proofs.index(True)] if any(proofs) else None)

    def moment(self, cell: str) -> Moment:
        date, time = _parts(cell)
        try:
            day = self._day(date) if date else UNDATED
            return Moment(day, self._seconds(time), _offset(time["zone"])) if time else Moment(day, None)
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


def _offset(zone: str | None) -> float | None:
    if not zone or zone.isalpha():
        return 0.0 if zone else None
    digits = zone[1:].replace(":", "")
    return (3600.0 * int(digits[:2]) + 60 * int(digits[2:] or 0)) * (-1 if zone[0] == "-" else 1)


def is_time_of_day(text: str) -> bool:
    """Such as 07:00 or 07:00-08:00, with no date."""
    return bool(re.fullmatch(rf"{_TIME}((\s?[-–—]\s?|\sto\s){_TIME})?", text, re.IGNORECASE))


def split_ranges(cells: list[str]) -> tuple[list[str], list[str]] | None:
    """The starts and the ends, if the cells are like 07:00-08:00.

    That is also seven o'clock in California. But a zone stays the same from row to row, and an end does not.
    """
    matches = {cell: match for cell in set(cells) if cell and (match := _RANGE.fullmatch(cell[:80]))}
    if not matches or len(matches) < len(set(cells) - {""}):
        return None
    ends, first = {match["end"] for match in matches.values()}, next(iter(matches.values()))
    starts = {match["start"].removeprefix(match["date"] or "") for match in matches.values()}
    if first["mark"] in ("-", " -") and (len(ends) < min(len(starts), 3) or (first["date"] and len(ends) == 1)):
        return None
    starts_and_ends = ([matches[cell][part] if cell else "" for cell in cells] for part in ("start", "end"))
    return next(starts_and_ends), next(starts_and_ends)


def day_name(day: int) -> str:
    return datetime.date.fromordinal(min(day, datetime.date.max.toordinal())).isoformat() if day > UNDATED else ""
