"""Results as a function of the controls, with the vector-Jacobian product from one reverse sweep."""

import re
import threading
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from functools import cached_property
from itertools import accumulate, chain, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from trafficengine._api.control_vector import ControlVector
from trafficengine._api.memory import explaining_memory
from trafficengine._api.setup import Kinds, Setup
from trafficengine._api.to_jax import as_jax
from trafficengine._core.errors import InputError, Problems, suggest
from trafficengine._optimize.controls.parameters import only_what_people_set
from trafficengine._optimize.controls.vector import Controls, blocks_of
from trafficengine._optimize.objectives import ObjectiveSpec, WeightedObjective
from trafficengine._results.catalogue import CATALOGUE
from trafficengine._results.controls import control_variables
from trafficengine._results.series import SERIES, SIGNED, Probes
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.forward.simulator import Simulator

if TYPE_CHECKING:
    from trafficengine._solver.adjoint.sweep import Adjoint

Outputs = str | Sequence[str] | Mapping[str, ObjectiveSpec]


class _Series:
    """One variable over time, with the methods of a `WeightedObjective`."""

    def __init__(self, text: str, name: str, probes: Probes) -> None:
        self.terms, self._least = [(f"the result {text!r}", probes.of(text))], -np.inf if name in SIGNED else 0.0

    def value(self, sums: Sequence[Floats]) -> Floats:
        return np.maximum(sums[0], self._least)

    def gradient(self, sums: Sequence[Floats]) -> list[float]:
        return [1.0]


def _output(spec: ObjectiveSpec, probes: Probes) -> _Series | WeightedObjective:
    if isinstance(spec, str):
        name = re.split(r"[:*]", spec.partition("@")[0])[-1].strip()
        totals = [objective.name for objective in probes.layout.scenario.registry.all("objective")]
        if name in SERIES:
            return _Series(spec, name, probes)
        if name in CATALOGUE and name not in totals:
            raise InputError(f"it has no derivative; take an objective, or one of {', '.join(SERIES)}")
        if name not in totals:
            raise InputError(f"it is neither a series nor an objective; {suggest(name, [*SERIES, *totals])}")
    return WeightedObjective(spec, probes.layout)


def _named(outputs: Outputs) -> dict[str, ObjectiveSpec]:
    listed: Any = [outputs] if isinstance(outputs, str) else outputs
    if not (isinstance(listed, Mapping | list | tuple) and listed and all(isinstance(each, str) for each in listed)):
        raise InputError(
            f"the outputs are {outputs!r}; give a list of names, such as ['road_flow', 'total_travel_time'], or a "
            "dict from names of your own to such names or objectives"
        )
    return dict(listed) if isinstance(listed, Mapping) else {text: text for text in listed}


class Function(ControlVector):
    """Results of a run as a function of the controls, which lie in one flat vector in the file's units.

    - `initial`: the stated controls, within their bounds.
    - `bounds`: by control, (low, high).
    - `names`: by control, in words.

    `f(x)` is a dict of arrays, with the dimensions and units of a result's variables. A total is one number.
    Shares of one whole are divided by their sum. Calls from several threads take turns.
    """

    def __init__(
        self, setup: Setup, outputs: Outputs, control: Kinds, intervals: int | None, memory: float | None
    ) -> None:
        layout = setup.layout_for(control)
        controls = Controls(layout, only_what_people_set(layout, blocks_of(layout, control, intervals)))
        super().__init__(setup, controls)
        problems, probes, found = Problems(), Probes(controls.layout), {}
        for key, spec in _named(outputs).items():
            with problems.at(f"output {key!r}"):
                found[key] = _output(spec, probes)
        problems.raise_if_any()
        terms: list[Any] = [each.terms for each in found.values()]
        spans = (slice(*ends) for ends in pairwise(accumulate(map(len, terms), initial=0)))
        self._outputs = {key: (each, span) for (key, each), span in zip(found.items(), spans, strict=True)}
        self._simulator = Simulator(controls.layout, [*chain(*terms)], controls.events, threads=setup.threads)
        if (state := setup.state_for(controls.layout)) is not None:
            self._simulator.initial_state = state
        self._memory, self._lock = memory, threading.RLock()
        self._recorded: tuple[Floats, list[Floats]] | None = None  # the controls and sums of the stored run
        self._after_vjp = False
        self._arguments = deepcopy((outputs, control, intervals, memory))

    def __reduce__(self) -> tuple[Any, ...]:
        return Function, (self._setup, *self._arguments)

    def __call__(self, x: ArrayLike) -> dict[str, Floats]:
        """The outputs at the controls `x`. A call that follows a `vjp` stores its states, for the next one."""
        return self._evaluate(x, record=self._after_vjp)

    @explaining_memory()
    def vjp(self, x: ArrayLike, weights: Mapping[str, ArrayLike]) -> Floats:
        """The gradient of Σ `weights[name] * f(x)[name]` by the controls `x`, from one reverse sweep.

        Each weight broadcasts to the shape of its output. Outputs that are left out count for nothing.
        With a loss's derivatives by the outputs as `weights`, this is that loss's gradient.
        """
        (vector, wholes), by_output = self._vector(x), self._weights(weights)
        values, pull_back = self._controls.linearised(vector)
        with self._lock:
            recorded, self._recorded = self._recorded, None
            sums = recorded[1] if recorded and np.array_equal(recorded[0], vector) else self._adjoint.record(values)
            seeds = [
                by_output[key] * slope
                for key, (each, span) in self._outputs.items()
                for slope in each.gradient(sums[span])
            ]
            gradient, self._after_vjp = pull_back(self._adjoint.pull_back(seeds)), True
        return self._by_given(gradient, vector, wholes)

    def jax(self) -> Callable[[Any], dict[str, Any]]:
        """The same function for JAX. It works under `jit`, `vmap` and reverse mode: `grad`, `vjp` and `jacrev`."""
        return as_jax(self._evaluate, self.vjp, len(self.initial), self.shapes)

    def run(self, x: ArrayLike) -> xr.Dataset:
        """The whole run at the controls `x`, whose coordinates label the outputs' axes. It replays, like an optimum."""
        controls, (vector, _) = self._controls, self._vector(x)
        return self._setup.run_with(
            "run", controls, vector, control_variables(controls.layout, controls.blocks, vector)
        )

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each output, by its name."""
        run, measures = self._simulator.run, self._simulator.measures
        numbers = np.zeros(len(run.observables.readings)), self._controls.events.value
        return {
            key: np.shape(measures[span.start](*numbers)) if isinstance(each, _Series) else ()  # type: ignore[misc]
            for key, (each, span) in self._outputs.items()
        }

    @cached_property
    def _adjoint(self) -> "Adjoint":
        from trafficengine._solver.adjoint.sweep import Adjoint

        return Adjoint(self._simulator, self._memory)

    @explaining_memory()
    def _evaluate(self, x: ArrayLike, record: bool) -> dict[str, Floats]:
        vector, _ = self._vector(x)
        values = self._controls.values(vector)
        with self._lock:
            self._recorded, self._after_vjp = None, False
            sums = self._adjoint.record(values) if record else self._simulator.simulate(values)
            sums = [each.copy() for each in sums]  # some are views of the simulator's readings
            self._recorded = (vector, sums) if record else None
        return {key: np.asarray(each.value(sums[span])) for key, (each, span) in self._outputs.items()}

    def _weights(self, weights: Mapping[str, ArrayLike]) -> dict[str, Floats]:
        if not isinstance(weights, Mapping):
            raise InputError(f"the weights are no dict; give them by output, as in {{{next(iter(self.shapes))!r}: 1}}")
        found = {key: np.zeros(()) for key in self.shapes}
        for key, weight in weights.items():
            if key not in found:
                raise InputError(f"the weights name {key!r}, which is no output; {suggest(str(key), found)}")
            try:
                found[key] = np.broadcast_to(np.asarray(weight, float), self.shapes[key])
            except (TypeError, ValueError):
                raise InputError(
                    f"the weights of {key!r} do not fit; give numbers of the shape {self.shapes[key]}"
                ) from None
            if not np.isfinite(found[key]).all():
                raise InputError(
                    f"the weights of {key!r} hold NaN or infinity; mask what was not measured before the loss uses it"
                )
        return found
