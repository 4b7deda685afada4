"""Headings as R, Shapefiles and people write them."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

_CUT = 10  # the letters of a Shapefile's field name


class Headings:
    """Finds the column that a heading stands for: `from_node_id` in `FromNodeID`, `from.node.id` or `from_node_`."""

    def __init__(self, columns: Mapping[str, Iterable[str]]) -> None:
        """`columns` gives each column the other names that it goes by."""
        names = {name: column for column, others in columns.items() for name in (*others, column)}
        cut = {(letters(name[:_CUT]), column) for name, column in names.items() if len(name) > _CUT}
        meanings = Counter(start for start, _ in cut)
        self._cut = {start: column for start, column in cut if meanings[start] == 1}
        self._whole = {letters(name): column for name, column in names.items()}

    def column(self, heading: str) -> str | None:
        name = letters(heading.removeprefix("ï..").removeprefix("X.U.FEFF."))  # what R makes of a byte-order mark
        return self._whole.get(name) or (self._cut.get(name) if len(heading) == _CUT else None)


def letters(heading: str) -> str:
    return re.sub(r"[\W_]+", "", heading[:100].lower())


def is_row_number(heading: str) -> bool:
    """Whether it heads the index that pandas or R add."""
    return re.fullmatch(r"(unnamed\d*|x|index|1)?", letters(heading)) is not None


def listed(names: Iterable[str], most: int = 12) -> str:
    """Names for a message."""
    distinct = [name[:40] for name in dict.fromkeys(names)]
    return ", ".join(distinct[:most]) + (", ..." if len(distinct) > most else "")
