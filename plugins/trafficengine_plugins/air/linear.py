"""GHU's emission model (3.1): each km of road emits flow + θ × density an hour."""

from collections.abc import Mapping
from typing import Any

from trafficengine.plugin import Cell, EmissionModel, Fleet, Network
from trafficengine_plugins.air.settings import Table, not_negative

KEYS = ("theta", "idle")
THETA = 0.5  # km/h, as in GHU's study


def rate(cell: Cell) -> float:
    """One notional gram for each vehicle-km, and θ for each vehicle-hour."""
    return cell.vehicles * (cell.speed + cell.parameters[0])


def prepare(settings: Mapping[str, Any], network: Network) -> Fleet:
    with Table(settings, KEYS) as table:
        theta = table.read("theta", not_negative("speed"), THETA)
        idle = table.read("idle", not_negative("number"), 0)
    if "theta" not in table:
        network.note(f"No `air.emission.theta`: {THETA} km/h.")
    return Fleet("pollutant", [theta], idle, notional=True)


LINEAR = EmissionModel("linear", rate, prepare, KEYS)
