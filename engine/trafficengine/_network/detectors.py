"""The graph's table `detectors`: places whose flow and speed every run reports, with what was measured there."""

from typing import Annotated, Any

from pydantic import Field, PlainValidator

from trafficengine._core.errors import InputError, Problems
from trafficengine._network.demand import index_of
from trafficengine._network.scenario import Scenario
from trafficengine._network.schema import Amount, Duration, Name, Table, validate
from trafficengine._network.values import Rule

_TIME, _LENGTH = Rule("time", signed=True), Rule("length")


def _readings(rule: Rule) -> Any:
    def by_start(value: Any) -> dict[float, float]:
        rows = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(row, list | tuple) and len(row) == 2 for row in rows):
            raise InputError(f"{repr(value)[:80]} is no list of readings; write [[start of the period, value], ...]")
        return {_TIME(start): rule(reading) for start, reading in rows}

    return PlainValidator(by_start)


class Detector(Table):
    road: Name
    position: Annotated[float, PlainValidator(lambda value: _LENGTH(value))] | None = None
    period: Duration | None = None
    flow: Annotated[dict[float, float], _readings(Rule("flow"))] = Field(default_factory=dict)
    speed: Annotated[dict[float, float], _readings(Rule("speed", positive=True))] = Field(default_factory=dict)
    weight: Amount = 1.0


def read_detectors(scenario: Scenario) -> dict[str, tuple[Detector, int, float]]:
    """Each with its road's index, and its position as a fraction of that road's length: past 1 in its turn lanes."""
    problems, found = Problems(scenario.settings.source), {}
    roads = {road.name: index for index, road in enumerate(scenario.roads)}
    for name, table in scenario.settings.detectors.items():
        place = f"detector {name!r}"
        if detector := validate(Detector, {"road": table} if isinstance(table, str) else table, place, problems):
            with problems.at(place):
                index = index_of(detector.road, roads, "road")
                found[name] = detector, index, _fraction(scenario, index, detector.position)
    if len(periods := {detector.period for detector, *_ in found.values()} - {None}) > 1:
        listed = " and ".join(f"{period:g} s" for period in sorted(filter(None, periods)))
        problems.add("the graph, detectors", f"their periods are {listed}; give all the same one")
    problems.raise_if_any()
    return found


def _fraction(scenario: Scenario, index: int, position: float | None) -> float:
    road, whole = scenario.roads[index], scenario.whole_length(index)
    if not road.stated.length:
        return 0.5
    if position is not None and position > whole * (1 + 1e-6) and index not in scenario.bays:
        raise InputError(f"the position {position:g} m is past the end of road {road.name!r}; give 0 to {whole:g} m")
    return (whole / 2 if position is None else min(position, whole)) / road.stated.length
