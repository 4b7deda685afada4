"""The options of a .sumocfg, in all the ways that SUMO lets them be written."""

import os
import re
from collections import Counter
from dataclasses import dataclass
from urllib.parse import unquote

from trafficengine.plugin import InputError, Source
from trafficengine_plugins.readers.sumo.files import Element, named_by, parse
from trafficengine_plugins.readers.sumo.unread import HARMLESS

_SYNONYMS = {
    "n": "net-file", "net": "net-file", "r": "route-files", "routes": "route-files", "a": "additional-files",
    "additional": "additional-files", "b": "begin", "e": "end", "with-taz": "device.rerouting.with-taz",
    "device.routing.with-taz": "device.rerouting.with-taz", "v": "verbose", "l": "log", "W": "no-warnings",
    "g": "gui-settings-file", "t": "duration-log.statistics", "X": "xml-validation", "s": "route-steps",
}  # fmt: skip


@dataclass(frozen=True)
class Options:
    begin: float = 0.0
    end: float = float("inf")
    scale: float = 1.0
    signals_off: bool = False
    zones_first: bool = False  # a trip that names both edges and zones goes by the zones
    skip_bad_routes: bool = False
    depart_speed: str = "0"


class Configuration:
    def __init__(self, source: Source) -> None:
        self.source, self.stated = source, list[Element]()
        self._gather(parse(source))

    def _gather(self, section: Element) -> None:
        for element in section.children:
            value = element.stated.get("value", element.stated.get("v", element.text)).strip()
            if value:
                self.stated.append(Element(self.source, _SYNONYMS.get(element.tag, element.tag), {"value": value}))
            self._gather(element)

    def _option(self, name: str) -> Element:
        return next((option for option in self.stated[::-1] if option.tag == name), Element(self.source, name, {}))

    def files(self, name: str) -> list[Element]:
        names = [part.strip() for part in self._option(name).get("value", "").split(",")]
        return [parse(named_by(self.source, each, *_meanings(each))) for each in names if each]

    def options(self) -> Options:
        begin, end = self._option("begin").signed("value", 0.0), self._option("end").signed("value", -1.0)
        if 0 <= end <= begin:
            raise InputError(f"{self.source.name}: it ends at {end:g} s and begins at {begin:g} s; give a later <end>")
        self._option("step-length").accept("value", "1", "1.0", "1.00")
        self._option("time-to-teleport").accept("value", "-1", "0")
        self._option("junction-taz").flag("value")  # here a junction may always stand for a zone
        return Options(
            begin,
            end if end > 0 else Options.end,
            self._option("scale").number("value", 1.0),
            self._option("tls.all-off").flag("value"),
            self._option("device.rerouting.with-taz").flag("value"),
            self._option("ignore-route-errors").flag("value"),
            self._option("default.departspeed").get("value", "0"),
        )

    def report(self) -> None:
        unused = Counter(f"--{option.tag}" for option in self.stated if not option.asked)
        self.source.unread("options", unused, harmless=HARMLESS)


def _meanings(written: str) -> list[str]:
    """SUMO fills in ${VARIABLE} and ~, and writes a space as %20."""
    name = os.path.expanduser(re.sub(r"\$\{(\w+)\}", lambda found: os.environ.get(found[1], found[0]), written))
    return [name, unquote(name)]
