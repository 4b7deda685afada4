"""From a file to the tidy graph: read, interpret, lay the scenarios over it, settle the demand."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import networkx as nx

from trafficengine._core.errors import InputError, Problems
from trafficengine._core.guard import note_read
from trafficengine._network.io.checked_options import checked_options, declared_options
from trafficengine._network.io.demand import read_trip_table
from trafficengine._network.io.formats import find_network
from trafficengine._network.io.overlay import lay_over, read_scenario, ready_for, settings_after
from trafficengine._network.io.plausible import check_plausible
from trafficengine._network.io.records import Records
from trafficengine._network.io.survey import counted
from trafficengine._network.io.tidy import draft_of, finish, interpret
from trafficengine._network.schema import class_names
from trafficengine.plugin import Draft, ReadOption, Tracked
from trafficengine.plugin._registry import Registry, load_registry
from trafficengine.plugin._source import files_at, text_source
from trafficengine.plugin._table import fold
from trafficengine.plugin._text import WARNING, option

Scenario = str | os.PathLike[str] | Mapping[str, Any]
Layer = tuple[dict[str, Any], str | Path]  # a scenario's settings, and where they are from


def load(
    path: str | os.PathLike[str] | nx.Graph,
    scenario: Scenario | Sequence[Scenario] | None = None,
    *,
    plugins: Iterable[object] = (),
    **options: Any,
) -> nx.MultiDiGraph:
    """Read a network into a graph whose every edge is one direction of one road.

    `path` is a file or folder in one of the formats of docs/importing.md, a zip of one, or an earlier result.
    It may also be a graph, which is left as it is.
    `scenario` is a TOML file, a mapping, or a list of them, laid over the network in order.
    `options`, such as `length_unit="ft"` or `demand="trips.csv"`, beat a scenario's [read] table.
    What had to be assumed is listed in `graph.graph["notes"]`. Bad input raises InputError.
    `plugins` are modules or objects with hook implementations, such as a reader, beside those that are installed.
    """
    if not isinstance(path, str | os.PathLike | nx.Graph):
        raise InputError(f"load() takes the path of a network or a graph, not a {type(path).__name__}")
    plugins, notes = tuple(plugins), list[str]()
    registry = load_registry(plugins)
    declared = declared_options(registry.all("reader"))
    keywords = checked_options(options, "", declared)
    layers = _layers(scenario, keywords, notes)
    settled = Tracked(_options(layers, keywords, declared))
    if classes := settings_after({}, [settings for settings, _ in layers], ["classes"]):
        settled.update(classes=class_names(classes["classes"]))  # a map's bus lanes are read only if there are buses
    if isinstance(path, nx.Graph):
        draft, folder = draft_of(path), Path(path.graph.get("folder", "."))
        zones = set[str]()
        records = interpret(draft, registry, settled, notes, str(path.graph.get("source", "")))
    else:
        draft = _read(Path(path), registry, settled, notes)
        zones = {*draft.zones, *draft.districts}  # those of the file: nodes that are merged join them
        records = interpret(draft, registry, settled, notes, os.fspath(path))
        folder = Path(path) if Path(path).is_dir() else Path(path).parent
        records.settings.update(source=os.fspath(path), folder=str(folder))
    if isinstance(records.settings.get("demand"), str):
        records.settings["demand"] = folder / records.settings["demand"]
    _read_days(records.settings, folder, keywords, notes)
    layers += [({"demand": keywords["demand"]}, "scenario")] if "demand" in keywords else []
    for number, (settings, source) in enumerate(layers):
        records = ready_for(records, [later for later, _ in layers[number:]], plugins)
        records = lay_over(records, settings, source, plugins)
        _read_days(records.settings, source.parent if isinstance(source, Path) else Path(), keywords, notes)
    _require_lengths(records, draft)
    read_trip_table(records.settings, records.nodes, settled, draft.zones, registry, zones, draft.districts)
    for day in (each for each in _days_in(records.settings) if isinstance(each, dict) and "demand" in each):
        table = {**records.settings, "demand": day["demand"]}
        read_trip_table(table, records.nodes, settled, draft.zones, registry, zones, draft.districts)
        day["demand"] = table["demand"]
    records.settings["notes"] += _untaken(settled, registry)
    records = finish(records, registry)
    if not isinstance(path, nx.Graph) and "notes" not in draft.settings:  # else it was checked before it was converted
        check_plausible(records, foreign=bool(draft.units) or not draft.to_scale)
    return records.graph()


def _days_in(settings: Mapping[str, Any]) -> Sequence[Any]:
    days = table.get("days") if isinstance(table := settings.get("variation"), Mapping) else None
    return days if isinstance(days, list | tuple) else ()


def _read_days(settings: dict[str, Any], folder: Path, options: Mapping[str, Any], notes: list[str]) -> None:
    """A measured day's scenario takes the place of its file's name, so that the graph stands alone."""

    def read(day: Any) -> Any:
        own = folder
        if isinstance(day, str | os.PathLike):
            day, own = {"name": Path(day).stem} | read_scenario(folder / day, options, notes), (folder / day).parent
        if not isinstance(day, Mapping):
            return day
        return {**day, "demand": own / day["demand"]} if isinstance(day.get("demand"), str) else dict(day)

    if days := _days_in(settings):
        settings["variation"] = {**settings["variation"], "days": [*map(read, days)]}


def from_json(text: str) -> nx.MultiDiGraph:
    """The graph that `to_json` wrote."""
    registry = load_registry(())  # it is tidy and holds its demand, so no plugin has a say in reading it
    draft = registry.find("reader", "geojson").read(text_source("scenario", text))
    return finish(interpret(draft, registry, {}, [], "scenario"), registry).graph()


def _layers(scenario: Any, keywords: Mapping[str, Any], notes: list[str]) -> list[Layer]:
    layers: list[Layer] = []
    for item in scenario if isinstance(scenario, list | tuple) else [scenario]:
        if isinstance(item, str | os.PathLike):
            layers.append((read_scenario(Path(item), keywords, notes), Path(item)))
        elif isinstance(item, Mapping):
            layers.append((dict(item), "scenario"))
        elif item is not None:
            raise InputError(f"a scenario is the path of a TOML file or a mapping, not a {type(item).__name__}")
    return [({fold(key): value for key, value in settings.items()}, source) for settings, source in layers]


def _options(layers: list[Layer], keywords: dict[str, Any], declared: list[ReadOption]) -> dict[str, Any]:
    """The options in force. A scenario's `crs` is one, and the `demand` under its [read] is a setting."""
    given = []
    for settings, source in layers:
        table = settings.pop("read", {})
        if not isinstance(table, Mapping):
            raise InputError(f"{source}: read: must be a table of options, headed [read]")
        given.append(checked_options({"crs": settings.pop("crs", None), **table}, str(source), declared))
        if "demand" in given[-1]:
            settings["demand"] = given[-1]["demand"]
    options: dict[str, Any] = {}
    paired = {each.name for each in declared if each.pairs}
    for layer in (*given, keywords):
        for name, value in layer.items():
            options[name] = options.get(name, {}) | value if name in paired else value
    return options


def _untaken(options: Tracked, registry: Registry) -> list[str]:
    """A warning for each of the readers' options that was given, and that no reader asked for."""
    return [
        f"{WARNING}{option(name)} had no effect on these files; leave it out. It is for {', '.join(formats)}."
        for name in sorted(options.keys() - options.read)
        if (formats := [it.name for it in registry.all("reader") if name in (each.name for each in it.options)])
    ]


def _read(path: Path, registry: Registry, options: Mapping[str, Any], notes: list[str]) -> Draft:
    reader, source = find_network(path, files_at(path, options, notes), registry, options.get("format"))
    note_read(source.path)
    network = reader.read(source)
    return network if isinstance(network, Draft) else draft_of(network)


def _require_lengths(records: Records, draft: Draft) -> None:
    lacking = [values["road"] for values in records.roads if "length" not in values]
    if not lacking:
        return
    remedy = (
        f'give each a length in the file, or in a scenario under [roads."{lacking[0]}"]; '
        f"or name the attribute that holds it, by giving length=NAME to {option('attribute')}"
    )
    if not draft.to_scale:
        remedy += f'; or say how long one unit of the drawing is with {option("length_unit")}, such as "2 m"'
    problems = Problems(records.settings.get("source", ""))
    names = ", ".join(lacking[:5]) + (", ..." if len(lacking) > 5 else "")
    problems.add(f"{counted(len(lacking), 'road')} ({names})", f"no length, and no true positions; {remedy}")
    problems.raise_if_any()
