"""The polygonal dual of a mesh."""

from __future__ import annotations

from typing import Any

import numpy as np
from skfem.generic_utils import OrientedBoundary

from ..errors import MeshError, near
from ..mesh.curved_edges import CurvedEdges
from ..mesh.directed import directed_pairs, oriented_facets
from ..mesh.measures import cross
from ..mesh.mesh_poly import MeshPoly
from ..mesh.topology import corners_of, owners, successors
from ..typing import Array
from .rings import rings
from .subdivision import subdivided


def dual_mesh(mesh: Any) -> MeshPoly:
    """Return the mesh with a cell around each vertex, through the centroids of the cells at it.

    ``mesh`` is a ``MeshPoly`` or a scikit-fem mesh, usually of triangles. Cell i of the dual lies
    around vertex i. The domain stays exactly as it is, with its corners, curves and names. To keep
    subdomains, named interior facets and named interior vertices too, the cells around those are
    left in parts, and the extra parts come last.

    Examples
    --------
    >>> from skfem import MeshTri
    >>> dual_mesh(MeshTri().refined(2)).nelements
    25
    """
    mesh = mesh if isinstance(mesh, MeshPoly) else MeshPoly.from_skfem(mesh)
    _check_centroids(mesh)
    corners = np.arange(len(mesh.connectivity))
    # Each corner of each cell gives a quadrilateral; the dual joins those at a vertex.
    hubs = np.ones(mesh.nelements, dtype=bool)
    quads, _ = subdivided(mesh, corners, np.full(len(corners), 0.5), hubs, mesh.centroids)
    walls = _walls(quads, mesh.nvertices)
    facets, following = quads.topology.corner_facets, successors(quads.offsets)
    twins = quads.topology.facet_corners.sum(axis=0)[facets] - np.arange(len(facets))
    stays = (walls | (quads.facets[0] >= mesh.nvertices))[facets]
    sides = np.flatnonzero(stays)
    onward = following[sides]
    while len(gone := np.flatnonzero(~stays[onward])):
        onward[gone] = following[twins[onward[gone]]]
    order, offsets = rings(np.searchsorted(sides, onward))

    quad = owners(quads.offsets)[sides[order[offsets[:-1]]]]
    centres = np.minimum.reduceat(quads.connectivity, quads.offsets[:-1])[quad]
    extra = np.ones(len(centres), dtype=bool)
    extra[np.unique(centres, return_index=True)[1]] = False
    cells = np.lexsort((centres, extra))
    members, offsets = corners_of(offsets, cells)
    connectivity = quads.connectivity[sides[order[members]]]
    needed = ~np.isin(connectivity, _needless_middles(mesh, quads, walls))
    used, connectivity = np.unique(connectivity[needed], return_inverse=True)
    curves = []
    for own in quads.curves:
        if (kept := walls[quads.topology.find(own.vertices)]).any():
            ends = np.searchsorted(used, own.vertices[:, kept])
            curves.append(CurvedEdges(own.curve, ends, own.parameters[:, kept]))
    dual = MeshPoly.from_arrays(
        quads.p[:, used],
        connectivity,
        np.append(0, np.cumsum(needed))[offsets],
        subdomains={name: np.isin(quad[cells], own) for name, own in quads.subdomains.items()},
        named_nodes={name: np.searchsorted(used, own) for name, own in quads.named_nodes.items()},
        curves=curves,
        slits=True,
    )
    for name, named in quads.boundaries.items():
        found = oriented_facets(dual, np.searchsorted(used, directed_pairs(quads, named)))
        dual.boundaries[name] = found if isinstance(named, OrientedBoundary) else np.asarray(found)
    return dual


def _check_centroids(mesh: MeshPoly) -> None:
    facets, cells = mesh.topology.corner_facets, owners(mesh.offsets)
    points, tangents = mesh.facet_points(facets, np.array([0.5]))
    turns = cross(points[..., 0] - mesh.centroids[:, cells], tangents[..., 0])
    if (blind := np.where(mesh.connectivity == mesh.facets[0, facets], turns, -turns) < 0).any():
        cell = cells[blind.argmax()]
        raise MeshError(
            f"Cell {cell}, near {near(mesh.centroids[:, cell])}, is not star-shaped about its "
            "centroid, so the mesh has no dual. Take the dual of mesh.refined()."
        )


def _walls(quads: MeshPoly, old_vertices: int) -> Array:
    """Return a mask of the facets, halves of old ones, that the dual's cells must not cross."""
    first, second = quads.f2t
    walls = second < 0
    for facets in quads.boundaries.values():
        walls[facets] = True
    for cells in quads.subdomains.values():
        walls |= np.isin(first, cells) != np.isin(second, cells)
    # A named vertex with no wall would vanish, and a lone wall would be a slit in its cell.
    counts = np.bincount(quads.facets[0, walls], minlength=quads.nvertices)
    lone = counts == 1
    # So would the two walls at the tip of a slit, which leave it in one direction.
    start, stop = quads.facets[:, walls]
    directions = np.exp(1j * np.angle([1, 1j] @ (quads.p[:, stop] - quads.p[:, start])))
    sums = np.zeros(quads.nvertices, dtype=complex)
    np.add.at(sums, start, directions)
    lone |= (counts == 2) & (np.abs(sums) > 2 - 1e-12)
    for vertices in quads.named_nodes.values():
        lone[vertices] |= counts[vertices] == 0
    lone[old_vertices:] = False
    return walls | lone[quads.facets[0]]


def _needless_middles(mesh: MeshPoly, quads: MeshPoly, walls: Array) -> Array:
    """Return the edges' midpoints that a straight line between the two centroids can replace."""
    # That line must cross the edge well inside it, or it may leave the two cells, and the domain.
    facets = mesh.interior_facets()
    middles = mesh.nvertices + facets
    one, other = (mesh.centroids[:, cells] for cells in mesh.f2t[:, facets])
    start, stop = (cross(other - one, mesh.p[:, ends] - one) for ends in mesh.facets[:, facets])
    crossing = np.abs(start + stop) < 0.8 * np.abs(start - stop)
    return np.setdiff1d(middles[crossing], quads.facets[:, walls])
