"""Polynomials that are orthonormal on each cell."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..typing import Array, Rows


def dimension(degree: int) -> int:
    """Return the dimension of the plane polynomials of at most this degree; 0 for degree -1."""
    return (degree + 1) * (degree + 2) // 2


def transposed(stack: Array) -> Array:
    """Transpose each matrix of a stack."""
    return stack.swapaxes(-1, -2)


@dataclass(frozen=True)
class CellPolynomials:
    """On each cell, a basis with mean(q_i q_j) = delta_ij, in order of degree, from q_0 = 1."""

    degree: int
    areas: Array  #: (cells,)
    centroids: Array  #: (2, cells)
    #: (2, 2, cells), lower triangular; takes x - centroid to coordinates of unit inertia
    whitening: Array
    from_monomials: Array  #: (cells, polynomials, monomials), lower triangular
    to_monomials: Array  #: its inverse, for the degrees below the highest

    @classmethod
    def build(cls, points: Array, weights: Array, degree: int) -> CellPolynomials:
        """Orthonormalise under a cell rule: points (2, cells, points), weights (cells, points)."""
        areas = np.einsum("cq->c", weights)
        weights = weights / areas[:, None]
        centroids = np.einsum("xcq,cq->xc", points, weights)
        centred = points - centroids[..., None]
        _, whitening, _ = _cholesky(np.einsum("xcq,ycq->xyc", centred * weights, centred))
        if degree <= 1:  # whitened, 1, x and y are orthonormal already
            size = dimension(degree)
            forward = backward = np.broadcast_to(np.eye(size), (len(areas), size, size))
        else:
            forward, backward = orthonormaliser(_monomials(centred, whitening, degree), weights)
        lower = dimension(degree - 1)
        return cls(degree, areas, centroids, whitening, forward, backward[:, :lower, :lower].copy())

    def __call__(self, points: Array, rows: Rows = slice(None), degree: int | None = None) -> Array:
        """Evaluate at points, (2, cells, points), giving (cells, polynomials, points)."""
        degree = self.degree if degree is None else degree
        centred = points - self.centroids[:, rows, None]
        monomials = _monomials(centred, self.whitening[:, :, rows], degree)
        if degree <= 1 and self.degree <= 1:
            return monomials
        size = dimension(degree)
        return self.from_monomials[rows, :size, :size] @ monomials

    def derivatives(self, degree: int) -> Array:
        """Return d q_i / d x in the same basis: (cells, 2, up to degree, up to degree - 1)."""
        size, lower = dimension(degree), dimension(degree - 1)
        forward = self.from_monomials[:, :size, :size]
        backward = self.to_monomials[:, :lower, :lower]
        first, second = (
            (forward[:, :, up] * power) @ backward for up, power in _raised(degree - 1)
        )
        (xx, _), (yx, yy) = self.whitening[..., None, None]
        return np.stack([xx * first + yx * second, yy * second], axis=1)


def orthonormaliser(values: Array, weights: Array | None = None) -> tuple[Array, Array]:
    """Return the lower triangular T that makes the rows of ``T @ values`` orthonormal, and T^-1.

    ``values`` is (cells, functions, points). Cholesky squares the condition number, so it is
    repeated on its own result until the functions it starts from are far from dependent.
    """
    forward = backward = None
    for _ in range(5):
        # Distinct operands: NumPy's symmetric product is slower on small matrices.
        weighted = values.copy() if weights is None else values * weights[:, None]
        gram = np.ascontiguousarray(np.moveaxis(weighted @ transposed(values), 0, 2))
        factor, inverse, independence = _cholesky(gram)
        factor, inverse = (np.ascontiguousarray(np.moveaxis(m, 2, 0)) for m in (factor, inverse))
        forward = inverse if forward is None else inverse @ forward
        backward = factor if backward is None else backward @ factor
        if independence > 0.02:
            break
        values = inverse @ values
    assert forward is not None and backward is not None
    return forward, backward


def _cholesky(matrices: Array) -> tuple[Array, Array, float]:
    """Return L, L^-1 and the smallest relative pivot of matrices (n, n, cells).

    With the cells last, each step is one long vector operation; LAPACK would take a call a cell.
    """
    factor, inverse = np.zeros((2, *matrices.shape))
    smallest = 1.0
    for j in range(len(matrices)):
        column = matrices[j:, j] - np.einsum("ikc,kc->ic", factor[j:, :j], factor[j, :j])
        relative = column[0] / matrices[j, j]
        smallest = min(smallest, relative.min())
        column[0] = np.maximum(relative, 1e-15) * matrices[j, j]
        scale = inverse[j, j] = 1 / np.sqrt(column[0])
        np.multiply(column, scale, out=factor[j:, j])
        np.multiply(np.einsum("kc,kic->ic", factor[j, :j], inverse[:j, :j]), -scale, inverse[j, :j])
    return factor, inverse, smallest


def _monomials(centred: Array, whitening: Array, degree: int) -> Array:
    """Return 1, x, y, x^2, xy, y^2, ... in whitened coordinates: (cells, monomials, points)."""
    values = np.empty((dimension(degree), *centred.shape[1:]))
    values[:1] = 1
    if degree >= 1:
        np.multiply(centred[0], whitening[0, 0, :, None], out=values[1])
        np.multiply(centred[0], whitening[1, 0, :, None], out=values[2])
        values[2] += centred[1] * whitening[1, 1, :, None]
    for own in range(2, degree + 1):
        below, start = dimension(own - 2), dimension(own - 1)
        np.multiply(values[below:start], values[1], out=values[start : start + own])
        np.multiply(values[start - 1], values[2], out=values[start + own])
    return values.swapaxes(0, 1)


@cache
def _raised(degree: int) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """For x and for y: the index of each monomial times it, and its power in that product."""
    total = np.repeat(np.arange(degree + 1), np.arange(1, degree + 2))
    in_y = np.arange(len(total)) - total * (total + 1) // 2
    times_x = np.arange(len(total)) + total + 1
    return (times_x, total - in_y + 1.0), (times_x + 1, in_y + 1.0)
