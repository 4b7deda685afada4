"""Air pollution on GHU's six roads, and on a city.

The city has NOx by the eea model on a 50 m grid, with exposure at 20 of the network's nodes. It maps the concentration,
optimises every road's speed limit, and then times gradients as the best of interleaved repeats.
"""

import resource
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import networkx as nx
import numpy as np

import trafficengine as te

EXAMPLES = Path(__file__).resolve().parents[2] / "networks"
SCHOOLS = 20
REPEATS = 4
EVALUATIONS = 15


def with_air(graph: nx.MultiDiGraph) -> nx.MultiDiGraph:
    places = sorted([node["x"], node["y"]] for node in graph.nodes.values())
    schools = [places[(2 * k + 1) * len(places) // (2 * SCHOOLS)] for k in range(SCHOOLS)]
    graph.graph["air"] = {"emission": "eea", "cell_size": 50, "weights": schools}
    return graph


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def peak_memory() -> str:
    return f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GiB"


def map_and_optimize(graph: nx.MultiDiGraph) -> None:
    model = te.Model(graph)
    with TemporaryDirectory() as folder:
        result, seconds = timed(lambda: model.run(output=Path(folder) / "air.nc"))
        with result:
            print(
                f"run: {result.sizes['road']} roads, {result.sizes['x']} × {result.sizes['y']} grid cells, "
                f"{float(result.emitted) / 1000:.1f} kg of NOx, {seconds:.1f} s, {peak_memory()}"
            )
    best, seconds = timed(lambda: model.optimize("air_pollution", "speed", evaluations=EVALUATIONS))
    before, after = float(best.initial_objective), float(best.objective)
    print(
        f"optimize: exposure {before:.4f} to {after:.4f} µg/m³ ({after / before - 1:+.1%}) in "
        f"{best.sizes['evaluation']} evaluations, {seconds:.0f} s, {peak_memory()}"
    )


def compare_gradients(graph: nx.MultiDiGraph) -> None:
    names = ("total_travel_time", "air_pollution")
    gradients = [partial(te.Model(graph).gradient, name, "speed") for name in names]
    first, *later = ([timed(gradient)[1] for gradient in gradients] for _ in range(1 + REPEATS))
    best = [min(seconds) for seconds in zip(*later, strict=True)]
    for name, cold, warm in zip(names, first, best, strict=True):
        print(f"gradient of {name}: {cold:.2f} s at first, then {warm:.2f} s")
    print(f"ratio: {best[1] / best[0]:.2f}")


def of_city(network: Path) -> None:
    city = with_air(te.load(network))
    map_and_optimize(city)
    compare_gradients(city)


def six_roads(idle_weight: float = 0) -> te.Model:
    graph = te.load(EXAMPLES / "six_roads.graphml", EXAMPLES / "six_roads_air.toml")
    graph.graph["air"]["idle_weight"] = idle_weight
    return te.Model(graph)


def landmarks(idle_weight: float, points: int) -> tuple[float, float, float]:
    """Of GHU's front: the distance of the cleanest point, and the pollution at 80% and at all of the most distance."""
    front = six_roads(idle_weight).pareto(["max:total_travel_distance", "air_pollution"], "speed", points=points)
    distance, pollution = np.array(sorted(front.objective.values.tolist())).T
    distance, pollution = distance / distance.max(), pollution / pollution.min()
    return distance[pollution.argmin()], np.interp(0.8, distance, pollution), pollution[-1]


def of_six_roads() -> None:
    for weight in (0, 0.5):
        print("idle_weight {}: ({:.2f}, 1), (0.8, {:.2f}), (1, {:.2f})".format(weight, *landmarks(weight, 20)))
    print(f"air_pollution at the stated speeds: {float(six_roads().run().air_pollution):.3f}")
