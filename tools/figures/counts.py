"""How well trips that are estimated from counts predict the roads that were not counted, and closures."""

import json
import subprocess
import sys
import tempfile
import time
import xml.etree.ElementTree as xml
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import trafficengine as te

DRAWS = 1  # of the counted edges; raise it to see how the figures scatter
BUSY, CHANGED = 100, 50  # veh/h
BOLOGNA = {"detector": "codice_spira", "date": "data", "direction": "direzione", "street": "Nome via"}
_PEAK = {"start": "08:00", "end": "09:00"}


def run(fit: Path, seconds: float, closed: str | None = None) -> pd.Series:
    """By road, in veh/h."""
    result = te.run(fit, {"roads": {closed: {"capacity": 0}}} if closed else None)
    flows = result.exits.isel(time=-1).sum("vehicle_class").to_series() * 3600 / seconds
    return flows[~flows.index.str.contains("|", regex=False)]


def scores(flows: pd.Series, true: pd.Series, counted: list[str]) -> dict[str, float]:
    own = flows.reindex(true.index, fill_value=0)
    agrees = 2 * (own - true) ** 2 < 25 * (own + true)
    unseen = agrees[true >= BUSY].drop(counted, errors="ignore")
    return {"counted": agrees[counted].mean(), "unseen": unseen.mean(), "traffic": flows.sum() / true.sum()}


def closure_error(fit: Path, before: pd.Series, truth: dict) -> float:
    """Of the changes of flow, over SUMO's changes. To predict no change scores 1."""
    errors = []
    for road, after in truth["closed"].items():
        true = pd.Series(after["micro"]["flows"]).sub(pd.Series(truth["base"]["micro"]["flows"]), fill_value=0)
        true = true[true.abs() >= CHANGED]
        change = (run(fit, truth["seconds"], road) - before).reindex(true.index, fill_value=0)
        errors.append((change - true).abs().sum() / true.abs().sum())
    return float(np.mean(errors)) if errors else np.nan


def route_sampler(network: Path, counts: pd.Series, seconds: float, folder: Path) -> pd.Series:
    """The flows of the routes that SUMO's routeSampler picks from 10,000 random ones, with no simulation."""
    import sumo

    data = xml.Element("data")
    interval = xml.SubElement(data, "interval", begin="0", end=str(seconds))
    for road, flow in counts.items():
        xml.SubElement(interval, "edge", id=road, entered=str(round(flow * seconds / 3600)))
    xml.ElementTree(data).write(folder / "counts.xml")
    for tool, *words in (
        ("randomTrips", "-n", network.resolve(), "-r", "all.xml", "-e", 10_000, "--fringe-factor", 10, "--seed", 1),
        ("routeSampler", "-r", "all.xml", "--edgedata-files", "counts.xml", "-o", "picked.xml", "--seed", 1),
    ):
        command = [sys.executable, Path(sumo.SUMO_HOME, "tools", f"{tool}.py"), *words]
        subprocess.run(list(map(str, command)), cwd=folder, check=True, capture_output=True)
    routes = (route.get("edges", "").split() for route in xml.parse(folder / "picked.xml").iter("route"))
    return pd.Series(Counter(road for route in routes for road in route)) * 3600 / seconds


def against_sumo(*configurations: Path) -> None:
    """Beside each configuration, CITY.truth.json has SUMO's flows. A third of the edges that carry any are counted."""
    for path in configurations:
        truth, rows = json.loads(path.with_suffix(".truth.json").read_text()), {}
        network = path.parent / next(xml.parse(path).iter("net-file")).get("value", "")
        true, seconds = pd.Series(truth["base"]["micro"]["flows"]), truth["seconds"]
        for draw in range(DRAWS):
            edges = sorted(true.index[true >= 10])
            counted = sorted(np.random.default_rng(draw).choice(edges, len(edges) // 3, replace=False).tolist())
            table = pd.DataFrame({"road": counted, "time": "0:00", "flow_veh_h": true[counted].to_numpy()})
            with tempfile.TemporaryDirectory() as scratch:
                started, fit = time.process_time(), Path(scratch, "fit.nc")
                te.save(result := te.calibrate(network, measurements=te.read_measurements(table, period=seconds)), fit)
                fitted = time.process_time()
                flows = run(fit, seconds)
                cost = {"s": fitted - started, "runs": (fitted - started) / (time.process_time() - fitted)}
                rows["ours", draw] = scores(flows, true, counted) | {"closures": closure_error(fit, flows, truth)}
                rows["ours", draw] |= result.cross_validation.to_series().to_dict() | cost
                sampled = route_sampler(network, true[counted], seconds, Path(scratch))
                rows["routeSampler", draw] = scores(sampled, true, counted)
        print(path.parent.name, pd.DataFrame(rows).T.sort_index().round(2).to_string(na_rep=""), sep="\n")


def on_real_counts(bologna: Path, san_jose: Path) -> None:
    loops = te.read_measurements(bologna / "real_traffic_flow.csv", columns=BOLOGNA)
    freeway = te.read_measurements(san_jose / "counts.csv", period="1 h")
    for name, network, options in (
        ("Bologna, 08:00 to 09:00", bologna / "joined_lanes.net.xml", {"measurements": loops, **_PEAK}),
        ("San Jose, the map's zones", san_jose / "net.xml", {"measurements": freeway}),
        ("San Jose, its own zones", san_jose / "net.xml", {"measurements": freeway, "zones": san_jose / "taz.xml"}),
    ):
        fit = te.calibrate(network, **options)
        model, plain = fit.cross_validation.values
        error = float(abs(fit.count_modelled - fit.count_measured).sum() / fit.count_measured.sum())
        print(f"{name}: {fit.sizes['count']} counts, error {error:.2f}; left out {model:.2f}, plain guess {plain:.2f}")
