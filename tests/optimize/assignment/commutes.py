"""What the tests of assignment share."""

import json
import tempfile
from pathlib import Path

import trafficengine as te
from networks import network

EXAMPLES = Path(__file__).resolve().parents[3] / "networks"


def example(name, *scenarios):
    return te.Model(te.load(EXAMPLES / f"{name}.graphml", list(scenarios)))


def commuters(size=900, time="1 h", early=0.5, late=2, **others):
    cost = {"type": "early_late", "time": time, "early": early, "late": late}
    return {"origin": "a", "destination": "c", "size": size, "travel_cost": 1, "arrival_cost": cost} | others


def bridge(groups, nodes=None, **settings):
    """A wide road and then one of 1,800 veh/h, which take 3 min in free flow."""
    roads = {"ab": {"length": 2000, "lanes": 3, "capacity": 1800}, "bc": {"capacity": 1800}}
    return network(roads, nodes, **{"duration": "1.5 h", "dt": 10, "groups": groups} | settings)


def hours(result):
    return float(result["total_travel_time"].sum())


def warnings_of(result):
    return " ".join(json.loads(result.attrs["warnings"]))


def replayed(result):
    with tempfile.TemporaryDirectory() as folder:
        te.save(result, Path(folder, "result.nc"))
        return te.run(Path(folder, "result.nc"))
