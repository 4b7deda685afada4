"""The experiments of Goatin, Klar and Mezquita-Nieto (arXiv:2604.00670) on their seven roads.

`adjoint` is their section 5.1: the adjoint against finite differences
`front` is their section 5.2: the front, against pymoo's NSGA-II
"""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import minimize

import trafficengine as te

NETWORK = Path(__file__).resolve().parents[2] / "networks" / "seven_roads.graphml"
OBJECTIVES = ["total_travel_time", "total_travel_distance"]
POINTS = 40


def least_time(function: Callable[[], Any], repeats: int = 7) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return min(times)


class Splits:
    """The objectives by the paper's controls: one share for each fork, class and interval."""

    def __init__(self, model: te.Model, objectives: list[str], intervals: int) -> None:
        self.problem, self.intervals = model._setup.problem(objectives, "turns", intervals, None), intervals
        self.start = self.problem.controls.stated.reshape(4, 2, intervals)[:, 0].ravel()

    def shares(self, splits: np.ndarray) -> np.ndarray:
        first = splits.reshape(4, self.intervals)
        return np.stack([first, 1 - first], axis=1).ravel()

    def values(self, splits: np.ndarray) -> np.ndarray:
        return self.problem.values(self.shares(splits))

    def with_gradient(self, splits: np.ndarray) -> tuple[float, np.ndarray]:
        values, by_share = self.problem.gradient(self.shares(splits))
        return values.sum(), -np.diff(by_share.reshape(4, 2, self.intervals), axis=1).ravel()


def adjoint() -> None:
    model = te.Model(te.load(NETWORK))
    print("           one gradient, ms          SLSQP, adjoint   SLSQP, differences   trafficengine optimize")
    print("controls   adjoint  differences      veh h        s   veh h            s   veh h        s")
    for intervals in 2 ** np.arange(7):
        splits = Splits(model, OBJECTIVES[:1], int(intervals))
        size = len(splits.start)
        value = least_time(lambda splits=splits: splits.values(splits.start))
        gradient = least_time(lambda splits=splits: splits.with_gradient(splits.start))
        row = f"{size:8}  {1e3 * gradient:8.1f}  {2e3 * size * value:11.1f}   "
        methods = ((splits.with_gradient, True), (lambda x, splits=splits: splits.values(x)[0], "3-point"))
        for function, jac in methods:
            began = time.perf_counter()
            best = minimize(
                function, splits.start, method="SLSQP", jac=jac, bounds=[(0, 1)] * size, options={"maxiter": 60}
            )
            row += f"{best.fun:10.2f} {time.perf_counter() - began:6.1f}   "
        began = time.perf_counter()
        best = float(model.optimize(OBJECTIVES[0], "turns", int(intervals)).objective)
        print(f"{row}{best:10.2f} {time.perf_counter() - began:6.1f}", flush=True)


def front() -> None:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.indicators.hv import HV
    from pymoo.optimize import minimize as evolve

    model, fronts = te.Model(te.load(NETWORK)), {}
    results = {intervals: model.pareto(OBJECTIVES, "turns", intervals, points=POINTS) for intervals in (4, 16)}
    for intervals, result in results.items():
        fronts[f"ours, {intervals} intervals, {int(result.evaluations):,} gradients"] = result.objective.values
    splits = Splits(model, OBJECTIVES, 4)
    cost = least_time(lambda: splits.with_gradient(splits.start)) / least_time(lambda: splits.values(splits.start))
    budget = int(10 * cost * results[4].evaluations)
    print(f"A gradient costs {cost:.2f} simulations, so NSGA-II gets {budget:,}. Each front has {POINTS} points.")

    class Routing(Problem):
        def _evaluate(self, x: np.ndarray, out: dict[str, Any]) -> None:
            out["F"] = np.array([splits.values(row) for row in x])

    problem = Routing(n_var=len(splits.start), n_obj=2, xl=0.0, xu=1.0)
    fronts["NSGA-II, 4 intervals, one seed"] = evolve(problem, NSGA2(POINTS), ("n_eval", budget), seed=0).F
    everything = np.concatenate(list(fronts.values()))
    best, extent = everything.min(axis=0), np.ptp(everything, axis=0)
    print("Hypervolume, with all the fronts scaled into the unit square and the reference point (1.1, 1.1):")
    for name, values in fronts.items():
        print(f"  {HV(ref_point=np.array([1.1, 1.1]))((values - best) / extent):.4f}  {name}")
