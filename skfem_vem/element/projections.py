"""The projections of a local space onto polynomials."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..typing import Array, Rows
from .polynomials import CellPolynomials, dimension


@dataclass(frozen=True)
class Projections:
    """What is computable of the local functions on a batch of cells.

    Local DOFs are those on the boundary, then the interior moments.
    """

    polynomials: CellPolynomials
    #: (cells, coefficients, dofs): the value projection, of degree k, stacked on the two
    #: components of the gradient projection, of degree k - 1
    operator: Array
    #: (cells, boundary dofs, polynomials): the boundary DOFs of each polynomial
    boundary_dofs: Array

    def part(self, index: int) -> slice:
        """Return the rows of ``operator`` for the value (0), d/dx (1) or d/dy (2)."""
        size, lower = dimension(self.polynomials.degree), dimension(self.polynomials.degree - 1)
        return slice(size + (index - 1) * lower, size + index * lower) if index else slice(0, size)

    def residual(self) -> Array:
        """Return r(v) = dofs(v - projection of v) on the boundary: (cells, boundary dofs, dofs)."""
        residual = self.boundary_dofs @ self.operator[:, self.part(0)]
        np.negative(residual, out=residual)
        count, boundary, size = residual.shape
        residual.reshape(count, boundary * size)[:, : boundary * (size + 1) : size + 1] += 1
        return residual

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
