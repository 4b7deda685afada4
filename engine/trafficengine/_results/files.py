"""NetCDF files: written beside their place and then moved there, so a failure leaves what was there."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from trafficengine._errors import InputError
from trafficengine._keys import FORMAT_VERSION

if TYPE_CHECKING:
    import xarray as xr

PathLike = str | os.PathLike[str]
COMPRESSION: dict[str, Any] = {"zlib": True, "complevel": 1, "shuffle": True}


def check_writable(path: PathLike) -> None:
    """Fail before the work rather than after it."""
    target = Path(path)
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: this is not a regular file; give the name of one to write")
    if not target.parent.is_dir():
        raise InputError(f"{path}: there is no folder {target.parent}; make it, or write elsewhere")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"{path}: the folder cannot be written to; write elsewhere")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Gives a path to write. It takes the place of `path` if the block ends well."""
    check_writable(path)
    target = Path(path)
    partial = target.with_name(f".{target.stem[:100]}.{os.getpid()}.partial{target.suffix}")
    try:
        yield partial
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write_variables(result: "xr.Dataset", path: Path, mode: Any) -> None:
    encoding = {
        name: {"_FillValue": None} | (COMPRESSION if variable.size > 100 else {})
        for name, variable in result.variables.items()
        if variable.dtype.kind in "fiu"
    }
    result.drop_encoding().to_netcdf(path, mode=mode, engine="netcdf4", encoding=encoding)


def save(result: "xr.Dataset", path: PathLike) -> None:
    """Write any result as compressed NetCDF-4. An existing file is replaced only once the new one is whole."""
    with replacing(path) as partial:
        write_variables(result, partial, "w")


def open_result(result: "xr.Dataset | PathLike") -> "xr.Dataset":
    """A result, from its file if that is what is given. Values are read when they are used."""
    import xarray as xr

    place = "the dataset" if isinstance(result, xr.Dataset) else os.fspath(result)
    if not isinstance(result, xr.Dataset):
        try:
            result = xr.open_dataset(result, engine="netcdf4", decode_timedelta=False)
        except (OSError, ValueError) as error:
            cause = "it is not NetCDF" if Path(place).exists() else "there is no such file"
            raise InputError(f"{place}: {cause}; give a result that trafficengine wrote") from error
    version = result.attrs.get("format_version")
    if version is None or "kind" not in result.attrs:
        raise InputError(f"{place}: this is not a result; give one that trafficengine wrote")
    if version != FORMAT_VERSION:
        raise InputError(f"{place}: its format is version {version}, not {FORMAT_VERSION}; upgrade trafficengine")
    return result
