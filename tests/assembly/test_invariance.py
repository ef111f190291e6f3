"""Results depend on the mesh, not on its units, place, direction or numbering."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from skfem_vem import ElementVem, MeshPoly, VemBasis, VirtualMap
from skfem_vem.models import annulus, solve_elliptic
from support import SETTINGS, assert_same, non_convex, voronoi


def vertex_values(mesh, elem, setting, move, unmove, scale):
    """Solve one problem, stated before the motion, on a mesh that has undergone it."""
    mapping, method = None, "reference"
    if setting != "straight":
        mapping = VirtualMap.interpolate(mesh, lambda x: move(annulus().F(unmove(x))), 2)
        mesh, mapping, method = (
            (mapping.image(), None, method) if setting == "curved" else (mesh, mapping, setting)
        )
    basis = VemBasis(mesh, elem, mapping, method=method)
    x = solve_elliptic(
        basis,
        f=lambda x: (1 + unmove(x)[0]) / scale**2,
        c=2 / scale**2,
        a=1.0 if mesh.nelements < 30 else lambda x: 2 + unmove(x)[1],  # ties move the anchor
        dirichlet=lambda x: np.sin(unmove(x)[0]),
    )
    return x[: mesh.nvertices]


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    setting=st.sampled_from([*SETTINGS, "non-convex"]),
    k=st.integers(1, 3),
    edge_dofs=st.sampled_from(["points", "moments"]),
    size=st.sampled_from([(1e-6, 0.0), (1e6, 0.0), (1.0, 0.0), (1.0, 6e6), (100.0, 6e6)]),
    angle=st.floats(0, 6.3),
    seed=st.integers(0, 99),
)
def test_scaled_moved_rotated_and_renumbered(setting, k, edge_dofs, size, angle, seed):
    mesh, setting = (
        (non_convex(), "straight") if setting == "non-convex" else (voronoi(30), setting)
    )
    (scale, shift), random = size, np.random.default_rng(seed)
    rotation = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])

    def move(x):
        return scale * np.tensordot(rotation, x, 1) + shift

    def unmove(x):
        return np.tensordot(rotation.T, x - shift, 1) / scale

    new = random.permutation(mesh.nvertices)
    cells = [
        np.roll(new[mesh.cells[i]], random.integers(9))[:: random.choice([1, -1])]
        for i in random.permutation(mesh.nelements)
    ]
    moved = MeshPoly(move(mesh.p)[:, np.argsort(new)], cells)
    elem = ElementVem(k, edge_dofs)
    expected = vertex_values(mesh, elem, setting, np.asarray, np.asarray, 1.0)
    found = vertex_values(moved, elem, setting, move, unmove, scale)[new]
    assert_same(found, expected, 1e-9 + 100 * np.spacing(shift) / scale)
