import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skfem import Functional, MeshQuad, MeshTri, MeshTri2

from skfem_vem import Curve, ElementVem, MeshError, MeshPoly, VemBasis, VemFacetBasis, domains
from skfem_vem.meshing.refinement import refined_with_parents
from support import hanging, non_convex, shared, voronoi, wheel

SQUARE = MeshPoly([[0, 1, 1, 0], [0, 0, 1, 1]], [[0, 1, 2, 3]])
FILLET = domains.Domain(
    {
        "arc": Curve.arc(1, np.pi, 1.5 * np.pi, (1, 1)),
        "legs": [Curve.line((0, 1), (0, 0)), Curve.line((0, 0), (1, 0))],
    }
)


def slenderness(mesh):
    return (mesh.diameters**2 / mesh.areas).max()


def assert_nested(mesh, times):
    fine, parents = refined_with_parents(mesh, times)
    assert np.bincount(parents, fine.areas) == pytest.approx(mesh.areas, rel=1e-9)
    moments = [np.bincount(parents, fine.areas * own) / mesh.areas for own in fine.centroids]
    assert np.array(moments) == pytest.approx(mesh.centroids, abs=1e-9 * mesh.param())
    assert np.array_equal(fine.p[:, : mesh.nvertices], mesh.p)
    euler = [own.nvertices - own.nfacets + own.nelements for own in (mesh, fine)]
    assert euler[0] == euler[1]
    return fine, parents


@pytest.mark.parametrize("make", [lambda: voronoi(30), non_convex, hanging, lambda: wheel(200, 1)])
def test_children_tile_their_parents_and_shrink(make):
    mesh = make()
    fine, parents = assert_nested(mesh, 3)
    assert (fine.diameters < 0.25 * mesh.diameters[parents]).all()


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.floats(0.05, 1), min_size=5, max_size=30), st.floats(0, 3))
def test_any_simple_polygon(radii, twist):
    # A star whose edges are cut short and then twisted is simple, but not star-shaped.
    corners = np.array(radii) * np.exp(2j * np.pi * np.arange(len(radii)) / len(radii))
    z = np.linspace(corners, np.roll(corners, -1), 8, endpoint=False).T.ravel()
    z = z * np.exp(0.3j * twist * np.abs(z))
    assert_nested(MeshPoly([z.real, z.imag], [range(len(z))]), 2)


@pytest.mark.parametrize("file", ["sorgente_x4_Slices2.off", "sorgente_x4_Ulike1.off"])
def test_other_peoples_hard_meshes(file):
    assert_nested(MeshPoly.load(shared("meshes", "field", file)), 2)


@pytest.mark.parametrize("kind", [MeshTri, MeshQuad])
def test_triangles_and_quadrilaterals_refine_as_in_scikit_fem(kind):
    mesh = kind().morphed(lambda x: x[0] * (1 + 0.3 * x[1]))
    ours, theirs = MeshPoly.from_skfem(mesh).refined(2), MeshPoly.from_skfem(mesh.refined(2))
    assert np.sort([1, np.pi] @ ours.centroids) == pytest.approx(
        np.sort([1, np.pi] @ theirs.centroids)
    )


def test_hanging_nodes_are_reused():
    mesh = SQUARE.refined().refined([0])
    assert sorted(map(len, mesh.cells)) == [4, 4, 4, 4, 4, 5, 5]
    mesh = mesh.refined(mesh.areas > 0.2)
    assert (mesh.nelements, mesh.nvertices) == (16, 25)


def test_marks_by_index_mask_name_and_predicate():
    def left(x):
        return x[0] < 0.4

    mesh = voronoi(30).with_subdomains({"left": left})
    fine, parents = refined_with_parents(mesh, "left")
    assert np.array_equal(np.bincount(parents) > 1, left(mesh.centroids))
    for marks in left, left(mesh.centroids), list(mesh.subdomains["left"]) * 2:
        assert mesh.refined(marks).same_cells(fine)
    assert mesh.refined([]).same_cells(mesh)
    assert mesh.refined(0).same_cells(mesh)


def test_shapes_stay_regular_over_many_local_steps():
    mesh, rng = voronoi(30), np.random.default_rng(0)
    for _ in range(30):
        distances = np.hypot(*(mesh.centroids[..., None] - [[[0.4, 0]], [[0.37, 0.6]]])).min(axis=1)
        mesh = mesh.refined(mesh.diameters * rng.uniform(0.5, 1, mesh.nelements) > 0.6 * distances)
    assert mesh.diameters.min() < 1e-8
    assert slenderness(mesh) < 10
    assert max(map(len, mesh.cells)) < 16


def test_a_tiny_edge_starts_no_fan_of_slivers():
    mesh = MeshPoly([[0, 1, 0.5 + 1e-13, 0.5], [0, 0, 1, 1]], [[0, 1, 2, 3]])
    assert slenderness(mesh.refined(4)) == pytest.approx(slenderness(mesh))


def test_names_and_orientations_survive():
    mesh = voronoi(30).with_subdomains({"part": lambda x: x[0] + x[1] < 0.9})
    mesh = mesh.with_boundaries({"outwards": mesh.facets_around("part")})
    mesh.named_nodes = {"pin": mesh.normalize_nodes((1, 1))}
    fine = mesh.refined().refined(lambda x: x[1] < 0.5)
    area = mesh.areas[mesh.subdomains["part"]].sum()
    assert fine.areas[fine.subdomains["part"]].sum() == pytest.approx(area)
    assert np.array_equal(fine.boundaries["top"], fine.facets_satisfying(lambda x: x[1] == 1))
    assert fine.p[:, fine.named_nodes["pin"]].tolist() == [[1], [1]]
    basis = VemFacetBasis(fine, ElementVem(1), facets="outwards")
    assert Functional(lambda w: w.x[0] * w.n[0]).assemble(basis) == pytest.approx(area)


@pytest.mark.parametrize("n", [3, 20])
def test_new_vertices_and_edges_lie_on_the_curves(n):
    fine, _ = assert_nested(MeshPoly.init_voronoi(n, domains.annulus(0.3, 1)), 2)
    for name, radius in ("inner", 0.3), ("outer", 1):
        points, _ = fine.facet_points(fine.boundaries[name], np.linspace(0, 1, 4))
        assert np.hypot(*points) == pytest.approx(radius, abs=1e-14)


def test_cells_at_cusps():
    def cardioid(t):
        s = 2 * np.pi * t
        return (1 - np.cos(s)) * np.array([np.cos(s), np.sin(s)])

    for domain in FILLET, domains.Domain(cardioid):
        mesh = MeshPoly.init_voronoi(10, domain)
        fine, parents = assert_nested(mesh, 3)
        assert (fine.diameters < 0.3 * mesh.diameters[parents]).all()


def test_polynomial_edges_keep_their_shape():
    mesh = MeshPoly.from_skfem(MeshTri2.init_circle(1))
    fine, _ = assert_nested(mesh, 2)
    assert len(fine.curved_facets) == 4 * len(mesh.curved_facets)
    assert VemBasis(fine, ElementVem(2)).dx.sum() == pytest.approx(mesh.areas.sum(), rel=1e-13)


@pytest.mark.parametrize(
    ("marks", "message"),
    [(-1, "at least 0"), (1.0, "whole"), (True, "whole"), (40, r"pass \[40\]"), ([1], "outside")],
)
def test_bad_marks(marks, message):
    with pytest.raises(ValueError, match=message):
        SQUARE.refined(marks)


def test_refinement_stops_at_round_off():
    speck = MeshPoly(SQUARE.p * 4e-8 + 6e6, SQUARE.cells)
    with pytest.raises(MeshError, match="round-off"):
        speck.refined()
