import numpy as np
import pytest
from scipy.spatial import Delaunay
from skfem import MeshQuad, MeshTri, MeshTri2

from skfem_vem import MeshError, MeshPoly
from skfem_vem.meshing.dual import dual_mesh
from support import non_convex


def length(mesh, name):
    return np.hypot(*np.diff(mesh.p[:, mesh.facets[:, mesh.boundaries[name]]], axis=1)).sum()


def test_the_dual_of_a_regular_mesh_has_hexagons_around_its_vertices():
    mesh = MeshTri.init_tensor(*[np.linspace(0, 1, 6)] * 2)
    dual, inner = dual_mesh(mesh), mesh.interior_nodes()
    assert dual.nelements == mesh.nvertices
    assert {len(dual.cells[cell]) for cell in inner} == {6}
    assert dual.centroids[:, inner] == pytest.approx(mesh.p[:, inner])
    assert dual.areas[inner] == pytest.approx(1 / 25)


def test_a_non_convex_domain_keeps_its_corners_and_names():
    mesh = MeshTri.init_lshaped().refined(2)
    mesh = mesh.with_boundaries({"step": lambda x: (x[0] >= 0) & (x[1] == 0)})
    dual = dual_mesh(mesh)
    assert dual.nelements == mesh.nvertices
    assert dual.areas.sum() == pytest.approx(3)
    assert length(dual, "step") == pytest.approx(1)
    assert set(map(tuple, mesh.p[:, mesh.boundary_nodes()].T)) <= set(map(tuple, dual.p.T))


@pytest.mark.parametrize("seed", range(5))
def test_badly_shaped_triangles(seed):
    points = np.vstack([np.random.default_rng(seed).random((60, 2)), MeshTri().p.T])
    mesh = MeshPoly(points.T, Delaunay(points * [1, 30]).simplices)
    dual = mesh.dual()
    assert dual.areas.sum() == pytest.approx(1)
    assert np.array_equal(dual.element_finder()(*points.T), np.arange(64))


def test_curved_edges_stay():
    mesh = MeshPoly.from_skfem(MeshTri2.init_circle(2))
    assert mesh.dual().areas.sum() == pytest.approx(mesh.areas.sum(), rel=1e-13)


def test_subdomains_interior_facets_and_nodes_stay():
    mesh = MeshPoly.from_skfem(MeshQuad().refined(3)).with_subdomains(
        {"left": lambda x: x[0] < 0.25}
    )
    wire = mesh.facets_satisfying(lambda x: (x[1] == 0.5) & (x[0] > 0.5), normal=[0, -1])
    mesh = mesh.with_boundaries({"wire": wire})
    mesh.named_nodes = {"pin": mesh.normalize_nodes((0.75, 0.25))}
    dual = mesh.dual()
    assert dual.areas[dual.subdomains["left"]].sum() == pytest.approx(0.25)
    assert length(dual, "wire") == pytest.approx(0.5)
    wire = dual.boundaries["wire"]
    assert (dual.centroids[1, dual.f2t[wire.ori, wire]] > 0.5).all()
    assert dual.p[:, dual.named_nodes["pin"]].tolist() == [[0.75], [0.25]]


def test_a_slit_stays_open():
    points = [[0, 1, 1, -1, -1, 1, 1], [0, 0, 1, 1, -1, -1, 0]]
    dual = MeshPoly(points, [[0, i, i + 1] for i in range(1, 6)], slits=True).dual()
    assert dual.areas.sum() == pytest.approx(4)
    assert length(dual.with_boundaries({"all": lambda x: True}), "all") == pytest.approx(10)


def test_cells_that_are_not_star_shaped_are_refused():
    with pytest.raises(MeshError, match="star-shaped"):
        non_convex().dual()
    assert non_convex().refined().dual().areas.sum() == pytest.approx(1)
