import numba
import numpy as np
import pytest

from skfem_vem import lanes


@numba.njit
def formula(a, points, by_entry, by_cell):
    first, second = lanes.tile(a.shape[0], a.shape[1]), lanes.tile(a.shape[0], a.shape[1])
    for start in range(0, a.shape[2], lanes.LANES):
        lanes.take(a, start, first)
        lanes.take_points(points, start, second)
        for i in range(a.shape[0]):
            for j in range(a.shape[1]):
                x, y = first[i, j], second[i, j]
                first[i, j] = lanes.root(lanes.larger(x, y)) - 2.0 * x / (y + 1.0)
        lanes.put(first, start, by_entry)
        lanes.put_by_cell(first, start, by_cell)


@pytest.mark.parametrize("columns", [2, 8, 19])
@pytest.mark.parametrize("cells", [1, 7, 8, 9, 30])
def test_each_lane_is_a_cell_and_nothing_past_the_last_is_touched(cells, columns):
    a, b = np.random.default_rng(cells).random((2, 3, columns, cells))
    stores = np.full((2, a.size + 64), -7.0)
    by_entry, by_cell = (
        stores[0, : a.size].reshape(a.shape),
        stores[1, : a.size].reshape(-1, 3, columns),
    )
    formula(a, b.swapaxes(1, 2).copy(), by_entry, by_cell.reshape(cells, -1))
    expected = np.sqrt(np.maximum(a, b)) - 2 * a / (b + 1)
    assert np.allclose(by_entry, expected, rtol=0, atol=1e-14)
    assert np.array_equal(by_cell, np.moveaxis(by_entry, 2, 0))
    assert (stores[:, a.size :] == -7).all()
