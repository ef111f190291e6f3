"""A symmetric matrix kept as half of itself, with the passes that an iteration makes over it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from skfem_vem.compiled import kernel, subkernel, unrolled_kernel
from skfem_vem.typing import Array

from .faults import Breakdown
from .ordering import fetch_row
from .strips import Strips, add, dot


@dataclass(frozen=True, eq=False)
class Triangle:
    """The matrix L + I + L^T, which is ``diag(1 / roots) @ A @ diag(1 / roots)`` for some A.

    Iterations are bound by the speed of memory, and each method reads L once. A *node* is some
    unknowns at one place; they are consecutive here, and share a strip.
    """

    lower: Strips  #: L
    roots: Array  #: of A's diagonal
    order: Array  #: for each row, that of the matrix which this was made of
    nodes: Array  #: (rows,), ascending

    @classmethod
    def of(
        cls, matrix: csr_matrix, order: Array, nodes: Array, extension: csr_matrix | None = None
    ) -> Triangle:
        """Take ``A = matrix[:n] @ vstack([I, extension])``, as ``order`` first meets each node.

        ``nodes`` labels the n unknowns. With the harmonic extension A is the Schur complement,
        which is thus never held whole.
        """
        size = len(order)
        order, nodes = _by_node(order, nodes)
        counts = np.bincount(nodes)
        width = int(counts.max(initial=1))
        starts = np.minimum(np.cumsum(counts) - counts, size - width)[nodes].astype(np.uint32)
        extension = csr_matrix((0, size)) if extension is None else extension
        ranks, roots = np.empty(size, np.uint32), np.empty(size)
        ranks[order] = np.arange(size)
        whole = matrix.indptr, matrix.indices, matrix.data
        rest = extension.indptr.astype(np.uintp), ranks[extension.indices], extension.data
        offsets, room = np.zeros(size + 1, np.uintp), matrix.nnz // width + size + 1
        while True:  # memory that is never written costs nothing
            firsts, values = np.empty(room, np.uint32), np.empty((room, width))
            work = np.zeros(size + 1), np.zeros(size, np.uint32)
            if _gather(*whole, *rest, order, ranks, starts, *work, roots, offsets, firsts, values):
                break
            room *= 2
        if not (roots > 0).all():
            raise Breakdown("it is not positive definite")
        lower = Strips(offsets, firsts[: offsets[-1]], values[: offsets[-1]], size)
        return cls(lower, roots, order, nodes)

    def __matmul__(self, x: Array) -> Array:
        _multiply(*self.lower.arrays, x, image := np.zeros_like(x))
        return image

    def magnitudes(self, x: Array) -> Array:
        """Return the product of the entries' absolute values with a vector."""
        _multiply_sizes(*self.lower.arrays, x, image := x.copy())
        return image

    def forward(self, load: Array) -> tuple[Array, Array]:
        """Return x after a forward Gauss-Seidel sweep from zero, and its residual."""
        x, residual = np.zeros_like(load), np.zeros_like(load)
        _forward(*self.lower.arrays, load, x, residual)
        return x, residual

    def backward(self, x: Array, load: Array) -> None:
        """Improve x by a backward Gauss-Seidel sweep."""
        _backward(*self.lower.arrays, x, load.copy())

    def apart(self, other: Strips) -> csr_matrix:
        """Return ``(L + L.T) @ other``."""
        transposed = other.transposed()
        return (self.lower @ other).tocsr() + (transposed @ self.lower).tocsr().T

    def restricted(self, lift: Strips) -> csr_matrix:
        """Return ``lift.T @ self @ lift``."""
        transposed = lift.transposed()
        half = (transposed @ (self.lower @ lift)).tocsr() + (transposed @ lift).tocsr() / 2
        return half + half.T


def _by_node(order: Array, labels: Array) -> tuple[Array, Array]:
    """Move each unknown up to the first with its label; return the order, and its nodes."""
    places, labels = np.arange(len(order)), labels[order]
    firsts = np.full(labels.max(initial=0) + 1, len(order))
    np.minimum.at(firsts, labels, places)
    firsts = firsts[labels]
    moved = np.argsort(firsts, kind="stable")
    return order[moved], np.cumsum(firsts[moved] == moved) - 1


@kernel
def _gather(
    indptr: Array,
    indices: Array,
    data: Array,
    rest_indptr: Array,
    rest_ranks: Array,
    rest_data: Array,
    order: Array,
    ranks: Array,
    starts: Array,
    sums: Array,
    seen: Array,
    roots: Array,
    offsets: Array,
    firsts: Array,
    values: Array,
) -> bool:
    """Write the roots and the rows of the lower triangle; return whether there was room."""
    size, count = np.uintp(len(order)), np.uintp(0)
    for row in range(len(order)):
        if count + row + 1 >= len(firsts):
            return False
        fetch_row(indptr, indices, data, order, row)
        start, end, own = count, np.uintp(indptr[order[row] + 1]), np.uintp(row)
        seen[row] = row + 1  # a strip that starts at the diagonal would be empty
        for entry in range(np.uintp(indptr[order[row]]), end):
            j = np.uintp(indices[entry])
            if j < size:
                count = _enter(data[entry], ranks[j], own, count, starts, sums, seen, firsts)
                continue
            # A later column stands for a row of the extension.
            for term in range(rest_indptr[j - size], rest_indptr[j - size + np.uintp(1)]):
                value = data[entry] * rest_data[term]
                count = _enter(value, rest_ranks[term], own, count, starts, sums, seen, firsts)
        roots[row] = np.sqrt(sums[row])
        sums[row] = sums[row + 1] = 0.0
        for entry in range(start, count):
            for c in range(np.uintp(values.shape[1])):
                column = firsts[entry] + c
                values[entry, c] = (
                    sums[column] / (roots[row] * roots[column]) if column < own else 0
                )
                sums[column] = 0.0
        offsets[row + 1] = count
    return True


@subkernel
def _enter(
    value: float,
    column: Any,
    row: Any,
    count: Any,
    starts: Array,
    sums: Array,
    seen: Array,
    firsts: Array,
) -> Any:
    """Add to a row's sums, and list the strip if it is new, with no branch to mispredict."""
    after = row + np.uintp(1)
    sums[min(column, after)] += value  # later columns go to a spare place
    first = firsts[count] = starts[min(column, row)]
    new, seen[first] = seen[first] != after, after
    return count + np.uintp(new)


@unrolled_kernel
def _multiply(
    offsets: Array, firsts: Array, values: Array, strip: Any, x: Array, image: Array
) -> None:
    width = np.uintp(len(strip))
    for i in range(len(x)):
        total = own = x[i]
        for entry in range(offsets[i], offsets[i + 1]):
            total += dot(values, entry * width, x, firsts[entry], strip)
            add(own, values, entry * width, image, firsts[entry], strip)
        image[i] = total


@kernel
def _multiply_sizes(
    offsets: Array, firsts: Array, values: Array, strip: Any, x: Array, image: Array
) -> None:
    width = np.uintp(len(strip))
    for i in range(len(x)):
        for entry in range(offsets[i], offsets[i + 1]):
            for c in range(width):
                size = abs(values[entry * width + c])
                image[i] += size * x[firsts[entry] + c]
                image[firsts[entry] + c] += size * x[i]


@unrolled_kernel
def _forward(
    offsets: Array, firsts: Array, values: Array, strip: Any, load: Array, x: Array, residual: Array
) -> None:
    width = np.uintp(len(strip))
    for i in range(len(x)):
        own, other = load[i], 0.0
        for entry in range(offsets[i], offsets[i + 1]):
            own, other = other, own - dot(values, entry * width, x, firsts[entry], strip)
        own = x[i] = own + other
        for entry in range(offsets[i], offsets[i + 1]):
            add(-own, values, entry * width, residual, firsts[entry], strip)


@unrolled_kernel
def _backward(
    offsets: Array, firsts: Array, values: Array, strip: Any, x: Array, load: Array
) -> None:
    width = np.uintp(len(strip))
    for i in range(len(x) - 1, -1, -1):
        own, other = load[i], 0.0
        # The processor reads ahead only if the addresses keep falling.
        for step in range(offsets[i + 1] - offsets[i]):
            entry = offsets[i + 1] - step - np.uintp(1)
            own, other = other, own - dot(values, entry * width, x, firsts[entry], strip)
        own = x[i] = own + other
        for entry in range(offsets[i], offsets[i + 1]):
            add(-own, values, entry * width, load, firsts[entry], strip)
