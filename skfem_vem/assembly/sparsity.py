"""Where each entry of each local matrix goes in the sparse matrix."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.sparse import csr_matrix

from ..element.element_poly import ElementPoly
from ..geometry.partition import Partition
from ..threads import ordered_map
from ..typing import Array
from .dofs import Component, PolyDofs

#: Entries sorted at a time, so that the work stays in the cache.
_PIECE = 1 << 17


class Pattern:
    """The CSR structure that couples two scalar elements. It is kept with the partition.

    The DOFs of one vertex, facet or cell, an *entity*, have the same columns: the trial DOFs of the
    cells around it. So columns are sorted and merged once an entity, and entities with equally
    many are sorted together as the rows of one array.
    """

    def __init__(self, partition: Partition, trial: ElementPoly, test: ElementPoly) -> None:
        self._batches, self._test = partition.batches, test
        self._widths = [trial.local_size(batch.nedges) for batch in self._batches]
        entity_of = test.entities(*partition.mesh_sizes)
        leaders = [
            np.unique(test.local_entities(b.nedges), return_index=True)[1] for b in self._batches
        ]
        entities = [
            entity_of[test.cell_dofs(b)[:, own]]
            for b, own in zip(self._batches, leaders, strict=True)
        ]
        columns = _stacked([trial.cell_dofs(batch) for batch in self._batches])
        # An incidence is an entity with one of its cells; data numbers them cell by cell.
        incidences = _stacked(entities, entity_of[-1] + 1)
        widths = incidences.T @ np.diff(columns.indptr).astype(int)
        incidences.data = np.arange(incidences.nnz)
        order = np.argsort(widths.astype(np.min_scalar_type(widths.max())), kind="stable")
        incidences, widths = incidences.T.tocsr()[order], widths[order]
        lengths = np.diff(columns.indptr)[incidences.indices]
        starts = np.empty(incidences.nnz, dtype=int)
        starts[incidences.data] = np.cumsum(lengths) - lengths
        #: For each incidence and each trial DOF of its cell: the column's place in the row.
        self._ranks = np.empty(lengths.sum(), dtype=np.min_scalar_type(widths.max()))
        self._starts = np.split(starts, np.cumsum([own.size for own in entities])[:-1])
        firsts = np.cumsum(widths) - widths

        def merge(piece: slice) -> tuple[Array, Array]:
            cells = incidences.indices[
                incidences.indptr[piece.start] : incidences.indptr[piece.stop]
            ]
            table = columns[cells].indices.reshape(piece.stop - piece.start, -1)
            return _merge_rows(
                table, columns.shape[1], self._ranks[firsts[piece.start] :][: table.size]
            )

        merged, counts = zip(*ordered_map(merge, _pieces(widths)), strict=True)
        pointers = np.cumsum(np.concatenate([np.zeros(1 + (widths == 0).sum(), int), *counts]))
        by_entity = csr_matrix((np.ones(pointers[-1], bool), np.concatenate(merged), pointers))
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        by_dof = by_entity[places[entity_of]]
        self.indices, self.indptr = by_dof.indices, by_dof.indptr

    @staticmethod
    def of(partition: Partition, trial: Component, test: Component) -> Pattern:
        if (key := (trial.elem.key, test.elem.key)) not in partition.cache:
            partition.cache[key] = Pattern(partition, trial.elem, test.elem)
        return partition.cache[key]

    def positions(self, index: int) -> Array:
        """Return where a batch's local matrices, (cells, test dofs, trial dofs), go."""
        batch = self._batches[index]
        starts = self._starts[index].reshape(len(batch.cells), -1)
        # Each run of ranks is fetched as one opaque item, which is several times faster.
        runs = sliding_window_view(self._ranks, self._widths[index])
        runs = runs.view(f"V{runs[0].nbytes}")[:, 0][starts]
        runs = runs.take(self._test.local_entities(batch.nedges), axis=1)
        positions = runs[..., None].view(self._ranks.dtype).astype(np.intp)
        positions += self.indptr[self._test.cell_dofs(batch)].astype(np.intp)[..., None]
        return positions


def _stacked(tables: list[Array], width: int | None = None) -> csr_matrix:
    """Return the rows of tables of indices as the rows of one matrix, unsorted."""
    lengths = np.repeat([own.shape[1] for own in tables], [len(own) for own in tables])
    indices = np.concatenate([own.ravel() for own in tables])
    arrays = np.ones(len(indices), bool), indices, np.concatenate([[0], np.cumsum(lengths)])
    return csr_matrix(arrays, shape=(len(lengths), width or indices.max() + 1))


def _pieces(widths: Array) -> Iterator[slice]:
    """Cut ascending widths into short runs of one width, leaving out zero."""
    bounds = np.flatnonzero(np.diff(widths, prepend=0, append=0))
    for start, stop in pairwise(bounds):
        step = max(1, _PIECE // widths[start])
        yield from (slice(own, min(own + step, stop)) for own in range(start, stop, step))


def _merge_rows(table: Array, bound: int, ranks: Array) -> tuple[Array, Array]:
    """Return each row's distinct values, sorted, and their numbers; fill in each value's rank.

    Each value takes its place in the row along in its low bits: a sort is far faster than argsort.
    """
    count, width = table.shape
    bits = width.bit_length()
    keys = table.astype(np.int32 if int(bound) << bits < 2**31 else np.int64, copy=False) << bits
    keys |= np.arange(width, dtype=keys.dtype)
    keys.sort(axis=1)
    values = keys >> bits
    new = np.empty((count, width), dtype=bool)
    np.not_equal(values.ravel()[1:], values.ravel()[:-1], out=new.ravel()[1:])
    new[:, 0] = False
    sorted_ranks = np.cumsum(new.view(np.uint8), axis=1, dtype=ranks.dtype)
    keys &= (1 << bits) - 1
    ranks[keys + np.arange(0, table.size, width)[:, None]] = sorted_ranks
    new[:, 0] = True
    return np.compress(new.ravel(), values).astype(np.int32, copy=False), sorted_ranks[
        :, -1
    ] + np.intp(1)


class MatrixSum:
    """A sparse matrix that local matrices are added to, one array for each pair of components."""

    def __init__(self, partition: Partition, trial: PolyDofs, test: PolyDofs, dtype: Any) -> None:
        self.partition, self.trial, self.test, self.dtype = partition, trial, test, dtype
        self.data: dict[tuple[int, ...], Array] = {}

    def _components(self, pair: tuple[int, ...]) -> tuple[Component, Component]:
        return self.trial.components[pair[0]], self.test.components[pair[1]]

    def add(self, batch: int, pair: tuple[int, ...], matrices: Array) -> None:
        """Add a batch's matrices for a (trial, test) pair of components."""
        pattern = Pattern.of(self.partition, *self._components(pair))
        if pair not in self.data:
            self.data[pair] = np.zeros(len(pattern.indices), dtype=self.dtype)
        np.add.at(
            self.data[pair],
            pattern.positions(batch).ravel(),
            matrices.astype(self.dtype, copy=False).ravel(),
        )

    def result(self) -> csr_matrix:
        """Return the sum. It shares no array with the kept patterns, so users may change it."""
        shape, pairs = (self.test.N, self.trial.N), sorted(self.data)
        if not pairs:
            return csr_matrix(shape, dtype=self.dtype)
        if len(self.trial.components) == len(self.test.components) == 1:
            layout, data = Pattern.of(self.partition, *self._components((0, 0))), self.data[0, 0]
        else:
            layout = self._interleaving(pairs)
            data = np.concatenate([self.data[pair] for pair in pairs])[layout.data]
        return csr_matrix((data, layout.indices.copy(), layout.indptr.copy()), shape=shape)

    def _interleaving(self, pairs: list[tuple[int, ...]]) -> Any:
        """Return the whole matrix's structure, holding each entry's place in the pairs' data."""
        kinds = [
            (*dofs.shapes, *(own.elem.key for own in dofs.components))
            for dofs in (self.trial, self.test)
        ]
        if (key := (*kinds, *pairs)) not in self.partition.cache:
            rows, columns = [], []
            for trial, test in map(self._components, pairs):
                pattern = Pattern.of(self.partition, trial, test)
                rows.append(np.repeat(test.indices, np.diff(pattern.indptr)))
                columns.append(trial.indices[pattern.indices])
            where = np.concatenate(rows), np.concatenate(columns)
            self.partition.cache[key] = csr_matrix(
                (np.arange(len(where[0])), where), (self.test.N, self.trial.N)
            )
        return self.partition.cache[key]
