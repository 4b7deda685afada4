"""Bytes to text and text to JSON, however the file was saved."""

import codecs
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pydantic_core import from_json

from trafficengine._core.errors import InputError

WARNING = "Warning: "  # a note that starts so is shown as a warning
MOST_HARMLESS = 15  # of the unused things that a note lists
MAX_NESTING = 100
TOO_DEEP = f"it is nested more than {MAX_NESTING} levels deep, which is the limit; is it the right file?"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding\s*=\s*["']([\w.-]+)""", re.IGNORECASE)
_BRACKETS = bytes.maketrans(b"{}", b"[]")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def option(name: str) -> str:
    """How to set a reading option, for a message."""
    return f"--{name.replace('_', '-')} (or {name} under [read])"


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > 4 * min(even, odd) + len(data[:400]) // 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decode(data: bytes, stated: str | None) -> tuple[str, str]:
    """The text with plain line ends, and a word of it whose code page had to be assumed, if any."""
    declared = match[1].decode() if (match := _DECLARED.match(data)) else "utf-8"
    marked, doubtful = marked_encoding(data), ""
    for encoding in [marked] if marked else ["utf-8", stated or declared]:
        with suppress(UnicodeError, LookupError):
            text = data.decode(encoding)
            break
    else:
        if marked and marked != "utf-8":
            raise InputError(f"it starts as {marked} text, but is damaged or cut short; save it again")
        if stated:
            raise InputError(f"it is not {stated} text; give its true code page with {option('encoding')}")
        text, doubtful = _as_western(data)
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n"), doubtful


def _as_western(data: bytes) -> tuple[str, str]:
    """Read the bytes that are not UTF-8 as Windows-1252, so that a stray one spoils nothing else."""
    escaped = data.decode("utf-8", errors="surrogateescape")
    western = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="ignore") or chr(byte) for byte in range(128, 256)}
    word = re.search(r"\w{0,10}[\udc80-\udcff][\w\udc80-\udcff]{0,10}", escaped)
    return escaped.translate(western), word[0].translate(western) if word else ""


def check_nesting(text: str) -> None:
    """Refuse deeply nested brackets before a recursive parser meets them."""
    brackets = text.encode(errors="replace").translate(_BRACKETS, _NOT_BRACKETS)
    for _ in range(MAX_NESTING):
        brackets = brackets.replace(b"[]", b"")
    if b"[]" in brackets:
        raise InputError(TOO_DEEP)


_DECODER = json.JSONDecoder(strict=False)


def parse_json(text: str) -> Any:
    if len(text) > 2 * MAX_NESTING:
        check_nesting(text)
    try:
        return from_json(text)
    except (ValueError, TypeError):
        pass  # Python's own parser is slower, but forgives more, and says more
    try:
        return _DECODER.decode(text)
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    except json.JSONDecodeError as error:
        near = text[max(0, error.pos - 20) : error.pos + 20]
        raise InputError(
            f"not valid JSON at line {error.lineno}, column {error.colno}, near {near!r}: {error.msg}; "
            "names need double quotes, brackets must close, and no comma may follow the last item"
        ) from None
    except ValueError:
        raise InputError("it holds a number with thousands of digits; shorten it") from None


def not_read(what: str, counts: Mapping[str, int], most: int | None = None) -> str:
    """The sentence that lists unused things, the commonest first. A count of 0 stands for one that was not counted."""
    ranked = sorted(counts.items(), key=lambda pair: (-pair[1], pair[0]))
    shown = [f"{name[:80]} ({count:,})" if count else name[:80] for name, count in ranked[:most]]
    more = f", and {len(ranked) - len(shown):,} more" if len(shown) < len(ranked) else ""
    return f"These {what} are not used: {', '.join(shown)}{more}."


def unread_notes(what: str, counts: Mapping[str, int], harmless: bool | re.Pattern[str], remedy: str = "") -> list[str]:
    """A warning that lists all that may change the traffic, and a short note of what is known not to."""
    known = {
        name: count
        for name, count in counts.items()
        if (harmless if isinstance(harmless, bool) else harmless.fullmatch(name[:200].lower()))
    }
    others = {name: count for name, count in counts.items() if name not in known}
    warnings = [f"{WARNING}{not_read(what, others)} {remedy}".strip()] if others else []
    return warnings + ([not_read(what, known, MOST_HARMLESS)] if known else [])
