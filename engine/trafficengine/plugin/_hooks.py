"""The hooks through which every plugin, built in or not, hands its objects to the engine."""

from collections.abc import Iterable
from typing import Protocol

import pluggy

hookimpl = pluggy.HookimplMarker("trafficengine")  # Decorates a function that implements one of the `Hooks`.
_hookspec = pluggy.HookspecMarker("trafficengine")


class Named(Protocol):
    @property
    def name(self) -> str: ...


class Hooks(Protocol):
    """The hook for a kind of plugin is `trafficengine_<kind>s`."""

    @_hookspec
    def trafficengine_junctions(self) -> Iterable[Named]:
        """Junction objects: rules for nodes."""

    @_hookspec
    def trafficengine_diagrams(self) -> Iterable[Named]:
        """Diagram objects: relations between density and flow."""

    @_hookspec
    def trafficengine_objectives(self) -> Iterable[Named]:
        """Objective objects: outcomes to report and optimise."""

    @_hookspec
    def trafficengine_emission_models(self) -> Iterable[Named]:
        """EmissionModel objects: what vehicles emit."""

    @_hookspec
    def trafficengine_addons(self) -> Iterable[Named]:
        """AddOn objects: models that follow a run."""

    @_hookspec
    def trafficengine_readers(self) -> Iterable[Named]:
        """Reader and TripReader objects: the formats of networks and of trip tables."""

    @_hookspec
    def trafficengine_costs(self) -> Iterable[Named]:
        """CostForm objects: the costs of departing and arriving at a time."""

    @_hookspec
    def trafficengine_controllers(self) -> Iterable[Named]:
        """Controller objects: feedback laws."""
