"""Regular and distorted meshes for comparisons."""

from typing import Any

import numpy as np
import shapely

from ..geometry.patches import triangulation
from ..mesh.mesh_poly import MeshPoly
from ..mesh.topology import groups, owners
from ..typing import Array

#: A distorted cell keeps this share of the least distance between its vertices and its edges.
_CLEARANCE = 0.05


def grid(n: int) -> MeshPoly:
    """Return the unit square in n by n squares, with its sides named."""
    index = np.arange((n + 1) ** 2).reshape(n + 1, n + 1)
    cells = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=-1)
    return MeshPoly(
        np.indices(index.shape).reshape(2, -1) / n, cells.reshape(-1, 4)
    ).with_defaults()


def rebuilt(mesh: MeshPoly, p: Array) -> MeshPoly:
    """Return a new mesh, with nothing computed yet, of the same cells and names on points ``p``."""
    new = MeshPoly.from_arrays(
        p, mesh.connectivity, mesh.offsets, subdomains=mesh.subdomains, slits=True
    )
    return new.with_boundaries(mesh.boundaries)


def distorted(mesh: MeshPoly, amount: float, seed: int) -> MeshPoly:
    """Move each coordinate at random, by up to ``amount`` times the size of the cells there.

    Boundaries and interfaces stay. Where a cell would all but cross itself, the moves are halved.
    """
    if amount == 0:
        return mesh
    cells, vertices = owners(mesh.offsets), mesh.connectivity
    sizes = np.sqrt(np.bincount(vertices, mesh.areas[cells]) / np.bincount(vertices))
    moves = amount * sizes * np.random.default_rng(seed).uniform(-1, 1, mesh.p.shape)
    interfaces = map(mesh.facets_around, mesh.subdomains.values())
    for facets in mesh.boundary_facets(), *mesh.boundaries.values(), *interfaces:
        moves[:, mesh.facets[:, facets]] = 0

    def rings(p: Array) -> Any:
        return shapely.linearrings(p.T[vertices], indices=cells)

    least = _CLEARANCE * shapely.minimum_clearance(rings(mesh.p))
    while True:
        moved = rings(mesh.p + moves)
        sound = shapely.is_simple(moved) & shapely.is_ccw(moved)
        sound &= shapely.minimum_clearance(moved) >= least
        guilty = vertices[~sound[cells]]
        if not (np.abs(moves[:, guilty]) > 1e-17 * sizes[guilty]).any():
            return rebuilt(mesh, mesh.p + moves)
        moves[:, guilty] /= 2


def triangulated(mesh: MeshPoly, mapped: Array) -> MeshPoly:
    """Return each cell cut into triangles, with the mesh's names.

    They are the best (Delaunay) once the vertices have gone to ``mapped``, (2, vertices). Under a
    map that shears, the wrong diagonal of a square can triple the error of finite elements.
    """
    triangles, parents = [], []
    for size, cells in groups(np.diff(mesh.offsets)):
        vertices = mesh.connectivity[mesh.offsets[cells, None] + np.arange(size)]
        before, after = (p.T[vertices] for p in (mesh.p, mapped))
        before, after = (own - own.mean(axis=1, keepdims=True) for own in (before, after))
        # By the nearest affine map the cell stays simple. The slight shear settles ties alike.
        image = before @ [[1, 0], [-1e-6, 1]] @ (np.linalg.pinv(before) @ after)
        local = triangulation(np.moveaxis(image, 2, 0))[..., :3].reshape(len(cells), -1)
        triangles.append(np.take_along_axis(vertices, local, axis=1).ravel())
        parents.append(np.repeat(cells, size - 2))
    connectivity, parent = np.concatenate(triangles), np.concatenate(parents)
    return MeshPoly.from_arrays(
        mesh.p,
        connectivity,
        np.arange(0, len(connectivity) + 1, 3),
        boundaries={name: mesh.facets[:, own] for name, own in mesh.boundaries.items()},
        subdomains={name: np.isin(parent, own) for name, own in mesh.subdomains.items()},
        slits=True,
    )
