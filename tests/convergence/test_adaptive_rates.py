"""Adaptivity restores the optimal rate, and the estimate follows the error."""

import numpy as np
import pytest

from skfem_vem import Curve, ElementVem, MeshPoly, VemBasis, VirtualMap, domains, error_norms
from skfem_vem.models import Elliptic, adapt, estimate, plane
from support import METHODS, SETTINGS, basis_in, example, rates

L = example("adaptive_l_shape")


def assert_optimal(levels, errors, k):
    dofs = np.array([own.basis.N for own in levels])
    late = dofs > dofs[-1] / 5
    assert np.polyfit(np.log(dofs[late]), np.log(errors[late]), 1)[0] < -k / 2 + 0.1
    ratios = np.array([own.estimate for own in levels]) / errors
    assert 1 < ratios.min() < ratios.max() < 3 * ratios.min()


def test_a_sector_with_its_exact_arc():
    arc = Curve.arc(1.0, 0.0, 1.5 * np.pi)
    sides = [Curve.line((0, -1), (0, 0)), Curve.line((0, 0), (1, 0))]
    mesh = MeshPoly.init_voronoi(12, domains.Domain({"arc": arc, "sides": sides}))
    model = Elliptic(neumann={"arc": lambda x, n: (L.exact_gradient(x) * n).sum(axis=0)})
    levels = adapt(model, VemBasis(mesh, ElementVem(2)), theta=0.7, max_dofs=1500)
    assert_optimal(levels, np.array([L.true_error(own) for own in levels]), 2)


@pytest.mark.parametrize("method", METHODS)
def test_a_bent_l_shape(method):
    def F(xi):  # keeps the two edges at the corner where they are
        return xi * (1 + xi[::-1] ** 2 / 5)

    mesh = MeshPoly.init_voronoi(12, L.L_SHAPE)
    basis = VemBasis(mesh, ElementVem(2), VirtualMap.interpolate(mesh, F, 2), method=method)
    levels = adapt(Elliptic(dirichlet=L.exact), basis, F=F, theta=0.7, max_dofs=1500)
    assert {own.basis.method for own in levels} == {method}
    assert_optimal(levels, np.array([L.true_error(own) for own in levels]), 2)


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("k", [1, 3])
def test_the_estimate_for_the_full_operator_has_the_rate_of_the_error(k, setting):
    problem = plane()
    full = problem.model

    def flux(x, n):
        return (full.flux(x, problem.grad_u(x)) * n).sum(axis=0)

    robin = {"left": (2.0, lambda x, n: flux(x, n) + 2 * problem.u(x))}
    model = Elliptic(full.a, full.b, full.c, full.f, problem.u, {"top": flux}, robin)
    cells, found = [50, 200], []
    for count in cells:
        basis = basis_in(setting, ElementVem(k), count)
        x = model.solve(basis)
        error = error_norms(basis, x, problem.u, problem.grad_u)[1]
        found.append((np.linalg.norm(estimate(model, basis, x)), error))
    of_estimate, of_error = rates(found, cells)
    assert of_estimate == pytest.approx(of_error, abs=0.2)
    assert of_estimate > k - 0.25
    assert found[-1][0] > found[-1][1]
