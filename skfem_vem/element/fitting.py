"""Constrained least squares on many cells at once: the value projection of any virtual space.

The frame is that of Dedner and Hodson, "A framework for implementing general virtual element
spaces", arXiv:2208.08978.
"""

from __future__ import annotations

import numpy as np

from ..compiled import kernel
from ..typing import Array
from .polynomials import transposed


def constrained_fit(
    dofs: Array, data: Array, required: Array, constraints: Array | None = None
) -> tuple[Array, Array]:
    """Minimise |data - dofs P| subject to constraints P = required, in each cell.

    Each row of ``dofs`` is a functional that the local functions give. The fit is the same on all
    affine images of a cell if those functionals are, so make them dimensionless first.

    Parameters
    ----------
    dofs
        (cells, functionals, polynomials): the functionals of each polynomial.
    data
        (cells, functionals, local dofs): the same of each local function. It may broadcast.
    required
        (cells, constraints, local dofs). It may broadcast, and it may have no rows.
    constraints
        (cells, constraints, polynomials), independent rows. By default they pick the first
        coefficients, as moments do in an orthonormal basis.

    Returns
    -------
    projection
        P, (cells, polynomials, local dofs).
    misfit
        ``data - dofs P``, (cells, functionals, local dofs). It vanishes on polynomials.
    """
    count, known = len(dofs), required.shape[-2]
    if constraints is not None:  # in turned unknowns, they fix the first
        turn, triangle = np.linalg.qr(transposed(constraints), mode="complete")
        required = np.broadcast_to(required, (count, *required.shape[-2:]))
        required = np.linalg.solve(transposed(triangle[:, :known]), required)
        projection, misfit = constrained_fit(dofs @ turn, data, required)
        return turn @ projection, misfit
    projection = np.empty((count, dofs.shape[2], data.shape[-1]))
    misfit = np.empty((count, *data.shape[-2:]))
    projection[:, :known], misfit[:] = required, data
    room = np.empty((dofs.shape[2], dofs.shape[1])), np.empty((dofs.shape[2],) * 2)
    _complete(np.ascontiguousarray(dofs, dtype=float), known, room, projection, misfit)
    return projection, misfit


@kernel
def _subtract(target: Array, factor: float, source: Array) -> None:
    for i in range(len(target)):
        target[i] -= factor * source[i]


@kernel
def _complete(
    dofs: Array, known: int, room: tuple[Array, Array], projection: Array, misfit: Array
) -> None:
    """Find the coefficients after the ``known`` ones, and turn the data into the misfit.

    Modified Gram-Schmidt, with the data as last columns, is as stable as Householder's method.
    """
    (count, height, size), (columns, triangle) = dofs.shape, room
    for c in range(count):
        found, rest = projection[c], misfit[c]
        for j in range(size):
            for i in range(height):
                columns[j, i] = dofs[c, i, j]
        for j in range(size):
            own = columns[j]
            if j >= known:
                square = 0.0
                for i in range(height):
                    square += own[i] * own[i]
                for later in range(j + 1, size):
                    product = 0.0
                    for i in range(height):
                        product += own[i] * columns[later, i]
                    triangle[j, later] = product / square
                    _subtract(columns[later], triangle[j, later], own)
                found[j] = 0.0
                for i in range(height):
                    _subtract(found[j], -own[i] / square, rest[i])
            for i in range(height):
                _subtract(rest[i], own[i], found[j])
        for j in range(size - 1, known - 1, -1):
            for later in range(j + 1, size):
                _subtract(found[j], triangle[j, later], found[later])
