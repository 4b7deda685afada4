"""SUMO's XML files, and the numbers in them."""

import math
from dataclasses import replace
from pathlib import PurePosixPath
from typing import NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from trafficengine.plugin import InputError, Source

_SECONDS_IN = (1, 60, 3600, 86400)  # the parts of a time such as 1:07:30:00, from the right


class Document:
    def __init__(self, source: Source) -> None:
        self.source, builder, parser = source, TreeBuilder(), expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
        parser.EntityDeclHandler = self._refuse_entities
        try:
            parser.Parse(source.text().lstrip(), True)
        except expat.ExpatError as error:
            raise InputError(f"{source.name}: not valid XML: {error}; if it is cut short, export it again") from None
        self.root = builder.close()

    def _refuse_entities(self, *_: object) -> NoReturn:
        raise InputError(f"{self.source.name}: XML entities are never expanded or fetched; remove the DOCTYPE")

    def fail(self, element: Element, message: str) -> NoReturn:
        place = f"{element.tag} {element.get('id')!r}" if "id" in element.attrib else f"<{element.tag}>"
        raise InputError(f"{self.source.name}: {place}: {message}")

    def number(self, element: Element, key: str, default: float | None = None) -> float:
        """An attribute that is not below zero."""
        value = self.seconds(element, key, default)
        if value < 0:
            self.fail(element, f"`{key}` is {value:g}; give zero or more")
        return value

    def seconds(self, element: Element, key: str, default: float | None = None) -> float:
        text = element.get(key)
        if text is None:
            return self.fail(element, f"it has no `{key}`; add one") if default is None else default
        try:
            value = sum(float(part) * unit for part, unit in zip(text.split(":")[::-1], _SECONDS_IN, strict=False))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            self.fail(element, f"`{key}` is {text[:40]!r}; write a number")
        return value


def named_by(configuration: Source, name: str) -> Source:
    """A file that a configuration names, by its path from there."""
    relative = PurePosixPath(name.replace("\\", "/"))
    path = configuration.path.parent / relative if configuration.path else None
    if path is None or len(relative.parts) == 1:
        for file in configuration.beside("*"):
            if file.filename == relative.name.lower().removesuffix(".gz"):
                return file
    elif path.is_file():
        return replace(configuration.holding(path.read_bytes()), name=str(path))
    raise InputError(f"{configuration.name}: it names {name!r}, which is not there; put that file beside it")
