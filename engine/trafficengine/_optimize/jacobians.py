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
    dE_du: sparse.csr_array
    dJ_dy: Floats
    dJ_du: Floats
    controls: list[str]  # what each entry of u is

    def adjoint(self) -> Floats:
        """Solves (∂E/∂y)ᵀ ξ = −(∂J/∂y)ᵀ by backward substitution."""
        return spsolve_triangular(self.dE_dy.T.tocsr(), -self.dJ_dy, lower=False, unit_diagonal=True)

    def gradient(self) -> Floats:
        """dJ/du = ∂J/∂u + ξᵀ ∂E/∂u"""
        return self.dJ_du + self.adjoint() @ self.dE_du


def assemble(problem: Problem) -> Jacobians:
    layout, controls, simulator = problem.layout, problem.controls, problem.simulator
    size, steps, changes = layout.state_size, layout.grid.steps, controls.changes
    if size * steps > MOST_UNKNOWNS:
        raise InputError(
            f"{size:,} state values × {steps:,} steps is past the {MOST_UNKNOWNS:,} unknowns that sparse matrices are "
            "built for; `gradient` gives the same derivatives by the reverse sweep, at any size"
        )
    if layout.actors:
        raise InputError(
            f"sparse matrices are not built with feedback, as from {layout.actors[0].name}; use `gradient`"
        )
    by_sums = problem.term_slopes(simulator.simulate(changes.value), np.ones(1))
    directly, slopes = problem.adjoint.seed(by_sums), problem.adjoint.slopes
    seeds, filled = (
        (slopes.terms.copy(), slopes.readings.copy()),
        _matrix([simulator.filling], (size, len(changes.step))),
    )

    jacobian, in_force = StepJacobian(problem.adjoint), np.full(len(layout.inputs.all), NONE)
    by_state: list[Entries] = [(np.arange(size * steps), np.arange(size * steps), np.ones(size * steps))]
    by_change: list[Entries] = []
    objective_by_state, objective_by_change = np.empty((steps + 1, size)), np.zeros(len(changes.step) + 1)
    state = simulator.first_state()
    for step in range(steps + 1):
        for change in range(*np.searchsorted(changes.step, [step, step + 1])):
            in_force[changes.low[change] : changes.high[change]] = change
        jacobian.take(state, step)
        slopes.terms[:], slopes.readings[:] = seeds
        objective_by_state[step], by_input = jacobian.reverse(np.empty(0, np.int64))
        slopes.terms[:] = slopes.readings[:] = 0
        np.add.at(objective_by_change, in_force, by_input)  # inputs that never change land in the spare last entry
        for (rows, slots, by_slot), (input_rows, inputs, input_slopes) in (
            jacobian.of_next_state() if step < steps else ()
        ):
            if step:
                by_state.append((rows + step * size, slots + (step - 1) * size, -by_slot))
            else:
                first = (_matrix([(rows, slots, -by_slot)], (size, size)) @ filled).tocoo()
                by_change.append((first.row, first.col, first.data))
            changed = in_force[inputs] != NONE
            by_change.append((input_rows[changed] + step * size, in_force[inputs[changed]], -input_slopes[changed]))

    directions = [sparse.csr_array(controls.direction(controls.stated, k)[None]) for k in range(controls.size)]
    by_control = _matrix([controls.entries()], (len(changes.step), controls.size)) @ sparse.vstack(directions).T
    # The roads' counts of entries act on nothing, so they are left out unless the objective reads them.
    counts = slice(layout.net.entered_slot, None)
    kept = np.flatnonzero(np.tile((np.arange(size) < counts.start) | objective_by_state[1:, counts].any(), steps))
    return Jacobians(
        dE_dy=_matrix(by_state, (size * steps, size * steps))[kept][:, kept],
        dE_du=sparse.csr_array(_matrix(by_change, (size * steps, len(changes.step))) @ by_control)[kept],
        dJ_dy=objective_by_state[1:].ravel()[kept],
        dJ_du=(objective_by_change[:-1] + directly + objective_by_state[0] @ filled) @ by_control,
        controls=[controls.describe(k) for k in range(controls.size)],
    )


def _matrix(parts: list[Entries], shape: tuple[int, int]) -> sparse.csr_array:
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape=shape)
