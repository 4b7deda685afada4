"""Clock times, periods and days of the week, as tables write them."""

import re

from trafficengine.plugin import InputError, Source

DAY = 86400.0
WEEK = ("sunday", "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "holiday")
USUAL_DAY = "tuesday"

Period = tuple[float, float]  # in s

_CLOCK = re.compile(
    r"(?:(?P<days>\d{1,3}) days?,? )?(?P<h>\d{1,3})"
    r"(?:[:h](?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d+)?))?|(?=\s*[ap]))\s*(?:(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE | re.ASCII,
)
_BETWEEN = re.compile(r"\s*(?:[-–_]|\bto\b)\s*")
_DAYS = re.compile(r"([01]{7,9})_(.+)")


def clock_time(text: str) -> float | None:
    """The seconds from midnight of `7:30`, `07:30:15`, `7h30`, `7 pm`, or pandas' `0 days 07:30:00`."""
    if not (match := _CLOCK.fullmatch(text)):
        return None
    hours = int(match["h"])
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "p" or hours > 12)
    seconds = float((match["s"] or "0").replace(",", "."))
    return DAY * int(match["days"] or 0) + 3600.0 * hours + 60 * int(match["m"] or 0) + seconds


def hours_and_minutes(text: str) -> float | None:
    """The seconds from midnight of `0730`, `730` or `7.30`."""
    if match := re.fullmatch(r"(\d{1,2})[.,]([0-5]\d?)", text, re.ASCII):
        return 3600.0 * int(match[1]) + 60 * int(match[2].ljust(2, "0"))
    if re.fullmatch(r"\d{1,4}|\d{3,4}\.0", text, re.ASCII):
        hours, minutes = divmod(int(float(text)), 100)
        return 3600.0 * hours + 60 * minutes if minutes < 60 else None
    return None


def period(text: str) -> Period | None:
    """`07:00-08:00`, `0700_0800` or `7 am to 8 am`."""
    parts = _BETWEEN.split(text[:100])
    if len(parts) != 2:
        return None
    start, end = (clock_time(part) if re.search("[:a-zA-Z]", part) else _four_digits(part) for part in parts)
    return None if start is None or end is None else over_midnight(start, end)


def _four_digits(text: str) -> float | None:
    return hours_and_minutes(text) if len(text) > 2 else None


def over_midnight(start: float, end: float) -> Period:
    """An end at midnight, or in the hours after it, is on the next day."""
    return (start, end + DAY) if end <= start < DAY and (end == 0 or start - end >= DAY / 2) else (start, end)


def day_of(source: Source) -> str:
    return str(source.option("day") or USUAL_DAY)


def time_of_day(text: str, day: str) -> Period | None:
    """The period of GMNS's `01111100_0700_0900`, or None if it does not hold on `day`. The digits mark WEEK."""
    match = _DAYS.fullmatch(text)
    start, end = (match and period(match[2])) or (0.0, 0.0)
    if not match or start == end:
        raise InputError(f"{text[:40]!r} is not days and times; write Monday to Friday as 01111100_0700_0900")
    if match[1][-len(WEEK) :].ljust(len(WEEK), "0")[WEEK.index(day)] == "0":
        return None
    return start, end + DAY * (end < start) + 60 * (end == DAY - 60)  # 2359 is the end of the day
