"""Who may use a road: its `access`, and its `reserved_lanes`.

The lanes that `main` reserves for buses are the road `main|bus`, which runs beside all of it and has its own queue.
`main` keeps the other lanes and classes. Its bans, turns and greens hold for `main|bus` too.
"""

import difflib
import operator
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import repeat

import numpy as np

from trafficengine._core.errors import InputError, Problems, suggest
from trafficengine._network.io.bays import BAY_MARK, OWN_LANES, handed_to_lane, lanes_in, listed, whole_roads
from trafficengine._network.io.records import Records, Values
from trafficengine._network.keys import ROADS, RoadSettings, read_reserved
from trafficengine._network.scenario import Scenario, some
from trafficengine._network.schema import Settings, validate
from trafficengine._network.values import Schedule

SIGNED_FOR = ("bus", "taxi", "emergency", "bicycle")  # classes that a road may be kept for, though the run has none


def with_reserved_lanes(records: Records) -> Records:
    """With a road for each class's lanes, and for no others. The given records are not changed."""
    if not any(map(operator.contains, records.roads, repeat("reserved_lanes"))):
        return records
    problems = Problems(str(records.settings.get("source", "")))
    settings = validate(Settings, records.settings, "the graph", problems)
    problems.raise_if_any()
    assert settings is not None
    old = {records.roads[lane]["road"] for own in lanes_in(records).values() for lane in own}
    edges = [edge for edge in records.parts().edges if edge[2]["road"] not in old]
    names, added = {road["road"] for *_, road in edges}, {}
    for road in (road for road in whole_roads(records) if "reserved_lanes" in road.values):
        main, made = road.values, {lane["road"]: lane for lane in road.lanes}
        with problems.at(f"road {main['road']!r}, reserved_lanes"):
            lanes = ROADS["lanes"].rule.schedule(main.get("lanes", 1))
            apart, _ = _apart(read_reserved(main["reserved_lanes"]), lanes)
            for name, count in ((name, count) for name, count in apart.items() if name in settings.classes):
                if (called := f"{main['road']}{BAY_MARK}{name}") in names:
                    raise InputError(f"the name {called!r} is needed for them; rename the road that has it")
                own: Values = {"road": called, "lanes": count, "access": [name]}
                if not (lane := made.get(called)):
                    weight = {key: each[key] for each in road.bays[:1] for key in ("priority",) if key in each}
                    lane = handed_to_lane(main | weight | {"length": road.length, "geometry": road.line}, own)
                if called not in made or max(ROADS["lanes"].rule.schedule(lane.get("lanes", 1)).values) != count:
                    lane = lane | own | handed_to_lane({"lanes": main.get("lanes", 1)}, own)
                added[called] = road.source, road.target, lane
    problems.raise_if_any()
    sources, targets, roads = map(list, zip(*edges, *added.values(), strict=True))
    return Records.between(_controlling(records.settings, added), records.nodes, roads, sources, targets)


def _controlling(settings: Values, lanes: Collection[str]) -> Values:
    """With controls that name a road extended to its reserved lanes."""
    if not isinstance(controls := settings.get("controls"), Mapping):
        return settings
    extended = dict(controls)
    for kind, control in controls.items():
        if kind != "metering" and isinstance(control, Mapping) and (named := listed(control.get("roads"))):
            named += [lane for lane in lanes if lane.rpartition(BAY_MARK)[0] in named and lane not in named]
            extended[kind] = {**control, "roads": named}
    return settings | {"controls": extended}


def _apart(reserved: Mapping[str, float], lanes: Schedule) -> tuple[dict[str, float], str | None]:
    """The lanes that leave the road. Where all are reserved, the first class keeps the road, and is named second."""
    spare = max(lanes.values) - sum(reserved.values())
    if spare < -1e-9:
        raise InputError(
            f"it reserves {sum(reserved.values()):g} of only {max(lanes.values):g} lanes; raise `lanes`, which "
            "counts the reserved ones too"
        )
    keeper = None if spare > 1e-9 else next(iter(reserved))
    return {name: count for name, count in reserved.items() if name != keeper}, keeper


def general_lanes(lanes: Schedule, reserved: float) -> Schedule:
    """Lanes that close for a while are taken from the others first."""
    return Schedule(lanes.starts, tuple(max(count - reserved, 0.0) for count in lanes.values))


def set_lanes_aside(scenario: Scenario, roads: list[RoadSettings], faulty: Collection[int]) -> None:
    """Leave each of the roads only the `lanes` that it does not reserve, and note how many went."""
    for index in (k for k, road in enumerate(roads) if k not in faulty and road.reserved_lanes):
        road = roads[index]
        apart, keeper = _apart(road.reserved_lanes or {}, road.lanes)
        own = [bay for bay in scenario.bays.get(index, ()) if bay not in faulty and roads[bay].turn_lanes == OWN_LANES]
        for part in (part for part in (index, *own) if max(roads[part].lanes.values) > sum(apart.values())):
            scenario.reserved[part] = sum(apart.values())
            roads[part] = roads[part]._replace(lanes=general_lanes(roads[part].lanes, sum(apart.values())))
        if keeper:
            scenario.kept_for[index] = keeper


def set_access(scenario: Scenario, problems: Problems) -> None:
    classes, lacking = scenario.classes, dict[str, list[str]]()
    scenario.barred = barred = np.zeros((len(classes), len(scenario.roads)), bool)
    if not scenario.road_keys & {"access", "reserved_lanes"}:
        return
    for road in scenario.roads:
        for key in ("access", "reserved_lanes"):
            with problems.at(f"road {road.name!r}, {key}"):
                for name in _absent(listed(getattr(road.stated, key)), classes):
                    lacking.setdefault(name, []).append(scenario.roads[scenario.whole_road(road.index)].name)
        if road.stated.access is not None:
            barred[:, road.index] = [name not in road.stated.access for name in classes]
    for index, lanes in scenario.lanes.items():
        barred[:, lanes] |= barred[:, [index]]
        barred[[c for c in range(len(classes)) if scenario.lane_for(index, c) != index], index] = True
    for index, keeper in scenario.kept_for.items():
        barred[:, index] |= [name != keeper for name in classes]
    for name, roads in lacking.items():
        scenario.note(
            f"The run has no class {name!r}, so nobody uses what {some(list(dict.fromkeys(roads)), 'road')} keep for "
            "it. To simulate it, add it to `classes`."
        )


def _absent(names: Iterable[str], classes: Sequence[str]) -> list[str]:
    absent = [name for name in names if name not in classes]
    for name in absent:
        if name not in SIGNED_FOR or difflib.get_close_matches(name, map(str.lower, classes), cutoff=0.75):
            raise InputError(f"unknown class {name!r}; {suggest(name, classes)} (see the key `classes`)")
    return absent
