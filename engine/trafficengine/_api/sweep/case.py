"""One case: what a worker is given for it, and what it gives back."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import xarray as xr

from trafficengine._api.model import Model
from trafficengine._core.errors import InputError, PluginError, suggest
from trafficengine._core.guard import note_read
from trafficengine._network.io.overlay import overlay
from trafficengine._network.keys import GRAPH_KEYS
from trafficengine._optimize.objectives import Part
from trafficengine._results.catalogue import is_headline
from trafficengine._results.days import mean_day

Outcome = xr.Dataset | str  # the case's figures, or why it failed


class Case(NamedTuple):
    settings: dict[str, Any]  # the scenario to lay over the network
    digests: list[str]  # of the files that it names


@dataclass
class Study:
    """All that the cases share. It holds the files that they name, as a worker may not see the user's disk."""

    graph: nx.MultiDiGraph
    plugins: Sequence[object]
    objective: Sequence[Part]
    variables: Sequence[str]
    files: dict[str, bytes] = field(default_factory=dict)  # by the name that each has on a worker

    def __post_init__(self) -> None:
        self.graph = self.graph.copy()
        self._folder = Path(self.graph.graph.pop("folder", "."))
        self._known: dict[Path, tuple[str, str]] = {}
        self.graph.graph, self.digests = self.case(self.graph.graph)

    def case(self, settings: Mapping[str, Any]) -> Case:
        """Takes in the files that these settings name: a trip table, and any text of an add-on that is a file's."""
        digests = []

        def carried(value: Any) -> Any:
            if isinstance(value, Mapping):
                return {key: carried(item) for key, item in value.items()}
            if isinstance(value, list):
                return [carried(item) for item in value]
            if isinstance(value, str | Path) and os.path.isfile(self._folder / value):
                value, digest = self._take_in(Path(value))
                digests.append(digest)
            return value

        result = {
            key: value if key in (*GRAPH_KEYS, "roads", "nodes") else carried(value) for key, value in settings.items()
        }
        if isinstance(table := result.get("demand"), str):
            if not os.path.isfile(table):
                raise InputError(f"parameter 'demand': there is no file {table!r}; give the path of a trip table")
            result["demand"] = carried(Path(table).resolve())
        return Case(result, digests)

    def _take_in(self, path: Path) -> tuple[str, str]:
        """A bare name stays as it is, in case it is a word that only happens to be a file's name too."""
        if path not in self._known:
            note_read(self._folder / path)
            data = (self._folder / path).read_bytes()
            digest = hashlib.sha256(data).hexdigest()
            name = path.name if len(path.parts) == 1 else f"{digest[:8]}-{path.name}"
            self.files[name], self._known[path] = data, (name, digest)
        return self._known[path]

    def unpack(self, folder: Path) -> None:
        """On the worker, before its first case."""
        for name, data in self.files.items():
            (folder / name).write_bytes(data)
        self._folder = folder

    def run(self, settings: Mapping[str, Any]) -> Outcome:
        try:
            graph = self.graph.copy()
            graph.graph.update(folder=str(self._folder), source="")
            graph = overlay(graph, settings, plugins=self.plugins)
            if isinstance(table := settings.get("demand"), str):
                graph.graph["demand"] = self._folder / table
            return self._figures(Model(graph, plugins=self.plugins, threads=1).run(objective=self.objective))
        except Exception as error:
            text = str(error) if isinstance(error, InputError | PluginError) else f"{type(error).__name__}: {error}"
            return text.replace(f"{self._folder}{os.sep}", "")

    def _figures(self, run: xr.Dataset) -> xr.Dataset:
        """The values that have no place and no time, and the variables that were asked for.

        With days, a total is their mean, unless it is asked for.
        """
        known = [str(name) for name in run.data_vars]
        run = mean_day(run).assign({name: run[name] for name in self.variables if name in known})
        headlines = [name for name in known if is_headline(run[name])]
        lacking = [f"The run has no {name!r}; {suggest(name, known)}" for name in self.variables if name not in known]
        figures = run[list(dict.fromkeys([*headlines, *(name for name in self.variables if name in known)]))]
        return figures.assign_attrs(kind="case", warnings=json.dumps([*json.loads(run.attrs["warnings"]), *lacking]))
