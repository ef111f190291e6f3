import numpy as np
import pytest
import shapely
from skfem import Functional

from skfem_vem import Curve, ElementVem, MeshPoly, VemBasis, asm, elemental
from skfem_vem.mesh.curved_edges import CurvedEdges
from support import hanging, non_convex, voronoi


@pytest.mark.parametrize("mesh", [non_convex, hanging, lambda: voronoi(30)])
@pytest.mark.parametrize("degree", [2, 3, 7, 24])
def test_rule_is_exact_positive_and_inside(mesh, degree):
    basis = VemBasis(mesh(), ElementVem(1), intorder=degree)
    integral = asm(Functional(lambda w: w.x[0] * w.x[1] ** (degree - 1)), basis)
    assert integral == pytest.approx(1 / (2 * degree), rel=1e-13)
    assert basis.dx.min() > -1e-16
    for cell, x, y in zip(basis.mesh.cells, *basis.global_coordinates(), strict=True):
        assert shapely.contains_xy(shapely.Polygon(basis.mesh.p[:, cell].T), x, y).all()


def test_no_point_lies_on_a_side_with_hanging_nodes():
    mesh = MeshPoly([[0, 0, 0, 0, 1], [1, 0.7, 0.3, 0, 0.5]], [[0, 1, 2, 3, 4]])
    assert VemBasis(mesh, ElementVem(2)).global_coordinates()[0].min() > 0


def test_curved_cell_that_no_point_sees_whole():
    """A U shape whose base is bent into the parabola y = x (x - 1)."""
    straight = non_convex()
    parabola = Curve.from_function(lambda t: np.array([t, t * (t - 1)]))
    edge = CurvedEdges(parabola, np.array([[0], [1]]), np.array([[0.0], [1.0]]))
    mesh = MeshPoly.from_arrays(straight.p, straight.connectivity, straight.offsets, curves=[edge])
    basis = VemBasis(mesh, ElementVem(2))
    assert mesh.areas.sum() == pytest.approx(7 / 6, rel=1e-13)
    assert elemental(Functional(lambda w: 1.0), basis) == pytest.approx(mesh.areas, rel=1e-13)
    assert asm(Functional(lambda w: w.x[1]), basis) == pytest.approx(1 / 2 - 1 / 60, rel=1e-13)
    assert basis.dx.min() >= 0
