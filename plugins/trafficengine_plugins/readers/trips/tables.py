"""Trip tables in CSV or in a spreadsheet, with a row for each pair or as a matrix."""

from collections.abc import Callable
from functools import partial

from trafficengine.plugin import InputError, Names, ReadOption, Source, Table, TripReader, Trips
from trafficengine_plugins.readers.headings import listed
from trafficengine_plugins.readers.trips.matrix import is_matrix_header, read_matrix
from trafficengine_plugins.readers.trips.rows import COLUMNS, Columns, read_rows


def _read(source: Source, places: Names) -> list[Trips]:
    tables = source.tables()
    found = {name: read for name, table in tables.items() if (read := _reading(source, table, places))}
    if not found:
        raise InputError(
            f"{source.name}: not a trip table; it needs a header with origin, destination, and trips or flow, "
            "or else a matrix with the destinations in its first row, after an empty cell, and the origins "
            "in its first column. Name your own columns with --attribute, as in origin=FROM_TAZ"
        )
    sheet = source.choice("sheet", found)
    if others := [name for name in tables if name != sheet]:
        source.note(f"The trips are those of the sheet {sheet!r}. Sheets that were not used: {listed(others)}.")
    return found[sheet]()


def _reading(source: Source, table: Table, places: Names) -> Callable[[], list[Trips]] | None:
    """How to read the table, if it holds trips."""
    chosen = source.option("attribute") or {}
    for index, cells in table.headers():
        columns = Columns(cells, chosen)
        if "origin" in columns and "destination" in columns:
            return partial(read_rows, source, table, index, columns)
    for index, _ in table.headers():
        if is_matrix_header(table, index, places):
            return partial(read_matrix, source, table, index, places)
    return None


def _modes(value: object) -> list[str]:
    return [str(mode).strip() for mode in (value if isinstance(value, list | tuple) else str(value).split(","))]


_OPTIONS = (
    ReadOption("trip_times", "What a trip table's bare times count: s, min, h, d, or hhmm for 730 as 7:30.",
               choices=("s", "min", "h", "d", "hhmm")),
    ReadOption("flow_unit", "The unit of a trip table's flows: veh/h, veh/min or veh/s.", unit="flow"),
    ReadOption("period", "The times of a trip table's named period: AM=07:00-09:00.", pairs=True),
    ReadOption("modes", "The modes of a trip table that drive, parted by commas.", _modes),
)  # fmt: skip
READER = TripReader("trip_table", None, _read, columns=tuple(COLUMNS), options=_OPTIONS)
