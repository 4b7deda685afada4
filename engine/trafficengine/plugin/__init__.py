"""The public plugin API: all that a plugin may import from trafficengine."""

from trafficengine._core.errors import InputError, suggest
from trafficengine._core.read_option import ReadOption
from trafficengine._core.units import quantity
from trafficengine.plugin._addon import AddOn, Observer, Variable
from trafficengine.plugin._controller import Actuator, Controller, Link, Loop, Sensor, Site, Wiring
from trafficengine.plugin._cost import CostForm
from trafficengine.plugin._crossing import Crossing
from trafficengine.plugin._diagram import Diagram, Road, StatedRoad
from trafficengine.plugin._emission import EmissionModel, Fleet
from trafficengine.plugin._hooks import hookimpl
from trafficengine.plugin._junction import Array, Junction, Node, Partials, RoadNames, Stage, Timing
from trafficengine.plugin._names import Names
from trafficengine.plugin._network import Network
from trafficengine.plugin._objective import Cell, Objective, Series, Term
from trafficengine.plugin._reader import Draft, Reader, TripReader, Trips
from trafficengine.plugin._source import Source
from trafficengine.plugin._table import Table
from trafficengine.plugin._tracked import Tracked

__all__ = [
    "Actuator",
    "AddOn",
    "Array",
    "Cell",
    "Controller",
    "CostForm",
    "Crossing",
    "Diagram",
    "Draft",
    "EmissionModel",
    "Fleet",
    "InputError",
    "Junction",
    "Link",
    "Loop",
    "Names",
    "Network",
    "Node",
    "Objective",
    "Observer",
    "Partials",
    "ReadOption",
    "Reader",
    "Road",
    "RoadNames",
    "Sensor",
    "Series",
    "Site",
    "Source",
    "Stage",
    "StatedRoad",
    "Table",
    "Term",
    "Timing",
    "Tracked",
    "TripReader",
    "Trips",
    "Variable",
    "Wiring",
    "hookimpl",
    "quantity",
    "suggest",
]
