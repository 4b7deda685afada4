"""ALINEA, the ramp meter of Papageorgiou, Hadj-Salem and Blosseville (1991), with a queue override.

    rate ← rate + gain × (set point − density downstream)

The override is the rate that would bring the ramp down to `max_queue` by the next call, if arrivals stay as they are.
"""

from collections.abc import Mapping
from typing import Any

from trafficengine.plugin import Actuator, Controller, InputError, Loop, Sensor, Site, Wiring
from trafficengine_plugins.controllers.settings import amount

GAIN = 45.5  # veh/h for each veh/km on a lane: the usual 70 for each per cent of occupancy, with 6.5 m to a vehicle
BELOW_CRITICAL = 0.95  # the default set point. At the critical density itself a queue may already stand upstream
LOWEST = 240.0  # veh/h: a vehicle every 15 s
EVERY = 60.0  # s


def act(loop: Loop) -> None:
    density, on_ramp, let_through = loop.reading[0], loop.reading[1], loop.reading[2]
    gain, set_point, lowest, highest = loop.parameters[0], loop.parameters[1], loop.constants[0], loop.constants[1]
    rate = loop.output[0] + gain * (set_point - density)
    if len(loop.constants) > 2:
        arriving = let_through + (on_ramp - loop.memory[0]) * 3600 / loop.every
        rate = max(rate, arriving + (on_ramp - loop.constants[2]) * 3600 / loop.every)
    loop.output[0], loop.memory[0] = min(max(rate, lowest), highest), on_ramp


def wire(settings: Mapping[str, Any], site: Site) -> Wiring:
    ramp, watch = settings["road"], settings["watch"]
    capacity, watched = site.road(ramp).capacity, site.road(watch)
    highest = amount(settings, "max_rate", "flow", capacity)
    lowest = amount(settings, "min_rate", "flow", min(LOWEST, highest))
    if lowest > highest:
        raise InputError(f"`min_rate` is {lowest:g} veh/h, above the highest rate of {highest:g}; lower it")
    if "set_point" not in settings:
        site.note(f"With no `set_point`, alinea aims at {BELOW_CRITICAL:.0%} of the watched road's critical density.")
    return Wiring(
        reads=[Sensor("density", watch), Sensor("vehicles", ramp), Sensor("flow", ramp)],
        sets=[Actuator("metering", ramp, highest)],
        parameters={
            "gain": amount(settings, "gain", "speed", GAIN / watched.lanes),
            "set_point": amount(settings, "set_point", "density", BELOW_CRITICAL * watched.critical_density),
        },
        constants=[lowest, highest, *[amount(settings, "max_queue", "number", 0)] * ("max_queue" in settings)],
        memory=[0.0],
        every=amount(settings, "every", "time", EVERY),
    )


ALINEA = Controller(
    "alinea", act, wire, ["road", "watch", "gain", "set_point", "min_rate", "max_rate", "max_queue", "every"]
)
