"""TNTP, the format of Transportation Networks for Research: a net file, with nodes and trips beside it."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from trafficengine.plugin import Draft, InputError, Reader, Source, Tracked
from trafficengine_plugins.readers.links import TOLLS, settle_tolls

_COLUMNS = ("total_capacity", "length", "free_flow_time", "bpr_b", "bpr_power")  # after the two nodes
_METADATA = re.compile(r"^[ \t]*<([^<>\n]+)>(.*)", re.MULTILINE)
_UNIT_IN_HEADER = {
    "length": re.compile(r"length[ _]*\(([^()]{1,20})\)"),
    "time": re.compile(r"(?:time|fftt)[ _]*\(([^()]{1,20})\)"),
}
_LAYOUT = ("number of nodes", "original header", "end of metadata")
_HARMLESS = re.compile(r"speed|link_type|.*flow.*\.tntp")  # the speed follows from the free-flow time
_FLOWS = re.compile(r"^[\s~]*(tail|from)\s+(head|to)\s+:?\s*(volume|flow)\b", re.MULTILINE)
_PER_LANE = re.compile(r"capacity[ _]*(\([^()]{0,12})?(per[ _]|/)la?ne?")


def _read(source: Source) -> Draft:
    text = source.text().lower()
    metadata = Tracked({key.strip(): value.strip() for key, value in _METADATA.findall(text)})
    headers = [line for line in text[:20_000].split("\n") if "~" in line]
    draft = Draft(to_scale=False)
    for kind, pattern in _UNIT_IN_HEADER.items():
        draft.units[kind] = match[1].strip() if (match := pattern.search("\n".join(headers))) else None
    names = headers[-1].replace("~", " ").replace(";", " ").split() if headers else []
    columns: dict[str, int] = {
        name: names.index(name) for name in ("lanes", "toll") if name in names and "init_node" in names
    }
    draft.roads = _roads(source, text, columns, names if "init_node" in names else [])
    settle_tolls(draft, source)
    _settle_endless_times(draft, source)
    if _PER_LANE.search("\n".join(headers)):
        _count_all_lanes(draft, source)
    ends = {road[end] for road in draft.roads for end in ("source", "target")}
    zones = range(1, min(_count(metadata, "number of zones"), 2 * len(ends)) + 1)
    draft.nodes = {name: {} for name in sorted(ends | set(map(str, zones)), key=int)}
    first_through = _count(metadata, "first thru node")
    for name, values in draft.nodes.items():
        if 0 < int(name) < first_through:
            values["through"] = False
    if (stated := _count(metadata, "number of links")) not in (0, len(draft.roads)):
        source.note(f"The net file holds {len(draft.roads):,} links, but its header says {stated:,}.")
    if nodes := _companion(source, "node"):
        _place_nodes(draft, nodes)
    draft.settings["demand"] = trips = _companion(source, "trips")
    lines = Tracked.unread([metadata]).keys() - _LAYOUT
    source.unread("metadata", {f"<{key}>": 0 for key in lines if metadata[key].strip("0.")})
    used = [file.name for file in (source, nodes, trips) if file]
    others = (file for file in source.beside("*.tntp") if file.name not in used)
    stem = source.filename.rpartition("net")[0]
    files = {file.filename: 0 for file in others if file.filename.startswith(stem)}
    source.unread("companion files", files, harmless=_HARMLESS)
    return draft


def _count(metadata: dict[str, str], key: str) -> int:
    return int(match[0]) if (match := re.match(r"[0-9]{1,12}", metadata.get(key, ""))) else 0


def _companion(source: Source, kind: str) -> Source | None:
    stem = source.filename.rpartition("net")[0]
    files = [file for file in source.beside("*.tntp", "*.txt") if file.filename.startswith(stem + kind)]
    if len(files) > 1:
        files.sort(key=lambda file: len(file.filename))
        source.note(f"Of {len(files)} {kind} files beside the network, {files[0].filename} was read.")
    return files[0] if files else None


def _rows(text: str) -> Iterator[tuple[int, list[str]]]:
    for line, content in enumerate(text.split("\n"), 1):
        words = content.partition("~")[0].replace(";", " ").split()
        if words and not words[0].startswith("<"):
            yield line, words


def _roads(source: Source, text: str, columns: dict[str, int], names: list[str]) -> list[dict[str, Any]]:
    roads, problems, unused = [], [], Counter[int]()
    for line, words in _rows(text):
        try:
            numbers = list(map(float, words[2:7]))
            road: dict[str, Any] = dict(zip(_COLUMNS, numbers, strict=False))
            road["source"], road["target"] = str(int(words[0])), str(int(words[1]))
            if "lanes" in columns:
                road["lanes"] = float(words[columns["lanes"]])
            if len(words) > columns.get("toll", math.inf):
                road["toll"] = float(words[columns["toll"]])
        except (ValueError, IndexError):
            numbers = []
        if len(numbers) >= 3 and math.isfinite(sum(numbers[:2] + numbers[3:])) and numbers[2] > -math.inf:
            roads.append(road)
            for at in range(2 + len(_COLUMNS), len(words)):
                if words[at].strip("0."):
                    unused[at] += 1
        elif roads or words[0][0].isdigit():  # a header may lack its ~
            problems.append(
                f"{source.name}: line {line}: {' '.join(words)[:60]!r} is not a link; "
                "write two node numbers, then capacity, length, free-flow time, B and power"
            )
    if problems:
        raise InputError(*problems)
    headings = dict(enumerate(names)) or dict(enumerate(("speed", "toll", "link_type"), 2 + len(_COLUMNS)))
    counts = {headings.get(at, f"column {at + 1}"): count for at, count in unused.items() if at not in columns.values()}
    source.unread("columns", counts, harmless=_HARMLESS)
    return roads


def _settle_endless_times(draft: Draft, source: Source) -> None:
    endless = [road for road in draft.roads if road["free_flow_time"] == math.inf]
    for road in endless:
        if road["length"]:
            del road["free_flow_time"]
            road["total_capacity"] = 0.0
        else:
            road["free_flow_time"] = 0.0
    if endless:
        source.note(f"Links with a time of inf ({len(endless):,}) are closed, or take no time if they have no length.")


def _count_all_lanes(draft: Draft, source: Source) -> None:
    for road in draft.roads:
        road["total_capacity"] *= road.get("lanes") or 1
    if all("lanes" in road for road in draft.roads):
        source.note("The capacities are for one lane, as their heading says.")
    else:
        source.warn("The capacities are for one lane, as their heading says, but no column is headed `lanes`; add one.")


def _place_nodes(draft: Draft, source: Source) -> None:
    rows = [(line, words) for line, words in _rows(source.text()) if words[0].isdigit()]
    for line, words in rows:
        if len(words) < 3:
            raise InputError(f"{source.name}: line {line}: write a node's number, then its x and y")
        draft.nodes.setdefault(words[0].lstrip("0") or "0", {}).update(x=words[1], y=words[2])


def _recognises(opening: str) -> bool:
    """A file of flows may have the same metadata."""
    return ("<number of links>" in opening or "<first thru node>" in opening) and not _FLOWS.search(opening[:2000])


READER = Reader(
    "tntp", _recognises, _read, companions=("*.tntp", "*_trips.txt", "*_node.txt"), main=("*_net*",), options=(TOLLS,)
)
