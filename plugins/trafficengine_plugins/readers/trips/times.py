"""The times of a trip table. What a bare number or a date means depends on the rest of its column."""

import datetime
import re
from collections.abc import Collection
from contextlib import suppress

from trafficengine.plugin import InputError, Source, Table, quantity
from trafficengine_plugins.readers import clock

REMEDY = "say what they count with --trip-times: s, min, h, d, or hhmm for 730 as 7:30"

_DATED = re.compile(
    r"(?P<date>\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}|\d{1,2}[- ][a-z]{3,9}[- ]\d{2,4}|[a-z]{3,9} \d{1,2},? \d{4})"
    r"(?:(?:,? +|t)(?P<time>.+?)\s*(?P<zone>z|utc|[-+]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE | re.ASCII,
)
_DATE_FORMS = (
    "%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y",
    "%d %b %Y", "%d %b %y", "%d %B %Y", "%b %d %Y", "%B %d %Y",
)  # fmt: skip
_EXCEL_EPOCH = datetime.datetime(1899, 12, 31)  # a time with no date stands on this day, and 24:00 on the next


class Times:
    """Turns a table's cells into seconds. Dated ones count from the midnight before the first."""

    def __init__(self, source: Source, table: Table, cells: Collection[str], unit: str) -> None:
        """`unit` is that of the columns' heading."""
        self.table = table
        self.unit = str(source.option("trip_times") or unit)
        bare = [cell for cell in cells if re.fullmatch(r"[\d.,]+", cell)]
        self.numbers = _numbers(table, bare)
        as_clock = all(clock.hours_and_minutes(cell) is not None for cell in bare)
        if not self.unit and as_clock and any(re.fullmatch(r"0\d{3}", cell) for cell in bare):
            self.unit = "hhmm"
            source.note(f"The trip table's times, such as {max(bare)}, were read as hours and minutes.")
        self.assumed = not self.unit and any(self.numbers)  # that they are seconds
        self.like_a_clock = self.assumed and as_clock and 400 <= min(self.numbers) <= max(self.numbers) <= 2400
        dated = [match for cell in cells if (match := _DATED.fullmatch(cell[:60]))]
        self._days = _days({match["date"] for match in dated})
        zones = {_offset(match["zone"]) for match in dated if match["zone"]}
        self._zone = min(zones, default=0.0)
        if len(self._days) > 1 or zones:
            first = min(self._days, key=self._days.__getitem__)
            source.note(f"The trips' times count from the midnight that starts {first}, on the table's own clock.")

    def is_clock(self, cell: str) -> bool:
        return self.unit == "hhmm" or clock.clock_time(cell) is not None

    def seconds(self, cell: str) -> float:
        if (time := clock.clock_time(cell)) is not None:
            return time
        if (match := _DATED.fullmatch(cell[:60])) and (time := clock.clock_time(match["time"] or "0:00")) is not None:
            shift = self._zone - _offset(match["zone"]) if match["zone"] else 0.0
            return self._days[match["date"]] * clock.DAY + time + shift
        if self.unit != "hhmm":
            return with_unit(self.table, cell, self.unit, "time")
        if (time := clock.hours_and_minutes(cell)) is None:
            raise InputError(f"{cell[:40]!r} is not hours and minutes; write one like 0730 or 7:30")
        return time


def with_unit(table: Table, cell: str, unit: str, kind: str) -> float:
    """A number in the unit that follows it, else in `unit`."""
    match = re.fullmatch(r"(.*?\d)\s*([a-z/][a-z/ ]*)", cell[:100], re.IGNORECASE)
    number, own = match.groups() if match else (cell, None)
    return quantity(f"{table.number(number)!r} {own or unit}", kind)


def _numbers(table: Table, cells: list[str]) -> list[float]:
    numbers = []
    for cell in cells:
        with suppress(InputError):  # its row will report it
            numbers.append(table.number(cell))
    return numbers


def _offset(zone: str) -> float:
    digits = zone.replace(":", "")
    return 0.0 if zone.isalpha() else int(f"{zone[0]}1") * (3600.0 * int(digits[1:3]) + 60 * int(digits[3:] or 0))


def _days(dates: set[str]) -> dict[str, int]:
    """How many days after the first each date is. The order of day and month must be clear, where it matters."""
    readings = []
    for form in _DATE_FORMS if dates else ():
        with suppress(ValueError):
            days = {date: datetime.datetime.strptime(re.sub(r"\W+", " ", date), form) for date in dates}
            first = _EXCEL_EPOCH if max(days.values()).year <= 1900 else min(days.values())
            readings.append({date: max(0, (day - first).days) for date, day in days.items()})
    if dates and (not readings or any(reading != readings[0] for reading in readings)):
        raise InputError(
            f"of dates such as {max(dates)!r}, the day and the month are unclear; write them as 2024-03-25"
        )
    return readings[0] if readings else {}
