"""Which cells meet at which facets."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..compiled import kernel, plain
from ..errors import MeshError
from ..typing import Array
from .frozen import Frozen


def successors(offsets: Array) -> Array:
    """Return, for each corner, the index of the next corner of the same cell."""
    following = np.arange(1, offsets[-1] + 1)
    following[offsets[1:] - 1] = offsets[:-1]
    return following


def following(values: Array, axis: int, steps: int = 1) -> Array:
    """Return ``np.roll(values, -steps, axis)``, at a fraction of its cost on small arrays."""
    return values.take(np.arange(steps, steps + values.shape[axis]), axis, mode="wrap")


def owners(offsets: Array) -> Array:
    """Return the cell of each corner."""
    return np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))


def corners_of(offsets: Array, cells: Array) -> tuple[Array, Array]:
    """Return the corners of the given cells, end to end, and their offsets."""
    sizes = offsets[cells + 1] - offsets[cells]
    packed = np.concatenate([[0], np.cumsum(sizes)])
    return np.arange(packed[-1]) + np.repeat(offsets[cells] - packed[:-1], sizes), packed


def padded(members: Array, offsets: Array, fill: Array | None = None) -> Array:
    """Return runs as the columns of a table, filled from positions ``fill`` or with the last."""
    at = offsets[:-1] + np.arange(np.diff(offsets).max())[:, None]
    return members[np.where(at < offsets[1:], at, offsets[1:] - 1 if fill is None else fill)]


def turned(connectivity: Array, offsets: Array, which: Array) -> Array:
    """Return the connectivity with the cells of a mask reversed."""
    cell, corner = owners(offsets), np.arange(len(connectivity))
    mirror = offsets[cell] + offsets[cell + 1] - 1 - corner
    return connectivity[np.where(which[cell], mirror, corner)]


def groups(keys: Array) -> Iterator[tuple[int, Array]]:
    """Yield each distinct integer key with the positions that hold it, in order."""
    is_short = len(keys) > 256 and keys.min() >= -(2**15) and keys.max() < 2**15
    order = (keys.astype(np.int16) if is_short else keys).argsort(kind="stable")  # then by radix
    ordered = keys[order]
    starts = ((ordered[1:] != ordered[:-1]).nonzero()[0] + 1).tolist()
    for start, stop in pairwise([0, *starts, len(keys)] if len(keys) else []):
        yield int(ordered[start]), order[start:stop]


@dataclass(eq=False)
class Topology(Frozen):
    """The facets of a mesh. A *corner* is a position in the connectivity array.

    Each corner also stands for the side of its cell that starts there.
    """

    facets: Array  #: (2, facets), lower vertex first, in lexicographic order
    corner_facets: Array  #: (corners,), the facet of each side
    facet_corners: Array  #: (2, facets), the sides on each facet; -1 for the second on the boundary
    f2t: Array  #: (2, facets), the cells of those sides
    uses: Array  #: (facets,), the number of sides on each facet

    def __post_init__(self) -> None:
        self._seal()

    @classmethod
    def build(cls, connectivity: Array, offsets: Array) -> Topology:
        """Find the facets. Those in more than two cells are left for validation to report."""
        ends, count = connectivity[successors(offsets)], len(connectivity)
        pairs = np.array([np.minimum(connectivity, ends), np.maximum(connectivity, ends)])
        corner_facets, table = np.empty(count, np.int32), np.empty((3, count), np.intp)
        orders = np.tile(np.arange(count, dtype=np.int32), (3, 1))
        firsts = np.zeros((2, pairs.max() + 2), np.int32)
        found = _number_pairs(plain(pairs, np.int32), orders, firsts, corner_facets, table)
        facet_corners, uses = table[:2, :found].copy(), table[2, :found].copy()
        f2t = np.append(owners(offsets), np.int32(-1)).take(facet_corners)
        return cls(pairs.take(facet_corners[0], axis=1), corner_facets, facet_corners, f2t, uses)

    def find(self, pairs: Array) -> Array:
        """Return the facet between each pair of vertices, (2, pairs); -1 where there is none."""
        known, wanted = _keys(*self.facets), _keys(pairs.min(axis=0), pairs.max(axis=0))
        found = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
        return np.where(known[found] == wanted, found, -1).astype(np.int32)

    def require(self, pairs: Array, what: str) -> Array:
        """Return the facet between each pair of vertices, all of which must be edges."""
        found = self.find(pairs)
        if (found < 0).any():
            raise MeshError(f"Entry {np.argmin(found)} of {what} is not an edge of any cell.")
        return found


@kernel
def _number_pairs(pairs: Array, orders: Array, firsts: Array, numbers: Array, table: Array) -> int:
    """Number the distinct pairs, (2, n), of integers in order; return their count.

    ``table`` gets each one's first place, its last place or -1 if that is the same, and its uses.
    ``orders`` start as three rows 0, 1, 2, ..., and ``firsts`` as two rows of zeros.
    """
    count, limit = len(numbers), firsts.shape[1] - 1
    for step in range(2):  # sort by counting, by the second integer and then by the first
        row = 1 - step
        for i in range(count):
            firsts[row, pairs[row, i] + 1] += 1
        for key in range(limit):
            firsts[row, key + 1] += firsts[row, key]
        for i in range(count):
            place = orders[row + 1, i]
            orders[row, firsts[row, pairs[row, place]]] = place
            firsts[row, pairs[row, place]] += 1
    found, low, high = -1, -1, -1
    for i in range(count):
        place = orders[0, i]
        if (pairs[0, place] != low) | (pairs[1, place] != high):
            found, low, high = found + 1, pairs[0, place], pairs[1, place]
            table[0, found], table[1, found], table[2, found] = place, -1, 1
        else:
            table[1, found], table[2, found] = place, table[2, found] + 1
        numbers[place] = found
    return found + 1


def _keys(low: Array, high: Array) -> Array:
    return (low.astype(np.int64) << 32) | high
