"""Roads laid on the grid, against shapely's areas."""

from types import SimpleNamespace

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from trafficengine_plugins.air.footprint import map_roads
from trafficengine_plugins.air.grid import Grid


def footprint(lines, grid, width=10.0, cells=1):
    edges = np.linspace(0, 1, cells + 1)
    network = SimpleNamespace(
        road_width=np.full(len(lines), width),
        cell_road=np.repeat(np.arange(len(lines)), cells),
        cell_span=np.tile(np.column_stack([edges[:-1], edges[1:]]), (len(lines), 1)),
    )
    return map_roads(network, [np.array(line, dtype=float) for line in lines], grid)


@pytest.mark.parametrize("end", [(170, 133), (40, 160), (160, 50), (31, 29)])
def test_a_straight_road_is_shared_by_area(end):
    grid = Grid(0, 0, 20.0, (10, 12))
    tarmac = shapely.LineString([(40, 50), end]).buffer(13, cap_style="flat")
    centres = grid.centres().reshape(-1, 2)
    squares = shapely.box(*(centres - 10).T, *(centres + 10).T)
    found = footprint([[(40, 50), end]], grid, width=26, cells=3).to_grid(np.full(3, 1 / 3))
    assert found == pytest.approx(shapely.area(shapely.intersection(squares, tarmac)) / tarmac.area, abs=1e-12)


def test_a_bent_road_follows_its_bend():
    mapped = footprint([[(50, 50), (250, 50), (250, 250)]], Grid(0, 0, 100.0, (3, 3)), cells=2)
    assert mapped.to_grid(np.array([4.0, 0])) == pytest.approx([1, 2, 1, 0, 0, 0, 0, 0, 0])
    assert mapped.to_grid(np.array([0, 4.0])) == pytest.approx([0, 0, 1, 0, 0, 2, 0, 0, 1])


def test_crossing_roads_add_up():
    mapped = footprint([[(0, 150), (300, 150)], [(150, 0), (150, 300)]], Grid(0, 0, 100.0, (3, 3)))
    assert mapped.to_grid(np.array([3.0, 6.0])) == pytest.approx([0, 2, 0, 1, 3, 1, 0, 2, 0])


PLACE = st.sampled_from([0, 50, 100]) | st.floats(0, 100)


@given(
    lines=st.lists(st.lists(st.tuples(PLACE, PLACE), min_size=2, max_size=4), min_size=1, max_size=3),
    count=st.sampled_from([2, 7, 40]),
    width=st.sampled_from([0, 0.1, 7, 60]),
    cells=st.integers(1, 6),
)
def test_no_road_loses_mass_on_any_grid(lines, count, width, cells):
    """Roads on the domain's edge, and roads of no length or width, included."""
    mapped = footprint(lines, Grid(0, 0, 100 / count, (count, count)), width, cells)
    assert mapped.share.min() > 0
    assert mapped.to_roads(np.ones(count**2)) == pytest.approx(np.ones(len(lines) * cells), rel=1e-12)
