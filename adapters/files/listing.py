"""What a reader finds in a file, and the mesh that it stands for."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from skfem_vem.errors import MeshError, MeshWarning
from skfem_vem.mesh.curved_edges import CurvedEdges
from skfem_vem.mesh.directed import oriented_facets
from skfem_vem.mesh.measures import box_sides
from skfem_vem.mesh.mesh_poly import MeshPoly
from skfem_vem.mesh.numbering import Numbering
from skfem_vem.mesh.validation import renumbered
from skfem_vem.typing import Array


@dataclass(eq=False)
class Listing:
    """The contents of a mesh file, unchecked, with points numbered as the file has them."""

    points: Array  #: (points, 2 or 3)
    connectivity: Array
    offsets: Array
    #: The numbers that the first point may have, the format's own first.
    bases: tuple[int, ...] = (0,)
    #: Whether the format has no convention to settle a tie between two valid readings.
    doubtful: bool = False
    numbering: Numbering = field(default_factory=Numbering)
    boundaries: dict[str, Array] = field(default_factory=dict)  #: vertex pairs, (2, edges)
    subdomains: dict[str, Array] = field(default_factory=dict)
    named_nodes: dict[str, Array] = field(default_factory=dict)
    #: Node sets that stand for the boundary edges between their nodes.
    boundary_nodes: dict[str, Array] = field(default_factory=dict)
    curves: list[CurvedEdges] = field(default_factory=list)
    #: Only in our own files, whose tags are final: the boundaries that are oriented.
    oriented: set[str] | None = None

    def untagged_mesh(self, base: int) -> MeshPoly:
        """Return the cells and curves, counting points from ``base``. Cracks draw no warning."""
        return MeshPoly.from_arrays(
            self.points.T,
            self.connectivity - base,
            self.offsets,
            curves=self.curves,
            slits=True,
            numbering=replace(self.numbering, first=self.numbering.first + base),
        )

    def tagged(self, mesh: MeshPoly, base: int) -> MeshPoly:
        """Return the result of :meth:`untagged_mesh` with the file's names."""
        used = np.zeros(len(self.points), dtype=bool)
        used[self.connectivity.astype(int) - base] = True
        kept = np.where(used, np.cumsum(used) - 1, -1)
        mesh = mesh.with_subdomains(self.subdomains)
        if self.oriented is None and not self.boundaries:
            mesh = mesh.with_boundaries(_natural_sides(mesh))
        for name, pairs in self.boundaries.items():
            pairs = renumbered(pairs - base, kept, f"boundary {name!r}", pairs=True)
            mesh.boundaries[name] = self._facets(mesh, name, pairs)
        for name, nodes in (self.named_nodes | self.boundary_nodes).items():
            if base == 1:  # a lone 0 stands for an empty list
                nodes = nodes[nodes != 0]
            nodes = renumbered(nodes - base, kept, f"node set {name!r}")
            if (nodes < 0).any():
                _warn_of_strays(f"node set {name!r}", nodes < 0, "vertices")
            nodes = nodes[nodes >= 0]
            mesh.named_nodes[name] = nodes if self.oriented is not None else np.unique(nodes)
        outer = mesh.boundary_facets()
        for name in self.boundary_nodes:
            between = np.isin(mesh.facets[:, outer], mesh.named_nodes[name]).all(axis=0)
            if between.any():
                mesh.boundaries[name] = outer[between]
        return mesh

    def _facets(self, mesh: MeshPoly, name: str, pairs: Array) -> Array:
        facets = mesh.topology.find(pairs)
        if (facets < 0).any():
            _warn_of_strays(f"boundary {name!r}", facets < 0, "edges")
            facets, pairs = facets[facets >= 0], pairs[:, facets >= 0]
        if self.oriented is not None:
            return oriented_facets(mesh, pairs) if name in self.oriented else facets
        facets, first = np.unique(facets, return_index=True)
        interior = mesh.f2t[1, facets] >= 0
        if not interior.any():
            return facets
        # As in scikit-fem, an interface looks out of the cells on the left of its lines.
        found = oriented_facets(mesh, pairs[:, first])
        found.ori *= interior  # type: ignore[attr-defined]
        return found


def _warn_of_strays(tag: str, strays: Array, kind: str) -> None:
    warnings.warn(
        f"{strays.sum()} of the {len(strays)} members of {tag} are not {kind} of any cell, and are "
        "left out. In Gmsh, embed such points and lines in the surface.",
        MeshWarning,
        stacklevel=2,
    )


def _natural_sides(mesh: MeshPoly) -> dict[str, Array]:
    """Return the sides of the bounding box of which the boundary covers a quarter or more."""
    sides, spans = {}, np.ptp(mesh.p, axis=1)
    for name, facets in box_sides(mesh).items():
        axis = int(name in ("left", "right"))
        if np.ptp(mesh.p[axis][mesh.facets[:, facets]], axis=0).sum() >= 0.249 * spans[axis]:
            sides[name] = facets
    return sides


def marked(markers: Array) -> dict[str, Array]:
    """Return the positions of each non-zero marker, named by its number."""
    markers = np.ravel(markers)
    order = np.argsort(markers, kind="stable")
    values, starts = np.unique(markers[order], return_index=True)
    parts = zip(values, np.split(order, starts[1:]), strict=False)
    return {f"{value:.15g}": members for value, members in parts if value != 0}


@contextmanager
def damaged(kind: str) -> Iterator[None]:
    """Report a failure inside another library's decoder as a fault of the file."""
    try:
        yield
    except MeshError:
        raise
    except Exception as error:
        detail = " ".join(f"{type(error).__name__}: {error}".split()).rstrip(": .")[:200]
        raise MeshError(f"The file is truncated, damaged or not {kind} ({detail}).") from error
