"""Any graph, or a reader's draft, to the tidy graph: each edge one direction of one named road."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np

from trafficengine._core.errors import InputError, Problems
from trafficengine._network.io.attributes import sort_attributes
from trafficengine._network.io.demand import settle_demand
from trafficengine._network.io.directions import settle_directions
from trafficengine._network.io.edits import with_own_edits
from trafficengine._network.io.lengths import require_units, settle_lengths
from trafficengine._network.io.lines import Joiner
from trafficengine._network.io.positions import place_by_geometry, place_the_rest
from trafficengine._network.io.records import Records
from trafficengine._network.io.speeds import settle_speeds_and_lanes
from trafficengine._network.io.survey import Survey, counted
from trafficengine._network.io.unused import name_unused, tags_of_roads
from trafficengine._network.io.values import label
from trafficengine._network.osm_tags.buses import count_in_bus_lanes
from trafficengine._network.osm_tags.conditions import read_conditions, schedule_conditions
from trafficengine._network.osm_tags.junctions import settle_junctions
from trafficengine._network.osm_tags.ways import keep_motor_roads
from trafficengine.plugin import Draft
from trafficengine.plugin._registry import Registry
from trafficengine.plugin._text import parse_json

_FOR_FOREIGN_FILES = ("length_unit", "time_unit", "speed_unit", "capacity_unit", "attribute", "direction")


def tidy(graph: nx.Graph, registry: Registry) -> Records:
    """The tidy form of any networkx graph. That of a tidy graph is equal to it."""
    return finish(interpret(draft_of(graph), registry, {}, [], str(graph.graph.get("source", ""))), registry)


def draft_of(graph: nx.Graph) -> Draft:
    """Its roads can be gone through only once."""
    if not isinstance(graph, nx.Graph):
        raise InputError(f"a network is a networkx graph, not a {type(graph).__name__}; use load() for a file")
    names = {node: label(node) for node in graph}
    for name, count in Counter(names.values()).items():
        if count > 1 or not name:
            raise InputError(f"node {name!r}: as text, its name is empty or the same as another's; rename it")
    both_ways = {} if graph.is_directed() else {"directed": False}
    roads: Any = (
        {**values, **both_ways, "source": names[source], "target": names[target]}
        for source, target, values in graph.edges(data=True)
    )
    return Draft(settings=graph.graph, nodes={names[node]: values for node, values in graph.nodes.items()}, roads=roads)


def interpret(draft: Draft, registry: Registry, options: Mapping[str, Any], notes: list[str], source: str) -> Records:
    """The draft's roads and nodes in the tidy form. Its demand is left as stated."""
    earlier, tidied = _earlier_notes(draft.settings.get("notes"))
    if tidied and any(name in options for name in _FOR_FOREIGN_FILES):
        options = {name: value for name, value in options.items() if name not in _FOR_FOREIGN_FILES}
        notes = [
            *notes,
            "The file is already converted, so options for units, names and direction do not apply.",
        ]
    survey = Survey(draft, registry, options, Problems(source), [*earlier, *notes], tidied)
    sort_attributes(survey)
    require_units(survey)
    keep_motor_roads(survey)
    if not survey.links:
        why = " ".join(note for note in survey.notes if note.startswith("Left out"))
        raise InputError(f"{survey.problems.prefix}the network has no roads; give it edges or lines. {why}".strip())
    place_by_geometry(survey)
    joiner = Joiner(survey)
    joiner.join_ends()
    settle_lengths(survey)
    joiner.split_at_junctions()
    settle_directions(survey)
    settle_speeds_and_lanes(survey)
    place_the_rest(survey)
    _name_roads(survey)
    survey.problems.raise_if_any()
    tagged = tags_of_roads(survey)
    timed = read_conditions(survey)
    settle_junctions(survey)
    if timed:
        schedule_conditions(survey)
    count_in_bus_lanes(survey)
    name_unused(survey, tagged)
    return with_own_edits(_records_of(survey), source)


def finish(records: Records, registry: Registry) -> Records:
    """Put the demand in rows, and drop the nodes that neither a road nor any traffic touches."""
    settings, nodes = records.settings, list(records.nodes)
    settle_demand(settings, nodes, registry)
    roads_at = np.bincount(np.append(records.source, records.target), minlength=len(nodes))
    lone = [nodes[k] for k in np.flatnonzero(roads_at == 0) if "inflow" not in records.nodes[nodes[k]]]
    rows = settings.get("demand")
    if lone and isinstance(rows, list):
        wanted = {str(row.get(end)) for row in rows if isinstance(row, dict) for end in ("origin", "destination")}
        lone = [node for node in lone if node not in wanted]
    if lone:
        settings["notes"].append(f"Left out {counted(len(lone), 'node')} with no road.")
    settings["notes"] = list(dict.fromkeys(settings["notes"]))
    return records.without(lone) if lone else records


def _earlier_notes(stated: Any) -> tuple[list[str], bool]:
    """The notes that a graph brings, and whether they are the list that only tidying leaves."""
    if isinstance(stated, str) and stated.startswith(('["', "[]")):
        stated = parse_json(stated)
    if isinstance(stated, list):
        return [str(note) for note in stated], True
    return [str(stated)] if stated else [], False


def _name_roads(survey: Survey) -> None:
    stated = [link.values["road"] for link in survey.links if "road" in link.values]
    taken = set(stated)
    for name, count in Counter(stated if len(taken) < len(stated) else ()).items():
        if count > 1:
            survey.problems.add(
                f"road {name}",
                f"{count} roads have this name; give each its own, or if these are street names, "
                "read them with --attribute name=road",
            )
    parallel: Counter[str] = Counter()
    for link in survey.links if len(stated) < len(survey.links) else ():
        if "road" not in link.values:
            name = stem = f"{link.source}-{link.target}"
            while name in taken:
                parallel[stem] += 1
                name = f"{stem}#{parallel[stem]}"
            taken.add(name)
            link.values = {"road": name, **link.values}


def _records_of(survey: Survey) -> Records:
    links, nodes = survey.links, survey.nodes
    for link in links:
        line = link.values.get("geometry", ())
        if len(line) == 2 and line == [survey.position(link.source), survey.position(link.target)]:
            del link.values["geometry"]
    ends = [link.source for link in links], [link.target for link in links]
    return Records.between(survey.settings | {"notes": survey.notes}, nodes, [link.values for link in links], *ends)
