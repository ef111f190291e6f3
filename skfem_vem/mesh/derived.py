"""The methods of ``MeshPoly`` that make one mesh from another."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..typing import PointFunction
from .repair import repaired

if TYPE_CHECKING:
    from .mesh_poly import MeshPoly


class DerivedMeshes:
    """Each keeps names and curves. The work is in ``meshing``, which itself needs ``MeshPoly``."""

    def refined(self: Any, times_or_ix: Any = 1) -> MeshPoly:
        """Refine all cells a number of times, or the marked cells once."""
        from ..meshing.refinement import refined

        return refined(self, times_or_ix)

    def straightened(self: Any) -> MeshPoly:
        """Return the mesh with the same vertices, cells and names, and every edge straight."""
        from ..meshing.attachment import straightened

        return straightened(self)

    def dual(self: Any) -> MeshPoly:
        """Return the mesh with a cell around each vertex, on the same domain."""
        from ..meshing.dual import dual_mesh

        return dual_mesh(self)

    def repaired(self: Any) -> MeshPoly:
        """Return the mesh with its cracks closed: seams merged, and hanging nodes listed."""
        return repaired(self)

    def with_curves(self: Any, curves: Mapping[str, Any], **options: Any) -> MeshPoly:
        """Return a copy whose named boundaries follow the given curves."""
        from ..meshing.attachment import with_curves

        return with_curves(self, curves, **options)

    def scaled(self: Any, factors: ArrayLike) -> MeshPoly:
        """Return the mesh scaled by a factor, or by one for each of x and y."""
        from ..meshing.transforms import stretched

        return stretched(self, factors=factors)

    def translated(self: Any, diffs: ArrayLike) -> MeshPoly:
        """Return the mesh moved by a vector."""
        from ..meshing.transforms import stretched

        return stretched(self, shift=diffs)

    def morphed(self: Any, *coordinates: PointFunction | None) -> MeshPoly:
        """Return a straight mesh with new x and y from functions of its points; ``None`` keeps."""
        from ..meshing.transforms import morphed

        return morphed(self, *coordinates)

    def restrict(self: Any, elements: Any) -> MeshPoly:
        """Return the mesh of some of the cells."""
        from ..meshing.transforms import restricted

        return restricted(self, self.normalize_elements(elements))

    def remove_elements(self: Any, elements: Any) -> MeshPoly:
        """Return the mesh without some of the cells."""
        return self.restrict(
            np.delete(np.arange(self.nelements), self.normalize_elements(elements))
        )
