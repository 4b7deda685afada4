"""A junction rule, an objective and a controller. Only values are written here; the engine finds the derivatives."""

from collections.abc import Mapping
from typing import Any

from trafficengine.plugin import (
    Actuator,
    Array,
    Cell,
    Controller,
    Junction,
    Loop,
    Node,
    Objective,
    Sensor,
    Site,
    Term,
    Wiring,
    hookimpl,
)

CRAWL = 10.0  # km/h


def proportional(node: Node, served: Array) -> None:
    """An exit that is asked too much serves everyone the same fraction. A road goes at its slowest exit's pace."""
    for j in range(len(node.supply)):
        asked = 0.0
        for i in range(len(node.demand)):
            asked += node.demand[i] * node.share[i, j]
        if asked > node.supply[j]:
            for i in range(len(node.demand)):
                if node.share[i, j] > 0:
                    for k in range(len(node.supply)):
                        served[i, k] = min(served[i, k], node.supply[j] / asked)


def crawling(cell: Cell) -> float:
    """The vehicles that crawl, counted smoothly so that an optimiser can feel its way."""
    return cell.vehicles / (1 + (cell.speed / CRAWL) ** 4)


def slow_down(loop: Loop) -> None:
    """The speed limit falls as the road ahead fills."""
    loop.output[0] = loop.constants[0] / (1 + (loop.reading[0] / loop.parameters[0]) ** 2)


def wire_speed_sign(settings: Mapping[str, Any], site: Site) -> Wiring:
    speed = site.road(settings["road"]).speed
    return Wiring(
        reads=[Sensor("density", settings["watch"])],
        sets=[Actuator("speed_limit", settings["road"], speed)],
        parameters={"halved_at": settings.get("halved_at", site.road(settings["watch"]).jam_density / 2)},
        constants=[speed],
    )


@hookimpl
def trafficengine_controllers() -> list[Controller]:
    return [Controller("speed_sign", slow_down, wire_speed_sign, ["road", "watch", "halved_at"])]


@hookimpl
def trafficengine_junctions() -> list[Junction]:
    return [Junction("proportional", proportional, passes_free_flow=True, mixes_classes=True)]


@hookimpl
def trafficengine_objectives() -> list[Objective]:
    return [Objective("crawling_time", [Term(crawling, waiting=1.0)], "h", "vehicle-hours at a crawl or in a queue")]
