"""Results that are open. Their values are read when they are used, and Windows replaces no file that is open."""

import gc
import os
import shutil
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    import xarray as xr


class _Opener:
    """xarray calls it whenever it needs the file again."""

    def __init__(self, path: str) -> None:
        self.path = path

    def __call__(self, mode: Literal["r"]) -> Any:
        import netCDF4

        return netCDF4.Dataset(self.path, mode)


_OPEN: "weakref.WeakKeyDictionary[xr.backends.CachingFileManager, _Opener]" = weakref.WeakKeyDictionary()


def open_lazily(path: str | os.PathLike[str]) -> "xr.Dataset":
    import xarray as xr

    opener = _Opener(os.path.realpath(os.path.expanduser(path)))
    manager = xr.backends.CachingFileManager(opener, mode="r")
    dataset = xr.open_dataset(xr.backends.NetCDF4DataStore(manager, mode="r"), decode_timedelta=False)
    dataset.encoding["source"] = os.path.abspath(path)
    _OPEN[manager] = opener
    return dataset


def let_go(path: Path) -> None:
    """Close a file that is about to be replaced. What is still in use of it reads on from a temporary copy."""
    if any(opener.path == str(path) for opener in _OPEN.values()):
        gc.collect()
    for manager, opener in list(_OPEN.items()):
        if opener.path == str(path):
            handle, copy = tempfile.mkstemp(".nc", "trafficengine-")
            os.close(handle)
            weakref.finalize(opener, _remove, copy)
            shutil.copyfile(path, copy)
            manager.close()
            opener.path = copy


def _remove(copy: str) -> None:
    with suppress(OSError):
        os.remove(copy)
