"""What a gradient through JAX costs beside the engine's own, and how the example's neural meter does."""

import runpy
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import trafficengine as te
from figures.seven_roads import NETWORK, least_time

BATCH, DETECTORS, INTERVALS = 4, 20, 12


def jax_cost(*paths: Path) -> None:
    import jax

    jax.config.update("jax_enable_x64", True)
    print("network, controls, gradient in ms; over that: jit(grad), jit(vmap(grad)) for each member; error")
    for path in (NETWORK, NETWORK.with_name("town.graphml"), *paths):
        print(path.stem, *_costs(jax, te.load(path)), sep=", ")


def neural_meter() -> None:
    found = runpy.run_path(str(NETWORK.parents[1] / "examples" / "neural_meter.py"), run_name="__main__")
    alinea, neural = (found[name].delay.values.ravel() for name in ("alinea", "neural"))
    print(f"The network is better on {(neural < alinea).mean():.0%} of the days, and at most", end=" ")
    print(f"{(neural - alinea).max():.0f} h worse.\nmeter, mean, median, mean of the worst tenth (h of delay)")
    stated = {"controllers": {"meter": {"type": "neural"}}, "variation": found["unseen"]}
    untrained = te.run(found["freeway"], stated, plugins=found["plugins"]).delay.values.ravel()
    for name, days in (("ALINEA", alinea), ("untrained", untrained), ("network", neural)):
        print(f"{name}, {days.mean():.1f}, {np.median(days):.1f}, {np.sort(days)[-len(days) // 10 :].mean():.1f}")


def _costs(jax: Any, graph: Any) -> list[str]:
    roads = te.Model(graph).run().road_distance[-1].sum("vehicle_class").to_series().nlargest(DETECTORS).index
    model = te.Model(te.load(graph, {"detectors": {f"on {road}": road for road in roads}}))
    f = model.function(["detector_flow", "detector_speed"], "speed", INTERVALS)
    simulate, measured, random = f.jax(), f(f.initial), np.random.default_rng(0)
    batch = f.bounds[:, 1] * random.uniform(0.8, 0.95, (BATCH, len(f.initial)))

    def loss(x: Any) -> Any:
        return sum(((values - measured[name]) ** 2).mean() for name, values in simulate(x).items())

    one, many = jax.jit(jax.grad(loss)), jax.jit(jax.vmap(jax.grad(loss)))
    step = 1e-6 * random.normal(size=len(f.initial))
    error = abs(many(batch)[0] @ step / ((loss(batch[0] + step) - loss(batch[0] - step)) / 2) - 1)
    calls: list[Callable[[], Any]] = [
        partial(model.gradient, "total_travel_time", "speed", INTERVALS),
        lambda: one(batch[0]).block_until_ready(),
        lambda: many(batch).block_until_ready(),
    ]
    own, jitted, mapped = np.min([[least_time(call, 2) for call in calls] for _ in range(3)], axis=0)
    return [f"{len(step):,}", f"{1e3 * own:.1f}", f"{jitted / own:.2f}", f"{mapped / BATCH / own:.2f}", f"{error:.0e}"]
