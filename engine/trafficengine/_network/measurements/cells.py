"""A long table's cells as names, numbers and times, with the line and heading of each that is at fault."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from trafficengine._core.errors import SHOWN_PROBLEMS, Problems
from trafficengine._network.measurements.layouts import LongTable
from trafficengine._network.measurements.readings import Floats


class Cells:
    def __init__(self, long: LongTable) -> None:
        self.long, self.lines, self.problems = long, np.array(long.lines), Problems(long.table.name)

    def each(self, role: str, read: Callable[[str], Any], empty: Any, cells: list[str] | None = None) -> list[Any]:
        """Reads each different cell once. They are the role's own, unless `cells` are given."""
        cells, known = self.long.cells(role) if cells is None else cells, {"": empty}
        for row, cell in enumerate(cells):
            if cell not in known:
                known[cell] = empty
                with self.problems.at(f"line {self.lines[row]}, {self.long.column(role, row).heading}"):
                    known[cell] = read(cell)
                if len(self.problems.found) >= SHOWN_PROBLEMS:
                    self.problems.raise_if_any()
        return [known[cell] for cell in cells]

    def names(self, role: str) -> list[str]:
        """A spreadsheet or pandas may have written the name 17 as 17.0."""
        return self.each(role, lambda cell: re.sub(r"^(\d+)[.,]0$", r"\1", cell.lstrip("'")), "")

    def numbers(self, role: str, scaled: bool = False) -> Floats:
        number = self.long.table.number
        numbers = np.array(self.each(role, lambda cell: number(cell.removesuffix("%").strip()), np.nan))
        if scaled and np.isfinite(numbers).any():
            with self.problems.at():
                return numbers.clip(-1e15, 1e15) * self.long.column(role).factor(role)
        return numbers.clip(-1e15, 1e15)

    def require(self, cells: list[str], complaint: str) -> None:
        for line in np.unique(self.lines[np.array(cells) == ""])[:SHOWN_PROBLEMS]:
            self.problems.add(f"line {line}", complaint)
