"""The algebra of ``kernels`` for polyhedra, whose points and DOFs are too many for a tile.

Each cell's matrices are large enough for BLAS, so the cells come first and are taken one by one.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import kernel, subkernel
from ..typing import Array


class FaceDofs(NamedTuple):
    """The DOFs of each face of each cell, end to end. A face's own DOFs are its last."""

    to_moments: Array  #: (all those DOFs, moments): what each adds to its face's moments
    offsets: Array  #: where each face starts
    places: Array  #: each one's place among its cell's DOFs


@subkernel
def _orthonormalise(values: Array, forward: Array, backward: Array) -> None:
    """Make the rows of ``values`` orthonormal by a lower triangular T; set T and T^-1.

    Cholesky is repeated on its own result until the rows it starts from are far from dependent.
    """
    size = len(values)
    factor, inverse = np.zeros((size, size)), np.zeros((size, size))
    for turn in range(5):
        gram, least = np.dot(values, values.T), 1.0
        for i in range(size):
            for j in range(i + 1):
                total = gram[i, j]
                for k in range(j):
                    total -= factor[i, k] * factor[j, k]
                if j < i:
                    factor[i, j] = total * inverse[j, j]
                else:
                    least = min(least, total / gram[i, i])
                    factor[i, i] = np.sqrt(max(total, 1e-15 * gram[i, i]))
                    inverse[i, i] = 1 / factor[i, i]
            for j in range(i):
                total = 0.0
                for k in range(j, i):
                    total -= factor[i, k] * inverse[k, j]
                inverse[i, j] = total * inverse[i, i]
        ahead = np.dot(inverse, forward) if turn else inverse
        back = np.dot(backward, factor) if turn else factor
        for i in range(size):
            for j in range(size):
                forward[i, j], backward[i, j] = ahead[i, j], back[i, j]
        if least > 0.02:
            return
        values = np.dot(inverse, values)


@kernel
def polynomials(
    points: Array, weights: Array, recipe: Array
) -> tuple[Array, Array, Array, Array, Array]:
    """Return the arrays of ``CellPolynomials``, cells first, for a rule with no negative weight.

    Monomial i is monomial ``recipe[i, 0]`` times the whitened coordinate ``recipe[i, 1]``.
    """
    (dim, count, length), size = points.shape, len(recipe)
    measures, centroids = np.empty(count), np.empty((count, dim))
    whitening, spare = np.empty((count, dim, dim)), np.empty((dim, dim))
    forward, backward = np.zeros((count, size, size)), np.zeros((count, size, size))
    values, arms, rooted = (
        np.empty((size, length)),
        np.empty((dim, length)),
        np.empty((dim, length)),
    )
    for c in range(count):
        total = 0.0
        for q in range(length):
            total += weights[c, q]
        measures[c] = total
        for q in range(length):
            values[0, q] = np.sqrt(weights[c, q] / total)
        for axis in range(dim):
            mean = centroids[c, axis] = np.dot(points[axis, c], weights[c]) / total
            for q in range(length):
                arms[axis, q] = points[axis, c, q] - mean
                rooted[axis, q] = arms[axis, q] * values[0, q]
        _orthonormalise(rooted, whitening[c], spare)
        whitened = np.dot(whitening[c], arms)
        for i in range(1, size):
            line, lower, factor = values[i], values[recipe[i, 0]], whitened[recipe[i, 1]]
            for q in range(length):
                line[q] = lower[q] * factor[q]
        _orthonormalise(values, forward[c], backward[c])
    return measures, centroids, whitening, forward, backward


@kernel
def fill_operator(dofs: Array, fluxes: Array, slopes: Array, faces: FaceDofs, out: Array) -> None:
    """Do what ``kernels.fill_operator`` does, for ``dofs``, ``fluxes`` and ``slopes`` by cell.

    Those have moments on the faces, and the result takes their point DOFs in their place.
    """
    count, size, boundary = dofs.shape
    top, known, total = slopes.shape[1], slopes.shape[2], out.shape[2]
    forward, spare = np.empty((size - known, size - known)), np.empty((size - known, size - known))
    units, (to_moments, offsets, places) = np.empty((size - known, total)), faces
    sides, moments = (len(offsets) - 1) // count, to_moments.shape[1]
    for c in range(count):
        own, residual, value = dofs[c], out[c, top : top + boundary], out[c, top + boundary :]
        _orthonormalise(own[known:], forward, spare)
        rows, ends = np.dot(forward, own[known:]), offsets[c * sides : (c + 1) * sides + 1]
        for i in range(size - known):
            for b in range(boundary):
                units[i, b] = rows[i, b]
            for j in range(known):
                units[i, boundary + j] = -np.dot(rows[i], own[j])
        for i in range(top):
            for b in range(boundary):
                out[c, i, b] = fluxes[c, i, b]
            for j in range(known):
                out[c, i, boundary + j] = -slopes[c, i, j] if j else -np.dot(fluxes[c, i], own[0])
        _to_point_dofs(units, to_moments, ends, places)
        _to_point_dofs(out[c, :top], to_moments, ends, places)
        np.dot(forward.T, units, value[known:])
        np.dot(-rows.T, units, residual)
        for b in range(boundary):  # add each DOF's own row, which for a face's moment is longer
            residual[b, b] += b < boundary - sides * moments
            for j in range(known):
                residual[b, boundary + j] -= own[j, b]
        for side in range(sides):
            for j in range(moments):
                for i in range(ends[side], ends[side + 1]):
                    residual[places[ends[side + 1] - moments + j], places[i]] += to_moments[i, j]
        for i in range(known):
            for j in range(total):
                value[i, j] = j == boundary + i


@subkernel
def _to_point_dofs(matrix: Array, to_moments: Array, ends: Array, places: Array) -> None:
    """Make a matrix that takes one cell's face moments take their point DOFs, in place."""
    moments = to_moments.shape[1]
    held = np.empty((len(matrix), moments))
    for side in range(len(ends) - 1):
        for j in range(moments):
            place = np.uintp(places[ends[side + 1] - moments + j])
            for row in range(len(matrix)):
                held[row, j], matrix[row, place] = matrix[row, place], 0.0
        for i in range(ends[side], ends[side + 1]):
            for j in range(moments):
                place, factor = np.uintp(places[i]), to_moments[i, j]
                for row in range(len(matrix)):
                    matrix[row, place] += factor * held[row, j]
