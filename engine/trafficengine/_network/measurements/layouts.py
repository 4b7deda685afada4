"""The ways in which a sheet lays out its readings. Each becomes one long table, with a row for each reading.

A layout looks at a row of headings and lists the `Series` that stand side by side under it. To read another layout,
write such a function and add it to `LAYOUTS`.
"""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from trafficengine._core.errors import InputError
from trafficengine._network.measurements.columns import COUNT, Column, Options, find_columns, with_unit, words
from trafficengine._network.measurements.sites import MOVEMENT, kind_of_vehicle
from trafficengine._network.measurements.times import is_time_of_day
from trafficengine.plugin._table import TITLE_ROWS, Table

PLACES, READINGS, TIMES = ("detector", "road", "position"), ("flow", "speed"), ("time", "end", "date", "year")
# What places a count on a map. These are kept as text, and understood only if the count has no road.
SITE = ("next_road", "lon", "lat", "point", "x", "y", "direction", "turn", "street", "cross_street")
_LOCATED = {*PLACES, "lon", "point", "x", "street"}
_NOTHING = frozenset(("", "-", "--", "–", "*", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "<na>", "\\n"))
_CLASSES = ("pkw", "lkw")  # cars and lorries

Columns = dict[str, Column]  # by role


class Series(NamedTuple):
    """One reading in each row."""

    columns: Columns
    stated: Mapping[str, str] = {}  # by role: what its heading says, as if that were a cell of each row


def _by_class(header: Sequence[str], found: Columns, options: Options) -> list[Series]:
    """As SUMO's dfrouter takes them: minutes, and the count and the speed in km/h of cars and of lorries."""
    folded = [words(heading).replace("_", "") for heading in header]
    if "qpkw" not in folded or not found.keys() >= {"detector", "time"}:
        return []

    def column(role: str, place: int, unit: str) -> Column:
        return _column(role, place, header[place], unit, options)

    shared = found | {"time": column("time", found["time"].place, found["time"].unit or "min")}
    if found.keys() & READINGS:  # the user has chosen among them
        units = {"flow": COUNT, "speed": "km/h"}
        chosen = [role for role in READINGS if role in found and folded[found[role].place][1:] in _CLASSES]
        shared |= {role: column(role, found[role].place, units[role]) for role in chosen}
        if "flow" in found:
            return [Series(shared)]
    series = []
    for name in (name for name in _CLASSES if f"q{name}" in folded):
        own = {"flow": column("flow", folded.index(f"q{name}"), COUNT)}
        if f"v{name}" in folded:
            own["speed"] = column("speed", folded.index(f"v{name}"), "km/h")
        series.append(Series(own | shared, {"class": name}))
    return series


def _by_vehicle(header: Sequence[str], found: Columns, options: Options) -> list[Series]:
    """A column for each class, such as `cars` and `trucks`."""
    series = [
        Series(found | {"flow": _column("flow", place, heading, COUNT, options)}, {"class": heading})
        for place, heading in _others(header, found)
        if kind_of_vehicle(heading)
    ]
    return series if len(series) > 1 and found.keys() & _LOCATED and not found.keys() & READINGS else []


def _by_row(header: Sequence[str], found: Columns, options: Options) -> list[Series]:
    """A row for each detector and period."""
    return [Series(found)] if found.keys() & PLACES and found.keys() & READINGS else []


def _by_site(header: Sequence[str], found: Columns, options: Options) -> list[Series]:
    """The same, where only coordinates or a street tell the detectors apart."""
    return [Series(found)] if found.keys() & _LOCATED and found.keys() & READINGS else []


def _by_movement(header: Sequence[str], found: Columns, options: Options) -> list[Series]:
    """A sheet of turning counts: NBL, NBT, NBR and so on."""
    return [
        Series(found | {"flow": _column("flow", place, heading, COUNT, options)}, {"label": heading.upper()})
        for place, heading in _others(header, found)
        if MOVEMENT.fullmatch(words(heading)) and "speed" not in found and found.keys() & {*_LOCATED, *TIMES}
    ]


def _by_period(header: Sequence[str], found: Columns, options: Options) -> list[Series]:
    """A column for each period, headed 07:00 or 07:00-08:00."""
    role = _wide_role(options) or "flow"
    series = [
        Series(found | {role: _column(role, place, heading, COUNT, options)}, {"time": heading})
        for place, heading in _others(header, found)
        if is_time_of_day(heading)
    ]
    return series if len(series) > 1 and found.keys() & {*_LOCATED, "date"} and "time" not in found else []


def _one_detector(header: Sequence[str], found: Columns, options: Options) -> list[Series]:
    return [Series(found)] if found.keys() & READINGS and found.keys() & TIMES else []


def _by_detector(header: Sequence[str], found: Columns, options: Options) -> list[Series]:
    """A column for each detector. No heading says what they hold, so the user's unit must."""
    if not (role := _wide_role(options)) or found.keys() & PLACES or not found.keys() & TIMES:
        return []
    found = {name: column for name, column in found.items() if name not in (*SITE, "class")}
    return [
        Series(found | {role: _column(role, place, heading, "", options)}, {"label": heading})
        for place, heading in _others(header, found)
    ]


Layout = Callable[[Sequence[str], Columns, Options], list[Series]]
# The first that fits any sheet of a file is that of all its sheets.
LAYOUTS: tuple[Layout, ...] = (
    _by_class, _by_row, _by_movement, _by_period, _by_vehicle, _by_site, _one_detector, _by_detector
)  # fmt: skip


def _others(header: Sequence[str], found: Columns) -> list[tuple[int, str]]:
    taken = {column.place for column in found.values()}
    return [(place, heading) for place, heading in enumerate(header) if heading and place not in taken]


def _wide_role(options: Options) -> str | None:
    return roles[0] if len(roles := [role for role in READINGS if role in options.units]) == 1 else None


def _column(role: str, place: int, heading: str, usual_unit: str, options: Options) -> Column:
    column = Column(place, heading, usual_unit, implied=True)
    return with_unit(column, role, options.units[role]) if role in options.units else column


@dataclass
class LongTable:
    """The cells of a sheet's series, one series below the other. It records which roles were taken from it."""

    table: Table
    header: list[str]
    series: list[Series]
    body: list[tuple[int, list[str]]]
    other_rows: dict[str, int]  # those above and below the body, by kind
    taken: set[str] = field(default_factory=set)

    def __contains__(self, role: str) -> bool:
        return any(role in each.columns or role in each.stated for each in self.series)

    @property
    def lines(self) -> list[int]:
        return [line for line, _ in self.body] * len(self.series)

    def column(self, role: str, row: int = 0) -> Column:
        """All series have one unit for a role, but each has its own heading."""
        series = self.series[row // len(self.body)]
        return series.columns.get(role) or Column(-1, series.stated.get(role, role))

    def cells(self, role: str) -> list[str]:
        """Empty where nothing is said."""
        self.taken.add(role)
        cells: list[str] = []
        for each in self.series:
            if column := each.columns.get(role):
                cells += ["" if (cell := row[column.place]).lower() in _NOTHING else cell for _, row in self.body]
            else:
                cells += [each.stated.get(role, "")] * len(self.body)
        return cells

    def used_columns(self) -> list[Column]:
        used = (column for each in self.series for role, column in each.columns.items() if role in self.taken)
        return list(dict.fromkeys(used))

    def unused_columns(self) -> dict[str, int]:
        """With the number of filled cells in each."""
        used, counts = {column.place for column in self.used_columns()}, Counter[str]()
        for place, heading in enumerate(self.header):
            if place not in used and (filled := sum(bool(row[place]) for _, row in self.body)):
                counts[heading[:40] or f"column {place + 1}"] += filled
        return counts


def long_tables(tables: Mapping[str, Table], options: Options) -> dict[str, LongTable]:
    """Of the sheets that hold readings, by name."""
    headers = {
        name: [(cells, find_columns(cells, options)) for _, cells in table.rows[:TITLE_ROWS]]
        for name, table in tables.items()
    }
    for layout in LAYOUTS:
        found = {}
        for name, candidates in headers.items():
            fits = [layout(cells, columns, options) for cells, columns in candidates]
            if series := max(fits, key=len, default=[]):  # a title may look like a narrow header
                found[name] = _long_table(tables[name], fits.index(series), series)
        if found:
            return found
    return {}


def _long_table(table: Table, index: int, series: list[Series]) -> LongTable:
    below = list(table.below(index))
    if not (body := [(line, cells) for line, cells in below if not _is_footer(cells)]):
        raise InputError(f"{table.name}: there are no rows under the headings; give a table with some")
    if len(body) > 1 and _is_of_units(body[0][1], series):
        series, body = [_with_units(each, body[0][1]) for each in series], body[1:]
    for role in READINGS:
        if len({(each.columns[role].unit, each.columns[role].per) for each in series if role in each.columns}) > 1:
            raise InputError(f"{table.name}: its columns give the {role} in several units; convert them to one")
    if any("label" in each.stated for each in series):  # a column of remarks is no detector
        series = [each for each in series if not _is_text(each, body)] or series
    others = {"titles": index, "units, totals or remarks": len(below) - len(body)}
    return LongTable(table, table.rows[index][1], series, body, {kind: n for kind, n in others.items() if n})


def _is_of_units(cells: list[str], series: list[Series]) -> bool:
    """A second row of headings has no time, no name and no number."""
    keys = [cells[column.place] for role, column in series[0].columns.items() if role in ("detector", "road")]
    return not any(keys) and not any(re.match(r"[-+.]?\d", cell) for cell in cells)


def _with_units(series: Series, units: list[str]) -> Series:
    columns = dict(series.columns)
    for role, column in columns.items():
        if role in (*READINGS, "position", "time", "end", "duration") and (column.implied or not column.unit):
            with suppress(InputError):
                columns[role] = with_unit(column, role, units[column.place])
    return series._replace(columns=columns)


def _is_text(series: Series, body: list[tuple[int, list[str]]]) -> bool:
    places = [column.place for role, column in series.columns.items() if role in READINGS]
    return not any(re.search(r"\d", row[place]) for _, row in body for place in places)


def _is_footer(cells: list[str]) -> bool:
    """A row of totals, or a line of text under the table."""
    filled = [cell for cell in cells if cell]
    return words(filled[0]) in ("total", "totals", "sum", "grand_total") or (
        len(filled) == 1 and " " in filled[0] and len(cells) > 2 and bool(cells[0])
    )
