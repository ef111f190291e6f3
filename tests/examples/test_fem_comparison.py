from support import example


def test_every_method_converges_on_distorted_meshes():
    studies = list(example("fem_comparison").main((50, 400), (2,), (0.2,)).groups("method"))
    assert len(studies) == 4
    for _, table in studies:
        assert -2 * table.rate("h1", against="dofs") > 1.75
