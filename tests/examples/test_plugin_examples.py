from itertools import pairwise

import numpy as np
import pytest

from support import METHODS, example, rates


@pytest.mark.parametrize("method", METHODS)
def test_cook_membrane(method):
    assert example("cook_membrane").main(method=method) == pytest.approx(23.96, rel=2e-3)


def test_eigenvalues_of_the_square_with_none_spurious():
    squares = np.arange(1, 8) ** 2
    exact = np.pi**2 * np.sort(np.add.outer(squares, squares).ravel())[:20]
    assert example("eigenvalues").main() == pytest.approx(exact, rel=3e-4)


@pytest.mark.parametrize("method", METHODS)
def test_newton_converges_quadratically_to_the_catenoid(method):
    cells = 50, 800
    (steps, coarse), (_, fine) = (example("minimal_surface").main(n, method=method) for n in cells)
    assert steps[0] > 1e-2
    assert all(after <= 10 * before**2 + 1e-13 for before, after in pairwise(steps))
    assert np.all(rates([coarse, fine], cells) > [2.75, 1.75])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("k", [2, 3])
def test_stokes_rates(k, method):
    cells = 50, 400
    assert np.all(rates([example("stokes").main(n, k, method) for n in cells], cells) > k - 0.25)
