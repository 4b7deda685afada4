"""The discrete adjoint as sparse matrices, as in section 4 of Goatin, Klar and Mezquita-Nieto."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from trafficengine._core.errors import InputError
from trafficengine._optimize.problem import Problem
from trafficengine._solver.adjoint.jacobians import Entries, StepJacobian
from trafficengine._solver.discretize.arrays import NONE, Floats

MOST_UNKNOWNS = 5_000_000


@dataclass(frozen=True, eq=False)
class Jacobians:
    """y is the states after each step, end to end, and u the controls. E_t = y_t − step(y_t−1, u) = 0.

    As in a gradient, one more of a turning share means less of the others.
    """

    dE_dy: sparse.csr_array  # lower triangular, with a unit diagonal
    dE_du: sparse.csr_array  # by [state value, control]
    dJ_dy: Floats  # the objective J's partial derivatives by the states
    dJ_du: Floats  # and by the controls
    controls: list[str]  # what each entry of u is

    def adjoint(self) -> Floats:
        """Solves (∂E/∂y)ᵀ ξ = −(∂J/∂y)ᵀ by backward substitution."""
        return spsolve_triangular(self.dE_dy.T.tocsr(), -self.dJ_dy, lower=False, unit_diagonal=True)

    def gradient(self) -> Floats:
        """dJ/du = ∂J/∂u + ξᵀ ∂E/∂u"""
        return self.dJ_du + self.adjoint() @ self.dE_du


def assemble(problem: Problem) -> Jacobians:
    layout, controls, simulator = problem.layout, problem.controls, problem.simulator
    size, steps, events = layout.state_size, layout.grid.steps, controls.events
    if size * steps > MOST_UNKNOWNS:
        raise InputError(
            f"{size:,} state values × {steps:,} steps is past the {MOST_UNKNOWNS:,} unknowns that sparse matrices are "
            "built for; `gradient` gives the same derivatives by the reverse sweep, at any size"
        )
    if layout.laws:
        name = layout.laws[0].name
        raise InputError(
            f"sparse matrices are not built with feedback, as from {name}; use `gradient`, or turn that off"
        )
    sums_bar = problem.term_gradients(simulator.simulate(events.value), np.ones(1))
    directly, gradient = problem.adjoint.seed(sums_bar), problem.adjoint.gradient
    seeds = (gradient.terms.copy(), gradient.readings.copy())
    filled = _matrix([simulator.filling], (size, len(events.step)))

    jacobian, in_force = StepJacobian(problem.adjoint), np.full(len(layout.inputs.all), NONE)
    state_bar: list[Entries] = [(np.arange(size * steps), np.arange(size * steps), np.ones(size * steps))]
    event_bar: list[Entries] = []
    objective_by_state, objective_by_event = np.empty((steps + 1, size)), np.zeros(len(events.step) + 1)
    state = simulator.first_state()
    for step in range(steps + 1):
        for event in range(*np.searchsorted(events.step, [step, step + 1])):
            in_force[events.low[event] : events.high[event]] = event
        jacobian.take(state, step)
        gradient.terms[:], gradient.readings[:] = seeds
        objective_by_state[step], input_bar = jacobian.reverse(np.empty(0, np.int64))
        gradient.terms[:] = gradient.readings[:] = 0
        np.add.at(objective_by_event, in_force, input_bar)  # inputs that never change land in the spare last entry
        for (rows, slots, slot_bar), (input_rows, inputs, input_bar) in (
            jacobian.of_next_state() if step < steps else ()
        ):
            if step:
                state_bar.append((rows + step * size, slots + (step - 1) * size, -slot_bar))
            else:
                first = (_matrix([(rows, slots, -slot_bar)], (size, size)) @ filled).tocoo()
                event_bar.append((first.row, first.col, first.data))
            changed = in_force[inputs] != NONE
            event_bar.append((input_rows[changed] + step * size, in_force[inputs[changed]], -input_bar[changed]))

    directions = [sparse.csr_array(controls.direction(controls.stated, k)[None]) for k in range(controls.size)]
    control_bar = _matrix([controls.entries()], (len(events.step), controls.size)) @ sparse.vstack(directions).T
    # The roads' counts of entries act on nothing, so they are left out unless the objective reads them.
    counts = slice(layout.net.entered_slot, None)
    kept = np.flatnonzero(np.tile((np.arange(size) < counts.start) | objective_by_state[1:, counts].any(), steps))
    return Jacobians(
        dE_dy=_matrix(state_bar, (size * steps, size * steps))[kept][:, kept],
        dE_du=sparse.csr_array(_matrix(event_bar, (size * steps, len(events.step))) @ control_bar)[kept],
        dJ_dy=objective_by_state[1:].ravel()[kept],
        dJ_du=(objective_by_event[:-1] + directly + objective_by_state[0] @ filled) @ control_bar,
        controls=[controls.describe(k) for k in range(controls.size)],
    )


def _matrix(parts: list[Entries], shape: tuple[int, int]) -> sparse.csr_array:
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape=shape)
