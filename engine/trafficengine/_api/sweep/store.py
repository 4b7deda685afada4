"""Keeps each finished case as a small NetCDF file, named by a hash of all that decides its result."""

import hashlib
import json
from importlib import metadata
from pathlib import Path

import xarray as xr

from trafficengine._api.sweep.case import Case, Study
from trafficengine._core.errors import InputError
from trafficengine._core.jit.fingerprint import fingerprint
from trafficengine._network.io.write import to_json
from trafficengine._results.files import open_unguarded, save
from trafficengine.plugin._registry import GROUP, Registry


class Store:
    def __init__(self, folder: Path, study: Study, registry: Registry) -> None:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: finished cases are kept in a folder of this name; move the file away")
        self.folder = folder
        software = metadata.version("trafficengine"), registry.providers(), _plugin_code(registry)
        self._shared = _digest(software, to_json(study.graph), study.digests, study.objective, sorted(study.variables))

    def find(self, case: Case) -> xr.Dataset | None:
        """A file that is missing or damaged counts as a case that has not run."""
        try:
            with open_unguarded(self._path(case)) as figures:
                return figures.load().drop_encoding()
        except (InputError, OSError, RuntimeError):
            return None

    def keep(self, case: Case, figures: xr.Dataset) -> None:
        self.folder.mkdir(exist_ok=True)
        save(figures, self._path(case))

    def _path(self, case: Case) -> Path:
        return self.folder / f"{_digest(self._shared, sorted(case.settings.items()), case.digests)}.nc"


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()[:32]


def _plugin_code(registry: Registry) -> list[str]:
    """Of the plugins that are not built in, since their authors edit them without a new version number."""
    entries = (entry for kind in registry.entries.values() for found in kind.values() for entry in found)
    return [fingerprint(*vars(each.item).values()) for each in entries if not each.provider.startswith(f"{GROUP} ")]
