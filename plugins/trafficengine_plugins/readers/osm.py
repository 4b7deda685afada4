"""Raw OpenStreetMap: XML, PBF and Overpass's JSON. The engine says what the tags mean.

Ways and tagged nodes are listed as in Overpass's GeoJSON: with their `@id`, and the restrictions that they are members
of in `@relations`. A way also has the numbers of its `@nodes`.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from trafficengine.plugin import Draft, InputError, Reader, Source

Tags = dict[str, str]

_DELETED = re.compile(
    r"""<([nwr])(?:ode|ay|elation)(?=\s)(?=[^<>]*\saction\s*=\s*["']delete)[^<>]*?\sid\s*=\s*["'](-?\d{1,19})"""
)
_REMARK = re.compile(r"<remark>([^<]*)")
_HARMLESS = re.compile(
    r"(other|deleted) \w+|(was:\S+|route\w*|superroute|multipolygon|boundary|network|associatedstreet|street|waterway"
    r"|public_transport|site|building|bridge|tunnel|destination_?sign|tmc\S*|enforcement|surveillance) relations"
)
_XML = re.compile(r"(<\?xml[^>]*>\s*)?(<!(--.*?--|doctype.*?)>\s*){0,9}<osm[\s>]", re.DOTALL)
_DECLARATION = re.compile(r"\s*<\?xml[^>]*>")
_DATA_SIZE, _RAW_SIZE = 3, 2  # fields of PBF's BlobHeader and Blob


@dataclass
class _Map:
    """The part of a file that concerns roads."""

    ways: dict[int, tuple[Tags, list[int]]] = field(default_factory=dict)
    positions: dict[int, list[float]] = field(default_factory=dict)
    node_tags: dict[int, Tags] = field(default_factory=dict)
    relations: dict[tuple[str, int], list[dict[str, Any]]] = field(default_factory=lambda: defaultdict(list))
    related: list[tuple[str, list[int]]] = field(default_factory=list)  # each relation's type and its ways
    unused: Counter[str] = field(default_factory=Counter)
    remark: str = ""  # Overpass's, when a query fails part of the way

    def add_relation(self, number: int, tags: Tags, members: Iterable[tuple[str, int, str]]) -> None:
        name = f"{tags.get('type', 'untyped')} relations"
        if _HARMLESS.fullmatch(name.lower()):
            self.unused[name] += 1
            return
        members = list(members)
        self.related.append((name, [member for kind, member, _ in members if kind[0] == "w"]))
        for kind, member, role in members if _is_restriction(name) else ():
            self.relations[kind[0], member].append({"rel": number, "role": role, "reltags": tags})

    def all_unused(self) -> Counter[str]:
        """A relation that holds no road cannot bear on one."""
        names = (name if any(map(self.ways.__contains__, ways)) else "other relations" for name, ways in self.related)
        return self.unused + Counter(name for name in names if not _is_restriction(name))


def _is_restriction(name: str) -> bool:
    return name.startswith("restriction")


def _is_passable(tags: Any) -> bool:
    """A road, a path, or a route such as a ferry's."""
    return "highway" in tags or "route" in tags


def _read(source: Source) -> Draft:
    found = _from_overpass(source) if source.opening.startswith("{") else _from_osmium(source)
    draft, clipped = Draft(settings={"crs": "EPSG:4326"}, centrelines=True), 0
    for way, (tags, nodes) in found.ways.items():
        clipped += not all(node in found.positions for node in nodes)
        for inside, run in groupby(nodes, found.positions.__contains__):
            if inside and len(part := [node for node, _ in groupby(run)]) > 1:
                own = {"@id": f"way/{way}", "@nodes": part, "@relations": found.relations.get(("w", way))}
                line = [found.positions[node] for node in part]
                draft.roads.append({**tags, **own, "source": None, "target": None, "geometry": line})
    for node, (x, y) in found.positions.items():
        if node in found.node_tags or ("n", node) in found.relations:
            own = {"@id": f"node/{node}", "@relations": found.relations.get(("n", node))}
            draft.nodes[str(node)] = {**found.node_tags.get(node, {}), **own, "x": x, "y": y}
    cut_short = found.remark and f"Overpass may have cut the map short ({found.remark.strip()[:200]})."
    if not any("highway" in road for road in draft.roads):
        roads = any("highway" in tags for tags, _ in found.ways.values())
        lacking = "the nodes of its ways" if roads else "ways with a `highway` tag"
        problem = f"{source.name}: this map lacks {lacking}; export the roads together with their nodes"
        raise InputError(*filter(None, (problem, cut_short)))
    if cut_short:
        source.warn(f"{cut_short} Download it again, with a longer timeout or a smaller area.")
    source.unread("elements", found.all_unused(), harmless=_HARMLESS)
    if clipped:
        source.note(f"Cut {clipped:,} of the map's ways short where it lacks their nodes.")
    return draft


def _from_osmium(source: Source) -> _Map:
    """Ways are read before nodes, in whatever order the file has them, so that only the roads' nodes are kept."""
    import osmium
    from osmium.osm import NODE, RELATION, WAY

    found, deleted = _Map(), set[tuple[str, int]]()
    if _is_pbf(source.opening):
        file = osmium.io.FileBuffer(data := source.data(), "pbf")
        source.check_size(_unpacked_size(data))
    else:
        text = _DECLARATION.sub("", source.text(), count=1)
        file = osmium.io.FileBuffer(data := text.encode(), "osm")
        found.remark = " ".join(_REMARK.findall(text))
        if "action" in text:  # JOSM keeps what was deleted until it is uploaded
            deleted = {(kind, int(number)) for kind, number in _DELETED.findall(text)}
    try:
        item: Any
        for item in osmium.FileProcessor(file, WAY | RELATION):
            if not item.visible or (deleted and (item.type_str(), item.id) in deleted):
                found.unused["deleted elements"] += 1
            elif item.is_relation():
                found.add_relation(item.id, dict(item.tags), ((m.type, m.ref, m.role) for m in item.members))
            elif _is_passable(item.tags):
                found.ways[item.id] = dict(item.tags), [node.ref for node in item.nodes]
                found.positions.update((node.ref, [node.lon, node.lat]) for node in item.nodes if node.location.valid())
            else:
                found.unused["other ways"] += 1
        wanted = {node for _, nodes in found.ways.values() for node in nodes if ("n", node) not in deleted}
        others = 0
        for item in osmium.FileProcessor(file, NODE):
            if item.id in wanted and (at := item.location).valid():
                found.positions[item.id] = [at.lon, at.lat]
                if len(item.tags):
                    found.node_tags[item.id] = dict(item.tags)
            else:
                others += 1
        found.unused["other nodes"] = others
    except (RuntimeError, ValueError, IndexError, OverflowError, osmium.InvalidLocationError) as error:
        raise InputError(
            f"{source.name}: not a valid OpenStreetMap file ({str(error)[:200]}); if it is cut short, download it again"
        ) from None
    return found


def _from_overpass(source: Source) -> _Map:
    found, document = _Map(), source.json()
    try:
        for item in document["elements"]:
            kind, number, tags = item["type"], int(item["id"]), dict(item.get("tags", {}))
            if kind == "node":
                found.positions[number] = [float(item["lon"]), float(item["lat"])]
                if tags:
                    found.node_tags[number] = tags
            elif kind == "way" and _is_passable(tags):
                found.ways[number] = tags, (nodes := list(map(int, item["nodes"])))
                placed = zip(nodes, item.get("geometry", ()), strict=False)
                found.positions.update((node, [float(at["lon"]), float(at["lat"])]) for node, at in placed if at)
            elif kind == "relation":
                found.add_relation(number, tags, ((m["type"], int(m["ref"]), m["role"]) for m in item["members"]))
            else:
                found.unused["other ways" if kind == "way" else "other elements"] += 1
        found.remark = str(document.get("remark") or "")
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(
            f"{source.name}: its `elements` are not as Overpass writes them ({str(error)[:80]}); "
            "ask for them with `out body` or `out geom`"
        ) from None
    return found


def _unpacked_size(data: bytes) -> int:
    """What a PBF file's blocks say that they unpack to, which osmium holds them to. It reports any damage."""
    start, total = 0, 0
    while start < len(data):
        blob = start + 4 + int.from_bytes(data[start : start + 4])
        end = blob + _number(data, start + 4, blob, _DATA_SIZE)
        total += max(end - blob, _number(data, blob, end, _RAW_SIZE))
        start = end
    return total


def _number(data: bytes, at: int, end: int, wanted: int) -> int:
    """A whole number in a protocol buffer, whose fields are such numbers or strings."""
    found, end = 0, min(end, len(data))
    while at < end:
        key, at = _varint(data, at)
        value, at = _varint(data, at)
        if key & 7:
            at += value
        elif key >> 3 == wanted:
            found = value
    return found


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for place, byte in enumerate(data[at : at + 10]):
        value |= (byte & 127) << 7 * place
        if byte < 128:
            return value, at + place + 1
    return 0, len(data)


def _is_pbf(opening: str) -> bool:
    return opening.startswith("\0") and "osmheader" in opening[:20]


def _recognises(opening: str) -> bool:
    overpass = opening.startswith("{") and re.search(r'"elements"\s*:\s*\[', opening[:1000])
    return bool(_is_pbf(opening) or overpass or _XML.match(opening[:4000]))


READER = Reader("osm", _recognises, _read)
