"""The vector operations that the kernels add to numba."""

import numba
import numpy as np

from trafficengine._core.jit import vectors


def test_picking_equals_indexing():
    @numba.njit
    def take(values, indices, taken):
        for k in range(0, len(taken), vectors.WIDTH):
            vectors.store(taken, k, len(taken) - k, vectors.pick(values, indices, k))

    random = np.random.default_rng(0)
    values, taken = random.random(100_000), np.full(24, -1.0)
    indices = random.integers(len(values), size=24).astype(np.uint32)
    take(values, indices, taken[:21])
    assert taken.tolist() == [*values[indices[:21]], -1, -1, -1]
