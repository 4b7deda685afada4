"""SUMO's trip table: a `tazRelation` for each pair, in an `interval` whose `id` is a type of vehicle."""

from collections import Counter

from trafficengine.plugin import Names, Source, TripReader, Trips


def _read(source: Source, places: Names) -> list[Trips]:
    from trafficengine_plugins.readers.sumo.files import parse

    root, trips = parse(source), []
    intervals = list(root.find("interval"))
    types = {interval.get("id", "") for interval in intervals}
    spans = Counter((interval.signed("begin"), interval.signed("end")) for interval in intervals)
    by_class = len(types) > 1 and max(spans.values()) > 1  # else the ids may only number the intervals
    for interval in intervals:
        period = interval.signed("begin"), interval.signed("end")
        if period[1] <= period[0]:
            interval.fail("it ends before it begins; correct its `begin` and `end`")
        name = interval.get("id", "") if by_class else ""
        trips += [
            Trips(pair.get("from"), pair.get("to"), pair.number("count"), period=period, vehicle_class=name)
            for pair in interval.find("tazRelation")
        ]
    if not by_class and (named := sorted(types - {"", "DEFAULT_VEHTYPE"})):
        source.note(f"The intervals' ids, such as {named[0][:40]!r}, are not taken for vehicle classes.")
    others = (each for parent in (root, *intervals) for each in parent.children if not each.used)
    source.unread("elements", Counter(f"<{each.tag}>" for each in others))
    return trips


READER = TripReader("taz_relation", lambda opening: opening.startswith("<") and "<tazrelation" in opening, _read)
