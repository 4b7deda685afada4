"""Says where a stated key cannot act."""

import operator

import numpy as np

from trafficengine._network.io.edits import made_edits
from trafficengine._network.scenario import Road, Scenario, some
from trafficengine.plugin import StatedRoad

_TEMPTING = {"speed", "speed_limit", "lanes", "capacity", "reserved_lanes"}  # keys for which trips may change route


def remark_on_idle_keys(scenario: Scenario) -> None:
    roads = scenario.roads
    if unmet := [roads[index].name for index in np.flatnonzero(scenario.by_kind(_ignores_capacity))]:
        scenario.warnings.append(
            f"On {some(unmet, 'road')} the diagram's other parameters set the capacity, not the stated `capacity`. "
            "To carry more, raise `speed`, `jam_density` or a stated `wave_speed`."
        )
    if unmet := [roads[index].name for index in np.flatnonzero(scenario.by_kind(_ignores_wave_speed))]:
        scenario.warnings.append(
            f"The diagram of {some(unmet, 'road')} takes no `wave_speed`. Leave it out, or choose another `diagram`."
        )

    def stating(key: str) -> list[str]:
        return [road.name for road in roads if getattr(road.stated, key)] if key in scenario.road_keys else []

    if not scenario.trips:
        if keys := sorted({key for edit in made_edits(scenario.records.settings) for key in edit} & _TEMPTING):
            scenario.warn(
                f"Traffic follows turning shares, so nobody looks for another route because of the edits' "
                f"{' and '.join(f'`{key}`' for key in keys)}. For that, give trips as `demand`, or estimate them from "
                "counts with `calibrate`."
            )
        if tolled := stating("toll"):
            scenario.note(
                f"Traffic follows turning shares, so the `toll` of {some(tolled, 'road')} moves nobody. "
                "Only the trips of a `demand` choose their routes."
            )
    elif not (any(node.inflow for node in scenario.nodes) or stating("initial_density")):
        # Even shares only say which turns there are, and that holds for trips too.
        uneven = [name for name in stating("turns") if len(set(roads[scenario.road_numbers[name]].turns.values())) > 1]
        for key, names in (("turns", uneven), ("exit_share", stating("exit_share"))):
            if names:
                scenario.note(
                    f"All traffic is trips, which keep to their routes, so the `{key}` of {some(names, 'road')} "
                    "moves nobody. It steers only an `inflow`; use `banned_turns` or a `route` for trips."
                )


def _ignores_wave_speed(road: Road) -> bool:
    wave_speed, physics = road.stated.wave_speed, road.physics
    if wave_speed is None:
        return False
    stated = StatedRoad(max(physics.free_speed), physics.jam_density[0], physics.capacity or None, wave_speed)
    stated = stated._replace(parameters=physics.road(0).parameters)
    try:
        return physics.diagram.calibrate(stated) == physics.diagram.calibrate(
            stated._replace(wave_speed=wave_speed / 2)
        )
    except Exception:  # a plugin that refuses another wave speed does heed it
        return False


def _ignores_capacity(road: Road) -> bool:
    stated, physics = road.stated.capacity, road.physics
    if stated is None:
        return False
    follows = len(set(zip(physics.flow_cap[0].values, physics.wave_speed[0].values, strict=True))) > 1
    differs = (
        abs(max(stated.paired(road.stated.lanes, operator.mul).values) - physics.capacity) > 1e-3 * physics.capacity
    )
    return differs or (len(set(stated.values)) > 1 and not follows)
