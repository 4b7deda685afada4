"""Tables as spreadsheets save them: any delimiter, titles, blank rows, either decimal mark."""

import csv
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator
from functools import cached_property, lru_cache

from trafficengine._core.errors import InputError
from trafficengine.plugin._text import option
from trafficengine.plugin._workbook import Cells, Number

Row = tuple[int, list[str]]  # a line number and its cells

TITLE_ROWS = 30  # how far down the header may stand
_COMMA_IS_DECIMAL = re.compile(r"[-+]?(\d*,(\d{1,2}|\d{4,})|(0|\d{4,}),\d+|\d+(\.\d{3})+,\d+)([eE].+)?")
_POINT_IS_DECIMAL = re.compile(r"[-+]?(\d*\.(\d{1,2}|\d{4,})|(0|\d{4,})\.\d+|\d+(,\d{3})+\.\d+)([eE].+)?")
_FROM_R = re.compile(r'"[^\n]*"\n"')  # write.table gives its row names no heading
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.' ’])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?")


@lru_cache(maxsize=4096)
def fold(name: object) -> str:
    """A key or column name in the one spelling that is compared: `Jam Density` is `jam_density`."""
    return re.sub(r"[\s-]+", "_", str(name).strip().lower())


class Table:
    """The rows that hold anything, of a delimited file or of one sheet of a workbook.

    `Source.table()` makes one. `name` is for messages, and `content` is the text or the sheet's cells. `decimal` is
    "point" or "comma", or None to tell it from the numbers. `rows` holds each row's line number and cells.
    """

    def __init__(self, name: str, content: str | Cells, decimal: str | None) -> None:
        self.name = name
        self._decimal = decimal
        self._delimiter = _delimiter(content) if isinstance(content, str) else ";"
        rows = self._split(content) if isinstance(content, str) else enumerate(content, 1)
        self.rows: list[Row] = _without_margin([row for row in rows if any(row[1]) and not _is_remark(row[1])])

    def _split(self, text: str) -> list[Row]:
        csv.field_size_limit(max(csv.field_size_limit(), len(text)))  # a road's geometry is one cell
        lines = csv.reader(io.StringIO(text), delimiter=self._delimiter, skipinitialspace=True)
        try:
            rows = [(lines.line_num, list(map(str.strip, cells))) for cells in lines]
        except csv.Error as error:
            raise InputError(f"{self.name}: line {lines.line_num}: {error}; save it again as CSV") from None
        if _FROM_R.match(text) and all(len(cells) == len(rows[0][1]) + 1 for _, cells in rows[1:] if cells):
            rows[0][1].insert(0, "")
        return rows

    def headers(self) -> Iterator[tuple[int, list[str]]]:
        """The rows that may be the header, since only titles stand above them, each with its index."""
        return ((index, cells) for index, (_, cells) in enumerate(self.rows[:TITLE_ROWS]))

    def records(self, required: Collection[str]) -> Iterator[tuple[int, dict[str, str]]]:
        """Each row's line and its filled cells by column, below the header that has `required`."""
        for index, header in self.headers():
            names = [fold(cell) for cell in header]
            if all(name in names for name in required):
                for line, cells in self.below(index):
                    yield line, {name: cell for name, cell in zip(names, cells, strict=False) if cell}
                return
        raise InputError(f"{self.name}: no header row with the columns {', '.join(required)}; add one")

    def below(self, index: int) -> Iterator[Row]:
        """The rows under the header at `index`, each as wide as it. Repeats of it are left out."""
        header = self.rows[index][1]
        for line, cells in self.rows[index + 1 :]:
            if any(cells[len(header) :]):
                raise InputError(
                    f"{self.name}: line {line}: {len(cells)} cells under a header of {len(header)}; "
                    f"put quotes around a value that contains {self._delimiter!r}"
                )
            if cells != header:
                yield line, cells[: len(header)] + [""] * (len(header) - len(cells))

    def number(self, cell: str) -> float:
        """A `cell` as a finite number, with the table's own decimal mark and any thousands marks."""
        text = cell
        if not (text.isdigit() or isinstance(text, Number)):
            text = unicodedata.normalize("NFKC", text).replace("−", "-").lstrip("'")
            if (grouped := _GROUPED.fullmatch(text)) and self._groups_thousands(grouped):
                text = text.replace(grouped[1], "")
            text = text.replace(",", ".")
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise InputError(f"{cell[:40]!r} is not a number; write one like 12.5")
        return number

    def _groups_thousands(self, grouped: re.Match[str]) -> bool:
        mark = grouped[1]
        if mark not in ",." or grouped[2] or grouped[3]:
            return True
        if self._decimal_mark is None and (mark == "," or self._delimiter == ";"):
            raise InputError(
                f"in {grouped[0]!r} the {mark!r} may mark decimals or thousands; "
                f"set {option('decimal')} to point or comma"
            )
        return mark != (self._decimal_mark or ".")

    @cached_property
    def _decimal_mark(self) -> str | None:
        if self._decimal:
            return "," if self._decimal == "comma" else "."
        cells = {cell for _, row in self.rows for cell in row if not isinstance(cell, Number)}
        comma = any(map(_COMMA_IS_DECIMAL.fullmatch, cells))
        point = any(map(_POINT_IS_DECIMAL.fullmatch, cells))
        return None if comma == point else "," if comma else "."


def _without_margin(rows: list[Row]) -> list[Row]:
    """A table may start in any column of its sheet."""
    margin = 0
    while rows and not any(cells[margin] for _, cells in rows):
        margin += 1
    return [(line, cells[margin:]) for line, cells in rows] if margin else rows


def _is_remark(cells: list[str]) -> bool:
    return cells[0].startswith("# ") or (cells[0].startswith(("#", "sep=")) and not any(cells[1:]))


def _delimiter(text: str) -> str:
    """The mark that cuts the most lines into the same number of cells. A comma loses a tie."""
    lines = re.sub(r'"[^"]*"', "", text[:50_000]).split("\n")[:200]

    def regularity(mark: str) -> int:
        return max(Counter(line.count(mark) for line in lines if mark in line).values(), default=0)

    best = max("\t;|,", key=regularity)
    return best if regularity(best) else " "
