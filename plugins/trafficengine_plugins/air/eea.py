"""Hot-exhaust NOx, energy use and CO2 by speed.

eea.csv holds coefficients from the EMEP/EEA air pollutant emission inventory guidebook, as tabulated in
the R package vein 1.5.0. With v in km/h, the amount per km is

    (a v² + b v + c + d / v) / (e v² + z v + h) × (1 − reduction),    min_kmh ≤ v ≤ max_kmh.

Below that range a vehicle emits as much per hour as at min_kmh, so that a standing jam is never clean.
Above it, a vehicle emits as much per km as at max_kmh.
"""

import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from trafficengine.plugin import Cell, EmissionModel, Fleet, Network
from trafficengine_plugins.air.settings import Table, one_of

NOX, ENERGY, CO2 = "NOx g/km", "energy MJ/km", "CO2 kg/km"
# kg of CO2 for each MJ of fuel: the defaults for motor gasoline and diesel oil in the 2006 IPCC Guidelines for National
# Greenhouse Gas Inventories, volume 2, table 3.2.1.
CO2_OF_FUEL = {"petrol_car": 0.0693, "diesel_car": 0.0741, "truck_40t": 0.0741}
KEYS = ("classes",)
STANDARD = "Euro VI A/B/C"  # the one recent standard that every vehicle has
NO_EXHAUST = "none"
NO_EXHAUST_CURVE = (1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)
# The words in a class's name that tell its vehicle. Any other class drives petrol cars.
VEHICLE_WORDS = {
    NO_EXHAUST: r"electric|ev|bike|bicycle|cyclist|pedestrian|tram",
    "truck_40t": r"truck|lorry|lorries|hgv|heavy|freight|bus|coach",
    "diesel_car": r"diesel|van",
}


def rate(cell: Cell) -> float:
    curve = cell.parameters
    speed = max(cell.speed, curve[0])
    v = min(speed, curve[1])
    above = ((curve[2] * v + curve[3]) * v + curve[4]) * v + curve[5]
    below = ((curve[6] * v + curve[7]) * v + curve[8]) * v
    return cell.vehicles * speed * above / below


@cache
def curves() -> dict[str, dict[str, dict[str, tuple[float, ...]]]]:
    """(min_kmh, max_kmh, a, b, c, d, e, z, h) by vehicle, standard and output, with the reduction applied."""
    found: dict[str, dict[str, dict[str, tuple[float, ...]]]] = {}
    for line in Path(__file__).with_name("eea.csv").read_text().splitlines()[1:]:
        vehicle, standard, output, *numbers = line.split(",")
        slowest, fastest, a, b, c, d, e, z, h, reduction, _check = map(float, numbers)
        for name, factor in ({output: 1.0} | ({CO2: CO2_OF_FUEL[vehicle]} if output == ENERGY else {})).items():
            curve = (slowest, fastest, *(term * (1 - reduction) * factor for term in (a, b, c, d)), e, z, h)
            found.setdefault(vehicle, {}).setdefault(standard, {})[name] = curve
    return found


def prepare(settings: Mapping[str, Any], network: Network, output: str = NOX) -> Fleet:
    with Table(settings.get("classes", {}), network.classes, "classes.") as table:
        rows = [
            table.read(name, lambda stated, name=name: _curve(name, stated, output, network), {})  # type: ignore[misc]
            for name in network.classes
        ]
    parameters = np.array(rows)
    idle = [rate(Cell(1.0, 0.0, 0.0, 0.0, row)) for row in parameters]
    return Fleet(output.split()[0], parameters, idle)


def _curve(name: str, stated: object, output: str, network: Network) -> tuple[float, ...]:
    with Table(stated, ("vehicle", "standard")) as table:
        vehicle = table.read("vehicle", one_of([*curves(), NO_EXHAUST]), _vehicle_named(name))
        standards = curves().get(vehicle, {})
        standard = table.read("standard", one_of(standards), STANDARD) if standards else None
    if "vehicle" not in table or (standards and "standard" not in table):
        taken = f"a {vehicle} of {standard}" if standards else "having no exhaust"
        network.note(f"Class {name!r} counts as {taken}; `air.emission.classes` can say otherwise.")
    return standards[str(standard)][output] if standards else NO_EXHAUST_CURVE


def _vehicle_named(name: str) -> str:
    for vehicle, words in VEHICLE_WORDS.items():
        if re.search(rf"(?<![a-z])({words})(e?s)?(?![a-z])", name.lower()):
            return vehicle
    return "petrol_car"


EEA = EmissionModel("eea", rate, prepare, KEYS)
