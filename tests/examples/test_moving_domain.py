import numpy as np
import pytest

from support import example


def test_the_drop_keeps_its_mass():
    script = example("moving_domain")
    masses = [step.mass for step in script.main(cells=60, order=2, steps=10)]
    assert masses[0] == pytest.approx(np.pi * script.WIDTH**2, rel=1e-4)
    assert masses == pytest.approx([masses[0]] * 6, rel=1e-11)
