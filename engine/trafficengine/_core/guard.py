"""Knows what a command reads and what it means to write, and keeps the two apart.

Whichever is learnt second raises the error, so a command fails before its work in whatever order it names its files.
"""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from trafficengine._core.errors import InputError

PathLike = str | os.PathLike[str]

_SAMPLE = 2**16  # bytes of a file by which it is known again


@dataclass
class Guard:
    say: Callable[[str], None] | None = None  # where a user is listening
    read: list[Path] = field(default_factory=list)
    claimed: list[Path] = field(default_factory=list)  # to be written
    written: list[Path] = field(default_factory=list)
    behind: set[str] = field(default_factory=set)  # the marks of the files that the results read were made from
    aside: list[Path] = field(default_factory=list)  # inputs that may be replaced, once they are moved aside

    def check(self, output: PathLike) -> None:
        if is_among(output, self.written + self.aside):
            return
        if is_among(output, self.read):
            raise InputError(f"{output}: this would overwrite an input; name another file to write")
        # A result is made to be replaced by the next, even if a later one was made from it.
        if self.behind and Path(output).suffix != ".nc" and self.behind.intersection(marks([output])):
            raise InputError(f"{output}: this would overwrite a file that the result was made from; name another")


_current: ContextVar[Guard | None] = ContextVar("guard", default=None)


def current() -> Guard:
    """Outside `guarded`, one that is forgotten at once."""
    return _current.get() or Guard()


@contextmanager
def guarded(say: Callable[[str], None] | None = None) -> Iterator[None]:
    """One command, or one call of its Python twin. Inside another, it is part of that."""
    token = _current.set(_current.get() or Guard(say))
    try:
        yield
    finally:
        _current.reset(token)


def note_read(path: PathLike | None = None, behind: Iterable[str] = ()) -> None:
    """`behind` are the marks of the files that this one was made from."""
    guard = current()
    if path is not None and Path(path) not in guard.read and not is_among(path, guard.written):
        guard.read.append(Path(path))
    guard.behind.update(behind)
    for output in guard.claimed:
        guard.check(output)


def note_named(settings: Any, folder: Path) -> None:
    """Only an add-on knows which of its settings it will read as files, so any that names one counts."""
    if isinstance(settings, Mapping | list):
        for each in settings.values() if isinstance(settings, Mapping) else settings:
            note_named(each, folder)
    elif isinstance(settings, str | Path) and os.path.isfile(folder / settings):
        note_read(folder / settings)


def is_among(path: PathLike, others: Iterable[PathLike]) -> bool:
    """By any name or link, and whether or not it exists yet."""

    def same(other: PathLike) -> bool:
        try:
            return os.path.samefile(path, other)
        except OSError:
            return os.path.realpath(path) == os.path.realpath(other)

    return any(map(same, others))


def marks(paths: Iterable[PathLike]) -> Iterator[str]:
    """Two hashes that identify each file and reveal no path: one survives editing it, the other moving its folder."""
    for path in map(os.path.realpath, filter(os.path.isfile, paths)):
        try:
            with open(path, "rb") as file:
                content = os.fsencode(f"{os.path.basename(path)} {os.path.getsize(path)} ") + file.read(_SAMPLE)
        except OSError:
            continue
        yield from (hashlib.sha256(each).hexdigest()[:12] for each in (os.fsencode(path), content))
