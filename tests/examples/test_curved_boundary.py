import pytest

from support import example, rates


def test_curved_edges_keep_the_order_that_straight_ones_lose():
    errors = example("curved_boundary").main(cells=(50, 400), orders=[3])
    assert rates(errors["curved", 3], (50, 400)) > 4 - 0.3
    assert rates(errors["straight", 3], (50, 400)) == pytest.approx(2, abs=0.3)
