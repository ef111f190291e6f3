"""Faulty arrays are refused by name, and awkward valid ones are not."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from skfem_vem import MeshError, MeshPoly
from skfem_vem.errors import MAX_CELL_VERTICES
from skfem_vem.mesh.curved_edges import CurvedEdges
from support import hanging, non_convex, voronoi

pytestmark = pytest.mark.filterwarnings("error")

SQUARE = [[0, 1, 1, 0], [0, 0, 1, 1]]
PLACES = [(1, 0), (1e-6, 0), (1e6, 0), (1, 6e6)]
STAR = [f(4 * np.pi * np.arange(5) / 5) for f in (np.cos, np.sin)]


def squares(*boxes):
    """Return separate squares, each given by its lower corner and its side."""
    p = np.hstack([np.array(SQUARE) * side + [[x], [y]] for x, y, side in boxes])
    return p, np.arange(p.shape[1]).reshape(-1, 4)


def spiral():
    """Return a strip that goes round one and a half times, with no fault between neighbours."""
    angles = np.linspace(0, 3 * np.pi, 20)
    p = np.hstack([r * np.array([np.cos(angles), np.sin(angles)]) for r in (1, 2)])
    return p, [[i, i + 20, i + 21, i + 1] for i in range(19)]


@pytest.mark.parametrize(
    ("p", "cells", "message"),
    [
        (SQUARE, [], "no cells"),
        (SQUARE, [0, 1, 2], "a flat list of vertex indices"),
        (SQUARE, None, "a flat list of vertex indices"),
        (SQUARE, [["0", "1", "2"]], "whole numbers"),
        (SQUARE, [[0, 1, 2], [0, 2]], "Cell 1 has 2 vertices"),
        (SQUARE, [[0, 1, 2], [0, 2, 7]], "Cell 1 lists vertex 7, .* 0 to 3"),
        (SQUARE, [[0, 1, -1]], "Cell 0 lists vertex -1"),
        (SQUARE, [[0, 1, 2.5]], "Cell 0 lists vertex 2.5"),
        (SQUARE, [[0, 1, 2**32 + 2]], "vertex 4294967298"),
        (SQUARE, [[1, 2, 3, 4]], "count from 1"),
        (SQUARE, [[0, 1, 2, 3, 0]], "Cell 0 repeats vertex 0"),
        (SQUARE, [range(MAX_CELL_VERTICES + 1)], f"limit is {MAX_CELL_VERTICES}"),
        (np.transpose(SQUARE), [[0, 1, 2]], "transpose"),
        (np.array(SQUARE) * 1j, [[0, 1, 2]], "real numbers"),
        ([[0, 1, np.nan], [0, 0, 1]], [[0, 1, 2]], "Vertex 2 is at x=nan"),
        ([*SQUARE, [0, 0, 1, 1]], [[0, 1, 2, 3]], "3D: z runs from 0 to 1"),
    ],
)
def test_bad_arrays(p, cells, message):
    with pytest.raises(MeshError, match=message):
        MeshPoly(p, cells)


@pytest.mark.parametrize(
    ("offsets", "tags", "message"),
    [
        ([0, 3], {}, "from 0 to 4"),
        ([0, 4], {"boundaries": {"a": [[0], [2]]}}, "boundary 'a' is not an edge"),
        ([0, 4], {"boundaries": {"a": [0, 1]}}, r"shape \(2, edges\)"),
        ([0, 4], {"named_nodes": {"a": [-1]}}, "vertex -1 of node set 'a'"),
    ],
)
def test_bad_offsets_and_tags(offsets, tags, message):
    with pytest.raises(MeshError, match=message):
        MeshPoly.from_arrays(SQUARE, [0, 1, 2, 3], offsets, **tags)


@pytest.mark.parametrize(("scale", "shift"), PLACES)
@pytest.mark.parametrize(
    ("p", "cells", "message"),
    [
        (SQUARE, [[0, 1, 3, 2]], "Cell 0 crosses itself"),
        (STAR, [range(5)], "Cell 0 crosses itself"),
        ([[0.1, 0.2, 0.7], [0.3, 0.6, 2.1]], [[0, 1, 2]], "Cell 0 has zero area"),
        (SQUARE, [[0, 1, 2, 3], [2, 1, 0, 3]], "Cell 1 is a duplicate of cell 0"),
        (SQUARE, [[0, 1, 2], [0, 2, 3], [2, 0, 1]], "Cell 2 is a duplicate of cell 0"),
        (
            [[0, 1, 0, 1, 0], [0, 0, 1, 1, -1]],
            [[0, 1, 2], [0, 1, 3], [1, 0, 4]],
            "3 cells: 0, 1, 2",
        ),
        (
            [[0, 1, 1, 0, 0.5], [0, 0, 1, 1, 1.2]],
            [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
            r"Cell 2 is folded over its neighbours \(signed area -",
        ),
        (*squares((0, 0, 1), (0.5, 0.5, 1)), "Cell 1 overlaps cell 0"),
        (*squares((0, 0, 1), (0, 0, 1)), "Cell 1 overlaps cell 0"),
        (*squares((0, 0, 1), (5, 5, 1), (5.2, 5.2, 0.1)), "Cell 2 overlaps cell 1"),
        (*spiral(), "overlaps"),
    ],
)
def test_faulty_geometry(p, cells, message, scale, shift):
    with pytest.raises(MeshError, match=message):
        MeshPoly(np.array(p) * scale + shift, cells)


def test_messages_number_points_as_they_were_given():
    with pytest.raises(MeshError, match=r"near x=0.5, y=0.5. Its vertices 2, 3, 5, 4 "):
        MeshPoly(np.hstack([np.full((2, 2), 9), SQUARE]), [[2, 3, 5, 4]])


def test_clockwise_cells_are_turned_and_unused_points_dropped():
    mesh = voronoi(30)
    cells = [cell[::-1] + 1 if i % 3 else cell + 1 for i, cell in enumerate(mesh.cells)]
    p = np.vstack([np.hstack([[[7], [7]], mesh.p]), np.full(mesh.nvertices + 1, 2.5)])
    assert MeshPoly(p, cells).same_cells(mesh)


@pytest.mark.parametrize(("scale", "shift"), PLACES)
def test_valid_meshes_pass_anywhere(scale, shift):
    strip = (
        [[0, 1] * 4, np.repeat(np.arange(4), 2) * 1e-4],
        [[0, 1, 3, 2], [2, 3, 5, 4], [4, 5, 7, 6]],
    )
    # Edges of 1e-13, one of them running backwards, as other codes' Voronoi meshes have.
    tiny = [[0, 1, 1, 1 - 1e-13, 0.5, 0.5 + 1e-13, 0], [0, 0, 1, 1, 1, 1, 1]], [range(7)]
    corner_to_corner = [[0, 1, 1, 2, 2], [0, 0, 1, 1, 2]], [[0, 1, 2], [2, 3, 4]]
    cases = [(strip, 3e-4), (tiny, 1), (corner_to_corner, 1), (squares((0, 0, 1), (2, 0, 1)), 2)]
    cases += [((mesh.p, mesh.cells), 1) for mesh in (non_convex(), hanging(), voronoi(30))]
    for (p, cells), area in cases:
        mesh = MeshPoly(np.array([[0.6, -0.8], [0.8, 0.6]]) @ p * scale + shift, cells)
        assert mesh.areas.sum() == pytest.approx(area * scale**2, rel=1e-5)


def bulging(p, cells, midpoint):
    nodes = np.array([np.array(p)[:, 0], midpoint, np.array(p)[:, 1]]).T[:, None]
    curve = CurvedEdges.from_nodes(np.array([[0], [1]]), nodes)
    return MeshPoly.from_arrays(p, cells, [0, len(cells)], curves=[curve])


def test_a_curve_that_crosses_its_cell_is_a_fold():
    assert bulging(SQUARE, [0, 1, 2, 3], [0.5, 0.9]).areas[0] == pytest.approx(1 - 0.9 * 2 / 3)
    with pytest.raises(MeshError, match="Cell 0 is folded: with its curved edges"):
        bulging(SQUARE, [0, 1, 2, 3], [0.5, 1.1])


def test_a_curved_cell_is_judged_by_its_curves_not_its_chords():
    mesh = bulging([[0, 1, 0.5], [0, 0, -0.1]], [0, 1, 2], [0.5, -0.6])
    assert mesh.areas[0] == pytest.approx(0.6 * 2 / 3 - 0.05)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32), st.sampled_from([0.02, 0.1, 0.4]))
def test_a_mesh_passes_if_and_only_if_its_cells_tile(seed, step):
    """Shapely's overlay is the judge, on meshes with some vertices moved at random."""
    random, mesh = np.random.default_rng(seed), voronoi(30)
    p = mesh.p + step * random.normal(size=mesh.p.shape) * (random.random(mesh.nvertices) < 0.05)
    polygons = [shapely.Polygon(p[:, cell].T) for cell in mesh.cells]
    if not shapely.is_valid(polygons).all() or (
        shapely.area(polygons).sum() > shapely.union_all(polygons).area + 1e-12
    ):
        with pytest.raises(MeshError):
            MeshPoly(p, mesh.cells)
    else:
        assert MeshPoly(p, mesh.cells).areas == pytest.approx(shapely.area(polygons))
