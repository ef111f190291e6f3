"""Virtual maps with three components."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from skfem import ElementVector, Functional
from skfem.helpers import div
from skfem.models.poisson import laplace, mass

from skfem_vem import ElementVem, FoldedMapError, VemBasis, VirtualMap, asm
from support import assert_same, voronoi

MESH = voronoi(30)


def on(F, k=3, **options):
    return VemBasis(MESH, ElementVem(k), VirtualMap.interpolate(MESH, F, k), **options)


def zone(xi):
    """The unit sphere between the heights 0 and 1/2, over one radian; its area is 1/2."""
    radius = np.sqrt(1 - xi[1] ** 2 / 4)
    return np.array([radius * np.cos(xi[0]), radius * np.sin(xi[0]), xi[1] / 2])


@pytest.mark.parametrize("k", [1, 2, 3])
@pytest.mark.parametrize("form", [laplace, mass])
def test_stock_and_fast_assembly_agree(form, k):
    basis = on(zone, k)
    assert_same(asm(form, basis), form.assemble(basis))


@pytest.mark.parametrize("form", [laplace, mass])
def test_a_tilted_plane_has_the_plane_matrices(form):
    turn = Rotation.from_rotvec([0.4, 2.0, -1.0]).as_matrix()[:, :2]
    tilted = on(lambda xi: 5 + np.tensordot(turn, xi, 1))
    assert_same(asm(form, tilted), asm(form, VemBasis(MESH, ElementVem(3))))


def test_the_measure_and_tangential_gradients():
    basis = on(zone)
    assert Functional(lambda w: 1 + 0 * w.x[2]).assemble(basis) == pytest.approx(0.5, rel=1e-7)
    bare = basis.with_stabilization(None)
    x, height = bare.global_coordinates(), bare.interpolate(basis.mapping.dofs[2])
    assert height.grad == pytest.approx(np.array([0, 0, 1])[:, None, None] - x * x[2], abs=1e-3)
    vector = bare.with_element(ElementVector(basis.elem, 3))
    assert asm(lambda w: div(w.u), vector, u=vector.dof_values(lambda x: x)) == pytest.approx(1)


@pytest.mark.parametrize("sign", [1, -1])
def test_conormals_are_tangent_and_point_outwards(sign):
    basis = on(lambda xi: (zone(xi).T * [1, sign, 1]).T)
    bottom, top, left = map(basis.boundary, ["bottom", "top", "left"])
    assert np.abs(bottom.normals.T - [0, 0, -1]).max() < 1e-3
    assert np.abs(left.normals.T - [0, -sign, 0]).max() < 1e-3
    x = np.asarray(top.global_coordinates())
    assert np.abs(top.normals.T - ([0, 0, 1] - x.T / 2) / np.sqrt(0.75)).max() < 1e-3
    assert top.dx.sum() == pytest.approx(np.sqrt(0.75), rel=1e-8)


def test_the_physical_method_says_that_it_does_not_apply():
    with pytest.raises(ValueError, match=r"does not apply to surfaces.*method='reference'"):
        on(zone, method="physical")


def test_a_surface_that_doubles_back_is_refused():
    with pytest.raises(FoldedMapError, match="folds or flattens cell"):
        on(lambda xi: [(xi[0] - 0.5) ** 2, xi[1], xi[1]])
