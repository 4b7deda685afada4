"""Which cases a sweep has: a grid of values, or a table of them."""

import json
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from trafficengine._core.errors import InputError, Problems
from trafficengine.plugin._source import files_at
from trafficengine.plugin._table import Table, fold
from trafficengine.plugin._text import parse_json

MOST_CASES = 1_000_000
LABEL = "case"  # a table's dimension, and the column that may name its rows

Vary = Mapping[str, Any] | Sequence[Mapping[str, Any]] | str | os.PathLike[str]

_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_RANGE = re.compile(rf"({_NUMBER})([^:,]*):\s*({_NUMBER})([^:,]*):\s*(\d{{1,9}})")


@dataclass(frozen=True)
class Design:
    columns: dict[str, list[Any]]  # by parameter: a grid's values, or a table's cells with None for a blank
    labels: list[Any] | None = None  # of a table's rows; a grid has none

    @property
    def cases(self) -> list[dict[str, Any]]:
        """Each case's values by parameter. In a grid the last parameter changes fastest."""
        columns = self.columns.values()
        rows = product(*columns) if self.labels is None else zip(*columns, strict=True)
        return [{key: value for key, value in zip(self.columns, row, strict=True) if value is not None} for row in rows]


def design_of(vary: Vary) -> Design:
    if isinstance(vary, Mapping):
        design = _grid(vary)
    elif isinstance(vary, str | os.PathLike):
        design = _table(_read_rows(Path(vary)))
    else:
        design = _table(vary.to_dict("records") if hasattr(vary, "to_dict") else vary)
    if not design.columns:
        raise InputError("there is nothing to vary; give a parameter with its values, or a table with rows")
    return design


def as_text(value: Any) -> str:
    return "" if value is None else value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _grid(vary: Mapping[str, Any]) -> Design:
    columns, problems = {}, Problems()
    for key, given in vary.items():
        with problems.at(f"parameter {key!r}"):
            if isinstance(given, Mapping) or not isinstance(given, Iterable):
                raise InputError(f"{given!r} is not a list of values; write [{given!r}, ...]")
            values = [_plain(value) for value in (_parse_values(given) if isinstance(given, str) else given)]
            if not values or None in values:
                raise InputError("a value is missing; write V1,V2,... or START:STOP:COUNT")
            if len(set(map(as_text, values))) < len(values):
                raise InputError("a value is there twice; give each once")
            columns[str(key)] = values
    problems.raise_if_any()
    _check_count(math.prod(map(len, columns.values())))
    return Design(columns)


def _table(rows: Any) -> Design:
    if not isinstance(rows, Sequence) or not all(isinstance(row, Mapping) for row in rows):
        raise InputError("give what to vary as {parameter: values}, a list of {parameter: value}, or a CSV file")
    keys = dict.fromkeys(key for row in rows for key in row)
    columns = {LABEL if fold(key) == LABEL else str(key): [_plain(row.get(key)) for row in rows] for key in keys}
    labels = columns.pop(LABEL, list(range(len(rows))))
    if None in labels or len(set(map(as_text, labels))) < len(labels):
        raise InputError(f"the column {LABEL!r} names the rows; give each a name of its own, or leave it out")
    return Design(columns, labels)


def _check_count(count: int) -> None:
    if count > MOST_CASES:
        raise InputError(f"{count:,} cases are more than the {MOST_CASES:,} of one sweep; give fewer values")


def _plain(value: Any) -> Any:
    """As JSON would hold it, so that 2, 2.0 and numpy's 2 are one value. None stands for a blank."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return None if math.isnan(value) else int(value) if value.is_integer() and abs(value) < 1e15 else value
    return value if value is None or isinstance(value, int) else str(value)


def _parse_values(text: str) -> list[Any]:
    """`V1,V2,...`, or `START:STOP:COUNT` with both ends included."""
    if match := _RANGE.fullmatch(text.strip()):
        start, stop, count, unit = float(match[1]), float(match[3]), int(match[5]), match[2].strip()
        if count < 2 or match[4].strip() != unit:
            raise InputError(f"in {text!r}, give START and STOP the same unit, and a COUNT of 2 or more")
        _check_count(count)
        numbers = (f"{(start * (count - 1 - step) + stop * step) / (count - 1):.12g}" for step in range(count))
        return [f"{number} {unit}" if unit else float(number) for number in numbers]
    if re.fullmatch(rf"\s*{_NUMBER}(\s*:\s*{_NUMBER})+\s*", text):
        raise InputError(f"{text!r} is not a range; write START:STOP:COUNT, where COUNT is a whole number")
    return [_parse_value(item) for item in _split(text)]


def _split(text: str) -> list[str]:
    """At the commas outside brackets and quotes."""
    items, depth = [""], 0
    for token in re.findall(r'"(?:\\.|[^"\\])*"|.', text, re.DOTALL):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and not depth:
            items.append("")
        else:
            items[-1] += token
    return items


def _parse_value(text: str) -> Any:
    text = text.strip()
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if text.startswith(("[", "{", '"')):
        return parse_json(text)
    return float(text) if re.fullmatch(_NUMBER, text) else text or None


def _read_rows(path: Path) -> list[dict[str, Any]]:
    files = files_at(path, {}, [])
    if path.is_dir() or len(files) != 1:
        raise InputError(f"{path}: a table of cases is one CSV file; name that file")
    table, rows, problems = files[0].table(), [], Problems(str(path))
    if len(table.rows) < 2:
        raise InputError(f"{path}: there are no cases; write the parameters in one row, and a row for each case")
    header = table.rows[0][1]
    named = list(filter(None, header))
    if len(set(named)) < len(named):
        raise InputError(f"{path}: two columns have the same name; give each parameter once")
    for line, cells in table.below(0):
        with problems.at(f"line {line}"):
            rows.append({key: _cell(table, cell) for key, cell in zip(header, cells, strict=True) if key or cell})
    problems.raise_if_any()
    return rows


def _cell(table: Table, cell: str) -> Any:
    return table.number(cell) if re.fullmatch(r"[-+−]?[\d.,]+([eE][-+]?\d+)?", cell) else _parse_value(cell)
