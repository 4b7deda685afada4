"""Train a neural ramp meter through the simulation, and set it against tuned ALINEA on days that neither saw."""

import sys

import networkx as nx
import numpy as np
import xarray as xr

import trafficengine as te
from trafficengine.plugin import Actuator, Controller, Loop, Sensor, Site, Wiring, hookimpl


def act(loop: Loop, weights: dict[str, np.ndarray]) -> None:
    seen = np.concatenate([loop.reading, loop.output]) / loop.constants - 1
    hidden = np.tanh(weights["hidden"] @ seen + weights["bias"])
    spare = 3700 - 0.7 * 90 * loop.reading[0]  # veh/h: the demand-capacity rule, which the network corrects
    loop.output[0] = np.clip(spare + 500 * weights["out"] @ hidden, 240, 1800)  # the same range as for ALINEA


def wire(settings: dict, site: Site) -> Wiring:
    reads = [Sensor("density", "up", 0.9), Sensor("density", "main"), Sensor("flow", "down")]
    random = np.random.default_rng(0)
    weights = {"hidden": random.normal(0, 0.5, (8, 4)), "bias": random.normal(0, 0.5, 8), "out": np.zeros(8)}
    sets = [Actuator("metering", "ramp", 1800)]
    return Wiring(reads, sets, constants=[50, 40, 3600, 1000], weights=weights, every=30)


@hookimpl
def trafficengine_controllers() -> list[Controller]:
    return [Controller("neural", act, wire)]


freeway = nx.DiGraph(duration="100 min", dt=10)
freeway.add_node("a", inflow=[[0, 3600], ["10 min", 4600], ["40 min", 3000], ["60 min", 0]])
freeway.add_node("r", inflow=[[0, 600], ["10 min", 1100], ["40 min", 500], ["60 min", 0]])
freeway.add_node("m", junction={"type": "capacity_drop", "drop": 0.15})
freeway.add_edge("a", "x", road="up", length=5000, speed=90, lanes=3, capacity=2000, turns={"main": 0.7, "off": 0.3})
freeway.add_edge("x", "q", road="off", length=500, speed=45, capacity=1800)
freeway.add_edge("x", "m", road="main", length=500, speed=90, lanes=2, capacity=2000)
freeway.add_edge("r", "m", road="ramp", length=500, speed=45, capacity=1800)
freeway.add_edge("m", "e", road="down", length=1000, speed=90, lanes=2, capacity=2000)
plugins, days = [sys.modules[__name__]], {"demand": 0.1, "capacity": 0.03, "days": 48, "seed": 1}
unseen = days | {"days": 1000, "seed": 100}


def trained(meter: dict, starts: int) -> xr.Dataset:
    """Minimise the mean delay of 48 days with up to 120 gradients, and then run 1,000 other days."""
    scenario = {"controllers": {"meter": meter}, "variation": days}
    model = te.Model(te.load(freeway, scenario, plugins=plugins), plugins=plugins)
    best = model.optimize("delay", "parameters", starts=starts, evaluations=120 // starts, check=False)
    return te.run(model.graph, [model.scenario(best), {"variation": unseen}], plugins=plugins)


if __name__ == "__main__":
    alinea = trained({"type": "alinea", "road": "ramp", "watch": "main", "every": 30}, starts=3)
    neural = trained({"type": "neural"}, starts=1)
    change = te.compare(alinea, neural).sel(figure="delay")
    print(change[["before", "after", "change_low", "change_high"]].to_pandas())  # h of delay: ALINEA, then the network
