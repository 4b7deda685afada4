"""Finds the network among the files given, and the reader for it, by content."""

from collections.abc import Sequence
from difflib import SequenceMatcher
from pathlib import Path

from trafficengine._errors import InputError
from trafficengine.plugin import Reader, Source
from trafficengine.plugin._text import option

_TO_GEOJSON = "export its roads as GeoJSON, with QGIS or ogr2ogr"
_FROM_OSM = "make GraphML of it with OSMnx, or GeoJSON with osmium export"
# How the formats that are not read begin, and what to do about each.
_UNREAD = (
    ((b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05", b"ccopy_reg\n", b"(dp0\n", b"(lp0\n"),
     "this is a Python pickle, which could run code and is never opened; "
     "save the graph with osmnx.save_graphml or networkx.write_graphml"),
    ((b"\x00\x00\x27\x0a",), f"this is a shapefile; {_TO_GEOJSON}"),
    ((b"SQLite format",), f"this is a GeoPackage or another database; {_TO_GEOJSON}"),
    ((b"\x00\x00\x00\x0d\x0a\x09OSM", b"\x00\x00\x00\x0e\x0a\x09OSM"), f"this is OSM PBF; {_FROM_OSM}"),
    ((b"PK\x03\x04", b"\x1f\x8b"), "this is an archive in an archive, nested beyond the limit; unpack it"),
    ((b"version https://git-lfs",), "this is a Git LFS pointer; fetch the file itself with git lfs pull"),
    ((b"graph [", b"graph\n["), "this is GML, not GraphML; save it with networkx.write_graphml"),
)  # fmt: skip


def find_network(path: Path, files: list[Source], readers: Sequence[Reader], forced: bool) -> tuple[Reader, Source]:
    """`files` are what `path` holds. `forced`: the user chose the one reader."""
    found = _recognised(files, readers)
    if not found and len(files) == 1:
        found = _main_files(files[0], readers)
        if forced and not found:
            return readers[0], files[0]
    # The folder of a format with several files may also hold results and conversions.
    found = [pair for pair in found if pair[0].companions] or found
    if len(found) == 1:
        return found[0]
    if found:
        names = ", ".join(Path(source.name).name for _, source in found[:8])
        raise InputError(f"{path}: holds several networks ({names}); give the path of one")
    raise InputError(f"{path}: {_why_unread(files, readers)}")


def _recognised(files: list[Source], readers: Sequence[Reader]) -> list[tuple[Reader, Source]]:
    found = []
    for file in files:
        opening = file.opening
        if reader := next((reader for reader in readers if reader.recognises(opening)), None):
            found.append((reader, file))
    return found


def _main_files(file: Source, readers: Sequence[Reader]) -> list[tuple[Reader, Source]]:
    """The networks that `file` is a companion of: those beside it whose names are most like its own."""
    owners = [r for r in readers if any(other.name == file.name for other in file.beside(*r.companions))]
    found = _recognised(file.beside("*"), owners) if owners else []
    likeness = [SequenceMatcher(None, file.filename, main.filename).ratio() for _, main in found]
    return [pair for pair, shared in zip(found, likeness, strict=True) if shared == max(likeness)]


def _why_unread(files: list[Source], readers: Sequence[Reader]) -> str:
    for file in files:
        for starts, advice in _UNREAD:
            if file.head.startswith(starts):
                return advice
        if "<osm" in file.opening[:500] or '"elements"' in file.opening[:1000]:
            return f"this is raw OpenStreetMap data; {_FROM_OSM}"
    if not any(file.opening for file in files):
        return "it is empty; export or download the network again"
    names = ", ".join(reader.name for reader in readers)
    return f"not a network in a known format ({names}); if it is one, name it with {option('format')}"
