"""Reads the graph's `controllers`, and checks what each is wired to."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from trafficengine._core.errors import InputError, PluginError, Problems, suggest
from trafficengine._network.detectors import Detector, read_detectors
from trafficengine._network.scenario import Feedback, Scenario
from trafficengine._network.schema import settings_for, typed
from trafficengine.plugin import Actuator, Link, RoadNames, Timing, Wiring


class Places:
    """Looks places up by name. To a plugin it is the `Site`."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self.note = scenario, scenario.note

    @cached_property
    def _detectors(self) -> dict[str, tuple[Detector, int, float]]:
        return read_detectors(self._scenario)

    def road_number(self, name: object) -> int:
        return _number_of(name, self._scenario.road_numbers, "road")

    def node_number(self, name: object) -> int:
        return _number_of(name, self._scenario.node_numbers, "node")

    def spot(self, name: object) -> tuple[int, float | None]:
        """The road of this name, or else the road and position of the detector."""
        roads = self._scenario.road_numbers
        if str(name) in self._detectors and str(name) not in roads:
            return self._detectors[str(name)][1:]
        known = roads if str(name) in roads else dict.fromkeys(self._detectors, 0) | roads
        return _number_of(name, known, "road or detector"), None

    def road(self, name: str) -> Link:
        road = self._scenario.roads[self.spot(name)[0]]
        physics, speed = road.physics, max(road.physics.free_speed)
        shape = physics.road(physics.free_speed.index(speed))._replace(speed=speed)
        critical = physics.diagram.critical_density(shape)
        length = self._scenario.whole_length(road.index)
        return Link(length, max(road.stated.lanes.values), speed, physics.capacity, critical, shape.jam_density)

    def signals(self) -> Mapping[str, tuple[RoadNames, Timing]]:
        found = {}
        for node in self._scenario.nodes:
            if node.rule and node.rule.timing:
                names = self._scenario.road_names(node)
                if timing := node.rule.timing(node.settings, names):
                    found[node.name] = names, timing
        return found


def _number_of(name: object, numbers: Mapping[str, int], noun: str) -> int:
    if str(name) not in numbers:
        raise InputError(f"there is no {noun} {str(name)!r}; {suggest(str(name), numbers)}")
    return numbers[str(name)]


def read_controllers(scenario: Scenario, problems: Problems) -> list[Feedback]:
    places, found = Places(scenario), []
    setters: dict[tuple[str, str, int], str] = {}
    for name, table in scenario.settings.controllers.items():
        with problems.at(f"the graph, controllers.{name}"):
            feedback = _wired(scenario, places, name, typed(table))
            for actuator in (actuator for wiring in feedback.wirings for actuator in wiring.sets):
                _check_actuator(scenario, places, actuator, name)
                if (other := setters.setdefault((actuator.key, str(actuator.place), actuator.parameter), name)) != name:
                    raise InputError(f"{other!r} already controls {actuator.place!r}; keep one of the two")
            found.append(feedback)
    return found


def _wired(scenario: Scenario, places: Places, name: str, table: Mapping[str, Any]) -> Feedback:
    law = scenario.registry.find("controller", table["type"])
    try:
        own = {key: value for key, value in table.items() if key != "weights" or key in law.settings}
        wired = law.wire(settings_for(law, own), places)
        wirings = [wired] if isinstance(wired, Wiring) else list(wired)
        settings: dict[str, Any] = {key: float(value) for key, value in wirings[0].parameters.items()}
        first, *others = ({key: np.array(value, float) for key, value in each.weights.items()} for each in wirings)
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, KeyError) and error.args[0] in law.settings:
            raise InputError(f"{law.name!r} needs the setting {error.args[0]!r}; state it") from error
        raise PluginError(f"the controller {law.name!r} failed to wire {name!r}: {error!r}") from error
    if not settings.keys() <= set(law.settings) or any(each.parameters != wirings[0].parameters for each in wirings):
        raise PluginError(f"the `parameters` of {law.name!r} must be among its settings, and alike in all its wirings")
    if any(_shapes(each) != _shapes(first) for each in others):
        raise PluginError(f"the wirings of {law.name!r} share their `weights`, so give all the same names and shapes")
    if first:
        settings["weights"] = _weights(first, table.get("weights", {}))
        wirings = [replace(wiring, weights=settings["weights"]) for wiring in wirings]
    else:
        settings_for(law, table)
    for wiring in wirings:
        if not 0 < wiring.every < math.inf:
            raise InputError(f"it would act every {wiring.every:g} s; give a time above zero")
        for sensor in wiring.reads:
            places.spot(sensor.place)
            if sensor.quantity not in ("vehicles", "density", "flow"):
                raise PluginError(f"the controller {law.name!r} reads {sensor.quantity!r}, which no Sensor gives")
    return Feedback(name, law, wirings, settings)


def _shapes(arrays: Mapping[str, Any]) -> dict[str, tuple[int, ...]]:
    return {name: array.shape for name, array in arrays.items()}


def _weights(initial: Mapping[str, Any], stated: Any) -> dict[str, Any]:
    """As nested lists. Those that are stated take the place of the plugin's own."""
    if not isinstance(stated, Mapping):
        raise InputError(f"`weights` is no table; give arrays by name, among {', '.join(map(repr, initial))}")
    found = {}
    for name, value in {**initial, **stated}.items():
        if name not in initial:
            raise InputError(f"there are no weights {name!r}; {suggest(name, initial)}")
        try:
            array = np.array(value, float)
        except (TypeError, ValueError):
            array = None
        if array is None or array.shape != initial[name].shape or not np.isfinite(array).all():
            raise InputError(f"the weights {name!r} do not fit; give finite numbers of the shape {initial[name].shape}")
        found[name] = array.tolist()
    return found


def _check_actuator(scenario: Scenario, places: Places, actuator: Actuator, name: str) -> None:
    if actuator.key == "parameter":
        if not 0 <= actuator.parameter < len(scenario.nodes[places.node_number(actuator.place)].parameters):
            raise InputError(f"the rule of node {actuator.place!r} has no parameter {actuator.parameter}")
    elif actuator.key not in ("metering", "speed_limit"):
        raise PluginError(f"the controller {name!r} sets {actuator.key!r}, which no Actuator can")
    elif getattr(scenario.roads[places.road_number(actuator.place)].stated, actuator.key):
        scenario.note(f"The controller {name!r} takes the place of the `{actuator.key}` of {actuator.place!r}.")
