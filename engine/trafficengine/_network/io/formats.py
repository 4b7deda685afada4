"""Finds the network or the trip table among the files given, and the reader for it, by content."""

from collections.abc import Sequence
from difflib import SequenceMatcher
from fnmatch import fnmatchcase
from pathlib import Path

from trafficengine._core.errors import InputError
from trafficengine._network.io.unread import why_unread
from trafficengine.plugin import Reader, Source, TripReader
from trafficengine.plugin._registry import Registry
from trafficengine.plugin._text import option


def find_network(path: Path, files: list[Source], registry: Registry, format: str | None) -> tuple[Reader, Source]:
    """`files` are what `path` holds. `format` names the reader, if the user chose one."""
    offered = [registry.find("reader", format)] if format else registry.all("reader")
    readers = [reader for reader in offered if not isinstance(reader, TripReader)]
    if not readers:
        raise InputError(f"{option('format')}: {format!r} is a format of trip tables, which need no naming")
    found = _recognised(files, readers)
    if not found and len(files) == 1:
        found = _main_files(files[0], readers)
        if format and not found:
            return readers[0], files[0]
    # The folder of a format with several files may also hold results and conversions, and any may hold trips.
    found = [pair for pair in found if pair[0].companions] or found
    found = [pair for pair in found if any(fnmatchcase(pair[1].filename, name) for name in pair[0].main)] or found
    found = [pair for pair in found if format or not _trip_format(pair[1], registry)] or found
    if len(found) == 1:
        return found[0]
    if found:
        names = ", ".join(Path(source.name).name for _, source in found[:8])
        raise InputError(f"{path}: holds several networks ({names}); give the path of one")
    raise InputError(f"{path}: {_why_no_network(files, readers, registry)}")


def find_trips(name: str, files: list[Source], registry: Registry) -> tuple[TripReader, Source]:
    if len(files) != 1:
        raise InputError(f"{name}: holds {len(files):,} files; give the trip table itself")
    if reader := _trip_format(files[0], registry):
        return reader, files[0]
    general = [reader for reader in _trip_readers(registry) if not reader.recognises]
    if (why := why_unread(files[0])) or not general:
        raise InputError(f"{files[0].name}: {why or 'not a trip table in a known format'}")
    return general[0], files[0]


def trip_columns(registry: Registry) -> list[str]:
    """The columns of trip tables that the option `attribute` may rename."""
    return [column for reader in _trip_readers(registry) for column in reader.columns]


def _trip_readers(registry: Registry) -> list[TripReader]:
    return [reader for reader in registry.all("reader") if isinstance(reader, TripReader)]


def _trip_format(file: Source, registry: Registry) -> TripReader | None:
    opening = file.opening
    return next((it for it in _trip_readers(registry) if it.recognises and it.recognises(opening)), None)


def _recognised(files: list[Source], readers: Sequence[Reader]) -> list[tuple[Reader, Source]]:
    found = []
    for file in files:
        try:
            opening = file.opening
        except InputError:
            if len(files) == 1:
                raise
            continue  # a damaged file beside a network does not stop it
        if reader := next((reader for reader in readers if reader.recognises(opening)), None):
            found.append((reader, file))
    return found


def _main_files(file: Source, readers: Sequence[Reader]) -> list[tuple[Reader, Source]]:
    """The networks that `file` is a companion of: those beside it whose names are most like its own."""
    owners = [r for r in readers if any(other.name == file.name for other in file.beside(*r.companions))]
    found = _recognised(file.beside("*"), owners) if owners else []
    likeness = [SequenceMatcher(None, file.filename, main.filename).ratio() for _, main in found]
    return [pair for pair, shared in zip(found, likeness, strict=True) if shared == max(likeness)]


def _why_no_network(files: list[Source], readers: Sequence[Reader], registry: Registry) -> str:
    if why := next(filter(None, map(why_unread, files)), None):
        return why
    if not any(file.opening for file in files):
        return "it is empty; export or download the network again"
    if any(file.is_workbook or _trip_format(file, registry) for file in files):
        return f"this is a trip table or a spreadsheet, and no network; give a network, with {option('demand')}"
    names = ", ".join(reader.name for reader in readers)
    return f"not a network in a known format ({names}); if it is one, name it with {option('format')}"
