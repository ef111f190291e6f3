"""Splitting cells at given points of their outlines, with names and curves carried over."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from skfem.generic_utils import OrientedBoundary

from ..mesh.curved_edges import CurvedEdges
from ..mesh.directed import directed_pairs, oriented_facets
from ..mesh.mesh_poly import MeshPoly
from ..mesh.topology import corners_of, groups, owners, successors
from ..typing import Array


@dataclass(frozen=True)
class Pieces:
    """The facets of a mesh cut into pieces, each running the way its facet does."""

    mesh: MeshPoly
    offsets: Array  #: (facets + 1,), where each facet's pieces start
    vertices: Array  #: (2, pieces)
    fractions: Array  #: (2, pieces), where those vertices lie on the facet

    def curves(self) -> list[CurvedEdges]:
        """Return the pieces of the curved facets."""
        bulges, facets, curves = self.mesh.bulges, self.mesh.curved_facets, []
        for index, members in groups(bulges.owner[facets]):
            pieces, packed = corners_of(self.offsets, facets[members])
            start, stop = bulges.parameters[:, facets[members][owners(packed)]]
            s = self.fractions[:, pieces]
            curve = self.mesh.curves[index].curve
            curves.append(CurvedEdges(curve, self.vertices[:, pieces], (1 - s) * start + s * stop))
        return curves

    def carried(self, facets: Array, target: MeshPoly) -> Array:
        """Return the facets of ``target`` that make up ``facets``, oriented as those are."""
        pieces, packed = corners_of(self.offsets, np.asarray(facets))
        pairs = self.vertices[:, pieces]
        if not isinstance(facets, OrientedBoundary):
            return np.unique(target.topology.find(pairs))
        start, stop = directed_pairs(self.mesh, facets)[:, owners(packed)]
        return oriented_facets(target, np.where(start < stop, pairs, pairs[::-1]))


def subdivided(
    mesh: MeshPoly, corners: Array, fractions: Array, hubs: Array, centres: Array
) -> tuple[MeshPoly, Array]:
    """Split cells at nodes on their outlines; return the mesh, and the parent of each cell.

    A node lies at a fraction, in [0, 1), of the side that starts at a corner. A cell with nodes
    gets a child for each stretch between them. In the cells that the mask ``hubs`` marks, these
    children meet at ``centres``, (2, marked cells); elsewhere they end at their chords, around a
    child in the middle.
    """
    pieces, points, nodes = _cut_facets(mesh, corners, fractions)
    ring, ring_offsets = _rings(pieces)
    # Each node's position in the rings, in order around its cell.
    cell_of = owners(ring_offsets).astype(np.int64)
    wanted = owners(mesh.offsets)[corners].astype(np.int64) << 32 | nodes
    starts = np.flatnonzero(np.isin(cell_of << 32 | ring, wanted))
    cells = cell_of[starts]
    split, counts = np.unique(cells, return_counts=True)
    stops = starts[successors(np.append(0, np.cumsum(counts)))]
    sizes = np.diff(ring_offsets)[cells]
    lengths = (stops - starts) % sizes + 1
    child = np.repeat(np.arange(len(starts)), lengths)
    steps = np.arange(len(child)) - (np.cumsum(lengths) - lengths)[child]
    first = ring_offsets[cells][child]
    stretches = ring[first + (starts[child] - first + steps) % sizes[child]]

    hub_vertices = mesh.nvertices + points.shape[1] + np.cumsum(hubs) - 1
    spoked = np.flatnonzero(hubs[cells])
    middle = np.repeat((counts > 2) & ~hubs[split], counts)
    whole = ~np.isin(cell_of, split)
    # Children sort by their parent, then by their stretch; a middle child comes last.
    keys = np.concatenate(
        [
            cells[child] << 32 | child,
            cells[spoked] << 32 | spoked,
            cells[middle] << 32 | len(starts),
            cell_of[whole] << 32,
        ]
    )
    vertices = [stretches, hub_vertices[cells[spoked]], ring[starts[middle]], ring[whole]]
    children, child_sizes = np.unique(keys, return_counts=True)
    parents = (children >> 32).astype(np.int32)
    fine = MeshPoly.from_arrays(
        np.hstack([mesh.p, points, centres]),
        np.concatenate(vertices)[np.argsort(keys, kind="stable")],
        np.append(0, np.cumsum(child_sizes)),
        curves=pieces.curves(),
        slits=True,
    )
    fine.boundaries = {name: pieces.carried(own, fine) for name, own in mesh.boundaries.items()}
    fine.subdomains = {
        name: np.flatnonzero(np.isin(parents, own)).astype(np.int32)
        for name, own in mesh.subdomains.items()
    }
    fine.named_nodes = dict(mesh.named_nodes)
    return fine, parents


def _cut_facets(mesh: MeshPoly, corners: Array, fractions: Array) -> tuple[Pieces, Array, Array]:
    """Return the pieces of the facets, the new points, and the vertex of each node."""
    nodes, inner = mesh.connectivity[corners], fractions > 0
    facets = mesh.topology.corner_facets[corners]
    along = np.where(nodes == mesh.facets[0, facets], fractions, 1 - fractions)
    # Complex numbers sort by the facet, then along it, and a cut made from both sides is one.
    cuts, index = np.unique((facets + 1j * along)[inner], return_inverse=True)
    nodes[inner] = mesh.nvertices + index
    cut_facets = cuts.real.astype(int)
    points = mesh.facet_points(cut_facets, cuts.imag[:, None])[0][..., 0]
    offsets = np.append(0, np.cumsum(np.bincount(cut_facets, minlength=mesh.nfacets) + 1))
    vertices = mesh.facets[:, owners(offsets)]
    ends = np.outer([0.0, 1.0], np.ones(offsets[-1]))
    before = cut_facets + np.arange(len(cuts))
    vertices[1, before] = vertices[0, before + 1] = mesh.nvertices + np.arange(len(cuts))
    ends[1, before] = ends[0, before + 1] = cuts.imag
    return Pieces(mesh, offsets, vertices, ends), points, nodes


def _rings(pieces: Pieces) -> tuple[Array, Array]:
    """Return the connectivity and offsets of the old cells with the new vertices in them."""
    mesh = pieces.mesh
    facets = mesh.topology.corner_facets
    own, packed = corners_of(pieces.offsets, facets)
    corner = owners(packed)
    backwards = (mesh.connectivity != mesh.facets[0, facets])[corner]
    mirrored = own[(packed[:-1] + packed[1:] - 1)[corner] - np.arange(len(own))]
    ring = np.where(backwards, pieces.vertices[1, mirrored], pieces.vertices[0, own])
    return ring, packed[mesh.offsets]
