"""The projections of a basis at given physical points."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_matrix

from ..geometry.partition import Partition
from ..mapping.frames import Frame, Placed
from ..mesh.location import Locator
from ..typing import Array

if TYPE_CHECKING:
    from .vem_basis import VemBasis


def single_field(basis: VemBasis) -> None:
    """Refuse a composite element, whose fields have no one array of values."""
    if len(basis.dofs.shapes) > 1:
        raise NotImplementedError(
            "A composite element has several fields. Use basis.split(x), or basis.evaluate."
        )


def evaluate(basis: VemBasis, y: Array, x: ArrayLike, outside: str) -> Array:
    """Return (components, value and derivatives, *x.shape[1:]); NaN at points with no cell."""
    points = _checked_points(basis, x)
    components = basis.dofs.components
    values = np.full((len(components), 3, points[0].size), np.nan, dtype=np.result_type(y, float))
    for members, frame, rows, placed in _located(basis, points.reshape(2, -1), outside):
        for index, own in enumerate(components):
            local = y[own.indices[own.elem.cell_dofs(frame.batch)[rows]], None]
            values[index][:, members] = placed.fields(own.projections(frame), local, rows)[
                ..., 0, 0
            ]
    return values.reshape(len(components), 3, *points.shape[1:])


def probes(basis: VemBasis, x: ArrayLike, outside: str) -> coo_matrix:
    """Return the matrix, (components * points, N), of the value projection."""
    single_field(basis)
    points = _checked_points(basis, x).reshape(2, -1)
    components, count = basis.dofs.components, points.shape[1]
    lost = np.ones((len(components), count), dtype=bool)
    entries = []
    for members, frame, rows, placed in _located(basis, points, outside):
        lost[:, members] = False
        elem = components[0].elem
        values = frame.projections(elem).evaluate(placed.local, None, rows)[0, :, 0]
        for index, own in enumerate(components):
            columns = own.indices[elem.cell_dofs(frame.batch)[rows]]
            lines = np.repeat(members + index * count, columns.shape[1])
            entries.append((values.ravel(), lines, columns.ravel()))
    lines = np.flatnonzero(lost)
    entries.append((np.full(len(lines), np.nan), lines, 0 * lines))
    data, lines, columns = map(np.concatenate, zip(*entries, strict=True))
    return coo_matrix((data, (lines, columns)), shape=(lost.size, basis.N))


def _checked_points(basis: VemBasis, x: ArrayLike) -> Array:
    if basis.setting.dim != 2:
        raise NotImplementedError(
            "Points cannot be located on a surface. Evaluate the same DOF vector on "
            "VemBasis(mesh, elem), without the map, at points of the reference mesh."
        )
    points = np.asarray(x, dtype=float)
    if points.shape[:1] != (2,):
        raise ValueError(f"Points are coordinate-first, of shape (2, ...), not {points.shape}.")
    return points


def _located(
    basis: VemBasis, points: Array, outside: str
) -> Iterator[tuple[Array, Frame, Array, Placed]]:
    """Yield some points' indices, their batch's frame, their rows in it, and the points."""
    cells = Locator.of(basis.mesh, basis.mapping).cells(points, outside)
    found = np.flatnonzero(cells >= 0)
    for members, batch, rows in Partition.of(basis.mesh).visit(cells[found]):
        frame = basis.setting.frame(batch)
        yield found[members], frame, rows, frame.place(rows, points[:, found[members], None])
