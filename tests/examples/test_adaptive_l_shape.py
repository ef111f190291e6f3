import numpy as np
import pytest

from skfem_vem import ElementVem, MeshPoly, VemBasis
from skfem_vem.models import Level
from support import example

L = example("adaptive_l_shape")


@pytest.mark.parametrize("k, max_dofs", [(1, 3000), (2, 5000), (3, 10_000)])
def test_the_error_falls_at_the_optimal_rate_and_the_estimate_follows(k, max_dofs):
    dofs, errors, estimates = L.main((k,), max_dofs)[k]
    late = dofs > max_dofs / 5
    slope = np.polyfit(np.log(dofs[late]), np.log(errors[late]), 1)[0]
    assert slope == pytest.approx(-k / 2, abs=0.1)
    assert (estimates / errors).max() < 3 * (estimates / errors).min()


def test_the_error_is_integrated_well_at_the_corner():
    basis = VemBasis(MeshPoly.init_voronoi(24, L.L_SHAPE), ElementVem(3))
    level = Level(basis, basis.dof_values(L.exact), np.empty(0))
    assert L.true_error(level) == pytest.approx(L.true_error(level, 44), rel=0.01)


def test_the_lowest_eigenvalue():
    assert L.lowest_eigenvalue() == pytest.approx(L.EIGENVALUE, abs=1e-6)
