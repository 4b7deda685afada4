"""Times that are plain numbers: 420 may be seconds, minutes, or twenty past four."""

import datetime
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from trafficengine._core.errors import InputError
from trafficengine._network.measurements.readings import DAY, SHORTEST_PERIOD, Floats, clock
from trafficengine._network.measurements.times import UNDATED, Moment

_EXCEL_EPOCH, _UNIX_EPOCH = datetime.date(1899, 12, 30).toordinal(), datetime.date(1970, 1, 1).toordinal()
_USUAL_PERIODS = (20, 30, *(60 * minutes for minutes in (1, 2, 3, 5, 6, 10, 12, 15, 20, 30, 60)))  # s
_MEANINGS = {
    "s": "seconds on the scenario's clock",
    "min": "minutes from midnight",
    "h": "hours from midnight",
    "hhmm": "hours and minutes, as in 0715",
    "hhmmss": "hours, minutes and seconds, as in 071500",
}


class Clues(NamedTuple):
    unit: float | None  # the column's, in seconds
    clock: bool  # the column's unit is the digits of a clock
    hours: bool  # it is headed so, but 0700 may stand under that heading too
    padded: bool  # some have a leading zero
    dated: bool  # another column has the day
    rates: bool  # the flows do not depend on the periods' length
    period: float | None  # as the user gives it


def commonest_step(times: Floats) -> float:
    """Between the different times; 0 if there is only one."""
    steps, counts = np.unique(np.diff(np.unique(times)).round(3), return_counts=True)
    return float(steps[counts.argmax()]) if len(steps) else 0.0


def numbered_moments(numbers: Collection[float], clues: Clues, dates: bool) -> tuple[dict[float, Moment], str]:
    """Each number's moment, and a note of how they were read."""
    ordered = np.array(sorted(numbers))
    low, high, unit = ordered[0], ordered[-1], clues.unit
    if 3e8 < low <= high < 5e9 or 3e11 < low <= high < 5e12:
        epoch, seconds, words = _UNIX_EPOCH, ordered * (1.0 if high < 5e9 else 1e-3), "Unix times, in UTC"
    elif not (unit or clues.clock) and 20_000 < low <= high < 80_000 and (dates or (np.diff(ordered) <= 1).any()):
        epoch, seconds, words = _EXCEL_EPOCH, ordered * DAY, "a spreadsheet's days"
    elif not unit and not dates and 0 <= low < high <= 1 and (ordered % 1).any():
        epoch, seconds, words = UNDATED, (ordered * DAY).round(), "a spreadsheet's parts of a day"
    elif not dates and max(-low, high) * (unit or 1) < 366 * DAY:
        epoch, (seconds, words) = UNDATED, _from_midnight(ordered, clues)
    else:
        raise InputError(f"{high:.12g} is no date or time; write one like 2024-03-05 07:15")
    moments = {}
    for number, time in zip(ordered.tolist(), seconds.tolist(), strict=True):
        days, time = divmod(round(time), DAY) if epoch else (0, time)
        moments[number] = Moment(epoch + int(days), None if dates else time, 0.0 if epoch == _UNIX_EPOCH else None)
    return moments, words


def _from_midnight(numbers: Floats, clues: Clues) -> tuple[Floats, str]:
    """In the one unit that gives periods such as counts have. If several do, the user is asked."""
    name, digits = ("hhmm", 100 * numbers) if numbers[-1] <= 2400 else ("hhmmss", numbers)
    on_clock = None if (numbers % 1).any() else _clock_times(digits)
    clocks = {} if on_clock is None else {name: on_clock}
    if clues.clock and not clocks:
        raise InputError("not all of these are hours and minutes, like 0715; correct them, or --unit time=hhmm")
    if clues.unit and not (clues.hours and numbers[-1] >= 100 and clocks):
        return numbers * clues.unit, ""
    if clocks and (clues.clock or clues.hours or clues.padded):
        return clocks[name], _MEANINGS[name]
    readings = {"s": numbers, "min": numbers * 60, "h": numbers * 3600} | clocks
    likely = {name: times for name, times in readings.items() if _is_likely(name, times, clues)}
    if "min" in likely and "hhmm" in likely and np.array_equal(likely["min"], likely["hhmm"]):
        del likely["hhmm"]
    if not likely:
        likely = {"s": numbers} | (clocks if clues.dated and numbers.any() else {})
    whole_day = any(np.ptp(times) + commonest_step(times) >= DAY for name, times in likely.items() if name != "s")
    if "s" in likely and numbers[0] == 0 and clues.rates and not (clues.dated or whole_day):
        likely = {"s": numbers}  # a simulation's own output
    if len(likely) > 1:
        choices = " or ".join(f"time={name} (if it is {clock(times[-1])})" for name, times in likely.items())
        raise InputError(f"the time {numbers[-1]:g} can be read in several ways; give --unit {choices}")
    return likely[name := next(iter(likely))], _MEANINGS[name]


def _clock_times(digits: Floats) -> Floats | None:
    """In seconds, if all are times of day as hhmmss."""
    hours, minutes, seconds = digits // 10_000, digits // 100 % 100, digits % 100
    valid = (digits >= 0) & (digits <= 240_000) & (minutes < 60) & (seconds < 60)
    return 3600 * hours + 60 * minutes + seconds if valid.all() else None


def _is_likely(name: str, times: Floats, clues: Clues) -> bool:
    """Counts of a real day come in even parts of an hour. A simulation's seconds may have any regular step."""
    step, steps = commonest_step(times), np.diff(times).round(3)
    if step < SHORTEST_PERIOD or (steps % step == 0).mean() < 0.8:
        return False
    if name != "s" and not 0 <= times[0] <= times[-1] <= DAY:
        return False
    if clues.period:
        return step % clues.period == 0 and (name == "s" or step == clues.period or name.startswith("hh"))
    return (name == "s" and not clues.dated) or (step in _USUAL_PERIODS and times[0] % step == 0)
