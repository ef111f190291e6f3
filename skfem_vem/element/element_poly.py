"""What elements on polygons have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any, NoReturn

import numpy as np
from skfem.element import Element

from ..geometry.batch import CellBatch
from ..geometry.cell_geometry import CellGeometry
from ..mesh.mesh_poly import RefPolygon
from ..typing import Array
from .projections import Projections


class ElementPoly(Element, ABC):
    """A scalar space on polygons, known through its DOFs and its projections."""

    refdom = RefPolygon

    def __init__(self, order: int, nodal: int, facet: int, interior: int) -> None:
        self.order = self.maxdeg = order
        self.nodal_dofs, self.facet_dofs, self.interior_dofs = nodal, facet, interior
        self.dofnames = ["u"] * (nodal + facet + interior)
        # ElementVector and ElementComposite copy these; a polygon has no such reference points.
        self.doflocs = np.full((interior, 2), np.nan)

    @property
    @abstractmethod
    def key(self) -> Hashable:
        """Equal for elements that are the same."""

    @abstractmethod
    def project(self, geometry: CellGeometry, flipped: Array) -> Projections:
        """Return the projections on cells whose edges are ``flipped`` against their facets."""

    @abstractmethod
    def boundary_indices(self, batch: CellBatch) -> Array:
        """Return the global index of each local DOF on the boundary: (cells, boundary dofs)."""

    def local_size(self, edges: int) -> int:
        """Return the number of DOFs of a cell with this many edges."""
        return edges * (self.nodal_dofs + self.facet_dofs) + self.interior_dofs

    def cell_dofs(self, batch: CellBatch) -> Array:
        """Return the global index of each local DOF, in scikit-fem's numbering: (cells, dofs)."""
        if (key := ("dofs", self.key)) not in batch.cache:
            vertices, facets = batch.mesh_sizes
            first = vertices * self.nodal_dofs + facets * self.facet_dofs
            interior = (
                first + batch.cells[:, None] * self.interior_dofs + np.arange(self.interior_dofs)
            )
            batch.cache[key] = np.hstack([self.boundary_indices(batch), interior], dtype=np.int32)
        return batch.cache[key]

    def projections(self, batch: CellBatch) -> Projections:
        """Return the projections on a batch's own cells. They are kept with the batch."""
        if (key := ("projections", self.key)) not in batch.cache:
            batch.cache[key] = self.project(batch.geometry(self.order), batch.flipped)
        return batch.cache[key]

    def gbasis(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError(f"{self!r} has no shape functions to evaluate. Use it in a VemBasis.")
