"""Spreadsheets (xlsx, xlsb, xls, ods) as rows of text, so that they are read as CSV is."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from trafficengine._errors import InputError

MAX_CELLS = 5 * 10**7  # of one sheet, the empty ones between its corners included
OLD_EXCEL = b"\xd0\xcf\x11\xe0"

_MAIN_PARTS = frozenset(("xl/workbook.xml", "xl/workbook.bin", "content.xml"))
_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Z]{1,3})(\d{1,7})""")

Cells = list[list[str]]


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return not _MAIN_PARTS.isdisjoint(archive.namelist())


def check_extent(sheet: bytes) -> None:
    """One stray cell in the far corner of a sheet would have all those before it made in memory."""
    last_rows = dict(_CELL.findall(sheet))  # by column
    columns = (sum(26**place * (letter - 64) for place, letter in enumerate(name[::-1])) for name in last_rows)
    if max(columns, default=0) * max(map(int, last_rows.values()), default=0) > MAX_CELLS:
        raise InputError(f"a sheet spans more than {MAX_CELLS:,} cells, the limit; delete what lies beyond the table")


def sheets(data: bytes) -> Iterator[tuple[str, Cells]]:
    """Each visible sheet's name and rows, from its first row on. Formulas give the value that was saved with them."""
    import python_calamine as calamine

    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        for about in book.sheets_metadata:
            if about.typ == calamine.SheetTypeEnum.WorkSheet and about.visible == calamine.SheetVisibleEnum.Visible:
                rows = book.get_sheet_by_name(about.name).to_python(skip_empty_area=False)
                yield about.name, [[_text(cell) for cell in row] for row in rows]
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":  # Rust's, on some damage
            raise
        raise InputError(f"cannot be read as a spreadsheet ({error}); save it again, with no password") from None


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, float):
        return Number(int(cell) if cell.is_integer() and abs(cell) < 1e15 else cell)
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, datetime.time):
        return _text(datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min)
    if isinstance(cell, datetime.datetime):  # stored as a fraction of a day, so 07:00 may be a hair before it
        return str((cell + datetime.timedelta(seconds=0.5)).replace(microsecond=0))
    return f"{cell} 00:00:00" if isinstance(cell, datetime.date) else str(cell)


class Number(str):
    """A cell that the spreadsheet holds as a number, so that its point is surely a decimal mark."""
