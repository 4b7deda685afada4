"""Writes a tidy graph as this project's GraphML or GeoJSON, so that reading gives the same graph."""

import io
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import networkx as nx

from trafficengine._core.errors import InputError
from trafficengine._core.writing import replacing
from trafficengine._network.io.crs import LON_LAT
from trafficengine._network.io.records import in_batches

Values = Mapping[str, Any]
Edge = tuple[str, str, Values]

_BATCH = 100  # features; so few stay in the processor's cache
_OF_THIS_MACHINE = ("source", "folder")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_IN_TEXT = {ord("&"): "&amp;", ord("<"): "&lt;", ord(">"): "&gt;", ord("\r"): "&#13;"}
_IN_QUOTES = _IN_TEXT | {ord('"'): "&quot;", ord("\n"): "&#10;", ord("\t"): "&#9;"}
_TYPES = {frozenset({bool}): "boolean", frozenset({int}): "long", frozenset({float}): "double",
          frozenset({int, float}): "double"}  # fmt: skip


def write(graph: nx.MultiDiGraph, path: str | os.PathLike[str]) -> None:
    """The suffix picks the format. The file appears whole or not at all."""
    path = Path(path)
    check_suffix(path)
    text = to_graphml(graph) if path.suffix.lower() == ".graphml" else to_json(graph)
    with replacing(path) as partial:
        partial.write_bytes(text.encode())


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in (".graphml", ".geojson", ".json"):
        raise InputError(f"{path}: the suffix names no format to write; end it with .graphml or .geojson")


def to_json(graph: nx.MultiDiGraph) -> str:
    """GeoJSON with a feature on each line."""
    members = [f"{_json(key)}: {_json(value)}" for key, value in _heading(graph.graph).items()]
    settings = _without(graph.graph, _OF_THIS_MACHINE)
    entries = ",\n".join(f"  {_json(key)}: {_json(value, listed=True)}" for key, value in settings.items())
    features = ",\n".join(map(_json, _features(graph.nodes, graph.edges(data=True))))
    members += [f'"trafficengine": {{\n{entries}\n}}', f'"features": [\n{features}\n]']
    text = "{\n" + ",\n".join(members) + "\n}\n"
    return text.encode(errors="backslashreplace").decode()  # a lone surrogate becomes its JSON escape


def packed_json(settings: Values, nodes: Mapping[str, Values], edges: Iterable[Edge]) -> bytes:
    """The same GeoJSON from a graph's parts, for no one to edit: several times as fast, and with no white space."""
    text = io.BytesIO()
    text.write(_packed(_heading(settings) | {"trafficengine": _without(settings, _OF_THIS_MACHINE)})[:-1])
    separator = b',"features":['
    for batch in in_batches(_features(nodes, edges), _BATCH):
        text.writelines([separator, memoryview(_packed(batch))[1:-1]])
        separator = b","
    text.write(b"]}")
    return text.getvalue()


def _packed(value: Any) -> bytes:
    """orjson refuses a lone surrogate, a huge integer or a key that is no text, and would write infinity as null."""
    import orjson

    with suppress(orjson.JSONEncodeError):
        if b"null" not in (text := orjson.dumps(value, _plain)):
            return text
    return _encode(value).encode(errors="backslashreplace")


def _heading(settings: Values) -> dict[str, Any]:
    crs = settings.get("crs", LON_LAT)
    named = {"crs": {"type": "name", "properties": {"name": crs}}} if crs != LON_LAT else {}  # for QGIS and GDAL
    return {"type": "FeatureCollection", **named}


def _features(nodes: Mapping[str, Values], edges: Iterable[Edge]) -> Iterator[dict[str, Any]]:
    at = {}
    for node, values in nodes.items():
        properties = {"node": node, **values}
        at[node] = properties.pop("x"), properties.pop("y")
        yield {"type": "Feature", "properties": properties, "geometry": {"type": "Point", "coordinates": at[node]}}
    for source, target, values in edges:
        properties = {"source": source, "target": target, **values}
        line = properties.pop("geometry", None) or (at[source], at[target])
        yield {"type": "Feature", "properties": properties, "geometry": {"type": "LineString", "coordinates": line}}


def to_graphml(graph: nx.MultiDiGraph) -> str:
    settings = _without(graph.graph, _OF_THIS_MACHINE)
    edges = list(graph.edges(data=True))
    lines = [
        '<?xml version="1.0" encoding="utf-8"?>',
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">',
        *_keys("graph", [settings]),
        *_keys("node", graph.nodes.values()),
        *_keys("edge", (values for *_, values in edges)),
        '  <graph edgedefault="directed">',
        *_data("graph", settings, "    "),
    ]
    for node, values in graph.nodes.items():
        lines += [f"    <node id={_quoted(node)}>", *_data("node", values), "    </node>"]
    for source, target, values in edges:
        lines += [
            f"    <edge source={_quoted(source)} target={_quoted(target)}>",
            *_data("edge", values),
            "    </edge>",
        ]
    text = "\n".join([*lines, "  </graph>", "</graphml>", ""])
    if match := _NOT_IN_XML.search(text):
        near = text[max(0, match.start() - 30) : match.end() + 10]
        raise InputError(f"GraphML cannot hold the character {match[0]!r} in {near!r}; write GeoJSON instead")
    return text


def _keys(scope: str, records: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    types: dict[str, set[type]] = {}
    for record in records:
        for key, value in record.items():
            types.setdefault(key, set()).add(type(value))
    for key, found in types.items():
        kind = _TYPES.get(frozenset(found), "string")
        names = f"id={_quoted(f'{scope}_{key}')} attr.name={_quoted(key)}"
        yield f'  <key {names} for="{scope}" attr.type="{kind}"/>'


def _data(scope: str, values: Mapping[str, Any], indent: str = "      ") -> Iterator[str]:
    for key, value in values.items():
        text = value if isinstance(value, str) else _json(value, listed=scope == "graph")
        yield f"{indent}<data key={_quoted(f'{scope}_{key}')}>{text.translate(_IN_TEXT)}</data>"


def _quoted(text: str) -> str:
    return f'"{text.translate(_IN_QUOTES)}"'


def _without(values: Mapping[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key not in keys}


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, tuple):
        return list(value)
    return value.tolist() if hasattr(value, "tolist") else str(value)


_encode = json.JSONEncoder(ensure_ascii=False, default=_plain, skipkeys=True).encode


def _json(value: Any, listed: bool = False) -> str:
    """`listed` puts a list's items on lines of their own, for editing."""
    if listed and isinstance(value, list) and value:
        return "[" + ",\n    ".join(map(_encode, value)) + "]"
    return _encode(value)
