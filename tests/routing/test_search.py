"""The two shortest-path searches, against scipy's and against each other."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import dijkstra

from trafficengine._core.jit.compiler import entry, inline
from trafficengine._routing.static.search import SEED, search_by, settle

ITEMS = 9


@inline
def listed(cost, arc, arc_before):
    return cost[arc]


by_heap = search_by(listed)


@entry
def both(start, neighbour, cost, labels, vias, scratch):
    settle(start, neighbour, cost, labels[0], vias[0], scratch[0], scratch[1])
    by_heap(start, neighbour, cost, labels[1], vias[1], scratch[1])


item = st.integers(0, ITEMS - 1)


@given(st.lists(st.tuples(item, item, st.sampled_from([1, 1, 2, 3, 7, 20, np.inf])), max_size=40), st.sets(item))
def test_both_find_the_cheapest_paths_and_the_same_of_equal_ones(arcs, seeds):
    source, neighbour, cost = np.array(sorted(arcs, key=lambda arc: arc[0]), float).reshape(-1, 3).T.copy()
    source, neighbour = source.astype(int), neighbour.astype(int)
    labels, vias = np.full((2, ITEMS), np.inf), np.zeros((2, ITEMS), int)
    labels[:, list(seeds)] = 0
    both(np.searchsorted(source, np.arange(ITEMS + 1)), neighbour, cost, labels, vias, np.zeros((2, 3 * ITEMS), int))

    matrix = np.full((ITEMS, ITEMS), np.inf)
    np.minimum.at(matrix, (source, neighbour), cost)
    least = dijkstra(matrix)[list(seeds)].min(axis=0, initial=np.inf)
    np.testing.assert_array_equal(labels, [least, least])
    np.testing.assert_array_equal(*vias)
    last = vias[0, reached := vias[0] != SEED]
    np.testing.assert_array_equal(least[source[last]] + cost[last], least[reached])
