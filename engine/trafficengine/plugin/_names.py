"""Identifiers as pandas, R and spreadsheets leave them."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from decimal import Decimal
from functools import cached_property

_WHOLE = re.compile(r"'?0*(\d+?)(?:[.,]0{1,2}|\.0{4,})?")
_SCIENTIFIC = re.compile(r"\de\+?\d{1,2}")  # more digits than one may have been rounded, which cannot be undone


class Names:
    """Finds the name that a table means, also where its case has changed, or 7 has become 7.0 or 007.

    `known` holds the names, or a mapping from each to what `find` returns for it.
    """

    def __init__(self, known: Iterable[str] | Mapping[str, str]) -> None:
        self.exact = dict(known) if isinstance(known, Mapping) else {name: name for name in known}

    def find(self, text: str) -> str | None:
        """The name that `text` means. None if there is no such name, or if it could be several."""
        return self.exact.get(text) or self._loose.get(_loosely(text))

    @cached_property
    def _loose(self) -> dict[str, str | None]:
        found: dict[str, str | None] = {}
        for name, meaning in self.exact.items():
            key = _loosely(name)
            found[key] = meaning if found.get(key, meaning) == meaning else None
        return found


def _loosely(name: str) -> str:
    text = unicodedata.normalize("NFKC", name[:200]).casefold()
    if _SCIENTIFIC.fullmatch(text):
        return f"{Decimal(text):f}"
    return match[1] if (match := _WHOLE.fullmatch(text)) else text
