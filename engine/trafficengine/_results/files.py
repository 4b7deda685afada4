"""Writing and opening NetCDF results."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from trafficengine._errors import InputError
from trafficengine._keys import FORMAT_VERSION
from trafficengine._writing import PathLike, replacing

if TYPE_CHECKING:
    import xarray as xr

COMPRESSION: dict[str, Any] = {"zlib": True, "complevel": 1, "shuffle": True}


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
