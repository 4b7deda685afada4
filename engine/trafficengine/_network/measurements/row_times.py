"""When each row of one sheet was measured, as far as the sheet itself says."""

import datetime
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from trafficengine._core.errors import InputError
from trafficengine._network.measurements.cells import Cells
from trafficengine._network.measurements.columns import CLOCK, COUNT, Options, words
from trafficengine._network.measurements.numbered_times import Clues, commonest_step, numbered_moments
from trafficengine._network.measurements.readings import DAY, Floats, time_of_day
from trafficengine._network.measurements.times import UNDATED, Calendar, Moment, split_ranges

_PLAIN_NUMBER = re.compile(r"[-+]?\d+([.,]\d*)?([eE][-+]?\d+)?")
_COMPACT_DATE = re.compile(r"(19|20)\d{6}")
_AS_TEXT = re.compile(r"""^'|^="|"$""")  # how a spreadsheet is told to keep the zero of 0700
_STATED_LENGTH = re.compile(r"\d+:\d\d(:\d\d)?|\d+(\.\d+)? ?(s|sec|min|h)")
_LAST_EPOCH = datetime.date(1904, 1, 2).toordinal()  # spreadsheets count their days from before this
_NOTHING = Moment(UNDATED, None)


class RowTimes:
    def __init__(self, cells: Cells, options: Options, note: Callable[[str], None]) -> None:
        self.cells, self.long, self.options, self.note = cells, cells.long, options, note

    def columns(self, reported_date: str | None) -> dict[str, Any]:
        """`day`; `seconds` from its midnight, and whether that is `at_end` of the period; the period's `length`; and
        the `offset` of the clock from UTC. NaN is not stated.
        """
        day, seconds, offset = self._dates(reported_date)
        texts = {role: self._texts(role) for role in ("time", "end") if role in self.long}
        if "time" in texts and (ranges := split_ranges(texts["time"])):
            texts["time"], texts["end"] = ranges
        length, at_end = np.full(len(day), np.nan), list(texts) == ["end"]
        if texts:
            role = next(iter(texts))
            self._require(role, texts[role])
            (own_day, own, own_offset), *ends = self._moments(texts, dated=bool((day > UNDATED).any()))
            if ends:
                length = _lengths(own_day, own, own_offset, *ends[0])
            day, own = _with_day(day, own_day, own)
            seconds, offset = np.where(np.isnan(own), seconds, own), np.where(np.isnan(own_offset), offset, own_offset)
            if "minute" in self.long and self.long.column(role).unit == "h":
                seconds = seconds + 60 * self.cells.numbers("minute")
            if np.isfinite(seconds).any():  # some programs write midnight as the date alone
                seconds = np.nan_to_num(seconds)
            if words(self.long.column(role).heading).endswith("utc"):
                offset = np.nan_to_num(offset)
            if not (at_end or ends) and _label_ends(seconds, dated=bool((day > UNDATED).all())):
                at_end = True
        if "duration" in self.long and np.isnan(length).all():
            length = self._durations(seconds)
        if "year" in self.long and (day == UNDATED).all():
            day = self._years(timed=bool(texts))
        seconds = (_past_last_minute(seconds) if at_end else seconds).round()
        return {"day": day.astype(int), "seconds": seconds, "at_end": at_end, "length": length, "offset": offset}

    def _texts(self, role: str) -> list[str]:
        return self.cells.each(role, lambda cell: _AS_TEXT.sub("", cell), "")

    def _require(self, role: str, texts: list[str]) -> None:
        self.cells.require(texts, f"{self.long.column(role).heading!r} is empty; fill it in")

    def _dates(self, reported: str | None) -> Floats:
        """By [day, seconds or offset, row]."""
        moment = _NOTHING
        if "date" in self.long:
            self._require("date", texts := self._texts("date"))
            if "year" in self.long and "month" in self.long and all(len(text) <= 2 for text in texts):
                texts = self._joined_dates(texts)
            return self._moments({"date": texts}, dated=True)[0]
        if reported:
            with self.cells.problems.at("Start Date"):
                moment = Moment(Calendar([], "month-first").moment(reported).day, None)
        return np.array([moment] * len(self.cells.lines), float).T

    def _joined_dates(self, days: list[str]) -> list[str]:
        months = self.cells.names("month") if "month" in self.long else ["1"] * len(days)
        return [
            f"{year}-{month}-{day}" if month.isdigit() else f"{day} {month} {year}"
            for year, month, day in zip(self.cells.names("year"), months, days, strict=True)
        ]

    def _years(self, timed: bool) -> Floats:
        """A mean over a year or a month is dated on its first day. If there is but one, it needs no date."""
        firsts = self._joined_dates(["1"] * len(self.cells.lines))
        if len(set(firsts)) == 1:
            self.long.taken -= {"year", "month"}
            return np.full(len(firsts), UNDATED)
        self._require("year", self.cells.names("year"))
        self.cells.problems.raise_if_any()
        if not (timed or self.options.period) and "flow" in self.long and self.long.column("flow").unit in (COUNT, ""):
            self.cells.problems.add("", "no row says how long its count lasted; give --unit flow=veh/d, or --interval")
        self.note(f"Each {'month' if 'month' in self.long else 'year'} is dated on its first day.")
        return np.array(self.cells.each("year", Calendar([], None).moment, _NOTHING, firsts), float)[:, 0]

    def _moments(self, texts: dict[str, list[str]], dated: bool) -> list[Floats]:
        """For each role, by [day, seconds or offset, row]. Starts and ends are spelt alike, and explain each other."""
        different, role = {text for each in texts.values() for text in each} - {""}, next(iter(texts))
        numbers = {text for text in different if _PLAIN_NUMBER.fullmatch(text) and not _COMPACT_DATE.fullmatch(text)}
        read: Callable[[str], Moment] = Calendar(different, self.options.dates).moment
        if numbers and numbers == different:
            read = self._numbered(role, numbers, dated)
        elif len(texts) > 1 and numbers:
            return [self._moments({role: each}, dated)[0] for role, each in texts.items()]
        return [np.array(self.cells.each(role, read, _NOTHING, each), float).T for role, each in texts.items()]

    def _numbered(self, role: str, texts: set[str], dated: bool) -> Callable[[str], Moment]:
        column, number, problems = self.long.column(role), self.long.table.number, self.cells.problems
        padded = any(re.fullmatch(r"0\d\d\d(\d\d)?", text) for text in texts)
        rates = "flow" not in self.long or self.long.column("flow").unit not in (COUNT, "")
        with problems.at(column.heading):
            unit = column.factor("time") if column.unit not in ("", CLOCK) else None
            clues = Clues(
                unit,
                column.unit == CLOCK,
                column.implied and column.unit == "h",
                padded,
                dated,
                rates,
                self.options.period,
            )
            moments, read_as = numbered_moments(set(map(number, texts)), clues, dates=role == "date")
        problems.raise_if_any()
        if read_as:
            self.note(f"The numbers under {column.heading!r} are read as {read_as}.")
        return lambda text: moments[number(text)]

    def _durations(self, seconds: Floats) -> Floats:
        """A column such as `interval` may also number or name the periods. Then it is not used."""
        column, texts = self.long.column("duration"), set(self.long.cells("duration")) - {""}
        if texts and column.unit:
            return self.cells.numbers("duration", scaled=True)
        text = texts.pop() if len(texts) == 1 else ""
        if _STATED_LENGTH.fullmatch(text):
            return np.array(self.cells.each("duration", time_of_day, np.nan))
        if re.fullmatch(r"[2-9]|[1-9]\d{1,4}", text) and not self.options.period:
            if (step := commonest_step(seconds[np.isfinite(seconds)])) in (int(text), 60 * int(text)):
                return np.full(len(seconds), step)
            if "flow" in self.long and self.long.column("flow").unit in (COUNT, ""):
                raise InputError(
                    f"{self.long.table.name}: the column {column.heading!r} does not say its unit; "
                    "give --unit duration=UNIT, with s, min or h, or give --interval"
                )
        self.long.taken.remove("duration")
        return np.full(len(seconds), np.nan)


def _with_day(day: Floats, own_day: Floats, seconds: Floats) -> tuple[Floats, Floats]:
    """A time's own date beats the column of dates, unless a program made it up for a time that had none."""
    if not (own := own_day[own_day > UNDATED]).size:
        return day, seconds
    if own.max() <= _LAST_EPOCH:
        return day, np.where(own_day > own.min(), np.nan_to_num(seconds) + DAY * (own_day - own.min()), seconds)
    if own.min() == own.max() and (day > UNDATED).all() and (abs(day - own[0]) > 1).any():
        return day, seconds
    return np.where(own_day > UNDATED, own_day, day), seconds


def _lengths(day: Floats, start: Floats, offset: Floats, end_day: Floats, end: Floats, end_offset: Floats) -> Floats:
    """An end that is earlier than its start, and has no other date, is on the next day."""
    dated = (day > UNDATED) & (end_day > UNDATED)
    if np.isnan([start, end]).all():  # dates alone, of which the last may or may not be included
        return np.where(dated, DAY * np.maximum(end_day - day, 1), np.nan)
    start, end = np.nan_to_num(start), np.where(dated, np.nan_to_num(end), end)
    length = _past_last_minute(end) - start + dated * DAY * (end_day - day) - np.nan_to_num(end_offset - offset)
    return np.where((length < 0) | ((length == 0) & (start == 0)), length + DAY, length).round()


def _past_last_minute(ends: Floats) -> Floats:
    """A period that is said to end at 07:14, or at 07:14:59, ends at 07:15."""
    for whole, short in ((300, 60), (60, 1)):
        if (ends % whole >= whole - short).sum() > 0.5 * np.isfinite(ends).sum():
            return np.where(ends % whole >= whole - 2 * short, np.ceil(ends / whole) * whole, ends)
    return ends


def _label_ends(seconds: Floats, dated: bool) -> bool:
    """Whether times that are not called ends can only be those: the hours 1 to 24, or each period's last minute."""
    times = np.unique(seconds[np.isfinite(seconds)])
    if not (step := commonest_step(times)):
        return False
    to_midnight = times[-1] == DAY and times[0] > 0 and (dated or times[0] == step)
    return bool(to_midnight or (len(times) > 2 and step >= 300 and (times % step >= step - 60).all()))
