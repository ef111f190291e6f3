"""Small dense algebra on many cells at once.

Arrays are (rows, columns, cells) unless they say otherwise. They are worked through tile by tile,
so that each formula reads as it does for one cell: see ``lanes``.
"""

from typing import Any

import numpy as np

from ..compiled import kernel, subkernel
from ..lanes import (
    LANES,
    lane,
    larger,
    load,
    put,
    put_by_cell,
    root,
    same,
    store,
    take,
    take_points,
    tile,
)
from ..typing import Array


@subkernel
def _multiply(left: Any, right: Any, out: Any, transposed: bool) -> None:
    """Set out = left^T right if ``transposed``; else left right, for a lower triangular left.

    In that case ``out`` may be ``right``. Four sums at a time keep the processor from waiting.
    """
    last = out.shape[1] - 1
    for p in range(0, last + 1, 4):
        q, r, s = min(p + 1, last), min(p + 2, last), min(p + 3, last)
        for i in range(len(out) - 1, -1, -1):
            a = b = c = d = same(0.0)
            for k in range(len(right) if transposed else i + 1):
                factor = left[k, i] if transposed else left[i, k]
                a, b = a + factor * right[k, p], b + factor * right[k, q]
                c, d = c + factor * right[k, r], d + factor * right[k, s]
            out[i, p], out[i, q], out[i, r], out[i, s] = a, b, c, d


@subkernel
def _times_lower(lower: Any, values: Any) -> None:
    """Multiply values from the left by a lower triangular matrix, in place."""
    _multiply(lower, values, values, np.bool_(False))


@subkernel
def _cholesky(values: Any, weights: Any, factor: Any, inverse: Any) -> bool:
    """Set L and L^-1, where L L^T is the Gram matrix; return whether no pivot is small."""
    size, smallness = len(values), same(0.0)
    for i in range(0, size, 2):  # the Gram matrix, two rows and two columns at a time
        for j in range(0, i + 1, 2):
            m, n = min(i + 1, size - 1), min(j + 1, size - 1)
            a = b = c = d = same(0.0)
            for q in range(values.shape[1]):
                upper, lower = weights[0, q] * values[i, q], weights[0, q] * values[m, q]
                a, b = a + upper * values[j, q], b + upper * values[n, q]
                c, d = c + lower * values[j, q], d + lower * values[n, q]
            factor[i, n] = b if j < i else same(0.0)  # L has nothing above its diagonal
            factor[m, n], factor[m, j], factor[i, j] = d, c, a
    for i in range(size):
        for j in range(i + 1):
            rest = square = factor[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = rest * inverse[j, j]
            else:
                factor[i, i] = root(larger(rest, 1e-15 * square))
                inverse[i, i] = 1.0 / factor[i, i]
                smallness = larger(square * inverse[i, i] * inverse[i, i], smallness)
        for j in range(i):
            total = same(0.0)
            for k in range(j, i):
                total -= factor[i, k] * inverse[k, j]
            inverse[i, j] = total * inverse[i, i]
    worst = 0.0
    for n in range(LANES):
        worst = max(worst, lane(smallness, n))
    return worst < 50


@subkernel
def _orthonormalise(values: Any, weights: Any, forward: Any, backward: Any) -> None:
    """Set the lower triangular T that makes the rows of T values orthonormal, and T^-1.

    Cholesky squares the condition number, so it is repeated on its own result until the functions
    that it starts from are far from dependent.
    """
    if _cholesky(values, weights, backward, forward):
        return
    size, points = values.shape
    own, factor, inverse = tile(size, points), tile(size, size), tile(size, size)
    for i in range(size):
        for q in range(points):
            own[i, q] = values[i, q]
    for turn in range(4):
        _times_lower(inverse if turn else forward, own)
        done = _cholesky(own, weights, factor, inverse)
        _times_lower(inverse, forward)
        _times_lower(backward, factor)
        for i in range(size):
            for j in range(i + 1):
                backward[i, j] = factor[i, j]
        if done:
            return


@kernel
def orthonormaliser(values: Array, forward: Array) -> None:
    """Set the lower triangular T that makes the rows of T values orthonormal."""
    size, points, count = values.shape
    own, ahead, back = tile(size, points), tile(size, size), tile(size, size)
    ones = _ones(points)
    for start in range(0, count, LANES):
        take(values, start, own)
        _orthonormalise(own, ones, ahead, back)
        put(ahead, start, forward)


@subkernel
def _ones(points: int) -> Any:
    """Return the ``weights`` of a plain sum."""
    weights = tile(np.intp(1), points)
    for q in range(points):
        weights[0, q] = same(1.0)
    return weights


@subkernel
def _tile_monomials(centred: Any, whitening: Any, recipe: Array, out: Any) -> None:
    """Do ``monomials`` on a tile."""
    for i in range(len(out)):
        lower, axis = np.uintp(recipe[i, 0]), np.uintp(1 + recipe[i, 1])
        for q in range(out.shape[1]):
            if i > len(centred):
                out[i, q] = out[lower, q] * out[axis, q]
                continue
            total = same(1.0 if i == 0 else 0.0)
            for other in range(i):
                total += whitening[i - 1, other] * centred[other, q]
            out[i, q] = total


@kernel
def polynomials(points: Array, weights: Array, recipe: Array, out: tuple[Array, ...]) -> None:
    """Set the arrays of ``CellPolynomials``, each with three axes, for a rule.

    ``points`` is (dimension, cells, points), and ``weights`` (1, cells, points).
    """
    (dim, count, length), size, one = points.shape, len(recipe), np.intp(1)
    x, values, shares = tile(dim, length), tile(size, length), _ones(length)
    measure, centroid, whitening = tile(one, one), tile(one, dim), tile(dim, dim)
    forward, backward, spare = tile(size, size), tile(size, size), tile(dim, dim)
    for i in range(size):  # whitened, 1 and the coordinates are orthonormal already
        forward[i, i] = backward[i, i] = same(1.0)
    for start in range(0, count, LANES):
        take_points(points, start, x)
        take_points(weights, start, shares)
        total = same(0.0)
        for q in range(length):
            total += shares[0, q]
        measure[0, 0], scale = total, 1.0 / total
        for q in range(length):
            shares[0, q] *= scale
        for axis in range(dim):
            total = same(0.0)
            for q in range(length):
                total += shares[0, q] * x[axis, q]
            centroid[0, axis] = total
            for q in range(length):
                x[axis, q] -= total
        _orthonormalise(x, shares, whitening, spare)
        if size > dim + 1:
            _tile_monomials(x, whitening, recipe, values)
            _orthonormalise(values, shares, forward, backward)
        found = measure, centroid, whitening, forward, backward
        for index in range(len(out)):
            put(found[index], start, out[index])


@kernel
def evaluate(centred: Array, whitening: Array, forward: Array, recipe: Array, out: Array) -> None:
    """Set (polynomials, points, cells) for points (dimension, points, cells) from the centroids."""
    (dim, length, count), size = centred.shape, len(out)
    x, values = tile(dim, length), tile(size, length)
    to_round, ahead = tile(dim, dim), tile(size, size)
    for start in range(0, count, LANES):
        take(centred, start, x)
        take(whitening, start, to_round)
        take(forward, start, ahead)
        _tile_monomials(x, to_round, recipe, values)
        _times_lower(ahead, values)
        put(values, start, out)


@kernel
def derivatives(
    whitening: Array, forward: Array, backward: Array, raised: Array, out: Array
) -> None:
    """Set (dimension, polynomials, lower polynomials, cells): each derivative's coefficients.

    The derivative of monomial ``raised[0, axis, k]`` along that whitened axis is ``raised[1, axis,
    k]`` times monomial k.
    """
    dim, size, lower, count = out.shape
    to_round, ahead, back = tile(dim, dim), tile(size, size), tile(lower, lower)
    slopes, found = tile(lower, size), tile(size, lower)
    for start in range(0, count, LANES):
        take(whitening, start, to_round)
        take(forward, start, ahead)
        take(backward, start, back)
        for x in range(dim):
            for k in range(lower):
                for i in range(size):
                    total = same(0.0)
                    for axis in range(x, dim):
                        factor = to_round[axis, x] * (1.0 * raised[1, axis, k])
                        total += factor * ahead[i, raised[0, axis, k]]
                    slopes[k, i] = total
            _multiply(slopes, back, found, np.bool_(True))
            put(found, start, out[x])


@kernel
def fill_operator(dofs: Array, fluxes: Array, slopes: Array, out: Array) -> None:
    """Fill in ``Projections.operator`` of a virtual element, as (cells, rows * dofs).

    ``dofs`` holds the boundary DOFs of each polynomial. The value projection keeps the interior
    moments, and fits the rest of the boundary DOFs by the higher polynomials D, by least squares:
    with T D orthonormal, (T D)^T (T D) is the projector onto them. The gradient projection is
    ``fluxes`` on the boundary DOFs, and minus the polynomials' ``slopes`` on the moments. If there
    are fewer ``fluxes`` than ``slopes``, they are normals, and stand for those times ``dofs``.
    """
    size, boundary, count = dofs.shape
    top, known, _ = slopes.shape
    height, total = top + boundary + size, boundary + known
    free, ones, operator = size - known, _ones(boundary), tile(height, total)
    own, units, inner = tile(size, boundary), tile(free, total), tile(top, known)
    forward, spare, normals = tile(free, free), tile(free, free), tile(len(fluxes), boundary)
    rows, value = own[known:], operator[top + boundary + known :]
    residual = operator[top : top + boundary]
    for i in range(known):
        operator[top + boundary + i, boundary + i] = same(1.0)
    for start in range(0, count, LANES):
        take(dofs, start, own)
        take(fluxes, start, operator if len(fluxes) == top else normals)
        take(slopes, start, inner)
        for i in range(top):
            axis, q, constant = i // (top // len(fluxes)), i % (top // len(fluxes)), same(0.0)
            for b in range(boundary):
                if len(fluxes) < top:
                    operator[i, b] = normals[axis, b] * own[q, b]
                constant -= operator[i, b] * own[0, b]
            for j in range(known):
                operator[i, boundary + j] = 0.0 - inner[i, j] if j else constant
        _orthonormalise(rows, ones, forward, spare)
        _times_lower(forward, rows)
        for i in range(free):
            for j in range(known):
                entry = same(0.0)
                for b in range(boundary):
                    entry -= rows[i, b] * own[j, b]
                units[i, boundary + j] = entry
            for b in range(boundary):
                units[i, b], rows[i, b] = rows[i, b], 0.0 - rows[i, b]
        _multiply(forward, units, value, np.bool_(True))
        _multiply(rows, units, residual, np.bool_(True))
        for b in range(boundary):
            residual[b, b] += 1.0
            for j in range(known):
                residual[b, boundary + j] -= own[j, b]
        put_by_cell(operator, start, out)


@kernel
def monomials(centred: Array, whitening: Array, recipe: Array, out: Array) -> None:
    """Set (cells, monomials, points) for points (dimension, cells, points), once whitened.

    Monomial i is monomial ``recipe[i, 0]`` times the whitened coordinate ``recipe[i, 1]``.
    """
    dim, count, points = centred.shape
    for c in range(count):
        for i in range(len(recipe)):
            if i > dim:
                lower, axis = np.uintp(recipe[i, 0]), np.uintp(1 + recipe[i, 1])
                for q in range(points):
                    out[c, i, q] = out[c, lower, q] * out[c, axis, q]
                continue
            for q in range(points):
                out[c, i, q] = 1.0 if i == 0 else 0.0
            for other in range(i):
                factor = whitening[i - 1, other, c]
                for q in range(points):
                    out[c, i, q] += factor * centred[other, c, q]


def independent_rows(rows: Array, rank: int) -> Array:
    """Return Q^T rows, where Q's ``rank`` orthonormal columns span those of ``rows``.

    Both are (cells, entries, rows, columns), and one Q serves all entries. It comes from pivoted
    Gram-Schmidt on rows rows^T; near ties go to the first, so that round-off does not choose.
    """
    count, entries, size, columns = rows.shape
    gram, own = np.zeros((size, size + LANES)), np.zeros((entries * columns, size + LANES))
    out = np.empty((count, entries, rank, columns))
    _independent_rows(np.ascontiguousarray(rows), (gram, own, np.zeros(size + LANES)), out)
    return out


@kernel
def _independent_rows(rows: Array, room: tuple[Array, Array, Array], out: Array) -> None:
    count, entries, size, columns = rows.shape
    # Here the lanes are rows of one cell, so its two matrices are kept transposed.
    gram, own, unit = room
    for c in range(count):
        for e in range(entries):
            for i in range(size):
                for n in range(columns):
                    own[e * columns + n, i] = rows[c, e, i, n]
        for run in range(0, size, LANES):
            for j in range(size):
                total = same(0.0)
                for n in range(len(own)):
                    total += load(own, (n, run)) * own[n, j]
                store(gram, (j, run), total)
        for step in range(out.shape[2]):
            for run in range(0, size, LANES):
                total = same(0.0)
                for j in range(size):
                    total += load(gram, (j, run)) * load(gram, (j, run))
                store(unit, (run,), total)
            pivot, longest = 0, 0.0
            for i in range(size):
                if unit[i] > 1.0001 * longest:
                    pivot, longest = i, unit[i]
            scale = 1 / np.sqrt(longest) if longest > 0 else 0.0
            for j in range(size):
                unit[j] = gram[j, pivot] * scale
            for run in range(0, size, LANES):
                total = same(0.0)
                for j in range(size):
                    total += load(gram, (j, run)) * unit[j]
                for j in range(size):
                    store(gram, (j, run), load(gram, (j, run)) - total * unit[j])
            for e in range(entries):
                for n in range(columns):
                    out[c, e, step, n] = 0.0
                for i in range(size):
                    for n in range(columns):
                        out[c, e, step, n] += unit[i] * rows[c, e, i, n]
