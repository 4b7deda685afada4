"""The control `signals`: each signal's offset and greens, in seconds. Clearances keep their durations."""

from typing import NamedTuple

import numpy as np

from trafficengine._core.errors import InputError
from trafficengine._network.scenario import some
from trafficengine._network.schema import Control
from trafficengine._network.signals import Signal, driven_nodes, signals_of
from trafficengine._network.values import Rule
from trafficengine._optimize.controls.blocks import ControlBlock, ControlVariables, Links, Tables, bound
from trafficengine._optimize.objectives import chosen
from trafficengine._solver.discretize.arrays import NONE, Floats
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.discretize.net import starts

CYCLES = (40.0, 50.0, 60.0, 72.0, 90.0, 120.0)  # s: those that a search tries
_SECONDS = Rule("time", positive=True)


class Dial(NamedTuple):
    """What one control variable sets: the green of a signal's stage, or with no stage its offset."""

    signal: Signal
    stage: int | None  # None for the offset


def signals(layout: Layout, control: Control) -> ControlVariables:
    """Each signal's offset comes first. Its greens are one group, whose sum a descent keeps, and with it the cycle."""
    scenario = layout.scenario
    first = layout.inputs.offset("parameters") + starts([len(node.parameters) for node in scenario.nodes])
    dials, groups, links = list[Dial](), list[int](), list[tuple[int, int]]()
    for number, signal in enumerate(_timed_by_the_clock(layout, control)):
        greens = [k for k, stage in enumerate(signal.stages) if stage.least is not None]
        for stage in (None, *greens):
            for node, timing in signal.nodes.items():
                links.append((len(dials), first[node] + (timing if stage is None else timing.stages[stage]).parameter))
            dials.append(Dial(signal, stage))
            groups.append(NONE if stage is None else number)
    is_green, offset = np.array(groups) != NONE, np.array([dial.signal.offset for dial in dials])
    least, most, is_walk = np.array([_limits(dial) for dial in dials], float).reshape(-1, 3).T
    longest = np.maximum([dial.signal.cycle for dial in dials], max(control.cycles or CYCLES))
    lower = np.clip(bound(control.min, _SECONDS, least), least, most)
    upper = np.maximum(np.minimum(bound(control.max, _SECONDS, longest), most), least * is_walk)
    lower = np.where(is_green, lower, np.minimum(offset, 0) - longest)
    upper = np.where(is_green, upper, np.maximum(offset, longest) + longest)
    labels = [f"{signal.name} {'offset' if stage is None else f'phase {stage + 1}'}" for signal, stage in dials]
    dial, low = np.array(links, np.int64).reshape(-1, 2).T
    return ControlVariables(
        "timing", labels, "s", np.arange(len(dials)), None, lower, upper, Links(dial, low, low + 1, np.ones(len(low))),
        np.array(groups, np.int64), weights=True, keeps_sum=True, keys=dials, steady=True,
    )  # fmt: skip


def _timed_by_the_clock(layout: Layout, control: Control) -> list[Signal]:
    """The chosen signals, but for those that a controller drives."""
    scenario, nodes = layout.scenario, layout.network.nodes
    named, driven = chosen(control.nodes, nodes, "node"), np.isin(nodes, list(driven_nodes(scenario)))
    wanted = [each for each in signals_of(scenario) if named[list(each.nodes)].any()]
    free = [each for each in wanted if (named & ~driven)[list(each.nodes)].any()]
    if others := [each.name for each in wanted if each not in free]:
        cause = f"a controller drives {some(others, 'signal')}"
        remedy = "To give such signals fixed plans, set `controllers = []` in the scenario"
        if not free:
            raise InputError(f"there is nothing to control, as {cause}. {remedy}")
        scenario.note(f"The control 'signals' leaves some out, as {cause}. {remedy}.")
    return free


def _limits(dial: Dial) -> tuple[float, float, bool]:
    """A green's least and most, and whether pedestrians cross in it, at any of its signal's nodes."""
    if dial.stage is None:
        return 0.0, np.inf, False
    stages = [timing.stages[dial.stage] for timing in dial.signal.nodes.values()]
    return max(each.least or 0 for each in stages), min(each.most for each in stages), any(each.walk for each in stages)


def write_signals(layout: Layout, block: ControlBlock, vector: Floats, tables: Tables) -> None:
    dials, values = block.variables.keys, vector[block.span].tolist()
    for first, (signal, stage) in enumerate(dials):
        if stage is not None:
            continue
        greens = iter(values[first + 1 : first + 1 + len(signal.stages)])
        durations = [each.duration if each.least is None else next(greens) for each in signal.stages]
        for index, timing in signal.nodes.items():
            node = layout.scenario.nodes[index]
            assert node.rule
            retimed = timing.retimed(durations, values[first])
            tables["nodes"][node.name]["junction"] = {"type": node.rule.name, **retimed}
