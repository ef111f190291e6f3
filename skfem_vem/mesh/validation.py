"""The one validation that every mesh passes through."""

from __future__ import annotations

from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import MAX_CELL_VERTICES, MeshError
from ..typing import Array
from .topology import owners, successors

if TYPE_CHECKING:
    from .mesh_poly import MeshPoly


def flattened(cells: Any) -> tuple[Array, Array]:
    """Return the connectivity and offsets of a sequence of vertex lists."""
    offsets = np.concatenate([[0], np.cumsum([len(cell) for cell in cells])])
    if isinstance(cells[0], np.ndarray):
        return np.concatenate(cells), offsets
    return np.array(list(chain.from_iterable(cells))), offsets


def checked_arrays(p: Any, connectivity: Any, offsets: Any) -> tuple[Array, Array, Array]:
    """Return fresh arrays of the right types, with every cell counter-clockwise."""
    p = np.array(p, dtype=float, order="C")
    connectivity, offsets = np.array(connectivity, np.int32), np.array(offsets, np.int64)
    sizes = np.diff(offsets)
    if sizes.min() < 3 or sizes.max() > MAX_CELL_VERTICES:
        raise MeshError(f"A cell needs 3 to {MAX_CELL_VERTICES} vertices.")
    cell = owners(offsets)
    x, y = p[:, connectivity] - p[:, connectivity[offsets[cell]]]
    following = successors(offsets)
    clockwise = np.add.reduceat(x * y[following] - y * x[following], offsets[:-1]) < 0
    corner = np.arange(len(cell))
    mirror = offsets[cell] + offsets[cell + 1] - 1 - corner
    return p, connectivity[np.where(clockwise[cell], mirror, corner)], offsets


def check_mesh(mesh: MeshPoly) -> None:
    """Check what needs the topology or the curved edges."""
    if mesh.topology.uses.max() > 2:
        raise MeshError("An edge lies in more than two cells.")
