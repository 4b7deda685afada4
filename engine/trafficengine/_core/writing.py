"""Files are written beside their place and then moved there, so a failure leaves what was there."""

import errno
import os
import shutil
import stat
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from trafficengine._core.errors import InputError
from trafficengine._core.guard import PathLike, current, is_among

FORMAT_VERSION = 1
RESULT, SCENARIO = (".nc",), (".toml", ".txt")
# Of the formats that are read or written, and the files that go with them.
KNOWN_SUFFIXES = (
    *RESULT, *SCENARIO, ".graphml", ".gml", ".xml", ".geojson", ".json", ".tntp", ".osm", ".pbf", ".sumocfg",
    ".gpkg", ".shp", ".shx", ".dbf", ".prj", ".cpg", ".fgb", ".csv", ".tsv", ".xlsx", ".xls", ".ods", ".omx",
    ".gz", ".bz2", ".xz", ".zip", ".html", ".htm", ".png", ".svg", ".pdf", ".jpg", ".jpeg", ".webp", ".gif",
)  # fmt: skip


def claim(path: PathLike, suffixes: Collection[str] = ()) -> Path:
    """Name an output before the work. From here on, the command may neither read it nor name it again."""
    guard = current()
    if is_among(path, guard.claimed):
        raise InputError(f"{path}: two outputs have this name; give each its own")
    check_writable(path, suffixes)
    guard.claimed.append(Path(path))
    return Path(path)


def check_writable(path: PathLike, suffixes: Collection[str] = ()) -> None:
    """`suffixes` are those of the format to be written. One that no format is known by will do too."""
    current().check(path)
    target = Path(os.path.realpath(path))
    if os.path.lexists(target) and not target.is_file():
        raise InputError(f"{path}: this is not a regular file; give the name of one to write")
    for suffix in (Path(path).suffix.lower(), target.suffix.lower()):
        if suffixes and suffix in KNOWN_SUFFIXES and suffix not in suffixes:
            raise InputError(f"{path}: {suffix} is the suffix of another format; end it with {next(iter(suffixes))}")
    if not target.parent.is_dir():
        folder = target.parent if Path(path).is_symlink() else Path(path).parent
        raise InputError(f"{path}: there is no folder {folder}; make it, or write elsewhere")
    if _is_read_only(target.parent):
        raise InputError(f"{path}: the folder cannot be written to; write elsewhere")
    if target.exists() and _is_read_only(target):
        raise InputError(f"{path}: the file is read-only; make it writable, or name another")


def _is_read_only(path: Path) -> bool:
    """Also for root, whom the system would let write."""
    return not (os.access(path, os.W_OK) and path.stat().st_mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH))


@contextmanager
def replacing(
    path: PathLike, suffixes: Collection[str] = (), make_way: Callable[[Path, Path], None] | None = None
) -> Iterator[Path]:
    """Gives a path to write. It takes the place of `path`, or of what that links to, if the block ends well.

    `make_way(old, new)` is called just before an existing file is replaced.
    """
    check_writable(path, suffixes)
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.stem[:50]}.{os.getpid()}.partial{Path(path).suffix[:20]}")
    try:
        if target.exists():
            _start_like(target, partial)
        yield partial
        if make_way and target.exists():
            make_way(target, partial)
        partial.replace(target)
        current().written.append(target)
    except (OSError, RuntimeError) as error:
        if cause := _why_unwritten(error, partial):
            raise OSError(f"{path}: could not be written ({cause}); make room, or write elsewhere") from error
        raise
    finally:
        with suppress(OSError):
            partial.unlink()


def _start_like(old: Path, new: Path) -> None:
    """An empty file with the owner and mode of the old one, so that a private file is at no moment public."""
    new.touch(0o600)
    status = old.stat()
    for user, group in ((-1, status.st_gid), (status.st_uid, -1)):
        with suppress(OSError, AttributeError):
            os.chown(new, user, group)
    with suppress(OSError):  # some file systems have no modes
        shutil.copymode(old, new)


def _why_unwritten(error: Exception, partial: Path) -> str | None:
    """None if the error is not the writing's. The NetCDF library names no cause, or a wrong one."""
    ours = isinstance(error, OSError) and error.errno and str(error.filename or partial) == str(partial)
    if not ours and not str(error).startswith("NetCDF: "):
        return None
    try:
        with partial.open("ab") as file:
            file.write(bytes(2**16))
    except OSError as again:
        error = again
    return getattr(error, "strerror", None) or f"{error}; perhaps {os.strerror(errno.ENOSPC).lower()}"
