"""Bus lanes and roads for buses only, as `reserved_lanes` and `access`. A run that has no buses goes without them."""

from trafficengine._network.io.survey import Link, Survey
from trafficengine._network.osm_tags.access import OPEN
from trafficengine._network.osm_tags.tags import ROAD_TYPES, Tags, first
from trafficengine._network.schema import class_names

BUS = "bus"
COUNT_IN = "@bus lanes"  # among a link's values until its `lanes` count them
_BUSWAYS = ("busway", "bus_guideway")
_MODES = ("bus", "psv")
_WIDER = ("motor_vehicle", "vehicle", "access")


def has_buses(survey: Survey) -> bool:
    return BUS in (*survey.options.get("classes", ()), *class_names(survey.settings.get("classes")))


def lets_buses_in(tags: Tags, kind: str | None, side: str | None = None) -> bool:
    """Of a way, or one side of it, that is closed to cars. The most specific tag decides."""
    if kind not in ROAD_TYPES and kind not in _BUSWAYS:
        return False
    own, wider = ([key for mode in modes for key in (f"{mode}:{side}", mode)] for modes in (_MODES, _WIDER))
    if values := first(tags, *own):
        return not OPEN.isdisjoint(values)
    values = first(tags, *wider)
    only_cars_barred = first(tags, "motorcar") == ["no"] and kind not in ("track", "pedestrian")
    return kind in _BUSWAYS or not set(_MODES).isdisjoint(values) or (only_cars_barred and OPEN.issuperset(values))


def keep_for_buses(link: Link) -> Link:
    link.values["access"] = [BUS]
    return link


def note_without_buses(survey: Survey, count: int, what: str) -> None:
    if not has_buses(survey):
        survey.note(count, "road", f"Left out {what}, as no class is called {BUS!r}; to use them, add it to `classes`.")


def count_in_bus_lanes(survey: Survey) -> None:
    """Junctions are made with the cars' lanes, but a road's `lanes` include those that it reserves."""
    for link in survey.links if survey.osm else ():
        if link.osm and link.values.pop(COUNT_IN, False):
            lanes, more = link.values["lanes"], link.values["reserved_lanes"][BUS]
            link.values["lanes"] = [[t, n and n + more] for t, n in lanes] if type(lanes) is list else lanes + more


def reserve(link: Link, lanes: int) -> None:
    link.values |= {"reserved_lanes": {BUS: lanes}, COUNT_IN: True}
