"""SUMO's networks and configurations, with their signal programs, trips, routes and flows."""

import re

from trafficengine.plugin import Draft, Reader, Source

_PROLOGUE = re.compile(r"<!--.*?-->|<\?.*?\?>|<!doctype[^>]*>", re.DOTALL)


def _root(opening: str) -> str:
    found = re.match(r"\s*<([\w.:-]+)", _PROLOGUE.sub("", opening))
    return found[1] if found else ""


def read_configuration(source: Source) -> Draft:
    from trafficengine_plugins.readers.sumo.scenario import from_configuration

    return from_configuration(source)


def read_network(source: Source) -> Draft:
    from trafficengine_plugins.readers.sumo.scenario import from_network

    return from_network(source)


CONFIGURATION = Reader(
    "sumocfg",
    lambda opening: (
        _root(opening) in ("configuration", "sumoconfiguration") and bool(re.search(r"<net|<n[\s>]", opening))
    ),
    read_configuration,
    companions=("*.rou.xml", "*.trips.xml", "*.add.xml"),
)
NETWORK = Reader("sumo", lambda opening: _root(opening) == "net", read_network)
