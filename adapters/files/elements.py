"""Lists of points, lines and faces of any order, as Gmsh, VTK and meshio hold them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from skfem_vem.errors import MeshError
from skfem_vem.mesh.curved_edges import CurvedEdges
from skfem_vem.mesh.measures import cross
from skfem_vem.mesh.numbering import Numbering
from skfem_vem.mesh.topology import corners_of, groups, owners, successors
from skfem_vem.typing import Array

from .listing import Listing, marked

#: Words in the names of the integer data with which programs tag their elements.
_TAG_WORDS = (
    *("marker", "physical", "material", "region", "domain", "tag", "label", "attribute"),
    *(":ref", "entityids", "netgen:index"),
)


@dataclass(eq=False)
class Elements:
    """Each element lists its corners, then the nodes inside each side, then any others."""

    points: Array  #: (points, 2 or 3)
    nodes: Array  #: of all elements, end to end, from 0
    offsets: Array  #: (elements + 1,)
    corners: Array  #: (elements,): 1 for a point, 2 for a line, more for a face
    orders: Array  #: (elements,)

    def listing(self, sets: Mapping[str, Array], first: int = 0) -> Listing:
        """Return the faces, with each named set of elements split by dimension.

        ``first`` is the number by which the file knows its first point.
        """
        faces = np.flatnonzero(self.corners > 2)
        offsets = np.append(0, np.cumsum(self.corners[faces]))
        owner = owners(offsets)
        side = np.arange(offsets[-1]) - offsets[owner]
        connectivity = self.nodes[self.offsets[faces[owner]] + side]
        found = Listing(self.points, connectivity, offsets, numbering=Numbering(first))
        if len(faces):
            ends = np.array([connectivity, connectivity[successors(offsets)]])
            found.curves = self._curves(faces[owner], side, ends)
        for name, members in sets.items():
            kinds = self.corners[members]
            if (kinds == 1).any():
                found.named_nodes[name] = self.nodes[
                    corners_of(self.offsets, members[kinds == 1])[0]
                ]
            if (kinds == 2).any():
                found.boundaries[name] = self._segments(members[kinds == 2])
            if (kinds > 2).any():
                found.subdomains[name] = np.unique(np.searchsorted(faces, members[kinds > 2]))
        return found

    def _segments(self, lines: Array) -> Array:
        """Return the ends of lines. One of order 1 with more nodes is a chain of them."""
        counts = np.where(self.orders[lines] == 1, np.diff(self.offsets)[lines] - 1, 1)
        steps = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return self.nodes[np.repeat(self.offsets[lines], counts) + steps + [[0], [1]]]

    def _curves(self, faces: Array, side: Array, ends: Array) -> list[CurvedEdges]:
        """Return the sides, each given by its face and number, that are not straight."""
        curves = []
        for order, own in groups(self.orders[faces]):
            if order == 1:
                continue
            start = self.offsets[faces[own]] + self.corners[faces[own]] + side[own] * (order - 1)
            inner = self.nodes[start[:, None] + np.arange(order - 1)]
            nodes = np.column_stack([ends[0, own], inner, ends[1, own]])
            usable = (nodes >= 0) & (nodes < len(self.points))
            usable[usable] = (np.abs(self.points[nodes[usable]]) < 1e100).all(axis=1)
            if not usable.all():
                cell = np.count_nonzero(self.corners[: faces[own][usable.all(axis=1).argmin()]] > 2)
                raise MeshError(f"Cell {cell} lists a node that is missing or not finite.")
            nodes = np.unique(np.where(nodes[:, :1] < nodes[:, -1:], nodes, nodes[:, ::-1]), axis=0)
            x = self.points.T[:2, nodes].astype(float)
            chords = x[..., -1:] - x[..., :1]
            lengths = np.hypot(*chords)
            precision = np.finfo(np.result_type(self.points, np.float32)).eps
            noise = 1e-11 * lengths + 8 * precision * np.abs(x).max(axis=(0, 2))[:, None]
            bent = (np.abs(cross(chords, x - x[..., :1])) > noise * lengths).any(axis=1)
            if bent.any():
                curves.append(CurvedEdges.from_nodes(nodes[bent][:, [0, -1]].T, x[:, bent]))
        return curves

    def tagged_listing(
        self,
        sets: Mapping[str, Array],
        cell_data: Mapping[str, Array],
        point_data: Mapping[str, Array],
        first: int = 0,
    ) -> Listing:
        """Return :meth:`listing` with the further names that arrays of markers stand for."""
        sets = _marked_sets(cell_data, len(self.corners)) | dict(sets)
        ours = {name: own for name, own in cell_data.items() if own.shape == self.corners.shape}
        for name, values in ours.items():
            if name.startswith("skfem:s:"):
                sets[name.removeprefix("skfem:s:")] = np.flatnonzero(values)
        found = self.listing(sets, first)
        for name, values in ours.items():
            if name.startswith("skfem:b:"):
                found.boundaries[name.removeprefix("skfem:b:")] = self._flagged_sides(values)
        found.named_nodes = _marked_sets(point_data, len(self.points)) | found.named_nodes
        return found

    def _flagged_sides(self, bits: Array) -> Array:
        """Return a boundary that scikit-fem has saved, as one bit for each side of a cell."""
        sides = np.arange(4)
        flagged = (bits.astype(int)[:, None] >> sides) & 1 > 0
        cell, side = np.nonzero(flagged & (sides < self.corners[:, None]))
        return self.nodes[self.offsets[cell] + np.array([side, (side + 1) % self.corners[cell]])]


def _marked_sets(data: Mapping[str, Array], count: int) -> dict[str, Array]:
    """Return sets named by their markers; from a second array on, by its name as well."""
    sets: dict[str, Array] = {}
    for name, values in data.items():
        named = any(word in name.lower() for word in _TAG_WORDS) and not name.startswith("skfem")
        if named and values.dtype.kind in "iu" and values.shape == (count,):
            prefix = f"{name}:" if sets else ""
            sets |= {prefix + number: own for number, own in marked(values).items()}
    return sets


def solid(kind: str) -> MeshError:
    """Return the error for a mesh of volumes."""
    return MeshError(
        f"The mesh is 3D: it has {kind} cells, and only plane meshes are supported. Export one "
        "plane face of it."
    )
