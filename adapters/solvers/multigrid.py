"""Cycles over coarser and coarser spaces, which end with a factorisation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, diags

from skfem_vem.compiled import unrolled_kernel
from skfem_vem.typing import Array

from .faults import Breakdown, optional
from .frontal import Analysis
from .ordering import Layers
from .strips import Strips, dot
from .triangle import Triangle

#: Applies a symmetric approximate inverse to a vector.
Cycle = Callable[[Array], Array]

#: A space of this many unknowns is not coarsened.
SMALL = 300
#: Nodes are strongly coupled from this share of the geometric mean of their largest couplings.
_STRONG = 0.3
#: A smoothed function is dropped from a row where it is below this share of the largest.
_FAINT = 0.06
#: A coarse space is factorised if that takes at most this many operations for each finer entry.
_CHEAP = 300


@dataclass(frozen=True)
class Modes:
    """What aggregation needs to know of some unknowns, beside their matrix."""

    nodes: Array  #: (unknowns,), equal for those at one place, which stay together
    vectors: Array  #: (unknowns, modes), those of little energy: constants and rotations


def through(matrix: Triangle, lift: Strips, coarse: Cycle) -> Cycle:
    """Return a forward sweep, a correction from the space ``lift``, and a backward sweep."""

    def cycle(load: Array) -> Array:
        x, residual = matrix.forward(load)
        lift.add_product(coarse(lift.transposed_product(residual)), x)
        matrix.backward(x, load)
        return x

    return cycle


def aggregated(matrix: Triangle, vectors: Array) -> Cycle:
    """Return a cycle of smoothed aggregation, given the modes of the matrix that was halved."""
    vectors = vectors[matrix.order] * (matrix.roots / matrix.roots.max())[:, None]
    lift, modes = _aggregates(matrix, vectors)
    if not (lift.values.any() and lift.columns < len(vectors)):
        # A mass matrix needs no coarse space.
        return through(matrix, Strips.of(csr_matrix((len(vectors), 0))), np.copy)
    coarse = matrix.restricted(lift)
    # A few nodes in a line cannot tell all rotations apart, which leaves some functions zero.
    coarse = coarse + diags(1.0 * (coarse.diagonal() == 0))
    layers = Layers.of(coarse)
    if lift.columns <= SMALL or layers.operations < _CHEAP * matrix.lower.values.size:
        return through(matrix, lift, factorized(coarse, Analysis()))
    return through(matrix, lift, twice_aggregated(coarse, modes, layers))


def twice_aggregated(coarse: csr_matrix, modes: Modes, layers: Layers) -> Cycle:
    """Return two cycles in a row; with one, the iterations grow with the number of levels."""
    matrix = Triangle.of(coarse, layers.order, modes.nodes)
    cycle, order = aggregated(matrix, modes.vectors), matrix.order

    def twice(load: Array) -> Array:
        own, result = load[order] / matrix.roots, np.empty_like(load)
        x = cycle(own)
        result[order] = (x + cycle(own - matrix @ x)) / matrix.roots
        return result

    return twice


def factorized(matrix: csr_matrix, analysis: Analysis) -> Cycle:
    """Return the inverse of a definite matrix, or of a semi-definite one after a small shift."""
    diagonal = matrix.diagonal()
    if not len(diagonal):
        return np.copy
    if diagonal.min() > 0:
        matrix.sort_indices()
        scale = diagonal**-0.5
        for shift in (0.0, 1e-13, 1e-9):
            try:
                shifted = matrix + diags(shift * diagonal) if shift else matrix
                inverse = analysis.factorize(shifted, scale, scale, True)
            except Breakdown:
                continue
            return lambda load: scale * inverse((scale * load)[:, None])[:, 0]
    raise Breakdown("it is not positive definite")


def _aggregates(matrix: Triangle, vectors: Array) -> tuple[Strips, Modes]:
    """Return the smoothed functions that carry the modes on each aggregate, and their own modes."""
    pyamg, count = optional("pyamg.aggregation", "amg"), vectors.shape[1]
    groups = pyamg.standard_aggregation(_strong_couplings(matrix))[0].tocsr()[matrix.nodes]
    tentative, vectors = pyamg.fit_candidates(_with_int32(groups), vectors)
    tentative, weight = Strips.of(tentative, count), 4 / 3 / _largest_eigenvalue(matrix)
    lift = (1 - weight) * tentative.tocsr() - weight * matrix.apart(tentative)
    return _pruned(Strips.of(lift, count), vectors), Modes(
        np.arange(len(vectors)) // count, vectors
    )


def _pruned(lift: Strips, vectors: Array) -> Strips:
    """Drop each row's faint strips, and mend its largest so that ``lift @ vectors`` stays.

    Rows of virtual elements are long, so smoothing spreads a function far. Half of its entries
    make the coarse matrix costly, and save no iteration.
    """
    blocks = vectors.reshape(-1, lift.width, lift.width)  # each aggregate's modes
    inverses, weights = np.linalg.pinv(blocks, 1e-8), np.square(vectors).sum(axis=1)
    work = np.empty(lift.columns), np.empty(lift.width)
    offsets = lift.offsets.astype(int)
    _prune(offsets, *lift.arrays[1:], vectors, inverses.reshape(vectors.shape), weights, *work)
    firsts, values = (own[: offsets[-1]].copy() for own in (lift.firsts, lift.values))
    return Strips(offsets.astype(np.uintp), firsts, values, lift.columns)


@unrolled_kernel
def _prune(
    offsets: Array,
    firsts: Array,
    values: Array,
    strip: Any,
    vectors: Array,
    inverses: Array,
    weights: Array,
    sizes: Array,
    lost: Array,
) -> None:
    """Work in place. A strip's size is the share of the modes that it carries."""
    width, start, count = len(strip), 0, 0
    for i in range(len(offsets) - 1):
        end, most, main = offsets[i + 1], 0.0, -1
        for entry in range(start, end):
            at = np.uintp(entry * width)
            sizes[entry - start] = dot(values, at, values, at, strip) * weights[firsts[entry]]
            most = max(most, sizes[entry - start])
        lost[:] = 0.0
        for entry in range(start, end):
            if sizes[entry - start] < _FAINT**2 * most:
                for c in range(width):
                    for d in range(width):
                        lost[d] += values[entry * width + c] * vectors[firsts[entry] + c, d]
                continue
            main = count if sizes[entry - start] == most else main
            firsts[count] = firsts[entry]
            for c in range(width):
                values[count * width + c] = values[entry * width + c]
            count += 1
        for c in range(width if main >= 0 else 0):
            for d in range(width):
                values[main * width + d] += lost[c] * inverses[firsts[main] + c, d]
        start, offsets[i + 1] = end, count


def _strong_couplings(matrix: Triangle) -> csr_matrix:
    """Return the graph of the nodes whose block of the matrix is large, in the Frobenius norm."""
    lower, count = matrix.lower, matrix.nodes[-1] + 1
    offsets = lower.offsets[np.append(0, np.cumsum(np.bincount(matrix.nodes)))]
    indptr, indices = np.zeros(count + 1, np.int64), np.empty(len(lower.firsts) + 1, np.int32)
    nodes, work = matrix.nodes.astype(np.uint32), np.zeros((2, count))
    _list_strong(offsets, *lower.arrays[1:], nodes, *work, indptr, indices)
    graph = csr_matrix((np.ones(indptr[-1]), indices[: indptr[-1]], indptr), (count, count))
    graph.sort_indices()  # a node that is left over joins its earliest neighbour
    return _with_int32(graph + graph.T)


@unrolled_kernel
def _list_strong(
    offsets: Array,
    firsts: Array,
    values: Array,
    strip: Any,
    nodes: Array,
    squares: Array,
    largest: Array,
    indptr: Array,
    indices: Array,
) -> None:
    """Find each node's largest coupling and then, in a second pass, its earlier strong ones."""
    width, count = np.uintp(len(strip)), 0
    for listing in (False, True):
        for i in range(len(largest)):
            for entry in range(offsets[i], offsets[i + 1]):
                at = entry * width
                squares[nodes[firsts[entry]]] += dot(values, at, values, at, strip)
            squares[i], most = 0.0, largest[i]
            for entry in range(offsets[i], offsets[i + 1]):
                j = indices[count] = nodes[firsts[entry]]
                own, squares[j] = squares[j], 0.0
                count += listing & (own**2 > _STRONG**4 * most * largest[j])
                most, largest[j] = max(most, own), max(largest[j], own)
            largest[i], indptr[i + 1] = most, count


def _with_int32(matrix: csr_matrix) -> csr_matrix:
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return matrix


def _largest_eigenvalue(matrix: Triangle) -> float:
    x = np.random.default_rng(0).standard_normal(len(matrix.roots))
    for _ in range(12):
        x = matrix @ (x / np.linalg.norm(x))
    return float(np.linalg.norm(x))
