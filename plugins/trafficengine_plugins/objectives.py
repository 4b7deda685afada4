"""The traffic objectives."""

from functools import partial
from typing import Any

from trafficengine.plugin import Cell, Objective, Term, hookimpl
from trafficengine_plugins.misfit import MISFIT


def presence(cell: Cell) -> float:
    return cell.vehicles


def progress(cell: Cell) -> float:
    return cell.vehicles * cell.speed


def ratio(distance: Any, time: Any) -> Any:
    return distance / time if time else 0.0


TIME = Term(presence, waiting=1.0)
DISTANCE = Term(progress, true_length=True)
DRIVEN = Term(driving=1.0)
overall = partial(Objective, summary=True, by_class=False)


@hookimpl
def trafficengine_objectives() -> list[Objective]:
    return [
        Objective("total_travel_time", [TIME], "h", "vehicle-hours on roads and in queues", summary=True),
        Objective(
            "total_travel_distance", [DISTANCE], "km", "vehicle-kilometres by each cell's own speed", summary=True
        ),
        overall("delay", [TIME, Term(free_flow=-1.0)], "h", "vehicle-hours lost against the stated speeds"),
        overall("mean_speed", [DRIVEN, TIME], "km h-1", "distance driven over travel time", combine=ratio),
        Objective("throughput", [Term(arriving=1.0)], "1", "vehicles that leave the network"),
    ]


@hookimpl(specname="trafficengine_objectives", trylast=True)
def trafficengine_later_objectives() -> list[Objective]:
    return [
        overall("distance_driven", [DRIVEN], "km", "vehicle-kilometres by the fluxes between cells"),
        Objective("revenue", [Term(paying=1.0)], "1", "tolls paid"),
        MISFIT,
    ]
