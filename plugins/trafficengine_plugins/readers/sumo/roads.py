"""SUMO's edges as roads, with the speeds and capacities that its drivers make of them."""

from collections.abc import Mapping
from typing import Any

from trafficengine.plugin import Draft
from trafficengine_plugins.readers.sumo.changes import Changes
from trafficengine_plugins.readers.sumo.drivers import Driver, Fleet
from trafficengine_plugins.readers.sumo.lanes import LaneUse
from trafficengine_plugins.readers.sumo.network import CARS, Edge, Link
from trafficengine_plugins.readers.sumo.programs import Program
from trafficengine_plugins.readers.sumo.streets import Streets, is_for_cars

STRAIGHT_ON, TURNING, TURNING_BACK = 1e-3, 2e-4, 1e-6  # vehicles: the weights of turns that no trip takes
MINOR_PENALTY = 1.5  # s that SUMO's router adds for a turn that gives way. It adds none for turning back
NOT_FOR_CARS = 600.0  # s, for a turn that is kept for buses, between two roads that are not
ON_THE_RING = 10  # the `priority` of a roundabout against its entries
# Time lost at a very short edge is really lost beside it. It slows the edge to no less than this many times the speed
# at which bumper-to-bumper traffic would carry its capacity.
CRAWL = 1.4
CUT_SHORT = 0.05  # the part of a road that trips must skip for a note


def draft_roads(streets: Streets, fleet: Fleet, changes: Changes, programs: Mapping[str, Program]) -> Draft:
    network, lane_use = streets.network, LaneUse(streets, programs)
    network.source.note(
        "Capacities and speeds follow from SUMO's car-following model, `lanes` counts those that the trips can use, "
        "and a road includes the junction before it."
    )
    draft = Draft(settings={"crs": network.crs} if network.crs else {})
    for edge in streets.kept:
        road = _road(streets, edge, fleet) | _turns(streets, edge)
        if len(groups := lane_use.groups(edge)) > 1:
            road["turn_lanes"] = {"length": max(edge.length, 1), "lanes": groups}
        elif groups and any(link.signal for link in edge.links):
            road["lanes"] = groups[0]["lanes"]
        if any(each.name in network.ring_edges for each in edge.target.incoming):
            road["priority"] = ON_THE_RING if edge.name in network.ring_edges else 1
        if edge in changes.limits:
            road |= _limited(streets, edge, fleet, changes)
        draft.roads.append(road)
        for node in (edge.source, edge.target):
            draft.nodes[node.name] = dict(zip("xy", network.placed(node.point), strict=True))
    if short := [edge.name for edge in streets.skipped if _driven(streets, edge) < (1 - CUT_SHORT) * edge.length]:
        network.source.note(
            f"Trips start or end part of the way along some edges ({len(short):,}, such as {short[0]!r}); "
            "each is as long as the mean distance that is driven on it."
        )
    return draft


def _road(streets: Streets, edge: Edge, fleet: Fleet) -> dict[str, Any]:
    lanes, car = streets.kept[edge], fleet.car
    limit = max(lane.speed for lane in lanes)
    length, speed = _crossed(streets, edge, car, limit)
    headway = car.headway(1 / _pace_out(streets, edge, car.cruise(limit)))
    return {
        "road": edge.name,
        **({"name": edge.street} if edge.street else {}),
        "source": edge.source.name,
        "target": edge.target.name,
        "geometry": [streets.network.placed(point) for point in edge.shape],
        "length": round(length, 2),
        "speed": _by_class(streets, edge, fleet, limit) or round(speed * 3.6, 2),
        "lanes": len(lanes),
        "capacity": round(3600 / headway),
        "jam_density": round(_jam_density(streets, edge, car, length, 1 / (headway * speed)) * 1000, 1),
    }


def _jam_density(streets: Streets, edge: Edge, car: Driver, length: float, critical: float) -> float:
    """Per m. Drivers keep a crossing clear, so a queue has only the edge; but no wave outruns the traffic."""
    arms = {each.source for each in edge.source.incoming} | {each.target for each in edge.source.outgoing}
    room = min((_driven(streets, edge) + car.gap) / length, 1.0) if len(arms) > 2 and length else 1.0
    return max(room / car.spacing, min(2 * critical, 1 / car.spacing))


def _by_class(streets: Streets, edge: Edge, fleet: Fleet, limit: float) -> dict[str, float]:
    """The speeds in km/h under a limit."""
    return {name: round(_crossed(streets, edge, each, limit)[1] * 3.6, 2) for name, each in fleet.pacers.items()}


def _limited(streets: Streets, edge: Edge, fleet: Fleet, changes: Changes) -> dict[str, Any]:
    """The `speed_limit` of a road with a speed sign. A limit of zero closes it instead."""
    lanes, times = streets.kept[edge], changes.times(edge)
    usual = max(lane.speed for lane in lanes)
    limits = [max(changes.speed(edge, lane, time) for lane in lanes) or usual for time in times]
    signed = [sum(changes.speed(edge, lane, time) != lane.speed for lane in lanes) for time in times]
    if any(0 < count < len(lanes) for count in signed):
        streets.network.source.warn(
            f"A speed limit holds for only some lanes of {edge.name!r}; the road has that of its fastest lane."
        )

    def steps(driver: Driver) -> list[list[float]]:
        speeds = (_crossed(streets, edge, driver, limit)[1] for limit in limits)
        return [[time, round(speed * 3.6, 2)] for time, speed in zip(times, speeds, strict=True)]

    by_class = {name: steps(each) for name, each in fleet.pacers.items()}
    return {"speed_limit": by_class or steps(fleet.car)}


def _turns(streets: Streets, edge: Edge) -> dict[str, Any]:
    weights = {link.after: _weight(streets, link) for link in streets.links[edge]}
    penalties = {link.after: _penalty(link) for link in streets.links[edge]}
    keys = {
        "turns": {out.name: weight / sum(weights.values()) for out, weight in weights.items()},
        "turn_penalty": {out.name: time for out, time in penalties.items() if time or out.target is edge.source},
        "banned_turns": [out.name for out in edge.target.outgoing if out in streets.kept and out not in weights],
    }
    return {key: value for key, value in keys.items() if value}


def _penalty(link: Link) -> float:
    is_shortcut = not link.allows(CARS) and is_for_cars(link.before) and is_for_cars(link.after)
    return MINOR_PENALTY * (link.gives_way and not link.signal) if not is_shortcut else NOT_FOR_CARS


def _driven(streets: Streets, edge: Edge) -> float:
    """The mean metres of the edge that its vehicles drive."""
    if not streets.skipped.get(edge):
        return edge.length
    vehicles = sum(streets.starts.get(edge, {}).values()) + sum(map(streets.taking, edge.entries.values()))
    return max(edge.length - streets.skipped[edge] / vehicles, min(edge.length, 1.0))


def _crossed(streets: Streets, edge: Edge, driver: Driver, limit: float) -> tuple[float, float]:
    """The mean length and speed of the way across the junction and along the edge, over those who enter it."""
    ways = [(count, 0.0, driver.loses(0.0, speed, limit)) for speed, count in streets.starts.get(edge, {}).items()]
    for before, link in edge.entries.items():
        if before in streets.kept:
            seconds = sum(lane.length / driver.cruise(lane.speed) for lane in link.inside)
            seconds += driver.loses(before.speed, link.slowest(min(limit, before.speed)), limit)
            ways.append((_weight(streets, link), sum(lane.length for lane in link.inside), seconds))
    whole, along, cruise = sum(weight for weight, _, _ in ways) or 1.0, _driven(streets, edge), driver.cruise(limit)
    length = along + sum(weight * metres for weight, metres, _ in ways) / whole
    seconds = along / cruise + sum(weight * time for weight, _, time in ways) / whole
    return length, max(
        length / seconds, min(cruise, CRAWL * driver.spacing / driver.headway(cruise))
    ) if length else cruise


def _pace_out(streets: Streets, edge: Edge, top_speed: float) -> float:
    """The mean seconds a metre at which a queue leaves the edge: turns slow it."""
    ways = [
        (_weight(streets, link), link.slowest(top_speed))
        for link in {link.after: link for link in streets.links[edge]}.values()
    ] or [(1.0, top_speed)]
    return sum(weight / speed for weight, speed in ways) / sum(weight for weight, _ in ways)


def _weight(streets: Streets, link: Link) -> float:
    """How many take a turn."""
    uncounted = {"s": STRAIGHT_ON, "t": TURNING_BACK}.get(link.direction, TURNING)
    return streets.taking(link) + uncounted
