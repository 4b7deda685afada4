"""A trip table with a row for each origin and destination, and perhaps for each time and class, or for each trip."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from itertools import pairwise

from trafficengine.plugin import InputError, Source, Table, Tracked, Trips, quantity
from trafficengine_plugins.readers import clock
from trafficengine_plugins.readers.headings import Headings, is_row_number, letters, listed
from trafficengine_plugins.readers.trips.matrix import is_total
from trafficengine_plugins.readers.trips.times import REMEDY, Times, with_unit
from trafficengine_plugins.readers.uses import NO_CARS, UNKNOWN, kind_of_use

_PLACES = ("zone", "zone_id", "taz", "id", "node", "node_id")
# Each column, and the other names that it goes by.
COLUMNS = {
    "origin": ("o", "orig", "from", "source", "origins",
               *(f"{end}_{place}" for end in ("o", "orig", "origin", "from") for place in _PLACES)),
    "destination": ("d", "dest", "to", "target", "destinations",
                    *(f"{end}_{place}" for end in ("d", "dest", "destination", "to") for place in _PLACES)),
    "flow": ("rate", "veh/h", "vph"),
    "trips": ("volume", "total", "demand", "count", "vehicles", "value", "freq", "num_trips", "n_trips"),
    "start": ("begin", "time", "start_time", "t_start", "start_t", "depart", "departure", "departure_time", "dep_time"),
    "end": ("end_time", "until", "t_end", "end_t"),
    "hour": ("hour_of_day",),
    "period": ("time_period", "demand_period", "time_of_day", "tod", "interval"),
    "time_day": (),
    "class": ("vehicle_class", "vehicle_type"),
    "mode": ("travel_mode", "trip_mode", "main_mode", "mode_type", "agent_type"),
    "route": ("path",),
    "trip_id": ("vehicle_id", "veh_id", "agent_id", "person_id"),
}  # fmt: skip
TRIP_SPREAD = 60.0  # s: a single trip departs evenly over the minute that holds its time

_HEADINGS = Headings(COLUMNS)
_UNIT_IN_HEADING = re.compile(
    r"(.+?)[\s_]*(?:[(\[]\s*(.+?)\s*[)\]]|\.\.(.+)\.|[\s_.](s|sec|min|h|hhmm|vph|(?:veh[_./])?(?:per[_.])?(?:s|min|h|hour|day)))"
)
_PER_SECOND = ["orig", "dest", "start_t", "end_t", "q"]  # the header of UXsim, whose flows are in veh/s
_HARMLESS = re.compile(r"(.*[ _])?(id|name|notes?|comments?|remarks?|description)")
_NO_VALUE = frozenset(("NA", "NaN", "nan", "NaT", "NULL", "null"))
_BURST = 10_000.0  # veh/h: more than one pair sends, where its row lasts only minutes

Row = dict[str, str]


class Columns:
    """What a header's cells stand for."""

    def __init__(self, headings: list[str], chosen: Mapping[str, str]) -> None:
        """`chosen` are the user's own names for columns."""
        self.headings = headings
        self.positions: dict[str, int] = {}
        self.units: dict[str, str] = {}
        own = {letters(theirs): ours for ours, theirs in chosen.items() if ours in COLUMNS}
        self.per_second = [heading.lower() for heading in headings[:5]] == _PER_SECOND
        names = [letters(heading) for heading in headings]
        # Of two headings for one column, the user's choice wins, then the column's own name.
        for position in sorted(range(len(names)), key=lambda at: (names[at] not in own, names[at] not in COLUMNS)):
            column, unit = _column(headings[position], ({"q": "flow"} if self.per_second else {}) | own)
            if column and column not in self.positions:
                self.positions[column], self.units[column] = position, unit
        if "flow" in self and "trips" in self:
            del self.positions["flow" if names[self.positions["trips"]] in own else "trips"]

    def __contains__(self, column: str) -> bool:
        return column in self.positions

    def heading(self, column: str) -> str:
        return letters(self.headings[self.positions[column]]) if column in self else ""

    def unused(self, table: Table, index: int, read: set[str]) -> dict[str, int]:
        """The filled cells under each heading but those of the columns that were `read`."""
        taken = {at for column, at in self.positions.items() if column in read}
        others = ((at, name) for at, name in enumerate(self.headings) if at not in taken and not is_row_number(name))
        return {name: count for at, name in others if (count := sum(1 for _, cells in table.below(index) if cells[at]))}


def _column(heading: str, own: Mapping[str, str]) -> tuple[str | None, str]:
    """The column that a heading such as `Start (min)` stands for, if any, and its unit."""
    whole = own.get(letters(heading)) or _HEADINGS.column(heading)
    match = _UNIT_IN_HEADING.fullmatch(heading[:100].lower())
    if not match or (whole and not (match[2] or match[3])):
        return whole, ""
    unit = re.sub(r"[\s_./]+(per[\s_.]+)?|^per[\s_.]+", "/", match[2] or match[3] or match[4])
    unit = re.sub(r"^(vehicles|trips|cars|pce|pcu)(?=/|$)", "veh", unit)
    unit = {"vph": "veh/h", "veh": "", "hh:mm": "", "hh:mm:ss": "", "hh/mm": ""}.get(unit, unit)
    return whole or own.get(letters(match[1])) or _HEADINGS.column(match[1]), unit


def read_rows(source: Source, table: Table, index: int, columns: Columns) -> list[Trips]:
    singly = "flow" not in columns and "trips" not in columns
    if singly:
        if not ("trip_id" in columns or columns.heading("start").startswith("dep")):
            raise InputError(
                f"{table.name}: no column of trips (vehicles) or flow (veh/h); name yours with --attribute, "
                "as in trips=AM_PEAK, or trip_id=ID if each row is one trip"
            )
        columns.positions.pop("end", None)  # when it arrived
    rows = [
        (line, {column: "" if cells[at] in _NO_VALUE and column not in ("origin", "destination") else cells[at]
                for column, at in columns.positions.items()})
        for line, cells in table.below(index)
    ]  # fmt: skip
    rows = [(line, row) for line, row in rows if row["destination"] or not is_total(row["origin"])]
    try:
        reading = _Rows(source, table, columns, _by_car(source, rows) if "mode" in columns else rows)
        unused = columns.unused(table, index, reading.read | ({"mode", "trip_id"} if singly else {"mode"}))
        source.unread("columns", unused, harmless=_HARMLESS, remedy="To use one, give --attribute COLUMN=NAME.")
        return _by_minute(source, reading.trips) if singly else reading.checked(_closed(source, reading.trips))
    except InputError as error:
        raise InputError(*(f"{table.name}: {problem}" for problem in error.problems)) from None


def _by_car(source: Source, rows: list[tuple[int, Row]]) -> list[tuple[int, Row]]:
    modes = dict.fromkeys(row["mode"] for _, row in rows if row["mode"])
    if wanted := source.option("modes"):
        dropped = [mode for mode in modes if letters(mode) not in map(letters, wanted)]
    else:
        dropped = [mode for mode in modes if kind_of_use(mode) == NO_CARS]
        if len(modes) > 1 and (unknown := [mode for mode in modes if kind_of_use(mode) == UNKNOWN]):
            source.warn(
                f"Trips by the modes {listed(unknown)} were taken as vehicles; list those that are with --modes."
            )
    if dropped and len(dropped) == len(modes):
        raise InputError(f"none of its modes ({listed(modes)}) was taken to drive; list those that do with --modes")
    if dropped:
        source.note(f"Left out the trips by {listed(dropped)}; to choose the modes that drive, set --modes.")
    return [(line, row) for line, row in rows if row["mode"] not in dropped]


class _Rows:
    """Reads each row's amount and period."""

    def __init__(self, source: Source, table: Table, columns: Columns, rows: list[tuple[int, Row]]) -> None:
        self.source, self.table = source, table
        self.amount = "flow" if "flow" in columns else "trips" if "trips" in columns else ""
        self.unit = columns.units.get(self.amount, "")
        self.hourly = self.amount == "flow" or "/" in self.unit or bool(self.amount and source.option("flow_unit"))
        self.scale = source.option("flow_unit") or 1.0
        if columns.per_second and not source.option("flow_unit"):
            self.unit = "veh/s"
            source.note("The trip table has UXsim's header, so its flows were read as veh/s.")
        cells = {row[column] for _, row in rows for column in ("start", "end") if row.get(column)}
        unit = "s" if columns.per_second else columns.units.get("start") or columns.units.get("end", "")
        self.times = Times(source, table, cells, unit)
        end_unit = columns.units.get("end") or unit
        self.ends = self.times if end_unit == unit else Times(source, table, cells, end_unit)
        self.named_periods = {letters(name): text for name, text in (source.option("period") or {}).items()}
        self.between_nodes = all("node" in columns.heading(end) for end in ("origin", "destination"))
        self.read = set[str]()  # the columns
        self.trips = self._read(rows)

    def _read(self, rows: list[tuple[int, Row]]) -> list[Trips]:
        trips, day = [], clock.day_of(self.source)
        problems: dict[str, int] = {}
        for line, cells in rows:
            row = cells if self.read.issuperset(cells) else Tracked(cells, self.read)  # a plain one is quicker
            try:
                if not row.get("time_day") or clock.time_of_day(row["time_day"], day):
                    trips.append(self._trips(line, row))
            except InputError as error:
                problems.setdefault(str(error), line)
        if problems:
            raise InputError(*(f"line {line}: {problem}" for problem, line in problems.items()))
        if rows and not trips:
            raise InputError(f"no row holds on a {day.title()}; choose another day with --day")
        if len(trips) < len(rows):
            self.source.note(f"Left out the rows of trips that are not on a {day.title()}; choose the day with --day.")
        return trips

    def _trips(self, line: int, row: Row) -> Trips:
        if not (row["origin"] and row["destination"] and row.get(self.amount, "1")):
            raise InputError(f"a row needs an origin, a destination and its {self.amount or 'time'}; fill them in")
        if self.hourly:
            amount = with_unit(self.table, row[self.amount], self.unit, "flow")
            amount *= 1 if self.unit or row[self.amount][-1].isalpha() else self.scale
        else:
            amount = self.table.number(row.get("trips", "1"))
        route = row.get("route", "")
        roads = re.split(r"[;|>,]", route) if re.search(r"[;|>,]", route) else route.split()
        return Trips(
            row["origin"], row["destination"], amount, line, self.hourly, self._period(row), row.get("class", ""),
            tuple(road.strip() for road in roads if road.strip()), self.between_nodes,
        )  # fmt: skip

    def _period(self, row: Row) -> clock.Period | None:
        if row.get("start") and not row.get("end"):
            begin, end = clock.period(row["start"]) or (self.times.seconds(row["start"]), math.inf)
        elif row.get("start"):
            begin, end = self.times.seconds(row["start"]), self.ends.seconds(row["end"])
            if self.ends.is_clock(row["end"]):
                begin, end = clock.over_midnight(begin, end)
        elif row.get("time_day"):
            return clock.time_of_day(row["time_day"], clock.day_of(self.source))
        elif row.get("hour"):
            hour = clock.clock_time(row["hour"])
            begin = quantity(f"{self.table.number(row['hour'])} h", "time") if hour is None else hour
            end = begin + 3600
        elif name := row.get("period"):
            if not (span := clock.period(self.named_periods.get(letters(name), name))):
                raise InputError(
                    f"the period {name[:40]!r} has no times; give them as --period {name[:40]}=07:00-09:00"
                )
            begin, end = span
        elif row.get("end"):
            raise InputError("its time has no start; give start and end, or a period such as 07:00-08:00")
        else:
            return None
        if end <= begin:
            raise InputError(f"it ends at {end:g} s, not after its start at {begin:g} s; after midnight, write 25:00")
        return begin, end

    def checked(self, trips: list[Trips]) -> list[Trips]:
        """Bare numbers are seconds and veh/h, unless that makes no sense of them."""
        spans = [(entry, entry.period[1] - entry.period[0]) for entry in trips if entry.period]
        if self.times.assumed and spans:
            for entry, span in spans:
                burst = not entry.hourly and span <= 200 and entry.amount * 3600 / span > _BURST
                if burst or max(self.times.numbers) <= 24:
                    raise InputError(
                        f"line {entry.line}: bare times are seconds, so its trips would all leave within {span:g} s. "
                        f"They look like hours, minutes or clock times; write them as 7:30, or {REMEDY}"
                    )
            if self.times.like_a_clock or max(span for _, span in spans) <= 60:
                self.source.warn(
                    f"The trip table's times were read as seconds, but may be clock times or minutes; {REMEDY}."
                )
        largest = max((entry.amount for entry in trips), default=0.0)
        if self.hourly and not self.unit and not self.source.option("flow_unit") and 0 < largest < 1:
            self.source.warn(
                f"The trip table's largest flow is {largest:g} veh/h; if its flows are in veh/s, set --flow-unit."
            )
        return trips


def _closed(source: Source, trips: list[Trips]) -> list[Trips]:
    """A row with no end lasts until the table's next time, and the last as long as the one before."""
    starts = sorted({entry.period[0] for entry in trips if entry.period and entry.period[1] == math.inf})
    if not starts:
        return trips
    last = starts[-1] - starts[-2] if len(starts) > 1 else 3600.0
    ends = dict(pairwise([*starts, starts[-1] + last]))
    source.note(f"Trips with no end last until the table's next time, and the last ones for {last:g} s.")
    return [
        entry._replace(period=(entry.period[0], ends[entry.period[0]]))
        if entry.period and entry.period[1] == math.inf
        else entry
        for entry in trips
    ]


def _by_minute(source: Source, trips: list[Trips]) -> list[Trips]:
    """Single trips, with those that are alike and leave in the same minute counted together."""
    counts, lines = Counter[Trips](), dict[Trips, int]()
    for trip in trips:
        period = trip.period
        if period and period[1] == math.inf:
            start = period[0] // TRIP_SPREAD * TRIP_SPREAD
            period = start, start + TRIP_SPREAD
        counts[alike := trip._replace(line=0, period=period)] += 1
        lines.setdefault(alike, trip.line)
    source.note(f"Each of the table's {len(trips):,} rows is one vehicle, which leaves within the minute of its time.")
    return [alike._replace(amount=float(count), line=lines[alike]) for alike, count in counts.items()]
