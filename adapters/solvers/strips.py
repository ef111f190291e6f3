"""Sparse matrices whose entries are *strips*: a few numbers in consecutive columns.

The components of a node, and the modes of an aggregate, come together. A strip gives them one index
and one step of a loop. Kernels get the width as the length of a tuple, so each is compiled for it;
and unsigned indices spare Numba its test for negative ones.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from scipy.sparse import csr_matrix

from skfem_vem.compiled import kernel, subkernel, unrolled_kernel
from skfem_vem.lanes import flat_address, intrinsic
from skfem_vem.threads import ordered_map
from skfem_vem.typing import Array

from .matrices import row_parts


@dataclass(frozen=True, eq=False)
class Strips:
    """Like CSR. A row's strips are unsorted, and add up where they overlap."""

    offsets: Array  #: (rows + 1,), where each row's strips start
    firsts: Array  #: (strips,), the first column of each
    values: Array  #: (strips, width)
    columns: int

    @classmethod
    def of(cls, matrix: Any, width: int = 1) -> Strips:
        """Take a sparse matrix whose number of columns is a multiple of the width."""
        own = matrix.tocsr() if width == 1 else matrix.tobsr((1, width))
        firsts = own.indices.astype(np.uint32) * np.uint32(width)
        return cls(own.indptr.astype(np.uintp), firsts, own.data.reshape(-1, width), own.shape[1])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.offsets) - 1, self.columns

    @property
    def width(self) -> int:
        return self.values.shape[1]

    @property
    def arrays(self) -> tuple[Any, ...]:
        """What a kernel takes."""
        return self.offsets, self.firsts, self.values.ravel(), (0,) * self.width

    def tocsr(self) -> csr_matrix:
        """Return a copy with no stored zeros."""
        indices = self.firsts.astype(np.int32)[:, None] + np.arange(self.width, dtype=np.int32)
        arrays = self.values.flatten(), indices.ravel(), self.offsets.astype(int) * self.width
        matrix = csr_matrix(arrays, self.shape)
        matrix.eliminate_zeros()
        return matrix

    def transposed(self) -> Strips:
        """Return the transpose, in strips of one number."""
        return Strips.of(self.tocsr().T)

    def add_product(self, x: Array, image: Array) -> None:
        """Add ``self @ x`` to a vector."""
        _add_product(*self.arrays, x, image)

    def transposed_product(self, x: Array) -> Array:
        """Return ``self.T @ x``."""
        _add_transposed_product(*self.arrays, x, image := np.zeros(self.columns))
        return image

    def __matmul__(self, other: Strips) -> Strips:
        parts = list(ordered_map(partial(self._rows_times, other), row_parts(self.offsets)))
        counts, firsts, values = (
            map(np.concatenate, zip(*parts, strict=True)) if parts[1:] else parts[0]
        )
        return Strips(
            np.append(0, np.cumsum(counts)).astype(np.uintp), firsts, values, other.columns
        )

    def _rows_times(self, other: Strips, rows: slice) -> tuple[Array, Array, Array]:
        offsets = self.offsets[rows.start : rows.stop + 1]
        counts = np.empty(len(offsets) - 1, int)
        room = int(offsets[-1] - offsets[0]) + len(other.firsts) + 2 * other.columns + 1
        while True:  # memory that is never written costs nothing
            firsts, values = np.empty(room, np.uint32), np.empty((room, other.width))
            work = np.zeros(other.columns + other.width), np.full(other.columns, -1, np.int32)
            result = counts, firsts, values.ravel()
            if (count := _multiply(offsets, *self.arrays[1:], *other.arrays, *work, *result)) >= 0:
                return counts, firsts[:count], values[:count]
            room *= 2


@kernel
def _add_product(
    offsets: Array, firsts: Array, values: Array, strip: Any, x: Array, image: Array
) -> None:
    width = np.uintp(len(strip))
    for i in range(len(image)):
        total = image[i]
        for entry in range(offsets[i], offsets[i + 1]):
            total += dot(values, entry * width, x, firsts[entry], strip)
        image[i] = total


@kernel
def _add_transposed_product(
    offsets: Array, firsts: Array, values: Array, strip: Any, x: Array, image: Array
) -> None:
    width = np.uintp(len(strip))
    for i in range(len(x)):
        own = x[i]
        for entry in range(offsets[i], offsets[i + 1]):
            add(own, values, entry * width, image, firsts[entry], strip)


@unrolled_kernel
def _multiply(
    offsets: Array,
    firsts: Array,
    values: Array,
    strip: Any,
    other_offsets: Array,
    other_firsts: Array,
    other_values: Array,
    other_strip: Any,
    sums: Array,
    seen: Array,
    counts: Array,
    new_firsts: Array,
    new_values: Array,
) -> Any:
    """Write the product's rows, and return the number of strips, or -1 if there is no room."""
    width, other_width, count = np.uintp(len(strip)), np.uintp(len(other_strip)), np.uintp(0)
    for i in range(len(counts)):
        start = count
        if start + len(seen) >= len(new_firsts):
            return -1
        for entry in range(offsets[i], offsets[i + 1]):
            for c in range(width):
                j, value = firsts[entry] + c, values[entry * width + c]
                for term in range(other_offsets[j], other_offsets[j + np.uintp(value != 0)]):
                    first = new_firsts[count] = other_firsts[term]
                    count += np.uintp(seen[first] != i)  # a branch would often be mispredicted
                    seen[first] = i
                    add(value, other_values, term * other_width, sums, first, other_strip)
        for entry in range(start, count):
            for c in range(other_width):
                new_values[entry * other_width + c] = sums[new_firsts[entry] + c]
                sums[new_firsts[entry] + c] = 0.0
        counts[i] = count - start
    return np.intp(count)


@subkernel
def dot(values: Array, at: int, x: Array, first: int, strip: Any) -> float:
    """Return a strip's product with a vector."""
    total = values[at] * x[first]
    for c in range(np.uintp(1), np.uintp(len(strip))):
        total += values[at + c] * x[first + c]
    return total


@intrinsic
def add(_: Any, factor: Any, values: Any, at: Any, x: Any, first: Any, strip: Any) -> Any:
    """Add a multiple of a strip to a vector. Numba would not use vector instructions by itself."""
    vector, fused = ir.VectorType(ir.DoubleType(), len(strip)), ("contract",)

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        def address(k: int) -> Any:
            place = flat_address(context, builder, signature.args[k], given[k], given[k + 1])
            return builder.bitcast(place, vector.as_pointer())

        factors = vector(None)
        for c in range(len(strip)):
            factors = builder.insert_element(factors, given[0], ir.IntType(32)(c))
        term = builder.fmul(factors, builder.load(address(1), align=8), flags=fused)
        total = builder.fadd(builder.load(address(3), align=8), term, flags=fused)
        builder.store(total, address(3), align=8)

    return types.void(types.float64, values, types.uintp, x, types.uintp, strip), generate
