"""GMNS, the General Modeling Network Specification: link.csv, with node.csv and others beside it."""

import re

from trafficengine.plugin import Draft, InputError, Reader, Source
from trafficengine_plugins.readers.gmns.links import Links
from trafficengine_plugins.readers.gmns.movements import read_movements
from trafficengine_plugins.readers.gmns.signals import read_signals
from trafficengine_plugins.readers.gmns.tables import Folder, Row
from trafficengine_plugins.readers.gmns.zones import read_zones
from trafficengine_plugins.readers.headings import letters
from trafficengine_plugins.readers.links import TOLLS, settle_tolls

_UNITS = {
    "km/h": r"km?p?hr?|kilomet(er|re)s?(per)?h(our|r)?|kmperh(our|r)?",
    "mph": r"mph|mi(les?)?(per)?h(our|r)?",
    "m/s": r"mp?s|met(er|re)s?(per)?s(ec|econd)?",
}
# Each `ctrl_type`, as OpenStreetMap would tag it. The engine then assumes the details.
_CONTROLS = {
    "signal|signali[sz]ed|signalwithrtor|1": {"highway": "traffic_signals"},
    "4stop|stop4way|allwaystop": {"highway": "stop"},
    "stop|2stop|stop2way": {"highway": "stop", "stop": "minor"},
    "yield": {"highway": "give_way"},
}


def _read(source: Source) -> Draft:
    folder = Folder(source)
    config = next(iter(folder.rows("config")), {})
    draft, nodes = Draft(settings={"crs": config.get("crs")}, to_scale=False), folder.rows("node")
    for node in nodes:
        _add_node(draft, node, folder)
    links = Links(folder, draft.nodes)
    movements = read_movements(folder, links)
    draft.roads = list(links.roads.values())
    for kind, unit in (("length", config.get("long_length")), ("speed", _speed_unit(config.get("speed", "")))):
        if any(not isinstance(road.get(kind, ""), str) for road in draft.roads):
            draft.units[kind] = unit or None
    settle_tolls(draft, source)
    read_signals(folder, draft, movements, links.calendar)
    read_zones(draft, nodes, links, source)
    draft.settings["demand"] = folder.file("demand")
    folder.name_the_rest()
    return draft


def _add_node(draft: Draft, node: Row, folder: Folder) -> None:
    values = {"x": node.get("x_coord"), "y": node.get("y_coord")}
    control = letters(node.get("ctrl_type", "").removesuffix(".0"))
    values |= next((tags for known, tags in _CONTROLS.items() if re.fullmatch(known, control)), {})
    if "highway" not in values and control not in ("", "0", "none", "nocontrol"):
        folder.unused["node"][f"ctrl_type={node['ctrl_type']}"] += 1
    if draft.nodes.setdefault(node["node_id"], values) != values:
        raise InputError(f"{node['place']}: a second node is named {node['node_id']!r}; give each its own node_id")


def _speed_unit(stated: str) -> str:
    return next((unit for unit, known in _UNITS.items() if re.fullmatch(known, letters(stated))), stated.lower())


def _recognises(opening: str) -> bool:
    """A trip table may have the same two columns for its ends, but none of a link's own."""
    headers = (re.sub(r"[\s_.-]", "", line) for line in opening[:5000].splitlines())
    ends = (header for header in headers if "fromnode" in header and "tonode" in header and header[0] not in "<{[")
    return any(re.search(r"linkid|length|lanes|speed", header) for header in ends)


READER = Reader(
    "gmns",
    _recognises,
    _read,
    companions=tuple(f"*{name}.csv" for name in ("node", "demand", "config", "geometry", "movement", "lane")),
    main=("*link.csv", "*links.csv"),
    options=(TOLLS,),
)
