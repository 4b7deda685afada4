"""The traffic objectives."""

from typing import Any

from trafficengine.plugin import Cell, Objective, Term, hookimpl


def presence(cell: Cell) -> float:
    return cell.vehicles


def progress(cell: Cell) -> float:
    return cell.vehicles * cell.speed


def lost_time(cell: Cell) -> float:
    return cell.vehicles * (1 - cell.speed / cell.free_speed)


def ratio(distance: Any, time: Any) -> Any:
    return distance / time if time else 0.0


TIME = Term(presence, waiting=1.0)
DISTANCE = Term(progress, true_length=True)


@hookimpl
def trafficengine_objectives() -> list[Objective]:
    return [
        Objective("total_travel_time", [TIME], "h", "vehicle-hours on roads and in queues", summary=True),
        Objective("total_travel_distance", [DISTANCE], "km", "vehicle-kilometres", summary=True),
        Objective("delay", [Term(lost_time, waiting=1.0)], "h", "vehicle-hours lost against the stated speeds"),
        Objective("throughput", [Term(arriving=1.0)], "1", "vehicles that leave the network"),
        Objective("mean_speed", [DISTANCE, TIME], "km h-1", "travel distance over travel time", combine=ratio),
    ]
