"""One network's air: its settings laid out on a grid, and the harm that a gram does on each road."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from trafficengine.plugin import Array, Cell, InputError, Network, Term
from trafficengine_plugins.air import solver
from trafficengine_plugins.air.emission import Emission, idling_cells, read_emission
from trafficengine_plugins.air.footprint import Footprint, map_roads
from trafficengine_plugins.air.grid import Grid, lay_out, read_domain
from trafficengine_plugins.air.raster import read_map
from trafficengine_plugins.air.settings import Table, air_table, flag, not_negative, positive
from trafficengine_plugins.air.weights import read_weights
from trafficengine_plugins.air.wind import Wind, read_wind

WIND = {"speed": "3 m/s", "from": 270}
DIFFUSION = 20.0  # m²/s
MIXING_HEIGHT = 50.0  # m
PERIOD = 30.0  # s
HARM_VALUES = 4_000_000  # the default period doubles until the harm on the roads fits in 32 MB
MOST_HARM_VALUES = 200_000_000
MOST_UPDATES = 1e12  # of a grid cell in one run, which would take hours


class Harm(NamedTuple):
    """How much one gram raises `air_pollution`, µg/m³."""

    on_roads: Array  # [period, road cell]
    mean: Array  # [grid cell], over the run
    of_initial: float  # what the initial concentration adds in all


@dataclass(frozen=True, eq=False)
class Atmosphere:
    network: Network
    emission: Emission
    grid: Grid
    lines: list[Array]  # the roads, in the grid's coordinates
    wind: Wind
    diffusion: float  # m²/s
    decay: float  # 1/s
    mixing_height: float  # m
    initial: Array  # [grid cell] µg/m³
    weights: Array  # [grid cell], summing to 1
    idle_weight: float
    period_steps: int

    @property
    def periods(self) -> range:
        return range(math.ceil(self.network.steps / self.period_steps))

    @property
    def duration(self) -> float:
        return self.network.steps * self.network.dt

    @property
    def concentration_per_gram(self) -> float:
        """µg/m³, in one grid cell."""
        return 1e6 / (self.grid.cell_size**2 * self.mixing_height)

    @property
    def queue_charge(self) -> float:
        """What one vehicle-hour in a queue adds to `air_pollution`, by GHU (4.3)."""
        return self.idle_weight * 3600 / self.duration

    @cached_property
    def footprint(self) -> Footprint:
        return map_roads(self.network, self.lines, self.grid)

    def transports(self, periods: Iterable[int]) -> Iterator[solver.Transport]:
        """Each period's transport, by the wind at its middle."""
        network, planned_wind, planned_steps = self.network, None, 0
        for period in periods:
            first = period * self.period_steps
            steps = min(self.period_steps, network.steps - first)
            wind = self.wind(network.start + (first + steps / 2) * network.dt)
            if wind is not planned_wind or steps != planned_steps:
                planned_wind, planned_steps = wind, steps
                transport = solver.plan(*wind, self.diffusion, self.decay, self.grid.cell_size, steps * network.dt)
                _require_affordable(transport, self)
            yield transport

    @cached_property
    def harm(self) -> Harm:
        """The dispersion adjoint, GHU (4.5). It does not depend on the traffic, so it is solved once."""
        weight = self.weights * self.concentration_per_gram / self.duration
        by_mass, mean = np.zeros(self.grid.size), np.zeros(self.grid.size)
        on_roads = np.empty((len(self.periods), len(self.network.cell_road)))
        backward = self.periods[::-1]
        for period, transport in zip(backward, self.transports(backward), strict=True):
            by_emission = solver.retreat(transport, by_mass, weight)
            on_roads[period] = self.footprint.to_roads(by_emission)
            mean += by_emission * (transport.steps * transport.dt / self.duration)
        return Harm(on_roads, mean, float(by_mass @ self.initial) / self.concentration_per_gram)


def pollution_terms(network: Network) -> list[Term]:
    """GHU (4.4), as emission weighted by its harm."""
    air = read_air(network)
    if not isinstance(air, Atmosphere):
        raise InputError("air.dispersion: it is off, and air_pollution needs it; turn it on, or use total_emission")
    weight = air.harm.on_roads[:, None, :]
    waiting = weight[:, :, idling_cells(network)] * air.emission.idle + air.queue_charge
    terms = [air.emission.term(weight=weight, waiting=waiting, period_steps=air.period_steps)]
    if air.harm.of_initial:
        cell_hours = len(network.classes) * len(network.cell_road) * air.duration / 3600
        terms.append(Term(_steady, weight=air.harm.of_initial / cell_hours))
    return terms


def _steady(cell: Cell) -> float:
    return 1.0


def read_air(network: Network) -> Atmosphere | Emission:
    """The network's atmosphere, or its emission alone where dispersion is off."""
    if "air" not in network.cache:
        with air_table(network) as table:
            emission = read_emission(table, network)
            disperses = table.read("dispersion", flag, True)
            air = _atmosphere(table, emission, network) if disperses else emission
        network.cache["air"] = air
    return network.cache["air"]


def resume(network: Network, earlier: Any) -> bool:
    """Start from the air at the end of an earlier result, if that has any on the same grid."""
    air = read_air(network)
    if not isinstance(air, Atmosphere):
        return True  # emission alone has no memory
    if "concentration" not in earlier or not all(
        earlier[axis].shape == own.shape and np.allclose(earlier[axis], own, rtol=0, atol=1e-6 * air.grid.cell_size)
        for axis, own in (("x", air.grid.x), ("y", air.grid.y))
    ):
        return False
    last = earlier["final_concentration"] if "final_concentration" in earlier else earlier["concentration"][-1]
    network.cache["air"] = replace(air, initial=np.array(last, float).ravel())
    return True


def _atmosphere(table: Table, emission: Emission, network: Network) -> Atmosphere | None:
    """None where `table` has found a fault."""
    notional = emission is not None and emission.fleet.notional
    domain = table.read("domain", read_domain)
    cell_size = table.read("cell_size", positive("length"))
    wind_on = table.read("wind", lambda stated: read_wind(stated, network), WIND)
    diffusion = table.read("diffusion", not_negative("diffusion"), DIFFUSION)
    # In a layer of 1 m, the µg/m³ equal the grams per km² of ground.
    height = table.read("mixing_height", positive("length"), 1 if notional else MIXING_HEIGHT)
    half_life = table.read("half_life", positive("time"))
    idle_weight = table.read("idle_weight", not_negative("number"), 0)
    period = table.read("period", positive("time"))

    grid, lines = lay_out(network, domain, cell_size)
    wind = table.read("wind", lambda _: wind_on(grid), WIND) if wind_on else None
    initial = table.read("initial_concentration", lambda stated: _initial(stated, network, grid), 0)
    weights = table.read("weights", lambda stated: read_weights(stated, network, grid), {})
    if table.problems or wind is None:
        return None
    _note_defaults(table, network, notional)
    air = Atmosphere(
        network=network,
        emission=emission,
        grid=grid,
        lines=lines,
        wind=wind,
        diffusion=diffusion,
        decay=math.log(2) / half_life if half_life else 0.0,
        mixing_height=height,
        initial=initial,
        weights=weights,
        idle_weight=idle_weight,
        period_steps=_period_steps(period, network),
    )
    next(air.transports([0]))  # so that settings which are out of reach are refused now
    return air


def _initial(stated: Any, network: Network, grid: Grid) -> Array:
    if isinstance(stated, Mapping | Path | str):
        return read_map(stated, network, grid)
    return np.full(grid.size, not_negative("number")(stated))


def _period_steps(period: float | None, network: Network) -> int:
    steps = max(1, round(min((period or PERIOD) / network.dt, network.steps)))
    while not period and steps < network.steps and network.steps / steps * len(network.cell_road) > HARM_VALUES:
        steps *= 2
    return steps


def _note_defaults(table: Table, network: Network, notional: bool) -> None:
    defaults = {"wind": f"{WIND['speed']} from the west", "diffusion": f"{DIFFUSION:g} m²/s"}
    if not notional:
        defaults["mixing_height"] = f"{MIXING_HEIGHT:g} m"
    for key, value in defaults.items():
        if key not in table:
            network.note(f"No `air.{key}`: {value}.")


def _require_affordable(transport: solver.Transport, air: Atmosphere) -> None:
    if (values := len(air.periods) * len(air.network.cell_road)) > MOST_HARM_VALUES:
        raise InputError(
            f"air.period: the harm on the roads would take {8 * values / 2**30:.1f} GiB; "
            "lengthen the period, or leave it out"
        )
    if air.duration / transport.dt * air.grid.size > MOST_UPDATES:
        raise InputError(
            f"air: this wind and diffusion need steps of {transport.dt:.2g} s on cells of "
            f"{air.grid.cell_size:g} m, which would take hours; check their units, or raise air.cell_size"
        )
