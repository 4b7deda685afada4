"""SUMO's networks and configurations, with their signal programs, trips, routes and flows."""

import re
from collections.abc import Sequence
from xml.etree.ElementTree import Element

from trafficengine.plugin import Draft, InputError, Reader, Source
from trafficengine_plugins.readers.sumo.files import Document, named_by

_PROLOGUE = re.compile(r"<!--.*?-->|<\?.*?\?>|<!doctype[^>]*>", re.DOTALL)


def _root(opening: str) -> str:
    found = re.match(r"\s*<([\w.:-]+)", _PROLOGUE.sub("", opening))
    return found[1] if found else ""


def read_configuration(source: Source) -> Draft:
    configuration = Document(source)
    options = {element.tag: element for element in configuration.root.iter()}

    def files(*names: str) -> list[Document]:
        paths = [path for name in names if name in options for path in options[name].get("value", "").split(",")]
        return [Document(named_by(source, path.strip())) for path in paths if path.strip()]

    def stated(name: str, default: float) -> float:
        return configuration.seconds(options.get(name, Element(name)), "value", default)

    networks = files("net-file", "net", "n")
    if len(networks) != 1:
        raise InputError(f'{source.name}: names {len(networks)} networks; give one, as <net-file value="FILE"/>')
    begin, end = stated("begin", 0.0), stated("end", -1.0)
    if 0 <= end <= begin:
        raise InputError(f"{source.name}: it ends at {end:g} s and begins at {begin:g} s; give a later <end>")
    others = files("additional-files", "additional", "a") + files("route-files", "routes", "r")
    draft = _draft(networks[0], others, begin, end if end > 0 else None)
    if "scale" in options:
        draft.settings["demand_scale"] = configuration.number(options["scale"], "value")
    return draft


def read_network(source: Source) -> Draft:
    source.note("A SUMO network holds no trips; for those, open the .sumocfg that names it.")
    return _draft(Document(source), [], 0.0, None)


def _draft(network: Document, others: Sequence[Document], begin: float, end: float | None) -> Draft:
    from trafficengine_plugins.readers.sumo.junctions import add_junctions
    from trafficengine_plugins.readers.sumo.lanes import LaneUse
    from trafficengine_plugins.readers.sumo.network import Streets
    from trafficengine_plugins.readers.sumo.roads import draft_roads
    from trafficengine_plugins.readers.sumo.trips import Demand

    streets = Streets(network)
    demand = Demand(streets, others, begin, end)
    streets.keep(routes := demand.by_route())
    draft = draft_roads(streets, LaneUse(streets, routes), demand.car)
    add_junctions(draft, streets, [network, *others])
    draft.settings |= demand.settings()
    return draft


CONFIGURATION = Reader(
    "sumocfg",
    lambda opening: _root(opening) in ("configuration", "sumoconfiguration") and "<net" in opening,
    read_configuration,
    companions=("*.rou.xml", "*.trips.xml", "*.add.xml"),
)
NETWORK = Reader("sumo", lambda opening: _root(opening) == "net", read_network)
