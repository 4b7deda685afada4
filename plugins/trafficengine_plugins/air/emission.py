"""Chooses a network's emission model, and sums what it gives without any grid."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from trafficengine.plugin import Array, Cell, Fleet, InputError, Network, Term
from trafficengine_plugins.air import eea
from trafficengine_plugins.air.settings import Table, air_table, brief


class Emission(NamedTuple):
    rate: Callable[[Cell], float]
    fleet: Fleet

    @property
    def idle(self) -> Array:
        """g/h from one queued vehicle, shaped to broadcast over [class, road]."""
        return np.asarray(self.fleet.idle, dtype=float).reshape(-1, 1)

    def term(self, **weights: Any) -> Term:
        return Term(self.rate, self.fleet.parameters, true_length=True, **weights)


def idling_cells(network: Network) -> Array:
    """Where queued vehicles emit: the first cell of the road that they wait for."""
    return np.searchsorted(network.cell_road, np.arange(len(network.roads)))


def read_emission(table: Table, network: Network) -> Emission:
    return table.read("emission", lambda stated: _emission(stated, network), {})


def emission_terms(network: Network) -> list[Term]:
    with air_table(network) as table:
        emission = read_emission(table, network)
    return [emission.term(waiting=emission.idle)]


def fuel_terms(output: str, network: Network) -> list[Term]:
    """Energy and CO2 always follow the EEA curves, with the vehicles that `air.emission` gives the classes."""
    with air_table(network) as table:
        fleet = table.read("emission", lambda stated: eea.prepare(_as_table(stated), network, output), {})
    fuel = Emission(eea.rate, fleet)
    return [fuel.term(waiting=fuel.idle)]


def _emission(stated: object, network: Network) -> Emission:
    settings = _as_table(stated)
    model = network.find("emission_model", str(settings.pop("type", eea.EEA.name)))
    if not stated:
        network.note("No `air.emission`: the emission is NOx, by the `eea` model.")
    with Table(settings, model.settings):
        known = {key: value for key, value in settings.items() if key in model.settings}
        return Emission(model.rate, model.prepare(known, network))


def _as_table(stated: object) -> dict[str, Any]:
    if isinstance(stated, str):
        return {"type": stated}
    if not isinstance(stated, Mapping):
        raise InputError(f'{brief(stated)} is not an emission model; write "eea", or a table with a `type`')
    return dict(stated)
