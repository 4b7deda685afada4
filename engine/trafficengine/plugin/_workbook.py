"""Spreadsheets (xlsx, xlsb, xls, ods) as rows of text, so that they are read as CSV is."""

import datetime
import io
import math
import re
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

from trafficengine._core.errors import InputError

MAX_CELLS = 5 * 10**7  # of a workbook, the empty ones between each sheet's corners included
MAX_SPREAD = 20  # how many times the cells that its file spells out a workbook may span,
ALWAYS_SPANNED = 2 * 10**6  # once it spans more than this
OLD_EXCEL = b"\xd0\xcf\x11\xe0"

_MAIN_PARTS = frozenset(("xl/workbook.xml", "xl/workbook.bin", "content.xml"))
_CELL = re.compile(rb"""<(?:\w+:)?c(?=[\s>])(?:[^<>]*?\sr\s*=\s*["']([A-Za-z]{1,7})(\d{1,10}))?[^<>]*+(?<!/)>""")
_ROW = re.compile(rb"""<(?:\w+:)?row\b(?:[^<>]*?\sr\s*=\s*["'](\d{1,10}))?""")
_ODS_PART = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(?=[\s/>])([^<>]*)>")
_ODS_REPEATS = re.compile(rb"""-repeated\s*=\s*["']\+?0*(\d{1,18})""")
_ODS_SPACES = re.compile(rb"""text:c\s*=\s*["']\+?0*(\d{1,18})""")
_BYTES_A_CELL = 200  # a longer text counts as several cells

Cells = list[list[str]]


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return not _MAIN_PARTS.isdisjoint(archive.namelist())


def check_extent(parts: Iterable[bytes]) -> None:
    """A stray cell in a far corner, or a cell that is marked as repeated, would have a whole sheet made in memory."""
    extents = [_ods_extent(part) if b"<table:table" in part else _xlsx_extent(part) for part in parts]
    _check(sum(spanned for spanned, _ in extents), sum(written for _, written in extents))


def _check(spanned: int, written: int) -> None:
    if spanned > (limit := min(MAX_CELLS, max(ALWAYS_SPANNED, MAX_SPREAD * written))):
        raise InputError(
            f"it spans more than {limit:,} cells, the limit for a workbook that holds so few; "
            "delete what lies beyond the table, or save the table as CSV"
        )


def _xlsx_extent(sheet: bytes) -> tuple[int, int]:
    """The cells up to the last filled row and column, and those that are filled."""
    cells = _CELL.findall(sheet)
    names, rows = {name.upper() for name, _ in cells}, {int(row or 0) for _, row in cells}
    columns = (sum(26**place * (letter - 64) for place, letter in enumerate(name[::-1])) for name in names)
    width, height = max(columns, default=0), max(rows, default=0)
    if b"" in names:  # a cell or a row with no address follows the one before
        pieces = _ROW.split(sheet)
        width += max(piece.count(b"<") for piece in pieces[::2])
        height = max(height, max(map(int, filter(None, pieces[1::2])), default=0) + pieces[1::2].count(None))
    return width * height, len(cells)


def _ods_extent(content: bytes) -> tuple[int, int]:
    """The same, of all sheets. Empty cells are repeated to the edge of every sheet, and take no memory there."""
    spanned = written = row = rows = column = width = height = 0
    pieces = _ODS_PART.split(content)
    for kind, attributes, inside in zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True):
        repeats = int(match[1]) if (match := _ODS_REPEATS.search(attributes)) else 1
        if kind == b"table":
            spanned, row, width, height = spanned + width * height, 0, 0, 0
        elif kind == b"table-row":
            row, rows, column = row + repeats, repeats, 0
        else:
            column += repeats
            if b"value" in attributes or b"formula" in attributes:
                written, width, height = written + 1, max(width, column), row
                size = len(attributes) + len(inside) + sum(map(int, _ODS_SPACES.findall(inside)))
                spanned += size // _BYTES_A_CELL * repeats * rows
    return spanned + width * height, written


def sheets(data: bytes) -> Iterator[tuple[str, Cells]]:
    """Each visible sheet's name and rows, from its first row on. Formulas give the value that was saved with them."""
    import python_calamine as calamine

    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        for about in book.sheets_metadata:
            if about.typ == calamine.SheetTypeEnum.WorkSheet and about.visible == calamine.SheetVisibleEnum.Visible:
                sheet = book.get_sheet_by_name(about.name)
                _check(math.prod(last + 1 for last in sheet.end or ()), len(data))  # xls and xlsb are checked only here
                rows = sheet.to_python(skip_empty_area=False)
                yield about.name, [[_text(cell) for cell in row] for row in rows]
    except InputError:
        raise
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
