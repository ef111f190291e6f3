"""Discontinuous polynomials on polygons."""

from collections.abc import Hashable

import numpy as np

from ..errors import MAX_ORDER, checked_integer
from ..geometry.batch import CellBatch
from ..geometry.cell_geometry import CellGeometry
from ..typing import Array
from .element_poly import ElementPoly
from .polynomials import CellPolynomials, dimension
from .projections import Projections


class ElementPolyDG(ElementPoly):
    """Polynomials of degree ``k`` >= 0 on each cell, with no continuity: pressures, cell data.

    The DOFs are the coefficients in the cell's orthonormal polynomials; the first is the mean.
    """

    def __init__(self, k: int) -> None:
        k = checked_integer(k, "The order k of ElementPolyDG", 0, MAX_ORDER)
        super().__init__(k, 0, 0, dimension(k))
        # By default it then shares the quadrature of ElementVem(k + 1), its partner in Stokes.
        self.maxdeg = k + 1

    @property
    def key(self) -> Hashable:
        return "dg", self.order

    def project(self, geometry: CellGeometry, flipped: Array) -> Projections:
        polynomials = CellPolynomials.build(geometry.points, geometry.weights, self.order)
        count, size = len(flipped), self.interior_dofs
        gradient = polynomials.derivatives(self.order).transpose(3, 0, 2, 1)
        value = np.broadcast_to(np.eye(size), (count, size, size))
        operator = np.concatenate([gradient[:, 0], gradient[:, 1], value], axis=1)
        return Projections(polynomials, operator)

    def boundary_indices(self, batch: CellBatch) -> Array:
        return batch.vertices[:, :0]

    def __repr__(self) -> str:
        return f"ElementPolyDG({self.order})"
