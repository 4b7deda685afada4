"""Trip tables: CSV with a row for each pair or as a matrix, and TNTP."""

import math
import re
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import NamedTuple

from trafficengine._errors import InputError, Problems
from trafficengine._units import quantity
from trafficengine.plugin import Source
from trafficengine.plugin._table import TITLE_ROWS, Table, fold
from trafficengine.plugin._text import option

# Each column, and the other names that it goes by.
COLUMNS = {
    "origin": ("o", "orig", "from", "source", "o_zone_id", "orig_taz", "origin_id", "origin_zone",
               "from_zone", "from_zone_id", "o_node_id", "from_node", "from_node_id"),
    "destination": ("d", "dest", "to", "target", "d_zone_id", "dest_taz", "destination_id",
                    "destination_zone", "to_zone", "to_zone_id", "d_node_id", "to_node", "to_node_id"),
    "flow": ("rate", "veh/h", "vph"),
    "trips": ("volume", "total", "demand", "count", "vehicles", "value"),
    "start": ("begin", "time", "start_time", "departure", "departure_time", "t_start"),
    "end": ("end_time", "until", "t_end"),
    "period": ("time_period",),
    "class": ("vehicle_class", "vehicle_type"),
    "route": ("path",),
}  # fmt: skip
_COLUMN_OF = {name: column for column, others in COLUMNS.items() for name in (column, *others)}
_UNIT_IN_NAME = re.compile(r"(.+?)_*(?:[(\[]_*(.+?)_*[)\]]|_(s|min|h))")
_CLOCK = re.compile(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d))?\s*([ap]m)?", re.IGNORECASE)
_PERIOD = re.compile(r"(\d{1,2}):?(\d\d)\s*[_-]\s*(\d{1,2}):?(\d\d)")
_TOTALS = ("total", "totals", "sum", "grand_total", "all")
_NO_TRIPS = ("", "-", "–")


class Trips(NamedTuple):
    line: int
    origin: str
    destination: str
    amount: float
    hourly: bool = False  # the amount is in veh/h, not in vehicles
    period: tuple[float, float] | None = None  # in s
    vehicle_class: str = ""
    route: list[str] | None = None


def read_trips(source: Source, renamed: Mapping[str, str], is_place: Callable[[str], object]) -> list[Trips]:
    """The table's entries. `renamed` gives the user's names for columns, and `is_place` tells a matrix."""
    problems = Problems(source.name)
    if re.search(r"<end of metadata>|<number of zones>|^\s*origin\s+\d+\s+\d+\s*:", source.opening):
        trips = _tntp(source, problems)
    else:
        trips = _csv(source, renamed, is_place, problems)
    for entry in trips:
        if entry.amount < 0:
            problems.add(f"line {entry.line}", f"{entry.amount:g} trips is negative; write zero or more")
    problems.raise_if_any()
    return trips


def _tntp(source: Source, problems: Problems) -> list[Trips]:
    text = source.text()
    trips, origin = [], None
    for line, content in enumerate(text.split("\n"), 1):
        words = content.partition("~")[0].replace(";", " ").replace(":", " : ").split()
        if not words or words[0].startswith("<"):
            continue
        if words[0].lower() == "origin" and len(words) > 1:
            origin, words = words[1], words[2:]
        try:
            amounts = [float(word) for word in words[2::3]]
        except ValueError:
            amounts = [math.nan]
        if origin is None or len(words) % 3 or set(words[1::3]) - {":"} or not math.isfinite(sum(amounts)):
            problems.add(f"line {line}", f"{content.strip()[:60]!r} is not 'Origin 1' or '2 : 9.5;'")
        else:
            trips += [Trips(line, origin, to, amount) for to, amount in zip(words[::3], amounts, strict=True) if amount]
    total = sum(entry.amount for entry in trips)
    stated = re.search(r"<total od flow>[ \t]*(\d{1,15}(?:\.\d*)?(?:e[-+]?\d{1,2})?)", source.opening)
    if stated and not math.isclose(total, float(stated[1]), rel_tol=1e-4, abs_tol=1):
        source.note(f"The trip table holds {total:,.0f} trips, but its header says {float(stated[1]):,.0f}.")
    return trips


def _csv(
    source: Source, renamed: Mapping[str, str], is_place: Callable[[str], object], problems: Problems
) -> list[Trips]:
    table = source.table()
    names = _COLUMN_OF | {theirs: ours for ours, theirs in renamed.items() if ours in COLUMNS}
    for index, (_, cells) in enumerate(table.rows[:TITLE_ROWS]):
        header = [_column(cell, names) for cell in cells]
        if {"origin", "destination"} <= {column for column, _ in header}:
            return _LongTable(source, table, index, header, set(renamed.values())).read(problems)
    for index, (_, cells) in enumerate(table.rows[:TITLE_ROWS]):
        heads = [cell for cell in cells[1:] if cell and fold(cell) not in _TOTALS]
        if not is_place(cells[0]) and len(list(filter(is_place, heads))) > len(heads) / 2:
            return _matrix(table, index, problems)
    raise InputError(
        f"{source.name}: not a trip table; it needs a header with origin, destination, and trips or flow, "
        "or else a matrix with the destinations in its first row, after an empty cell, and the origins "
        f"in its first column. Name your own columns with {option('attribute')}, as in origin=FROM_TAZ"
    )


def _column(cell: str, names: Mapping[str, str]) -> tuple[str, str]:
    """The column that a heading such as `Start (min)` stands for, if any, and its unit."""
    name = fold(cell[:100])
    if name not in names and (match := _UNIT_IN_NAME.fullmatch(name)):
        return names.get(match[1], ""), match[2] or match[3]
    return names.get(name, ""), ""


def _matrix(table: Table, index: int, problems: Problems) -> list[Trips]:
    destinations = table.rows[index][1][1:]
    trips = []
    for line, (origin, *cells) in table.below(index):
        for destination, cell in zip(destinations, cells, strict=True):
            if (
                cell not in _NO_TRIPS
                and cell != "0"
                and fold(origin) not in _TOTALS
                and fold(destination) not in _TOTALS
            ):
                try:
                    trips.append(Trips(line, origin, destination, table.number(cell)))
                except InputError as error:
                    problems.add(f"line {line}, column {destination}", str(error))
    return trips


class _LongTable:
    """A table with a row for each origin and destination, and perhaps for each time and class."""

    def __init__(
        self, source: Source, table: Table, index: int, header: list[tuple[str, str]], chosen: set[str]
    ) -> None:
        self.source, self.table, self.index = source, table, index
        self.headings = table.rows[index][1]
        self.columns: dict[str, int] = {}
        self.units: dict[str, str] = {}
        # Of two headings for one column, the user's choice wins, then the column's own name.
        names = [fold(heading) for heading in self.headings]
        for position in sorted(range(len(header)), key=lambda i: (names[i] not in chosen, names[i] not in COLUMNS)):
            column, unit = header[position]
            if column and column not in self.columns:
                self.columns[column], self.units[column] = position, unit
        if {"flow", "trips"} <= self.columns.keys():
            del self.columns["flow" if names[self.columns["trips"]] in chosen else "trips"]
        self.amount = "flow" if "flow" in self.columns else "trips"
        self.hourly = self.amount == "flow" or "/" in self.units.get("trips", "")

    def read(self, problems: Problems) -> list[Trips]:
        if self.amount not in self.columns:
            raise InputError(
                f"{self.source.name}: no column of trips (vehicles) or flow (veh/h); "
                f"name yours with {option('attribute')}, as in trips=AM_PEAK"
            )
        unused = [name for at, name in enumerate(self.headings) if name and at not in self.columns.values()]
        if unused:
            self.source.note(f"Columns of the trip table that were not used: {', '.join(unused[:12])}.")
        trips = []
        for line, cells in self.table.below(self.index):
            row = {column: cells[position] for column, position in self.columns.items()}
            if not row["destination"] and fold(row["origin"]) in _TOTALS:
                continue
            try:
                trips.append(self._trips(line, row))
            except InputError as error:
                problems.add(f"line {line}", str(error))
        return self._closed(trips)

    def _trips(self, line: int, row: dict[str, str]) -> Trips:
        if not (row["origin"] and row["destination"] and row[self.amount]):
            raise InputError(f"a row needs an origin, a destination and its {self.amount}; fill them in")
        amount = self._quantity(row, self.amount, "flow") if self.hourly else self.table.number(row["trips"])
        route = row.get("route", "")
        roads = re.split(r"[;|>,]", route) if re.search(r"[;|>,]", route) else route.split()
        return Trips(
            line, row["origin"], row["destination"], amount, self.hourly, self._period(row),
            row.get("class", ""), [road.strip() for road in roads if road.strip()],
        )  # fmt: skip

    def _period(self, row: dict[str, str]) -> tuple[float, float] | None:
        if row.get("start"):
            begin, end = self._time(row, "start"), self._time(row, "end") if row.get("end") else math.inf
        elif match := _PERIOD.fullmatch(row.get("period", "")):
            begin, end = (3600.0 * int(match[at]) + 60 * int(match[at + 1]) for at in (1, 3))
        elif row.get("end") or row.get("period"):
            raise InputError("its time has no start; give start and end, or a period such as 07:00-08:00")
        else:
            return None
        if end <= begin:
            raise InputError(f"it ends at {end:g} s, not after its start at {begin:g} s; after midnight, write 25:00")
        return begin, end

    def _time(self, row: dict[str, str], column: str) -> float:
        if match := _CLOCK.fullmatch(row[column]):
            hours = int(match[1]) % 12 + 12 * (match[4].lower() == "pm") if match[4] else int(match[1])
            return 3600.0 * hours + 60 * int(match[2]) + int(match[3] or 0)
        return self._quantity(row, column, "time")

    def _quantity(self, row: dict[str, str], column: str, kind: str) -> float:
        """A number in the unit that follows it, else in that of its heading."""
        match = re.fullmatch(r"(.*?\d)\s*([a-z/][a-z/ ]*)?", row[column][:100], re.IGNORECASE)
        number, unit = match.groups() if match else (row[column], None)
        return quantity(f"{self.table.number(number)!r} {unit or self.units[column]}", kind)

    def _closed(self, trips: list[Trips]) -> list[Trips]:
        """A row with no end lasts until the table's next time, and the last as long as the one before."""
        starts = sorted({entry.period[0] for entry in trips if entry.period and entry.period[1] == math.inf})
        if not starts:
            return trips
        last = starts[-1] - starts[-2] if len(starts) > 1 else 3600.0
        ends = dict(pairwise([*starts, starts[-1] + last]))
        self.source.note(f"Trips with no end last until the table's next time, and the last ones for {last:g} s.")
        return [
            entry._replace(period=(entry.period[0], ends[entry.period[0]]))
            if entry.period and entry.period[1] == math.inf
            else entry
            for entry in trips
        ]
