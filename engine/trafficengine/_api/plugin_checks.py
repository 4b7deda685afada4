"""What `trafficengine.testing` offers: checks of a plugin's contract and of its derivatives."""

import dataclasses
from collections.abc import Iterator, Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike, NDArray

from trafficengine._api.model import Model
from trafficengine._core.errors import InputError, PluginError, suggest
from trafficengine._network.capped import road_from
from trafficengine._solver.adjoint import local
from trafficengine.plugin import Controller, Diagram, Junction, Node, Objective, RoadNames, StatedRoad, hookimpl
from trafficengine.plugin._registry import load_registry

_KINDS = {"junction": Junction, "diagram": Diagram, "objective": Objective, "controller": Controller}
_Plugin = Junction | Diagram | Objective | Controller
_NODES = 200
_SLACK = 1e-9


class Report(NamedTuple):
    """What was checked, and one example of each kind of failure."""

    name: str  # the plugin's
    checked: str  # what was tried, in words
    failures: list[str]  # empty if the plugin passed

    def __str__(self) -> str:
        verdict = "FAILED" if self.failures else "passed"
        return "\n  ".join([f"{self.name} {verdict}: {self.checked}", *self.failures])


def check_plugin(plugin: _Plugin | str, settings: Mapping[str, Any] | None = None) -> Report:
    """Test a plugin's contract, and its derivatives against finite differences.

    `plugin` is the object, or the name of an installed one. `settings` are a junction's or a controller's own, or for
    a diagram or an objective, graph keys of the small network that it is tried on. A controller is tried where the
    roads "up" and "ramp" merge into "down", which leads to a signal; `road` is "ramp" and `watch` "down" by default.
    """
    if isinstance(plugin, str):
        plugin = _installed(plugin)
    if isinstance(plugin, Junction):
        checked = f"bounds, supplies and derivatives on {_NODES} random nodes"
        faults = _junction_faults(plugin, settings or {})
    elif isinstance(plugin, Diagram):
        checked, faults = "its shape, and a gradient on a congested network", _diagram_faults(plugin, settings or {})
    elif isinstance(plugin, Controller):
        checked = "a run" + " and its gradient" * (not plugin.switches) + " on a congested network"
        faults = _controller_faults(plugin, settings or {})
    else:
        checked = "a gradient on a congested network"
        faults = _gradient_faults("objective", plugin, settings or {})
    failures: dict[str, str] = {}  # one example of each kind
    try:
        for kind, example in faults:
            failures.setdefault(kind, f"{kind}: {example}")
    except PluginError as error:
        failures["error"] = str(error)
    return Report(plugin.name, checked, list(failures.values()))


def assert_plugin(plugin: _Plugin | str, settings: Mapping[str, Any] | None = None) -> None:
    """Run `check_plugin` on a `plugin` with these `settings`, and raise AssertionError if anything fails."""
    report = check_plugin(plugin, settings)
    if report.failures:
        raise AssertionError(str(report))


def solve_junction(
    rule: Junction | str,
    demand: ArrayLike,
    supply: ArrayLike,
    share: ArrayLike,
    priority: ArrayLike = 1.0,
    settings: Mapping[str, Any] | None = None,
) -> NDArray[np.float64]:
    """The fraction of each movement [i, j] that a `rule` serves at one empty node, from 0 to 1 s.

    The rule is a Junction or the name of an installed one, and `settings` are its own. Its roads in are named "0", "1"
    and so on. `demand[i]` is what each could send, and `supply[j]` what each exit could take, in car equivalents per
    hour. `share[i, j]` are the turning shares, and `priority[i]` the roads' weights.
    """
    junction = load_registry(()).find("junction", rule) if isinstance(rule, str) else rule
    return local.served_by(junction, _node(junction, demand, supply, share, priority, settings or {}))


def _installed(name: str) -> Any:
    registry = load_registry(())
    for kind in _KINDS:
        if name in registry.entries[kind]:
            return registry.find(kind, name)
    known = [known for kind in _KINDS for known in registry.entries[kind]]
    raise InputError(f"no junction, diagram, objective or controller is named {name!r}; {suggest(name, known)}")


def _node(rule: Junction, demand: Any, supply: Any, share: Any, priority: Any, settings: Mapping[str, Any]) -> Node:
    demand, supply = (
        np.maximum(np.array(demand, float, ndmin=1), 1e-50),
        np.maximum(np.array(supply, float, ndmin=1), 1e-40),
    )
    n, m = len(demand), len(supply)
    weights = np.broadcast_to(priority, n) / np.broadcast_to(priority, n).sum()
    names = RoadNames([str(i) for i in range(n)], [f"exit {j}" for j in range(m)])
    parameters = np.array(rule.prepare(settings, names) if rule.prepare else (), float)
    work = np.zeros(rule.work_shape(n, m) if rule.work_shape else (0, 0))
    shares = np.array(share, float).reshape(n, m)
    return Node(demand, supply, shares, weights, np.full(n, demand.max()), np.zeros(m), work, parameters, 0.0, 1.0)


def _junction_faults(rule: Junction, settings: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    random = np.random.default_rng(0)
    for trial in range(_NODES):
        n, m = (random.integers(1, min(most or 4, 4) + 1) for most in (rule.max_incoming, rule.max_outgoing))
        demand, supply = random.uniform(50, 2000, n), random.uniform(50, 2000, m) * random.choice([1, 4])
        share = random.dirichlet(np.ones(m), n)
        if extreme := trial % 2:  # empty roads, full exits and unused turns
            demand, supply = demand * (random.random(n) > 0.3), supply * (random.random(m) > 0.3)
            share *= (random.random((n, m)) > 0.4) | (share == share.max(axis=1, keepdims=True))
        node = _node(
            rule, demand, supply, share / share.sum(axis=1, keepdims=True), random.uniform(0.2, 1, n), settings
        )
        node = node._replace(time=random.uniform(0, 3600), dt=5.0, stored=random.random(m) * rule.stores)
        served = local.served_by(rule, node)
        example = ", ".join(f"{name}={getattr(node, name).round(4).tolist()}" for name in local.FIELDS[:4])
        example += f" gives served={served.round(6).tolist()}"
        if not ((served >= -_SLACK) & (served <= 1 + _SLACK)).all():
            yield "a fraction is NaN or outside [0, 1]", example
            continue
        if not rule.stores and (node.demand @ (node.share * served) > node.supply + 1e-6).any():
            yield "an exit gets more than its supply", example
        if rule.passes_free_flow and (node.demand @ node.share <= node.supply).all() and served.min() < 1 - _SLACK:
            yield "it claims passes_free_flow, but holds back traffic that fits", example
        if not extreme and (wrong := _wrong_derivative(rule, node, random.normal(size=(n, m)))):
            yield "a derivative differs from finite differences", f"{wrong} where {example}"


def _wrong_derivative(rule: Junction, node: Node, weights: NDArray[np.float64]) -> str | None:
    numbers, gradient = local.flat(node), local.derivatives(rule, node, weights)
    labels = [f"{name}{list(index)}" for name in local.FIELDS for index in np.ndindex(getattr(node, name).shape)]
    here = np.sum(weights * local.served_by(rule, node))
    for k, label in enumerate(labels):
        if label.startswith("capacity") or not numbers[k]:  # constants
            continue
        step = 1e-6 * max(numbers[k], 0.1) * np.eye(len(numbers))[k]
        sides = [
            (np.sum(weights * local.served_by(rule, node, numbers + s * step)) - here) / (s * step[k]) for s in (-1, 1)
        ]
        slack = 1e-4 * np.abs(sides).max() + 1e-12 / step[k]
        if not min(sides) - slack <= gradient[k] <= max(sides) + slack:
            return f"by {label} it is {gradient[k]:.6g}, not {sides[1]:.6g},"
    return None


def _diagram_faults(diagram: Diagram, settings: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for speed, jam in ((10.0, 150.0), (50.0, 150.0), (110.0, 400.0)):
        stated = StatedRoad(speed, jam, None, None)._replace(parameters=list(diagram.settings.values()))
        road = road_from(stated, *diagram.calibrate(stated))
        density = np.linspace(0, jam, 401)
        flow = np.array([diagram.flow(value, road) for value in density])
        slope, slack = np.diff(flow) / np.diff(density), _SLACK * speed * jam
        rules = {
            "the flow is not zero when empty and when jammed": abs(flow[0]) + abs(flow[-1]) <= slack,
            "the flow is not concave": (np.diff(slope) <= slack).all(),
            "an empty road's speed is not road.speed": abs(diagram.flow(1e-50, road) / 1e-50 - speed) <= slack,
            "a wave is faster than wave_speed": slope.min() >= -road.wave_speed - slack,
            "the peak is not at critical_density": diagram.flow(diagram.critical_density(road), road)
            >= flow.max() - slack,
        }
        yield from ((fault, str(road)) for fault, holds in rules.items() if not holds)
    yield from _gradient_faults("diagram", diagram, settings)


def _gradient_faults(kind: str, plugin: Any, settings: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    graph = nx.DiGraph(**{"duration": 600, "dt": 5, "classes": ["car", "truck"], **settings})
    graph.add_node("a", x=0, y=0, inflow={"car": [[0, 1500], [400, 0]], "truck": 300})
    graph.add_nodes_from([("b", {"x": 500, "y": 0}), ("c", {"x": 700, "y": 300}), ("d", {"x": 900, "y": 0})])
    graph.add_node("e", x=1300, y=0, outflow={"car": 700, "truck": 200})
    for k, ends in enumerate(("ab", "bc", "bd", "cd", "de")):
        graph.add_edge(*ends, speed={"car": 60 - 3 * k, "truck": 41 - 2 * k})
    graph.graph["detectors"] = {"loop": {"road": "d-e", "flow": [[0, 700], [300, 1200]], "speed": [[300, 30]]}}
    name, hooks = _under_test(kind, plugin)
    if kind == "diagram":
        graph.graph["diagram"] = name
    objective = name if kind == "objective" else "total_travel_time"
    controls = ["speed", "turns", "inflow", *(plugin.settings if kind == "diagram" else ())]
    yield from _disagreements(Model(graph, plugins=hooks).gradient(objective, controls, check=16))


def _controller_faults(controller: Controller, settings: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    name, hooks = _under_test("controller", controller)
    places = {key: road for key, road in (("road", "ramp"), ("watch", "down")) if key in controller.settings}
    graph = nx.DiGraph(duration=900, dt=2, controllers={"tried": {"type": name, **places, **settings}})
    graph.add_nodes_from([("a", {"inflow": [[0, 2900], [600, 900]]}), ("r", {"inflow": 1100}), ("s", {"inflow": 310})])
    graph.add_node("x", junction=next(rule.name for rule in load_registry(()).all("junction") if rule.timing))
    for road, ends in {"up": "am", "ramp": "rm", "down": "mx", "side": "sx", "away": "xe"}.items():
        graph.add_edge(*ends, road=road, length=730, speed=70, lanes=1 + (road not in ("ramp", "side")))
    model = Model(graph, plugins=hooks)
    model.run()
    if not controller.switches:
        tunable = any(each.parameters for each in model._layout.scenario.controllers)
        graph.graph["controls"] = {"parameters": {"names": ["tried"]}} if tunable else {}
        controls = ["inflow", *graph.graph["controls"]]
        yield from _disagreements(Model(graph, plugins=hooks).gradient("total_travel_time", controls, check=16))


def _under_test(kind: str, plugin: Any) -> tuple[str, list[object]]:
    """A name that no installed plugin has, and what a Model takes as `plugins`."""
    if plugin.name in load_registry(()).entries[kind]:
        plugin = dataclasses.replace(plugin, name=f"{plugin.name}_under_test")
    return plugin.name, [SimpleNamespace(**{f"trafficengine_{kind}s": hookimpl(lambda: [plugin])})]


def _disagreements(result: Any) -> Iterator[tuple[str, str]]:
    for check in result["check"].values[~result["check_agrees"].values]:
        row = result.sel(check=check)
        yield (
            "a derivative differs from finite differences",
            f"by {check} it is {row.check_adjoint:.6g}, not {row.check_above:.6g}",
        )
