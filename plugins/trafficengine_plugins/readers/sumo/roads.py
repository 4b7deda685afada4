"""SUMO's edges as roads, with the speeds and capacities that its drivers make of them."""

from typing import Any

from trafficengine.plugin import Draft
from trafficengine_plugins.readers.sumo.drivers import Driver
from trafficengine_plugins.readers.sumo.lanes import LaneUse
from trafficengine_plugins.readers.sumo.network import GIVES_WAY, Connection, Edge, Streets

# A queue moves off no faster than this, in m/s, and each driver takes this much longer than `tau` to follow, in s.
DISCHARGE_SPEED, HESITATION = 13.9, 0.4
LOOKING_SPEED = 6.0  # m/s, at which a driver who must give way can stop within sight of the junction
STRAIGHT_ON, TURNING, TURNING_BACK = 1e-3, 2e-4, 1e-6  # vehicles: the weights of turns that no trip takes


def draft_roads(streets: Streets, lane_use: LaneUse, car: Driver) -> Draft:
    streets.document.source.note(
        "Capacities and speeds follow from SUMO's car-following model, `lanes` counts those that the trips can use, "
        "and a road includes the junction before it."
    )
    draft = Draft(settings={"crs": streets.crs} if streets.crs else {})
    for edge in streets.kept:
        road = _road(streets, edge, car) | _turns(streets, edge)
        if len(groups := lane_use.groups(edge)) > 1:
            road["turn_lanes"] = {"length": max(edge.getLength(), 1), "lanes": groups}
        elif groups and edge.getTLS():
            road["lanes"] = groups[0]["lanes"]
        draft.roads.append(road)
        for node in (edge.getFromNode(), edge.getToNode()):
            draft.nodes[node.getID()] = dict(zip("xy", streets.placed(node.getCoord()), strict=True))
    return draft


def _road(streets: Streets, edge: Edge, car: Driver) -> dict[str, Any]:
    lanes = streets.kept[edge]
    cruise = car.cruise(max(lane.getSpeed() for lane in lanes))
    length, seconds = _way_in(streets, edge, car)
    length, seconds = length + edge.getLength(), seconds + edge.getLength() / cruise
    speed = length / seconds if length else cruise
    headway = car.tau + HESITATION + car.spacing * _pace_out(streets, edge, min(speed, DISCHARGE_SPEED))
    return {
        "road": edge.getID(),
        **({"name": edge.getName()} if edge.getName() else {}),
        "source": edge.getFromNode().getID(),
        "target": edge.getToNode().getID(),
        "geometry": [streets.placed(point) for point in edge.getRawShape()],
        "length": round(length, 2),
        "speed": round(speed * 3.6, 2),
        "lanes": len(lanes),
        "capacity": round(3600 / headway),
        "jam_density": round(1000 / car.spacing, 1),
    }


def _turns(streets: Streets, edge: Edge) -> dict[str, Any]:
    weights = {link.getTo(): _weight(streets, link) for link in streets.connections(edge)}
    keys = {
        "turns": {out.getID(): weight / sum(weights.values()) for out, weight in weights.items()},
        "banned_turns": [
            out.getID() for out in edge.getToNode().getOutgoing() if out in streets.kept and out not in weights
        ],
    }
    return {key: value for key, value in keys.items() if value}


def _way_in(streets: Streets, edge: Edge, car: Driver) -> tuple[float, float]:
    """The mean length and time of the way across the junction, over those who enter the edge."""
    limit = edge.getSpeed()
    ways = [(float(streets.uses[None, edge]), 0.0, car.loses(0.0, 0.0, limit))]  # a trip starts from rest
    for before, (link, *_) in edge.getIncoming().items():
        if before in streets.kept:
            lanes = streets.inside(link)
            slowest = _slowest(streets, link, min(limit, before.getSpeed()))
            seconds: float = sum(lane.getLength() / car.cruise(lane.getSpeed()) for lane in lanes)
            seconds += car.loses(before.getSpeed(), slowest, limit)
            ways.append((_weight(streets, link), sum(lane.getLength() for lane in lanes), seconds))
    whole = sum(weight for weight, _, _ in ways) or 1.0
    return sum(w * length for w, length, _ in ways) / whole, sum(w * time for w, _, time in ways) / whole


def _slowest(streets: Streets, link: Connection, top_speed: float) -> float:
    looking = [LOOKING_SPEED] * (link.getState() in GIVES_WAY)
    return float(min([top_speed, *looking, *(lane.getSpeed() for lane in streets.inside(link))]))


def _pace_out(streets: Streets, edge: Edge, top_speed: float) -> float:
    """The mean seconds a metre at which a queue leaves the edge: turns slow it."""
    ways = [
        (_weight(streets, link), _slowest(streets, link, top_speed))
        for link in {link.getTo(): link for link in streets.connections(edge)}.values()
    ] or [(1.0, top_speed)]
    return sum(weight / speed for weight, speed in ways) / sum(weight for weight, _ in ways)


def _weight(streets: Streets, link: Connection) -> float:
    """How many take a turn."""
    uncounted = {"s": STRAIGHT_ON, "t": TURNING_BACK}.get(link.getDirection(), TURNING)
    return streets.uses[link.getFrom(), link.getTo()] + uncounted
