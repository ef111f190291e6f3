import numpy as np
import pytest

from support import example


def test_the_centre_value_is_that_of_the_fourier_series():
    n = np.arange(1, 40, 2)
    exact = 1 / 8 - 4 / np.pi**3 * np.sum(np.sin(n * np.pi / 2) / (n**3 * np.cosh(n * np.pi / 2)))
    assert example("poisson").main() == pytest.approx(exact, abs=1e-6)
