"""A trip table with the origins down its first column and the destinations along its first row."""

import re

from trafficengine.plugin import InputError, Names, Source, Table, Trips
from trafficengine_plugins.readers.headings import letters

_NO_TRIPS = frozenset(("", "0", "-", "–", "—", "NA", "NaN", "nan"))
_TOTAL = re.compile(
    r"(row|col|column|grand|origin|destination|zone)?(totals?|sums?|totale|summe|gesamt\w*|σ|all|productions?|attractions?)"
    r"(trips|in|out|from|to|result|general|origins?|destinations?)?"
)
_FROM = re.compile(r"o|from|orig\w*|von|quelle")
_TO = re.compile(r"d|to|dest\w*|nach|ziel")


def is_total(heading: str) -> bool:
    return _TOTAL.fullmatch(letters(heading)) is not None


def is_matrix_header(table: Table, index: int, places: Names) -> bool:
    """A corner that names a place, as a count of the zones does, must have the same zones below it as beside it."""
    cells = table.rows[index][1]
    zones = [zone for cell in cells[1:] if cell and (zone := _zone(cell, places)) is not None]
    if places.find(cells[0]):
        below = (_zone(row[0], places) for _, row in table.rows[index + 1 : index + 2 + len(cells)])
        if len(zones) < 2 or sorted(filter(None, below)) != sorted(zones):
            return False
    return sum(bool(places.find(zone)) for zone in zones) > len(zones) / 2


def read_matrix(source: Source, table: Table, index: int, places: Names) -> list[Trips]:
    corner, *headings = table.rows[index][1]
    columns = [_zone(heading, places) for heading in headings]
    rows = list(table.below(index))
    # pandas writes the name of the columns in the corner of a sheet, and that of the rows below it.
    transposed = _rows_are_destinations(f"{rows[0][1][0]} {corner}" if rows and not any(rows[0][1][1:]) else corner)
    if transposed:
        source.note(f"The corner of the matrix says {corner!r}, so its rows are destinations and its columns origins.")
    trips, problems = [], []
    for line, (heading, *cells) in rows:
        if (row := _zone(heading, places)) is None:
            continue
        for column, cell in zip(columns, cells, strict=True):
            if column is not None and cell not in _NO_TRIPS:
                try:
                    origin, destination = (column, row) if transposed else (row, column)
                    trips.append(Trips(origin, destination, table.number(cell), line))
                except InputError as error:
                    problems.append(f"{table.name}: line {line}, column {column}: {error}")
    if problems:
        raise InputError(*problems)
    return trips


def _zone(heading: str, places: Names) -> str | None:
    """None for a total. R puts an X before a heading that starts with a digit, and people put `Zone`."""
    if places.find(heading):
        return heading
    bare = re.sub(r"^(x|v|zone|taz|node)[\s._]*(?=\d)", "", heading, flags=re.IGNORECASE)
    return bare if places.find(bare) else None if is_total(heading) else heading


def _rows_are_destinations(corner: str) -> bool:
    """The corner names the rows first, as in `To/From`. A lone `To` may as well point along the columns."""
    words = re.findall(r"[a-z]+", corner[:100].lower())
    ends = [word for word in words if _FROM.fullmatch(word) or _TO.fullmatch(word)]
    return bool(ends) and ends != ["to"] and _TO.fullmatch(ends[0]) is not None
