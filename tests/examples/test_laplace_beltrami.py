import numpy as np
import pytest

from support import example, rates


def test_the_spherical_harmonic():
    cells = [75, 300]
    results = [example("laplace_beltrami").main(count) for count in cells]
    assert results[1]["area"] == pytest.approx(2 * np.pi, rel=1e-6)
    assert (rates([(own["L2"], own["H1"]) for own in results], cells) > [3.75, 2.75]).all()
