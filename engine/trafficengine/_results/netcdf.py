"""Puts variables into a NetCDF-4 file, in the form in which xarray reads them back the same.

Text goes in as arrays of characters. With strings of variable length, HDF5 can crash a process that has the file
open twice. And xarray's own writer imports Dask, which takes longer than a small run.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

COMPRESSION: dict[str, Any] = {"zlib": True, "complevel": 1, "shuffle": True}
_TOO_FEW_TO_PACK = 100  # values


def write_variables(result: "xr.Dataset", path: Path, mode: Any) -> None:
    """With the mode "a", the file holds the variables over time already."""
    import netCDF4

    labels = {str(name): set(each.dims) for name, each in result.coords.variables.items() if name not in result.dims}
    with netCDF4.Dataset(path, mode) as file:
        for name, variable in result.variables.items():
            dims, data, attrs = _encoded(str(name), variable)
            stored = create(file, str(name), dims, data, attrs, **(COMPRESSION if data.size > _TOO_FEW_TO_PACK else {}))
            stored[...] = data
        unused = set(labels)
        for name, stored in file.variables.items():
            own = [label for label, dims in labels.items() if dims <= set(stored.dimensions)]
            if own and name not in result.coords:
                stored.setncattr("coordinates", " ".join(sorted(own)))
                unused -= set(own)
        file.setncatts(_as_characters(result.attrs | ({"coordinates": " ".join(sorted(unused))} if unused else {})))


def create(file: Any, name: str, dims: tuple[str, ...], like: Any, attrs: Mapping[Any, Any], **options: Any) -> Any:
    """An empty variable. The dimensions that the file lacks are as long as those of `like`."""
    for dim, size in zip(dims, like.shape, strict=True):
        if dim not in file.dimensions:
            file.createDimension(dim, size)
    stored = file.createVariable(name, like.dtype, dims, **options)
    stored.set_auto_maskandscale(False)
    stored.set_auto_chartostring(False)
    stored.setncatts(_as_characters(attrs))
    return stored


def _as_characters(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    return {key: value.encode(errors="replace") if isinstance(value, str) else value for key, value in attrs.items()}


def _encoded(name: str, variable: "xr.Variable") -> tuple[tuple[str, ...], np.ndarray, dict[Any, Any]]:
    dims, data, attrs = tuple(map(str, variable.dims)), variable.values, dict(variable.attrs)
    if data.dtype.kind in "OUT":
        characters = _characters(data)
        return (*dims, f"text{characters.shape[-1]}"), characters, attrs | {"_Encoding": "utf-8"}
    if data.dtype.kind == "b":
        return dims, data.astype(np.int8), attrs | {"dtype": "bool"}
    if data.dtype.kind in "mM":
        from xarray.conventions import encode_cf_variable

        variable = encode_cf_variable(variable.to_base_variable())
        return dims, variable.values, {key: value for key, value in variable.attrs.items() if key != "_FillValue"}
    return dims, data, attrs


def _characters(texts: np.ndarray) -> np.ndarray:
    """Each distinct text is encoded once, as the cells repeat their road's name."""
    import pandas as pd

    codes, distinct = pd.factorize(texts.ravel().astype(object))
    table = np.array([*(str(text).encode(errors="replace") for text in distinct), b""])  # the last for one missing
    return table[codes].view("S1").reshape(*texts.shape, table.itemsize)
