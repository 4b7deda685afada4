"""Scenarios: settings that are laid over a network."""

import math
import os
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import networkx as nx

from trafficengine._core.errors import SHOWN_PROBLEMS, InputError, Problems, suggest
from trafficengine._network.io.bays import bays_in, patch_bays, patch_road
from trafficengine._network.io.records import Records
from trafficengine._network.io.values import coordinate, decode_text, label, points
from trafficengine._network.keys import GRAPH_KEYS, NODE_KEYS, ROAD_KEYS
from trafficengine.plugin._registry import load_registry
from trafficengine.plugin._source import files_at
from trafficengine.plugin._table import fold
from trafficengine.plugin._text import MAX_NESTING, TOO_DEEP

_TABLES = ("roads", "nodes", "read")


def read_scenario(path: Path, options: Mapping[str, Any], notes: list[str]) -> dict[str, Any]:
    files = files_at(path, options, notes)
    if path.is_dir() or len(files) != 1:
        raise InputError(f"{path}: a scenario is one TOML file; name that file")
    text = files[0].text().replace("\u00a0", " ")  # the no-break spaces of text copied from a web page
    try:
        settings = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: {TOO_DEEP}") from None
    except ValueError as error:
        raise InputError(
            f'{path}: not valid TOML: {error}; write key = value, with text in quotes, as in duration = "2 h"'
        ) from None
    level: list[Any] = [settings]
    for _ in range(MAX_NESTING):
        groups = (item.values() if isinstance(item, dict) else item for item in level)
        level = [item for group in groups for item in group if isinstance(item, dict | list)]
    if level:
        raise InputError(f"{path}: {TOO_DEEP}")
    return settings


def overlay(graph: nx.MultiDiGraph, settings: Mapping[str, Any], plugins: Iterable[object] = ()) -> nx.MultiDiGraph:
    """Lay `settings` over a tidy graph, in place, and return it."""
    lay_over(Records.of(graph), settings, plugins=plugins)
    return graph


def lay_over(
    records: Records, settings: Mapping[str, Any], source: str | Path = "scenario", plugins: Iterable[object] = ()
) -> Records:
    """The same for its records.

    `source` names them in messages. If it is a Path, the paths in `settings` start from its folder.
    """
    problems = Problems(str(source))
    folder = source.parent if isinstance(source, Path) else None
    stated = {fold(key): value for key, value in settings.items()}
    own = {key: value for key, value in stated.items() if key not in _TABLES}
    if others := [key for key in own if key not in GRAPH_KEYS]:
        addons = [addon.name for addon in load_registry(plugins).all("addon")]
        for key in others:
            if key not in addons:
                problems.add(key, f"unknown setting; {_remedy(key, [*GRAPH_KEYS, *addons, *_TABLES])}")
        if folder:
            records.settings["folder"] = str(folder)
    decode_text(own, GRAPH_KEYS, "setting", problems)
    if "demand" in own:
        _drop_synthetic_demand(records)
        if folder and isinstance(own["demand"], str | os.PathLike):
            own["demand"] = folder / own["demand"]
    if folder and isinstance(own.get("routing"), Mapping) and isinstance(own["routing"].get("routes"), str):
        own["routing"] = {**own["routing"], "routes": str(folder / own["routing"]["routes"])}
    if "notes" in own:
        added = own["notes"] if isinstance(own["notes"], list) else [own["notes"]]
        own["notes"] = [*records.settings.get("notes", []), *map(str, added)]
    records.settings.update(_merged(records.settings, own))
    stated = patch_bays(records, stated)
    if "roads" in stated:
        roads = {values["road"]: values for values in records.roads}
        patches = _patches("road", roads, stated["roads"], ROAD_KEYS, problems)
        bays = {records.roads[k]["road"]: [records.roads[bay] for bay in own] for k, own in bays_in(records).items()}
        for name in sorted(patches, key=lambda name: name not in bays):  # a bay's own table wins over its road's
            with problems.at(f"[roads.{name}]"):
                patch_road(roads[name], bays.get(name, ()), patches[name])
    if "nodes" in stated:
        for name, patch in _patches("node", records.nodes, stated["nodes"], NODE_KEYS, problems).items():
            records.nodes[name].update(patch)
    problems.raise_if_any()
    return records


def _drop_synthetic_demand(records: Records) -> None:
    """A converted network has its synthetic demand written out, which real demand replaces."""
    if records.settings.pop("synthetic", False):
        for values in records.nodes.values():
            values.pop("inflow", None)
        records.settings["notes"] = [*records.settings["notes"], "The given demand replaces the synthetic inflows."]


def _remedy(key: str, known: list[str]) -> str:
    for table, keys in (("roads", ROAD_KEYS), ("nodes", NODE_KEYS)):
        if key in keys:
            return f"it belongs under [{table}.NAME]"
    return suggest(key, known)


def _merged(under: Any, over: Any) -> Any:
    """Tables merge key by key, unless they are of different types. Any other value is replaced."""
    if not (isinstance(under, Mapping) and isinstance(over, Mapping)):
        return over
    if "type" in over and over["type"] != under.get("type", over["type"]):
        return over
    return {**under, **{key: _merged(under.get(key), value) for key, value in over.items()}}


def _patches(
    kind: str, items: Mapping[str, Any], patches: Any, known: tuple[str, ...], problems: Problems
) -> dict[str, dict[str, Any]]:
    checked: dict[str, dict[str, Any]] = {}
    if not isinstance(patches, Mapping):
        problems.add(f"{kind}s", f"must be tables, each headed [{kind}s.NAME]")
        return checked
    for stated, patch in patches.items():
        name = label(stated)
        place = f"[{kind}s.{name}]"
        if name not in items:
            remedy = suggest(name, items) if len(problems.found) < SHOWN_PROBLEMS else "correct it"
            problems.add(place, f"the network has no such {kind}; {remedy}")
        elif not isinstance(patch, Mapping):
            problems.add(place, f"must be a table of settings, not {patch!r}")
        else:
            checked[name] = _checked({fold(key): value for key, value in patch.items()}, known, place, problems)
    return checked


def _checked(patch: dict[str, Any], known: tuple[str, ...], place: str, problems: Problems) -> dict[str, Any]:
    for key in patch:
        if key not in known:
            remedy = "put it above the first table" if key in GRAPH_KEYS else suggest(key, known)
            problems.add(place, f"unknown setting {key!r}; {remedy}")
        elif isinstance(patch[key], float) and math.isnan(patch[key]):  # in a network it would mean "not stated"
            problems.add(place, f"{key} is nan; give a number, or leave it out")
        elif key == "road" and not label(patch[key]):
            problems.add(place, "the new name is empty; give one, or leave `road` out")
    decode_text(patch, known, place, problems)
    for key, parse in (("x", coordinate), ("y", coordinate), ("geometry", points), ("road", label)):
        if key in patch:
            with problems.at(f"{place} {key}"):
                patch[key] = parse(patch[key])
    return patch
