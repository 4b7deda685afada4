"""One file's rows, in the tidy table's units."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from trafficengine._errors import SHOWN_PROBLEMS, InputError, Problems, suggest
from trafficengine._measuring.columns import COUNT, Column, find_columns, words
from trafficengine._measuring.measurements import DAY, listed
from trafficengine._measuring.times import UNDATED, Calendar, Moment, counted_moments
from trafficengine.plugin import Source
from trafficengine.plugin._table import TITLE_ROWS, Table

_NOTHING = frozenset(("", "-", "--", "–", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "<na>", "\\n"))
_PLAIN_NUMBER = re.compile(r"[-+]?\d+([.,]\d*)?([eE][-+]?\d+)?")
_COMPACT_DATE = re.compile(r"(19|20)\d{6}")


@dataclass(frozen=True)
class Options:
    """What the user says of the files."""

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    dates: str | None = None
    reverse: bool = False


def read_rows(source: Source, options: Options) -> pd.DataFrame:
    """Of each sheet that has the headings. `flow` is a rate or, where `counted`, the vehicles in a period."""
    tables = list(source.tables().values())
    report = _pems_report(tables)
    if "start_date" in report:
        options = replace(options, dates="month-first")
    headed = [(table, found) for table in tables if (found := _header(table, options))]
    if not headed:
        rows = tables[0].rows[:TITLE_ROWS]
        header = max((cells for _, cells in rows), key=lambda cells: sum(map(bool, cells)), default=[])
        raise InputError(
            f"{source.name}: no row has headings for a detector or road, and for a flow or speed"
            + (f"; the likeliest has {listed(repr(cell[:30]) for cell in header)}" if header else "")
            + ". Name them detector, time, flow_veh_h and speed_km_h, or give --column flow=HEADING and so on"
        )
    return pd.concat([_Sheet(source, table, *found, options).rows(report) for table, found in headed])


def _pems_report(tables: list[Table]) -> dict[str, str]:
    """The parameters on the last sheet of an export from Caltrans' PeMS, which alone has the date and direction."""
    sheets = (table for table in tables if table.rows and words(table.rows[0][1][0]) == "report_description")
    pairs = ([cell for cell in cells if cell] for table in sheets for _, cells in table.rows)
    return {words(pair[0]): pair[1] for pair in pairs if len(pair) == 2}


def _header(table: Table, options: Options) -> tuple[int, dict[str, Column]] | None:
    for index, (_, cells) in enumerate(table.rows[:TITLE_ROWS]):
        columns = find_columns(cells, options.columns, options.units)
        if columns.keys() & {"detector", "road", "position"} and columns.keys() & {"flow", "speed"}:
            return index, columns
    return None


class _Sheet:
    def __init__(self, source: Source, table: Table, index: int, columns: dict[str, Column], options: Options) -> None:
        self.table, self.columns, self.options, self.header = table, columns, options, table.rows[index][1]
        self.note, self.problems = source.note, Problems(table.name)
        body = [(line, cells) for line, cells in table.below(index) if not _is_footer(cells)]
        if not body:
            raise InputError(f"{table.name}: there are no rows under the headings; give a table with some")
        self.lines = np.array([line for line, _ in body])
        self.cells = {
            role: ["" if (cell := cells[column.place]).lower() in _NOTHING else cell for _, cells in body]
            for role, column in columns.items()
        }

    def rows(self, report: Mapping[str, str]) -> pd.DataFrame:
        self._check_headings()
        falling = self.options.reverse or report.get("segment_name", "").endswith(("-S", "-W"))
        counted = "flow" in self.columns and self.columns["flow"].unit in (COUNT, "")
        day, seconds = self._times(report.get("start_date"))
        rows = pd.DataFrame(
            {
                "file": self.table.name,
                "line": self.lines,
                "detector": self._names(next(role for role in ("detector", "road", "position") if role in self.cells)),
                "road": self._names("road"),
                "position": self._numbers("position", scaled=True) / (-1000 if falling else 1000),
                "day": day,
                "seconds": seconds,
                "at_end": "end" in self.columns and "time" not in self.columns,
                "flow": self._numbers("flow", scaled=not counted),
                "flow_unit": self.columns["flow"].unit if "flow" in self.columns else "veh/h",
                "speed": self._numbers("speed", scaled=True),
                "lanes": self._numbers("lanes"),
                "observed": self._numbers("observed"),
            }
        )
        for line in rows.line[rows.detector == ""][:SHOWN_PROBLEMS]:
            self.problems.add(f"line {line}", "the row names no detector; fill it in, or delete the row")
        self.problems.raise_if_any()
        if "position" in self.columns and (falling or self.columns["position"].implied):
            self.note(
                f"Traffic drives toward {'lower' if falling else 'higher'} positions."
                + " If not, give --reverse." * (not report and not falling)
            )
        return rows

    def _check_headings(self) -> None:
        folded = [words(heading) for heading in self.header]
        for role, heading in self.options.columns.items():
            if words(heading) not in folded and role not in ("flow", "speed"):  # those may be in files of their own
                self.problems.add("", f"there is no column {heading!r} for the {role}; {suggest(heading, self.header)}")
        for column in self.columns.values():
            if folded.count(words(column.heading)) > 1:
                self.problems.add("", f"two columns are headed {column.heading!r}; rename or delete one")
            if column.implied:
                unit = "the vehicles in each period" if column.unit == COUNT else column.unit
                self.note(f"The column {column.heading!r} is read as {unit}; --unit changes that.")
        used = {column.place for column in self.columns.values()}
        if others := [repr(heading[:40]) for place, heading in enumerate(self.header) if heading and place not in used]:
            self.note(f"Not used in the measurements: the column{'s' * (len(others) > 1)} {listed(others)}.")

    def _each(self, role: str, read: Callable[[str], Any], empty: Any) -> list[Any]:
        """Reads each different cell once."""
        cells, known = self.cells.get(role, [""] * len(self.lines)), {"": empty}
        for line, cell in zip(self.lines.tolist(), cells, strict=True):
            if cell not in known:
                known[cell] = empty
                with self.problems.at(f"line {line}, {self.columns[role].heading}"):
                    known[cell] = read(cell)
                if len(self.problems.found) >= SHOWN_PROBLEMS:
                    self.problems.raise_if_any()
        return [known[cell] for cell in cells]

    def _names(self, role: str) -> list[str]:
        """A spreadsheet or pandas may have written the name 17 as 17.0."""
        return self._each(role, lambda cell: re.sub(r"^(\d+)\.0$", r"\1", cell.lstrip("'")), "")

    def _numbers(self, role: str, scaled: bool = False) -> Any:
        numbers = np.array(self._each(role, lambda cell: self.table.number(cell.removesuffix("%").strip()), np.nan))
        if scaled and np.isfinite(numbers).any():
            with self.problems.at():
                return numbers.clip(-1e15, 1e15) * self.columns[role].factor(role)
        return numbers.clip(-1e15, 1e15)

    def _times(self, reported: str | None) -> tuple[Any, Any]:
        """Each row's day, and its seconds from midnight, or NaN if it has no time."""
        roles = [role for role in ("date", "time" if "time" in self.columns else "end") if role in self.columns]
        day, seconds = np.full(len(self.lines), UNDATED), np.full(len(self.lines), np.nan)
        if reported:
            with self.problems.at("Start Date"):
                day[:] = Calendar([], "month-first", self.note).moment(reported).day
        for role in roles:
            days, times = np.array(self._moments(role), float).T
            day, seconds = np.where(days > UNDATED, days, day).astype(int), np.where(np.isnan(times), seconds, times)
            for line in self.lines[np.array(self.cells[role]) == ""][:SHOWN_PROBLEMS]:
                self.problems.add(f"line {line}", f"{self.columns[role].heading!r} is empty; fill it in")
        if "time" in roles or "end" in roles:  # some programs write midnight as the date alone
            seconds = np.nan_to_num(seconds) if np.isfinite(seconds).any() else seconds
        late = (day > UNDATED) & (seconds >= DAY)
        return np.where(late, day + np.nan_to_num(seconds) // DAY, day).astype(int), np.where(
            late, seconds % DAY, seconds
        ).round()

    def _moments(self, role: str) -> list[Moment]:
        cells, column, nothing = set(self.cells[role]) - {""}, self.columns[role], Moment(UNDATED, None)
        if not cells or not all(_PLAIN_NUMBER.fullmatch(cell) and not _COMPACT_DATE.fullmatch(cell) for cell in cells):
            return self._each(role, Calendar(cells, self.options.dates, self.note).moment, nothing)
        numbers = self._each(role, self.table.number, None)
        self.problems.raise_if_any()
        unit = column.factor("time") if column.unit else None
        with self.problems.at(column.heading):
            moments, read_as = counted_moments(set(numbers) - {None}, unit, dates=role == "date")
        self.problems.raise_if_any()
        if read_as:
            self.note(f"The numbers under {column.heading!r} are read as {read_as}.")
        return [moments.get(number, nothing) for number in numbers]


def _is_footer(cells: list[str]) -> bool:
    """A row of totals, or a line of text under the table."""
    filled = [cell for cell in cells if cell]
    return words(filled[0]) in ("total", "totals", "sum", "grand_total") or (
        len(filled) == 1 and " " in filled[0] and len(cells) > 2 and bool(cells[0])
    )
