"""Warns of what would move drivers to other roads, but is not seen by routes that are fixed before the run."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from trafficengine._network.scenario import Physics, Road, Scenario, some
from trafficengine._routing.static import equilibrium
from trafficengine._routing.static.bushes import volume_of
from trafficengine._routing.static.costs import openness, road_costs
from trafficengine._routing.static.search import Floats
from trafficengine._routing.static.shares import StaticRoutes

_KEPT = "Trips keep the routes that they planned"
UNHEEDED = f"{_KEPT} without"  # starts the warning, which a study that chooses other routes drops
_STRESS = 1000.0  # times a loss: enough for drivers to take any other way that there is


class Edit(NamedTuple):
    road: int
    what: str
    hours: Floats  # by class: the most that it adds to the road's cost, or else the most that it saves


def edits_to(road: Road, physics: Physics, start: float, end: float) -> Iterator[Edit]:
    """How a road with this `physics` differs, between two times, from the one that the routes were found on."""
    room = openness(physics, start, end)
    if any(room) and not all(room):
        yield Edit(road.index, "a closure", np.ones(len(physics.speed)))
    slowest = np.array([min(speed.between(start, end)) for speed in physics.speed])
    fastest = np.array([max(speed.between(start, end)) for speed in physics.speed])
    usual = np.array(road.physics.free_speed)
    if (hours := road.stated.length / 1000 * (1 / np.where(slowest < usual, slowest, fastest) - 1 / usual)).any():
        scheduled = any(len(set(speed.values)) > 1 for speed in road.stated.speed)
        yield Edit(road.index, "a schedule of `speed`" if scheduled else "`speed_limit`", hours)


def stated_edits(scenario: Scenario, start: float, end: float) -> list[Edit]:
    def varies(road: Road) -> bool:
        return bool(road.stated.speed_limit) or any(
            len(each.starts) > 1 for each in (*road.physics.speed, *road.physics.flow_cap)
        )

    roads = [scenario.roads[index] for index in np.flatnonzero(scenario.by_kind(varies))]
    return [edit for road in roads for edit in edits_to(road, road.physics, start, end)]


def describe_unheeded(scenario: Scenario, static: StaticRoutes | None, edits: Sequence[Edit]) -> list[str]:
    """It names the roads whose traffic has another way."""
    choice = scenario.settings.routing
    if not (static and edits) or (choice.type == "reactive" and choice.informed):
        return []
    costs = road_costs(scenario)
    free = costs.free.copy()
    for road, _, hours in edits:
        free[:, road] += np.where(hours > 0, _STRESS * hours, hours)
    costs = costs._replace(free=np.maximum(free, 1e-9))
    bushes, _ = equilibrium.assign(scenario, static.arcs, costs, static.wishes, np.zeros(len(scenario.roads)), False)
    moved = ~np.isclose(volume_of(static.arcs, bushes), volume_of(static.arcs, static.bushes), rtol=1e-6, atol=1e-9)
    if not (felt := [edit for edit in edits if moved[edit.road]]):
        return []
    names = list(dict.fromkeys(scenario.roads[scenario.whole_road(edit.road)].name for edit in felt))
    cause = f"without {' or '.join(dict.fromkeys(edit.what for edit in felt))} at {some(names, 'road')}"
    return [
        kept_routes(cause, "They plan by a lasting change that is stated as the road's `speed`, `capacity` or `toll`.")
    ]


def kept_routes(cause: str, remedy: str) -> str:
    """The one warning for every change that moves nobody."""
    return (
        f'{_KEPT} {cause}, though others may now be better. With routing = "reactive" they respond during the run. '
        + remedy
    )
