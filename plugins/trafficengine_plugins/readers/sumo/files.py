"""SUMO's XML files, as elements that remember what was asked of them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import PurePosixPath
from typing import NoReturn, TypeVar
from xml.parsers import expat

from trafficengine.plugin import InputError, Source, suggest

MOST_INCLUDES, DEEPEST = 1000, 50  # files that one file may pull in, and elements within one another
_SECONDS_IN = (1, 60, 3600, 86400)  # the parts of a time such as 1:07:30:00, from the right
_TRUE, _FALSE = ("true", "1", "yes", "on", "x", "t"), ("false", "0", "no", "off", "-", "f")

T = TypeVar("T")


class Element:
    """`find` and `get` mark what they give as used. A look at `children` or `stated` does not."""

    __slots__ = ("asked", "children", "source", "stated", "tag", "text", "used")

    def __init__(self, source: Source, tag: str, stated: dict[str, str]) -> None:
        self.source, self.tag, self.stated, self.text = source, tag, stated, ""
        self.children: list[Element] = []
        self.used, self.asked = False, set[str]()

    def __contains__(self, key: str) -> bool:
        return key in self.stated

    def find(self, *tags: str) -> Iterator["Element"]:
        for child in self.children:
            if child.tag in tags:
                child.used = True
                yield child

    def get(self, key: str, default: str | None = None) -> str:
        """With no default, the attribute is required."""
        self.asked.add(key)
        text = self.stated.get(key, default)
        return self.fail(f"it has no `{key}`; add one") if text is None else text

    def accept(self, key: str, *values: str) -> None:
        """Count an attribute as used if it asks for what the model does anyway."""
        if self.stated.get(key) in values:
            self.asked.add(key)

    def dismiss(self) -> None:
        """Count it all as used, because SUMO would not act on it in this run either."""
        self.used = True
        self.asked.update(self.stated)
        for child in self.children:
            child.dismiss()

    def signed(self, key: str, default: float | None = None) -> float:
        """A number, or a time in seconds."""
        return default if default is not None and key not in self.stated else self.parsed(key, self.get(key))

    def number(self, key: str, default: float | None = None) -> float:
        """One that is not below zero."""
        value = self.signed(key, default)
        return value if value >= 0 else self.fail(f"`{key}` is {value:g}; give zero or more")

    def parsed(self, key: str, text: str) -> float:
        """A number that is all or a part of an attribute."""
        try:
            if ":" in text:
                value = sum(float(part) * unit for part, unit in zip(text.split(":")[::-1], _SECONDS_IN, strict=False))
            else:
                value = float(text)
        except ValueError:
            value = math.nan
        return value if math.isfinite(value) else self.fail(f"`{key}` has {text[:40]!r}; write a number")

    def flag(self, key: str) -> bool:
        text = self.get(key, "false").lower()
        return text in _TRUE if text in _TRUE + _FALSE else self.fail(f"`{key}` is {text[:40]!r}; write true or false")

    def known(self, name: str, table: Mapping[str, T]) -> T:
        """What a name in this element stands for."""
        if name not in table:
            self.fail(f"it names {name!r}, which is not defined; {suggest(name, table)}")
        return table[name]

    def fail(self, message: str) -> NoReturn:
        place = f"{self.tag} {self.stated['id']!r}" if "id" in self.stated else f"<{self.tag}>"
        raise InputError(f"{self.source.name}: {place}: {message}")


def parse(source: Source) -> Element:
    """A file's root, with what each <include> names in its place."""
    top = Element(source, "", {})
    _parse_into(top, source, 0, [])
    top.children[0].used = True
    return top.children[0]


def _parse_into(parent: Element, source: Source, depth: int, included: list[str]) -> None:
    parser, open_elements = expat.ParserCreate(), [parent]

    def start(tag: str, attributes: dict[str, str]) -> None:
        element, level = Element(source, tag, attributes), depth + len(open_elements)
        if level > DEEPEST or len(included) > MOST_INCLUDES:
            element.fail("elements or included files nest without end; check that no file includes itself")
        if tag == "include":
            included.append(name := element.get("href"))
            _parse_into(open_elements[-1], named_by(source, name), level, included)
        elif depth and len(open_elements) == 1 and tag in ("routes", "additional", "additionals", "add"):
            element = parent
        else:
            open_elements[-1].children.append(element)
        open_elements.append(element)

    def text(characters: str) -> None:
        if not characters.isspace():
            open_elements[-1].text += characters

    def refuse_entities(*_: object) -> NoReturn:
        raise InputError(f"{source.name}: XML entities are never expanded or fetched; remove the DOCTYPE")

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: open_elements.pop()
    parser.CharacterDataHandler, parser.EntityDeclHandler = text, refuse_entities
    try:
        parser.Parse(source.text().lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"{source.name}: not valid XML: {error}; if it is cut short, export it again") from None


def named_by(source: Source, written: str, *meanings: str) -> Source:
    """A file that another names, by its path from there. `meanings` are the paths to try, if not the one written."""
    for name in meanings or [written]:
        relative = PurePosixPath(name.replace("\\", "/"))
        try:
            if source.path and (path := source.path.parent / relative).is_file():
                for file in source.beside("*"):
                    if file.path == path:
                        return file
                return replace(source.holding(path.read_bytes()), name=str(path), path=path)
        except OSError as error:
            raise InputError(
                f"{source.name}: it names {written[:200]!r}, which cannot be read ({error.strerror}); check the name"
            ) from None
        if source.path is None or len(relative.parts) == 1:
            alike = [file for file in source.beside("*") if file.filename == relative.name.lower().removesuffix(".gz")]
            if alike:
                return min(alike, key=lambda file: not file.name.endswith(relative.name))
    raise InputError(f"{source.name}: it names {written!r}, which is not there; put that file beside it")
