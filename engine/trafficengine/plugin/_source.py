"""A file to read: on disk or in a zip, packed or not, within the limits on size."""

import importlib
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property, partial
from lzma import LZMAError
from pathlib import Path, PurePosixPath
from typing import IO, Any

from trafficengine._core.errors import InputError, suggest
from trafficengine._core.guard import note_read
from trafficengine.plugin import _workbook
from trafficengine.plugin._table import Table, fold
from trafficengine.plugin._text import WARNING, decode, marked_encoding, option, parse_json, unread_notes

MAX_BYTES = 2**30  # of one file, on disk or unpacked
MAX_PACKING = 200  # how many times its packed size a file may take up,
ALWAYS_UNPACKED = 2**25  # once it is larger than this
MAX_MEMBERS = 10_000  # files in a zip

_HEAD = 2**16
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_PACKERS = {b"\x1f\x8b": "gzip", b"BZh9": "bz2", b"\xfd7zXZ": "lzma"}
_DAMAGE = (OSError, EOFError, zlib.error, LZMAError, zipfile.BadZipFile, NotImplementedError, UnicodeError)


@dataclass(eq=False)
class Source:
    """One file, already unpacked. Its methods raise InputError with the file's name."""

    name: str  # for messages
    _open: Callable[[], IO[bytes]]
    _packed_size: int
    _folder: Callable[[], list["Source"]] = list
    path: Path | None = None  # where it is a file of its own on disk
    _options: Mapping[str, Any] = field(default_factory=dict)
    _notes: list[str] = field(default_factory=list)

    @property
    def filename(self) -> str:
        """The last part of the name, in lower case and without `.gz`."""
        return Path(self.name).name.lower().removesuffix(".gz")

    def note(self, sentence: str) -> None:
        """Tell the user of an assumption or an omission, in one `sentence`."""
        self._notes.append(sentence)

    def warn(self, sentence: str) -> None:
        """Tell the user, in one `sentence`, that the file was probably not read as it is meant."""
        self.note(WARNING + sentence)

    def unread(
        self, what: str, counts: Mapping[str, int], *, harmless: bool | re.Pattern[str] = False, remedy: str = ""
    ) -> None:
        """Name `what` the file holds and the reader did not use, such as its "elements", with the `counts` of each.

        It is a warning, but for what cannot change the traffic: all if `harmless` is true, or the names that fit it in
        lower case. `remedy` tells the user what to do about it.
        """
        self._notes += unread_notes(f"{what} of {Path(self.name).name}", counts, harmless, remedy)

    def beside(self, *patterns: str) -> list["Source"]:
        """The files in the same folder whose `filename` fits one of the `patterns`, such as `*_node*`."""
        return [file for file in self._folder() if any(fnmatchcase(file.filename, p) for p in patterns)]

    def holding(self, data: bytes) -> "Source":
        """A file that is embedded in this one, and has the bytes `data`."""
        return replace(self, _open=partial(io.BytesIO, data), _packed_size=len(data), path=None)

    @cached_property
    def head(self) -> bytes:
        """The first 64 KiB, unpacked."""
        with self._stream() as stream:
            return stream.read(_HEAD)

    @property
    def opening(self) -> str:
        """The start of the file as text in lower case: enough to tell its format."""
        text = self.head.decode(marked_encoding(self.head) or "utf-8", errors="replace")
        return text.lstrip("\ufeff").lstrip().lower()

    def data(self) -> bytes:
        """All the bytes. They are counted first, so a file over the limit takes no memory."""
        note_read(self.path)
        self.check_size(self._packed_size)
        size = 0
        with self._stream() as stream:
            while chunk := stream.read(2**20):
                size += len(chunk)
                self.check_size(size)
        with self._stream() as stream:
            return stream.read(size)

    def check_size(self, size: int) -> None:
        """Refuse the file if its unpacked `size`, in bytes, is more than the limits allow."""
        if size > min(MAX_BYTES, max(ALWAYS_UNPACKED, MAX_PACKING * self._packed_size)):
            raise InputError(
                f"{self.name}: too large: the limit is {MAX_BYTES // 2**20} MiB, and {MAX_PACKING} times "
                "the size of a packed file; export a smaller area, or unpack the file yourself"
            )

    def text(self) -> str:
        """The whole file as text. If its encoding had to be assumed, a note says so."""
        return self._decoded()[0]

    def json(self) -> Any:
        """The whole file, parsed as JSON."""
        text, doubt = self._decoded()
        with self._named(doubt):
            return parse_json(text)

    def table(self) -> Table:
        """The file as CSV or as a spreadsheet, for its `records(required_columns)` and their `number(cell)`."""
        tables = self.tables()
        return tables[self.choice("sheet", tables)]

    def tables(self) -> dict[str, Table]:
        """The sheets that hold anything, by name, or the one that the user chose. CSV is one sheet with no name."""
        decimal = self.option("decimal")
        if not self.is_workbook:
            return {"": Table(self.name, self.text(), decimal)}
        if self.head.startswith(_ZIP):
            parts = [part.data() for part in _members(self, _archive(self), whole=True)]
            with self._named():
                _workbook.check_extent(parts)
        data = self.data()
        with self._named():
            tables = {name: Table(f"{self.name}, sheet {name}", rows, decimal) for name, rows in _workbook.sheets(data)}
        filled = {name: table for name, table in tables.items() if table.rows}
        if not filled:
            raise InputError(f"{self.name}: its sheets are empty; fill one in")
        if self.option("sheet") is None or len(filled) == 1:
            return filled
        return {(chosen := self.choice("sheet", filled)): filled[chosen]}

    @cached_property
    def is_workbook(self) -> bool:
        """Whether the file is a spreadsheet."""
        if self.head.startswith(_ZIP):
            return _workbook.is_workbook(_archive(self))
        return self.head.startswith(_workbook.OLD_EXCEL)

    def option(self, name: str) -> Any:
        """The value of the reading option of this `name`, such as "tolls", or None."""
        return self._options.get(name)

    def choice(self, name: str, among: Collection[str]) -> str:
        """Which `among` the sheets, layers or matrices the option `name` picks. One alone needs no option."""
        wanted = self.option(name)
        if len(among) == 1 and (wanted is None or name == "sheet"):  # a sheet's name may be meant for another file
            return next(iter(among))
        if wanted is None:
            raise InputError(f"{self.name}: holds {', '.join(list(among)[:20])}; choose one with {option(name)}")
        found = [each for each in among if each == wanted] or [each for each in among if fold(each) == fold(wanted)]
        if not found:
            raise InputError(f"{self.name}: has no {name} {wanted!r}, as {option(name)} says; {suggest(wanted, among)}")
        return found[0]

    def _decoded(self) -> tuple[str, str]:
        """The text, and the note on its code page if that was assumed."""
        data, doubt = self.data(), ""
        with self._named():
            text, word = decode(data, self._options.get("encoding"))
        if word:
            doubt = (
                f"{Path(self.name).name} is not UTF-8 and was read as Windows-1252, as in {word!r}; "
                f"if that looks wrong, set {option('encoding')}."
            )
            self.note(doubt)
        return text, doubt

    @contextmanager
    def _named(self, *likely_causes: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            problems = (f"{self.name}: {problem}" for problem in error.problems)
            raise InputError(*filter(None, likely_causes), *problems) from None

    @contextmanager
    def _stream(self) -> Iterator[IO[bytes]]:
        with _readable(self.name), ExitStack() as stack:
            try:
                stream = stack.enter_context(self._open())
            except InputError:
                raise
            except ValueError as error:  # a zip's directory points outside it
                raise zipfile.BadZipFile(error) from None
            start = stream.read(8)
            stream.seek(0)
            for magic, module in _PACKERS.items():
                if start.startswith(magic):
                    stream = stack.enter_context(importlib.import_module(module).open(stream))
            yield stream


def text_source(name: str, text: str) -> Source:
    return Source(name, io.BytesIO, 0).holding(text.encode())


def files_at(path: Path, options: Mapping[str, Any], notes: list[str]) -> list[Source]:
    """The file at `path`, or the files of the folder or zip there. Their notes gather in `notes`."""

    def on_disk(file: Path) -> Source:
        beside = partial(in_folder, file.parent)
        return Source(str(file), lambda: file.open("rb"), file.stat().st_size, beside, file, options, notes)

    def in_folder(folder: Path) -> list[Source]:
        with _readable(str(folder)):
            return [on_disk(file) for file in sorted(folder.iterdir()) if file.is_file() and _shown(file.name)]

    with _readable(str(path)):
        if "\0" in str(path) or not path.exists():
            raise InputError(f"{path}: no such file; check the name and the folder")
        if path.is_dir():
            return in_folder(path)
        if not path.is_file():
            raise InputError(f"{path}: not a regular file; save the data to a file first")
        note_read(path)
        file = on_disk(path)
        return _members(file, _archive(file)) if file.head.startswith(_ZIP) and not file.is_workbook else [file]


def _archive(file: Source) -> zipfile.ZipFile:
    with _readable(file.name):
        return zipfile.ZipFile(io.BytesIO(file.data()))


def _members(file: Source, archive: zipfile.ZipFile, whole: bool = False) -> list[Source]:
    """`whole`: another program will unpack them all, so the limit on size holds for their sum."""
    members = [member for member in archive.infolist() if not member.is_dir() and (whole or _shown(member.filename))]
    if len(members) > MAX_MEMBERS:
        raise InputError(f"{file.name}: holds more than {MAX_MEMBERS} files, the limit; unpack the network")
    if whole:
        file.check_size(sum(member.file_size for member in members))
    elif "[Content_Types].xml" in archive.namelist():
        raise InputError(f"{file.name}: this is a document or a presentation; save its table as CSV or Excel")
    folders: dict[PurePosixPath, list[Source]] = {}
    for member in members:
        # Only these two methods unpack a piece at a time, which the limit on size relies on.
        if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{file.name}: encrypted, or packed by an unusual method; unpack it first")
        folder = folders.setdefault(PurePosixPath(member.filename).parent, [])
        name, size = f"{file.name}/{member.filename}", min(member.compress_size, file._packed_size)
        opener = partial(archive.open, member)
        folder.append(replace(file, name=name, _open=opener, _packed_size=size, _folder=folder.copy, path=None))
    return [source for folder in folders.values() for source in folder]


def _shown(name: str) -> bool:
    return not PurePosixPath(name).name.startswith(".") and not name.startswith("__MACOSX")


@contextmanager
def _readable(name: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{name}: cannot be read ({cause}); check that it is whole and yours to read") from None
