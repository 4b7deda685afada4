"""The signals of a scenario: nodes whose rule runs through stages by the clock. Several may share one plan."""

from typing import NamedTuple

from trafficengine._network.scenario import Scenario
from trafficengine.plugin import Stage, Timing


class Signal(NamedTuple):
    name: str
    nodes: dict[int, Timing]

    @property
    def stages(self) -> list[Stage]:
        """As its first node sees them."""
        return list(next(iter(self.nodes.values())).stages)

    @property
    def offset(self) -> float:
        return next(iter(self.nodes.values())).offset

    @property
    def cycle(self) -> float:
        return sum(stage.duration for stage in self.stages)


def signals_of(scenario: Scenario) -> list[Signal]:
    """Nodes of one name whose plans differ are signals of their own, by the nodes' names."""
    signals: dict[object, Signal] = {}
    names = set[str]()
    for index, node in enumerate(scenario.nodes):
        if node.rule and node.rule.timing and (timing := node.rule.timing(node.settings, scenario.road_names(node))):
            plan = timing.name or index, timing.offset, *(stage[:2] for stage in timing.stages)
            name = timing.name if timing.name and timing.name not in names else node.name
            names.add(signals.setdefault(plan, Signal(name, {})).name)
            signals[plan].nodes[index] = timing
    return list(signals.values())


def set_by_controllers(scenario: Scenario) -> set[str]:
    """The nodes of whose rule a controller sets a parameter."""
    wirings = (wiring for feedback in scenario.controllers for wiring in feedback.wirings)
    return {str(actuator.place) for wiring in wirings for actuator in wiring.sets if actuator.key == "parameter"}


def driven_nodes(scenario: Scenario) -> set[str]:
    """Those whose stated plan does not run: it is set by a controller, or by `phase_requests`."""
    told = {index for index, node in enumerate(scenario.nodes) if node.stated.phase_requests}
    signals = [signal for signal in signals_of(scenario) if told & signal.nodes.keys()] if told else []
    return set_by_controllers(scenario) | {scenario.nodes[node].name for signal in signals for node in signal.nodes}


def stages_for(scenario: Scenario, timing: Timing, road: int, onward: int | None = None) -> list[bool]:
    """By stage: whether a road into the signal has green, for one next road or for any."""
    node = scenario.nodes[scenario.roads[road].target]
    exits = range(len(node.outgoing)) if onward is None else [node.outgoing.index(onward)]
    return [any((node.incoming.index(road), j) in stage.green for j in exits) for stage in timing.stages]
