"""Green times that let the estimated flows through, for signals whose plans do not.

A count is what got through. If a plan cannot pass it, that plan is not the one that ran, as a map's often is not.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from trafficengine._network.scenario import Scenario
from trafficengine._network.signals import Signal, driven_nodes, signals_of, stages_for
from trafficengine._optimize.estimation.loading import Turn
from trafficengine._solver.discretize.arrays import Floats

PRACTICAL = 0.9  # the degree of saturation that a plan is made for
LONGER_CYCLES = (120.0, 150.0, 180.0)  # s, which are tried where the stated one is too short
_LOST = 2.0  # s of each green
_SLIGHT = 0.05  # of a road's traffic: so small a turn does not hold it up

Plans = dict[str, dict[str, Any]]  # a scenario's `nodes`


def signalled_turns(scenario: Scenario) -> list[Turn]:
    nodes = (scenario.nodes[node] for signal in signals_of(scenario) for node in signal.nodes)
    return [(road, onward) for node in nodes for road in node.incoming for onward in node.outgoing]


def retimed(scenario: Scenario, flows: Mapping[Turn, float]) -> Plans:
    """New plans for the signals that these flows overload, but for those that a controller runs.

    Where no timing will do, the phases themselves are wrong. Nothing tells the true ones, so the lights are put out.
    """
    plans, driven, unlit = {}, driven_nodes(scenario), scenario.registry.default("junction").name
    for signal in signals_of(scenario):
        nodes = [scenario.nodes[node] for node in signal.nodes]
        if driven & {node.name for node in nodes} or not (found := _durations(scenario, signal, flows)):
            continue
        durations, saturation = found
        for node, timing in zip(nodes, signal.nodes.values(), strict=True):
            assert node.rule
            plan = {"type": node.rule.name, **timing.retimed(durations, timing.offset)}
            plans[node.name] = {"junction": plan if saturation <= 1 else unlit}
    return plans


def _durations(scenario: Scenario, signal: Signal, flows: Mapping[Turn, float]) -> tuple[list[float], float] | None:
    """Those that even out the degrees of saturation, and the highest that is left. None if the stated ones will do."""
    from scipy.optimize import minimize

    ratios, greens = [], []
    for node, timing in signal.nodes.items():
        for road in scenario.nodes[node].incoming:
            turns = {onward: flows[road, onward] for onward in scenario.nodes[node].outgoing}
            for onward, flow in turns.items():
                if flow > _SLIGHT * sum(turns.values()) and any(goes := stages_for(scenario, timing, road, onward)):
                    ratios.append(sum(turns.values()) / max(scenario.roads[road].physics.capacity, 1.0))
                    greens.append(goes)
    stages, stated = signal.stages, np.array([stage.duration for stage in signal.stages])
    if not ratios or all(stage.least is None for stage in stages):
        return None
    green = np.array(greens)
    lost = _LOST * (green & ~np.roll(green, 1, axis=1)).sum(axis=1)

    def saturation(durations: Floats) -> Floats:
        return np.array(ratios) * durations.sum() / np.maximum(green @ durations - lost, 0.1)

    if saturation(stated).max() <= PRACTICAL:
        return None
    bounds = [
        (each.duration,) * 2 if each.least is None else (min(each.least, each.duration), each.most) for each in stages
    ]
    best = stated
    for cycle in (signal.cycle, *(longer for longer in LONGER_CYCLES if longer > signal.cycle)):
        whole = {"type": "eq", "fun": lambda durations, cycle=cycle: durations.sum() - cycle}
        found = minimize(
            lambda x: 100 * np.linalg.norm(saturation(x), 8), best, method="SLSQP", bounds=bounds, constraints=whole
        )
        if saturation(trial := found.x.round(1)).max() < 0.97 * saturation(best).max():
            best = trial
        if saturation(best).max() <= PRACTICAL:
            break
    highest = float(saturation(best).max())
    return None if best is stated and highest <= 1 else (best.tolist(), highest)
