"""Where the saved moments of a run go: into memory, or straight into the file."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from trafficengine._core.errors import InputError
from trafficengine._results.catalogue import attributes
from trafficengine._results.netcdf import COMPRESSION, create
from trafficengine.plugin import Variable

MOST_IN_MEMORY = 8 * 2**30  # bytes
_CHUNK_BYTES = 2**16


def check_room(size: int) -> None:
    if size > MOST_IN_MEMORY:
        raise InputError(f"the result would take {size / 2**30:.3g} GiB of memory; raise save_every, or give `output`")


def over_time(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    """For data that has time as its first dimension already."""
    return {name: dataclasses.replace(each, dims=("time", *each.dims)) for name, each in variables.items()}


class MemoryFrames:
    def __init__(self, count: int, taken: int) -> None:
        """`taken` is the bytes of the rest of the result."""
        self.count, self.taken = count, taken
        self.variables: dict[str, Variable] = {}
        self._arrays: dict[str, Any] = {}

    def add(self, index: int, frame: Mapping[str, Variable]) -> None:
        if not index:
            self._allocate(frame)
        for name, variable in frame.items():
            self._arrays[name][index] = variable.data

    def add_many(self, first: int, frames: Mapping[str, Variable]) -> None:
        """They are all that the run has, so they are kept as they are."""
        self.variables = over_time(frames) | self.variables

    def _allocate(self, frame: Mapping[str, Variable]) -> None:
        first = {name: np.asarray(variable.data) for name, variable in frame.items()}
        self.taken += self.count * sum(array.nbytes for array in first.values())
        check_room(self.taken)
        self._arrays |= {name: np.empty((self.count, *array.shape), array.dtype) for name, array in first.items()}
        self.variables |= over_time({name: dataclasses.replace(frame[name], data=self._arrays[name]) for name in frame})

    def close(self) -> None:
        pass


class FileFrames:
    def __init__(self, count: int, path: Path) -> None:
        import netCDF4

        self.count, self.file = count, netCDF4.Dataset(path, "w")
        self.variables: dict[str, Variable] = {}  # none stay in memory
        self.file.createDimension("time", count)

    def add(self, index: int, frame: Mapping[str, Variable]) -> None:
        self.add_many(
            index, {name: dataclasses.replace(each, data=np.asarray(each.data)[None]) for name, each in frame.items()}
        )

    def add_many(self, first: int, frames: Mapping[str, Variable]) -> None:
        """Their data has time as its first dimension."""
        for name, variable in frames.items():
            data = np.asarray(variable.data)
            stored = self.file.variables[name] if first else self._create(name, variable, data)
            stored[first : first + len(data)] = data

    def _create(self, name: str, variable: Variable, data: np.ndarray) -> Any:
        chunk = (int(np.clip(_CHUNK_BYTES // data[0].nbytes, 1, self.count)), *data.shape[1:])
        dims = ("time", *variable.dims)
        stored = create(self.file, name, dims, data, attributes(variable), chunksizes=chunk, **COMPRESSION)
        stored.set_var_chunk_cache(size=2 * _CHUNK_BYTES)  # or the library would keep tens of MB of each
        return stored

    def close(self) -> None:
        self.file.close()
