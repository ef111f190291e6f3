"""The derivative of a map at many points, in any dimension."""

from __future__ import annotations

import numpy as np

from ..mesh.faces import dot, vector_product
from ..threads import lazy
from ..typing import Array

_NEXT, _LAST = np.array([[1], [2], [0]]), np.array([[2], [0], [1]])


class Jacobian:
    """Matrices J, (physical directions, mesh directions, ...). A surface has one more row."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix
        self.is_square = matrix.shape[0] == matrix.shape[1]

    @lazy
    def determinant(self) -> Array:
        """det J or, on a surface, the ratio of areas."""
        if self.is_square:
            return determinant(self.matrix)
        return np.sqrt(determinant(self._metric()))

    @lazy
    def inverse_transpose(self) -> Array:
        """J^-T or, on a surface, J (J^T J)^-1, which gives the tangential gradient."""
        if self.is_square:
            return _cofactors(self.matrix) / self.determinant
        metric = self._metric()
        return product(self.matrix, _cofactors(metric)) / determinant(metric)

    def _metric(self) -> Array:
        return product(self.matrix.swapaxes(0, 1), self.matrix)


class InverseJacobian(Jacobian):
    """Square matrices that are given by their inverses. Forms mostly need nothing else."""

    is_square = True

    def __init__(self, inverse: Array) -> None:
        self._inverse = Jacobian(inverse)

    @lazy
    def matrix(self) -> Array:  # type: ignore[override]
        return self._inverse.inverse_transpose.swapaxes(0, 1)

    @lazy
    def inverse_transpose(self) -> Array:
        return self._inverse.matrix.swapaxes(0, 1)


def product(left: Array, right: Array) -> Array:
    """Multiply matrices that stand on the first two axes."""
    return np.einsum("ij...,jk...->ik...", left, right)


def determinant(matrix: Array) -> Array:
    """Return the determinants of 2 by 2 or 3 by 3 matrices on the first two axes."""
    if len(matrix) == 2:
        return matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0]
    return dot(matrix[0], vector_product(matrix[1], matrix[2]))


def _cofactors(matrix: Array) -> Array:
    if len(matrix) == 2:
        return np.array([[matrix[1, 1], -matrix[1, 0]], [-matrix[0, 1], matrix[0, 0]]])
    return (
        matrix[_NEXT, _NEXT.T] * matrix[_LAST, _LAST.T]
        - matrix[_NEXT, _LAST.T] * matrix[_LAST, _NEXT.T]
    )
