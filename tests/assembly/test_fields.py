from skfem_vem import ElementVem, VemBasis
from support import hanging


def test_values_at_points_can_be_shown_at_the_prompt():
    basis = VemBasis(hanging(), ElementVem(1))
    x = basis.dof_values(lambda p: p[0])
    assert repr(basis.evaluate(x, [0.25, 0.5])) == "array(0.25)"
    assert repr(basis.evaluate(x, [[0.25, 0.75], [0.5, 0.5]])) == "array([0.25, 0.75])"
    assert "DiscreteField" in repr(basis.interpolate(x))
