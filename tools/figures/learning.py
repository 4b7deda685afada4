"""What a gradient through JAX costs beside the engine's own."""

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
