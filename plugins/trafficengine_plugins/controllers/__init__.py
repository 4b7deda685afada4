"""The feedback controllers."""

from trafficengine.plugin import Controller, hookimpl
from trafficengine_plugins.controllers.alinea import ALINEA
from trafficengine_plugins.controllers.signals import ACTUATED, MAX_PRESSURE


@hookimpl
def trafficengine_controllers() -> list[Controller]:
    return [ALINEA, MAX_PRESSURE, ACTUATED]
