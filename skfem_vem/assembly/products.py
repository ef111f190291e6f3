"""The matrix products of local assembly, for each cell of a batch."""

from collections.abc import Callable
from math import prod

import numpy as np

from ..compiled import kernel, subkernel
from ..lanes import LANES, load, prefetch, same, store
from ..memory import fresh
from ..typing import Array

#: Rows of the test operator, a factor for each cell, and rows of the trial operator. A factor is a
#: matrix, or a number that stands for a multiple of the identity.
Term = tuple[slice, Array, slice]


def _linear(function: Callable[[Array], Array], values: Array) -> Array:
    """Apply a linear function that takes only real, contiguous values to any."""
    if values.dtype.kind == "c":
        return _linear(function, values.real) + 1j * _linear(function, values.imag)
    return function(np.ascontiguousarray(values, float))


def weighted_products(weights: Array, left: Array, right: Array, height: int, width: int) -> Array:
    """Return (cells, height, width): the weighted sums of the first polynomials of two sets."""

    def summed(real: Array) -> Array:
        sums, room = np.empty((len(real), height, width)), np.empty((height, real.shape[1]))
        _sum_products(real, left, right, room, sums)
        return sums

    return _linear(summed, weights)


@kernel
def _sum_products(weights: Array, left: Array, right: Array, weighted: Array, sums: Array) -> None:
    (count, height, width), points = sums.shape, weights.shape[1]
    for c in range(count):
        for i in range(height):
            for q in range(points):
                weighted[i, q] = weights[c, q] * left[c, i, q]
        if height > 1 and width > 1:
            np.dot(weighted, right[c, :width].T, sums[c])
            continue
        for i in range(height):  # too little for BLAS
            for j in range(width):
                total = 0.0
                for q in range(points):
                    total += weighted[i, q] * right[c, j, q]
                sums[c, i, j] = total


def sum_of_terms(test: Array, trial: Array, terms: list[Term]) -> Array:
    """Return the sum over terms of (test rows)^T factor (trial rows), by one product a cell."""
    factors = np.concatenate([own.reshape(len(test), -1) for _, own, _ in terms], axis=1)
    spans = np.array([(a.start, a.stop, b.start, b.stop, own.ndim == 1) for a, own, b in terms])
    lowest, highest = spans.min(axis=0).tolist(), spans.max(axis=0).tolist()
    reach = lowest[0], highest[1], lowest[2], highest[3]
    symmetric = test is trial and all(a == b and own.ndim == 1 for a, own, b in terms)
    test, trial = np.ascontiguousarray(test), np.ascontiguousarray(trial)
    shape = len(test), test.shape[2], trial.shape[2]
    # For one cell: its trial rows, which the last run may overshoot; the factors times those, in
    # whole runs; and a number for each row.
    height, stride = reach[1] - reach[0], -(-trial.shape[2] // LANES) * LANES
    room = np.zeros(trial[0].size + LANES), np.zeros(height * stride), np.zeros(height)

    def contracted(real: Array) -> Array:
        out = fresh(prod(shape) + LANES)[:-LANES].reshape(shape)  # the last run overshoots too
        _contract(test, trial.reshape(-1), real, spans, reach, symmetric, room, out)
        return out

    return _linear(contracted, factors)


@kernel
def _contract(
    test: Array,
    trial: Array,
    factors: Array,
    spans: Array,
    reach: tuple[int, ...],
    symmetric: bool,
    room: tuple[Array, Array, Array],
    out: Array,
) -> None:
    """Do ``sum_of_terms`` for real factors, end to end in each cell, and a flat ``trial``.

    ``reach`` is the range of the test rows, and then that of the trial rows.
    """
    (first, last, lowest, highest), (own, right, scales) = reach, room
    width, size, stride = out.shape[2], len(trial) // len(out), len(right) // max(last - first, 1)
    for c in range(len(out)):
        origin = c * size + lowest * width
        if symmetric and origin + (highest - lowest) * width + LANES <= len(trial):
            for i in range(len(scales)):  # the factors only scale the rows, so nothing is copied
                scales[i] = 0.0
            for term in range(len(spans)):
                for i in range(spans[term, 0] - first, spans[term, 1] - first):
                    scales[np.uintp(i)] += factors[c, term]
            _transposed_product(test, c, first, scales, (trial, origin, width), symmetric, out)
            continue
        for n in range((highest - lowest) * width):
            own[n] = trial[np.uintp(origin + n)]
        for n in range(len(right)):
            right[n] = 0.0
        used = 0
        for term in range(len(spans)):
            top, is_number = spans[term, 0] - first, spans[term, 4]
            rows, columns = spans[term, 1] - spans[term, 0], spans[term, 3] - spans[term, 2]
            for i in range(min(rows, columns) if is_number else rows):
                start, at = (spans[term, 2] - lowest + i * is_number) * width, (top + i) * stride
                for run in range(0, stride, LANES):
                    total = load(right, (at + run,))
                    for j in range(1 if is_number else columns):
                        factor = factors[c, np.uintp(used + j)]
                        total += factor * load(own, (start + run + j * width,))
                    store(right, (at + run,), total)
                used += 0 if is_number else columns
            used += is_number
        for i in range(len(scales)):
            scales[i] = 1.0
        _transposed_product(test, c, first, scales, (right, np.intp(0), stride), symmetric, out)


@subkernel
def _transposed_product(
    left: Array,
    cell: int,
    top: int,
    scales: Array,
    right: tuple[Array, int, int],
    symmetric: bool,
    out: Array,
) -> None:
    """Set out = left^T diag(scales) right in one cell, for the rows of ``left`` from ``top`` on.

    ``right`` is a flat array, the start of its rows and their distance. Four rows of ``out`` at a
    time stay in registers. BLAS does no better on a cell's matrices, and cannot leave out half of a
    ``symmetric`` result.
    """
    (_, height, width), (flat, origin, stride) = out.shape, right
    # A store may run on into entries that are set later, so the last columns go first.
    for first in range((width - 1) // LANES * LANES, -1, -LANES):
        for i in range(first if symmetric else 0, height, 4):
            a = b = c = d = same(0.0)
            j, k, m = min(i + 1, height - 1), min(i + 2, height - 1), min(i + 3, height - 1)
            for step in range(len(scales)):
                row = np.uintp(top + step)
                own = scales[step] * load(flat, (origin + first + step * stride,))
                prefetch(left, (cell + 1, row, i))
                a += left[cell, row, np.uintp(i)] * own
                b += left[cell, row, np.uintp(j)] * own
                c += left[cell, row, np.uintp(k)] * own
                d += left[cell, row, np.uintp(m)] * own
            store(out, (cell, i, first), a)
            store(out, (cell, j, first), b)
            store(out, (cell, k, first), c)
            store(out, (cell, m, first), d)
    for i in range(height if symmetric else 0):
        for j in range(i):
            out[cell, j, i] = out[cell, i, j]
