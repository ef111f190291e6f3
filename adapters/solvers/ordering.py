"""A matrix's graph, and orders of its nodes that keep the factors sparse."""

from __future__ import annotations

from dataclasses import dataclass
from inspect import signature

import numpy as np
from scipy.sparse import csr_matrix, diags, triu
from scipy.sparse.linalg import spilu

from skfem_vem.compiled import kernel, subkernel
from skfem_vem.lanes import prefetch
from skfem_vem.typing import Array

from .faults import optional


@dataclass(frozen=True, eq=False)
class Graph:
    """A *node* is a run of rows with one pattern, such as the DOFs of an edge or of a vector."""

    edges: csr_matrix  #: symmetric
    starts: Array  #: (nodes + 1,), each node's first row

    @classmethod
    def of(cls, matrix: csr_matrix) -> Graph:
        starts = runs(matrix)
        count, index = len(starts) - 1, matrix.indices.dtype
        node = np.repeat(np.arange(count, dtype=index), np.diff(starts))
        indptr = np.zeros(count + 1, index)
        indices = np.empty(np.diff(matrix.indptr)[starts[:-1]].sum(), index)
        _compress(matrix.indptr, matrix.indices, starts, node, indptr, indices)
        edges = csr_matrix((np.ones(indptr[-1], bool), indices[: indptr[-1]], indptr), (count,) * 2)
        return cls(edges + edges.T, starts)

    @property
    def weights(self) -> Array:
        return np.diff(self.starts)


@dataclass(frozen=True, eq=False)
class Layers:
    """The unknowns by their distance from one end of the mesh, whatever their numbering.

    In this order neighbours are close in memory. And a layer cuts the mesh in two, so the widest
    foretells the largest dense block of a factorisation, in any dimension.
    """

    order: Array
    pieces: Array  #: (unknowns,), which connected piece each lies in
    widest: int

    @classmethod
    def of(cls, matrix: csr_matrix) -> Layers:
        size, hubs = matrix.shape[0], _is_hub(matrix)
        order, pieces, widest = np.arange(size), np.zeros(size, np.int64), 0
        for _ in range(2):  # the second search starts where the first has ended
            seeds = order[::-1].copy()
            widest = _search(
                matrix.indptr, matrix.indices, hubs, seeds, order, pieces, hubs & False, np.empty(0)
            )
        return cls(order, pieces, widest)

    @property
    def operations(self) -> float:
        """About how many a factorisation takes."""
        return float(self.widest) ** 3


def runs(matrix: csr_matrix) -> Array:
    """Return where each run of rows with one pattern starts, and the number of rows."""
    new = np.ones(matrix.shape[0] + 1, bool)
    _mark_repeats(matrix.indptr, matrix.indices, new)
    return np.flatnonzero(new)


def _is_hub(edges: csr_matrix) -> Array:
    """Return which nodes are coupled to very many, as the multiplier of a mean is."""
    degrees = np.diff(edges.indptr)
    return degrees > max(10 * np.sqrt(len(degrees)), 10 * edges.nnz / max(len(degrees), 1))


def minimum_degree(graph: Graph) -> Array:
    """Return a minimum-degree order. It takes a cell's interior DOFs before the others.

    A node *covers* another if it has all of its neighbours, as a vertex does its edges and cells.
    Eliminated just before the first that covers it, a node adds no fill. So only the rest are
    ordered, and a high order costs little more than order 1.
    """
    edges, hubs = graph.edges, _is_hub(graph.edges)
    if hubs.any():
        edges = edges[~hubs][:, ~hubs]
    size, covers = edges.shape[0], np.zeros(edges.nnz, bool)
    _mark_covered(edges.indptr, edges.indices, np.full(size, -1), covers)
    entries = np.flatnonzero(covers)
    covering, covered = np.searchsorted(edges.indptr, entries, "right") - 1, edges.indices[entries]
    rest, ranks = np.bincount(covered, minlength=size) == 0, np.full(size, size)
    ranks[rest] = _superlu_ranks(edges[rest][:, rest])
    np.minimum.at(ranks, covered, ranks[covering])
    order = np.lexsort((np.diff(edges.indptr), ranks))
    return np.append(np.flatnonzero(~hubs)[order], np.flatnonzero(hubs))


def _superlu_ranks(edges: csr_matrix) -> Array:
    """Return each node's place in SuperLU's minimum-degree order."""
    # SciPy gives the order only with a factorisation, so ask for one that drops everything.
    dominant = (1e-30 * edges + diags(np.ones(edges.shape[0]))).T
    dominant.indices, dominant.indptr = (
        own.astype(np.intc, copy=False) for own in (dominant.indices, dominant.indptr)
    )
    return spilu(
        dominant,
        drop_tol=0.5,
        fill_factor=1,
        drop_rule="basic",
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True, "Equil": False, "RowPerm": "NOROWPERM"},
    ).perm_c


def nested_dissection(graph: Graph) -> Array:
    """Return METIS's order. On polyhedra it halves the work of minimum degree, or better."""
    pymetis, edges = optional("pymetis", "metis"), triu(graph.edges, 1, "csr")
    edges = edges + edges.T
    adjacency = pymetis.CSRAdjacency(edges.indptr, edges.indices)
    weighs = "vweights" in signature(pymetis.nested_dissection).parameters  # from 2025.2.2 on
    options = {"vweights": graph.weights} if weighs else {}
    return np.array(pymetis.nested_dissection(adjacency, **options)[0], np.int64)


@subkernel
def fetch_row(indptr: Array, indices: Array, data: Array, rows: Array, at: int) -> None:
    """Ask for a CSR matrix's row that soon follows ``rows[at]``; no processor foresees the jump.

    ``data`` may be empty.
    """
    prefetch(indptr, (rows[min(at + 10, len(rows) - 1)],))
    row = rows[min(at + 3, len(rows) - 1)]
    for entry in range(indptr[row], indptr[row + 1], 16):
        prefetch(indices, (entry,))
    for entry in range(indptr[row], min(indptr[row + 1], len(data)), 8):
        prefetch(data, (entry,))


@kernel
def _search(
    indptr: Array,
    indices: Array,
    hubs: Array,
    seeds: Array,
    order: Array,
    pieces: Array,
    seen: Array,
    no_data: Array,
) -> int:
    """Search breadth first, but not through hubs, and return the size of the widest layer."""
    done = found = widest = 0
    for seed in seeds:
        if seen[seed]:
            continue
        order[found], seen[seed] = seed, True
        found += 1
        while done < found:
            layer, widest, done = range(done, found), max(widest, found - done), found
            for at in layer:
                fetch_row(indptr, indices, no_data, order[:found], at)
                i = order[at]
                pieces[i] = seed
                for entry in range(np.uintp(indptr[i]), np.uintp(indptr[i + 1 - hubs[i]])):
                    j = np.uintp(indices[entry])
                    if not seen[j]:
                        order[found], seen[j] = j, True
                        found += 1
    return widest


@kernel
def _mark_covered(indptr: Array, indices: Array, marks: Array, covers: Array) -> None:
    """Mark the entries whose row covers their column. Of two equal nodes, the later covers."""
    for i in range(len(marks)):
        marks[i], degree = i, indptr[i + 1] - indptr[i]
        for entry in range(indptr[i], indptr[i + 1]):
            marks[np.uintp(indices[entry])] = i
        for entry in range(indptr[i], indptr[i + 1]):
            j = indices[entry]
            other, end = np.uintp(indptr[j]), np.uintp(indptr[j + 1])
            if indptr[j + 1] - indptr[j] < degree + (j < i):
                while other < end and marks[np.uintp(indices[other])] == i:
                    other += np.uintp(1)
                covers[entry] = other == end


@kernel
def _mark_repeats(indptr: Array, indices: Array, new: Array) -> None:
    for i in range(1, len(indptr) - 1):
        length = indptr[i + 1] - indptr[i]
        if length == indptr[i] - indptr[i - 1]:
            entry = indptr[i]
            while entry < indptr[i + 1] and indices[entry] == indices[entry - length]:
                entry += 1
            new[i] = entry < indptr[i + 1]


@kernel
def _compress(
    indptr: Array, indices: Array, starts: Array, node: Array, offsets: Array, neighbours: Array
) -> None:
    count = 0
    for i in range(len(starts) - 1):
        last = -1
        for entry in range(indptr[starts[i]], indptr[starts[i] + 1]):
            if node[indices[entry]] != last:
                last = neighbours[count] = node[indices[entry]]
                count += 1
        offsets[i + 1] = count
