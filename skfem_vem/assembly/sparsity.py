"""Where each entry of each local matrix goes in the sparse matrix."""

from __future__ import annotations

from collections import defaultdict
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from ..compiled import kernel, subkernel
from ..geometry.partition import Partition
from ..lanes import prefetch
from ..memory import fresh
from ..typing import Array
from .fields import Component, Field
from .space import Space

#: How many steps ahead a loop asks for memory. Neighbours in a mesh may have any numbers.
_AHEAD = 8
#: From so many rows, even a number for each row outgrows the nearer caches.
_MANY = 200_000


class LocalDofs(NamedTuple):
    """The DOFs of a batch's local matrices."""

    rows: Array  #: (cells, test dofs)
    columns: Array  #: (cells, trial dofs)
    entities: Array  #: (test dofs,): the number, within its cell, of the entity that each is on


class Pattern:
    """The CSR structure that couples two scalar elements. It is kept with the partition.

    It holds each local entry's *rank*, which is its place in its row. The DOFs of one vertex, edge,
    face or cell have rows alike, so ranks are kept only for the first of them, their *head*.
    """

    def __init__(self, batches: list[LocalDofs], heads: Array, width: int) -> None:
        """Take each batch's DOFs, each test DOF's head, and the number of trial DOFs."""
        self._batches, self._heads = batches, heads
        self._followers = np.flatnonzero(heads != np.arange(len(heads)))
        self._rows = rows = [self._head_rows(own) for own in batches]
        columns, counts = [own.columns for own in batches], [len(own) for own in rows]
        heights, widths = (np.repeat([t.shape[1] for t in own], counts) for own in (rows, columns))
        starts = [np.append(0, np.cumsum(own)) for own in (heights, widths, heights * widths)]
        every_row, every_column = (
            np.concatenate([t.ravel() for t in own]) for own in (rows, columns)
        )
        firsts = np.zeros(width + 1, _index_type(starts[2][-1]))
        visits = fresh((len(every_column), 4), firsts.dtype)
        _by_column(every_column, *starts, firsts, visits)
        for kind in np.uint16, np.uint32:
            ranks, tally = fresh(starts[2][-1], kind), np.zeros((len(heads), 2), np.int32)
            _rank(every_row, visits, ranks, tally)
            if tally[:, 0].max() < 2**16:
                break
        lengths = tally[:, 0].take(heads)
        self.indptr = np.zeros(len(heads) + 1, _index_type(lengths.sum(dtype=int)))
        np.cumsum(lengths, dtype=self.indptr.dtype, out=self.indptr[1:])
        parts = np.split(ranks, starts[2][np.cumsum(counts)[:-1]])
        #: For each batch, (cells, trial dofs, entities).
        self._ranks = [own.reshape(*t.shape, -1) for t, own in zip(columns, parts, strict=True)]

    def _head_rows(self, batch: LocalDofs) -> Array:
        """Return the head on each entity, (cells, entities)."""
        if not len(self._followers):
            return batch.rows
        one_each = np.unique(batch.entities, return_index=True)[1]
        return self._heads.take(batch.rows.take(one_each, axis=1))

    def indices(self) -> Array:
        """Return the column of each entry, in a new array."""
        indptr, indices = self.indptr, fresh(self.indptr[-1], self.indptr.dtype)
        for batch, rows, ranks in zip(self._batches, self._rows, self._ranks, strict=True):
            _write_columns(indices, indptr, rows, ranks, batch.columns)
        if len(self._followers):
            sources, places = self._heads[self._followers], indptr[self._followers].astype(int)
            _spread(indices, indptr, sources, places, 1, indices)
        return indices

    def add(self, data: Array, batch: int, matrices: Array) -> None:
        """Add a batch's local matrices, (cells, test dofs, trial dofs), to the matrix's data."""
        rows, columns, entities = self._batches[batch]
        assert matrices.shape == (*rows.shape, columns.shape[1])  # kernels check no bounds
        matrices = np.ascontiguousarray(matrices, data.dtype)
        _add(data, self.indptr, rows, entities, self._ranks[batch], matrices)

    @staticmethod
    def of(partition: Partition, trial: Component, test: Component) -> Pattern:
        if (key := (trial.elem.key, test.elem.key)) not in partition.cache:
            tables = test.elem.cell_dofs, trial.elem.cell_dofs, test.elem.local_entities
            batches = [LocalDofs(*(table(own) for table in tables)) for own in partition.batches]
            heads = test.elem.heads(partition.batches[0].mesh_sizes)
            partition.cache[key] = Pattern(batches, heads, len(trial.indices))
        return partition.cache[key]


def _index_type(largest: int) -> type[np.integer]:
    return np.int32 if largest < 2**31 else np.int64


@kernel
def _by_column(
    columns: Array,
    row_starts: Array,
    column_starts: Array,
    starts: Array,
    firsts: Array,
    visits: Array,
) -> None:
    """Sort the cells' columns by counting.

    Each visit is the column, where its cell's rows start, their number, and where its ranks start.
    ``firsts`` starts as zeros.
    """
    for slot in range(len(columns)):
        firsts[np.uintp(columns[slot] + 1)] += 1
    for n in range(len(firsts) - 1):
        firsts[n + 1] += firsts[n]
    for cell in range(len(starts) - 1):
        height = row_starts[cell + 1] - row_starts[cell]
        for slot in range(column_starts[cell], column_starts[cell + 1]):
            column = np.uintp(columns[slot])
            place = np.uintp(firsts[column])
            firsts[column] += 1
            visits[place, 0], visits[place, 1], visits[place, 2] = column, row_starts[cell], height
            visits[place, 3] = starts[cell] + (slot - column_starts[cell]) * height


@kernel
def _rank(rows: Array, visits: Array, ranks: Array, tally: Array) -> None:
    """Find each local entry's place in its row, with no sorting: visit the columns in order.

    ``tally`` holds for each row its length so far, and one more than its last column.
    """
    for index in range(len(visits)):
        soon = np.uintp(min(index + _AHEAD, len(visits) - 1))
        prefetch(rows, (visits[soon, 1],))
        prefetch(ranks, (visits[soon, 3],))
        if len(tally) > _MANY:
            soon = np.uintp(min(index + _AHEAD // 2, len(visits) - 1))
            for i in range(visits[soon, 2]):
                prefetch(tally, (rows[np.uintp(visits[soon, 1] + i)], 0))
        mark, first, line = visits[index, 0] + 1, visits[index, 1], visits[index, 3]
        for i in range(visits[index, 2]):
            row = np.uintp(rows[np.uintp(first + i)])
            length = tally[row, 0] + (tally[row, 1] != mark)
            tally[row, 0], tally[row, 1], ranks[np.uintp(line + i)] = length, mark, length - 1


@subkernel
def _fetch_for_next_cell(entries: Array, indptr: Array, rows: Array, cell: int, i: int) -> None:
    """Ask for the next cell's row i of a CSR array, a cache line of 64 bytes at a time."""
    if len(indptr) > _MANY:
        prefetch(indptr, (rows[np.uintp(min(cell + 2, len(rows) - 1)), i],))
    soon = np.uintp(rows[np.uintp(min(cell + 1, len(rows) - 1)), i])
    for place in range(indptr[soon], indptr[soon + np.uintp(1)], 64 // entries.itemsize):
        prefetch(entries, (place,))


@kernel
def _write_columns(
    indices: Array, indptr: Array, rows: Array, ranks: Array, columns: Array
) -> None:
    """Write the column of each local entry at its place in its row."""
    for cell in range(len(rows)):
        for i in range(rows.shape[1]):
            _fetch_for_next_cell(indices, indptr, rows, cell, i)
            first = indptr[np.uintp(rows[cell, i])]
            for j in range(columns.shape[1]):
                indices[np.uintp(first + ranks[cell, j, i])] = columns[cell, j]


@kernel
def _add(
    data: Array, indptr: Array, rows: Array, entities: Array, ranks: Array, matrices: Array
) -> None:
    for cell in range(len(rows)):
        for i in range(rows.shape[1]):
            _fetch_for_next_cell(data, indptr, rows, cell, i)
            first, entity = indptr[np.uintp(rows[cell, i])], np.uintp(entities[i])
            for j in range(matrices.shape[2]):
                data[np.uintp(first + ranks[cell, j, entity])] += matrices[cell, i, j]


@kernel
def _spread(
    source: Array, indptr: Array, rows: Array, firsts: Array, step: int, out: Array
) -> None:
    """Copy some rows of a CSR array, each to every ``step``-th place from its own of ``firsts``."""
    for n in range(len(rows)):
        start, first = indptr[rows[n]], firsts[n]
        for i in range(indptr[rows[n] + 1] - start):
            out[np.uintp(first + step * i)] = source[np.uintp(start + i)]


class MatrixSum:
    """A sparse matrix that local matrices are added to, one array for each pair of components."""

    def __init__(self, partition: Partition, trial: Space, test: Space, dtype: Any) -> None:
        self.partition, self.trial, self.test, self.dtype = partition, trial, test, dtype
        self.working = complex if np.issubdtype(dtype, np.complexfloating) else float
        self.data: dict[tuple[int, ...], Array] = {}
        self._columns = cache(Pattern.indices)

    def _components(self, pair: tuple[int, ...]) -> tuple[Component, Component]:
        return self.trial.components[pair[0]], self.test.components[pair[1]]

    def _pattern(self, pair: tuple[int, ...]) -> Pattern:
        return Pattern.of(self.partition, *self._components(pair))

    def add(self, batch: int, pair: tuple[int, ...], matrices: Array) -> None:
        """Add a batch's matrices for a (trial, test) pair of components."""
        pattern = self._pattern(pair)
        if pair not in self.data:
            self.data[pair] = fresh(pattern.indptr[-1], self.working, zeros=True)
            self._columns(pattern)  # now, while the other threads are at work
        pattern.add(self.data[pair], batch, matrices)

    def result(self) -> csr_matrix:
        """Return the sum, once. It shares no array with the patterns, so users may change it."""
        shape, spaces = (self.test.size, self.trial.size), (self.trial, self.test)
        if not self.data:
            return csr_matrix(shape, dtype=self.dtype)
        if any(sum(len(c.indices) for c in own.components) != own.size for own in spaces):
            # Twins share DOFs, whose entries SciPy adds up, and those of unused points have none.
            return csr_matrix(self._entries(), shape, self.dtype)
        if len(self.trial.components) == len(self.test.components) == 1:
            pattern = self._pattern((0, 0))
            arrays = self.data[0, 0], self._columns(pattern), pattern.indptr.copy()
            return csr_matrix(arrays, shape, self.dtype)
        matrix = csr_matrix(self._interleaved(), shape, self.dtype)
        matrix.sort_indices()  # they are in order already, unless there are several trial fields
        return matrix

    def _entries(self) -> tuple[Array, tuple[Array, Array]]:
        """Return the pairs' data, with the global row and column of each entry."""
        rows, columns, pairs = [], [], sorted(self.data)
        for pair in pairs:
            (trial, test), pattern = self._components(pair), self._pattern(pair)
            rows.append(np.repeat(test.indices, np.diff(pattern.indptr)))
            columns.append(trial.indices[self._columns(pattern)])
        data = np.concatenate([self.data[pair] for pair in pairs])
        return data, (np.concatenate(rows), np.concatenate(columns))

    def _interleaved(self) -> tuple[Array, Array, Array]:
        """Return the CSR arrays. In a row the trial fields follow each other.

        A field's components have one pattern, and take turns as their DOFs do.
        """
        groups: dict[tuple[Field, int], list[tuple[int, ...]]] = defaultdict(list)
        lengths = np.zeros(self.test.size, dtype=int)
        for pair in sorted(self.data):
            groups[self.trial.field_of[pair[0]], pair[1]].append(pair)
            lengths[self._components(pair)[1].indices] += np.diff(self._pattern(pair).indptr)
        indptr = np.append(0, np.cumsum(lengths))
        index = _index_type(max(indptr[-1], self.trial.size))
        data, indices = fresh(indptr[-1], self.working), fresh(indptr[-1], index)
        filled = indptr[:-1].copy()

        @cache
        def columns(pattern: Pattern, trial: Component) -> Array:
            return trial.indices.astype(index)[self._columns(pattern)]

        for pairs in groups.values():
            for turn, pair in enumerate(pairs):
                (trial, test), pattern = self._components(pair), self._pattern(pair)
                rows = np.arange(len(test.indices), dtype=np.int32)
                places = pattern.indptr, rows, filled[test.indices] + turn, len(pairs)
                _spread(self.data.pop(pair), *places, data)
                _spread(columns(pattern, trial), *places, indices)
            filled[test.indices] += len(pairs) * np.diff(pattern.indptr)
        return data, indices, indptr.astype(index)
