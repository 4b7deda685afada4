"""Finds the roads that an edit's `where` describes."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from trafficengine._core.errors import InputError, suggest
from trafficengine._core.units import quantity
from trafficengine._network.io.areas import mostly_within
from trafficengine._network.io.bays import WholeRoad, whole_roads
from trafficengine._network.io.records import Records, keys_in
from trafficengine._network.io.values import label
from trafficengine._network.keys import ROADS
from trafficengine.plugin._table import fold
from trafficengine.plugin._text import WARNING

_IDS = ("road", "source", "target")  # in which the case of a letter counts
_UNSTATED = {"closed": False}
_LETTERS = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "ð": "d", "ı": "i", "æ": "ae", "œ": "oe", "’": "'"})


def select(records: Records, where: Mapping[str, Any], folder: Path, notes: list[str]) -> list[WholeRoad]:
    """Those for which all conditions hold. There is at least one."""
    every = whole_roads(records)
    chosen, known = every, sorted(keys_in(records.roads).union(_IDS, _UNSTATED, ["within"]))
    for key, wanted in where.items():
        if fold(key) not in known:
            raise InputError(f"where: no road has the attribute {key!r}; {suggest(key, known)}")
        try:
            if fold(key) == "within":
                inside = mostly_within(wanted, [road.line for road in every], records.settings.get("crs"), folder)
                found = {road for road, within in zip(every, inside, strict=True) if within}
            else:
                found = _having(every, fold(key), wanted, notes)
        except InputError as error:
            raise InputError(f"where.{key}: {error}") from None
        if not (both := [road for road in chosen if road in found]):
            raise InputError(
                f"no road matches all of `where`: of the {len(chosen):,} that match the conditions before `{key}`, "
                "none matches that one too; leave a condition out, or write two edits"
            )
        chosen = both
    return chosen


def _having(roads: list[WholeRoad], key: str, wanted: Any, notes: list[str]) -> set[WholeRoad]:
    """Any of a list's values will do. One of them that no road has is warned of."""
    values = {road: _values(road, key) for road in roads}
    found, missed = set[WholeRoad](), []
    for item in wanted if isinstance(wanted, list | tuple | set) else [wanted]:
        fits = _test(key, item)
        if own := [road for road in roads if any(map(fits, values[road]))]:
            found.update(own)
        else:
            missed.append(f"no road has the {key} {item!r}; {_nearest(item, values)}")
    if not found:
        raise InputError(missed[0] if missed else "the list is empty; give a value")
    notes += [f"{WARNING}A value in an edit's `where` matches nothing: {each}" for each in missed]
    return found


def _values(road: WholeRoad, key: str) -> list[Any]:
    """A road that is merged from several streets answers to each of their names."""
    own = {"source": road.source, "target": road.target, "length": road.length}
    value = own[key] if key in own else road.values.get(key, _UNSTATED.get(key))
    if key == "name" and isinstance(value, str):
        return [value, *value.split(" / ")]
    parts = value.values() if isinstance(value, Mapping) else value if isinstance(value, list) else [value]
    return [part for part in parts if isinstance(part, str | int | float)]


def _test(key: str, wanted: Any) -> Callable[[Any], bool]:
    if not isinstance(wanted, str | int | float):
        raise InputError(f"{repr(wanted)[:80]} is no value to look for; give a text, a number, or a list of them")
    spelt = label if key in _IDS else lambda value: _plain(label(value))
    parts = spelt(wanted).split("*")
    # Atomic groups keep the search linear, however many stars there are.
    middle = "".join(f"(?>.*?{re.escape(part)})" for part in parts[1:-1])
    pattern = re.compile(re.escape(parts[0]) + (f"{middle}.*{re.escape(parts[-1])}" if parts[1:] else ""), re.DOTALL)
    if key in ROADS and (ROADS[key].form and key != "closed") and not parts[1:]:
        kind = ROADS[key].rule.kind
        amount = quantity(wanted, kind)

        def is_equal(value: Any) -> bool:
            with suppress(InputError):
                return abs(quantity(value, kind) - amount) <= 1e-3 * amount
            return False

        return is_equal
    return lambda value: bool(pattern.fullmatch(spelt(value)))


@lru_cache(maxsize=2**16)
def _plain(text: str) -> str:
    """Without case, accents and doubled spaces."""
    letters = unicodedata.normalize("NFKD", text.casefold().translate(_LETTERS))
    return " ".join("".join(letter for letter in letters if not unicodedata.combining(letter)).split())


def _nearest(wanted: Any, values: Mapping[WholeRoad, list[Any]]) -> str:
    known = {_plain(label(value)): label(value) for each in values.values() for value in each}
    text = _plain(label(wanted)).replace("*", "")
    close = difflib.get_close_matches(text, known, n=1) or [name for name in known if text in name]
    return f"did you mean {known[close[0]]!r}?" if close else suggest(wanted, sorted(known.values()))
