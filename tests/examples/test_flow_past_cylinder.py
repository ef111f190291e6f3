import pytest

from support import example


@pytest.mark.parametrize("seed", [0, 1])
def test_the_published_values(seed):
    script = example("flow_past_cylinder")
    found = script.main(cells=250, seed=seed)
    for name, tolerance in {"drag": 1e-3, "pressure drop": 5e-3, "lift": 2e-2}.items():
        assert found[name] == pytest.approx(script.PUBLISHED[name], rel=tolerance)
