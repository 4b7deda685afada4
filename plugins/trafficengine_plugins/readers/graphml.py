"""GraphML, as OSMnx, networkx, igraph, Gephi and yEd write it."""

import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from itertools import chain
from operator import itemgetter
from typing import Any, NoReturn
from xml.parsers import expat

from trafficengine.plugin import Draft, InputError, Reader, Source

MAX_NESTING = 100
_NUMBERS = {"int": int, "long": int, "integer": int, "float": float, "double": float}
_HARMLESS = re.compile(r"<desc>|((source|target)port|label|yfiles\S*|parse\S*) of .*")


def _truth(text: str) -> bool | str:
    return {"true": True, "false": False}.get(text.strip().lower(), text)


class _Key:
    """A <key>. What is not of its type stays text."""

    def __init__(self, attributes: dict[str, str]) -> None:
        kind = attributes.get("attr.type", "")
        self.name, self.scope = attributes["attr.name"], attributes.get("for", "all")
        self.drawn = "yfiles.type" in attributes
        self.read: Callable[[str], Any] = _NUMBERS.get(kind) or (_truth if kind == "boolean" else str)

    def value(self, text: str) -> Any:
        try:
            return self.read(text)
        except ValueError:
            return text


class _Parser:
    """Fills a draft as the elements go by. Namespaces are ignored, and no entity is ever declared."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.draft = Draft()
        self.keys: dict[str, _Key] = {}
        self.defaults: dict[str, dict[str, Any]] = {"graph": {}, "node": {}, "edge": {}}
        self.open: list[str] = []
        self.owners: list[dict[str, Any]] = [self.draft.settings]  # who takes the next <data>
        self.key: _Key | None = None
        self.data: _Key | None = None  # of the outermost <data> that is open
        self.inside: list[str] = []  # the elements that are open within that
        self.text: list[str] = []
        self.graphs = 0
        self.unused = Counter[str]()
        self.directed = [True]  # by the graphs that are open
        self.expat = expat.ParserCreate()
        self.expat.buffer_text = True
        self.expat.StartElementHandler = self._start
        self.expat.EndElementHandler = self._end
        self.expat.CharacterDataHandler = self.text.append
        self.expat.StartDoctypeDeclHandler = self._doctype
        self.expat.SkippedEntityHandler = lambda *_: self._refuse_entities()

    def parse(self) -> Draft:
        try:
            self.expat.Parse(self.source.text().lstrip(), True)
        except expat.ExpatError as error:
            raise InputError(
                f"{self.source.name}: not valid XML: {error}; if it is cut short, export it again, "
                "and write & and < in text as &amp; and &lt;"
            ) from None
        return self.draft

    def _fail(self, message: str) -> NoReturn:
        raise InputError(f"{self.source.name}: line {self.expat.CurrentLineNumber}: {message}")

    def _doctype(self, name: str, system: str | None, public: str | None, has_declarations: int) -> None:
        if has_declarations:
            self._refuse_entities()

    def _refuse_entities(self) -> NoReturn:
        self._fail("XML entities are never expanded or fetched; remove the DOCTYPE and write the text out")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag, around = name.rpartition(":")[2].lower(), self.inside if self.data else self.open
        if around and around[-1] == "nodelabel":
            self.owners[-1].setdefault("label", "".join(self.text))
        if len(self.open) + bool(self.data) + len(self.inside) >= MAX_NESTING:
            self._fail(f"elements are nested more than {MAX_NESTING} deep, which is the limit")
        around.append(tag)
        self.text.clear()
        if self.data:
            self._start_graphics(tag, attributes)
        elif tag == "edge":
            self._start_edge(attributes)
        elif tag == "data":
            key = self._required(attributes, "key")
            self.data = self.keys.get(key) or _Key({"attr.name": key})
            self.open.pop()
        elif tag == "node":
            self._start_node(self._required(attributes, "id"))
            if len(attributes) > 1:
                self.unused.update(f"{key} of <node>" for key in attributes if key != "id")
        elif tag == "key":
            self._start_key(attributes)
        elif tag == "port":
            self.owners.append({})
        elif tag == "graph":
            self._start_graph(attributes)
        elif tag == "hyperedge":
            self._fail("a hyperedge is not a road; write an edge for each pair of nodes")
        elif tag not in ("graphml", "default"):
            self.unused[f"<{tag}>"] += 1

    def _end(self, name: str) -> None:
        if self.inside:
            if self.inside.pop() == "nodelabel":
                self.owners[-1].setdefault("label", "".join(self.text))
        elif key := self.data:
            self.data = None
            if not key.drawn:
                self.owners[-1].setdefault(key.name, key.value("".join(self.text)))
        elif (tag := self.open.pop()) == "default" and self.key:
            for scope, defaults in self.defaults.items():
                if self.key.scope in (scope, "all"):
                    defaults[self.key.name] = self.key.value("".join(self.text))
        elif tag in ("node", "edge"):
            self._apply_defaults(self.owners.pop(), tag)
        elif tag == "port":
            self.unused.update(f"{key} of a <port>" for key in self.owners.pop())
        elif tag == "graph":
            if (values := self.owners.pop()) is not self.draft.settings:
                self.unused.update(f"{key} of a nested <graph>" for key in values)
            self._apply_defaults(values, tag)
            self.directed.pop()

    def _apply_defaults(self, values: dict[str, Any], scope: str) -> None:
        for key, value in self.defaults[scope].items():
            values.setdefault(key, value)

    def _required(self, attributes: dict[str, str], name: str) -> str:
        return attributes.get(name, "").strip() or self._fail(f"<{self.open[-1]}> has no {name}; give it one")

    def _start_key(self, attributes: dict[str, str]) -> None:
        key = self._required(attributes, "id")
        self.key = self.keys[key] = _Key({"attr.name": key, **attributes})

    def _start_graph(self, attributes: dict[str, str]) -> None:
        nested = len(self.directed) > 1
        self.graphs += not nested
        if self.graphs > 1:
            self._fail("a second graph begins here; keep one network in a file")
        stated = attributes.get("edgedefault", "").strip().lower()
        self.directed.append(stated != "undirected" if stated else self.directed[-1])
        self.owners.append({} if nested else self.draft.settings)

    def _start_node(self, name: str) -> None:
        if name in self.draft.nodes:
            self._fail(f"a second node is named {name!r}; give each its own id")
        self.owners.append(self.draft.nodes.setdefault(name, {}))

    def _start_edge(self, attributes: dict[str, str]) -> None:
        road: dict[str, Any] = {
            "source": self._required(attributes, "source"),
            "target": self._required(attributes, "target"),
        }
        stated = attributes.get("directed")
        if not self.directed[-1] if stated is None else stated.strip().lower() in ("false", "0"):
            road["directed"] = False
        if len(attributes) > 2 + ("id" in attributes):
            self.unused.update(f"{key} of <edge>" for key in attributes.keys() - road.keys() - {"id", "directed"})
        self.draft.roads.append(road)
        self.owners.append(road)

    def _start_graphics(self, tag: str, attributes: dict[str, str]) -> None:
        """yEd keeps a node's box and its label in elements of its own. Its y runs down the page."""
        if tag == "geometry":
            with suppress(KeyError, ValueError):
                x, y = (float(attributes[axis]) + float(attributes.get(size, 0)) / 2
                        for axis, size in (("x", "width"), ("y", "height")))  # fmt: skip
                self.owners[-1]["pos"] = [x, -y]


def _read(source: Source) -> Draft:
    parser = _Parser(source)
    draft = parser.parse()
    source.unread("elements and attributes", parser.unused, harmless=_HARMLESS, remedy="Values belong in <data>.")
    ends = dict.fromkeys(chain.from_iterable(map(itemgetter("source", "target"), draft.roads)))
    if draft.nodes and (missing := [name for name in ends if name not in draft.nodes]):
        raise InputError(
            *(f"{source.name}: an edge ends at {name!r}, which is not a node; add it, or correct the edge"
              for name in missing)
        )  # fmt: skip
    drawn = any(key.drawn for key in parser.keys.values())
    if drawn and not any({"x", "lon", "longitude"} & values.keys() for values in draft.nodes.values()):
        draft.to_scale = False
    if drawn or any(key.startswith("v_") for key in parser.keys):
        _restore_names(draft, source)
    return draft


def _restore_names(draft: Draft, source: Source) -> None:
    """igraph and yEd number the nodes n0, n1, ... and keep the user's names in an attribute."""
    if not all(re.fullmatch(r"n\d+(::n\d+)*", node) for node in draft.nodes):
        return
    for key in ("id", "name", "label"):
        names = {node: str(values.get(key, "")).strip().removesuffix(".0") for node, values in draft.nodes.items()}
        if names and all(names.values()) and len(set(names.values())) == len(names):
            draft.nodes = {names[node]: values for node, values in draft.nodes.items()}
            for values in draft.nodes.values():
                del values[key]
            for road in draft.roads:
                road["source"], road["target"] = names[road["source"]], names[road["target"]]
            source.note(f"Nodes are named by their {key!r}, not by the numbers n0, n1, ... of the file.")
            return


def _recognises(opening: str) -> bool:
    return opening.startswith("<") and re.search(r"<(\w+:)?graphml|<!doctype graphml", opening) is not None


READER = Reader("graphml", _recognises, _read)
