"""The dispersion scheme against closed forms and its own invariants."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from trafficengine_plugins.air import solver
from trafficengine_plugins.air.grid import Grid


def steady(grid, east, north, diffusion, decay, duration):
    rows, columns = grid.shape
    winds = np.full((rows, columns + 1), float(east)), np.full((rows + 1, columns), float(north))
    return solver.plan(*winds, diffusion, decay, grid.cell_size, duration)


def carry(transport, mass, emitted=0.0):
    mass = mass.ravel().copy()
    solver.advance(transport, mass, np.zeros_like(mass) + np.ravel(emitted), np.zeros_like(mass))
    return mass


def puff_error(cells, diffusion):
    """Relative L1 error of a puff that drifts, spreads and decays for 300 s."""
    grid = Grid(0, 0, 3000 / cells, (cells, cells))
    x, y = np.meshgrid(grid.x, grid.y)

    def puff(t):
        variance = 150**2 + 2 * diffusion * t
        distance = (x - 1200 - 0.6 * t) ** 2 + (y - 1700 + 0.4 * t) ** 2
        return np.exp(-distance / (2 * variance) - 1e-3 * t) / variance

    found = carry(steady(grid, 0.6, -0.4, diffusion, 1e-3, 300), puff(0))
    return abs(found - puff(300).ravel()).sum() / puff(300).sum()


def test_a_resolved_puff_converges_at_second_order():
    errors = np.array([puff_error(cells, diffusion=40) for cells in (100, 200, 400)])
    assert (errors[:-1] / errors[1:] > 3).all()
    assert errors[-1] < 1e-3


def test_a_puff_without_diffusion_converges_at_first_order():
    errors = np.array([puff_error(cells, diffusion=0) for cells in (100, 200, 400)])
    assert (errors[:-1] / errors[1:] > 1.8).all()


def line_source_error(cells):
    """Relative L1 error of the steady field around a line across the wind, which emits 1 per m and s."""
    wind, diffusion, decay = 1.0, 40.0, 5e-3
    grid = Grid(0, 0, 3000 / cells, (2, cells))
    emitted = np.zeros(grid.shape)
    emitted[:, cells // 5] = 6000 * grid.cell_size
    found = carry(steady(grid, wind, 0, diffusion, decay, 6000), 0 * emitted, emitted) / grid.cell_size**2
    x, root = grid.x - grid.x[cells // 5], np.sqrt(wind**2 + 4 * diffusion * decay)
    exact = np.exp((wind * x - root * abs(x)) / (2 * diffusion)) / root
    return abs(found[:cells] - exact).sum() / exact.sum()


def test_a_steady_line_source_converges():
    errors = np.array([line_source_error(cells) for cells in (100, 200, 400)])
    assert (errors[:-1] / errors[1:] > 3).all()
    assert errors[-1] < 2e-3


@pytest.mark.parametrize("wind", [1.0, -1.0])
def test_the_inflow_edge_is_clean_and_the_outflow_edge_is_open(wind):
    """An even source s gives u c' − D c'' = s, with c(0) = 0 and c'(L) = 0."""
    length, diffusion = 400.0, 100.0
    grid = Grid(0, 0, 4.0, (2, 100))
    found = carry(steady(grid, wind, 0, diffusion, 0, 5000), np.zeros(grid.size), 5000.0)[:100]
    x = grid.x if wind > 0 else length - grid.x
    exact = x - diffusion * (np.exp((x - length) / diffusion) - np.exp(-length / diffusion))
    assert abs(found - exact).max() < 0.01 * exact.max()


def test_nothing_leaves_in_calm_air():
    grid = Grid(0, 0, 50.0, (4, 5))
    assert carry(steady(grid, 0, 0, 30, 0, 9000), np.eye(4, 5)) == pytest.approx(4 / 20, rel=1e-9)


@given(
    seed=st.integers(0, 2**32),
    rows=st.integers(2, 9),
    columns=st.integers(2, 9),
    gust=st.sampled_from([0, 0.01, 8]),
    diffusion=st.sampled_from([0, 1, 200]),
    decay=st.sampled_from([0, 0.01]),
)
def test_any_wind_keeps_mass_and_sign_and_has_an_exact_transpose(seed, rows, columns, gust, diffusion, decay):
    random = np.random.default_rng(seed)
    east, north = random.normal(0, gust, (rows, columns + 1)), random.normal(0, gust, (rows + 1, columns))
    transport = solver.plan(east, north, diffusion, decay, 20.0, 45.0)
    start, emitted, weight, final = random.random((4, rows * columns)) * (random.random((4, rows * columns)) < 0.4)
    mass, integral, harm = start.copy(), np.zeros_like(start), final.copy()

    left, decayed = solver.advance(transport, mass, emitted, integral)
    by_emission = solver.retreat(transport, harm, weight)

    assert mass.min() >= 0
    assert mass.sum() + left + decayed == pytest.approx(start.sum() + emitted.sum(), rel=1e-12)
    assert harm @ start + by_emission @ emitted == pytest.approx(weight @ integral + final @ mass, rel=1e-12)
