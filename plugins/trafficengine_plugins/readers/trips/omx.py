"""OMX, the Open Matrix format: an HDF5 file with matrices under /data and zone numbers under /lookup."""

import io
from typing import Any

import numpy as np

from trafficengine.plugin import InputError, Names, ReadOption, Source, TripReader, Trips
from trafficengine_plugins.readers.headings import listed

MAX_CELLS = 2**27  # 1 GiB of doubles: 11,585 zones
_BLOCK = 2**20  # cells that are unpacked at a time


def _read(source: Source, places: Names) -> list[Trips]:
    try:
        import h5py
    except ImportError:
        raise InputError(f'{source.name}: to read OMX, run: pip install "trafficengine[formats]"') from None
    data = io.BytesIO(source.data())
    try:
        with h5py.File(data, "r") as file:
            matrices = _arrays(file, "data", dimensions=2)
            if not matrices:
                raise InputError(f"{source.name}: this HDF5 file has no matrix under /data; save the trips as OMX")
            name = source.choice("matrix", matrices)
            if others := [other for other in matrices if other != name]:
                source.note(f"Matrices of the trip table that were not used: {listed(others)}.")
            return _trips(source, matrices[name], _zones(source, file, matrices[name].shape, places))
    except InputError:
        raise
    except (OSError, RuntimeError, LookupError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{source.name}: cannot be read as OMX ({error}); is it whole?") from None


def _arrays(file: Any, group: str, dimensions: int) -> dict[str, Any]:
    """The arrays that lie in the file itself. Links to other files are never followed."""
    import h5py

    def members(parent: Any, kind: type) -> dict[str, Any]:
        inside = (name for name in parent if isinstance(parent.get(name, getlink=True), h5py.HardLink))
        return {str(name): parent[name] for name in inside if isinstance(parent[name], kind)}

    arrays = members(members(file, h5py.Group).get(group, {}), h5py.Dataset)
    return {name: it for name, it in arrays.items() if it.ndim == dimensions and not (it.external or it.is_virtual)}


def _zones(source: Source, file: Any, shape: tuple[int, int], places: Names) -> list[str]:
    """Of several lookups, the one that names places of the network, each once."""
    if shape[0] != shape[1]:
        raise InputError(f"{source.name}: its matrix is {shape[0]} by {shape[1]}; a trip table has one list of zones")
    if shape[0] * shape[1] > MAX_CELLS:
        raise InputError(f"{source.name}: too large: the limit is {MAX_CELLS:,} cells; export fewer zones")
    lookups = {}
    for name, array in _arrays(file, "lookup", dimensions=1).items():
        if len(array) == shape[0]:
            source.check_size(array.nbytes)
            lookups[name] = [_label(zone) for zone in array[...].tolist()]
    if source.option("lookup") is None:
        groups = [name for name, zones in lookups.items() if len(set(zones)) < len(zones)]  # such as districts
        lookups = {name: zones for name, zones in lookups.items() if name not in groups}
        if groups and not lookups:
            source.warn(
                f"The lookup {listed(groups)} has repeats, so it numbers no zones; to sum trips by it, set --lookup."
            )
    if not lookups:
        source.note("The OMX file has no lookup of zones, so they were numbered from 1.")
        return [str(zone) for zone in range(1, shape[0] + 1)]
    if source.option("lookup") is None:
        fitting = {
            name: zones for name, zones in lookups.items() if len({*map(places.find, zones)} - {None}) == shape[0]
        }
        lookups = fitting or lookups
    return lookups[source.choice("lookup", lookups)]


def _label(zone: object) -> str:
    return zone.decode(errors="replace").strip() if isinstance(zone, bytes) else str(zone).removesuffix(".0")


def _trips(source: Source, matrix: Any, zones: list[str]) -> list[Trips]:
    if matrix.dtype.kind not in "fiu":
        raise InputError(f"{source.name}: its matrix does not hold numbers; choose another with --matrix")
    trips: list[Trips] = []
    missing, step = 0, 1 + _BLOCK // max(1, len(zones))
    for first in range(0, len(zones), step):
        block = matrix[first : first + step]
        absent = np.isnan(block) | (block == matrix.attrs.get("NA", np.nan))
        missing += int(absent.sum())
        rows, columns = np.nonzero((block != 0) & ~absent)
        source.check_size(8 * (len(trips) + len(rows)))
        cells = zip(rows.tolist(), columns.tolist(), block[rows, columns].astype(float).tolist(), strict=True)
        trips += [Trips(zones[first + row], zones[column], amount) for row, column, amount in cells]
    if missing:
        source.note(f"Cells of the matrix with no value ({missing:,}) were taken to have no trips.")
    return trips


def _recognises(opening: str) -> bool:
    return opening.startswith("\ufffdhdf\r\n") and ("omx_version" in opening or "_ncproperties" not in opening)


_MATRIX = ReadOption("matrix", "The matrix of an OMX file that has several.")
_LOOKUP = ReadOption("lookup", "The list of zones of an OMX file that has several.")
READER = TripReader("omx", _recognises, _read, options=(_MATRIX, _LOOKUP))
