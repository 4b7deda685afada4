"""Follows a run: carries the field forward, and describes it for the result."""

import numpy as np

from trafficengine.plugin import Array, Network, Observer, Variable
from trafficengine_plugins.air import solver
from trafficengine_plugins.air.atmosphere import Atmosphere, read_air
from trafficengine_plugins.air.emission import Emission, idling_cells

CONCENTRATION = "ug m-3"
HARM = "ug m-3 g-1"


def observe(network: Network) -> Observer:
    air = read_air(network)
    if isinstance(air, Atmosphere):
        return Dispersion(air)
    return Tally(air, network, network.steps)


class Tally:
    """Counts what is emitted, and where."""

    def __init__(self, emission: Emission, network: Network, period_steps: int) -> None:
        self.emission = emission
        self.term = emission.term(waiting=1.0, period_steps=period_steps)
        self.emitted = np.zeros(len(network.cell_road))
        self.idling_cells = idling_cells(network)

    def advance(self, steps: int, on_cells: Array, waiting: Array) -> None:
        self.count(on_cells, waiting)

    def count(self, on_cells: Array, waiting: Array) -> Array:
        """Add one period's grams to the tally, and return them by road cell."""
        grams = on_cells.sum(axis=0)
        grams[self.idling_cells] += (self.emission.idle * waiting).sum(axis=0)
        self.emitted += grams
        return grams

    def frame(self) -> dict[str, Variable]:
        return {}

    def finish(self) -> dict[str, Variable]:
        substance = self.emission.fleet.substance
        return {
            "emission": Variable(("cell",), self.emitted, "g", f"{substance} emitted in each cell"),
            "emitted": Variable((), self.emitted.sum(), "g", f"{substance} emitted"),
        }


class Dispersion(Tally):
    """Also releases it into the air."""

    def __init__(self, air: Atmosphere) -> None:
        super().__init__(air.emission, air.network, air.period_steps)
        self.air = air
        self.transports = air.transports(air.periods)
        self.period = 0
        self.mass = air.initial / air.concentration_per_gram  # g in each grid cell
        self.initial = self.mass.sum()
        self.integral = np.zeros(air.grid.size)  # of the mass over time, g s
        self.left = self.decayed = self.queue_hours = 0.0

    def advance(self, steps: int, on_cells: Array, waiting: Array) -> None:
        released = self.air.footprint.to_grid(self.count(on_cells, waiting))
        left, decayed = solver.advance(next(self.transports), self.mass, released, self.integral)
        self.left += left
        self.decayed += decayed
        self.queue_hours += waiting.sum()
        self.period += 1

    def frame(self) -> dict[str, Variable]:
        air, substance = self.air, self.emission.fleet.substance
        concentration = (self.mass * air.concentration_per_gram).astype(np.float32)
        harm = air.harm.on_roads[min(self.period, air.periods[-1])].astype(np.float32)
        return {
            "concentration": self._map(concentration, CONCENTRATION, f"{substance} concentration"),
            "harm": Variable(("cell",), harm, HARM, "rise in air_pollution per gram emitted"),
        }

    def finish(self) -> dict[str, Variable]:
        air, substance = self.air, self.emission.fleet.substance
        mean = self.integral * (air.concentration_per_gram / air.duration)
        pollution = mean @ air.weights + air.queue_charge * self.queue_hours
        variables = super().finish() | {
            "present": Variable((), self.mass.sum(), "g", f"{substance} in the air at the end"),
            "left": Variable((), self.left, "g", f"{substance} that left the domain"),
            "decayed": Variable((), self.decayed, "g", f"{substance} that decayed"),
            "air_pollution": Variable((), pollution, CONCENTRATION, "air pollution"),
            "final_concentration": self._map(
                self.mass * air.concentration_per_gram, CONCENTRATION, f"{substance} concentration at the end"
            ),
            "mean_concentration": self._map(mean, CONCENTRATION, f"mean {substance} concentration"),
            "mean_harm": self._map(air.harm.mean, HARM, "mean rise in air_pollution per gram emitted"),
            "exposure_weight": self._map(air.weights, "1", "weight in air_pollution"),
        }
        if self.initial:
            variables["initially_present"] = Variable((), self.initial, "g", f"{substance} at the start")
        return variables | self._coordinates()

    def _map(self, values: Array, units: str, long_name: str) -> Variable:
        grid = self.air.grid
        attrs = {} if grid.crs is None else {"grid_mapping": "air_crs"}
        return Variable(("y", "x"), values.reshape(grid.shape), units, long_name, attrs)

    def _coordinates(self) -> dict[str, Variable]:
        grid = self.air.grid
        variables = {
            axis: Variable(
                (axis,),
                values,
                "m",
                f"{axis} of the air's grid",
                {"standard_name": f"projection_{axis}_coordinate", "axis": axis.upper()},
            )
            for axis, values in (("x", grid.x), ("y", grid.y))
        }
        if grid.crs is not None:
            variables["air_crs"] = Variable((), np.int32(0), attrs=grid.crs.to_cf())
        return variables
