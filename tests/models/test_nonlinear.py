import numpy as np
import pytest
from skfem import Basis, BilinearForm, ElementTriP2, ElementVector, LinearForm, MeshTri
from skfem.helpers import ddot, dot, grad

from skfem_vem import ElementVem, VemBasis
from skfem_vem.adapters.solvers import ConvergenceError
from skfem_vem.models import boundary_force, newton
from support import voronoi

BASIS = VemBasis(voronoi(20), ElementVem(3, "moments"))


@LinearForm
def residual(v, w):
    return np.exp(w.prev) * dot(grad(w.prev), grad(v))


@BilinearForm
def jacobian(u, v, w):
    return np.exp(w.prev) * dot(grad(u) + u * grad(w.prev), grad(v))


@pytest.mark.parametrize(
    "basis", [BASIS, Basis(MeshTri().refined(3).with_defaults(), ElementTriP2())]
)
def test_a_nonlinear_conductor_and_the_heat_through_its_ends(basis):
    # exp(u) is linear: u = log(1 + x), and the flux is 1.
    guess = basis.project(lambda x: np.log(2) * x[0])
    x, norms = newton(residual, jacobian, basis, guess, basis.get_dofs(["left", "right"]))
    assert x[: basis.mesh.nvertices] == pytest.approx(np.log1p(basis.mesh.p[0]), abs=1e-4)
    assert norms[2] < 10 * norms[1] ** 2 < 1e-2
    forces = [boundary_force(residual, basis, x, side)[0] for side in ("left", "right")]
    assert forces == pytest.approx([1, -1], abs=1e-5)


@pytest.mark.parametrize(
    "function, slope, root",
    [(np.arctan, lambda u: 1 / (1 + u * u), 0), (np.log, lambda u: 1 / u, 1)],
)
def test_damping_where_full_steps_diverge_or_leave_the_domain(function, slope, root):
    forms = (
        LinearForm(lambda v, w: function(w.prev) * v),
        BilinearForm(lambda u, v, w: slope(w.prev) * u * v),
    )
    basis = VemBasis(voronoi(4), ElementVem(1))
    assert newton(*forms, basis, 10 * basis.ones())[0] == pytest.approx(root, abs=1e-8)


def test_a_force_has_one_number_a_component():
    basis = BASIS.with_element(ElementVector(ElementVem(2)))
    x = basis.dof_values(lambda x: [2 * x[0], -3 * x[0]])
    form = LinearForm(lambda v, w: ddot(grad(w.prev), grad(v)))
    assert boundary_force(form, basis, x, "left") == pytest.approx([2, -3])


def test_failures_are_reported():
    guess, fixed = BASIS.dof_values(lambda x: x[0]), BASIS.get_dofs(["left", "right"])
    with pytest.raises(ConvergenceError, match="in 1 iterations"):
        newton(residual, jacobian, BASIS, guess, fixed, max_iterations=1)
    wrong = BilinearForm(lambda u, v, w: -dot(grad(u), grad(v)))
    with pytest.raises(ConvergenceError, match="derivative of residual"):
        newton(residual, wrong, BASIS, guess, fixed)
    with pytest.raises(ValueError, match="first guess"):
        newton(residual, jacobian, BASIS, guess[1:], fixed)
