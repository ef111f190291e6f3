"""Polynomials that are orthonormal on each cell."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..threads import lazy
from ..typing import Array, Rows
from . import kernels


def dimension(degree: int) -> int:
    """Return the dimension of the plane polynomials of at most this degree; 0 for degree -1."""
    return (degree + 1) * (degree + 2) // 2


def transposed(stack: Array) -> Array:
    """Transpose each matrix of a stack."""
    return stack.swapaxes(-1, -2)


def cells_last(array: Array, axis: int = 1) -> Array:
    """Return a contiguous copy with the axis of the cells moved to the end."""
    return np.ascontiguousarray(np.moveaxis(array, axis, -1))


@dataclass(frozen=True)
class CellPolynomials:
    """On each cell, a basis with mean(q_i q_j) = delta_ij, in order of degree, from q_0 = 1."""

    degree: int
    areas: Array  #: (cells,)
    centroids: Array  #: (2, cells)
    #: (2, 2, cells), lower triangular; takes x - centroid to coordinates of unit inertia
    whitening: Array
    from_monomials: Array  #: (polynomials, monomials, cells), lower triangular
    to_monomials: Array  #: its inverse, for the degrees below the highest

    @classmethod
    def build(cls, points: Array, weights: Array, degree: int) -> CellPolynomials:
        """Orthonormalise under a cell rule: points (2, cells, points), weights (cells, points)."""
        points, weights = cells_last(points), cells_last(weights, 0)
        areas = weights.sum(axis=0)
        weights = weights / areas
        centroids = np.einsum("xqc,qc->xc", points, weights)
        centred = points - centroids[:, None]
        whitening, _ = orthonormaliser(centred, weights)
        if degree <= 1:  # whitened, 1, x and y are orthonormal already
            size = dimension(degree)
            forward = backward = np.broadcast_to(np.eye(size)[..., None], (size, size, len(areas)))
        else:
            forward, backward = orthonormaliser(_monomials(centred, whitening, degree), weights)
        lower = dimension(degree - 1)
        return cls(degree, areas, centroids, whitening, forward, backward[:lower, :lower].copy())

    @lazy
    def _by_cell(self) -> Array:
        return np.ascontiguousarray(np.moveaxis(self.from_monomials, 2, 0))

    def __call__(self, points: Array, rows: Rows = slice(None)) -> Array:
        """Evaluate at points, (2, cells, points), giving (cells, polynomials, points)."""
        centred = points - self.centroids[:, rows, None]
        monomials = _monomials(centred, self.whitening[:, :, rows, None], self.degree).swapaxes(
            0, 1
        )
        return monomials if self.degree <= 1 else self._by_cell[rows] @ monomials

    def on_edges(self, points: Array, degree: int) -> Array:
        """Evaluate at points, (2, cells, n, edges), giving (polynomials, n, edges, cells)."""
        centred = cells_last(points) - self.centroids[:, None, None]
        monomials, size = _monomials(centred, self.whitening, degree), dimension(degree)
        if self.degree <= 1:
            return monomials
        values, flat = np.empty_like(monomials), (size, -1, len(self.areas))
        forward = np.ascontiguousarray(self.from_monomials[:size, :size])
        kernels.lower_product(forward, monomials.reshape(flat), values.reshape(flat))
        return values

    def derivatives(self, degree: int) -> Array:
        """Return d q_i / d x in the same basis: (2, up to degree, up to degree - 1, cells)."""
        size, lower = dimension(degree), dimension(degree - 1)
        forward, backward = self.from_monomials[:size], self.to_monomials[:lower, :lower]
        first, second = (
            np.einsum("ikc,kjc->ijc", forward[:, up] * power[:, None], backward)
            for up, power in _raised(degree - 1)
        )
        (xx, _), (yx, yy) = self.whitening
        return np.array([xx * first + yx * second, yy * second])


def orthonormaliser(values: Array, weights: Array) -> tuple[Array, Array]:
    """Return the lower triangular T that makes the rows of T values orthonormal, and T^-1.

    ``values`` is (functions, points, cells), and ``weights`` (points, cells).
    """
    forward, backward = (np.empty((len(values), len(values), values.shape[2])) for _ in range(2))
    kernels.orthonormaliser(*map(np.ascontiguousarray, (values, weights[None])), forward, backward)
    return forward, backward


def _monomials(centred: Array, whitening: Array, degree: int) -> Array:
    """Return 1, x, y, x^2, xy, y^2, ... in whitened coordinates, on a new first axis."""
    values = np.empty((dimension(degree), *centred.shape[1:]))
    values[:1] = 1
    if degree >= 1:
        np.multiply(centred[0], whitening[0, 0], out=values[1])
        np.multiply(centred[0], whitening[1, 0], out=values[2])
        values[2] += centred[1] * whitening[1, 1]
    for own in range(2, degree + 1):
        below, start = dimension(own - 2), dimension(own - 1)
        np.multiply(values[below:start], values[1], out=values[start : start + own])
        np.multiply(values[start - 1], values[2], out=values[start + own])
    return values


@cache
def _raised(degree: int) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """For x and for y: the index of each monomial times it, and its power in that product."""
    total = np.repeat(np.arange(degree + 1), np.arange(1, degree + 2))
    in_y = np.arange(len(total)) - total * (total + 1) // 2
    times_x = np.arange(len(total)) + total + 1
    return (times_x, total - in_y + 1.0), (times_x + 1, in_y + 1.0)
