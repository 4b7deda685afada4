"""A junction rule and an objective. Only values are written here; the engine finds the derivatives."""

from trafficengine.plugin import Array, Cell, Junction, Node, Objective, Term, hookimpl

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


@hookimpl
def trafficengine_junctions() -> list[Junction]:
    return [Junction("proportional", proportional, passes_free_flow=True, mixes_classes=True)]


@hookimpl
def trafficengine_objectives() -> list[Objective]:
    return [Objective("crawling_time", [Term(crawling, waiting=1.0)], "h", "vehicle-hours at a crawl or in a queue")]
