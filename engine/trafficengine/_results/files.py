"""Writing and opening NetCDF results."""

import itertools
import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from trafficengine._core.errors import InputError
from trafficengine._core.guard import current, is_among, marks, note_read
from trafficengine._core.writing import FORMAT_VERSION, RESULT, PathLike, replacing
from trafficengine._results.opened import let_go, open_lazily

if TYPE_CHECKING:
    import xarray as xr

_QUICKLY_MADE = ("run", "gradient", "compare", "sweep")  # a sweep keeps its cases


def save(result: "xr.Dataset", path: PathLike) -> None:
    """Write any `result` to `path` as compressed NetCDF-4.

    An existing file is replaced only once the new one is whole.
    """
    from trafficengine._results.netcdf import write_variables

    with replacing_result(path) as partial:
        write_variables(result, partial, "w")


def replacing_result(path: PathLike) -> AbstractContextManager[Path]:
    return replacing(path, RESULT, _move_aside)


def _move_aside(old: Path, new: Path) -> None:
    """Commands share one default name, and a search may have taken hours. Python callers name each file themselves."""
    let_go(old)
    guard = current()
    if not guard.say or (kind := _kind_of(old)) is None:
        return
    if is_among(old, guard.aside) or kind not in (*_QUICKLY_MADE, _kind_of(new)):
        names = (f"{old.stem}.{kind}{f'-{number}' * (number > 1)}{old.suffix}" for number in itertools.count(1))
        free = (path for path in map(old.with_name, names) if not os.path.lexists(path))
        place = old.rename(next(path for path in free if not is_among(path, guard.claimed)))
        guard.say(f"Moved the earlier result of `{kind}` from {old.name} to {os.path.relpath(place)}")


def _kind_of(path: Path) -> str | None:
    kind = str(header_of(path).get("kind", ""))
    return kind if kind.isidentifier() else None


def header_of(path: PathLike) -> dict[str, Any]:
    """A result's attributes. Any other file has none."""
    with suppress(OSError, RuntimeError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                if file.read(4) == b"\x89HDF":
                    import netCDF4

                    with netCDF4.Dataset(path) as result:
                        return vars(result) if "format_version" in result.ncattrs() else {}
    return {}


def note_input(path: PathLike | None, header: Mapping[Any, Any] | None = None) -> None:
    """If it is a result, the files that it was made from are as safe as it is."""
    header = header_of(path) if header is None and path else header or {}
    source = str(header.get("title", "")).partition(" of ")[2]  # all that older results say of them
    note_read(path, str(header["inputs"]).split() if "inputs" in header else marks([source]))


def input_marks(source: str) -> str:
    """What a result keeps of the files that it is made from, so that no view of it replaces one."""
    guard = current()
    return " ".join(sorted({*marks([source, *guard.read]), *guard.behind}))


def open_result(result: "xr.Dataset | PathLike") -> "xr.Dataset":
    """A result, from its file if that is what is given. Values are read when they are used."""
    opened = open_unguarded(result)
    note_input(None if opened is result else cast(PathLike, result), opened.attrs)
    return opened


@contextmanager
def reading(result: "xr.Dataset | PathLike") -> Iterator["xr.Dataset"]:
    """A file is closed again afterwards, so that the next run can replace it."""
    opened = open_result(result)
    try:
        yield opened
    finally:
        if opened is not result:
            opened.close()


def open_unguarded(result: "xr.Dataset | PathLike") -> "xr.Dataset":
    """For a file that is the program's own to replace."""
    import xarray as xr

    place = "the dataset" if isinstance(result, xr.Dataset) else os.fspath(result)
    if not isinstance(result, xr.Dataset):
        try:
            result = open_lazily(result)
        except (OSError, ValueError) as error:
            cause = "it is not NetCDF" if Path(place).exists() else "there is no such file"
            raise InputError(f"{place}: {cause}; give a result that trafficengine wrote") from error
    version = result.attrs.get("format_version")
    if version is None or "kind" not in result.attrs:
        raise InputError(f"{place}: this is not a result; give one that trafficengine wrote")
    if version != FORMAT_VERSION:
        raise InputError(f"{place}: its format is version {version}, not {FORMAT_VERSION}; upgrade trafficengine")
    return result
