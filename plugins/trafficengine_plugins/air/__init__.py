"""Air pollution: emission, dispersion and exposure, after Göttlich, Herty and Ulke (GHU).

Traffic emits (`emission`, `linear`, `eea`) onto a grid (`grid`, `footprint`), where the wind carries it
(`wind`, `solver`) to the places that count (`weights`). `atmosphere` joins these, and `observer` follows
a run. The modules that need a grid are imported only when one is used.
"""

from functools import partial
from typing import Any

from trafficengine.plugin import AddOn, EmissionModel, Network, Objective, Observer, Term, hookimpl
from trafficengine_plugins.air.eea import CO2, EEA, ENERGY
from trafficengine_plugins.air.emission import emission_terms, fuel_terms
from trafficengine_plugins.air.linear import LINEAR


def _pollution_terms(network: Network) -> list[Term]:
    from trafficengine_plugins.air.atmosphere import pollution_terms

    return pollution_terms(network)


def _observe(network: Network, save_steps: int) -> Observer:
    from trafficengine_plugins.air.observer import observe

    return observe(network)


def _resume(network: Network, earlier: Any) -> bool:
    from trafficengine_plugins.air.atmosphere import resume

    return resume(network, earlier)


@hookimpl
def trafficengine_emission_models() -> list[EmissionModel]:
    return [LINEAR, EEA]


@hookimpl
def trafficengine_objectives() -> list[Objective]:
    return [
        Objective("total_emission", emission_terms, "g", "mass emitted on the roads and in queues"),
        Objective("total_energy", partial(fuel_terms, ENERGY), "MJ", "fuel energy used on the roads and in queues"),
        Objective("air_pollution", _pollution_terms, "ug m-3", "concentration, averaged over time and place"),
        Objective("total_co2", partial(fuel_terms, CO2), "kg", "CO2 from the fuel used on the roads and in queues"),
    ]


@hookimpl
def trafficengine_addons() -> list[AddOn]:
    return [AddOn("air", _observe, check=lambda network: _observe(network, 1), resume=_resume)]
