"""Tells the capacities that a result or a converted file only wrote out from those that somebody stated."""

import math

from trafficengine._core.errors import InputError
from trafficengine._network.fixed_demand import SHAPING
from trafficengine._network.io.records import Records
from trafficengine._network.physics import calibrate
from trafficengine._network.resolve import resolve
from trafficengine._network.scenario import Road
from trafficengine.plugin._registry import Registry


def with_assumed_capacity(records: Records, registry: Registry) -> set[str]:
    """The names of the roads whose `capacity` is just what their diagram would give without it."""
    if "format_version" not in records.settings:
        return set()

    def is_assumed(road: Road) -> bool:
        stated, physics = road.stated, road.physics
        if not stated.capacity or len(stated.capacity.values) > 1:
            return False
        own = calibrate(stated._replace(capacity=None), physics.diagram, physics.parameters, classes)
        return math.isclose(own.capacity, physics.capacity, rel_tol=1e-9)

    try:
        settings = {key: records.settings[key] for key in SHAPING if key in records.settings}
        scenario = resolve(records._replace(settings=settings), registry)
        classes = list(scenario.settings.classes.values())
        flags = scenario.by_kind(is_assumed)
    except InputError:  # it is reported when the network is run
        return set()
    return {road.name for road, assumed in zip(scenario.roads, flags, strict=True) if assumed}
