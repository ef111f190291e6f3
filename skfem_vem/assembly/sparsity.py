"""Where each entry of each local matrix goes in the sparse matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from ..geometry.partition import Partition
from ..typing import Array
from .dofs import Component, PolyDofs


class Pattern:
    """The CSR structure that couples two scalar elements. It is kept with the partition."""

    def __init__(self, rows: list[Array], columns: list[Array], shape: tuple[int, int]) -> None:
        """Take each batch's test and trial DOFs, (cells, dofs)."""
        sizes = [own.size * other.shape[1] for own, other in zip(rows, columns, strict=True)]
        starts = np.concatenate([[0], np.cumsum(sizes)])
        index = np.int32 if starts[-1] < 2**31 else np.int64
        # One line for each column of each local matrix, holding the numbers of its entries.
        numbers, lines = np.empty((2, starts[-1]), dtype=index)
        for own, other, start, stop in zip(rows, columns, starts, starts[1:], strict=False):
            shape3 = len(own), other.shape[1], own.shape[1]
            lines[start:stop].reshape(shape3)[...] = own[:, None]
            counted = np.arange(start, stop, dtype=index).reshape(len(own), own.shape[1], -1)
            numbers[start:stop].reshape(shape3)[...] = counted.swapaxes(1, 2)
        lengths = np.repeat([own.shape[1] for own in rows], [other.size for other in columns])
        targets = np.concatenate([other.ravel() for other in columns])
        pointers = np.concatenate([[0], np.cumsum(lengths)]).astype(index)
        # Lines in order of their global column, then transposed: a counting sort of all entries.
        order = np.argsort(targets, kind="stable")
        table = csr_matrix((numbers, lines, pointers), shape=(len(targets), shape[0]))[order]
        del numbers, lines
        merged = table.indptr[
            np.concatenate([[0], np.cumsum(np.bincount(targets, minlength=shape[1]))])
        ]
        table = csr_matrix((table.data, table.indices, merged), shape=shape[::-1]).tocsc()
        new = np.ones(starts[-1] + 1, dtype=bool)
        np.not_equal(table.indices[1:], table.indices[:-1], out=new[1:-1])
        new[table.indptr] = True
        ranks = np.cumsum(new, dtype=index)
        ranks -= 1
        self.indices, self.indptr, self.shape = table.indices[new[:-1]], ranks[table.indptr], shape
        positions = np.empty(starts[-1], dtype=index)
        positions[table.data] = ranks[:-1]
        #: For each batch, where its local matrices' entries go.
        self.positions = np.split(positions, starts[1:-1])

    @staticmethod
    def of(partition: Partition, trial: Component, test: Component) -> Pattern:
        if (key := (trial.elem.key, test.elem.key)) not in partition.cache:
            rows, columns = (
                [own.elem.cell_dofs(batch) for batch in partition.batches] for own in (test, trial)
            )
            partition.cache[key] = Pattern(rows, columns, (len(test.indices), len(trial.indices)))
        return partition.cache[key]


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
            pattern.positions[batch],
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
