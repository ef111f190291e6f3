import numpy as np
import pytest
import skfem
from skfem.helpers import dot

from skfem_vem import ElementVem, MeshPoly, VemBasis, asm, error_norms
from skfem_vem.models import Elliptic, annulus, plane
from support import assert_same, basis_in, polynomial


@pytest.mark.parametrize("problem", [annulus(), plane()], ids=lambda own: own.name)
def test_paper_data_are_consistent(problem):
    """Check the hand-written derivatives against central differences."""
    xi, step = np.random.default_rng(1).random((2, 20)), 1e-5

    def derivative(f, x):
        return np.stack([f(x + step * e) - f(x - step * e) for e in np.eye(2)[..., None]], -2) / (
            2 * step
        )

    x, model = problem.F(xi), problem.model
    assert_same(problem.jacobian(xi), derivative(problem.F, xi), 1e-8)
    assert_same(problem.grad_u(x), derivative(problem.u, x), 1e-8)
    c, f = (own(x) if callable(own) else own for own in (model.c, model.f))
    diffusion = np.trace(derivative(lambda x: model.flux(x, problem.grad_u(x)), x))
    assert abs(-diffusion + dot(model.b(x), problem.grad_u(x)) + c * problem.u(x) - f).max() < 1e-6
    assert abs(np.trace(derivative(model.b, x)) - model.div_b).max() < 1e-8


def test_convection_is_skew_and_its_divergence_is_found():
    basis = basis_in("physical", ElementVem(2))

    def b(x):
        return [np.sin(x[0]), x[0] * x[1] ** 2]

    matrix = asm(
        Elliptic(a=0.0, b=b, c=lambda x: np.cos(x[0]) / 2 + x[0] * x[1]).form(basis), basis
    )
    assert_same(matrix, -matrix.T, 1e-10)


def test_paper_weights():
    basis = VemBasis(MeshPoly([[0, 4, 4, 0], [0, 0, 3, 3]], [[0, 1, 2, 3]]), ElementVem(1))
    assert Elliptic(a=lambda x: 1 + x[0], c=2.0).paper_weights(basis) == pytest.approx([3 + 25 * 2])
    assert Elliptic(a=np.diag([1.0, 3.0]), c=-2.0).paper_weights(basis) == pytest.approx([2])


@pytest.mark.parametrize("kind", ["vem", "fem"])
def test_all_conditions_at_once_are_exact_for_a_linear_solution(kind):
    u, grad_u, _ = polynomial(1)
    a, b = np.array([[2.0, 0.3], [0.3, 1.0]]), np.array([1.0, -2.0])
    basis = basis_in("straight", ElementVem(2))
    if kind == "fem":
        basis = skfem.Basis(skfem.MeshTri().refined(2).with_defaults(), skfem.ElementTriP2())

    def flux(x, n):
        return dot(np.tensordot(a, grad_u(x), 1), n)

    model = Elliptic(
        a=a,
        b=b,
        c=3j,
        f=lambda x: dot(b, grad_u(x)) + 3j * u(x),
        dirichlet=u,
        neumann={"top": flux},
        robin={("left", "right"): (2.0, lambda x, n: flux(x, n) + 2 * u(x))},
    )
    assert max(error_norms(basis, model.solve(basis), u, grad_u)) < 1e-11


def test_boundaries_without_a_condition_have_no_flux():
    basis = basis_in("straight", ElementVem(2))
    x = Elliptic(b=[0.0, 5.0], dirichlet={"left": 1.0, "right": 3.0}).solve(basis)
    assert_same(x, basis.dof_values(lambda x: 1 + 2 * x[0]))
