import numpy as np
import pytest
from skfem import ElementVector, LinearForm, condense, solve
from skfem.helpers import dot
from skfem.models.elasticity import linear_elasticity

from skfem_vem import ElementVem, error_norms
from support import SETTINGS, basis_in


def u(x):
    """A displacement without divergence, so that it solves the problem for every lambda."""
    return np.array([np.sin(3 * x).prod(axis=0), np.cos(3 * x).prod(axis=0)])


def grad_u(x):
    return 3 * np.array([np.cos(3 * x) * np.sin(3 * x[::-1]), -np.sin(3 * x) * np.cos(3 * x[::-1])])


@pytest.mark.parametrize("setting", SETTINGS)
def test_no_locking(setting):
    basis = basis_in(setting, ElementVector(ElementVem(2)), cells=200)
    load = LinearForm(lambda v, w: 18 * dot(u(w.x), v)).assemble(basis)

    def errors(ratio):
        matrix = linear_elasticity(ratio, 1.0).assemble(basis)
        x = solve(*condense(matrix, load, x=basis.dof_values(u), D=basis.get_dofs()))
        return np.array(error_norms(basis, x, u, grad_u))

    assert np.all(errors(1e6) <= 1.5 * errors(1.0))
