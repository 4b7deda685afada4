"""Traffic simulation on real road networks, with exact gradients.

The names in `__all__`, `trafficengine.plugin` and `trafficengine.testing` are public, and nothing else is.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from trafficengine._core.errors import InputError, PluginError

if TYPE_CHECKING:
    from trafficengine._api.calibration.calibrate import calibrate
    from trafficengine._api.calibration.compare import compare
    from trafficengine._api.model import Model, run
    from trafficengine._api.sweep.run import sweep
    from trafficengine._network.io.load import load
    from trafficengine._network.measurements.load import read_measurements
    from trafficengine._results.files import save
    from trafficengine._results.routes import route_travel_time
    from trafficengine._results.tables.api import bottlenecks, junctions, select_link, skims
    from trafficengine._results.views.export import export
    from trafficengine._results.views.plot import plot
    from trafficengine._results.views.report import report

__all__ = [
    "InputError",
    "Model",
    "PluginError",
    "bottlenecks",
    "calibrate",
    "compare",
    "export",
    "junctions",
    "load",
    "plot",
    "read_measurements",
    "report",
    "route_travel_time",
    "run",
    "save",
    "select_link",
    "skims",
    "sweep",
]

# Each is imported when it is first used, so that the command line starts quickly.
_HOMES = {
    "Model": "_api.model",
    "calibrate": "_api.calibration.calibrate",
    "compare": "_api.calibration.compare",
    "read_measurements": "_network.measurements.load",
    "load": "_network.io.load",
    "export": "_results.views.export",
    "bottlenecks": "_results.tables.api",
    "junctions": "_results.tables.api",
    "select_link": "_results.tables.api",
    "skims": "_results.tables.api",
    "plot": "_results.views.plot",
    "report": "_results.views.report",
    "route_travel_time": "_results.routes",
    "run": "_api.model",
    "sweep": "_api.sweep.run",
    "save": "_results.files",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
