"""Scenarios: settings that are laid over a network."""

import os
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import networkx as nx

from trafficengine._core.errors import InputError, Problems, suggest
from trafficengine._network.assumed import with_assumed_capacity
from trafficengine._network.fixed_demand import SHAPING, is_bare, is_scheme, with_fixed_demand, with_trips_moved
from trafficengine._network.io.attributes import labels_in
from trafficengine._network.io.bays import BAY_MARK, patch_bays, whole_roads
from trafficengine._network.io.edits import apply_edits
from trafficengine._network.io.new_roads import with_new_roads
from trafficengine._network.io.patches import patches_of
from trafficengine._network.io.records import Records
from trafficengine._network.io.values import decode_text
from trafficengine._network.keys import GRAPH_KEYS, NODE_KEYS, ROAD_KEYS
from trafficengine._network.reserved_lanes import with_reserved_lanes
from trafficengine._network.turn_lanes import with_turn_lanes
from trafficengine.plugin._registry import load_registry
from trafficengine.plugin._source import files_at
from trafficengine.plugin._table import fold
from trafficengine.plugin._text import MAX_NESTING, TOO_DEEP

_TABLES = ("roads", "nodes", "edits", "read")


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
    """A tidy graph with `settings` laid over it. The given one is used up."""
    plugins = tuple(plugins)
    return lay_over(ready_for(Records.of(graph), [settings], plugins), settings, plugins=plugins).graph()


def ready_for(records: Records, scenarios: Sequence[Mapping[str, Any]], plugins: Sequence[object]) -> Records:
    """With a bare network's demand fixed, if the first of the scenarios that are still to come is a scheme."""
    if not (is_scheme(scenarios[0]) and is_bare(records, scenarios)):
        return records
    return with_fixed_demand(records, settings_after(records.settings, scenarios, SHAPING), load_registry(plugins))


def settings_after(
    settings: Mapping[str, Any], scenarios: Sequence[Mapping[str, Any]], keys: Sequence[str]
) -> dict[str, Any]:
    """Some of the graph's keys, as they will be once the scenarios are laid over it."""
    found: dict[str, Any] = {}
    for layer in (settings, *scenarios):
        own = {key: layer[key] for key in keys if key in layer}
        decode_text(own, GRAPH_KEYS, "setting", Problems())
        found = _merged(found, own)
    return found


def lay_over(
    records: Records, settings: Mapping[str, Any], source: str | Path = "scenario", plugins: Iterable[object] = ()
) -> Records:
    """The records with one scenario laid over them. The given ones are used up.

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
    for key, expected in labels_in(own).items():  # which only a network's own file may have
        problems.add(key, f"it is {own.pop(key)!r:.60}; give {expected}")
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
    records = with_new_roads(records, stated, problems)
    of_lanes = _taken_out_for_lanes(records, stated)
    _patch(records, stated, problems)
    if of_lanes and not problems.found:
        records = with_reserved_lanes(with_turn_lanes(records, load_registry(plugins)))
        _patch(records, {"roads": of_lanes}, problems)
    if "edits" in stated:
        assumed = cache(lambda: with_assumed_capacity(records, load_registry(plugins)))
        apply_edits(records, stated["edits"], folder or Path(), problems, assumed)
    problems.raise_if_any()
    return with_trips_moved(records, load_registry(plugins)) if is_scheme(settings) else records


def _patch(records: Records, stated: Mapping[str, Any], problems: Problems) -> None:
    stated = patch_bays(records, stated)
    if "roads" in stated:
        roads = {values["road"]: values for values in records.roads}
        patches = patches_of("road", roads, stated["roads"], ROAD_KEYS, problems)
        wholes = {road.values["road"]: road for road in whole_roads(records)}
        for name in sorted(patches, key=lambda name: name not in wholes):  # a part's own table wins over its road's
            with problems.at(f"[roads.{name}]"):
                (wholes[name].patch if name in wholes else roads[name].update)(patches[name])
    if "nodes" in stated:
        for name, patch in patches_of("node", records.nodes, stated["nodes"], NODE_KEYS, problems).items():
            records.nodes[name].update(patch)


def _taken_out_for_lanes(records: Records, stated: dict[str, Any]) -> dict[str, Any]:
    """The tables of reserved lanes that are not yet made, such as [roads."main|bus"]."""
    if not isinstance(patches := stated.get("roads"), Mapping):
        return {}
    marked = [name for name in patches if BAY_MARK in str(name) and not name.rpartition(BAY_MARK)[2].isdigit()]
    if not (unmade := set(marked).difference(road["road"] for road in records.roads) if marked else None):
        return {}
    stated["roads"] = {name: patch for name, patch in patches.items() if name not in unmade}
    return {name: patches[name] for name in marked if name in unmade}


def _drop_synthetic_demand(records: Records) -> None:
    """A converted network has its synthetic demand written out, which real demand replaces."""
    if records.settings.pop("synthetic", False):
        for values in records.nodes.values():
            values.pop("inflow", None)
        records.settings["notes"] = [*records.settings["notes"], "The given demand replaces the synthetic inflows."]


def _remedy(key: str, known: list[str]) -> str:
    if key in ("where", "within"):
        return "it belongs under [[edits]]"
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
