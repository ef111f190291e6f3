"""Centroidal Voronoi meshes."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.spatial import Delaunay

from ..errors import checked_integer
from ..mesh.measures import cross
from ..mesh.mesh_poly import MeshPoly
from ..mesh.topology import owners, successors
from ..typing import Array


def voronoi_mesh(n: int, domain: Any = None, *, seed: int = 0, iterations: int = 40) -> MeshPoly:
    """Return a centroidal Voronoi mesh of the unit square with ``n`` cells."""
    n = checked_integer(n, "The number of cells", 1)
    sites = np.random.default_rng(seed).random((2, n))
    for step in range(iterations):
        p, connectivity, offsets = _diagram(sites, 1.0 if step < 2 else 4 / n**0.5)
        start = p[:, connectivity]
        stop = start[:, successors(offsets)]
        flux = cross(start, stop)
        moments = np.add.reduceat(flux * (start + stop), offsets[:-1], axis=1)
        centroids = moments / (3 * np.add.reduceat(flux, offsets[:-1]))
        moved = sites + 1.8 * (centroids - sites)
        sites = np.where((np.abs(moved - 0.5) < 0.499).all(axis=0), moved, centroids)
    p, connectivity, offsets = _diagram(sites, 4 / n**0.5)
    p = np.where(np.abs(p) < 1e-9, 0.0, np.where(np.abs(p - 1) < 1e-9, 1.0, p))
    _, first, merged = np.unique(p.round(9), axis=1, return_index=True, return_inverse=True)
    connectivity = first[merged.ravel()][connectivity]
    keep = connectivity != connectivity[successors(offsets)]
    offsets = np.append(0, np.cumsum(np.bincount(owners(offsets)[keep])))
    return MeshPoly.from_arrays(p, connectivity[keep], offsets).with_defaults()


def _diagram(sites: Array, reach: float) -> tuple[Array, Array, Array]:
    points = [sites]
    for axis in range(2):
        for side in range(2):
            images = sites[:, np.abs(sites[axis] - side) <= reach]
            images[axis] = 2 * side - images[axis]
            points.append(images)
    x = np.hstack(points)
    t = Delaunay(x.T).simplices
    t = t[t.min(axis=1) < sites.shape[1]]
    a, b = x[:, t[:, 1]] - x[:, t[:, 0]], x[:, t[:, 2]] - x[:, t[:, 0]]
    turned = (a**2).sum(axis=0) * b - (b**2).sum(axis=0) * a
    p = x[:, t[:, 0]] + np.array([turned[1], -turned[0]]) / (2 * cross(a, b))
    vertex, local = np.nonzero(t < sites.shape[1])
    cell = t[vertex, local]
    dx, dy = p[:, vertex] - sites[:, cell]
    order = np.lexsort((np.arctan2(dy, dx), cell))
    return p, vertex[order], np.append(0, np.cumsum(np.bincount(cell)))
