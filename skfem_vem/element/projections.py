"""The projections of a local space onto polynomials."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..typing import Array, Rows
from .polynomials import CellPolynomials, dimension

RESIDUAL = 3


@dataclass(frozen=True)
class Projections:
    """What is computable of the local functions on a batch of cells.

    Local DOFs are those on the boundary, then the interior moments.
    """

    polynomials: CellPolynomials
    #: (cells, rows, dofs). The rows are the two components of the gradient projection, of degree
    #: k - 1; the residual; and the value projection, of degree k. So stiffness and mass, each with
    #: the residual that stabilises it, take one contiguous run.
    operator: Array
    #: Whether the gradient is in physical directions already, whatever the coordinates of the cell.
    physical: bool = False

    def part(self, index: int) -> slice:
        """Return the rows of ``operator`` for the value (0), d/dx (1), d/dy (2) or ``RESIDUAL``."""
        lower, rows = dimension(self.polynomials.degree - 1), self.operator.shape[1]
        first = rows - dimension(self.polynomials.degree)
        return slice(*((first, rows), (0, lower), (lower, 2 * lower), (2 * lower, first))[index])

    @property
    def residual(self) -> Array:
        """r(v), the boundary DOFs of v minus its value projection: (cells, boundary dofs, dofs)."""
        return self.operator[:, self.part(RESIDUAL)]

    def evaluate(
        self, points: Array, functions: Array | None = None, rows: Rows = slice(None)
    ) -> Array:
        """Return the projected value, d/dx and d/dy: (3, cells, points, functions).

        ``functions`` is (cells, dofs, functions); by default they are the local basis.
        """
        coefficients = self.operator[rows] if functions is None else self.operator[rows] @ functions
        basis = self.polynomials(points, rows).swapaxes(1, 2)
        parts = [coefficients[:, self.part(index)] for index in range(3)]
        return np.array([basis[:, :, : part.shape[1]] @ part for part in parts])
