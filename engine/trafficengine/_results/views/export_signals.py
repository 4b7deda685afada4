"""Signal plans, as a timing table and as the additional file that SUMO loads."""

from pathlib import Path
from xml.etree import ElementTree as xml

import numpy as np

from trafficengine._core.errors import InputError
from trafficengine._network.signals import Signal, driven_nodes, stages_for
from trafficengine._results.views.subject import Subject


def _signals(subject: Subject) -> list[Signal]:
    if not subject.signals:
        raise InputError("this result has no signal with phases; export its roads instead")
    return subject.signals


def timing_table(subject: Subject) -> dict[str, np.ndarray]:
    scenario, rows = subject.scenario, []
    for signal in _signals(subject):
        roads = {
            scenario.roads[road].name: stages_for(scenario, timing, road)
            for node, timing in signal.nodes.items()
            for road in scenario.nodes[node].incoming
        }
        start, plan = 0.0, (signal.name, signal.cycle, signal.offset % signal.cycle)
        for k, stage in enumerate(signal.stages):
            kind, green = "clearance" if stage.least is None else "green", (name for name in roads if roads[name][k])
            rows.append((*plan, k + 1, kind, start, stage.duration, "; ".join(green), stage.state))
            start += stage.duration
    names = ("signal", "cycle_s", "offset_s", "phase", "kind", "start_s", "duration_s", "green_roads", "sumo_state")
    return {name: np.array(column) for name, column in zip(names, zip(*rows, strict=True), strict=True)}


def write_sumo(path: Path, subject: Subject) -> None:
    """A signal that a controller drives is left out, so SUMO keeps its own program for it."""
    root, driven, nodes = xml.Element("additional"), driven_nodes(subject.scenario), subject.scenario.nodes
    for signal in _signals(subject):
        if not all(stage.state for stage in signal.stages):
            raise InputError(
                f"the signal {signal.name!r} is not from a SUMO network, so its phases have no `state`; "
                "state those, or export a timing table with --signals"
            )
        if all(nodes[node].name in driven for node in signal.nodes):
            continue
        offset = f"{signal.offset % signal.cycle:.10g}"
        program = xml.SubElement(
            root, "tlLogic", id=signal.name, type="static", programID="trafficengine", offset=offset
        )
        for stage in signal.stages:
            xml.SubElement(program, "phase", duration=f"{stage.duration:.10g}", state=stage.state)
    xml.indent(root)
    path.write_bytes(xml.tostring(root, "utf-8", xml_declaration=True) + b"\n")
