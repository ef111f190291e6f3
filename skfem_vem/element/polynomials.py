"""Polynomials that are orthonormal on each cell."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from ..memory import fresh, fresh_together
from ..threads import lazy
from ..typing import Array, Rows
from . import kernels, large_cells


def dimension(degree: int, dim: int = 2) -> int:
    """Return the dimension of the polynomials of at most this degree in ``dim`` variables."""
    return comb(degree + dim, dim) if degree >= 0 else 0


def transposed(stack: Array) -> Array:
    """Transpose each matrix of a stack."""
    return stack.swapaxes(-1, -2)


def cells_last(array: Array, axis: int = 1) -> Array:
    """Return a contiguous copy with the axis of the cells moved to the end."""
    return np.ascontiguousarray(array.transpose(*range(axis), *range(axis + 1, array.ndim), axis))


@dataclass(frozen=True)
class CellPolynomials:
    """On each cell, a basis with mean(q_i q_j) = delta_ij, in order of degree, from q_0 = 1.

    Parameters
    ----------
    degree
        The highest degree. :meth:`build` makes all of these.
    measures, centroids
        The cells' areas or volumes, and their centres.
    whitening
        For each cell, the linear map that makes it round.
    from_monomials, to_monomials
        The changes of basis, between these and the monomials on the round cell.
    """

    degree: int
    measures: Array  #: (cells,), areas or volumes
    centroids: Array  #: (dimension, cells)
    #: (dimension, dimension, cells), lower triangular; gives x - centroid unit inertia
    whitening: Array
    from_monomials: Array  #: (polynomials, monomials, cells), lower triangular
    to_monomials: Array  #: its inverse, for the degrees below the highest

    @classmethod
    def build(cls, points: Array, weights: Array, degree: int) -> CellPolynomials:
        """Orthonormalise under a cell rule: (dimension, cells, points) and (cells, points).

        Parameters
        ----------
        points, weights
            The rule, exact to twice the degree.
        degree
            The highest degree.
        """
        points, weights = np.ascontiguousarray(points), np.ascontiguousarray(weights)
        (dim, count, _), recipe = points.shape, _recipe(degree, len(points))
        size, lower = len(recipe), dimension(degree - 1, dim)
        if dim == 3 and degree > 1 and weights.min() >= 0:
            *found, backward = large_cells.polynomials(points, weights, recipe)
            return cls(
                degree, *(cells_last(own, 0) for own in (*found, backward[:, :lower, :lower]))
            )
        shapes = (1, 1), (1, dim), (dim, dim), (size, size), (lower, lower)
        arrays = fresh_together([(*own, count) for own in shapes])
        kernels.polynomials(points, weights[None], recipe, arrays)
        return cls(degree, arrays[0][0, 0], arrays[1][0], *arrays[2:])

    @classmethod
    def joined(cls, parts: Sequence[CellPolynomials], cells: Sequence[Array]) -> CellPolynomials:
        """Return those of several batches as one, in the order of the batches' ``cells``."""
        order = np.argsort(np.concatenate(cells))
        arrays = (
            np.concatenate([getattr(own, field.name) for own in parts], axis=-1).take(order, -1)
            for field in fields(cls)[1:]
        )
        return cls(parts[0].degree, *arrays)

    @property
    def dim(self) -> int:
        """The number of variables."""
        return len(self.centroids)

    def up_to(self, degree: int) -> CellPolynomials:
        """Return those of at most a given degree."""
        size, lower = dimension(degree, self.dim), dimension(degree - 1, self.dim)
        forward, backward = self.from_monomials[:size, :size], self.to_monomials[:lower, :lower]
        return replace(self, degree=degree, from_monomials=forward.copy(), to_monomials=backward)

    def degree_of(self, size: int) -> int:
        """Return the degree that the first ``size`` polynomials span."""
        return [dimension(own, self.dim) for own in range(-1, self.degree + 1)].index(size) - 1

    @lazy
    def _by_cell(self) -> Array:
        return np.ascontiguousarray(self.from_monomials.transpose(2, 0, 1))

    def __call__(self, points: Array, rows: Rows = slice(None)) -> Array:
        """Evaluate at (dimension, cells, points), giving (cells, polynomials, points)."""
        centred = np.subtract(points, self.centroids[:, rows, None], order="C")
        monomials = _monomials(centred, self.whitening[:, :, rows], self.degree)
        return monomials if self.degree <= 1 else self._by_cell[rows] @ monomials

    def interpolation(self, nodes: Array, count: int) -> tuple[Array, Array]:
        """Place unisolvent nodes, (dimension, polynomials), in each cell's whitened coordinates.

        Returns the points, (dimension, cells, nodes), and the matrices, (cells, count, nodes), from
        a polynomial's values there to its first ``count`` coefficients.
        """
        points = _forward_solved(self.whitening, nodes) + self.centroids[:, None]
        backward = _forward_solved(self.from_monomials, np.eye(nodes.shape[1], count))
        at_nodes = _monomials(nodes[:, None], np.eye(self.dim)[..., None], self.degree)
        inverse = np.linalg.inv(at_nodes[0])
        return transposed(points).copy(), np.tensordot(inverse, backward, 1).T.copy()

    def on_edges(self, points: Array, degree: int) -> Array:
        """Evaluate at points, (2, cells, n, edges), giving (polynomials, n, edges, cells)."""
        return self.by_point(points.transpose(0, 2, 3, 1), degree)

    def by_point(self, points: Array, degree: int) -> Array:
        """Evaluate up to a degree at (dimension, ..., cells), giving (polynomials, ..., cells)."""
        dim, count, recipe = self.dim, len(self.measures), _recipe(degree, self.dim)
        assert points.shape[-1] == count and degree <= self.degree  # kernels check no bounds
        centroids = self.centroids.reshape(dim, *[1] * (points.ndim - 2), count)
        centred = np.subtract(points, centroids, order="C").reshape(dim, -1, count)
        values = fresh((len(recipe), *centred.shape[1:]))
        kernels.evaluate(centred, self.whitening, self.from_monomials, recipe, values)
        return values.reshape(len(recipe), *points.shape[1:])

    def derivatives(self, degree: int) -> Array:
        """Return d q_i / d x in the same basis: (dimension, to degree, to degree - 1, cells)."""
        size, lower = dimension(degree, self.dim), dimension(degree - 1, self.dim)
        found = np.empty((self.dim, size, lower, len(self.measures)))
        assert degree <= self.degree  # kernels check no bounds
        changes = self.whitening, self.from_monomials, self.to_monomials
        kernels.derivatives(
            *map(np.ascontiguousarray, changes), _raised(degree - 1, self.dim), found
        )
        return found


def orthonormaliser(values: Array) -> Array:
    """Return the lower triangular T that makes the rows of T values orthonormal.

    ``values`` is (rows, columns, cells).
    """
    forward = np.empty((len(values), len(values), values.shape[2]))
    kernels.orthonormaliser(np.ascontiguousarray(values), forward)
    return forward


def _forward_solved(lower: Array, right: Array) -> Array:
    """Solve lower triangular systems, (n, n, cells), for one matrix: (n, columns, cells)."""
    solution = np.empty((*right.shape, lower.shape[2]))
    for i, row in enumerate(lower):
        solution[i] = (right[i, :, None] - np.einsum("kc,kjc->jc", row[:i], solution[:i])) / row[i]
    return solution


def _monomials(centred: Array, whitening: Array, degree: int) -> Array:
    """Return 1, x, y, x^2, xy, y^2, ... in whitened coordinates: (cells, monomials, points)."""
    recipe = _recipe(degree, len(centred))
    assert whitening.shape == (len(centred), *centred.shape[:2])  # kernels check no bounds
    values = fresh((centred.shape[1], len(recipe), centred.shape[2]))
    kernels.monomials(*map(np.ascontiguousarray, (centred, whitening)), recipe, values)
    return values


@cache
def _recipe(degree: int, dim: int) -> Array:
    """For each monomial: one of a degree lower, and the axis that multiplies it."""
    recipe = np.zeros((dimension(degree, dim), 2), dtype=np.intp)
    for axis, raised in enumerate(_raised(degree - 1, dim)[0]):
        recipe[raised, 0], recipe[raised, 1] = np.arange(len(raised)), axis
    return recipe


@cache
def _raised(degree: int, dim: int) -> Array:
    """Return (2, axes, monomials): the index of each monomial times the axis, and that power."""
    factors = [
        own for n in range(degree + 2) for own in combinations_with_replacement(range(dim), n)
    ]
    index, lower = {own: i for i, own in enumerate(factors)}, factors[: dimension(degree, dim)]
    indices = [[index[tuple(sorted((*own, axis)))] for own in lower] for axis in range(dim)]
    powers = [[own.count(axis) + 1 for own in lower] for axis in range(dim)]
    return np.array([indices, powers], np.intp)
