"""Polynomials of the element's degree are reproduced."""

import numpy as np
import pytest
import skfem
from skfem.models.poisson import laplace, mass, unit_load

from skfem_vem import ElementPolyDG, ElementVem, MeshPoly, VemBasis, VirtualMap, asm, error_norms
from skfem_vem.models import solve_elliptic
from support import METHODS, assert_same, hanging, non_convex, polynomial, voronoi

MESHES = {"voronoi": lambda: voronoi(30), "non-convex": non_convex, "hanging": hanging}


def patch_error(basis, k):
    u, grad_u, f = polynomial(k)
    return max(error_norms(basis, solve_elliptic(basis, f=f, dirichlet=u), u, grad_u))


@pytest.mark.parametrize("edge_dofs", ["points", "moments"])
@pytest.mark.parametrize("k", range(1, 6))
@pytest.mark.parametrize("mesh", MESHES)
def test_patch(mesh, k, edge_dofs):
    assert patch_error(VemBasis(MESHES[mesh](), ElementVem(k, edge_dofs)), k) < 1e-9


@pytest.mark.parametrize("mirror", [1, -1])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("k", range(1, 6))
@pytest.mark.parametrize("name", MESHES)
def test_patch_under_an_affine_map(name, k, method, mirror):
    mesh = MESHES[name]()

    def affine(x):
        return [mirror * (1.5 * x[0] + 0.4 * x[1] - 1), 0.2 * x[0] + 0.8 * x[1]]

    mapping = VirtualMap.interpolate(mesh, affine, 1 + k % 3)
    elem = ElementVem(k, "points" if mirror > 0 else "moments")
    assert patch_error(VemBasis(mesh, elem, mapping, method=method), k) < 1e-9


def test_patch_at_the_highest_order():
    assert patch_error(VemBasis(voronoi(12), ElementVem(12)), 12) < 1e-9


@pytest.mark.parametrize("k", [1, 2, 3])
def test_patch_on_thin_darts_and_a_tiny_edge(k):
    x, y = [0, 1, 1, 1, 0, 0.5, 0.5], [0, 0, 1 - 1e-13, 1, 1, 0.3, 0.301]
    mesh = MeshPoly([x, y], [[0, 1, 5], [0, 5, 1, 6], [0, 6, 1, 2, 3, 4]])
    assert patch_error(VemBasis(mesh, ElementVem(k)), k) < 1e-8


@pytest.mark.parametrize("form", [laplace, mass, unit_load])
def test_lowest_order_on_triangles_is_p1(form):
    triangles = skfem.MeshTri.init_circle(2)
    basis = VemBasis(MeshPoly(triangles.p, triangles.t.T), ElementVem(1))
    assert_same(asm(form, basis), form.assemble(skfem.Basis(triangles, skfem.ElementTriP1())))


@pytest.mark.parametrize("k", range(4))
def test_discontinuous_polynomials_are_orthonormal_and_exact(k):
    mesh = non_convex()
    basis, (u, grad_u, _) = VemBasis(mesh, ElementPolyDG(k)), polynomial(k)
    assert_same(asm(mass, basis).toarray(), np.diag(np.repeat(mesh.areas, basis.N // 6)))
    assert max(error_norms(basis, basis.project(u), u, grad_u)) < 1e-12


def test_edge_moments_are_means_against_legendre_polynomials():
    mesh = MeshPoly([[0, 2, 0], [0, 0, 1]], [[0, 1, 2]])
    basis = VemBasis(mesh, ElementVem(3, "moments"))
    moments = basis.dof_values(lambda x: x[0] ** 2)[basis.facet_dofs[:, 0]]
    assert moments == pytest.approx([4 / 3, 2 / np.sqrt(3)])
