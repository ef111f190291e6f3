import pytest

from support import example


def test_the_stress_and_the_displacement_at_d():
    stress, shift = example("elliptic_membrane").main()
    assert stress == pytest.approx(92.658, rel=0.002)
    assert shift == pytest.approx(-0.102208, rel=1e-4)
