"""Multifrontal Cholesky and LU factorisations, on the dense kernels that SciPy ships.

SciPy has no sparse Cholesky, and its LU neither works on large dense blocks nor keeps its analysis.
Dense matrices here are flat, column after column, as Fortran has them.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address
from scipy.sparse import csr_matrix

from skfem_vem.compiled import kernel, subkernel
from skfem_vem.lanes import flat_address, intrinsic
from skfem_vem.typing import Array

from .elimination import Elimination
from .faults import Breakdown


def _routine(library: str, name: str, arguments: int) -> Any:
    """Return a routine that takes addresses. Being linked by name, its callers can be cached."""
    symbol = f"skfem_vem_{name}"
    add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(symbol, types.void(*[types.uintp] * arguments))


_potrf, _getrf = _routine("lapack", "dpotrf", 5), _routine("lapack", "dgetrf", 6)
_trsm, _trsv = _routine("blas", "dtrsm", 11), _routine("blas", "dtrsv", 8)
_gemm, _gemv = _routine("blas", "dgemm", 13), _routine("blas", "dgemv", 11)
_syrk = _routine("blas", "dsyrk", 10)
_L, _N, _R, _T, _U = b"LNRTU"
_DONE, _BAD_PIVOT, _NOT_COVERED = range(3)


class NotCovered(Exception):
    """A matrix with an entry for which an ``Elimination`` has no place."""


class Analysis:
    """Keeps the symbolic work of one factorisation for the next, which may have other values."""

    plan: Elimination | None = None

    def factorize(self, matrix: csr_matrix, rows: Array, columns: Array, definite: bool) -> Fronts:
        """Use the plan at hand, if it has a place for each entry, and few more."""
        plan = self.plan
        if plan and len(plan.order) == matrix.shape[0] and matrix.nnz > 0.8 * plan.entries:
            with suppress(NotCovered):
                return Fronts(matrix, rows, columns, plan, definite)
        plan = self.plan = Elimination.of(matrix)
        return Fronts(matrix, rows, columns, plan, definite)


class Fronts:
    """The factors of ``diag(rows) @ matrix @ diag(columns)``, for a real matrix.

    If ``definite``, they are Cholesky's. Otherwise rows are exchanged within a front's pivots only.
    Calling it applies the inverse to columns, (unknowns, count).
    """

    def __init__(
        self, matrix: csr_matrix, rows: Array, columns: Array, plan: Elimination, definite: bool
    ) -> None:
        self._order, widths, heights = plan.order, np.diff(plan.pivots), np.diff(plan.offsets)
        self._largest = largest = int((widths + heights).max())
        # A front keeps its pivots' columns, and for LU also their rows over the border.
        starts = np.append(0, np.cumsum(widths * (widths + heights * (2 - definite))))
        exchanges = np.zeros(len(rows) + 1, np.int32)
        # Fortran takes every argument by address, so numbers and letters are looked up in tables.
        tables = np.arange(max(largest + 1, 128), dtype=np.int32), np.array([1.0, -1.0])
        tree = plan.pivots, plan.offsets, plan.borders
        self._factors = *tree, starts, np.empty(starts[-1]), exchanges, *tables, definite
        updates = heights * (heights + 1) // 2 if definite else heights**2
        stack = np.empty(_stack_size(plan.parents, updates, np.zeros_like(updates)))
        other = matrix if definite else matrix.tocsc()
        outcome = _factorize(
            (matrix.indptr, matrix.indices, matrix.data, rows, columns),
            (other.indptr, other.indices, other.data, columns, rows),
            plan.order,
            np.argsort(plan.order),
            plan.parents,
            (np.empty(largest**2), stack, *np.zeros((4, len(rows)), np.int64)),
            self._factors,
        )
        if outcome == _NOT_COVERED:
            raise NotCovered
        if outcome == _BAD_PIVOT:
            raise Breakdown("it is not positive definite" if definite else "a pivot vanishes")

    def __call__(self, loads: Array) -> Array:
        x = np.empty(loads.shape, order="F")
        for load, column in zip(loads.T, x.T, strict=True):
            ordered = load[self._order].astype(float, copy=False)
            _substitute(ordered, np.empty(self._largest), self._factors)
            column[self._order] = ordered
        return x


@kernel
def _stack_size(parents: Array, updates: Array, from_children: Array) -> int:
    """Return the most numbers that wait in updates at one time."""
    size = most = 0
    for f in range(len(parents)):
        size += updates[f] - from_children[f]
        most = max(most, size)
        from_children[parents[f]] += updates[f]
    return most


@kernel
def _factorize(
    by_rows: Any,
    by_columns: Any,
    order: Array,
    ranks: Array,
    parents: Array,
    work: Any,
    factors: Any,
) -> int:
    """Assemble and eliminate each front in turn. If ``definite``, only its lower triangle."""
    pivots, offsets, borders, starts, values, exchanges, numbers, signs, definite = factors
    front, stack, place, owner, waiting, places = work
    top = count = 0
    for f in range(len(parents)):
        first, border = pivots[f], offsets[f]
        w, h = pivots[f + 1] - first, offsets[f + 1] - border
        m = w + h
        for i in range(m):
            unknown = first + i if i < w else borders[border + i - w]
            place[unknown], owner[unknown] = i, f + 1
            for j in range(i * m + i * definite, (i + 1) * m):
                front[np.uintp(j)] = 0.0

        for side in range(2 - definite):  # the pivots' columns, then their rows
            indptr, indices, data, own_scale, scale = by_rows if side else by_columns
            for i in range(w):
                line = order[first + i]
                for entry in range(indptr[line], indptr[line + 1]):
                    unknown = ranks[indices[entry]]
                    if unknown >= first + i + side:
                        if owner[unknown] != f + 1:
                            return _NOT_COVERED
                        at = place[unknown] * m + i if side else i * m + place[unknown]
                        front[at] = data[entry] * scale[indices[entry]] * own_scale[line]

        while count and parents[waiting[count - 1]] == f:  # the children's updates
            count -= 1
            start = offsets[waiting[count]]
            size = offsets[waiting[count] + 1] - start
            for i in range(size):
                places[i] = place[borders[start + i]]
            for i in range(size - 1, -1, -1):
                column, lowest = places[i] * m, i * definite
                top -= size - lowest
                for j in range(size - lowest):
                    row = places[np.uintp(lowest + j)]
                    front[np.uintp(column + row)] += stack[np.uintp(top + j)]

        if not _eliminate(front, w, h, exchanges, first, numbers, signs, definite):
            return _BAD_PIVOT
        kept = starts[f]
        for i in range(m):
            lowest = i if definite else 0
            if i < w:
                _copy(front, i * m + lowest, m - lowest, values, kept + lowest)
                kept += m
                continue
            if not definite:
                kept, lowest = _copy(front, i * m, w, values, kept), w
            top = _copy(front, i * m + lowest, m - lowest, stack, top)
        waiting[count] = f
        count += 1
    return _DONE


@subkernel
def _copy(source: Array, start: int, count: int, target: Array, to: int) -> int:
    """Return where the copy ends. Numba's own assignment is slower, to run and to compile."""
    for i in range(count):
        target[np.uintp(to + i)] = source[np.uintp(start + i)]
    return to + count


@intrinsic
def _at(_: Any, array: Any, index: Any) -> Any:
    """Return the address of an entry."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.ptrtoint(flat_address(context, builder, array, *given), given[1].type)

    return types.uintp(array, types.intp), generate


@subkernel
def _letters(numbers: Array) -> Any:
    return _at(numbers, _L), _at(numbers, _N), _at(numbers, _R), _at(numbers, _T), _at(numbers, _U)


@subkernel
def _eliminate(
    front: Array,
    w: int,
    h: int,
    exchanges: Array,
    first: int,
    numbers: Array,
    signs: Array,
    definite: bool,
) -> bool:
    """Factorise the first w of w + h rows and columns in place, and update the rest.

    The front's ``exchanges`` start at ``first``; the last of all is room for LAPACK's status.
    """
    m = w + h
    L, N, R, T, U = _letters(numbers)
    W, H, M = _at(numbers, w), _at(numbers, h), _at(numbers, m)
    plus, minus, status = _at(signs, 0), _at(signs, 1), _at(exchanges, len(exchanges) - 1)
    corner, below = _at(front, 0), _at(front, w)
    beside, rest = _at(front, w * m), _at(front, w * m + w)
    if definite:
        _potrf(L, W, corner, M, status)
        _trsm(R, L, T, N, H, W, plus, corner, M, below, M)
        _syrk(L, N, H, W, minus, below, M, plus, rest, M)
        return exchanges[-1] == 0
    _getrf(W, W, corner, M, _at(exchanges, first), status)
    for j in range(w, m):
        _exchange(front, j * m, exchanges, first, w)
    _trsm(L, L, N, U, W, H, plus, corner, M, beside, M)
    _trsm(R, U, N, N, H, W, plus, corner, M, below, M)
    _gemm(N, N, H, H, W, minus, below, M, beside, M, plus, rest, M)
    return exchanges[-1] == 0


@subkernel
def _exchange(x: Array, start: int, exchanges: Array, first: int, count: int) -> None:
    for i in range(count):
        one, other = start + i, start + exchanges[first + i] - 1
        x[one], x[other] = x[other], x[one]


@kernel
def _substitute(x: Array, gathered: Array, factors: Any) -> None:
    """Solve in place: up through the fronts with the lower factor, then down with the upper."""
    pivots, offsets, borders, starts, values, exchanges, numbers, signs, definite = factors
    L, N, _, T, U = _letters(numbers)
    plus, minus, one = _at(signs, 0), _at(signs, 1), _at(numbers, 1)
    fronts, others = len(pivots) - 1, _at(gathered, 0)
    for step in range(2 * fronts):
        f = min(step, 2 * fronts - 1 - step)
        first, border = pivots[f], offsets[f]
        w, h = pivots[f + 1] - first, offsets[f + 1] - border
        W, H, M = _at(numbers, w), _at(numbers, h), _at(numbers, w + h)
        own, corner, below = _at(x, first), _at(values, starts[f]), _at(values, starts[f] + w)
        for i in range(h):
            gathered[i] = x[np.uintp(borders[np.uintp(border + i)])]
        if step < fronts:
            if not definite:
                _exchange(x, first, exchanges, first, w)
            _trsv(L, N, N if definite else U, W, corner, M, own, one)
            _gemv(N, H, W, minus, below, M, own, one, plus, others, one)
            for i in range(h):
                x[np.uintp(borders[np.uintp(border + i)])] = gathered[i]
        elif definite:
            _gemv(T, H, W, minus, below, M, others, one, plus, own, one)
            _trsv(L, T, N, W, corner, M, own, one)
        else:
            beside = _at(values, starts[f] + w * (w + h))
            _gemv(N, W, H, minus, beside, W, others, one, plus, own, one)
            _trsv(U, N, N, W, corner, M, own, one)
