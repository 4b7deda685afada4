"""Single values as files and graphs hold them, made into plain Python."""

import difflib
import math
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from itertools import chain
from typing import Any

from trafficengine._core.errors import InputError, Problems
from trafficengine._network.io.records import Values, column, keys_in
from trafficengine._network.io.survey import Point
from trafficengine.plugin._table import fold
from trafficengine.plugin._text import parse_json

_PLAIN = frozenset((float, int, str, list, dict))
_NAMES = frozenset(("road", "source", "target", "u", "v"))
_TEXT_KEYS = _NAMES | {"name", "highway", "crs", "folder", "geometry"}
_WORDS, _TABLES = frozenset(("through", "synthetic", "closed", "routing")), (dict, Mapping)
_BLANKS = frozenset(("nan", "NaN", "NAN", "None", "null", "NULL", "<NA>", "N/A", "n/a"))
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_WKT = re.compile(r"(?:srid=\d+;)?\s*(?:multi)?linestring\s*z?m?\s*\(+([^()]*)\)+", re.IGNORECASE)
_WKT_PARTS = re.compile(r"multilinestring\b", re.IGNORECASE)
_WKB_LINE = re.compile(r"010[25]0000[0-9a-f]0", re.IGNORECASE)
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def filled(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """A copy with folded keys and plain values, without those that stand for "no value"."""
    result = {}
    for stated, value in attributes.items():
        key, kind = fold(stated), type(value)
        if key != stated and key in attributes:
            continue
        if kind not in _PLAIN and hasattr(value, "tolist"):
            value = value.tolist()
            kind = type(value)
        if kind is float:
            if value == value:
                result[key] = value
        elif isinstance(value, str):
            if (value := value.strip()) and (key in _NAMES or value not in _BLANKS):
                result[key] = value
        elif value is not None:
            result[key] = value
    return result


def _are_labels(names: list[Any]) -> bool:
    try:
        return list(map(str.strip, names)) == names
    except TypeError:
        return False


def decode_text(values: Values, known: tuple[str, ...], place: str, problems: Problems) -> None:
    decode_all([values], known, lambda _: place, problems)


def decode_all(tables: list[Values], known: tuple[str, ...], place: Callable[[int], str], problems: Problems) -> None:
    """Turn JSON text, and numbers and truth values stored as text, into what they stand for. `place` names a table."""
    keys = keys_in(tables)
    for key in sorted(keys - _TEXT_KEYS):
        values = column(tables, key)
        for index, value in enumerate(values) if str in set(map(type, values)) else ():
            if type(value) is not str:
                continue
            if value.startswith(("[", "{")):
                try:
                    tables[index][key] = parse_json(value)
                except InputError as error:
                    if key in known:
                        problems.add(f"{place(index)}: {key}", str(error))
            elif key in known and _NUMBER.fullmatch(value):
                tables[index][key] = int(value) if value.isdigit() and len(value) < 16 else float(value)
    if "turns" in keys:
        _label_turns([table for table in tables if isinstance(table.get("turns"), _TABLES)])
    for table in tables if keys & _WORDS else ():
        for key in ("through", "synthetic", "closed"):
            if key in table and (answer := truth(table[key])) is not None:
                table[key] = answer
        if isinstance(table.get("routing"), str):
            table["routing"] = table["routing"].lower()


def _label_turns(tables: list[Values]) -> None:
    """Each gets a copy of its own."""
    stated = column(tables, "turns")
    labelled = _are_labels(list(chain.from_iterable(stated)))
    for table, turns in zip(tables, stated, strict=True):
        table["turns"] = dict(turns) if labelled else {label(name): turns[name] for name in turns}


def truth(value: object) -> bool | None:
    return _TRUTH.get(label(value).lower())


def label(value: object) -> str:
    """A name as text. Tables turn the node 12 into 12.0."""
    if type(value) is str:
        return value.strip()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).strip()


def bare_number(value: object) -> float | None:
    """The value of a finite number that carries no unit, else None."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return float(value) if abs(value) < 1e300 else None


def scaled(value: Any, factor: float) -> Any:
    """Multiply the bare numbers of a value, a schedule or a table by class."""
    if isinstance(value, Mapping):
        return {name: scaled(item, factor) for name, item in value.items()}
    if isinstance(value, list):
        return [[s[0], scaled(s[1], factor)] if isinstance(s, list) and len(s) == 2 else s for s in value]
    number = bare_number(value)
    return value if number is None else number * factor


def coordinate(value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not abs(number) < 1e12:
        raise InputError(f"{repr(value)[:40]} is not a coordinate; write a number like 12.5")
    return number


def points(geometry: Any) -> list[Point]:
    """A line in the plane, from a list of positions, its JSON, WKT, or a shapely LineString."""
    if hasattr(geometry, "wkt"):
        geometry = list(geometry.coords) if geometry.geom_type == "LineString" else geometry.wkt
    if isinstance(geometry, str):
        if match := _WKT.fullmatch(geometry):
            geometry = [position.split() for position in match[1].split(",")]
        elif geometry.startswith(("[", "{")):
            geometry = parse_json(geometry)
        else:
            geometry = _merged(geometry) or geometry
    if isinstance(geometry, Mapping):  # GeoJSON's
        parts = geometry.get("coordinates", geometry)
        several = geometry.get("type") == "MultiLineString" and isinstance(parts, list)
        geometry = [position for part in parts if isinstance(part, list) for position in part] if several else parts
    try:
        line = [[float(position[0]), float(position[1])] for position in geometry]
    except (TypeError, ValueError, LookupError, OverflowError):
        line = []
    if len(line) < 2 or isinstance(geometry[0], str) or not sum(abs(x) + abs(y) for x, y in line) < 1e15:
        raise InputError(f"{repr(geometry)[:60]} is not a line; write two or more positions as [[x, y], ...]")
    return line


def _merged(text: str) -> list[Point]:
    """The positions of a line in several parts as WKT, or of any line as hexadecimal WKB."""
    import shapely

    if _WKT_PARTS.match(text):
        shape = shapely.from_wkt(text, on_invalid="ignore")
    else:
        shape = shapely.from_wkb(text, on_invalid="ignore") if _WKB_LINE.match(text) else None
    return shapely.get_coordinates(shape).tolist()


@lru_cache(maxsize=4096)
def resembles(key: str, known: tuple[str, ...]) -> bool:
    """Whether a key among foreign ones is ours, or looks like a slip for one of ours."""
    return any(abs(len(key) - len(match)) < 2 for match in difflib.get_close_matches(key, known, cutoff=0.82))
